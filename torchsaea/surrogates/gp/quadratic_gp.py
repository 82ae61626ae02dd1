"""A fast Gaussian process with a quadratic trend, for few points in many variables.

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
from torch import Tensor, nn

from torchsaea.common import options
from torchsaea.common.options import Natural
from torchsaea.operators.rprop import Rprop
from torchsaea.operators.scaling import mean_and_deviation, squared_distances
from torchsaea.surrogates.base import Surrogate, safe_cholesky
from torchsaea.surrogates.gp.quadratic_prior import FAMILIES, OWN_PRIOR_STD, SHARED_PRIOR_STDS, decode

# The extra steps of a first fit. More cost time, and fewer leave the first predictions close to the prior's.
COLD_STEPS = 15
# The length of Rprop's first step in a logarithm. A longer one overshoots, and a shorter one needs more `COLD_STEPS`.
FIRST_STEP = 0.2
# With a larger smallest step, the hyperparameters jitter from fit to fit. With a smaller one, they are slow to follow
# new data. A larger growth or largest step reaches a distant optimum sooner, and overshoots it by more.
STEP_RULE = Rprop(growth=1.3, smallest=0.03, largest=0.7)
# This is always added to the noise variance. With less, repeated points make K singular. With more, the model cannot
# resolve the small differences near an optimum.
NOISE_FLOOR = 1e-8
# r² is capped here. With a larger cap, products of tiny correlations become denormal numbers, which are very slow.
# With a much smaller one, distant points would stay correlated.
MAX_SQUARED_DISTANCE = 60
# This only prevents a division by zero for a constant output.
TINY = 1e-300


class Features(NamedTuple):
    """The features of some points, or a gradient with respect to them."""

    U: Tensor  # (..., n, d)
    Phi: Tensor  # (..., n, 2d + 1): the linear terms, the squared terms and the bowl


class Covariance(NamedTuple):
    """The parts of the kernel at the training points, each (..., n, n), which the likelihood's gradient needs again."""

    squared_distances: Tensor  # r²
    rho: Tensor  # ρ
    height: Tensor  # a + b t


