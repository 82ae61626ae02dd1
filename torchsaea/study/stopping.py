"""The rules that end a run before its budget does: a target, a lack of progress, and the clock."""

import math
from collections.abc import Collection
from numbers import Real
from time import monotonic
from typing import Any

import numpy as np

from torchsaea.common import limits
from torchsaea.common.errors import InputError, plural, unknown
from torchsaea.evidence.evidence import Evidence
from torchsaea.problems.expressions.logic import Condition, condition
from torchsaea.problems.problem import Problem
from torchsaea.problems.trial import EARLIER
from torchsaea.study.run import Run

# A gain is real if it is more than this share of the front's range, or of the least violation.
REAL_GAIN = 0.01
# A front of one design has no range. Then it is this share of the best value, or of the way that it has come.
REAL_GAIN_ALONE = 0.001
# The way that a run has come is measured from the median of its earlier data and of this many first trials.
FIRST_RESULTS = 10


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

    def reason(self, run: Run, n_initial: int) -> str | None:
        """Why no further evaluation should start, if none should. The initial sample has `n_initial` designs."""
        if self._target is not None and _is_met(self._target, run.evidence):
            return f"A design meets stop_when: {self._target.text}."
        if self._patience is not None and _has_stalled(run.evidence, self._patience, n_initial):
            return f"The last {plural(self._patience, 'evaluation')} brought no real gain (patience)."
        if monotonic() - self._started >= self._seconds:
            return f"The time limit of {self._seconds:,g} s was reached (time_limit)."
        return None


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
    """Whether a feasible design meets the target, at the values that it is judged by."""
    named = evidence.problem.space.numbers(evidence.X, target.names) | evidence.values.outputs
    is_met = target.excess(named) <= 0
    return bool(is_met.any() and (is_met & evidence.feasible).any())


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
