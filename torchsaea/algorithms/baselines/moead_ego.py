"""MOEA/D-EGO: Zhang, Liu, Tsang and Virginas, IEEE Transactions on Evolutionary Computation 14(3), 2010.

The search on the models has S subproblems, where S is about 2N. Subproblem s minimises the Tchebycheff value
max_j w_sj (f_j - z_j), where z is the ideal point.
"""

import copy
import math
from dataclasses import dataclass
from typing import Any, Literal

import torch
from torch import Tensor, nn

from torchsaea.algorithms.baselines.baseline import Generations, Infill, ModelBased
from torchsaea.algorithms.task import Archive
from torchsaea.operators.clustering import best_of_each, fuzzy_centres, kmeans
from torchsaea.operators.improvement import expected_improvement, maximum_of_normals
from torchsaea.operators.scalarizing import tchebycheff
from torchsaea.operators.scaling import squared_distances
from torchsaea.operators.spreading import novel
from torchsaea.operators.variation import differential_variation
from torchsaea.operators.weights import neighbourhoods

# The paper's L₁: the most points that a local model learns from. More make it more accurate, and slower to fit.
LOCAL_POINTS = 80
# The paper's L₂: there is one more local model for each so many further points. Fewer make more models to fit.
POINTS_PER_MODEL = 20
# MOEA/D-DE's δ: the chance of mating within the neighbourhood. If it is smaller, the search explores more.
DELTA = 0.9
# MOEA/D-DE's n_r: the most members that one child replaces. If it is larger, diversity is lost sooner.
REPLACEMENTS = 2


@dataclass(kw_only=True)
class MOEADEGO(ModelBased):
    """MOEA/D-DE searches local models; `infill` distant points of high expected improvement are evaluated.

    This follows the older reference implementation, which the published figures come from. It searches the predicted
    means, and by a reversed sort it trains each model on the points *farthest* from its centre. The reference's
    misprint of Clark's formula is not kept.

    Args:
        training: Each local model learns from the points that are `farthest` from its centre, as in the reference, or
            `nearest` to it, as the paper intends.
        generations: The length of the search on the models. The default is enough for 20 (11D - 1) children.
        infill: How many points a round evaluates.

    Example:
        >>> import torchsaea as ts
        >>> ts.Study(ts.get_problem("dtlz2", 3, 10), ts.algorithms.moead_ego(population=20)).algorithm.n_initial
        15
    """

    surrogate: Any = "kriging:theta=5"
    training: Literal["farthest", "nearest"] = "farthest"
    generations: Generations | None = None
    infill: Infill = 5

    def start(self) -> None:
        self._untrained = self.make_model(self.surrogate, uncertainty=True)
        N = len(self.weights(self.population))
        self.n_initial = N
        self._points_per_fit = min(LOCAL_POINTS, N)
        self._weights = self.weights(2 * self.population)
        neighbours = max(2, math.ceil(len(self._weights) / 10))
        self._neighbours = neighbourhoods(self._weights, neighbours)

    def propose(self, archive: Archive, n: int) -> Tensor:
        """Search the models, cluster the new points, and return the most promising of each cluster."""
        self._fit_local_models(archive)
        P, ideal, least_value = self._search(archive)
        known = torch.cat([archive.X, archive.pending])
        P = P[novel(self.task.snap(P), known, 1e-5)]
        if not len(P):
            return self.rng.uniform(self.infill, self.task.n_var)

        improvement = self._expected_improvement(P, ideal, least_value)
        clusters, _ = kmeans(self.rng, P, self.infill)
        chosen = best_of_each(clusters, self.feasibility.demote(P, -improvement))
        return self.submit(archive, P[chosen])

    def _fit_local_models(self, archive: Archive) -> None:
        """Cluster the archive's points, and fit a model for each cluster's centre, all as one batch."""
        size = min(self._points_per_fit, len(archive))
        count = 1 + math.ceil((len(archive) - size) / POINTS_PER_MODEL)
        centres = fuzzy_centres(self.rng, archive.X, count)
        distances = squared_distances(centres, archive.X)
        rows_of_centre = distances.topk(size, largest=self.training == "farthest").indices

        # In many dimensions the centres gather, and those that have the same points can share a model.
        rows_of_model, model_of_centre = rows_of_centre.sort(1).values.unique(dim=0, return_inverse=True)
        # A single model needs no batch dimension.
        rows = rows_of_model.squeeze(0)
        model = copy.deepcopy(self._untrained)
        self.refit(model, archive.X[rows], archive.F[rows])
        self.model = _LocalModels(model, centres, model_of_centre)

    def _expected_improvement(self, P: Tensor, ideal: Tensor, least_value: Tensor) -> Tensor:
        """The expected improvement (k,) on `least_value` of each of P (k, D), on the subproblem that suits it best."""
        mean, variance = self.moments(P)
        offsets = mean - ideal
        best_subproblems = tchebycheff(offsets.unsqueeze(1), self._weights).argmin(1)
        weights = self._weights[best_subproblems]
        # A Tchebycheff value is the greatest of M normal variables, which is itself taken to be normal.
        value_mean, value_variance = maximum_of_normals(weights * offsets, weights**2 * variance)
        return expected_improvement(value_mean, value_variance, least_value)

    def _search(self, archive: Archive) -> tuple[Tensor, Tensor, Tensor]:
        """MOEA/D-DE on the means. Returns the last population (S, D), the ideal point, and the least value ever seen.

        A generation's children are made together, so a replacement takes effect in the next generation.
        """
        S = len(self._weights)
        generations = self.generations or math.ceil(20 * (11 * self.task.n_var - 1) / S)
        rows = self.rng.integers(len(archive), S)
        P = archive.X[rows]
        F = archive.ranked[rows]
        ideal = archive.ranked.amin(0)
        least_value = F.new_full((), torch.inf)
        # Entry (i, j) is 0 if j is a neighbour of i, and 1 otherwise.
        is_stranger = F.new_ones(S, S).scatter_(1, self._neighbours, 0)

        for _ in range(generations):
            # Row i puts the members in a random order for child i. Those outside its pool have keys of 1 or more.
            keys = self.rng.uniform(S, S)
            mates_locally = self.rng.bernoulli(DELTA, S, 1)
            keys.addcmul_(is_stranger, mates_locally)
            first_mates, second_mates = P[keys.topk(2, largest=False).indices.T]
            children = differential_variation(self.rng, P, first_mates, second_mates)
            children_F = self.steered_mean(archive, children)

            ideal = torch.minimum(ideal, children_F.amin(0))
            held = tchebycheff(F - ideal, self._weights)
            offered = _values_on_all_subproblems(children_F - ideal, self._weights)
            least_value = torch.minimum(least_value, torch.minimum(held.min(), offered.min()))

            is_replaced, replacing_child = _replacements(keys, offered, held)
            P = torch.where(is_replaced.unsqueeze(1), children[replacing_child], P)
            F = torch.where(is_replaced.unsqueeze(1), children_F[replacing_child], F)
        return P, ideal, least_value


