"""EDN-ARMOEA: Guo, Wang, Gao, Jin, Ding and Chai, IEEE Transactions on SMC: Systems 52(4), 2022."""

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

# δ: diversity has fallen if the share of valid reference points drops by this much.
DELTA = 0.08


@dataclass(kw_only=True)
class EDNARMOEA(ModelBased):
    """AR-MOEA searches a dropout network, and one point from each of `infill` clusters is evaluated.

    It is the nearest to the ideal point or, if diversity has fallen, the most uncertain. The network learns
    from N points that are spread by angle, or from all. (The reference's cap of 11D - 1 points never returns
    when there are fewer.)
    """

    surrogate: Any = "dropout"
    training: Literal["spread", "all"] = "spread"
    generations: Generations = 20
    infill: Infill = 5

    def start(self) -> None:
        self.use_model(uncertainty=True)
        self._weights, self.newest = self.weights(self.population), 0
        self.valid_share: float | None = None

    def observe(self, archive: Archive, rows: range) -> None:
        self.newest = min(len(rows), self.population // 2)

    def propose(self, archive: Archive, n: int) -> Tensor:
        ideal, size = archive.F.amin(0), self.population if self.training == "spread" else len(archive)
        newest = self.rows(range(len(archive))) >= len(archive) - self.newest
        training = angular_filling(archive.F - ideal, newest, size)
        self.refit(self.model, archive.X[training], archive.F[training])

        P = self.rng.uniform(self.population, self.task.n_var)
        F = self.steer(archive, P, self.mean(P))
        references = _References(self._weights, F)
        before = references.valid_share if self.valid_share is None else self.valid_share
        for _ in range(self.generations - 1):
            P, F = self._generation(archive, P, F, references)
        self.valid_share = references.valid_share

        diverse = before - self.valid_share < DELTA
        cost = (F - ideal).norm(dim=1) if diverse else -self.moments(P)[1].sqrt().mean(1)
        groups, _ = kmeans(self.rng, F, self.infill)
        return self.submit(archive, P[best_of_each(groups, self.feasibility.demote(P, cost))])

    def _generation(self, archive: Archive, P: Tensor, F: Tensor, references: "_References") -> tuple[Tensor, Tensor]:
        """One generation of AR-MOEA on points P (N, D) with predicted objectives F (N, M)."""
        fitness = igd_ns.removal_costs(igd_ns.adjusted_distances(F - references.ideal, references.points))
        children = genetic_variation(self.rng, P[tournament(self.rng, -fitness, 2 * math.ceil(len(P) / 2))])
        predicted = self.steer(archive, children, self.mean(children))
        references.update(predicted)
        P, F = torch.cat([P, children]), torch.cat([F, predicted])
        kept = igd_ns.survivors(F - references.ideal, references.points, self.population)
        references.upper = F.amax(0)
        return P[kept], F[kept]


class _References:
    """AR-MOEA's reference points, adapted to the non-dominated objective vectors that it remembers."""

    def __init__(self, weights: Tensor, F: Tensor) -> None:
        self._weights, self._front = weights, F[:0]
        self.ideal, self.upper = F.amin(0), F[non_dominated(F)].amax(0)
        self.update(F)

    def update(self, F: Tensor) -> None:
        front = torch.cat([self._front, F])
        # A row goes if another dominates it, or if an earlier row equals it.
        front = front[non_dominated(front)]
        self._front = front[~(front.unsqueeze(1) == front).all(2).tril(-1).any(1)]
        self.ideal = torch.minimum(self.ideal, F.amin(0))
        self.points, self.valid_share = self._weights, 0.0
        if len(self._front) > 1:
            scaled = self._weights * nonzero(self.upper - self.ideal)
            kept, self.points, self.valid_share = igd_ns.adapt_references(self._front - self.ideal, scaled)
            self._front = self._front[kept]
