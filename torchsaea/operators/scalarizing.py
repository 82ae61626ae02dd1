"""Scalarising functions. Each maps offsets f - z (..., M) and weights (..., M) to values (...)."""

import torch
from torch import Tensor


def tchebycheff(offsets: Tensor, weights: Tensor) -> Tensor:
    """The Tchebycheff function, max_j w_j |f_j - z_j|: equation (2) of Horaguchi et al.

    Args:
        offsets: The objectives less the ideal point, f - z, of shape (..., M).
        weights: The weights w, which broadcast to (..., M).

    Returns:
        The values (...). Less is better.

    Example:
        >>> import torch
        >>> import torchsaea as ts
        >>> offsets = torch.tensor([3.0, 4.0])
        >>> ts.operators.tchebycheff(offsets, torch.tensor([0.5, 0.5])).item()
        2.0
    """
    return (offsets.abs() * weights).amax(-1)


def signed_tchebycheff(offsets: Tensor, weights: Tensor) -> Tensor:
    """max_j w_j (f_j - z_j): equation (6) of Horaguchi et al. without its absolute value.

    No measured value is below z, so only a prediction can tell the two apart: here, one that beats z is the better.
    """
    return (offsets * weights).amax(-1)


def augmented_tchebycheff(offsets: Tensor, weights: Tensor, rho: float = 0.05) -> Tensor:
    """max_j w_j |f_j - z_j| + ρ Σ_j w_j |f_j - z_j|. The sum breaks a tie in favour of a point that dominates.

    Args:
        offsets: The objectives less the ideal point, f - z, of shape (..., M).
        weights: The weights w, which broadcast to (..., M).
        rho: The weight ρ of the sum.

    Returns:
        The values (...). Less is better.

    Example:
        >>> import torch
        >>> import torchsaea as ts
        >>> offsets = torch.tensor([3.0, 4.0])
        >>> ts.operators.augmented_tchebycheff(offsets, torch.tensor([0.5, 0.5]), rho=0.5).item()
        3.75
    """
    terms = offsets.abs() * weights
    return terms.amax(-1) + rho * terms.sum(-1)


def pbi(offsets: Tensor, weights: Tensor, theta: float = 5.0) -> Tensor:
    """Penalty-based boundary intersection: the distance along the line of w, plus θ times the distance from that line.

    Args:
        offsets: The objectives less the ideal point, f - z, of shape (..., M).
        weights: The weights w, which broadcast to (..., M).
        theta: The penalty θ. A larger one keeps solutions nearer to their lines.

    Returns:
        The values (...). Less is better.

    Example:
        >>> import torch
        >>> import torchsaea as ts
        >>> offsets = torch.tensor([3.0, 4.0])
        >>> ts.operators.pbi(offsets, torch.tensor([1.0, 0.0]), theta=5).item()
        23.0
    """
    direction = weights / torch.linalg.vector_norm(weights, dim=-1, keepdim=True)
    along = (offsets * direction).sum(-1, keepdim=True).abs()
    return along.squeeze(-1) + theta * torch.linalg.vector_norm(offsets - along * direction, dim=-1)


SCALARIZING = {"tchebycheff": tchebycheff, "signed": signed_tchebycheff, "augmented": augmented_tchebycheff, "pbi": pbi}
