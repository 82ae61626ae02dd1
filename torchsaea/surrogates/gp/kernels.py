"""GPyTorch kernels for a batch of outputs.

GPyTorch's own compare their two inputs in every call, which makes the host wait for a device. The two here do not, and
pass over the matrix fewer times.
"""

from typing import Any

import torch
from gpytorch import kernels
from torch import Tensor


class RBF(kernels.RBFKernel):
    """exp(-r² / 2), where r is the distance in lengthscales."""

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        return _squared_distances(x1, x2, self.lengthscale, -0.5, diag).exp_()


class Matern(kernels.MaternKernel):
    """Matérn 5/2: (1 + √5 r + 5r² / 3) exp(-√5 r)."""

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        return _MaternOfSquares.apply(_squared_distances(x1, x2, self.lengthscale, 5, diag))


class _MaternOfSquares(torch.autograd.Function):
    """As a function of s = 5r². Its slope, -(1 + √s) exp(-√s) / 6, is finite at 0, where that of √s is not."""

    @staticmethod
    def forward(context: Any, squares: Tensor) -> Tensor:
        root = squares.clamp_min(0).sqrt_()
        decay = root.neg().exp_()
        linear = root.add_(1).mul_(decay)
        context.save_for_backward(linear)
        return torch.addcmul(linear, squares, decay, value=1 / 3)

    @staticmethod
    def backward(context: Any, slope: Tensor) -> Tensor:
        return (slope * context.saved_tensors[0]).div_(-6)


def _squared_distances(A: Tensor, B: Tensor, lengthscale: Tensor, factor: float, diag: bool) -> Tensor:
    """`factor` r²: (..., p, q) between the rows of A (..., p, d) and B (..., q, d), or (..., p) along the diagonal."""
    if diag:
        return factor * ((A - B) / lengthscale).square().sum(-1)
    # ‖a - b‖² = Σ w a² + Σ w b² - 2 (w a)·b, all in one matrix product. About the cube's middle, less cancels.
    weights = factor / lengthscale.square().expand(*lengthscale.shape[:-1], A.shape[-1])
    A = A - 0.5
    B = B - 0.5
    products = (-2 * weights * A) @ B.mT
    return products.add_(A.square() @ weights.mT).add_(weights @ B.square().mT)


# The kernels that are known to keep the members of a batch apart. A user's own class may not.
BATCHABLE = (
    RBF,
    Matern,
    kernels.AdditiveKernel,
    kernels.LinearKernel,
    kernels.MaternKernel,
    kernels.PeriodicKernel,
    kernels.PolynomialKernel,
    kernels.ProductKernel,
    kernels.RBFKernel,
    kernels.RQKernel,
    kernels.ScaleKernel,
)


def is_batchable(kernel: kernels.Kernel) -> bool:
    # A prior on a vector would take the batch for that vector.
    scalar_priors = not any(prior.event_shape for _, _, prior, _, _ in kernel.named_priors())
    return scalar_priors and all(type(part) in BATCHABLE for part in parts(kernel))


def expand(kernel: kernels.Kernel, batch_shape: torch.Size) -> None:
    """Give each member of a batch its own hyperparameters. `Kernel.expand_batch` breaks sums and `active_dims`."""
    for part in parts(kernel):
        part.batch_shape = batch_shape
        for parameter in part.parameters(recurse=False):
            parameter.data = parameter.expand((*batch_shape, *parameter.shape)).clone()


def parts(kernel: kernels.Kernel) -> list[kernels.Kernel]:
    """The kernel and all those within it."""
    return [part for part in kernel.modules() if isinstance(part, kernels.Kernel)]
