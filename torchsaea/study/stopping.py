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
from torchsaea.study.study import Study

# A gain is real if it is more than this share of the front's range, or of the least violation.
REAL_GAIN = 0.01
# A front of one design has no range. Then it is this share of the best value, or of the way that it has come.
REAL_GAIN_ALONE = 0.001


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

    def reason(self, study: Study) -> str | None:
        """Why no further evaluation should start, if none should."""
        if self._target is not None or self._patience is not None:
            evidence = study.result().history
            if self._target is not None and _is_met(self._target, evidence):
                return f"A design meets stop_when: {self._target.text}."
            if self._patience is not None and _has_stalled(evidence, self._patience, study.algorithm.n_initial):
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
    """By a feasible design, at the values that it is judged by."""
    named = evidence.problem.space.numbers(evidence.X, target.names) | evidence.values.outputs
    return bool((evidence.feasible & (target.excess(named) <= 0)).any())


def _has_stalled(evidence: Evidence, patience: int, first_sample: int) -> bool:
    """Whether the last `patience` evaluations, all after the initial sample, have together gained next to nothing."""
    own = np.flatnonzero(evidence.ids != EARLIER)
    if len(own) < patience or (start := own[-patience]) < max(first_sample, 1):
        return False
    if not evidence.feasible[:start].any():
        before, now = evidence.least_violation_so_far[[start - 1, -1]]
        return bool(np.isfinite(now) and now >= (1 - REAL_GAIN) * before)
    F = evidence.minimised
    old = F[evidence.non_dominated(np.flatnonzero(evidence.feasible[:start]))]
    front = F[evidence.front]
    best = front.min(0)
    way = np.median(F[evidence.feasible][:10], axis=0) - best
    alone = REAL_GAIN_ALONE * np.clip(np.abs(best), REAL_GAIN_ALONE * way, way)
    least = np.maximum(REAL_GAIN * np.ptp(front, axis=0), alone)
    return all((old <= new + least).all(1).any() for new in front)
