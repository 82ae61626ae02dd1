"""A fast Gaussian process with a quadratic trend, for few points in many variables.

This module searches for the hyperparameters. `quadratic_posterior` has the notation, the kernel and the predictions.
"""

import torch
from torch import Tensor, nn

from torchsaea.common import options
from torchsaea.common.errors import warn
from torchsaea.common.options import Natural
from torchsaea.operators.rprop import Rprop
from torchsaea.operators.scaling import mean_and_deviation
from torchsaea.surrogates.base import diagonal
from torchsaea.surrogates.gp.quadratic_posterior import Covariance, Features, QuadraticPosterior
from torchsaea.surrogates.gp.quadratic_prior import FAMILIES, OWN_PRIOR_STD, SHARED_PRIOR_STDS

# The extra steps of a first fit. More cost time, and fewer leave the first predictions close to the prior's.
COLD_STEPS = 15
# The length of Rprop's first step in a logarithm. A longer one overshoots, and a shorter one needs more `COLD_STEPS`.
FIRST_STEP = 0.2
# With a larger smallest step, the hyperparameters jitter from fit to fit. With a smaller one, they are slow to follow
# new data. A larger growth or largest step reaches a distant optimum sooner, and overshoots it by more.
STEP_RULE = Rprop(growth=1.3, smallest=0.03, largest=0.7)
# This only prevents a division by zero for a constant output.
TINY = 1e-300


class QuadraticGP(QuadraticPosterior):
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

    _shared_prior_stds = SHARED_PRIOR_STDS

    def __init__(self, trend: bool = True, product: bool = True, steps: Natural = 2) -> None:
        super().__init__()
        options.check(QuadraticGP.__init__, locals())
        self.trend = trend
        self.product = product
        self.steps = steps
        if not trend and not product:
            warn("The option product has no effect, because with trend=false there is no trend to vary.")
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
        # A subclass may have more features, after these.
        grad_relevances = (self.U * half_grad.U).sum(-2, keepdim=True)[..., :d]
        grad_trend_weights = (self.Phi * half_grad.Phi).sum(-2, keepdim=True)[..., : 2 * d + 1]
        grad_linear_and_squared, grad_bowl = grad_trend_weights.tensor_split([2 * d], dim=-1)
        grad_own = torch.cat([grad_relevances, grad_linear_and_squared], dim=-1)
        grad_families = grad_own.unflatten(-1, (FAMILIES, d)).sum(-1)

        grad_a = self.a * grad_height.sum((-2, -1), keepdim=True)
        # The height is a + b t, so scaling a and b together scales the height.
        grad_a_and_b = grad_height.mul_(covariance.height).sum((-2, -1), keepdim=True)
        grad_b = grad_a_and_b - grad_a
        grad_noise = self.noise * diagonal(grad_K).sum(-1)[..., None, None]

        grad_extras = self._extra_gradients(X, half_grad)
        return torch.cat([grad_own, grad_families, grad_bowl, grad_a, grad_b, grad_noise, *grad_extras], dim=-1)

    def _gradient_in_covariance(self) -> Tensor:
        """The gradient (..., n, n) of the negative log likelihood with respect to K.

        For one output it is (K⁻¹ - ααᵀ / σ²) / 2. This is a weighted mean of that over the outputs.
        """
        leave_one_out_residuals = self.alpha / diagonal(self.precision).unsqueeze(-1)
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

    # `Committee` overrides the methods below.

    def _prior_stds(self, d: int) -> list[float]:
        """The prior's standard deviation for each entry of the hyperparameter vector, with d inputs."""
        own = [OWN_PRIOR_STD] * (FAMILIES * d)
        return [*own, *self._shared_prior_stds]

    def _step_count(self, n: int) -> int:
        """The steps of a warm fit to n points. There is at least one, because a step also computes the posterior."""
        return max(self.steps, 1)

    def _extra_gradients(self, X: Tensor, half_grad: Features) -> list[Tensor]:
        """The pieces of the likelihood's gradient that belong to a subclass's hyperparameters."""
        return []

    def _correlation_decay(self, r_squared: Tensor, rho: Tensor) -> Tensor:
        """-∂ρ/∂(r²), which for ρ = exp(-r²) is ρ itself."""
        return rho

    def _output_importances(self, errors: Tensor) -> Tensor:
        """How much each output counts in the likelihood, given its standardised leave-one-out error (..., 1, m).

        If all counted equally, an easy output would switch off the inputs that the hard ones need.
        """
        return errors
