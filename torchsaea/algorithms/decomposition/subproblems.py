"""The subproblems of MOEA/D: their weights, neighbourhoods and current solutions."""

from collections.abc import Callable
from itertools import accumulate

import numpy as np
import torch
from torch import Tensor

from torchsaea.algorithms.state import Stateful
from torchsaea.algorithms.task import Archive
from torchsaea.operators.random import Random
from torchsaea.operators.ranking import non_dominated
from torchsaea.operators.scaling import nonzero
from torchsaea.operators.weights import neighbourhoods

Scalarize = Callable[[Tensor, Tensor], Tensor]


class Subproblems(Stateful):
    """N subproblems, each held by one row of the archive.

    Their books are kept in NumPy, on the CPU: the arrays are so small that torch would take longer to start on them.
    """

    def __init__(self, weights: Tensor, neighbours: int, scalarize: Scalarize, like: Tensor) -> None:
        self._weights, self._scalarize, self._device = weights.to(like.dtype).numpy(), scalarize, like.device
        self._neighbours = neighbourhoods(weights, neighbours).numpy()
        self._everyone = np.arange(len(weights))
        self.rows = self._everyone.copy()
        self.ideal = np.full_like(self._weights[0], np.inf)
        self.scale: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def weights(self, indices: slice | np.ndarray = slice(None)) -> Tensor:
        """(..., M), on the device."""
        return self._tensor(self._weights[indices])

    @property
    def neighbours(self) -> np.ndarray:
        """(N, T), each subproblem first in its own row."""
        return self._neighbours

    def pool(self, index: int, local: bool) -> np.ndarray:
        """Where a subproblem finds its mates and offers its result: among its neighbours, or among all."""
        return self._neighbours[index] if local else self._everyone

    def solutions(self, archive: Archive, indices: np.ndarray) -> Tensor:
        """The designs (..., D) that hold the subproblems `indices` (...)."""
        return torch.embedding(archive.X, self._tensor(self.rows[indices]))  # indexing, in half the time

    def group_independent(self) -> list[int]:
        """Renumber the subproblems into runs whose neighbourhoods do not overlap, and return where each one's run ends.

        No result within a run can change the solutions that another of its subproblems starts from.
        """
        runs: list[tuple[list[int], set[int]]] = []
        for index, neighbours in enumerate(self._neighbours.tolist()):
            for run in runs:
                if run[1].isdisjoint(neighbours):
                    break
            else:
                runs.append(run := ([], set()))
            run[0].append(index)
            run[1].update(neighbours)
        order = np.array([index for members, _ in runs for index in members])
        self._weights, self._neighbours = self._weights[order], order.argsort()[self._neighbours[order]]
        sizes = [len(members) for members, _ in runs]
        return [end for size, end in zip(sizes, accumulate(sizes), strict=True) for _ in range(size)]

    def scalarizer(self, ideal: np.ndarray | None = None) -> Scalarize:
        """g(F | weights, z), for z as it is now unless `ideal` is given. F and the weights broadcast over (..., M)."""
        z, scalarize = self._tensor(self.ideal if ideal is None else ideal), self._scalarize
        if self.scale is None:
            return lambda F, weights: scalarize(F - z, weights)
        scale = self._tensor(self.scale)
        return lambda F, weights: scalarize((F - z) / scale, weights)

    def populate(self, archive: Archive) -> None:
        """Give the subproblems the first rows."""
        self.rows, self.ideal = self._everyone % len(archive), archive.F.amin(0).numpy(force=True)

    def normalise(self, archive: Archive) -> None:
        """Measure each objective in units of the current front's reach from the ideal point."""
        ideal = self._tensor(self.ideal)
        reach = archive.F[non_dominated(archive.ranked)].amax(0) - ideal
        self.scale = nonzero(torch.where(reach > 0, reach, archive.F.amax(0) - ideal)).numpy(force=True)

    def families(self, rng: Random, first: int, local: list[bool], count: int) -> np.ndarray:
        """(3, q, count): for each child of the subproblems from `first`, its own and two distinct mates."""
        families = np.empty((3, len(local), count), dtype=np.int64)
        for place, near in enumerate(local):
            pool = self.pool(first + place, near)
            families[0, place] = first + place
            families[1:, place] = pool[rng.shuffles(count, len(pool))[:, :2].T]
        return families

    def offer(self, archive: Archive, rows: range, pools: np.ndarray, at_most: int | None) -> None:
        """Let each of k rows in turn move the ideal point, and take the subproblems whose solutions are no better.

        A row is offered to its own row of `pools` (k, p), which must not overlap, and takes the first `at_most`.
        """
        ideals = np.minimum.accumulate(np.minimum(archive.F.numpy(force=True)[rows.start : rows.stop], self.ideal))
        rivals = np.empty((2, *pools.T.shape), dtype=np.int64)
        rivals[0], rivals[1] = rows, self.rows[pools.T]
        offered, held = self._values(archive, rivals, pools.T, ideals)
        taken = offered <= held
        if at_most is not None:
            taken &= taken.cumsum(0) <= at_most
        self.rows[pools.T], self.ideal = np.where(taken, rivals[0], rivals[1]), ideals[-1]

    def best_served_by(self, archive: Archive, row: int) -> int:
        """The subproblem on which a new row compares best with the current solution."""
        rivals, ideal = np.broadcast_arrays(row, self.rows), np.minimum(self.ideal, archive.F[row].numpy(force=True))
        offered, held = self._values(archive, np.array(rivals), self._everyone, ideal)
        return int((offered / held.clip(min=1e-30)).argmin())

    def _values(self, archive: Archive, rows: np.ndarray, indices: np.ndarray, ideal: np.ndarray) -> np.ndarray:
        """g of the archive's `rows` on the subproblems `indices`, which broadcast."""
        offsets = archive.ranked.numpy(force=True)[rows] - ideal
        offsets = offsets if self.scale is None else offsets / self.scale
        return self._scalarize(torch.from_numpy(offsets), torch.from_numpy(self._weights[indices])).numpy()

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(self._device)
