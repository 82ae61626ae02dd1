"""MOEA/D-EGO: Zhang, Liu, Tsang and Virginas, IEEE Transactions on Evolutionary Computation 14(3), 2010."""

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

# L₁, the points of a local model, and L₂, the further points that earn another model.
LOCAL_POINTS, POINTS_PER_MODEL = 80, 20
# δ, the chance of mating within the neighbourhood, and n_r, the most members that a child replaces.
DELTA, REPLACEMENTS = 0.9, 2


@dataclass(kw_only=True)
class MOEADEGO(ModelBased):
    """MOEA/D-DE searches local models; `infill` distant points of high expected improvement are evaluated.

    This follows the older reference implementation, which the published figures come from. It searches the
    predicted means, and by a reversed sort it trains each model on the points *farthest* from its centre.
    `training="nearest"` gives the paper's intent. The reference's misprint of Clark's formula is not kept.
    The search has 2N subproblems, and by default enough `generations` for 20 (11D - 1) children.
    """

    surrogate: Any = "kriging:theta=5"
    training: Literal["farthest", "nearest"] = "farthest"
    generations: Generations | None = None
    infill: Infill = 5

    def start(self) -> None:
        self._untrained = self.make_model(self.surrogate, uncertainty=True)
        self._size = self.n_initial = len(self.weights(self.population))
        self._weights = self.weights(2 * self.population)
        self._neighbours = neighbourhoods(self._weights, max(2, math.ceil(len(self._weights) / 10)))

    def propose(self, archive: Archive, n: int) -> Tensor:
        self._fit_local_models(archive)
        P, ideal, best = self._search(archive)
        P = P[novel(self.task.snap(P), torch.cat([archive.X, archive.pending]), 1e-5)]
        if not len(P):
            return self.rng.uniform(self.infill, self.task.n_var)
        # Each candidate is judged on the subproblem that suits it best.
        mean, variance = self.moments(P)
        weights = self._weights[tchebycheff((mean - ideal).unsqueeze(1), self._weights).argmin(1)]
        gain = expected_improvement(*maximum_of_normals(weights * (mean - ideal), weights**2 * variance), best)
        groups, _ = kmeans(self.rng, P, self.infill)
        return self.submit(archive, P[best_of_each(groups, self.feasibility.demote(P, -gain))])

    def _fit_local_models(self, archive: Archive) -> None:
        size = min(LOCAL_POINTS, self._size, len(archive))
        centres = fuzzy_centres(self.rng, archive.X, 1 + math.ceil((len(archive) - size) / POINTS_PER_MODEL))
        rows = squared_distances(centres, archive.X).topk(size, largest=self.training == "farthest").indices
        # In many dimensions the centres gather, and those with the same points can share a model.
        rows, owners = rows.sort(1).values.unique(dim=0, return_inverse=True)
        rows, model = rows.squeeze(0), copy.deepcopy(self._untrained)
        self.refit(model, archive.X[rows], archive.F[rows])
        self.model = _LocalModels(model, centres, owners)

    def _search(self, archive: Archive) -> tuple[Tensor, Tensor, Tensor]:
        """MOEA/D-DE on the means: the last population, the ideal point and the least value of any subproblem.

        A generation's children are made together, so a replacement takes effect in the next one.
        """
        rng, weights, N = self.rng, self._weights, len(self._weights)
        rows = rng.integers(len(archive), N)
        P, F, ideal = archive.X[rows], archive.ranked[rows], archive.ranked.amin(0)
        best = F.new_full((), torch.inf)
        far = F.new_ones(N, N).scatter_(1, self._neighbours, 0)
        for _ in range(self.generations or math.ceil(20 * (11 * self.task.n_var - 1) / N)):
            # Row i shuffles child i's pool by random keys below 1. Members outside it have larger keys.
            keys = rng.uniform(N, N).addcmul_(far, rng.bernoulli(DELTA, N, 1))
            children = differential_variation(rng, P, *P[keys.topk(2, largest=False).indices.T])
            predicted = self.steer(archive, children, self.mean(children))
            ideal = torch.minimum(ideal, predicted.amin(0))
            held, offered = tchebycheff(F - ideal, weights), _values(predicted - ideal, weights)
            best = torch.minimum(best, torch.minimum(held.min(), offered.min()))
            first, targets = keys.add_(offered >= held).topk(REPLACEMENTS, largest=False)
            offers = offered.gather(1, targets).masked_fill_(first >= 1, torch.inf)
            value, child = torch.full_like(offered, torch.inf).scatter_(1, targets, offers).min(0)
            replaced = (value < held).unsqueeze(1)
            P, F = torch.where(replaced, children[child], P), torch.where(replaced, predicted[child], F)
        return P, ideal, best


def _values(offsets: Tensor, weights: Tensor) -> Tensor:
    """Tchebycheff values (q, N) of non-negative `offsets` (q, M). With M outermost it is faster."""
    return (offsets.T.contiguous().unsqueeze(2) * weights.T.contiguous().unsqueeze(1)).amax(0)


class _LocalModels:
    """Answers by the model of the nearest centre. `owners` gives each centre's place in the batch."""

    def __init__(self, model: nn.Module, centres: Tensor, owners: Tensor) -> None:
        self._model, self._centres, self._owners = model, centres, owners

    def __call__(self, X: Tensor) -> Tensor:
        return self._own(X, self._model(X))

    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        mean, variance = self._model.moments(X)  # type: ignore[operator]
        return self._own(X, mean), self._own(X, variance)

    def _own(self, X: Tensor, answers: Tensor) -> Tensor:
        owners = self._owners[squared_distances(X, self._centres).argmin(1)]
        return answers.reshape(-1, *answers.shape[-2:]).take_along_dim(owners.view(1, -1, 1), 0)[0]
