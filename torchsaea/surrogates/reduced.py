"""Any surrogate on a few linear components of the inputs."""

from collections.abc import Callable
from typing import Any, Literal

import torch
from torch import Tensor

from torchsaea.common import options
from torchsaea.operators.scaling import mean_and_deviation, nonzero
from torchsaea.surrogates.base import Predictor, Surrogate, output_predictor
from torchsaea.surrogates.checks import expect_outputs
from torchsaea.surrogates.names import make_surrogate


class Reduced(Surrogate):
    """`surrogate` on up to `components` directions: those of partial least squares, or the principal ones.

    The directions are orthonormal and found anew at each fit. One scale puts all of them into the unit cube,
    so that distances keep their proportions.
    """

    axes: Tensor
    origin: Tensor

    def __init__(
        self, surrogate: Any = "rbf", components: options.Natural = 10, method: Literal["pls", "pca"] = "pls"
    ) -> None:
        super().__init__()
        options.check(Reduced.__init__, locals())
        self.surrogate: Any = make_surrogate(surrogate)
        self.components, self.method = components, method
        self.is_classifier = getattr(self.surrogate, "is_classifier", False)

    def fit(self, X: Tensor, Y: Tensor) -> None:
        centred, count = (X - X.mean(-2, keepdim=True)).double(), min(self.components, *X.shape[-2:])
        if self.method == "pca":
            axes = torch.linalg.svd(centred, full_matrices=False).Vh[..., :count, :].mT
        else:
            axes = partial_least_squares(centred, Y.double(), count)
        low, high = (X @ axes.to(X.dtype)).aminmax(dim=-2, keepdim=True)
        span = nonzero((high - low).amax(-1, keepdim=True))
        self.keep(axes=axes.to(X.dtype) / span, origin=(low + high) / (2 * span) - 0.5)
        expect_outputs(self.surrogate, None)
        self.surrogate.fit(self.project(X).clamp(0, 1), Y)
        expect_outputs(self.surrogate, Y.shape[-1])

    def project(self, X: Tensor) -> Tensor:
        """From (..., q, d) to (..., q, components)."""
        return X @ self.axes - self.origin

    def forward(self, X: Tensor) -> Tensor:
        return self.surrogate(self.project(X))

    @property
    def moments(self) -> Callable[[Tensor], tuple[Tensor, Tensor]]:
        """It is there only if the surrogate has it."""
        inner = self.surrogate.moments
        return lambda X: inner(self.project(X))

    @property
    def posterior(self) -> Callable[[Tensor], Any]:
        """It is there only if the surrogate has it."""
        inner = self.surrogate.posterior
        return lambda X: inner(self.project(X))

    def output_predictor(self, outputs: Tensor) -> Predictor:
        """See `base.output_predictor`."""
        inner = output_predictor(self.surrogate, outputs)
        return lambda X: inner(self.project(X))


def partial_least_squares(X: Tensor, Y: Tensor, count: int) -> Tensor:
    """The weights (..., d, count) of PLS2 for centred X (..., n, d), and Y (..., n, m), whose scales do not matter."""
    mean, deviation = mean_and_deviation(Y)
    targets, weights = (Y - mean) / deviation, []
    for _ in range(count):
        weights.append(torch.linalg.svd(X.mT @ targets, full_matrices=False).U[..., :1])
        scores = X @ weights[-1]
        X = X - scores @ (scores.mT @ X) / nonzero(scores.mT @ scores)
    # Once Y is explained, the further weights are rounding noise, which need not be orthogonal.
    return torch.linalg.qr(torch.cat(weights, -1)).Q
