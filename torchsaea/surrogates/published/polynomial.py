"""Least-squares polynomials, held in kernel form so that their d^degree terms are never formed.

    f(x) = ȳ + Σ_i w_i (1 + z·z_i / d)^degree

Here z is x standardised, the z_i are the n training points, and ȳ is the targets' mean.
"""

from typing import Annotated

import torch
from torch import Tensor

from torchsaea.common import options
from torchsaea.common.options import Range
from torchsaea.operators.scaling import mean_and_deviation
from torchsaea.surrogates.base import Surrogate, safe_cholesky

# This share of the kernel's typical diagonal is added to the diagonal. A larger ridge biases the fit. With a smaller
# one, the weights grow so large that rounding errors spoil their sum.
RIDGE = 1e-8


class Polynomial(Surrogate):
    """The least-squares polynomial of total `degree`.

    If it has more terms than there are points, many fit exactly. A small ridge then picks one with small coefficients.

    Args:
        degree: From 1 to 5.

    Example:
        >>> import torch
        >>> from torchsaea.surrogates import Polynomial
        >>> X = torch.tensor([[0.0], [0.2], [1.0]])
        >>> model = Polynomial(degree=2)
        >>> model.fit(X, X**2)
        >>> round(model(torch.tensor([[0.5]])).item(), 4)
        0.25
    """

    x_mean: Tensor  # (..., 1, d)
    x_std: Tensor
    y_mean: Tensor  # (..., 1, m)
    inputs: Tensor  # (..., n, d): the z_i
    weights: Tensor  # (..., n, m)

    def __init__(self, degree: Annotated[int, Range(1, 5)] = 2) -> None:
        super().__init__()
        options.check(Polynomial.__init__, locals())
        self.degree = degree

    def fit(self, X: Tensor, Y: Tensor) -> None:
        X = X.double()
        Y = Y.double()
        x_mean, x_std = mean_and_deviation(X)
        y_mean = Y.mean(-2, keepdim=True)
        self.keep(x_mean=x_mean, x_std=x_std, y_mean=y_mean, inputs=(X - x_mean) / x_std)

        K = self._kernel(X)
        # z·z / d is about 1, so the diagonal is about 2^degree.
        K.diagonal(dim1=-2, dim2=-1).add_(RIDGE * 2**self.degree)
        self.keep(weights=torch.cholesky_solve(Y - y_mean, safe_cholesky(K)))

    def forward(self, X: Tensor) -> Tensor:
        K = self._kernel(X.to(self.inputs.dtype))
        return (K @ self.weights + self.y_mean).to(X.dtype)

    def _kernel(self, X: Tensor) -> Tensor:
        """Return the kernel (..., q, n) between X (..., q, d) and the training points."""
        d = X.shape[-1]
        z_over_d = (X - self.x_mean) / (self.x_std * d)
        return (1 + z_over_d @ self.inputs.mT) ** self.degree
