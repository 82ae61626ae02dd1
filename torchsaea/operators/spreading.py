"""Choosing points that are unlike each other."""

from collections.abc import Callable

import torch
from torch import Tensor

from torchsaea.operators.scaling import distances


def unit(vectors: Tensor) -> Tensor:
    """`vectors` (..., d) at length 1. A zero vector stays zero."""
    return vectors / torch.linalg.vector_norm(vectors, dim=-1, keepdim=True).clamp_min(1e-30)


def novel(X: Tensor, known: Tensor, tolerance: float) -> Tensor:
    """A mask (n,) of the rows of X farther than `tolerance` from all of `known` and from all earlier rows."""
    close = distances(X, torch.cat([known, X])) <= tolerance
    return ~close.tril(len(known) - 1).any(1)


def farthest_first(likeness: Callable[[Tensor], Tensor], chosen: Tensor, size: int) -> Tensor:
    """The mask `chosen` (n,), not empty, grown to `size` by adding the point least like any chosen, in turn.

    `likeness` maps indices (k,) to how like each of those points every point is, (k, n).
    """
    if size >= len(chosen):
        return torch.ones_like(chosen)
    start = chosen.nonzero()[:, 0]
    closest = likeness(start).amax(0).masked_fill(chosen, torch.inf)
    for _ in range(size - len(start)):
        index = closest.argmin(0, keepdim=True)
        closest = torch.maximum(closest, likeness(index)[0]).index_fill_(0, index, torch.inf)
    return closest == torch.inf


def angular_filling(vectors: Tensor, chosen: Tensor, size: int) -> Tensor:
    """`farthest_first` by the angles between `vectors` (n, M)."""
    directions = unit(vectors)
    columns = directions.T
    return farthest_first(lambda index: directions[index] @ columns, chosen, size)
