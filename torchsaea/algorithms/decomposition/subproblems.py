"""The subproblems of MOEA/D: their weights, neighbourhoods and current solutions.

Subproblem i minimises g(f(x) | w_i, z) = scalarize((f(x) - z) / scale, w_i), where z is the ideal point. The scale is 1
unless the objectives are normalised.
"""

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
    """N subproblems, each of which has one row of the archive as its current solution.

    The arrays are NumPy's, on the CPU: they are so small that torch's cost for each call would outweigh the work.

    Args:
        weights: The weight vectors (N, M), on the CPU.
        neighbours: T, the size of a neighbourhood.
        scalarize: The scalarising function, of offsets from the ideal point and of weights.
        like: Any tensor with the run's device and dtype.
    """

    def __init__(self, weights: Tensor, neighbours: int, scalarize: Callable[..., Tensor], like: Tensor) -> None:
        self._weights = weights.to(like.dtype).numpy()
        self._neighbours = neighbourhoods(weights, neighbours).numpy()
        self._everyone = np.arange(len(weights))
        self._scalarize = scalarize
        self._device = like.device
        # (N,): the row of the archive that is each subproblem's current solution.
        self.rows = self._everyone.copy()
        # (M,): the ideal point z, and the unit of each objective if they are normalised.
        self.ideal = np.full_like(self._weights[0], np.inf)
        self.scale: np.ndarray | None = None
        # Whether each subproblem last mated within its neighbourhood, and not among all.
        self.local = [True] * len(weights)

    def __len__(self) -> int:
        return len(self.rows)

    def weights(self, indices: slice | np.ndarray = slice(None)) -> Tensor:
        """The weight vectors (..., M) of the subproblems `indices` (...), on the run's device."""
        return self._tensor(self._weights[indices])

    @property
    def neighbours(self) -> np.ndarray:
        """The neighbours (N, T) of each subproblem, itself first."""
        return self._neighbours

    def pool(self, index: int) -> np.ndarray:
        """The subproblems among which subproblem `index` finds mates and offers its result: its neighbours, or all."""
        return self._neighbours[index] if self.local[index] else self._everyone

    def solutions(self, archive: Archive, indices: np.ndarray) -> Tensor:
        """The current solutions (..., D) of the subproblems `indices` (...)."""
        rows = self._tensor(self.rows[indices])
        # This is `archive.X[rows]`, but quicker.
        return torch.embedding(archive.X, rows)

    def renumber(self, order: np.ndarray) -> None:
        """Give the number i to the subproblem that has the number `order[i]` now. Call this before `populate`."""
        new_number = order.argsort()
        self._weights = self._weights[order]
        self._neighbours = new_number[self._neighbours[order]]

    def scalarizer(self, ideal: np.ndarray | None = None) -> Callable[[Tensor, Tensor], Tensor]:
        """The function g(F, weights), whose arguments broadcast over (..., M).

        It keeps the scale and the ideal point as they are now, unless another `ideal` (M,) is given.
        """
        z = self._tensor(self.ideal if ideal is None else ideal)
        if self.scale is None:
            return lambda F, weights: self._scalarize(F - z, weights)
        scale = self._tensor(self.scale)
        return lambda F, weights: self._scalarize((F - z) / scale, weights)

    def populate(self, archive: Archive) -> None:
        """Give the subproblems the first N rows as solutions. If there are fewer, each row serves several."""
        self.rows = self._everyone % len(archive)
        self.ideal = archive.F.amin(0).numpy(force=True)

    def normalise(self, archive: Archive) -> None:
        """From now on, divide each objective by the distance from its ideal value to its worst value on the front."""
        ideal = self._tensor(self.ideal)
        front = archive.F[non_dominated(archive.ranked)]
        front_reach = front.amax(0) - ideal
        # A front of one point has no extent, so the whole archive's is used.
        archive_reach = archive.F.amax(0) - ideal
        scale = torch.where(front_reach > 0, front_reach, archive_reach)
        self.scale = nonzero(scale).numpy(force=True)

    def families(self, rng: Random, chosen: slice, count: int) -> np.ndarray:
        """The parents (3, q, count) of `count` children for each of the `chosen` subproblems.

        Along the first axis are the subproblem itself, and two distinct mates from its pool.
        """
        families = np.empty((3, chosen.stop - chosen.start, count), dtype=np.int64)
        for place, index in enumerate(range(chosen.start, chosen.stop)):
            pool = self.pool(index)
            first_two = rng.shuffles(count, len(pool))[:, :2]
            families[0, place] = index
            families[1:, place] = pool[first_two.T]
        return families

    def offer(self, archive: Archive, row: int, pool: np.ndarray, at_most: int | None) -> None:
        """Update the ideal point with a new row, and let the row replace the solutions in `pool` that are no better.

        It replaces only the first `at_most` of them, if that is not None.
        """
        self.ideal = self._ideal_with(archive, row)
        offered, held = self._offered_and_held(archive, row, pool, self.ideal)
        replaced = pool[offered <= held][:at_most]
        self.rows[replaced] = row

    def best_served_by(self, archive: Archive, row: int) -> int:
        """The subproblem on which a new row's value g is least, as a ratio to that of the current solution."""
        ideal = self._ideal_with(archive, row)
        offered, held = self._offered_and_held(archive, row, self._everyone, ideal)
        ratios = offered / held.clip(min=1e-30)
        return int(ratios.argmin())

    def _ideal_with(self, archive: Archive, row: int) -> np.ndarray:
        """The ideal point (M,) that there would be after this row."""
        return np.minimum(self.ideal, archive.F.numpy(force=True)[row])

    def _offered_and_held(self, archive: Archive, row: int, indices: np.ndarray, ideal: np.ndarray) -> np.ndarray:
        """Values of g, (2, k), on the k subproblems `indices`: first of the new `row`, then of their own solutions."""
        rows = np.empty((2, len(indices)), dtype=np.int64)
        rows[0] = row
        rows[1] = self.rows[indices]
        offsets = archive.ranked.numpy(force=True)[rows] - ideal
        if self.scale is not None:
            offsets = offsets / self.scale
        weights = torch.from_numpy(self._weights[indices])
        return self._scalarize(torch.from_numpy(offsets), weights).numpy()

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(self._device)
