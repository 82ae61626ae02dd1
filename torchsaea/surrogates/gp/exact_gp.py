"""The GPyTorch model inside `gp`. Importing GPyTorch takes seconds, so this module is loaded at the first fit.

Notation:
    batch    (k,) for k independent GPs, or () for one
    c        the outputs of each GP. They share its hyperparameters, and so one factorisation
    θ        a GP's p free hyperparameters, as GPyTorch's raw values
    K        the covariance matrix of the n training points, with the noise variance added to its diagonal
    L        the lower Cholesky factor of K
    r        the residuals (n, c): the targets minus the constant mean
    α        the weights of the posterior mean, K⁻¹r

Equation numbers are those of Rasmussen and Williams (2006), Gaussian Processes for Machine Learning.
"""

import math
from collections.abc import Iterable
from typing import Any

import gpytorch
import torch
from gpytorch.constraints import GreaterThan, Positive
from gpytorch.distributions import MultivariateNormal
from gpytorch.kernels import Kernel
from gpytorch.likelihoods import GaussianLikelihood
from gpytorch.priors import LogNormalPrior
from torch import Tensor

from torchsaea.operators.lbfgs import lbfgs
from torchsaea.surrogates.base import diagonal, safe_cholesky
from torchsaea.surrogates.gp import kernels

# These five are BoTorch's defaults, from Hvarfner et al. (2024). They are not tuned, so that `gp` is the same model as
# BoTorch's SingleTaskGP. The priors are log-normal, and the mean of a log lengthscale is raised by ½ log d.
LOG_LENGTHSCALE_MEAN = math.sqrt(2)
LOG_LENGTHSCALE_STD = math.sqrt(3)
MIN_LENGTHSCALE = 0.025
LOG_NOISE_MEAN = -4.0
LOG_NOISE_STD = 1.0
# The least noise variance, which is BoTorch's too.
MIN_NOISE = 1e-4
# The mean of the log noise variance if the targets are known to have noise. From a lower one, a fit to few points
# explains the noise by short lengthscales. From a higher one, it smooths away real detail.
NOISY_LOG_NOISE_MEAN = -2.0


