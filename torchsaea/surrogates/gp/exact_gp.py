"""GPyTorch's side of `gp`. Importing GPyTorch takes seconds, so this module is loaded at the first fit."""

import math
from typing import Any

import gpytorch
import torch
from gpytorch.constraints import GreaterThan, Positive
from gpytorch.kernels import Kernel
from gpytorch.likelihoods import GaussianLikelihood
from gpytorch.priors import LogNormalPrior
from torch import Tensor

from torchsaea.operators.lbfgs import lbfgs
from torchsaea.surrogates.base import safe_cholesky
from torchsaea.surrogates.gp import kernels

# BoTorch's defaults, from Hvarfner et al. (2024). The log lengthscales' mean is raised by ½ log d.
LENGTHSCALE_PRIOR = (math.sqrt(2), math.sqrt(3))
LEAST_LENGTHSCALE = 0.025
NOISE_PRIOR = (-4.0, 1.0)
LEAST_NOISE = 1e-4


class Model(gpytorch.models.ExactGP):
    """A batch of GPs with a constant mean and `kernel`, on X (*batch, n, d) and y (*batch, n).

    The batch is (k,) or (). Targets y (c, *batch, n) are c outputs for each GP, which share its hyperparameters.
    The methods give what GPyTorch's marginal likelihood and posterior do, without their lazy tensors and their checks,
    each of which reads from the device.
    """

    def __init__(self, X: Tensor, y: Tensor, likelihood: GaussianLikelihood, kernel: Kernel | None = None) -> None:
        super().__init__(X.expand(*y.shape, -1), y, likelihood)
        self.points = X
        self.batch_shape = X.shape[:-2]
        self.mean_module = gpytorch.means.ConstantMean(batch_shape=self.batch_shape)
        self.covar_module = (kernel or gpytorch.kernels.RBFKernel(ard_num_dims=X.shape[-1])).to(X)
        for part in kernels.parts(self.covar_module):
            if part.has_lengthscale and not hasattr(part, "lengthscale_prior"):
                _give_prior(part, X.shape[-1])
        kernels.expand(self.covar_module, self.batch_shape)
        self.to(X)
        self._free = [(one, bounds) for _, one, bounds in self.named_parameters_and_constraints() if one.requires_grad]
        self._prior_terms = [(module, prior, value_of) for _, module, prior, value_of, _ in self.named_priors()]

    def forward(self, X: Tensor) -> gpytorch.distributions.MultivariateNormal:
        return gpytorch.distributions.MultivariateNormal(self.mean_module(X), self.covar_module(X))

    def hyperparameters(self) -> Tensor:
        """(k, p): the raw values of those that are fitted."""
        return self._rows([one.detach() for one, _ in self._free])

    def tune(self, start: Tensor, steps: int) -> None:
        """Take `steps` of L-BFGS on each GP's log posterior from `start` (k, p), and then `freeze`."""
        low, high = (self._rows([bound(one, bounds, side) for one, bounds in self._free]) for side in (0, 1))
        self.freeze(lbfgs(self.loss_and_gradient, start, low, high, steps))

    def freeze(self, hyperparameters: Tensor) -> None:
        """Get ready to predict with these (k, p)."""
        self._assign(hyperparameters)
        self.eval().requires_grad_(False)
        self.factor = safe_cholesky(self._noisy(self._covariance(self.points, self.points)))
        self.weights = torch.cholesky_solve(self._residuals(), self.factor)

    def loss_and_gradient(self, hyperparameters: Tensor) -> tuple[Tensor, Tensor]:
        """-log p(y | θ) / c - log p(θ) but for a constant (k,), and its gradient (k, p). NaN if K is not positive.

        With α = K⁻¹r, the first term's gradient is (K⁻¹ - ααᵀ / c) / 2 in K, and α / c in the residuals r.
        """
        self._assign(hyperparameters)
        K = self._covariance(self.points, self.points)
        noise = self.likelihood.noise
        residuals = self._residuals()
        log_prior = self._rows([prior.log_prob(value_of(module)) for module, prior, value_of in self._prior_terms]).sum(
            1
        )
        with torch.no_grad():
            c = residuals.shape[-1]
            factor, failed = torch.linalg.cholesky_ex(self._noisy(K).mT)
            factor.diagonal(dim1=-2, dim2=-1).masked_fill_(failed.unsqueeze(-1) > 0, math.nan)
            inverse = _inverse(factor)
            alpha = inverse @ residuals
            loss = (alpha * residuals).sum((-2, -1)) / (2 * c) + factor.diagonal(dim1=-2, dim2=-1).log().sum(-1)
            slope = (alpha @ (alpha.mT / (-2 * c))).add_(inverse, alpha=0.5)
            trace = slope.diagonal(dim1=-2, dim2=-1).sum(-1, keepdim=True)
        chain = [(K, slope), (noise, trace), (residuals, alpha / c), (log_prior, -torch.ones_like(log_prior))]
        outputs, slopes = zip(*(link for link in chain if link[0].requires_grad), strict=True)
        gradients = torch.autograd.grad(outputs, [one for one, _ in self._free], slopes, materialize_grads=True)
        return loss - log_prior.detach(), self._rows(gradients)

    def mean(self, X: Tensor) -> Tensor:
        """(*batch, q, c) at X (*batch, q, d)."""
        return self._mean(self._covariance(X, self.points))

    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and the variance, both (*batch, q, c), at X (*batch, q, d)."""
        cross = self._covariance(X, self.points)
        mean = self._mean(cross)
        variance = self.covar_module(X, diag=True) - self._whitened(cross).square().sum(-1)
        return mean, variance.clamp_min(0).unsqueeze(-1).expand_as(mean)

    def joint(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The means (b, k, q, c) and the covariances (b, k, q, q) of b sets of points X (b, q, d), for every GP."""
        b, q, _ = X.shape
        cross = self._covariance(X.flatten(0, 1), self.points)
        mean, whitened = (
            T.reshape(-1, b, q, T.shape[-1]).transpose(0, 1) for T in (self._mean(cross), self._whitened(cross))
        )
        return mean, self._covariance(X.unsqueeze(1), X.unsqueeze(1)) - whitened @ whitened.mT

    def _mean(self, cross: Tensor) -> Tensor:
        return cross @ self.weights + self.mean_module.constant[..., None, None]

    def _whitened(self, cross: Tensor) -> Tensor:
        return torch.linalg.solve_triangular(self.factor, cross.mT, upper=False).mT

    def _residuals(self) -> Tensor:
        """(*batch, n, c)"""
        targets = self.train_targets.reshape(-1, *self.points.shape[:-1]).movedim(0, -1)
        return targets - self.mean_module.constant[..., None, None]

    def _covariance(self, A: Tensor, B: Tensor) -> Tensor:
        with gpytorch.settings.lazily_evaluate_kernels(False):
            return self.covar_module(A, B).to_dense()

    def _noisy(self, K: Tensor) -> Tensor:
        return K.diagonal_scatter(K.diagonal(dim1=-2, dim2=-1) + self.likelihood.noise, dim1=-2, dim2=-1)

    def _rows(self, tensors: Any) -> Tensor:
        """Tensors (*batch, ...) side by side, with a row for each GP."""
        return torch.cat([one.reshape(self.batch_shape.numel(), -1) for one in tensors], 1)

    @torch.no_grad()
    def _assign(self, hyperparameters: Tensor) -> None:
        sizes = [one.numel() // len(hyperparameters) for one, _ in self._free]
        for (one, _), values in zip(self._free, hyperparameters.split(sizes, 1), strict=True):
            one.copy_(values.reshape(one.shape))


def likelihood(batch_shape: tuple[int, ...] = ()) -> GaussianLikelihood:
    prior = LogNormalPrior(*NOISE_PRIOR, validate_args=False)
    constraint = _logarithmic(LEAST_NOISE, prior.mode)
    return GaussianLikelihood(prior, constraint, torch.Size(batch_shape)).double()


def bound(parameter: Tensor, constraint: Any, side: int) -> Tensor:
    """The lower (0) or upper (1) bound on a raw parameter, which a constraint with no transform needs."""
    if constraint is None or constraint.enforced:
        return torch.full_like(parameter, (-math.inf, math.inf)[side])
    return (constraint.lower_bound, constraint.upper_bound)[side].to(parameter).expand_as(parameter)


def _inverse(factor: Tensor) -> Tensor:
    """K⁻¹ from its lower Cholesky factor."""
    if factor.is_cpu:  # twice as quick, but on a GPU it reads an error code
        return torch.cholesky_inverse(factor).mT
    identity = torch.eye(factor.shape[-1], dtype=factor.dtype, device=factor.device)
    root = torch.linalg.solve_triangular(factor, identity, upper=False)
    return root.mT @ root


def _give_prior(kernel: Kernel, d: int) -> None:
    """A lengthscale that the user has set or bounded keeps its value and its bounds."""
    prior = LogNormalPrior(LENGTHSCALE_PRIOR[0] + math.log(d) / 2, LENGTHSCALE_PRIOR[1], validate_args=False)
    kernel.register_prior("lengthscale_prior", prior.to(kernel.dtype), "lengthscale")
    if not kernel.raw_lengthscale.any() and isinstance(kernel.raw_lengthscale_constraint, Positive):
        kernel.register_constraint("raw_lengthscale", _logarithmic(LEAST_LENGTHSCALE, prior.mode))


def _logarithmic(least: float, start: Tensor) -> GreaterThan:
    """On this scale L-BFGS needs far fewer steps than on BoTorch's linear one."""
    return GreaterThan(least, transform=torch.exp, inv_transform=torch.log, initial_value=float(start))
