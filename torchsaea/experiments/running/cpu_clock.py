"""Where a run's CPU time and its counts stood at each evaluation."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter, process_time
from typing import Any

import numpy as np

from torchsaea.algorithms.meter import Meter
from torchsaea.experiments.result_columns import METER_TOTALS
from torchsaea.problems.problem import Problem


class CpuClock:
    """Runs from when it is made. Its `problem` is a copy that notes the costs so far whenever it is evaluated.

    The time that probes take is left out.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = copy.copy(problem)
        vars(self.problem).update(call=self._call, evaluate=self._evaluate)
        # The algorithm's meter, once it has started. Other libraries' optimisers have none.
        self.meter: Meter | None = None
        self._original = problem
        self._after_each_evaluation: list[dict[str, float]] = []
        self._evaluating = 0.0
        self._cpu_start = process_time()
        self._wall_start = perf_counter()

    def costs(self) -> dict[str, float]:
        """The costs so far, by their columns in the results."""
        seconds = perf_counter() - self._wall_start
        if self.meter is None:
            return self._totals() | {"seconds": seconds}
        if self.meter.probes is not None:
            seconds -= self.meter.probes.seconds
        parts = {"fit_seconds": self.meter.fit_seconds, "predict_seconds": self.meter.predict_seconds}
        return self._totals() | parts | {"seconds": seconds}

    def running_totals(self) -> dict[str, np.ndarray]:
        """(n,) for each CPU time and count: where it stood after each evaluation."""
        rows = self._after_each_evaluation
        return {name: np.array([row[name] for row in rows]) for name in self._totals()}

    def _totals(self) -> dict[str, float]:
        cpu_seconds = process_time() - self._cpu_start
        counted = {}
        if self.meter is not None:
            counted = {name: getattr(self.meter, name) for name in METER_TOTALS}
            if self.meter.probes is not None:
                cpu_seconds -= self.meter.probes.cpu_seconds
        return counted | {"cpu_seconds": cpu_seconds, "optimiser_cpu_seconds": cpu_seconds - self._evaluating}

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
            self._evaluating += process_time() - before
            self._after_each_evaluation += [self._totals()] * evaluations
