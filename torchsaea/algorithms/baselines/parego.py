"""ParEGO: Knowles, IEEE Transactions on Evolutionary Computation 10(1), 2006."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from torchsaea.algorithms.baselines.baseline import ModelBased
from torchsaea.algorithms.task import Archive
from torchsaea.common.options import Natural, Population
from torchsaea.operators.improvement import expected_improvement
from torchsaea.operators.ranking import tournament
from torchsaea.operators.scalarizing import augmented_tchebycheff
from torchsaea.operators.scaling import extent
from torchsaea.operators.variation import genetic_variation, polynomial_mutation


@dataclass(kw_only=True)
class ParEGO(ModelBased):
    """Models one randomly weighted Tchebycheff value, and evaluates the point of most expected improvement.

    The weights are one of up to `directions` (default 5M), and a genetic algorithm looks for the point among
    about `candidates`. So few weights, and the constant trend, are Knowles's and come closest to the
    published figures; the reference has N weights and a linear trend. The first tournament is on the training
    points, as intended; the reference reads the winners from the wrong list.
    """

    surrogate: Any = "kriging:theta=10,theta_max=20"
    directions: Population | None = None
    candidates: Natural = 10_000

    def options_without_effect(self) -> dict[str, str]:
        reasons = super().options_without_effect()
        if self.initial is not None:
            reasons["population"] = "it sets only the size of the initial sample, which the option initial gives"
        return reasons

    def start(self) -> None:
        self.use_model(uncertainty=True)
        self._weights = self.weights(self.directions or 5 * self.task.n_obj)
        self.n_initial = len(self.weights(self.population))

    def propose(self, archive: Archive, n: int) -> Tensor:
        weights, (low, span) = self._weights[self.rng.integers(len(self._weights), 1)], extent(archive.F)

        def scalarized(F: Tensor) -> Tensor:
            return augmented_tchebycheff((F - low) / span, weights)

        ranked, rows = scalarized(archive.ranked).sort(stable=True)
        rows = rows[: 11 * self.task.n_var + 24]
        self.refit(self.model, archive.X[rows], scalarized(archive.F[rows]).unsqueeze(1))
        x = self._search(archive, rows, incumbent=ranked[0])
        self.forecast(archive, self.mean(x), lambda index, f: scalarized(f))
        return self.task.confine(x)

    def _search(self, archive: Archive, rows: Tensor, incumbent: Tensor) -> Tensor:
        """The best candidate (1, D) ever seen, starting from the archive, whose best `rows` are in order."""
        P, left = self._offspring(archive.X[rows], archive.X[-self.candidates :]), self.candidates
        leaders, costs = [], []
        while left > 0:
            mean, variance = self.moments(P)
            gain = expected_improvement(mean, variance, incumbent)[:, 0]
            cost, order = self.feasibility.demote(P, -gain).sort(stable=True)
            parents = P[order[: (len(P) + 1) // 2]]
            leaders.append(parents[0])
            costs.append(cost[0])
            P = self._offspring(parents, parents)
            left -= len(P)
        return torch.stack(leaders)[torch.stack(costs).argmin(0, keepdim=True)]

    def _offspring(self, best_first: Tensor, originals: Tensor) -> Tensor:
        """As many children of tournament winners as there are `originals`, and a mutant of each of those."""
        winners = tournament(self.rng, self.rows(range(len(best_first))), max(2, len(originals)))
        return torch.cat([genetic_variation(self.rng, best_first[winners]), polynomial_mutation(self.rng, originals)])
