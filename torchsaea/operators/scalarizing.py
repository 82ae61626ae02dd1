"""Scalarising functions. Each maps offsets f - z (..., M) and weights (..., M) to values (...)."""

import torch
from torch import Tensor


def tchebycheff(offsets: Tensor, weights: Tensor) -> Tensor:
    """max_j w_j |f_j - z_j|: equation (2) of Horaguchi et al."""
    return (offsets.abs() * weights).amax(-1)


def signed_tchebycheff(offsets: Tensor, weights: Tensor) -> Tensor:
    """max_j w_j (f_j - z_j): equation (6) of Horaguchi et al. without its absolute value.

    No measured value is below z, so only a prediction can tell the two apart: here, one that beats z is the better.
    """
    return (offsets * weights).amax(-1)


def augmented_tchebycheff(offsets: Tensor, weights: Tensor, rho: float = 0.05) -> Tensor:
    """max_j w_j |f_j - z_j| + ρ Σ_j w_j |f_j - z_j|, which prefers strictly better points."""
    terms = offsets.abs() * weights
    return terms.amax(-1) + rho * terms.sum(-1)


def pbi(offsets: Tensor, weights: Tensor, theta: float = 5.0) -> Tensor:
    """Penalty-based boundary intersection: the distance along w, plus θ times the distance from it."""
    direction = weights / torch.linalg.vector_norm(weights, dim=-1, keepdim=True)
    along = (offsets * direction).sum(-1, keepdim=True).abs()
    return along.squeeze(-1) + theta * torch.linalg.vector_norm(offsets - along * direction, dim=-1)


SCALARIZING = {"tchebycheff": tchebycheff, "signed": signed_tchebycheff, "augmented": augmented_tchebycheff, "pbi": pbi}