def _values_on_all_subproblems(offsets: Tensor, weights: Tensor) -> Tensor:
    """The Tchebycheff values (k, S) of non-negative `offsets` (k, M), on each of `weights` (S, M)."""
    # The maximum is quicker to take with the objectives along the first axis.
    offsets_by_objective = offsets.T.contiguous().unsqueeze(2)
    weights_by_objective = weights.T.contiguous().unsqueeze(1)
    return (offsets_by_objective * weights_by_objective).amax(0)


def _replacements(keys: Tensor, offered: Tensor, held: Tensor) -> tuple[Tensor, Tensor]:
    """Which of the S members are replaced (S,), and by which child (S,).

    Each child bids for the first `REPLACEMENTS` members of its pool that it beats. Each member takes its best bid.

    Args:
        keys: (S, S). Row i orders the members for child i, and is below 1 within its pool. It is overwritten.
        offered: (S, S), the value of each child on each subproblem.
        held: (S,), the value of each subproblem's member.
    """
    # A member that the child does not beat is moved out of its pool.
    keys.add_(offered >= held)
    first_keys, members = keys.topk(REPLACEMENTS, largest=False)
    bids = offered.gather(1, members).masked_fill_(first_keys >= 1, torch.inf)
    all_bids = torch.full_like(offered, torch.inf).scatter_(1, members, bids)
    best_bid, bidder = all_bids.min(0)
    return best_bid < held, bidder


class _LocalModels:
    """A batch of fitted models, in which each point is predicted by the model of its nearest centre.

    `model_of_centre` (c,) gives the place in the batch of each of the `centres` (c, D).
    """

    def __init__(self, model: nn.Module, centres: Tensor, model_of_centre: Tensor) -> None:
        self._model = model
        self._centres = centres
        self._model_of_centre = model_of_centre

    def __call__(self, X: Tensor) -> Tensor:
        return self._of_nearest_centre(X, self._model(X))

    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        mean, variance = self._model.moments(X)  # type: ignore[operator]
        return self._of_nearest_centre(X, mean), self._of_nearest_centre(X, variance)

    def _of_nearest_centre(self, X: Tensor, predictions: Tensor) -> Tensor:
        """From all the models' `predictions` (b, k, M) or (k, M) at X (k, D), each point's own: (k, M)."""
        nearest_centres = squared_distances(X, self._centres).argmin(1)
        own_models = self._model_of_centre[nearest_centres]
        by_model = predictions.reshape(-1, *predictions.shape[-2:])
        return by_model.take_along_dim(own_models.view(1, -1, 1), 0)[0]
