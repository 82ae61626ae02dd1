"""HeE-MOEA's heterogeneous ensemble (Guo et al., 2019)."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from torchsaea.operators.clustering import kmeans
from torchsaea.operators.random import Random
from torchsaea.operators.scaling import extent, nonzero, squared_distances
from torchsaea.surrogates.base import Surrogate, blocks, points_by_block, vote
from torchsaea.surrogates.state.loading import FitState

# The share of the inputs' variance that the view of principal components keeps, as published.
VARIANCE_KEPT = 0.95
# The views of the inputs: all of them, a selection, and the principal components.
VIEWS = 3


class HeterogeneousEnsemble(Surrogate):
    """Three learners on each of three views of the inputs. The spread of the nine is the uncertainty.

    The learners are two RBF networks and an SVR. The views are the principal components that hold 95% of the variance,
    a subset of the variables, and all of them. The subset is a random half, drawn once. The reference code searches for
    a good subset, but that search has no effect, and the published figures come from that code.

    Example:
        >>> import torch
        >>> from torchsaea.surrogates import HeterogeneousEnsemble
        >>> model = HeterogeneousEnsemble()
        >>> model.fit(torch.rand(10, 4), torch.rand(10, 2))
        >>> mean, variance = model.moments(torch.rand(6, 4))
        >>> variance.shape
        torch.Size([6, 2])
    """

    subset: Tensor | None  # (d,): whether each variable is in the subset
    # The batch shape of the data. Each data set of the batch, called a block, has its own committee of nine members.
    batch: list[int]
    committees: Any

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("subset", None)

    def fit(self, X: Tensor, Y: Tensor) -> None:
        rng = self.random(X)
        d = X.shape[-1]
        if self.subset is None or len(self.subset) != d:
            self.subset = rng.bernoulli(0.5, d)
            # One variable is always in it.
            self.subset.index_fill_(0, rng.integers(d, 1), True)
        columns = self.subset.nonzero()[:, 0]

        self.keep_values(batch=list(X.shape[:-2]))
        self.rebuild_modules()
        for committee, inputs, targets in zip(self.committees, blocks(X), blocks(Y), strict=True):
            committee.fit(inputs.double(), targets.double(), columns, rng)

    def rebuild_modules(self) -> None:
        self.keep_modules(committees=nn.ModuleList(_NineMembers() for _ in range(math.prod(self.batch))))

    def forward(self, X: Tensor) -> Tensor:
        mean, _ = self.moments(X)
        return mean

    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """Return the members' mean and sample variance, both (..., q, m)."""
        pairs = zip(self.committees, points_by_block(X, self.batch), strict=True)
        votes = torch.stack([committee(points) for committee, points in pairs])
        mean, variance = vote(votes.to(X.dtype), dim=1, correction=1)
        shape = (*(self.batch or X.shape[:-2]), X.shape[-2], votes.shape[-1])
        return mean.view(shape), variance.view(shape)