class Model(gpytorch.models.ExactGP):
    """A batch of GPs, each with a constant mean and its own copy of `kernel`.

    The inputs X are (*batch, n, d). The targets y are (c, *batch, n), or (*batch, n) if c is 1.

    The methods give the same results as GPyTorch's marginal likelihood and posterior. They avoid its lazy tensors and
    its checks, each of which makes the host wait for a GPU.
    """

    points: Tensor  # (*batch, n, d): the training inputs
    factor: Tensor  # (*batch, n, n): L
    alpha: Tensor  # (*batch, n, c)

    def __init__(self, X: Tensor, y: Tensor, likelihood: GaussianLikelihood, kernel: Kernel | None = None) -> None:
        super().__init__(X.expand(*y.shape, -1), y, likelihood)
        d = X.shape[-1]
        self.batch_shape = X.shape[:-2]
        self.register_buffer("points", X, persistent=False)
        self.register_buffer("factor", None)
        self.register_buffer("alpha", None)

        self.mean_module = gpytorch.means.ConstantMean(batch_shape=self.batch_shape)
        if kernel is None:
            kernel = gpytorch.kernels.RBFKernel(ard_num_dims=d)
        self.covar_module = kernel.to(X)
        for part in kernels.parts(kernel):
            if part.has_lengthscale and not hasattr(part, "lengthscale_prior"):
                _add_lengthscale_prior(part, d)
        kernels.expand(kernel, self.batch_shape)
        self.to(X)

        # A hyperparameter that the user has frozen is not part of θ.
        self._free_names = [name for name, parameter in self.named_parameters() if parameter.requires_grad]
        self._prior_terms = [(prior, value_of, module) for _, module, prior, value_of, _ in self.named_priors()]

    def forward(self, X: Tensor) -> MultivariateNormal:
        """The prior at X (*batch, q, d), as GPyTorch expects of a model."""
        return MultivariateNormal(self.mean_module(X), self.covar_module(X))

    def hyperparameters(self) -> Tensor:
        """θ, as (k, p)."""
        return self._one_row_per_gp(self._free_parameters()).detach()

    def tune(self, start: Tensor, steps: int) -> None:
        """Take `steps` of L-BFGS on each GP's log posterior, from θ = `start` (k, p), and then `freeze`."""
        bounds = [raw_bounds(self, name) for name in self._free_names]
        low = self._one_row_per_gp(lower for lower, _ in bounds)
        high = self._one_row_per_gp(upper for _, upper in bounds)
        best = lbfgs(self.loss_and_gradient, start, low, high, steps)
        self.freeze(best)

    def freeze(self, theta: Tensor) -> None:
        """Fix the hyperparameters at `theta` (k, p), and compute L and α, which predictions need."""
        self._assign(theta)
        self.eval().requires_grad_(False)
        K = self._with_noise(self._covariance(self.points, self.points))
        self.factor = safe_cholesky(K)
        self.alpha = torch.cholesky_solve(self._residuals(), self.factor)

    def loss_and_gradient(self, theta: Tensor) -> tuple[Tensor, Tensor]:
        """The loss (k,) at `theta` (k, p), and its gradient (k, p). Both are NaN where K is not positive definite.

        The loss is -log p(y | θ) / c - log p(θ), without its constant term.
        """
        self._assign(theta)
        covariance = self._covariance(self.points, self.points)
        noise = self.likelihood.noise
        residuals = self._residuals()
        log_densities = [prior.log_prob(value_of(module)) for prior, value_of, module in self._prior_terms]
        log_prior = self._one_row_per_gp(log_densities).sum(1)

        # The gradient through the factorisation has a closed form, so autograd is needed only from there back to θ.
        with torch.no_grad():
            data_loss, grad_K, grad_residuals = _negative_log_likelihood(self._with_noise(covariance), residuals)
            grad_noise = diagonal(grad_K).sum(-1, keepdim=True)
        links = [
            (covariance, grad_K),
            (noise, grad_noise),
            (residuals, grad_residuals),
            (log_prior, -torch.ones_like(log_prior)),
        ]
        # A value whose hyperparameters are all frozen has no graph.
        values = [value for value, _ in links if value.requires_grad]
        value_gradients = [gradient for value, gradient in links if value.requires_grad]
        gradients = torch.autograd.grad(values, self._free_parameters(), value_gradients, materialize_grads=True)
        return data_loss - log_prior.detach(), self._one_row_per_gp(gradients)

    def mean(self, X: Tensor) -> Tensor:
        """The posterior mean (*batch, q, c) at X (*batch, q, d)."""
        return self._posterior_mean(self._covariance(X, self.points))

    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The posterior mean and variance at X (*batch, q, d), both (*batch, q, c): equations 2.25 and 2.26."""
        cross_covariance = self._covariance(X, self.points)
        mean = self._posterior_mean(cross_covariance)
        prior_variance = self.covar_module(X, diag=True)
        explained_variance = self._whiten(cross_covariance).square().sum(-1)
        variance = (prior_variance - explained_variance).clamp_min(0)
        return mean, variance.unsqueeze(-1).expand_as(mean)

    def joint(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """Every GP's posterior at s sets of points X (s, q, d): the means (s, k, q, c) and covariances (s, k, q, q)."""
        set_count, q, _ = X.shape

        def by_set(values: Tensor) -> Tensor:
            """From (*batch, s·q, columns) to (s, k, q, columns)."""
            return values.reshape(-1, set_count, q, values.shape[-1]).transpose(0, 1)

        cross_covariance = self._covariance(X.flatten(0, 1), self.points)
        mean = by_set(self._posterior_mean(cross_covariance))
        whitened = by_set(self._whiten(cross_covariance))
        prior_covariance = self._covariance(X.unsqueeze(1), X.unsqueeze(1))
        return mean, prior_covariance - whitened @ whitened.mT

    def leave_one_out_residuals(self, Y: Tensor) -> Tensor:
        """Each row of any targets Y (*batch, n, c) at the training inputs, minus its prediction from the other rows.

        This is equation 5.12, but the constant mean is estimated from the other rows too, by generalised least
        squares. So Y may have any offset and scale.
        """
        precision = _inverse(self.factor)
        # Estimating the constant removes its direction from K⁻¹.
        row_sums = precision.sum(-1, keepdim=True)
        total = row_sums.sum(-2, keepdim=True)
        precision = precision - row_sums @ row_sums.mT / total
        return precision @ Y / diagonal(precision).unsqueeze(-1)

    def _posterior_mean(self, cross_covariance: Tensor) -> Tensor:
        """The mean (*batch, q, c), from the covariance (*batch, q, n) with the training points."""
        return cross_covariance @ self.alpha + self.mean_module.constant[..., None, None]

    def _whiten(self, cross_covariance: Tensor) -> Tensor:
        """L⁻¹ times each row of (*batch, q, n). The inner products of the results are the explained covariances."""
        return torch.linalg.solve_triangular(self.factor, cross_covariance.mT, upper=False).mT

    def _residuals(self) -> Tensor:
        """The targets minus the constant mean, as (*batch, n, c)."""
        targets = self.train_targets.reshape(-1, *self.points.shape[:-1])
        return targets.movedim(0, -1) - self.mean_module.constant[..., None, None]

    def _covariance(self, A: Tensor, B: Tensor) -> Tensor:
        """The kernel between the rows of A (..., p, d) and of B (..., q, d), as a plain tensor (..., p, q)."""
        with gpytorch.settings.lazily_evaluate_kernels(False):
            return self.covar_module(A, B).to_dense()

    def _with_noise(self, covariance: Tensor) -> Tensor:
        """A copy of `covariance` (*batch, n, n), with the noise variance added to its diagonal."""
        noisy_diagonal = diagonal(covariance) + self.likelihood.noise
        return covariance.diagonal_scatter(noisy_diagonal, dim1=-2, dim2=-1)

    def _free_parameters(self) -> list[Tensor]:
        """The parameters that make up θ, each (*batch, ...)."""
        return [self.get_parameter(name) for name in self._free_names]

    def _one_row_per_gp(self, tensors: Iterable[Tensor]) -> Tensor:
        """Flatten tensors of shapes (*batch, ...) and put them side by side, in a matrix with k rows."""
        k = self.batch_shape.numel()
        return torch.cat([tensor.reshape(k, -1) for tensor in tensors], dim=1)

    @torch.no_grad()
    def _assign(self, theta: Tensor) -> None:
        """Copy `theta` (k, p) into the parameters. This is the inverse of `hyperparameters`."""
        parameters = self._free_parameters()
        widths = [parameter.numel() // len(theta) for parameter in parameters]
        for parameter, values in zip(parameters, theta.split(widths, dim=1), strict=True):
            parameter.copy_(values.reshape(parameter.shape))


def likelihood(batch_shape: tuple[int, ...] = (), noisy: bool = False) -> GaussianLikelihood:
    """A Gaussian likelihood with BoTorch's prior on the noise. If `noisy`, the prior expects more noise."""
    log_mean = NOISY_LOG_NOISE_MEAN if noisy else LOG_NOISE_MEAN
    prior = LogNormalPrior(log_mean, LOG_NOISE_STD, validate_args=False)
    constraint = _logarithmic_constraint(MIN_NOISE, start=prior.mode)
    return GaussianLikelihood(prior, constraint, torch.Size(batch_shape)).double()


def raw_bounds(model: Any, name: str) -> tuple[Tensor, Tensor]:
    """The lower and upper bounds that an optimiser must keep on a GPyTorch model's parameter, both in its shape.

    They are infinite unless the parameter has a constraint with no transform, which GPyTorch does not enforce itself.
    """
    parameter = model.get_parameter(name)
    constraint = model.constraint_for_parameter_name(name)
    if constraint is None or constraint.enforced:
        return torch.full_like(parameter, -math.inf), torch.full_like(parameter, math.inf)
    lower = constraint.lower_bound.to(parameter).expand_as(parameter)
    upper = constraint.upper_bound.to(parameter).expand_as(parameter)
    return lower, upper


def _negative_log_likelihood(K: Tensor, residuals: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """-log p(y | θ) / c without its constant (equation 5.8), for K (*batch, n, n) and residuals (*batch, n, c).

    Returns:
        The value (*batch,), its gradient in K, which is (K⁻¹ - ααᵀ / c) / 2, and its gradient in the residuals, α / c.
    """
    c = residuals.shape[-1]
    # K is symmetric. Its transpose has LAPACK's memory layout, which saves a copy.
    factor, error_code = torch.linalg.cholesky_ex(K.mT)
    # A failure is marked with NaN, because testing the error code would make the host wait for a GPU.
    diagonal(factor).masked_fill_(error_code.unsqueeze(-1) > 0, math.nan)
    precision = _inverse(factor)
    alpha = precision @ residuals

    misfit = (alpha * residuals).sum((-2, -1)) / (2 * c)
    half_log_determinant = diagonal(factor).log().sum(-1)
    grad_K = alpha @ (alpha.mT / (-2 * c))
    grad_K.add_(precision, alpha=0.5)
    return misfit + half_log_determinant, grad_K, alpha / c


def _inverse(factor: Tensor) -> Tensor:
    """K⁻¹ (..., n, n) from its lower Cholesky factor."""
    if factor.is_cpu:
        # This is quicker, but on a GPU it would make the host wait for an error code.
        return torch.cholesky_inverse(factor).mT
    identity = torch.eye(factor.shape[-1], dtype=factor.dtype, device=factor.device)
    inverse_factor = torch.linalg.solve_triangular(factor, identity, upper=False)
    return inverse_factor.mT @ inverse_factor


def _add_lengthscale_prior(kernel: Kernel, d: int) -> None:
    """Give the kernel BoTorch's prior on its lengthscales, for d inputs, and start them at the prior's mode.

    A lengthscale that the user has set or bounded keeps its value and its bounds.
    """
    log_mean = LOG_LENGTHSCALE_MEAN + math.log(d) / 2
    prior = LogNormalPrior(log_mean, LOG_LENGTHSCALE_STD, validate_args=False)
    kernel.register_prior("lengthscale_prior", prior.to(kernel.dtype), _lengthscale, _set_lengthscale)

    has_default_value = not kernel.raw_lengthscale.any()
    has_default_bounds = isinstance(kernel.raw_lengthscale_constraint, Positive)
    if has_default_value and has_default_bounds:
        kernel.register_constraint("raw_lengthscale", _logarithmic_constraint(MIN_LENGTHSCALE, start=prior.mode))


# GPyTorch would make these two itself from the name "lengthscale", but as local functions, which cannot be pickled.


def _lengthscale(kernel: Kernel) -> Tensor:
    return kernel.lengthscale


def _set_lengthscale(kernel: Kernel, value: Tensor) -> None:
    kernel.initialize(lengthscale=value)


def _logarithmic_constraint(minimum: float, start: Tensor) -> GreaterThan:
    """A lower bound whose raw value is a logarithm. L-BFGS takes far fewer steps than on BoTorch's linear scale."""
    return GreaterThan(minimum, transform=torch.exp, inv_transform=torch.log, initial_value=float(start))
