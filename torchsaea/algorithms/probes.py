"""Probes measure how well a learner orders the candidates that a search asks it about.

A probe belongs to one search on one subproblem. It samples the distinct candidates that the search scored, evaluates
them outside the budget, and compares the order of their scores with the order of their true scalarised values.

    q, k, D, M   subproblems that are searched together, candidates for each, variables, objectives
    P            the number of pairs of sampled candidates whose true values differ
    C, R         how many of those pairs the scores put in the correct order, and in the reverse order
    τ            (C - R) / √(P (C + R)), or 0 if the scores tie every one of the P pairs

τ is Kendall's τ-b over the pairs that the truth orders. So a perfect learner scores 1, however it orders candidates
that are truly equal, and a blind learner scores 0.
"""

import math
import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter, process_time
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsaea.algorithms.task import Task
from torchsaea.operators.random import seeded_globally

# Two true values count as equal if they differ by at most this many rounding errors. If it is smaller, a perfect
# learner loses marks on candidates that differ only by rounding. If it is larger, real differences are ignored.
ROUNDING_ERRORS = 16
# The key of the probes' own random stream. No other part of a run draws from it.
STREAM = 6


class Probes:
    """The probes of one run. Attach them as `algorithm.meter.probes`; they never change the run.

    Args:
        size: The most candidates that one probe evaluates.
        evaluate: Maps an array of points (k, D) in the unit cube to their true objectives (k, M), minimised.
            The row of a failed evaluation is NaN.

    Attributes:
        records: For each probe, the number of designs that were proposed before its search, and τ.
        seconds: The wall-clock time that the probes have taken, with their evaluations.
        cpu_seconds: The same on the CPU clock.
    """

    def __init__(self, size: int, evaluate: Callable[[np.ndarray], Any]) -> None:
        self.size = size
        self.evaluate = evaluate
        self.records: list[tuple[int, float]] = []
        self.seconds = 0.0
        self.cpu_seconds = 0.0

    @contextmanager
    def timed(self) -> Iterator[None]:
        """Add the time of a `with` block to the probes' own."""
        wall_start = perf_counter()
        cpu_start = process_time()
        yield
        self.seconds += perf_counter() - wall_start
        self.cpu_seconds += process_time() - cpu_start


class ProbedScore:
    """Wraps a score, from candidates (q, k, D) to values (q, k), and remembers all that q searches ask of it."""

    def __init__(self, score: Callable[[Tensor], Tensor], probes: Probes, task: Task) -> None:
        self._score = score
        self._probes = probes
        self._task = task
        self._candidates: list[Tensor] = []
        self._scores: list[Tensor] = []

    def __call__(self, X: Tensor) -> Tensor:
        scores = self._score(X)
        with self._probes.timed():
            # These must be copies, since a search may write its next candidates into the same tensors.
            self._candidates.append(X.detach().clone())
            self._scores.append(scores.detach().clone())
        return scores

    def record(self, first_id: int, true_values: Callable[[int, Tensor], Tensor]) -> None:
        """Probe each of the q searches, once they have ended.

        Args:
            first_id: The id of the design that the first search proposes. The others follow it.
            true_values: `true_values(index, F)` scalarises objectives F (k, M) on the subproblem of search `index`.
        """
        if not self._candidates:
            return
        with self._probes.timed(), _global_generators_kept(first_id, self._task.device):
            samples = self._samples(first_id)
            if not samples:
                return
            objectives = self._evaluate([points for points, _ in samples])
            for index, (_, scores) in enumerate(samples):
                succeeded = np.isfinite(objectives[index]).all(axis=1)
                if succeeded.sum() < 2:
                    continue
                F = torch.from_numpy(objectives[index][succeeded]).to(self._task.device, self._task.dtype)
                tau = kendall_tau(scores[succeeded], true_values(index, F).numpy(force=True))
                if tau is not None:
                    self._probes.records.append((first_id + index, tau))

    def _samples(self, first_id: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each search, a uniform sample of its distinct candidates (k, D), with their scores (k,)."""
        candidates = torch.cat(self._candidates, dim=1).numpy(force=True)
        scores = torch.cat(self._scores, dim=1).numpy(force=True)
        searches = len(candidates)
        if self._task.budget is not None and first_id < self._task.budget:
            # A batch is planned whole, but the searches beyond the budget take no part in the run.
            searches = min(searches, self._task.budget - first_id)

        samples = []
        for index in range(searches):
            rng = self._task.random(STREAM, first_id + index).numpy
            rows = rng.permutation(_distinct_rows(candidates[index]))[: self._probes.size]
            samples.append((candidates[index, rows], scores[index, rows]))
        return samples

    def _evaluate(self, groups: list[np.ndarray]) -> list[np.ndarray]:
        """The true objectives (k, M) of each group of points (k, D), from a single call of `evaluate`."""
        points = np.concatenate(groups, dtype=np.float64)
        # An algorithm runs with gradients off, but the user's function may need them.
        with torch.enable_grad():
            F = self._probes.evaluate(points)
        F = F.numpy(force=True) if isinstance(F, Tensor) else np.asarray(F)
        ends = np.cumsum([len(group) for group in groups])
        return np.split(F, ends[:-1])


def kendall_tau(scores: np.ndarray, truth: np.ndarray) -> float | None:
    """τ between `scores` (k,) and the true values (k,), or None if the true values are all equal.

    A score of NaN counts as the worst.
    """
    sizes = np.maximum.outer(abs(truth), abs(truth))
    tolerance = ROUNDING_ERRORS * np.finfo(truth.dtype).eps * sizes
    # Entry (i, j) of these tables says whether candidate i is better than candidate j.
    truly_better = truth[:, None] + tolerance < truth
    scores = np.where(np.isnan(scores), np.inf, scores)
    scored_better = scores[:, None] < scores

    pairs = np.count_nonzero(truly_better)
    if pairs == 0:
        return None
    correct = np.count_nonzero(truly_better & scored_better)
    reverse = np.count_nonzero(truly_better & scored_better.T)
    if correct + reverse == 0:
        return 0.0
    return float((correct - reverse) / math.sqrt(pairs * (correct + reverse)))


def _distinct_rows(points: np.ndarray) -> list[int]:
    """The row at which each distinct one of `points` (k, D) first appears."""
    first_rows: dict[bytes, int] = {}
    for row, point in enumerate(points):
        first_rows.setdefault(point.tobytes(), row)
    return list(first_rows.values())


@contextmanager
def _global_generators_kept(seed: int, device: torch.device) -> Iterator[None]:
    """Restore the global random generators after the block, since a noisy problem may draw from any of them."""
    python_state = random.getstate()
    numpy_state = np.random.get_state()
    try:
        with seeded_globally(seed, device):
            yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)
