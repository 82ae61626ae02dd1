"""A fast Gaussian process with a quadratic trend, for few points in many variables."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchsaea.common import options
from torchsaea.common.options import Natural
from torchsaea.operators.scaling import mean_and_deviation, squared_distances
from torchsaea.surrogates.base import Surrogate, safe_cholesky

# The prior's medians, as logarithms: of the three families of weights, then of the bowl's weight, a, b and the noise.
SHARED_PRIOR = (0.0, 2.0, 3.0, 3.0, -1.0, -1.0, -6.0)
# The noise's median if there is known to be some. From the usual one, a fit would rather shorten ρ than find it.
NOISY_PRIOR = -2.0
# The prior's deviations: of one variable's weight from its family's, and of the shared parameters.
OWN_SPREAD = 1.5
SHARED_SPREAD = 3.0
COLD_STEPS = 15
NOISE_FLOOR = 1e-8


class _Features(NamedTuple):
    scaled: Tensor  # (..., n, d): the inputs of ρ
    terms: Tensor  # (..., n, 2d + 1): those whose inner product is t


class QuadraticGP(Surrogate):
    """A GP with the kernel k = ρ (a + b t) + t + 1 + noise, where z is x less the data's mean, and

        ρ = exp(-Σ_i l_i (z_i - z'_i)²)
        t = Σ_i u_i z_i z'_i + Σ_i v_i z_i² z'_i² + w ‖z‖² ‖z'‖²

    So it is a separable quadratic whose coefficients vary smoothly from place to place. The last term of t
    lets the variables share one curvature, which d + 2 points can settle. `product=False` sets b to 0, and
    `trend=False` t.

    The outputs share all parameters but an amplitude, and so one factorisation. Each fit takes `steps` more
    steps of Rprop on the log posterior from where the last one ended. It computes in float64.
    """

    # Whether the targets are known to have noise. `auto` sets it from the problem.
    noisy = False
    log_parameters: Tensor | None
    last_steps: Tensor
    centre: Tensor
    mean: Tensor
    deviation: Tensor
    scales: Tensor
    a_b_noise: Tensor
    scaled: Tensor
    terms: Tensor
    factor: Tensor
    precision: Tensor
    weights: Tensor
    amplitude: Tensor

    def __init__(self, trend: bool = True, product: bool = True, steps: Natural = 2) -> None:
        super().__init__()
        options.check(QuadraticGP.__init__, locals())
        self.trend, self.product, self.steps = trend, product, steps
        self.register_buffer("log_parameters", None)
        self.register_buffer("last_steps", None)

    def fit(self, X: Tensor, Y: Tensor) -> None:
        mean, deviation = mean_and_deviation(Y)
        self.keep(mean=mean, deviation=deviation)
        T = ((Y - mean) / deviation).double()
        spreads = T.new_tensor(self._spreads(X.shape[-1]))
        shape, steps = (*X.shape[:-2], 1, len(spreads)), self._step_count(X.shape[-2])
        if self.log_parameters is None or self.log_parameters.shape != shape:
            self.log_parameters, self.last_steps = T.new_zeros(shape), T.new_full(shape, 0.2)
            steps += COLD_STEPS
        for _ in range(steps):
            gradient = self._condition(X, T, self.log_parameters) + self.log_parameters / spreads**2
            growth = 0.5 + 0.8 * (gradient * self.last_steps > 0)
            self.last_steps = (self.last_steps.abs() * growth).clamp(0.03, 0.7).copysign(gradient)
            self.log_parameters = self.log_parameters - self.last_steps

    def forward(self, X: Tensor) -> Tensor:
        return self._mean(self._cross(self._features(X)))

    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The posterior mean and variance, both (..., q, m)."""
        features = self._features(X)
        cross, (a, b, _) = self._cross(features), self.a_b_noise
        prior = a + (b + 1) * features.terms.square().sum(-1, keepdim=True) + 1
        explained = torch.linalg.solve_triangular(self.factor, cross.mT, upper=False).square().sum(-2)
        variance = (prior - explained.unsqueeze(-1)).clamp_min(0) * self.amplitude
        return self._mean(cross), variance.to(X.dtype) * self.deviation**2

    def leave_one_out(self, Y: Tensor) -> Tensor:
        """What each row of targets Y (..., n, m) at the fitted inputs would be predicted as, from the others."""
        residuals = self.precision @ (Y - Y.mean(-2, keepdim=True)).double()
        return Y - (residuals / self.precision.diagonal(dim1=-2, dim2=-1).unsqueeze(-1)).to(Y.dtype)

    def _spreads(self, d: int) -> list[float]:
        """The prior's deviation for each parameter."""
        return [OWN_SPREAD] * (3 * d) + [SHARED_SPREAD] * len(SHARED_PRIOR)

    def _step_count(self, n: int) -> int:
        return max(self.steps, 1)  # the first step also conditions on the data

    def _inputs(self, X: Tensor) -> Tensor:
        return X

    def _rho(self, squares: Tensor) -> Tensor:
        # The cap keeps products of tiny values from becoming denormal, which is very slow.
        return squares.clamp_max(60).neg().exp()

    def _decay(self, squares: Tensor, rho: Tensor) -> Tensor:
        """-∂ρ/∂(squared distance)."""
        return rho

    def _output_weights(self, errors: Tensor) -> Tensor:
        """Outputs count by their cross-validated error, or an easy one would switch off what the hard ones need."""
        return errors

    def _by_more(self, X: Tensor, by_scaled: Tensor, by_terms: Tensor) -> list[Tensor]:
        """The gradient in a subclass's further parameters, from half of that in each of the features."""
        return []

    def _mean(self, cross: Tensor) -> Tensor:
        return torch.addcmul(self.mean, (cross @ self.weights).to(self.mean.dtype), self.deviation)

    def _features(self, X: Tensor) -> _Features:
        Z = (self._inputs(X) - self.centre).to(self.scales.dtype)
        squares = Z.square()
        features = torch.cat([Z, Z, squares, squares.sum(-1, keepdim=True)], dim=-1) * self.scales
        return _Features(*features.tensor_split([X.shape[-1]], dim=-1))

    def _cross(self, features: _Features) -> Tensor:
        (a, b, _), t = self.a_b_noise, features.terms @ self.terms.mT
        rho = self._rho(squared_distances(features.scaled, self.scaled))
        return torch.addcmul(t + 1, rho, torch.addcmul(a, b, t))

    def _unpack(self, log_parameters: Tensor, d: int) -> None:
        own, shared = log_parameters.double().tensor_split([3 * d], dim=-1)
        medians = (*SHARED_PRIOR[:-1], NOISY_PRIOR) if self.noisy else SHARED_PRIOR
        shared = (shared + shared.new_tensor(medians)).exp()
        own = (own.exp().unflatten(-1, (3, d)) * shared[..., :3, None] / d).flatten(-2)
        scales = torch.cat([own, shared[..., 3:4] / d**2], dim=-1).sqrt()
        scales[..., d:] *= self.trend
        shared[..., 5] *= self.product
        self.keep(scales=scales, a_b_noise=shared[..., 4:].movedim(-1, 0).unsqueeze(-1))

    def _condition(self, X: Tensor, T: Tensor, log_parameters: Tensor) -> Tensor:
        """Fit to T with these parameters, and return the gradient in them of the negative log likelihood."""
        n, d = X.shape[-2:]
        self._unpack(log_parameters, d)
        self.keep(centre=self._inputs(X).mean(-2, keepdim=True))
        (U, Phi), (a, b, noise) = self._features(X), self.a_b_noise
        squares, t = squared_distances(U, U), Phi @ Phi.mT
        rho, height = self._rho(squares), torch.addcmul(a, b, t)
        K = t.addcmul_(rho, height).add_(1)
        K.diagonal(dim1=-2, dim2=-1).add_(noise[..., 0] + NOISE_FLOOR)
        factor = safe_cholesky(K)
        weights, precision = torch.cholesky_solve(T, factor), torch.cholesky_inverse(factor)
        amplitude = (weights * T).sum(-2, keepdim=True) / n
        self.keep(scaled=U, terms=Phi, factor=factor, precision=precision, weights=weights, amplitude=amplitude)

        residuals = weights / precision.diagonal(dim1=-2, dim2=-1).unsqueeze(-1)
        errors = self._output_weights(residuals.norm(dim=-2, keepdim=True))
        shares = errors / errors.sum(-1, keepdim=True).clamp_min(1e-300)
        # The gradient in a parameter is the sum of W ∘ ∂K.
        W = (weights * shares / (-2 * amplitude.clamp_min(1e-300))) @ weights.mT
        W.addcmul_(shares.sum(-1, keepdim=True) / 2, precision)
        W_rho = W * rho
        W_decay = (W * height).mul_(self._decay(squares, rho))
        by_U = 2 * (W_decay @ U - W_decay.sum(-1, keepdim=True) * U)
        by_Phi = torch.addcmul(W, b, W_rho) @ Phi
        by_length, by_term = (U * by_U).sum(-2, keepdim=True), (Phi * by_Phi).sum(-2, keepdim=True)
        by_own = torch.cat([by_length, by_term[..., :-1]], dim=-1)
        by_a = a * W_rho.sum((-2, -1), keepdim=True)
        by_b = W_rho.mul_(height).sum((-2, -1), keepdim=True) - by_a
        by_noise = noise * W.diagonal(dim1=-2, dim2=-1).sum(-1)[..., None, None]
        by_family = by_own.unflatten(-1, (3, d)).sum(-1)
        by_more = self._by_more(X, by_U, by_Phi)
        return torch.cat([by_own, by_family, by_term[..., -1:], by_a, by_b, by_noise, *by_more], dim=-1)
