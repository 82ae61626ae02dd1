"""CPS-MOEA: Zhang, Zhou and Zhang, IEEE Congress on Evolutionary Computation, 2015."""

from dataclasses import dataclass
from typing import Annotated, Any

import torch
from torch import Tensor

from torchsaea.algorithms.baselines.baseline import ModelBased
from torchsaea.algorithms.task import Archive
from torchsaea.common.options import Range
from torchsaea.operators.ranking import crowded_order, non_dominated
from torchsaea.operators.variation import differential_variation


@dataclass(kw_only=True)
class CPSMOEA(ModelBased):
    """Each parent makes several DE `candidates`, and one that a classifier calls good is evaluated.

    As in the reference and its published figures, the bad set keeps the best of those offered to it.
    """

    surrogate: Any = "neighbours"
    candidates: Annotated[int, Range(1, 1000)] = 5

    def options_without_effect(self) -> dict[str, str]:
        reasons = super().options_without_effect()
        if self.candidates == 1:
            reasons["surrogate"] = "with candidates=1 there is only one child to choose from"
        return reasons

    def start(self) -> None:
        self.use_model(classifier=True)
        self.members = self.good = self.bad = self.rows(range(0))

    def observe(self, archive: Archive, rows: range) -> None:
        def best(count: int, *parts: Tensor) -> Tensor:
            pool = torch.cat(parts)
            return pool[crowded_order(archive.ranked[pool])[:count]]

        new, first = self.rows(rows), not len(self.members)
        self.members = best(self.population, self.members, new)
        half = len(self.members) // 2
        if first:
            self.good, self.bad = self.members[:half], self.members[-half:]
        else:
            leading = non_dominated(archive.ranked[new])
            self.good, self.bad = best(half, self.good, new[leading]), best(half, self.bad, new[~leading])

    def propose(self, archive: Archive, n: int) -> Tensor:
        rng, P, good = self.rng, archive.X[self.members], archive.ranked[self.good]
        labels = torch.cat([P.new_ones(len(self.good), 1), -P.new_ones(len(self.bad), 1)])
        self.refit(self.model, archive.X[torch.cat([self.good, self.bad])], labels)
        donors = P[rng.integers(len(P), 2, len(P), self.candidates)]
        X = differential_variation(rng, P.unsqueeze(1), *donors).flatten(0, 1)
        promising = self.mean(X) > 0
        # The candidates are drawn alike, so the first promising one is a uniform choice among them.
        cost = self.feasibility.demote(X, -promising[:, 0].to(X.dtype)).view(len(P), -1)
        chosen = self.rows(range(len(P))) * self.candidates + cost.argmin(1)
        self.forecast(archive, promising[chosen], lambda index, f: (f < good).any(1).all().view(1))
        return self.task.confine(X[chosen])
