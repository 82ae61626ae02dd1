"""Pareto ranking and the selections built on it. Objectives F (n, M) are minimised."""

import moocore
import numpy as np
import torch
from torch import Tensor

from torchsaea.operators.random import Random
from torchsaea.operators.scaling import nonzero


def front_numbers(F: Tensor) -> Tensor:
    """Non-dominated sorting.

    Front 0 is the rows that no row dominates, front 1 those that only front 0 dominates, and so on.

    Args:
        F: Minimised objectives (n, M).

    Returns:
        Each row's front (n,), as int64. Equal rows share a front.

    Example:
        >>> import torch
        >>> import torchsaea as ts
        >>> F = torch.tensor([[0.0, 2.0], [1.0, 1.0], [2.0, 0.0], [2.0, 2.0]])
        >>> ts.operators.front_numbers(F).tolist()
        [0, 0, 0, 1]
    """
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
    fronts = F.new_zeros(len(F), dtype=torch.long)
    dominated = dominates.any(0)
    while dominated.any():
        fronts += dominated
        dominated = dominates[dominated].any(0)
    return fronts


def non_dominated(F: Tensor) -> Tensor:
    """Which rows no other row dominates.

    Args:
        F: Minimised objectives (n, M).

    Returns:
        A boolean mask (n,) of the first front. Equal rows do not dominate each other.

    Example:
        >>> import torch
        >>> import torchsaea as ts
        >>> F = torch.tensor([[0.0, 2.0], [1.0, 1.0], [2.0, 0.0], [2.0, 2.0]])
        >>> ts.operators.non_dominated(F).tolist()
        [True, True, True, False]
    """
    if F.device.type != "cpu" or F.shape[1] == 1:
        return peel_fronts(F) == 0
    return torch.from_numpy(moocore.is_nondominated(F.detach().numpy(), keep_weakly=True))


def crowding_distance(F: Tensor, fronts: Tensor | None = None) -> Tensor:
    """NSGA-II's crowding distance: how much room each row has in its front.

    For each objective, the gap between a row's two neighbours is taken as a share of the front's range. The distance is
    the sum of those shares.

    Args:
        F: Minimised objectives (n, M).
        fronts: Each row's front (n,), as from `front_numbers`. By default all rows are one front.

    Returns:
        The distances (n,). A row at either end of its front, in any objective, has infinity.

    Example:
        >>> import torch
        >>> import torchsaea as ts
        >>> F = torch.tensor([[0.0, 2.0], [1.0, 1.0], [2.0, 0.0]])
        >>> ts.operators.crowding_distance(F).tolist()
        [inf, 2.0, inf]
    """
    if fronts is None:
        fronts = F.new_zeros(len(F), dtype=torch.long)
    # Each column is sorted by front, and within a front by its own values.
    order = F.argsort(dim=0, stable=True)
    order = order.gather(0, fronts[order].argsort(dim=0, stable=True))
    values = F.gather(0, order)

    # For each sorted row, the rows at which its front begins and ends.
    sorted_fronts = fronts[order[:, 0]].contiguous()
    first = torch.searchsorted(sorted_fronts, sorted_fronts)
    last = torch.searchsorted(sorted_fronts, sorted_fronts, right=True) - 1

    ranges = nonzero(values[last] - values[first])
    gaps = (values.roll(-1, 0) - values.roll(1, 0)) / ranges
    gaps[first] = torch.inf
    gaps[last] = torch.inf
    return torch.zeros_like(F).scatter(0, order, gaps).sum(1)


def crowded_order(F: Tensor) -> Tensor:
    """The rows from best to worst: by front, and within a front by the larger crowding distance.

    Args:
        F: Minimised objectives (n, M).

    Returns:
        Row indices (n,). The first k are the survivors of NSGA-II's selection of k.

    Example:
        >>> import torch
        >>> import torchsaea as ts
        >>> F = torch.tensor([[0.0, 2.0], [1.0, 1.0], [2.0, 0.0], [2.0, 2.0]])
        >>> ts.operators.crowded_order(F).tolist()
        [0, 2, 1, 3]
    """
    fronts = front_numbers(F)
    order = crowding_distance(F, fronts).argsort(descending=True, stable=True)
    return order[fronts[order].argsort(stable=True)]


def tournament(rng: Random, cost: Tensor, count: int) -> Tensor:
    """Binary tournaments: each draws two rows at random, with replacement, and the one of lower cost wins.

    Args:
        rng: The random stream.
        cost: Each row's cost (n,), such as its front.
        count: The number of tournaments.

    Returns:
        The winners' row indices (count,).

    Example:
        >>> import torch
        >>> import torchsaea as ts
        >>> rng = ts.operators.Random(0)
        >>> ts.operators.tournament(rng, torch.tensor([3.0, 1.0, 2.0]), 5).shape
        torch.Size([5])
    """
    first, second = rng.integers(len(cost), 2, count)
    return torch.where(cost[first] <= cost[second], first, second)
