"""ADSAPSO: Lin, He and Cheng, Complex & Intelligent Systems 8(1), 2022."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from torchsaea.algorithms.baselines.baseline import Generations, Infill, ModelBased
from torchsaea.algorithms.task import Archive
from torchsaea.operators.random import Random
from torchsaea.operators.ranking import crowded_order, crowding_distance, non_dominated
from torchsaea.operators.scaling import extent
from torchsaea.operators.variation import polynomial_mutation

# β, the share of the variables that is searched, and the swarm's inertia.
KEPT_SHARE, INERTIA = 0.5, 0.5


@dataclass(kw_only=True)
class ADSAPSO(ModelBased):
    """A swarm searches a model of the variables that differ most between good and poor solutions.

    The results are written into copies of the `infill` best solutions. The model learns from the best 2N.
    As in the reference and its published figures, the leaders are evaluated points and never move.
    """

    surrogate: Any = "linear-rbf"
    generations: Generations = 100
    infill: Infill = 5

    def start(self) -> None:
        self.use_model()

    def propose(self, archive: Archive, n: int) -> Tensor:
        N, rows = self.population, crowded_order(archive.ranked)[: 2 * self.population]
        X, group = archive.X[rows], min(N, len(rows)) // 2
        contrast = (X[:group].mean(0) - X[-group:].mean(0)).abs()
        kept = (contrast >= contrast.topk(math.ceil(KEPT_SHARE * len(contrast))).values[-1]).nonzero()[:, 0]
        self.refit(self.model, X[:, kept], archive.F[rows])

        def estimate(positions: Tensor) -> Tensor:
            """Constraints need whole designs, so each particle borrows the rest from where it started."""
            whole = self.task.snap(X[:N].index_copy(1, kept, positions))
            return self.steer(archive, whole, self.predict(self.model, whole[:, kept]))

        positions = self._fly(X[:N, kept], archive.ranked[rows[:N]], estimate)
        if self.progress(archive) >= 0.75:
            positions = polynomial_mutation(self.rng, positions)
        best = positions[crowded_order(estimate(positions))[: self.infill].sort().values].clamp(0, 1)
        Y = self.task.confine(X[: len(best)].index_copy(1, kept, best))
        self.forecast(archive, self.predict(self.model, Y[:, kept]))
        return Y

    def _fly(self, start: Tensor, F: Tensor, estimate: Callable[[Tensor], Tensor]) -> Tensor:
        """The last positions (N, d), perhaps outside the box, of a swarm that starts with objectives F."""
        front = non_dominated(F).nonzero()[:, 0]
        elite = front[leader_scores(self.rng, F[front]).topk(math.ceil(len(front) / 10)).indices]
        leaders = elite[self.rng.integers(len(elite), len(start))]
        x, velocity, best, best_F = start, torch.zeros_like(start), start, F
        for _ in range(self.generations):
            own, social = self.rng.uniform(2, len(x), 1)
            velocity = INERTIA * velocity + own * (best - x) + social * (start[leaders] - x)
            x = x + velocity
            predicted = estimate(x)
            better = (predicted < best_F).any(1, keepdim=True)
            best, best_F = torch.where(better, x, best), torch.where(better, predicted, best_F)
            if len(elite) > 1:
                leaders = leaders[crowding_distance(F[leaders]).argsort(descending=True, stable=True)]
        return x


def leader_scores(rng: Random, F: Tensor) -> Tensor:
    """Balanceable fitness (n,) of a front F (n, M): spacing and convergence, weighted case by case."""
    if len(F) == 1:
        return F.new_zeros(1)
    U = _normalised(F)
    shifted = (U - U.unsqueeze(1)).clamp_min(0).norm(dim=2).fill_diagonal_(torch.inf)
    spacing, convergence = _normalised(shifted.amin(1, keepdim=True))[:, 0], 1 - U.norm(dim=1)
    along, across = U.sum(1), (U - U.mean(1, keepdim=True)).norm(dim=1)
    sparse, converged, far, aside = (value > value.mean() for value in (spacing, convergence, along, across))
    random_a, random_b = 0.8 + 0.3 * rng.uniform(2, len(F))
    edge, one = ~far & aside, torch.ones_like(spacing)
    a_if_crowded = torch.where(converged, random_a.where(~far, 0.6), random_a.where(edge, 0.2))
    a = torch.where(sparse, one.where(~(converged & far), 0.9), a_if_crowded)
    b = torch.where(converged, one, one.where(sparse, random_b).where(edge, 0.2))
    return a * spacing + b * convergence


def _normalised(F: Tensor) -> Tensor:
    low, span = extent(F)
    return (F - low) / span