class QuadraticGP(Surrogate):
    """A Gaussian process whose functions are separable quadratics, with coefficients that vary from place to place.

    All outputs share the hyperparameters, except for an amplitude, so one factorisation serves them all. Each fit
    improves the hyperparameters by Rprop on the log posterior, starting where the last fit ended. A fit computes in
    float64. With `noisy` set, the prior expects more noise.

    Args:
        trend: Whether the kernel has the quadratic trend. Without it, this is a plain squared exponential GP.
        product: Whether the trend's coefficients vary from place to place.
        steps: The steps of Rprop in each fit. The first fit takes 15 more.

    Example:
        >>> import torch
        >>> from torchsaea.surrogates import QuadraticGP
        >>> X = torch.linspace(0, 1, 6, dtype=torch.float64).unsqueeze(1)
        >>> model = QuadraticGP()
        >>> model.fit(X, X**2)
        >>> mean, variance = model.moments(torch.tensor([[0.5]], dtype=torch.float64))
        >>> round(mean.item(), 2)
        0.25
    """

    # These two, both (..., 1, p), carry the search for p hyperparameters from one fit to the next.
    # They are one step ahead of `fitted_log_parameters`.
    log_parameters: nn.Parameter | None
    last_steps: Tensor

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

    _shared_prior_stds = SHARED_PRIOR_STDS

    def __init__(self, trend: bool = True, product: bool = True, steps: Natural = 2) -> None:
        super().__init__()
        options.check(QuadraticGP.__init__, locals())
        self.trend = trend
        self.product = product
        self.steps = steps
        self.register_parameter("log_parameters", None)
        self.register_buffer("last_steps", None)

    @torch.no_grad()
    def fit(self, X: Tensor, Y: Tensor) -> None:
        """Learn from inputs X (..., n, d) and targets Y (..., n, m)."""
        n, d = X.shape[-2:]
        mean, std = mean_and_deviation(Y)
        targets = ((Y - mean) / std).double()
        self.keep(mean=mean, std=std, inputs=X.clone(), targets=targets)
        self.keep_values(fitted_as_noisy=bool(self.noisy))

        prior_variances = targets.new_tensor(self._prior_stds(d)) ** 2
        shape = (*X.shape[:-2], 1, len(prior_variances))
        step_count = self._step_count(n)
        if self.log_parameters is not None and self.log_parameters.shape == shape:
            log_parameters = self.log_parameters.detach().clone()
            last_steps = self.last_steps
        else:
            log_parameters = targets.new_zeros(shape)
            last_steps = targets.new_full(shape, FIRST_STEP)
            step_count += COLD_STEPS

        for _ in range(step_count):
            covariance = self.condition(X, targets, log_parameters)
            self.keep(fitted_log_parameters=log_parameters)
            prior_gradient = log_parameters / prior_variances
            gradient = self.likelihood_gradient(X, covariance) + prior_gradient
            last_steps = STEP_RULE.next_step(last_steps, gradient)
            log_parameters = log_parameters - last_steps
        self.keep_trained(log_parameters=log_parameters)
        self.last_steps = last_steps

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
        residuals = alpha / _diagonal(self.precision).unsqueeze(-1)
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
        _diagonal(K).add_(self.noise[..., 0] + NOISE_FLOOR)

        factor = safe_cholesky(K)
        precision = torch.cholesky_inverse(factor)
        alpha = torch.cholesky_solve(targets, factor)
        amplitude = (alpha * targets).sum(-2, keepdim=True) / n
        self._cache(U=U, Phi=Phi, factor=factor, precision=precision, alpha=alpha, amplitude=amplitude)
        return Covariance(r_squared, rho, height)

    def likelihood_gradient(self, X: Tensor, covariance: Covariance) -> Tensor:
        """The gradient (..., 1, p) of the negative log likelihood, at the hyperparameters of the last `condition`.

        It is written out by hand, because autograd is slower on such small matrices. Below, `grad_x` is the gradient
        with respect to x, or with respect to log x if x is a hyperparameter.
        """
        d = X.shape[-1]
        grad_K = self._gradient_in_covariance()
        grad_height = grad_K * covariance.rho

        # A feature is proportional to the square root of its weight. So the gradient in the weight's logarithm is
        # the sum of the feature times half of the gradient in the feature.
        half_grad = self._half_gradient_in_features(grad_K, grad_height, covariance)
        grad_relevances = (self.U * half_grad.U).sum(-2, keepdim=True)
        grad_trend_weights = (self.Phi * half_grad.Phi).sum(-2, keepdim=True)
        grad_linear_and_squared, grad_bowl = grad_trend_weights.tensor_split([2 * d], dim=-1)
        grad_own = torch.cat([grad_relevances, grad_linear_and_squared], dim=-1)
        grad_families = grad_own.unflatten(-1, (FAMILIES, d)).sum(-1)

        grad_a = self.a * grad_height.sum((-2, -1), keepdim=True)
        # The height is a + b t, so scaling a and b together scales the height.
        grad_a_and_b = grad_height.mul_(covariance.height).sum((-2, -1), keepdim=True)
        grad_b = grad_a_and_b - grad_a
        grad_noise = self.noise * _diagonal(grad_K).sum(-1)[..., None, None]

        grad_warp = self._gradient_in_warp(X, half_grad)
        return torch.cat([grad_own, grad_families, grad_bowl, grad_a, grad_b, grad_noise, *grad_warp], dim=-1)

    def _gradient_in_covariance(self) -> Tensor:
        """The gradient (..., n, n) of the negative log likelihood with respect to K.

        For one output it is (K⁻¹ - ααᵀ / σ²) / 2. This is a weighted mean of that over the outputs.
        """
        leave_one_out_residuals = self.alpha / _diagonal(self.precision).unsqueeze(-1)
        errors = leave_one_out_residuals.norm(dim=-2, keepdim=True)
        importances = self._output_importances(errors)
        shares = importances / importances.sum(-1, keepdim=True).clamp_min(TINY)

        weighted_alpha = self.alpha * shares / (-2 * self.amplitude.clamp_min(TINY))
        gradient = weighted_alpha @ self.alpha.mT
        return gradient.addcmul_(shares.sum(-1, keepdim=True) / 2, self.precision)

    def _half_gradient_in_features(self, grad_K: Tensor, grad_height: Tensor, covariance: Covariance) -> Features:
        """Half of the gradient with respect to U and Φ, by the chain rule from those in K and in the height a + b t."""
        decay = self._correlation_decay(covariance.squared_distances, covariance.rho)
        minus_grad_r_squared = (grad_K * covariance.height).mul_(decay)
        row_sums = minus_grad_r_squared.sum(-1, keepdim=True)
        half_grad_U = 2 * (minus_grad_r_squared @ self.U - row_sums * self.U)

        # K contains t twice: alone, and times b in the height.
        grad_t = torch.addcmul(grad_K, self.b, grad_height)
        return Features(half_grad_U, grad_t @ self.Phi)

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

    def _prior_stds(self, d: int) -> list[float]:
        """The prior's standard deviation for each entry of the hyperparameter vector, with d inputs."""
        own = [OWN_PRIOR_STD] * (FAMILIES * d)
        return [*own, *self._shared_prior_stds]

    def _step_count(self, n: int) -> int:
        """The steps of a warm fit to n points. There is at least one, because a step also computes the posterior."""
        return max(self.steps, 1)

    def _warp(self, X: Tensor) -> Tensor:
        """The inputs (..., q, d) as the kernel sees them. This class does not change them."""
        return X

    def _gradient_in_warp(self, X: Tensor, half_grad: Features) -> list[Tensor]:
        """The pieces of the likelihood's gradient that belong to the hyperparameters of `_warp`. Here it has none."""
        return []

    def _correlation(self, r_squared: Tensor) -> Tensor:
        """ρ = exp(-r²)."""
        return r_squared.clamp_max(MAX_SQUARED_DISTANCE).neg().exp()

    def _correlation_decay(self, r_squared: Tensor, rho: Tensor) -> Tensor:
        """-∂ρ/∂(r²), which for ρ = exp(-r²) is ρ itself."""
        return rho

    def _output_importances(self, errors: Tensor) -> Tensor:
        """How much each output counts in the likelihood, given its standardised leave-one-out error (..., 1, m).

        If all counted equally, an easy output would switch off the inputs that the hard ones need.
        """
        return errors


def _diagonal(matrices: Tensor) -> Tensor:
    """A view (..., n) of the diagonals of matrices (..., n, n)."""
    return matrices.diagonal(dim1=-2, dim2=-1)
