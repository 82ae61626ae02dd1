"""Column scales that are never zero, and distances."""

import torch
from torch import Tensor


def nonzero(scale: Tensor) -> Tensor:
    """`scale` with 1 in place of 0, so that a constant column divides safely."""
    return torch.where(scale > 0, scale, 1)


def extent(Y: Tensor) -> tuple[Tensor, Tensor]:
    """The minimum and the range of each column of (..., n, m), both (..., 1, m)."""
    low = Y.amin(-2, keepdim=True)
    return low, nonzero(Y.amax(-2, keepdim=True) - low)


def mean_and_deviation(Y: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and the sample standard deviation of each column of (..., n, m), both (..., 1, m)."""
    deviation, mean = torch.std_mean(Y, dim=-2, keepdim=True, correction=min(1, Y.shape[-2] - 1))
    return mean, nonzero(deviation)


def distances(A: Tensor, B: Tensor) -> Tensor:
    """(..., p, q) between the rows of A (..., p, d) and B (..., q, d), accurate for close points too."""
    return torch.cdist(A, B, compute_mode="donot_use_mm_for_euclid_dist")


def squared_distances(A: Tensor, B: Tensor) -> Tensor:
    """(..., p, q) between the rows of A (..., p, d) and B (..., q, d), by one matrix product."""
    a, b = (torch.linalg.vector_norm(T, dim=-1, keepdim=True).square() for T in (A, B))
    return torch.add(a + b.mT, A @ B.mT, alpha=-2).clamp_min(0)
