"""AR-MOEA's indicator IGD-NS and its adaptive reference points (Tian et al., 2018).

Objectives F (n, M) and reference points R (r, M) are measured from the ideal point.
"""

import torch
from torch import Tensor

from torchsaea.operators.ranking import front_numbers
from torchsaea.operators.scaling import squared_distances
from torchsaea.operators.spreading import angular_filling, unit


def adjusted_distances(F: Tensor, R: Tensor) -> Tensor:
    """(r, n), after each reference point has slid along its ray to the foot of the row nearest to it."""
    rays = unit(R)
    along = rays @ F.T
    nearest = (F.square().sum(1) - along**2).argmin(1, keepdim=True)
    return squared_distances(rays * along.gather(1, nearest), F).sqrt()


def removal_costs(distances: Tensor, remoteness: Tensor | None = None) -> Tensor:
    """How much IGD-NS rises (n,) without each solution, given `distances` (r, n) with n ≥ 2.

    IGD-NS adds the distance from each reference point to its nearest solution, and the `remoteness`
    (the least distance to a reference point) of each solution that is the nearest to none.
    """
    remoteness = distances.amin(0) if remoteness is None else remoteness
    least, nearest = distances.min(1, keepdim=True)
    second_least, heirs = distances.scatter(1, nearest, torch.inf).min(1)
    nearest = nearest[:, 0]
    idle = remoteness.index_fill(0, nearest, 0)
    # An idle heir stops counting once, however many points it inherits from one solution.
    pairs = nearest * distances.shape[1] + heirs
    relief = idle[heirs] / (pairs.unsqueeze(1) == pairs).sum(1)
    return (-idle).index_add_(0, nearest, second_least - least[:, 0] - relief)


def survivors(F: Tensor, R: Tensor, k: int) -> Tensor:
    """A mask (n,) of k ≤ n rows: whole fronts, and the next one without its least useful rows."""
    fronts = front_numbers(F)
    last = fronts.kthvalue(k).values
    kept, split = fronts <= last, (fronts == last).nonzero()[:, 0]
    distances = adjusted_distances(F[split], R)
    remoteness, dropped = distances.amin(0), torch.zeros_like(split, dtype=torch.bool)
    for _ in range(int(kept.sum()) - k):
        worst = removal_costs(distances, remoteness).masked_fill_(dropped, torch.inf).argmin(0, keepdim=True)
        dropped.index_fill_(0, worst, True)
        distances.index_fill_(1, worst, torch.inf)
    return kept.index_put((split,), ~dropped)


def adapt_references(front: Tensor, W: Tensor) -> tuple[Tensor, Tensor, float]:
    """Fit the scaled weights W (r, M) to a non-dominated `front` (n, M).

    Returns a mask (n,) of the rows worth remembering, the reference points, and the share of W among them.
    """
    distances = adjusted_distances(front, W)
    contributing = front.new_zeros(len(front), dtype=torch.bool).index_fill_(0, distances.argmin(1), True)
    valid = W[distances[:, contributing].argmin(0).unique()]
    remembered = angular_filling(front, contributing, 3 * len(W))
    pool = torch.cat([valid, front[remembered]])
    chosen = angular_filling(pool, torch.arange(len(pool), device=W.device) < len(valid), len(W))
    return remembered, pool[chosen], len(valid) / len(W)
