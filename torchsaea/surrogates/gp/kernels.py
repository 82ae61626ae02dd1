"""GPyTorch kernels for a batch of outputs.

GPyTorch's own kernels compare their two inputs in every call, which makes the host wait for a GPU. The two kernels here
do not, and they pass over the covariance matrix fewer times.

Notation:
    a, b    two points with d inputs
    l_i     the lengthscale of input i
    r²      the squared distance in lengthscales, Σ_i (a_i - b_i)² / l_i²
"""

from typing import Any

import torch
from gpytorch import kernels
from torch import Tensor


class RBF(kernels.RBFKernel):
    """The squared exponential kernel, exp(-r² / 2)."""

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        exponent = _scaled_squared_distances(x1, x2, self.lengthscale, factor=-0.5, diag=diag)
        return exponent.exp_()


class Matern(kernels.MaternKernel):
    """The Matérn 5/2 kernel, (1 + √5 r + 5r² / 3) exp(-√5 r)."""

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        five_r_squared = _scaled_squared_distances(x1, x2, self.lengthscale, factor=5, diag=diag)
        return _MaternOfSquares.apply(five_r_squared)


class _MaternOfSquares(torch.autograd.Function):
    """The Matérn 5/2 kernel as a function of s = 5r², which is (1 + √s) exp(-√s) + s exp(-√s) / 3.

    Its derivative is -(1 + √s) exp(-√s) / 6. That is finite at s = 0, but autograd would give NaN there, because the
    derivative of √s is infinite.
    """

    @staticmethod
    def forward(context: Any, s: Tensor) -> Tensor:
        root = s.clamp_min(0).sqrt_()
        decay = root.neg().exp_()
        first_term = root.add_(1).mul_(decay)
        context.save_for_backward(first_term)
        return torch.addcmul(first_term, s, decay, value=1 / 3)

    @staticmethod
    def backward(context: Any, output_gradient: Tensor) -> Tensor:
        (first_term,) = context.saved_tensors
        return (output_gradient * first_term).div_(-6)


def _scaled_squared_distances(A: Tensor, B: Tensor, lengthscale: Tensor, factor: float, diag: bool) -> Tensor:
    """`factor` times r², between the rows of A (..., p, d) and those of B (..., q, d).

    The result is (..., p, q). With `diag`, only rows with the same index are paired, and the result is (..., p).
    """
    if diag:
        differences = (A - B) / lengthscale
        return factor * differences.square().sum(-1)

    # A kernel may have one lengthscale for all the inputs.
    d = A.shape[-1]
    squared_lengthscales = lengthscale.square().expand(*lengthscale.shape[:-1], d)
    weights = factor / squared_lengthscales

    # Σ w (a - b)² = Σ w a² + Σ w b² - 2 Σ w a b needs only one large matrix product.
    # The points are measured from the middle of the unit cube, so that the subtraction loses fewer digits.
    A = A - 0.5
    B = B - 0.5
    result = (-2 * weights * A) @ B.mT
    result.add_(A.square() @ weights.mT)
    result.add_(weights @ B.square().mT)
    return result


# These kernel classes are known to keep the members of a batch independent. A user's own class may mix them.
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
    """Whether one copy of `kernel`, with a batch dimension, can serve several independent GPs."""
    for _, _, prior, _, _ in kernel.named_priors():
        # A prior over a vector would mistake the batch dimension for that vector.
        if prior.event_shape:
            return False
    return all(type(part) in BATCHABLE for part in parts(kernel))


def expand(kernel: kernels.Kernel, batch_shape: torch.Size) -> None:
    """Give each member of a batch its own copy of the kernel's hyperparameters, in place.

    GPyTorch's `Kernel.expand_batch` is not used, because it breaks sums of kernels and `active_dims`.
    """
    for part in parts(kernel):
        part.batch_shape = batch_shape
        for parameter in part.parameters(recurse=False):
            parameter.data = parameter.expand((*batch_shape, *parameter.shape)).clone()


def parts(kernel: kernels.Kernel) -> list[kernels.Kernel]:
    """The kernel itself and all the kernels inside it, such as the terms of a sum."""
    return [part for part in kernel.modules() if isinstance(part, kernels.Kernel)]


def describe(kernel: kernels.Kernel) -> str:
    """Text that tells two kernels apart: the classes of their parts, their settings and their starting values.

    GPyTorch's own `repr` leaves out settings such as a Matérn kernel's `nu`.
    """
    descriptions = []
    for module in kernel.modules():
        settings = []
        for name, value in vars(module).items():
            if isinstance(value, int | float | str) and not name.startswith("_") and name != "training":
                settings.append(f"{name}={value}")
        for name, tensor in [*module.named_parameters(recurse=False), *module.named_buffers(recurse=False)]:
            numbers = " ".join(f"{number:.4g}" for number in tensor.flatten().tolist())
            settings.append(f"{name}={numbers}")
        descriptions.append(f"{type(module).__name__}({', '.join(settings)})")
    return " ".join(descriptions)
