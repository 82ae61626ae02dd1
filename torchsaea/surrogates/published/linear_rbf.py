"""Gaussian interpolation around a linear trend."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsaea.operators.scaling import extent, squared_distances
from torchsaea.surrogates.base import Surrogate


class LinearRBF(Surrogate):
    """Gaussian interpolation around a linear trend, as in ADSAPSO.

    f(x) = Σ_i a_i 2^(-‖x - x_i‖²) + b₀ + b·x, on inputs scaled to [-1, 1].
    The a_i are orthogonal to the trend. If points repeat, or are too few for the trend, the solution is
    the least-squares one of least norm.
    """

    middle: Tensor
    radius: Tensor
    centres: Tensor
    weights: Tensor
    level: Tensor

    def fit(self, X: Tensor, Y: Tensor) -> None:
        X, Y, (n, d) = X.double(), Y.double(), X.shape[-2:]
        (low, span), level = extent(X), Y.mean(-2, keepdim=True)
        self.keep(middle=low + span / 2, radius=span / 2, centres=2 * (X - low) / span - 1, level=level)
        basis = self._basis(X)
        system = torch.cat([basis, pad(basis[..., n:].mT, (0, d + 1))], dim=-2)
        inverse = torch.linalg.pinv(system, rtol=1e-12, hermitian=True)
        self.keep(weights=inverse[..., :n] @ (Y - level))

    def forward(self, X: Tensor) -> Tensor:
        return (self._basis(X.to(self.centres.dtype)) @ self.weights + self.level).to(X.dtype)

    def _basis(self, X: Tensor) -> Tensor:
        points = (X - self.middle) / self.radius
        bumps = squared_distances(points, self.centres).clamp_max(100).neg().exp2()
        return torch.cat([bumps, pad(points, (1, 0), value=1.0)], dim=-1)
