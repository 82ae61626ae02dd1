"""The rules that end a run before its budget does: a target, a lack of progress, and the clock."""

import math
from collections.abc import Collection
from numbers import Real
from statistics import NormalDist
from time import monotonic
from typing import Any

import numpy as np

from torchsaea.common import limits
from torchsaea.common.errors import InputError, plural, unknown
from torchsaea.evidence.evidence import Evidence
from torchsaea.evidence.values import active_numbers, margin_of
from torchsaea.problems.expressions.logic import Condition, Junction, condition
from torchsaea.problems.problem import Problem
from torchsaea.problems.trial import EARLIER
from torchsaea.study.run import Run

# A gain is real if it is more than this share of the front's range, or of the least violation.
REAL_GAIN = 0.01
# A front of one design has no range. Then it is this share of the best value, or of the way that it has come.
REAL_GAIN_ALONE = 0.001
# The way that a run has come is measured from the median of its earlier data and of this many first trials.
FIRST_RESULTS = 10
# With noise, the chance that some design seems to meet a target which none does. A smaller risk costs evaluations after
# the target has truly been reached.
FALSE_STOP_RISK = 0.05
# With noise, judging a run needs a new fit, so it waits until the run has grown by this share. That is after every one
# of the first 50 evaluations. A larger share saves time in long runs, and stops them later.
GROWTH_BETWEEN_FITS = 0.02


class StopRules:
    """The clock starts when it is made. All else is judged on the run's record, so a resumed run stops again."""

    def __init__(self, problem: Problem, stop_when: Any = None, patience: Any = None, time_limit: Any = None) -> None:
        self._target = None if stop_when is None else _target(stop_when, problem, problem.reported_names)
        self._patience = None if patience is None else limits.whole_number("patience", patience, 1, limits.EVALUATIONS)
        is_seconds = isinstance(time_limit, Real) and not isinstance(time_limit, bool) and float(time_limit) > 0
        if time_limit is not None and not is_seconds:
            raise InputError(f"time_limit must be a number of seconds above 0, not {time_limit!r:.100}.")
        self._seconds = math.inf if time_limit is None else float(time_limit)
        self._started = monotonic()
        self._is_noisy = bool(problem.noisy)
        self._judged_stage: int | None = None

    def reason(self, run: Run, n_initial: int) -> str | None:
        """Why no further evaluation should start, if none should. The initial sample has `n_initial` designs."""
        if self._is_due(run):
            if self._target is not None and _is_met(self._target, run.evidence):
                return f"A design meets stop_when: {self._target.text}."
            if self._patience is not None and _has_stalled(run.evidence, self._patience, n_initial):
                return f"The last {plural(self._patience, 'evaluation')} brought no real gain (patience)."
        if monotonic() - self._started >= self._seconds:
            return f"The time limit of {self._seconds:,g} s was reached (time_limit)."
        return None

    def _is_due(self, run: Run) -> bool:
        """Whether to judge the results now. With noise, that is once in each stage of `GROWTH_BETWEEN_FITS`."""
        if not self._is_noisy:
            return True
        stage = int(math.log1p(run.ledger.spent) / math.log1p(GROWTH_BETWEEN_FITS))
        is_new_stage = stage != self._judged_stage
        self._judged_stage = stage
        return is_new_stage


def _target(text: Any, problem: Problem, outputs: Collection[str]) -> Condition:
    try:
        target = condition(text, problem.variables, outputs)
        for name in target.names:
            if name not in outputs and name not in problem.space.places:
                raise unknown("output", name, outputs)
        if not set(target.names) & set(outputs):
            raise InputError(f"{text!r:.200} names no output.")
    except InputError as error:
        raise InputError(f"stop_when: {error}") from None
    return target


def _is_met(target: Condition, evidence: Evidence) -> bool:
    """Whether a feasible design meets the target. With noise, it must do so beyond reasonable doubt."""
    variables = active_numbers(evidence, target.names)
    if not evidence.problem.noisy:
        is_met = target.excess(variables | evidence.values.outputs) <= 0
        return bool(is_met.any() and (is_met & evidence.feasible).any())

    # An estimate is no evidence of a value that no measurement has reached. Until one has, no model is fitted.
    if not _may_be_met(target, variables | evidence.outputs, evidence.counted):
        return False
    # Each design is another chance to pass by luck, so they share the risk.
    n_designs = len(evidence.distinct(evidence.counted))
    n_stds = NormalDist().inv_cdf(1 - FALSE_STOP_RISK / max(n_designs, 2))
    is_met = margin_of(evidence, evidence.values, target, n_stds) <= 0
    return bool((is_met & evidence.feasible).any())


def _may_be_met(target: Condition, columns: dict[str, np.ndarray], counted: np.ndarray) -> bool:
    """Whether each comparison that the target needs holds in some measurement. A narrow band may hold in none."""
    if isinstance(target, Junction):
        parts = (_may_be_met(part, columns, counted) for part in target.parts)
        return all(parts) if target.word == "and" else any(parts)
    return bool((counted & (target.excess(columns) <= 0)).any())


def _has_stalled(evidence: Evidence, patience: int, n_initial: int) -> bool:
    """Whether the last `patience` evaluations, all after the initial sample, have together gained next to nothing."""
    own_rows = np.flatnonzero(evidence.ids != EARLIER)
    if len(own_rows) < patience:
        return False
    start = own_rows[-patience]
    if start < max(n_initial, 1):
        return False
    if not evidence.feasible[:start].any():
        before = evidence.violation[:start].min()
        now = evidence.violation.min()
        return bool(np.isfinite(now) and now >= (1 - REAL_GAIN) * before)

    F = evidence.minimised
    newcomers = evidence.front[evidence.front >= start]
    if not len(newcomers):
        return True
    least_gain = _least_real_gain(evidence)
    # The run has gained if a new design on the front has no older one that is nearly as good in every objective.
    for row in newcomers[::-1]:
        is_nearly_as_good = np.ones(start, bool)
        for old_values, bound in zip(F[:start].T, F[row] + least_gain, strict=True):
            is_nearly_as_good &= old_values <= bound
        if not is_nearly_as_good.any():
            return False
    return True


def _least_real_gain(evidence: Evidence) -> np.ndarray:
    """(n_obj,): the gain in each objective that is too small to count."""
    front = evidence.minimised[evidence.front]
    best = front.min(0)
    first_results = np.sort(evidence.minimised[evidence.earliest(evidence.feasible, FIRST_RESULTS)], axis=0)
    progress = first_results[len(first_results) // 2] - best
    # The best value sets the scale, unless it is near 0 or has a large offset. The progress so far bounds it.
    scale = np.minimum(np.maximum(np.abs(best), REAL_GAIN_ALONE * progress), progress)
    return np.maximum(REAL_GAIN * (front.max(0) - best), REAL_GAIN_ALONE * scale)