class _NineMembers(FitState):
    """The members for one block of data. It maps points (q, d) to their predictions (9, q, m)."""

    components: Tensor  # (d, k): the principal axes
    columns: Tensor  # the variables of the subset

    def __init__(self) -> None:
        super().__init__()
        self.learners: Any = nn.ModuleList(
            nn.ModuleList([RadialNetwork(), SigmoidSVR(), RadialNetwork()]) for _ in range(VIEWS)
        )

    def fit(self, X: Tensor, Y: Tensor, columns: Tensor, rng: Random) -> None:
        """Fit to X (n, d) and Y (n, m)."""
        _, singular_values, axes = torch.linalg.svd(X - X.mean(0), full_matrices=False)
        explained = singular_values.square().cumsum(0)
        n_components = 1 + int((explained < VARIANCE_KEPT * explained[-1]).sum())
        self.keep(components=axes[:n_components].T, columns=columns)

        n_clusters = round(math.sqrt(Y.shape[1] + X.shape[1]) + 3)
        for view, (greedy_network, svr, cluster_network) in zip(self._views(X), self.learners, strict=True):
            greedy_network.fit(view, Y, centres=view[greedy_centres(view, Y)], rates=math.log(2))
            svr.fit(view, Y)
            # Each cluster's Gaussian is as wide as the distance to the nearest other centre.
            centres = kmeans(rng, view, n_clusters)[1]
            nearest_squares = squared_distances(centres, centres).fill_diagonal_(torch.inf).amin(1)
            cluster_network.fit(view, Y, centres, rates=1 / nonzero(nearest_squares))

    def forward(self, X: Tensor) -> Tensor:
        views = self._views(X.to(self.components.dtype))
        predictions = []
        for view, learners in zip(views, self.learners, strict=True):
            predictions += [learner(view) for learner in learners]
        return torch.stack(predictions)

    def _views(self, X: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return X (q, d) as principal components, as the subset, and whole."""
        return X @ self.components, X[:, self.columns], X


class RadialNetwork(FitState):
    """b + Σ_i w_i exp(-rate_i ‖x - c_i‖²), for given centres c_i and rates."""

    centres: Tensor  # (k, d)
    decay: Tensor  # (k,): the negated rates
    weights: Tensor  # (k + 1, m): w, and then b

    def fit(self, X: Tensor, Y: Tensor, centres: Tensor, rates: Tensor | float) -> None:
        """Fit the weights to X (n, d) and Y (n, m) by least squares."""
        self.keep(centres=centres, decay=X.new_full((len(centres),), -1) * rates)
        self.keep(weights=torch.linalg.pinv(self._basis(X), rtol=1e-12) @ Y)

    def forward(self, X: Tensor) -> Tensor:
        return self._basis(X) @ self.weights

    def _basis(self, X: Tensor) -> Tensor:
        """Return (q, k + 1) at X (q, d): the Gaussians, and a 1."""
        exponents = squared_distances(X, self.centres) * self.decay
        # The floor keeps out denormal numbers, which are very slow.
        gaussians = exponents.clamp_min(-100).exp()
        return pad(gaussians, (0, 1), value=1.0)


def greedy_centres(X: Tensor, Y: Tensor) -> Tensor:
    """Choose rows of X (n, d) as centres for the basis 2^(-‖x - c‖²) and a bias, by orthogonal least squares.

    Returns their indices. Centres are added one at a time, up to min(n, d). Once there are two, it stops as soon as the
    mean squared error on Y (n, m) is at most 5% of the norm of Y's ranges.
    """
    # Row i is the Gaussian around point i, at every point. Taking off the means accounts for the bias.
    basis = squared_distances(X, X).clamp_max_(100).neg_().exp2_()
    basis = basis - basis.mean(1, keepdim=True)
    residuals = Y - Y.mean(0)
    error_goal = 0.05 * (Y.amax(0) - Y.amin(0)).norm()
    target_sizes = nonzero(Y.square().sum(0))

    chosen: list[Tensor] = []
    while len(chosen) < min(X.shape):
        if len(chosen) >= 2 and not residuals.square().mean() > error_goal:
            break
        lengths = torch.linalg.vector_norm(basis, dim=1, keepdim=True).clamp_min(1e-8)
        # (n, m): the share of each output's sum of squares that each candidate would explain.
        explained = (basis @ residuals / lengths) ** 2 / target_sizes
        best = explained.square().sum(1).argmax(0, keepdim=True)
        chosen.append(best)
        # The other candidates and the residuals keep only what is orthogonal to the chosen one.
        direction = basis[best] / lengths[best]
        basis.addmm_(basis @ direction.T, direction, alpha=-1)
        residuals = residuals - direction.T @ (direction @ residuals)
    return torch.cat(chosen)


class SigmoidSVR(FitState):
    """ε-SVR with the kernel tanh(x·x' / d), on data scaled to [0, 1]. scikit-learn fits it, on the CPU."""

    low: Tensor  # (1, d): the inputs' least values and ranges
    span: Tensor
    support: Tensor  # (d, k): the scaled support vectors of any output, divided by d
    weights: Tensor  # (k, m), in the targets' units
    bias: Tensor  # (1, m)

    def fit(self, X: Tensor, Y: Tensor) -> None:
        """Fit to X (n, d) and Y (n, m)."""
        from sklearn.svm import SVR

        n, d = X.shape
        low, span = extent(X)
        y_low, y_span = extent(Y)
        inputs = (X - low) / span
        targets = ((Y - y_low) / y_span).cpu().numpy()
        kernel = (inputs @ inputs.T / d).tanh().cpu().numpy()

        # Each column has an output's dual coefficients, and then its intercept.
        solution = np.zeros((n + 1, Y.shape[1]))
        for output in range(Y.shape[1]):
            machine = SVR(kernel="precomputed")
            # Left unset, the seed would be drawn from NumPy's global generator.
            machine.random_state = 0
            machine.fit(kernel, targets[:, output])
            solution[machine.support_, output] = machine.dual_coef_[0]
            solution[-1, output] = machine.intercept_[0]

        unscaled = X.new_tensor(solution) * y_span
        weights = unscaled[:-1]
        is_support = weights.any(1)
        self.keep(low=low, span=span, support=inputs[is_support].T / d)
        self.keep(weights=weights[is_support], bias=unscaled[-1] + y_low)

    def forward(self, X: Tensor) -> Tensor:
        # tanh(a) is 2 sigmoid(2a) - 1, and torch computes the sigmoid much faster.
        doubled_inputs = 2 * (X - self.low) / self.span
        kernel = 2 * (doubled_inputs @ self.support).sigmoid() - 1
        return torch.addmm(self.bias, kernel, self.weights)
