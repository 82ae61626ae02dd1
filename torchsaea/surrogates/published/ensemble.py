"""HeE-MOEA's heterogeneous ensemble (Guo et al., 2019)."""

import math

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from torchsaea.operators.clustering import kmeans
from torchsaea.operators.random import Random
from torchsaea.operators.scaling import extent, nonzero, squared_distances
from torchsaea.surrogates.base import Surrogate, blocks, vote


class HeterogeneousEnsemble(Surrogate):
    """Three learners on each of three views of the inputs. The nine's spread is the uncertainty.

    The views are the principal components that hold 95% of the variance, a subset of the variables, and
    all of them. The subset is a random half, drawn once: the reference's search for a good one has no
    effect, and the published figures come from it.
    """

    subset: Tensor | None

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("subset", None)

    def fit(self, X: Tensor, Y: Tensor) -> None:
        rng, d = self.random(X), X.shape[-1]
        if self.subset is None or len(self.subset) != d:
            self.subset = rng.bernoulli(0.5, d).index_fill_(0, rng.integers(d, 1), True)
        self._batch, columns = X.shape[:-2], self.subset.nonzero()[:, 0]
        data = zip(blocks(X), blocks(Y), strict=True)
        self.committees = nn.ModuleList(_Committee(rng, x.double(), y.double(), columns) for x, y in data)

    def forward(self, X: Tensor) -> Tensor:
        return self.moments(X)[0]

    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The members' mean and sample variance, both (..., q, m)."""
        inputs = X.expand(*self._batch, -1, -1).flatten(0, -3) if self._batch else X.flatten(0, -2)[None]
        votes = torch.stack([committee(x) for committee, x in zip(self.committees, inputs, strict=True)])
        mean, variance = vote(votes.to(X.dtype), dim=1, correction=1)
        shape = (*(self._batch or X.shape[:-2]), X.shape[-2], votes.shape[-1])
        return mean.view(shape), variance.view(shape)


class _Committee(Surrogate):
    """The nine members, fitted on X (n, d) and Y (n, m). It maps (q, d) to (9, q, m)."""

    components: Tensor
    columns: Tensor

    def __init__(self, rng: Random, X: Tensor, Y: Tensor, columns: Tensor) -> None:
        super().__init__()
        _, singular, axes = torch.linalg.svd(X - X.mean(0), full_matrices=False)
        explained = singular.square().cumsum(0)
        self.keep(components=axes[: 1 + int((explained < 0.95 * explained[-1]).sum())].T, columns=columns)
        clusters = round(math.sqrt(Y.shape[1] + X.shape[1]) + 3)
        self.members = nn.ModuleList()
        for view in self._views(X):
            self.members.append(_RadialNetwork(view, Y, view[greedy_centres(view, Y)], math.log(2)))
            self.members.append(_SigmoidSVR(view, Y))
            centres = kmeans(rng, view, clusters)[1]
            gaps = squared_distances(centres, centres).fill_diagonal_(torch.inf).amin(1)
            self.members.append(_RadialNetwork(view, Y, centres, 1 / nonzero(gaps)))

    def forward(self, X: Tensor) -> Tensor:
        views = self._views(X.to(self.components.dtype))
        return torch.stack([member(views[index // 3]) for index, member in enumerate(self.members)])

    def _views(self, X: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return X @ self.components, X[:, self.columns], X


class _RadialNetwork(Surrogate):
    """b + Σ_i w_i exp(-rate_i ‖x - c_i‖²), by least squares."""

    centres: Tensor
    decay: Tensor
    weights: Tensor

    def __init__(self, X: Tensor, Y: Tensor, centres: Tensor, rates: Tensor | float) -> None:
        super().__init__()
        self.keep(centres=centres, decay=X.new_full((len(centres),), -1) * rates)
        self.keep(weights=torch.linalg.pinv(self._basis(X), rtol=1e-12) @ Y)

    def forward(self, X: Tensor) -> Tensor:
        return self._basis(X) @ self.weights

    def _basis(self, X: Tensor) -> Tensor:
        return pad((squared_distances(X, self.centres) * self.decay).clamp_min(-100).exp(), (0, 1), value=1.0)


def greedy_centres(X: Tensor, Y: Tensor) -> Tensor:
    """Rows of X (n, d) as centres for the basis 2^(-‖x - c‖²) and a bias, by orthogonal least squares.

    At least two and at most d are taken, until the mean squared error is below 5% of the norm of Y's ranges.
    """
    basis = squared_distances(X, X).clamp_max_(100).neg_().exp2_()
    basis, residuals = basis - basis.mean(1, keepdim=True), Y - Y.mean(0)
    goal, sizes = 0.05 * (Y.amax(0) - Y.amin(0)).norm(), nonzero(Y.square().sum(0))
    chosen: list[Tensor] = []
    while len(chosen) < min(X.shape) and (len(chosen) < 2 or residuals.square().mean() > goal):
        lengths = torch.linalg.vector_norm(basis, dim=1, keepdim=True).clamp_min(1e-8)
        chosen.append(((basis @ residuals / lengths) ** 2 / sizes).square().sum(1).argmax(0, keepdim=True))
        direction = basis[chosen[-1]] / lengths[chosen[-1]]
        basis.addmm_(basis @ direction.T, direction, alpha=-1)
        residuals = residuals - direction.T @ (direction @ residuals)
    return torch.cat(chosen)


class _SigmoidSVR(Surrogate):
    """ε-SVR with the kernel tanh(x·x' / d), on data scaled to [0, 1]. scikit-learn fits it, on the CPU."""

    low: Tensor
    span: Tensor
    support: Tensor
    weights: Tensor
    bias: Tensor

    def __init__(self, X: Tensor, Y: Tensor) -> None:
        from sklearn.svm import SVR

        super().__init__()
        (low, span), (y_low, y_span) = extent(X), extent(Y)
        inputs = (X - low) / span
        kernel = (inputs @ inputs.T / X.shape[1]).tanh().cpu().numpy()
        solution = np.zeros((len(X) + 1, Y.shape[1]))
        for column, y in zip(solution.T, ((Y - y_low) / y_span).T.cpu().numpy(), strict=True):
            # Left unset, the seed would be drawn from NumPy's global generator.
            machine = SVR(kernel="precomputed")
            machine.random_state = 0
            machine.fit(kernel, y)
            column[machine.support_], column[-1] = machine.dual_coef_[0], machine.intercept_[0]
        weights = X.new_tensor(solution) * y_span
        used = weights[:-1].any(1)
        support = inputs[used].T / X.shape[1]
        self.keep(low=low, span=span, support=support, weights=weights[:-1][used], bias=weights[-1] + y_low)

    def forward(self, X: Tensor) -> Tensor:
        # tanh, by way of the much faster sigmoid.
        kernel = 2 * (2 * (X - self.low) / self.span @ self.support).sigmoid() - 1
        return torch.addmm(self.bias, kernel, self.weights)
