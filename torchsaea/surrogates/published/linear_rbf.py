"""Gaussian interpolation around a linear trend, as in ADSAPSO.

    f(x) = Σ_i a_i 2^(-‖z - z_i‖²) + b₀ + b·z

    z      x, scaled so that the training points fill [-1, 1]
    Φ      the Gaussians (n, n) at the training points
    P      the trend's terms (n, d + 1) at the training points

The coefficients solve Φa + Pb = y and Pᵀa = 0.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsaea.operators.scaling import extent, squared_distances
from torchsaea.surrogates.base import Surrogate


class LinearRBF(Surrogate):
    """Gaussian interpolation around a linear trend, as in ADSAPSO.

    If points repeat, or are too few for the trend, the solution is the least-squares one of least norm.

    Example:
        >>> import torch
        >>> from torchsaea.surrogates import LinearRBF
        >>> X = torch.tensor([[0.0], [0.5], [1.0]])
        >>> model = LinearRBF()
        >>> model.fit(X, 2 * X)
        >>> round(model(torch.tensor([[0.25]])).item(), 4)
        0.5
    """

    middle: Tensor  # (..., 1, d): z = (x - middle) / radius
    radius: Tensor
    centres: Tensor  # (..., n, d): the z_i
    weights: Tensor  # (..., n + 1 + d, m): a, b₀ and b
    level: Tensor  # (..., 1, m): the targets' mean, which is taken off before the solve

    def fit(self, X: Tensor, Y: Tensor) -> None:
        X = X.double()
        Y = Y.double()
        n, d = X.shape[-2:]
        low, span = extent(X)
        level = Y.mean(-2, keepdim=True)
        self.keep(middle=low + span / 2, radius=span / 2, centres=2 * (X - low) / span - 1, level=level)

        interpolation = self._basis(X)  # [Φ P]
        orthogonality = pad(interpolation[..., n:].mT, (0, d + 1))  # [Pᵀ 0]
        system = torch.cat([interpolation, orthogonality], dim=-2)
        inverse = torch.linalg.pinv(system, rtol=1e-12, hermitian=True)
        # The right-hand side is zero below row n.
        self.keep(weights=inverse[..., :n] @ (Y - level))

    def forward(self, X: Tensor) -> Tensor:
        basis = self._basis(X.to(self.centres.dtype))
        return (basis @ self.weights + self.level).to(X.dtype)

    def _basis(self, X: Tensor) -> Tensor:
        """Return (..., q, n + 1 + d) at X (..., q, d): the Gaussians, a 1, and z."""
        Z = (X - self.middle) / self.radius
        # The cap keeps out denormal numbers, which are very slow.
        squares = squared_distances(Z, self.centres).clamp_max(100)
        gaussians = squares.neg().exp2()
        trend_terms = pad(Z, (1, 0), value=1.0)
        return torch.cat([gaussians, trend_terms], dim=-1)
