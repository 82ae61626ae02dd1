"""The subproblems of MOEA/D: their weights, neighbourhoods and current solutions."""

from collections.abc import Callable
from functools import cached_property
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
    """N subproblems, each held by one row of the archive."""

    def __init__(self, weights: Tensor, neighbours: int, scalarize: Scalarize, like: Tensor) -> None:
        self._weights, self._scalarize = weights.to(like), scalarize
        self._neighbours = neighbourhoods(weights, neighbours).to(like.device)
        self.everyone = torch.arange(len(weights), device=like.device)
        self.rows = self.everyone.clone()
        self.ideal = like.new_full((weights.shape[1],), torch.inf)
        self.scale: Tensor | None = None

    def __len__(self) -> int:
        return len(self._weights)

    @property
    def weights(self) -> Tensor:
        """(N, M)"""
        return self._weights

    @property
    def neighbours(self) -> Tensor:
        """(N, T), each subproblem first in its own row."""
        return self._neighbours

    @cached_property
    def _pools(self) -> np.ndarray:
        return self._neighbours.cpu().numpy()

    def group_independent(self) -> list[int]:
        """Renumber the subproblems into runs whose neighbourhoods do not overlap, and return where each one's run ends.

        No result within a run can change the solutions that another of its subproblems starts from.
        """
        runs: list[tuple[list[int], set[int]]] = []
        for index, neighbours in enumerate(self._neighbours.tolist()):
            run = next((run for run in runs if run[1].isdisjoint(neighbours)), None)
            if run is None:
                runs.append(run := ([], set()))
            run[0].append(index)
            run[1].update(neighbours)
        order = self.everyone.new_tensor([index for members, _ in runs for index in members])
        self._weights, self._neighbours = self._weights[order], order.argsort()[self._neighbours[order]]
        sizes = [len(members) for members, _ in runs]
        return [end for size, end in zip(sizes, accumulate(sizes), strict=True) for _ in range(size)]

    def scalarizer(self, ideal: Tensor | None = None) -> Scalarize:
        """g(F | weights, z), for z as it is now unless `ideal` is given. F and the weights broadcast over (..., M)."""
        ideal, scale, scalarize = self.ideal if ideal is None else ideal, self.scale, self._scalarize
        if scale is None:
            return lambda F, weights: scalarize(F - ideal, weights)
        return lambda F, weights: scalarize((F - ideal) / scale, weights)

    def normalise(self, archive: Archive) -> None:
        """Measure each objective in units of the current front's reach from the ideal point."""
        reach = archive.F[non_dominated(archive.ranked)].amax(0) - self.ideal
        self.scale = nonzero(torch.where(reach > 0, reach, archive.F.amax(0) - self.ideal))

    def pools(self, indices: list[int]) -> Tensor:
        """(k, T): the neighbours of these subproblems."""
        return torch.from_numpy(self._pools[indices]).to(self.rows.device)

    def mates(self, rng: Random, first: int, local: list[bool], count: int) -> Tensor:
        """(q, count, 2): pairs of archive rows for the subproblems from `first`, among neighbours if `local`."""
        pools = (self._pools[first + index] if near else np.arange(len(self)) for index, near in enumerate(local))
        pairs = np.array([pool[rng.numpy.random((count, len(pool))).argsort()[:, :2]] for pool in pools])
        return self.rows.take(torch.from_numpy(pairs).to(self.rows.device))

    def offer(self, archive: Archive, rows: range, pools: Tensor, at_most: int | None) -> None:
        """Let each of k rows in turn move the ideal point, and take the subproblems whose solutions are no better.

        A row is offered to its own row of `pools` (k, p), which must not overlap, and takes the first `at_most`.
        """
        new, F = slice(rows.start, rows.stop), archive.ranked
        ideals = torch.minimum(archive.F[new].cummin(0).values, self.ideal)
        holders, weights, g = self.rows.take(pools), self._weights[pools], self.scalarizer(ideals.unsqueeze(1))
        taken = g(F[new].unsqueeze(1), weights) <= g(F[holders], weights)
        if at_most is not None:
            taken &= taken.cumsum(1) <= at_most
        takers = torch.arange(rows.start, rows.stop, device=pools.device).unsqueeze(1)
        self.rows.put_(pools, takers.where(taken, holders))
        self.ideal = ideals[-1]

    def best_served_by(self, archive: Archive, row: int) -> int:
        """The subproblem on which a new row compares best with the current solution."""
        F, g = archive.ranked, self.scalarizer(torch.minimum(self.ideal, archive.F[row]))
        return int((g(F[row], self._weights) / g(F[self.rows], self._weights).clamp_min(1e-30)).argmin())
