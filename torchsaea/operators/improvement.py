"""Expected improvement under a normal law. Variances may be zero, or negative by rounding."""

import math

import torch
from torch import Tensor

VARIANCE_FLOOR = 1e-30


def expected_improvement(mean: Tensor, variance: Tensor, best: Tensor) -> Tensor:
    """E max(best - y, 0) for y ~ N(mean, variance), elementwise."""
    gain, deviation = best - mean, variance.clamp_min(VARIANCE_FLOOR).sqrt()
    below, density = _normal(gain / deviation)
    return (gain * below + deviation * density).clamp_min(0)


def maximum_of_normals(means: Tensor, variances: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and variance (...) of the largest of independent normals (..., M), by Clark's formulae.

    They are exact for two terms. More are folded in one at a time, as if each maximum were normal.
    """
    mean, variance = means[..., 0], variances[..., 0]
    for other, other_variance in zip(means.unbind(-1)[1:], variances.unbind(-1)[1:], strict=True):
        # Measured from `other`, so that large means do not cancel in the variance.
        lead, spread = mean - other, (variance + other_variance).clamp_min(VARIANCE_FLOOR).sqrt()
        share, density = _normal(lead / spread)
        first = lead * share + spread * density
        second = (lead**2 + variance) * share + other_variance * (1 - share) + lead * spread * density
        mean, variance = other + first, (second - first**2).clamp_min(0)
    return mean, variance


def _normal(z: Tensor) -> tuple[Tensor, Tensor]:
    """Φ(z) and φ(z). erfc keeps the lower tail accurate."""
    return torch.erfc(-z / math.sqrt(2)) / 2, (-(z**2) / 2).exp() / math.sqrt(2 * math.pi)
