"""GPyTorch's side of `gp`. Importing GPyTorch takes seconds, so this module is loaded at the first fit."""

import math
from collections.abc import Callable
from typing import Any

import gpytorch
import numpy as np
import torch
from gpytorch.constraints import GreaterThan, Positive
from gpytorch.kernels import Kernel
from gpytorch.likelihoods import GaussianLikelihood
from gpytorch.priors import LogNormalPrior
from linear_operator.utils.errors import NanError, NotPSDError
from scipy.optimize import minimize
from torch import Tensor
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from torchsaea.surrogates.base import safe_cholesky

# BoTorch's defaults, from Hvarfner et al. (2024). The log lengthscales' mean is raised by ½ log d.
LENGTHSCALE_PRIOR, LEAST_LENGTHSCALE = (math.sqrt(2), math.sqrt(3)), 0.025
NOISE_PRIOR, LEAST_NOISE = (-4.0, 1.0), 1e-4


class Model(gpytorch.models.ExactGP):
    """A constant mean and `kernel`, on X (n, d). Several outputs y (k, n) share the hyperparameters."""

    def __init__(self, X: Tensor, y: Tensor, likelihood: GaussianLikelihood, kernel: Kernel | None = None) -> None:
        super().__init__(X.expand(*y.shape, -1), y, likelihood)
        self.points, self.mean_module = X, gpytorch.means.ConstantMean()
        self.covar_module = (kernel or gpytorch.kernels.RBFKernel(ard_num_dims=X.shape[1])).to(X)
        for part in self.covar_module.modules():
            if isinstance(part, Kernel) and part.has_lengthscale and not hasattr(part, "lengthscale_prior"):
                _give_prior(part, X.shape[1])

    def forward(self, X: Tensor) -> gpytorch.distributions.MultivariateNormal:
        return gpytorch.distributions.MultivariateNormal(self.mean_module(X), self.covar_module(X))

    # The rest is what GPyTorch's marginal likelihood and posterior compute, without their lazy tensors.

    def loss(self) -> Tensor:
        """-log p(y | θ) / k - log p(θ), but for a constant. Its gradient in K is (K⁻¹ - ααᵀ / k) / 2."""
        K, residuals = self._system()
        with torch.no_grad():
            self.factor = safe_cholesky(K)
            self.weights = alpha = torch.cholesky_solve(residuals, self.factor)
            slope = torch.addmm(torch.cholesky_inverse(self.factor), alpha, alpha.T, alpha=-1 / alpha.shape[1]) / 2
            value = (alpha * residuals).mean(1).sum() / 2 + self.factor.diagonal().log().sum()
        linear = (slope * K).sum() + (alpha * residuals).mean(1).sum()
        priors = sum(prior.log_prob(of(module)).sum() for _, module, prior, of, _ in self.named_priors())
        return value + (linear - linear.detach()) - priors

    def moments(self, X: Tensor, variance: bool) -> Tensor:
        """(1 or 2, q, k), by the factors of the last `loss`."""
        cross = self._covariance(X, self.points)
        mean = cross @ self.weights + self.mean_module.constant
        if not variance:
            return mean[None]
        explained = torch.linalg.solve_triangular(self.factor, cross.T, upper=False).square().sum(0)
        return torch.stack([mean, (self.covar_module(X, diag=True) - explained)[:, None].expand_as(mean)])

    def _system(self) -> tuple[Tensor, Tensor]:
        X = self.points
        K = self._covariance(X, X) + self.likelihood.noise.expand(len(X)).diag()
        return K, self.train_targets.reshape(-1, len(X)).T - self.mean_module.constant

    def _covariance(self, A: Tensor, B: Tensor) -> Tensor:
        with gpytorch.settings.lazily_evaluate_kernels(False):
            return self.covar_module(A, B).to_dense()


def likelihood() -> GaussianLikelihood:
    prior = LogNormalPrior(*NOISE_PRIOR)
    return GaussianLikelihood(noise_prior=prior, noise_constraint=_logarithmic(LEAST_NOISE, prior.mode)).double()


def _give_prior(kernel: Kernel, d: int) -> None:
    """A lengthscale that the user has set or bounded keeps its value and its bounds."""
    prior = LogNormalPrior(LENGTHSCALE_PRIOR[0] + math.log(d) / 2, LENGTHSCALE_PRIOR[1]).to(kernel.dtype)
    kernel.register_prior("lengthscale_prior", prior, "lengthscale")
    if not kernel.raw_lengthscale.any() and isinstance(kernel.raw_lengthscale_constraint, Positive):
        kernel.register_constraint("raw_lengthscale", _logarithmic(LEAST_LENGTHSCALE, prior.mode))


def _logarithmic(least: float, start: Tensor) -> GreaterThan:
    """On this scale L-BFGS needs far fewer steps than on BoTorch's linear one."""
    return GreaterThan(least, transform=torch.exp, inv_transform=torch.log, initial_value=float(start))


def tune(model: gpytorch.Module, loss: Callable[[], Tensor], steps: int) -> None:
    """Minimise `loss` by up to `steps` of L-BFGS-B, then freeze the hyperparameters at the best that it met."""
    free = [(one, bound) for _, one, bound in model.named_parameters_and_constraints() if one.requires_grad]
    parameters = [one for one, _ in free]
    if not parameters:
        return
    start = parameters_to_vector(parameters).detach()
    best: list[Any] = [math.inf, start]

    def value_and_gradient(x: np.ndarray) -> tuple[float, np.ndarray]:
        vector_to_parameters(point := start.new_tensor(x), parameters)
        try:
            value = loss()
            slope = parameters_to_vector(torch.autograd.grad(value, parameters, materialize_grads=True))
        except (NanError, NotPSDError, ValueError):  # a step too far
            value = slope = start.new_tensor(math.nan)
        if not (value + slope.sum()).isfinite():
            return abs(best[0]) * 2 + 1e3, np.zeros_like(x)
        if value < best[0]:
            best[:] = value.item(), point
        return value.item(), slope.numpy(force=True)

    bounds = np.concatenate([_bounds(one, bound) for one, bound in free])
    settings = {"maxiter": steps, "maxfun": 2 * steps, "ftol": 1e-5}
    minimize(value_and_gradient, start.numpy(force=True), jac=True, method="L-BFGS-B", bounds=bounds, options=settings)
    vector_to_parameters(best[1], parameters)
    model.requires_grad_(False)


def _bounds(parameter: Tensor, constraint: Any) -> np.ndarray:
    """(size, 2). A constraint with no transform, as in BoTorch, leaves its bounds to the optimiser."""
    ends = (-math.inf, math.inf) if constraint is None or constraint.enforced else constraint
    return np.stack([torch.as_tensor(end).expand(parameter.shape).numpy(force=True).ravel() for end in ends], 1)
