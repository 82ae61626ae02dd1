"""Any surrogate on a few linear components of the inputs."""

from collections.abc import Callable
from typing import Any, Literal

import torch
from torch import Tensor

from torchsaea.common import options
from torchsaea.operators.scaling import mean_and_deviation, nonzero
from torchsaea.surrogates import base
from torchsaea.surrogates.base import Predictor, Surrogate
from torchsaea.surrogates.names import make_surrogate
from torchsaea.surrogates.output_check import expect_outputs


class Reduced(Surrogate):
    """Any surrogate on a few directions of the inputs: those of partial least squares, or the principal ones.

    The directions are orthonormal and found anew at each fit. One scale puts all of them into the unit cube, so that
    distances keep their proportions. In the rest of the contract it is as its surrogate is: a classifier, a ranker,
    differentiable, told of noise, and with `moments`, `posterior` and `leave_one_out` if that has them.

    Args:
        surrogate: A name, a module or a scikit-learn estimator.
        components: The most directions. There are never more than inputs or points.
        method: "pls" for partial least squares, or "pca" for principal components.

    Example:
        >>> import torch
        >>> from torchsaea.surrogates import Reduced
        >>> model = Reduced("rbf", components=2)
        >>> model.fit(torch.rand(10, 50), torch.rand(10, 1))
        >>> model.project(torch.rand(6, 50)).shape
        torch.Size([6, 2])
    """

    axes: Tensor  # (..., d, components): the scaled directions
    origin: Tensor  # (..., 1, components)

    def __init__(
        self, surrogate: Any = "rbf", components: options.Natural = 10, method: Literal["pls", "pca"] = "pls"
    ) -> None:
        super().__init__()
        options.check(Reduced.__init__, locals())
        self.surrogate: Any = make_surrogate(surrogate)
        self.components = components
        self.method = method
        self.is_classifier = base.is_classifier(self.surrogate)
        self.is_ranker = base.is_ranker(self.surrogate)
        self.is_differentiable = base.is_differentiable(self.surrogate)

    @property
    def noisy(self) -> bool:
        """Whether the surrogate has been told of noise. Setting it tells the surrogate."""
        return getattr(self.surrogate, "noisy", False)

    @noisy.setter
    def noisy(self, noisy: bool) -> None:
        base.tell_of_noise(self.surrogate, noisy)

    def saved_options(self) -> str:
        """The surrogate's class is among them, since a plain module's state_dict does not name it."""
        return f"{type(self.surrogate).__name__}, {self.extra_repr()}"

    def check_sizes(self, d: int, m: int) -> None:
        base.check_sizes(self.surrogate, min(self.components, d), m)

    def fit(self, X: Tensor, Y: Tensor) -> None:
        count = min(self.components, *X.shape[-2:])
        centred = (X - X.mean(-2, keepdim=True)).double()
        if self.method == "pca":
            directions = torch.linalg.svd(centred, full_matrices=False).Vh[..., :count, :].mT
        else:
            directions = partial_least_squares(centred, Y.double(), count)
        directions = directions.to(X.dtype)

        # The widest component fills the unit interval, and every component is centred on ½.
        low, high = (X @ directions).aminmax(dim=-2, keepdim=True)
        span = nonzero((high - low).amax(-1, keepdim=True))
        self.keep(axes=directions / span, origin=(low + high) / (2 * span) - 0.5)

        # A user's model may predict during its own fit. Only its first prediction after the fit is checked.
        expect_outputs(self.surrogate, None)
        self.surrogate.fit(self.project(X).clamp(0, 1), Y)
        expect_outputs(self.surrogate, Y.shape[-1])

    def project(self, X: Tensor) -> Tensor:
        """Map points (..., q, d) to the surrogate's inputs (..., q, components)."""
        return X @ self.axes - self.origin

    def forward(self, X: Tensor) -> Tensor:
        return self.surrogate(self.project(X))

    # If the surrogate lacks one of the next three methods, the property raises AttributeError, so `hasattr` is false.

    @property
    def moments(self) -> Callable[[Tensor], tuple[Tensor, Tensor]]:
        """The surrogate's `moments`, at points (..., q, d)."""
        return self._on_projected(self.surrogate.moments)

    @property
    def posterior(self) -> Callable[[Tensor], Any]:
        """The surrogate's BoTorch `posterior`, at points (..., q, d)."""
        return self._on_projected(self.surrogate.posterior)

    @property
    def leave_one_out(self) -> Callable[[Tensor], Tensor]:
        """The surrogate's closed form. The directions stay those of all the rows, so with "pls" it is optimistic."""
        return self.surrogate.leave_one_out

    def output_predictor(self, outputs: Tensor) -> Predictor:
        """See `base.output_predictor`."""
        return self._on_projected(base.output_predictor(self.surrogate, outputs))

    def _on_projected(self, method: Callable[[Tensor], Any]) -> Callable[[Tensor], Any]:
        """Turn a method of the surrogate into one that takes unprojected points."""
        return lambda X: method(self.project(X))


def partial_least_squares(X: Tensor, Y: Tensor, count: int) -> Tensor:
    """Return the weights (..., d, count) of PLS2, for centred X (..., n, d) and targets Y (..., n, m) of any scale."""
    mean, std = mean_and_deviation(Y)
    targets = (Y - mean) / std
    directions = []
    for _ in range(count):
        # The next direction is the one whose scores covary most with the targets.
        direction = torch.linalg.svd(X.mT @ targets, full_matrices=False).U[..., :1]
        directions.append(direction)
        scores = X @ direction
        explained = scores @ (scores.mT @ X) / nonzero(scores.mT @ scores)
        X = X - explained
    # Once Y is explained, the further directions are rounding noise, which need not be orthogonal.
    return torch.linalg.qr(torch.cat(directions, dim=-1)).Q
