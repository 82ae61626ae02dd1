"""An exact Gaussian process on GPyTorch."""

import math
from typing import Any, Literal

import torch
from torch import Tensor

from torchsaea import options
from torchsaea.operators.scaling import mean_and_deviation
from torchsaea.surrogates.base import Surrogate, safe_cholesky

NOISE_FLOOR = 1e-6


class GP(Surrogate):
    """A GP with one lengthscale for each input, fitted by `steps` of Adam on the log posterior.

    The standardised outputs share the hyperparameters, so ASF's 91 outputs cost one factorisation.
    The lengthscales' log-normal prior grows with √d (Hvarfner et al., 2024). A second fit starts from the
    first one's values and takes a quarter of the steps.
    """

    log_parameters: Tensor | None
    inputs: Tensor
    factor: Tensor
    weights: Tensor
    mean: Tensor
    deviation: Tensor

    def __init__(self, kernel: Literal["rbf", "matern"] = "rbf", steps: options.Natural = 40) -> None:
        super().__init__()
        options.check(GP.__init__, locals())
        self.kernel, self.steps = kernel, steps
        # The lengthscales, then the signal and noise variances.
        self.register_buffer("log_parameters", None)

    def fit(self, X: Tensor, Y: Tensor) -> None:
        mean, deviation = mean_and_deviation(Y)
        inputs, targets, d = X.double(), ((Y - mean) / deviation).double(), X.shape[-1]
        prior = inputs.new_tensor([math.log(d) / 2] * d + [0, -6]).expand(*X.shape[:-2], 1, -1)
        previous = self.log_parameters
        start = previous if previous is not None and previous.shape == prior.shape else prior
        log_parameters = start.double().clone().requires_grad_()
        optimiser = torch.optim.Adam([log_parameters], lr=0.1)
        with torch.enable_grad():
            for _ in range(self.steps if start is prior else math.ceil(self.steps / 4)):
                factor = self._factor(inputs, log_parameters)
                residuals = torch.linalg.solve_triangular(factor, targets, upper=False)
                loss = residuals.square().mean(-1).sum() / 2 + factor.diagonal(dim1=-2, dim2=-1).log().sum()
                optimiser.zero_grad()
                (loss + (log_parameters - prior).square().sum() / 6).backward()
                optimiser.step()
        self.log_parameters = log_parameters.detach()
        factor = self._factor(inputs, self.log_parameters)
        weights = torch.cholesky_solve(targets, factor)
        self.keep(inputs=inputs, factor=factor, weights=weights, mean=mean, deviation=deviation)

    def forward(self, X: Tensor) -> Tensor:
        return self._mean(self._cross(X))

    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The posterior mean and variance, both (..., q, m)."""
        assert self.log_parameters is not None
        cross = self._cross(X)
        explained = torch.linalg.solve_triangular(self.factor, cross.mT, upper=False).square().sum(-2)
        variance = (self.log_parameters[..., -2:-1].exp() - explained.unsqueeze(-1)).clamp_min(0)
        return self._mean(cross), variance.to(X.dtype) * self.deviation**2

    def _mean(self, cross: Tensor) -> Tensor:
        return (cross @ self.weights).to(self.mean.dtype) * self.deviation + self.mean

    def _cross(self, X: Tensor) -> Tensor:
        assert self.log_parameters is not None
        return self._covariance(X.to(self.inputs.dtype), self.inputs, self.log_parameters)

    def _factor(self, X: Tensor, log_parameters: Tensor) -> Tensor:
        noise = (log_parameters[..., -1].exp() + NOISE_FLOOR).expand(X.shape[:-1])
        return safe_cholesky(self._covariance(X, X, log_parameters) + noise.diag_embed())

    def _covariance(self, A: Tensor, B: Tensor, log_parameters: Tensor) -> Tensor:
        lengthscales, signal = log_parameters[..., :-2].exp(), log_parameters[..., -2:-1].exp()
        return signal * _unit_kernel(self.kernel, A).forward(A / lengthscales, B / lengthscales)


_KERNELS: dict[tuple[str, torch.device, torch.dtype], Any] = {}


def _unit_kernel(name: str, like: Tensor) -> Any:
    """GPyTorch's kernel with a fixed lengthscale of 1."""
    key = name, like.device, like.dtype
    if key not in _KERNELS:
        with options.quiet_import():
            from gpytorch.kernels import MaternKernel, RBFKernel

        with torch.device(like.device), torch.inference_mode(False):
            kernel = (RBFKernel() if name == "rbf" else MaternKernel()).to(like.dtype)
            kernel.lengthscale = like.new_ones(1)
        _KERNELS[key] = kernel.requires_grad_(False)
    return _KERNELS[key]
