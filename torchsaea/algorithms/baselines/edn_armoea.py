"""EDN-ARMOEA: Guo, Wang, Gao, Jin, Ding and Chai, IEEE Transactions on SMC: Systems 52(4), 2022.

AR-MOEA selects by the indicator IGD-NS, against reference points that it adapts to the front. A reference point is
valid if it lies near the front, so the share of valid ones measures diversity.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal

import torch
from torch import Tensor

from torchsaea.algorithms.baselines.baseline import Generations, Infill, ModelBased
from torchsaea.algorithms.task import Archive
from torchsaea.operators import igd_ns
from torchsaea.operators.clustering import best_of_each, kmeans
from torchsaea.operators.ranking import non_dominated, tournament
from torchsaea.operators.scaling import nonzero
from torchsaea.operators.spreading import angular_filling
from torchsaea.operators.variation import genetic_variation

# The paper's δ: diversity has fallen if the share of valid reference points drops by this much.
# If it is smaller, more rounds explore. If it is larger, more rounds exploit the model.
DELTA = 0.08


@dataclass(kw_only=True)
class EDNARMOEA(ModelBased):
    """AR-MOEA searches a dropout network, and one point from each of `infill` clusters is evaluated.

    It is the nearest to the ideal point or, if diversity has fallen, the most uncertain. The reference's cap of 11D - 1
    training points is not kept, since the reference never returns when there are fewer.

    Args:
        training: The network learns from N points that are `spread` by angle, or from `all`.
        generations: The length of the search on the model.
        infill: How many points a round evaluates.

    Example:
        >>> import torchsaea as ts
        >>> ts.Study(ts.get_problem("dtlz2", 3, 10), ts.algorithms.edn_armoea(population=20)).algorithm.n_initial
        20
    """

    surrogate: Any = "dropout"
    training: Literal["spread", "all"] = "spread"
    generations: Generations = 20
    infill: Infill = 5

    def start(self) -> None:
        self.use_model(uncertainty=True)
        self._weights = self.weights(self.population)
        # How many of the last rows of the archive are sure of a place in the training set.
        self.newest = 0
        # The share of the reference points that were valid at the end of the last search.
        self.valid_share: float | None = None

    def observe(self, archive: Archive, rows: range) -> None:
        self.newest = min(len(rows), self.population // 2)

    def propose(self, archive: Archive, n: int) -> Tensor:
        """Search the model from a random population, cluster the result, and return the best of each cluster."""
        ideal = archive.F.amin(0)
        rows = self._training_rows(archive, ideal)
        self.refit(self.model, archive.X[rows], archive.F[rows])

        P = self.rng.uniform(self.population, self.task.n_var)
        F = self.steered_mean(archive, P)
        references = _References(self._weights, F)
        share_before = references.valid_share if self.valid_share is None else self.valid_share
        # The random population counts as the first generation.
        for _ in range(self.generations - 1):
            P, F = self._next_generation(archive, P, F, references)
        self.valid_share = references.valid_share

        if share_before - self.valid_share < DELTA:
            cost = (F - ideal).norm(dim=1)
        else:
            _, variance = self.moments(P)
            cost = -variance.sqrt().mean(1)
        clusters, _ = kmeans(self.rng, F, self.infill)
        chosen = best_of_each(clusters, self.feasibility.demote(P, cost))
        return self.submit(archive, P[chosen])

    def _training_rows(self, archive: Archive, ideal: Tensor) -> Tensor:
        """The newest rows, and the others that differ most from them in their direction from the `ideal` point."""
        size = self.population if self.training == "spread" else len(archive)
        is_newest = self.indices(range(len(archive))) >= len(archive) - self.newest
        return angular_filling(archive.F - ideal, is_newest, size)

    def _next_generation(
        self, archive: Archive, P: Tensor, F: Tensor, references: "_References"
    ) -> tuple[Tensor, Tensor]:
        """One generation of AR-MOEA on points P (N, D) with predicted objectives F (N, M). Returns the new P and F."""
        # A member's fitness is how much worse IGD-NS would be without it.
        distances = igd_ns.adjusted_distances(F - references.ideal, references.points)
        fitness = igd_ns.removal_costs(distances)
        even_count = 2 * math.ceil(len(P) / 2)
        parents = P[tournament(self.rng, -fitness, even_count)]
        children = genetic_variation(self.rng, parents)
        children_F = self.steered_mean(archive, children)
        references.update(children_F)

        P = torch.cat([P, children])
        F = torch.cat([F, children_F])
        survivors = igd_ns.survivors(F - references.ideal, references.points, self.population)
        references.upper = F.amax(0)
        return P[survivors], F[survivors]


class _References:
    """AR-MOEA's reference points, which are adapted to the non-dominated objectives that it remembers.

    Attributes:
        ideal: The least value of each objective, (M,). The points are measured from it.
        upper: The greatest value of each objective, (M,). The weights are stretched to reach it.
        points: The reference points (r, M).
        valid_share: The share of the weights that lie near the front.
    """

    def __init__(self, weights: Tensor, F: Tensor) -> None:
        self._weights = weights
        self._front = F[:0]
        self.ideal = F.amin(0)
        self.upper = F[non_dominated(F)].amax(0)
        self.update(F)

    def update(self, F: Tensor) -> None:
        """Take in new objectives F (k, M), and adapt the points to the new front."""
        self._front = _distinct_front(torch.cat([self._front, F]))
        self.ideal = torch.minimum(self.ideal, F.amin(0))
        if len(self._front) <= 1:
            self.points = self._weights
            self.valid_share = 0.0
            return
        scaled_weights = self._weights * nonzero(self.upper - self.ideal)
        kept, self.points, self.valid_share = igd_ns.adapt_references(self._front - self.ideal, scaled_weights)
        self._front = self._front[kept]


def _distinct_front(F: Tensor) -> Tensor:
    """The non-dominated rows of F (n, M), without any row that equals an earlier one."""
    front = F[non_dominated(F)]
    are_equal = (front.unsqueeze(1) == front).all(2)
    is_repeat = are_equal.tril(-1).any(1)
    return front[~is_repeat]
