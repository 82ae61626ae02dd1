"""Pareto ranking and the selections built on it. Objectives F (n, M) are minimised."""

import moocore
import numpy as np
import torch
from torch import Tensor

from torchsaea.operators.random import Random
from torchsaea.operators.scaling import nonzero


def front_numbers(F: Tensor) -> Tensor:
    """The front (n,) of each row, counted from 0. Equal rows share a front."""
    if F.device.type != "cpu" or F.shape[1] == 1:
        return peel_fronts(F)
    ranks = moocore.pareto_rank(F.detach().numpy()).astype(np.int64)
    return torch.from_numpy(ranks - ranks.min())


def peel_fronts(F: Tensor) -> Tensor:
    """`front_numbers` in tensor operations alone, so that the rows stay on their device."""
    if F.shape[1] == 1:
        return F[:, 0].unique(return_inverse=True)[1]
    no_worse = (F.unsqueeze(1) <= F).all(-1)
    dominates = no_worse & ~no_worse.T
    fronts, dominated = F.new_zeros(len(F), dtype=torch.long), dominates.any(0)
    while dominated.any():
        fronts += dominated
        dominated = dominates[dominated].any(0)
    return fronts


def non_dominated(F: Tensor) -> Tensor:
    """A mask (n,) of the first front."""
    if F.device.type != "cpu" or F.shape[1] == 1:
        return peel_fronts(F) == 0
    return torch.from_numpy(moocore.is_nondominated(F.detach().numpy(), keep_weakly=True))


def crowding_distance(F: Tensor, fronts: Tensor | None = None) -> Tensor:
    """NSGA-II's crowding distance (n,) within each of `fronts` (default: one front). End points get infinity."""
    if fronts is None:
        fronts = F.new_zeros(len(F), dtype=torch.long)
    order = F.argsort(dim=0, stable=True)
    order = order.gather(0, fronts[order].argsort(dim=0, stable=True))
    values, front = F.gather(0, order), fronts[order[:, 0]].contiguous()
    first, last = torch.searchsorted(front, front), torch.searchsorted(front, front, right=True) - 1
    gaps = (values.roll(-1, 0) - values.roll(1, 0)) / nonzero(values[last] - values[first])
    gaps[first] = gaps[last] = torch.inf
    return torch.zeros_like(F).scatter(0, order, gaps).sum(1)


def crowded_order(F: Tensor) -> Tensor:
    """Indices (n,), best first: by front, then by crowding distance. The first k are NSGA-II's survivors."""
    fronts = front_numbers(F)
    order = crowding_distance(F, fronts).argsort(descending=True, stable=True)
    return order[fronts[order].argsort(stable=True)]


def tournament(rng: Random, cost: Tensor, count: int) -> Tensor:
    """Indices (count,) of the winners of binary tournaments on `cost` (n,)."""
    first, second = rng.integers(len(cost), 2, count)
    return torch.where(cost[first] <= cost[second], first, second)
