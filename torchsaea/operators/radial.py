"""Selection on a grid over the radial projection of the objectives, as in CSEA (Pan et al., 2019)."""

import math

import torch
from torch import Tensor

from torchsaea.operators.ranking import front_numbers
from torchsaea.operators.scaling import extent, nonzero


def radial_selection(F: Tensor, k: int) -> Tensor:
    """Indices, in order, of k rows of F (n, M): whole fronts, then converged rows from the emptiest cells."""
    if k >= len(F):
        return torch.arange(len(F), device=F.device)
    fronts, (low, span) = front_numbers(F), extent(F)
    last = fronts.kthvalue(k).values
    rows = (fronts <= last).nonzero()[:, 0]
    U, chosen = ((F - low) / span)[rows], fronts[rows] < last
    # The row nearest to the diagonal is always kept.
    chosen.index_fill_(0, (U - U.mean(1, keepdim=True)).square().sum(1).argmin(), True)

    sums = U.sum(1, keepdim=True)
    convergence = 0.1 * F.shape[1] * sums[:, 0] / nonzero(sums.max())
    points = (1 + U @ _spokes(F) / nonzero(sums)) / 2
    cells = _cells(points, math.ceil(math.sqrt(k)))
    crowding = (cells.unsqueeze(1) == cells[chosen]).sum(1).to(F.dtype).masked_fill(chosen, torch.inf)
    gaps = torch.cdist(points, points[chosen]).amin(1)
    for _ in range(k - int(chosen.sum())):
        cost = (convergence - gaps).masked_fill_(crowding > crowding.min(), torch.inf)
        index = cost.argmin(0, keepdim=True)
        crowding.add_(cells == cells[index]).index_fill_(0, index, torch.inf)
        gaps = torch.minimum(gaps, torch.linalg.vector_norm(points - points[index], dim=1))
    return rows[crowding == torch.inf]


def _spokes(F: Tensor) -> Tensor:
    """(M, 2): a direction in the plane for each objective."""
    angles = torch.arange(F.shape[1], device=F.device, dtype=torch.float64) * (2 * math.pi / F.shape[1])
    # Rounding makes sin π zero, so that two objectives project onto a line.
    return torch.stack([angles.cos(), angles.sin()], dim=1).round(decimals=12).to(F.dtype)


def _cells(points: Tensor, divisions: int) -> Tensor:
    low, span = extent(points)
    column, row = ((points - low) / span * divisions).long().clamp_max(divisions - 1).unbind(1)
    return column * divisions + row
