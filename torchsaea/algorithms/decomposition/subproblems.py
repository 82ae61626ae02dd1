"""The subproblems of MOEA/D: their weights, neighbourhoods and current solutions."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from torchsaea.algorithms.state import Stateful
from torchsaea.algorithms.task import Archive
from torchsaea.operators.random import Random
from torchsaea.operators.ranking import non_dominated
from torchsaea.operators.scaling import nonzero
from torchsaea.operators.weights import neighbourhoods


class Subproblems(Stateful):
    """N subproblems, each held by one row of the archive.

    Their books are kept in NumPy, on the CPU: the arrays are so small that torch would take longer to start on them.
    """

    def __init__(self, weights: Tensor, neighbours: int, scalarize: Callable[..., Tensor], like: Tensor) -> None:
        self._weights, self._scalarize, self._device = weights.to(like.dtype).numpy(), scalarize, like.device
        self._neighbours = neighbourhoods(weights, neighbours).numpy()
        self._everyone = np.arange(len(weights))
        self.rows = self._everyone.copy()
        self.ideal = np.full_like(self._weights[0], np.inf)
        self.scale: np.ndarray | None = None
        # Whether each subproblem last mated within its neighbourhood.
        self.local = [True] * len(weights)

    def __len__(self) -> int:
        return len(self.rows)

    def weights(self, indices: slice | np.ndarray = slice(None)) -> Tensor:
        """(..., M), on the device."""
        return self._tensor(self._weights[indices])

    @property
    def neighbours(self) -> np.ndarray:
        """(N, T), each subproblem first in its own row."""
        return self._neighbours

    def pool(self, index: int) -> np.ndarray:
        """Where a subproblem finds its mates and offers its result: among its neighbours, or among all."""
        return self._neighbours[index] if self.local[index] else self._everyone

    def solutions(self, archive: Archive, indices: np.ndarray) -> Tensor:
        """The designs (..., D) that hold the subproblems `indices` (...)."""
        return torch.embedding(archive.X, self._tensor(self.rows[indices]))  # indexing, in half the time

    def renumber(self, order: np.ndarray) -> None:
        self._weights, self._neighbours = self._weights[order], order.argsort()[self._neighbours[order]]

    def scalarizer(self, ideal: np.ndarray | None = None) -> Callable[[Tensor, Tensor], Tensor]:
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

    def families(self, rng: Random, chosen: slice, count: int) -> np.ndarray:
        """(3, q, count): for each child of the `chosen` subproblems, its own and two distinct mates."""
        families = np.empty((3, chosen.stop - chosen.start, count), dtype=np.int64)
        for place, index in enumerate(range(chosen.start, chosen.stop)):
            pool = self.pool(index)
            families[0, place], families[1:, place] = index, pool[rng.shuffles(count, len(pool))[:, :2].T]
        return families

    def offer(self, archive: Archive, row: int, pool: np.ndarray, at_most: int | None) -> None:
        """Let a row move the ideal point, and take the first `at_most` of `pool` whose solutions are no better."""
        self.ideal = np.minimum(self.ideal, archive.F.numpy(force=True)[row])
        offered, held = self._values(archive, row, pool, self.ideal)
        self.rows[pool[offered <= held][:at_most]] = row

    def best_served_by(self, archive: Archive, row: int) -> int:
        """The subproblem on which a new row compares best with the current solution."""
        ideal = np.minimum(self.ideal, archive.F[row].numpy(force=True))
        offered, held = self._values(archive, row, self._everyone, ideal)
        return int((offered / held.clip(min=1e-30)).argmin())

    def _values(self, archive: Archive, row: int, indices: np.ndarray, ideal: np.ndarray) -> np.ndarray:
        """(2, k): g of a row on k subproblems, and g of their present solutions."""
        rivals = np.empty((2, len(indices)), dtype=np.int64)
        rivals[0], rivals[1] = row, self.rows[indices]
        offsets = archive.ranked.numpy(force=True)[rivals] - ideal
        offsets = offsets if self.scale is None else offsets / self.scale
        return self._scalarize(torch.from_numpy(offsets), torch.from_numpy(self._weights[indices])).numpy()

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(self._device)
