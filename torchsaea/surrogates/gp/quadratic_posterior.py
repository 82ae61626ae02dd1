"""The kernel of `QuadraticGP`, and its posterior for given hyperparameters.

Notation:
    n, d, m     the numbers of training points, inputs and outputs
    z           a point minus the mean of the training points
    k           the kernel, k(z, z') = ρ (a + b t) + t + 1
    ρ           the correlation, exp(-r²), where r² = Σ_i l_i (z_i - z'_i)²
    t           the trend's kernel, Σ_i u_i z_i z'_i + Σ_i v_i z_i² z'_i² + w ‖z‖² ‖z'‖²
    l, u, v     three families of weights, with d in each: the relevances, and those of the linear and the squared terms
    w           the weight of the bowl ‖z‖². It lets all inputs share one curvature, which d + 2 points can determine
    U, Φ        features, chosen so that r² = ‖U - U'‖² and t = Φ·Φ'
    K           the covariance matrix of the training points, with the noise variance added to its diagonal
    α           the weights of the posterior mean, K⁻¹y, for one standardised output y
    σ²          the amplitude of that output, yᵀK⁻¹y / n. The output's covariance is σ² K

`quadratic_prior` gives the order of the hyperparameters, and their priors.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import torch
from torch import Tensor

from torchsaea.operators.scaling import squared_distances
from torchsaea.surrogates.base import Surrogate, diagonal, safe_cholesky
from torchsaea.surrogates.gp.quadratic_prior import decode

# This is always added to the noise variance. With less, repeated points make K singular. With more, the model cannot
# resolve the small differences near an optimum.
NOISE_FLOOR = 1e-8
# r² is capped here. With a larger cap, products of tiny correlations become denormal numbers, which are very slow.
# With a much smaller one, distant points would stay correlated.
MAX_SQUARED_DISTANCE = 60


class Features(NamedTuple):
    """The features of some points, or a gradient with respect to them."""

    U: Tensor  # (..., n, d)
    Phi: Tensor  # (..., n, 2d + 1): the linear terms, the squared terms and the bowl


class Covariance(NamedTuple):
    """The parts of the kernel at the training points, each (..., n, n), which the likelihood's gradient needs again."""

    squared_distances: Tensor  # r²
    rho: Tensor  # ρ
    height: Tensor  # a + b t


