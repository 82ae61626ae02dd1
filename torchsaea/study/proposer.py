"""Between the user's units and the algorithm's cube: builds the archive, and turns proposals into new designs."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor

from torchsaea.algorithms.driver import Driver
from torchsaea.algorithms.task import Archive, Task
from torchsaea.problems.problem import Problem
from torchsaea.study.ledger import Ledger

# Points closer than this in every coordinate of the cube count as one.
RESOLUTION = 1e-10


class Proposer:
    """Proposes designs that are valid, and differ from all that were evaluated or are pending."""

    def __init__(self, problem: Problem, task: Task, driver: Driver) -> None:
        self._space, self._signs, self._task, self.driver = problem.space, problem.signs, task, driver
        self._X, self._F, self._G = _Rows(task.n_var), _Rows(task.n_obj), _Rows(task.n_constr)
        self._failed = _Rows(task.n_var)
        self._ids: list[int] = []
        self._seen: set[bytes] = set()
        self._read = 0
        self.exhausted = False

    def propose(self, ledger: Ledger, n: int, at_most: int) -> list[np.ndarray]:
        """`at_most` designs of a batch of `n`, or fewer if the space runs out."""
        self._catch_up(ledger)
        pending = np.array([trial.x for trial in ledger.pending.values()]).reshape(-1, len(self._space.variables))
        pending = self._space.encode(pending)
        taken, designs = set(_keys(pending)) - self._seen, list[np.ndarray]()
        while len(designs) < at_most and not self.exhausted:
            if len(self._seen) + len(taken) >= self._space.size:
                self.exhausted = True
                break
            next_id = ledger.next_id + len(designs)
            with _one_thread():
                points = self.driver.next(self._archive(pending, next_id), n - len(designs), at_most - len(designs))
            X = self._space.decode(points.cpu().numpy().astype(np.float64, copy=False))
            U = self._space.encode(X)
            for index, key in enumerate(_keys(U)):
                if key in self._seen or key in taken:
                    if (other := self._new_near(U[index], taken, next_id + index)) is None:
                        self.exhausted = True
                        break
                    X[index], U[index], key = other
                taken.add(key)
                designs.append(X[index])
            pending = np.concatenate([pending, U])
        return designs

    def _catch_up(self, ledger: Ledger) -> None:
        new, self._read = ledger.evaluations[self._read :], len(ledger.evaluations)
        if not new:
            return
        U = self._space.encode(np.array([evaluation.x for evaluation in new]))
        self._seen.update(_keys(U))
        for evaluation, point in zip(new, U, strict=True):
            if evaluation.values is not None:
                self._X.append(point)
                self._F.append(evaluation.values[: self._task.n_obj] * self._signs)
                self._G.append(evaluation.values[self._task.n_obj :])
                self._ids.append(evaluation.id)
            elif not evaluation.retried:
                self._failed.append(point)

    def _archive(self, pending: np.ndarray, next_id: int) -> Archive:
        tensors = [rows.tensor() for rows in (self._X, self._F, self._G, self._failed)] + [torch.from_numpy(pending)]
        X, F, G, failed, waiting = (tensor.to(self._task.device, self._task.dtype) for tensor in tensors)
        return Archive(X, F, G, self._ids, failed, waiting, next_id)

    def _new_near(
        self, point: np.ndarray, taken: set[bytes], trial_id: int
    ) -> tuple[np.ndarray, np.ndarray, bytes] | None:
        """The design, its point and its key that stand in for a duplicate, or None if there is none left."""
        for x in self._ever_farther(point, self._task.random(2, trial_id).numpy):
            U = self._space.encode(x[None])
            if (key := _keys(U)[0]) not in self._seen and key not in taken:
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

    def __init__(self, width: int) -> None:
        self._data, self._count = np.empty((0, width)), 0

    def append(self, row: np.ndarray) -> None:
        if self._count == len(self._data):
            grown = torch.empty(2 * self._count + 64, len(row), dtype=torch.float64, device="cpu").numpy()
            grown[: self._count], self._data = self._data, grown
        self._data[self._count] = row
        self._count += 1

    def tensor(self) -> Tensor:
        return torch.from_numpy(self._data[: self._count])


def _keys(U: np.ndarray) -> list[bytes]:
    return [row.tobytes() for row in (U / RESOLUTION + 0.5).astype(np.int64)]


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
