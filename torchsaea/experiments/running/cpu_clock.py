"""Where a run's CPU time stood at each evaluation."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from time import process_time
from typing import Any

import numpy as np

from torchsaea.problems.problem import Problem


class CpuClock:
    """Runs from when it is made. Its `problem` is a copy that notes the time whenever it is evaluated."""

    def __init__(self, problem: Problem) -> None:
        self.problem = copy.copy(problem)
        vars(self.problem).update(call=self._call, evaluate=self._evaluate)
        # After each evaluation: all the CPU seconds so far, and those that were not spent on evaluating.
        self.total: list[float] = []
        self.optimiser: list[float] = []
        self._original = problem
        self._evaluating = 0.0
        self._started = process_time()

    def costs(self) -> dict[str, float]:
        total = process_time() - self._started
        return {"cpu_seconds": total, "optimiser_cpu_seconds": total - self._evaluating}

    def _call(self, x: np.ndarray, trial_id: int | None = None) -> Any:
        with self._timed(1):
            return self._original.call(x, trial_id)

    def _evaluate(self, X: Any) -> np.ndarray:
        with self._timed(len(X)):
            return self._original.evaluate(X)

    @contextmanager
    def _timed(self, evaluations: int) -> Iterator[None]:
        before = process_time()
        try:
            yield
        finally:
            after = process_time()
            self._evaluating += after - before
            self.total += [after - self._started] * evaluations
            self.optimiser += [after - self._started - self._evaluating] * evaluations
