"""Least-squares polynomials."""

from typing import Annotated

import torch
from torch import Tensor

from torchsaea.common import options
from torchsaea.common.options import Range
from torchsaea.operators.scaling import mean_and_deviation
from torchsaea.surrogates.base import Surrogate, safe_cholesky

# Small enough to leave the fit as it is, and large enough that its weights do not cancel.
RIDGE = 1e-8


class Polynomial(Surrogate):
    """The polynomial of total `degree` that fits best, or a smallest one if it has more terms than points.

    It is held as Σ_i w_i (1 + x·x_i / d)^degree, so the d^degree terms are never formed.
    """

    x_mean: Tensor
    x_deviation: Tensor
    y_mean: Tensor
    inputs: Tensor
    weights: Tensor

    def __init__(self, degree: Annotated[int, Range(1, 5)] = 2) -> None:
        super().__init__()
        options.check(Polynomial.__init__, locals())
        self.degree = degree

    def fit(self, X: Tensor, Y: Tensor) -> None:
        X, Y = X.double(), Y.double()
        (x_mean, x_deviation), y_mean = mean_and_deviation(X), Y.mean(-2, keepdim=True)
        self.keep(x_mean=x_mean, x_deviation=x_deviation, y_mean=y_mean, inputs=(X - x_mean) / x_deviation)
        K = self._kernel(X)
        K.diagonal(dim1=-2, dim2=-1).add_(RIDGE * 2**self.degree)
        self.keep(weights=torch.cholesky_solve(Y - y_mean, safe_cholesky(K)))

    def forward(self, X: Tensor) -> Tensor:
        return (self._kernel(X.to(self.inputs.dtype)) @ self.weights + self.y_mean).to(X.dtype)

    def _kernel(self, X: Tensor) -> Tensor:
        return (1 + (X - self.x_mean) / (self.x_deviation * X.shape[-1]) @ self.inputs.mT) ** self.degree
