"""How far points push a front forward. Objectives are scaled to the front's extent."""

import torch
from torch import Tensor

# Points meet the front in blocks of this many differences, which stay in the cache.
BLOCK = 2**18


def lead(Y: Tensor, front: Tensor) -> Tensor:
    """(k,): the margin of each row y of Y (k, M) over `front` (n, M): the least ‖max(p - y, 0)‖ of its points p.

    If some p dominates y, the margin is negative: minus the most by which one p beats y in every objective.
    """
    columns = front.detach().T.contiguous().unsqueeze(1)
    blocks = Y.detach().T.unsqueeze(2).split(max(1, BLOCK // front.numel()), 1)
    rivals = torch.cat([_strongest(columns - block) for block in blocks])
    # The gradient needs only those rows.
    gaps = front[rivals] - Y
    return torch.linalg.vector_norm(gaps.clamp_min(0), dim=1) + gaps.amax(1).clamp_max(0)


def _strongest(gaps: Tensor) -> Tensor:
    """(k,): the row of the front on which each point has the least lead, from their differences (M, k, n)."""
    lags = gaps.amax(0).clamp_max_(0)
    return gaps.clamp_min_(0).square_().sum(0).add_(lags).argmin(1)
