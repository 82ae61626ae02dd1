"""Between the user's units and the algorithm's cube: builds the archive, and turns proposals into new designs."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch

from torchsaea.algorithms.driver import Driver
from torchsaea.algorithms.task import Archive, Task
from torchsaea.problems.problem import Problem
from torchsaea.storage.ledger import Ledger

# Points closer than this in every coordinate of the cube count as one.
RESOLUTION = 1e-10


class Proposer:
    """Proposes designs that are valid, and differ from all that were evaluated or are pending."""

    def __init__(self, problem: Problem, task: Task, driver: Driver) -> None:
        self._space, self._signs, self._task, self.driver = problem.space, problem.signs, task, driver
        self._X, self._F, self._G, self._failed = (
            _Rows(width, task) for width in (task.n_var, task.n_obj, task.n_constr, task.n_var)
        )
        self._ids: list[int] = []
        # The keys of all designs that were evaluated or proposed.
        self._seen: set[bytes] = set()
        self._read = 0
        self.exhausted = False

    def propose(self, ledger: Ledger, n: int, at_most: int) -> list[np.ndarray]:
        """The first `at_most` of a batch of `n` designs, or fewer if the space runs out."""
        self._catch_up(ledger)
        pending, designs = self._take([trial._x for trial in ledger.pending.values()]), list[np.ndarray]()
        while len(designs) < at_most and not self.exhausted:
            if len(self._seen) >= self._space.size:
                self.exhausted = True
                break
            next_id = ledger.next_id + len(designs)
            with _one_thread():
                points = self.driver.next(self._archive(pending, next_id), n - len(designs), at_most - len(designs))
            X = self._space.decode(points.numpy(force=True).astype(np.float64, copy=False))
            U = self._space.encode(X)
            for index, key in enumerate(_keys(U)):
                if key in self._seen:
                    if (other := self._new_near(U[index], next_id + index)) is None:
                        self.exhausted = True
                        break
                    X[index], U[index], key = other
                self._seen.add(key)
                designs.append(X[index])
            pending = np.concatenate([pending, U])
        return designs

    def _take(self, designs: list[np.ndarray]) -> np.ndarray:
        """The designs' points (k, n_dim), which are no longer free."""
        if not designs:
            return np.empty((0, self._task.n_var))
        U = self._space.encode(np.array(designs))
        self._seen.update(_keys(U))
        return U

    def _catch_up(self, ledger: Ledger) -> None:
        new, self._read = ledger.evaluations[self._read :], len(ledger.evaluations)
        if successes := [one for one in new if one.values is not None]:
            values = np.array([one.values for one in successes])
            self._X.extend(self._take([one.x for one in successes]))
            self._F.extend(values[:, : self._task.n_obj] * self._signs)
            self._G.extend(values[:, self._task.n_obj :])
            self._ids += [one.id for one in successes]
        # A trial that is to be retried is still pending.
        if failures := [one.x for one in new if one.values is None and not one.retried]:
            self._failed.extend(self._take(failures))

    def _archive(self, pending: np.ndarray, next_id: int) -> Archive:
        waiting = torch.from_numpy(pending).to(self._task.device, self._task.dtype)
        return Archive(self._X.rows, self._F.rows, self._G.rows, self._ids, self._failed.rows, waiting, next_id)

    def _new_near(self, point: np.ndarray, trial_id: int) -> tuple[np.ndarray, np.ndarray, bytes] | None:
        """The design, its point and its key that stand in for a duplicate, or None if there is none left."""
        for x in self._ever_farther(point, self._task.random(2, trial_id).numpy):
            U = self._space.encode(x[None])
            if (key := _keys(U)[0]) not in self._seen:
                return x, U[0], key
        return None

    def _ever_farther(self, point: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
        for attempt in range(60):
            moved, sites = point.copy(), rng.integers(len(point), size=1 + attempt // 20)
            moved[sites] += rng.normal(0, min(1, self.driver.algorithm.nudge * 1.6**attempt), len(sites))
            yield self._space.decode(moved.clip(0, 1)[None])[0]
        yield from self._space.designs()


class _Rows:
    """A matrix that grows by doubling. Torch allocates it, for an alignment that keeps its sums repeatable."""

    def __init__(self, width: int, task: Task) -> None:
        self._data, self._count, self._task = np.empty((0, width)), 0, task
        self.extend(self._data)

    def extend(self, new: np.ndarray) -> None:
        start, self._count = self._count, self._count + len(new)
        if self._count > len(self._data):
            grown = torch.empty(2 * self._count, new.shape[1], dtype=torch.float64, device="cpu").numpy()
            grown[:start], self._data = self._data[:start], grown
        self._data[start : self._count] = new
        self.rows = torch.from_numpy(self._data[: self._count]).to(self._task.device, self._task.dtype)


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
