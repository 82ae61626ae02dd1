"""Between the user's units and the algorithm's cube: turns proposals into designs that are allowed, and new."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice

import numpy as np
import torch

from torchsaea.algorithms.base import Algorithm
from torchsaea.algorithms.confinement import Confinement
from torchsaea.algorithms.driver import Driver
from torchsaea.algorithms.task import Task
from torchsaea.operators.random import Random
from torchsaea.problems.encoding import OneHot
from torchsaea.problems.space import Space
from torchsaea.storage.ledger import Ledger
from torchsaea.study.archive import Lessons

# Points closer than this in every coordinate of the cube count as one.
RESOLUTION = 1e-10
# How many blocks of a finite space are searched for an allowed design, when all else has failed.
MOST_BLOCKS = 2000


class Proposer:
    """Proposes designs that meet the rules, and differ from all that were evaluated or are pending.

    For a noisy problem an evaluated design may come again. `reported` holds the outputs whose wild values the user
    has been told of.
    """

    def __init__(
        self,
        ledger: Ledger,
        algorithm: Algorithm,
        seed: int,
        budget: int | None,
        placement: tuple[torch.device, torch.dtype],
        reported: set[int],
    ) -> None:
        problem, self._algorithm = ledger.problem, algorithm
        self.space, self.edits, self._noisy = space_of(ledger), ledger.edits, problem.noisy
        space, self._region = self.space, None
        if problem.rules:
            from torchsaea.problems.region import Region

            self._region = Region(problem.allowed, space, Random(seed, 3).numpy)
        self._task = task = Task(
            *(space.n_dim, problem.n_obj, problem.n_constr, budget, seed, *placement),
            bins=space.axes.bins,
            one_hot=tuple(columns for columns, options in space.choices.values() if isinstance(options, OneHot)),
            space=space,
            region=None if self._region is None else Confinement(self._region, *placement),
            signs=tuple(problem.signs.tolist()),
            reference=problem.worst_allowed(),
        )
        self.driver, self._lessons = Driver(algorithm, task), Lessons(problem, space, task, reported)
        # The keys of all designs that must not be proposed again.
        self._seen: set[bytes] = set()
        # How many evaluations and pending trials those keys cover. A result only turns the one into the other.
        self._covered = 0
        # Why no more designs can be proposed, once that is so.
        self.stop_reason: str | None = None

    def propose(self, ledger: Ledger, n: int, at_most: int) -> list[np.ndarray]:
        """The first `at_most` of a batch of `n` designs, or fewer if the space runs out."""
        waiting = [trial._x for trial in ledger.pending.values()]
        pending = self.space.encode(np.array(waiting)) if waiting else np.empty((0, self.space.n_dim))
        count, designs = len(ledger.evaluations) + len(waiting), list[np.ndarray]()
        if self._noisy or count != self._covered:
            evaluated = self._lessons.read(ledger)
            if self._noisy:
                self._seen, self.stop_reason, evaluated = set(), None, self._lessons.failed
            self._seen.update(*(_keys(U) for U in (evaluated, pending) if len(U)))
        while len(designs) < at_most and not self.stop_reason:
            next_id = ledger.next_id + len(designs)
            if not self.driver.queue.shape[0]:
                self._plan(ledger, pending, next_id, n - len(designs))
            points = self.driver.take(at_most - len(designs)).numpy(force=True).astype(np.float64, copy=False)
            X = self._admitted(points, next_id)
            U = self.space.encode(X)
            for index, key in enumerate(_keys(U)):
                if key in self._seen:
                    if (other := self._new_near(U[index], next_id + index)) is None:
                        break
                    X[index], U[index], key = other
                self._seen.add(key)
                designs.append(X[index])
            pending = np.concatenate([pending, U])
        self._covered = count + len(designs)
        return designs

    def _plan(self, ledger: Ledger, pending: np.ndarray, next_id: int, n: int) -> None:
        self._lessons.read(ledger)
        archive, driver = self._lessons.archive(pending, next_id), self.driver
        if sum(self._lessons.kept[: driver.observed]) != driver.checksum:
            # A row that it has learnt from has turned out to be a penalty, or the other way round.
            self.driver = Driver(self._algorithm, self._task)
            self.driver.algorithm.meter = driver.algorithm.meter
        with _one_thread():
            self.driver.plan(archive, n)
        self.driver.checksum = sum(self._lessons.kept[: self.driver.observed])

    def _admitted(self, points: np.ndarray, trial_id: int, attempt: int = 0) -> np.ndarray:
        X = self.space.decode(points)
        if self._region is not None:
            for index, x in enumerate(X):
                x[:] = self._region.admit(self._task.random(4, trial_id + index, attempt).numpy, x)
        return X

    def _new_near(self, point: np.ndarray, trial_id: int) -> tuple[np.ndarray, np.ndarray, bytes] | None:
        """The design, its point and its key that stand in for a duplicate, or None if there is none left."""
        for X in self._ever_farther(point, trial_id):
            for x, u, key in zip(X, U := self.space.encode(X), _keys(U), strict=True):
                if key not in self._seen:
                    return x, u, key
        listed = self.space.size <= MOST_BLOCKS * 1024
        self.stop_reason = (
            "Every possible design has been evaluated." if listed else "No new design that meets the rules was found."
        )
        return None

    def _ever_farther(self, point: np.ndarray, trial_id: int) -> Iterator[np.ndarray]:
        rng, region = self._task.random(2, trial_id).numpy, self._region
        for attempt in range(60):
            moved, sites = point.copy(), rng.integers(len(point), size=1 + attempt // 20)
            moved[sites] += rng.normal(0, min(1, self.driver.algorithm.nudge * 1.6**attempt), len(sites))
            yield self._admitted(moved.clip(0, 1)[None], trial_id, attempt + 1)
        if region is not None:
            yield region.anchors
            yield region.sample(rng, len(region.anchors))
        for X in islice(self.space.designs(1024), MOST_BLOCKS):
            yield X if region is None else X[region.rules.hold(X)]


def space_of(ledger: Ledger) -> Space:
    """The problem's space, with a cube that has a place for the designs beyond its bounds."""
    space = ledger.problem.space
    if not ledger.edits and len(ledger.evaluations) == ledger.spent:
        return space
    return space.covering(np.array([one.x for one in ledger.evaluations]).reshape(-1, len(space.variables)))


def _keys(U: np.ndarray) -> list[bytes]:
    steps = (U / RESOLUTION + 0.5).astype(np.int64, order="C")
    return steps.view(f"V{8 * U.shape[1]}").ravel().tolist()


@contextmanager
def _one_thread() -> Iterator[None]:
    """Tensors this small lose by threading, and sums would depend on the number of cores."""
    threads = torch.get_num_threads()
    if threads > 1:
        torch.set_num_threads(1)
    try:
        yield
    finally:
        if threads > 1:
            torch.set_num_threads(threads)