class QuadraticPosterior(Surrogate):
    """The half of `QuadraticGP` that predicts. The other half finds the hyperparameters, and keeps the fit."""

    # Whether the kernel has t, and whether it has the product b ρ t.
    trend: bool
    product: bool

    # The fit, as `state_dict` saves it.
    mean: Tensor  # (..., 1, m): of the training targets
    std: Tensor  # (..., 1, m): their standard deviation
    inputs: Tensor  # (..., n, d)
    targets: Tensor  # (..., n, m): standardised
    fitted_log_parameters: Tensor  # (..., 1, p): the hyperparameters that the model predicts with
    fitted_as_noisy: bool  # whether they are measured from the medians for noisy targets

    # The posterior, which `condition` computes from the fit. K is too ill-conditioned for float32, so these are not
    # buffers, which `.to()` would round. They are computed again after `.to()` and after a load.
    centre: Tensor  # (..., 1, d): the mean of the training points
    feature_scales: Tensor  # (..., 1, 3d + 1): the square roots of l, u, v and w
    a: Tensor  # (..., 1, 1)
    b: Tensor  # (..., 1, 1)
    noise: Tensor  # (..., 1, 1): its variance
    U: Tensor  # (..., n, d): of the training points
    Phi: Tensor  # (..., n, 2d + 1): of the training points
    factor: Tensor  # (..., n, n): the lower Cholesky factor of K
    precision: Tensor  # (..., n, n): K⁻¹
    alpha: Tensor  # (..., n, m)
    amplitude: Tensor  # (..., 1, m): σ²

    def forward(self, X: Tensor) -> Tensor:
        """The posterior mean (..., q, m) at X (..., q, d)."""
        features = self._features(X)
        return self._posterior_mean(self._cross_covariance(features))

    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The posterior mean and variance at X (..., q, d), both (..., q, m). The variance leaves out the noise."""
        features = self._features(X)
        cross_covariance = self._cross_covariance(features)

        # Between a point and itself ρ is 1, so k = a + (b + 1) t + 1.
        t = features.Phi.square().sum(-1, keepdim=True)
        prior_variance = self.a + (self.b + 1) * t + 1
        whitened = torch.linalg.solve_triangular(self.factor, cross_covariance.mT, upper=False)
        explained_variance = whitened.square().sum(-2).unsqueeze(-1)
        variance = (prior_variance - explained_variance).clamp_min(0) * self.amplitude
        return self._posterior_mean(cross_covariance), variance.to(X.dtype) * self.std**2

    def leave_one_out(self, Y: Tensor) -> Tensor:
        """Predict each row of Y (..., n, m) from the other rows, with the fitted inputs and hyperparameters.

        Y need not be the targets of the fit. This is equation 5.12 of Rasmussen and Williams (2006).
        """
        centred = Y - Y.mean(-2, keepdim=True)
        alpha = self.precision @ centred.double()
        residuals = alpha / diagonal(self.precision).unsqueeze(-1)
        return Y - residuals.to(Y.dtype)

    def resume(self) -> None:
        """Compute the posterior again from the saved fit, if there is one."""
        # A tensor on torch's "meta" device has no values.
        if hasattr(self, "inputs") and not self.inputs.is_meta:
            self.condition(self.inputs, self.targets.double(), self.fitted_log_parameters)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """Torch's `.to()` ends here. It moves the fit, and the posterior follows."""
        super()._apply(fn, recurse)
        self.resume()
        return self

    def condition(self, X: Tensor, targets: Tensor, log_parameters: Tensor) -> Covariance:
        """Compute the posterior for inputs X (..., n, d), standardised targets (..., n, m) and these hyperparameters.

        This is the first half of one step of `fit`. It returns what the second half, `likelihood_gradient`, needs.
        """
        n, d = X.shape[-2:]
        self._set_hyperparameters(log_parameters, d)
        self._cache(centre=self._warp(X).mean(-2, keepdim=True))
        U, Phi = self._features(X)

        r_squared = squared_distances(U, U)
        rho = self._correlation(r_squared)
        t = Phi @ Phi.mT
        height = torch.addcmul(self.a, self.b, t)
        # K = t + ρ (a + b t) + 1. It is built in the memory of t, which is not needed again.
        K = t.addcmul_(rho, height).add_(1)
        diagonal(K).add_(self.noise[..., 0] + NOISE_FLOOR)

        factor = safe_cholesky(K)
        precision = torch.cholesky_inverse(factor)
        alpha = torch.cholesky_solve(targets, factor)
        amplitude = (alpha * targets).sum(-2, keepdim=True) / n
        self._cache(U=U, Phi=Phi, factor=factor, precision=precision, alpha=alpha, amplitude=amplitude)
        return Covariance(r_squared, rho, height)

    def _set_hyperparameters(self, log_parameters: Tensor, d: int) -> None:
        """Turn the vector of logarithms (..., 1, p) into `feature_scales`, `a`, `b` and `noise`, for d inputs."""
        feature_scales, a, b, noise = decode(log_parameters, d, self.fitted_as_noisy)
        if not self.trend:
            feature_scales[..., d:] = 0  # The first d scales are those of U, and the rest are those of Φ.
        if not self.product:
            b = torch.zeros_like(b)
        self._cache(feature_scales=feature_scales, a=a, b=b, noise=noise)

    def _features(self, X: Tensor) -> Features:
        """U and Φ of the points X (..., q, d)."""
        d = X.shape[-1]
        Z = (self._warp(X) - self.centre).double()
        squares = Z.square()
        bowl = squares.sum(-1, keepdim=True)
        features = torch.cat([Z, Z, squares, bowl], dim=-1) * self.feature_scales
        U, Phi = features.tensor_split([d], dim=-1)
        return Features(U, Phi)

    def _cross_covariance(self, features: Features) -> Tensor:
        """The kernel (..., q, n) between q points with these features and the n training points."""
        t = features.Phi @ self.Phi.mT
        rho = self._correlation(squared_distances(features.U, self.U))
        return torch.addcmul(t + 1, rho, torch.addcmul(self.a, self.b, t))

    def _posterior_mean(self, cross_covariance: Tensor) -> Tensor:
        """The mean (..., q, m) in the targets' units, from the kernel (..., q, n) with the training points."""
        standardised = (cross_covariance @ self.alpha).to(self.mean.dtype)
        return torch.addcmul(self.mean, standardised, self.std)

    def _cache(self, **tensors: Tensor) -> None:
        """Hold parts of the posterior as plain attributes. This is quicker than `nn.Module`'s own assignment."""
        vars(self).update(tensors)

    # `Committee` overrides the methods below.

    def _warp(self, X: Tensor) -> Tensor:
        """The inputs (..., q, d) as the kernel sees them. This class does not change them."""
        return X

    def _correlation(self, r_squared: Tensor) -> Tensor:
        """ρ = exp(-r²)."""
        return r_squared.clamp_max(MAX_SQUARED_DISTANCE).neg().exp()
