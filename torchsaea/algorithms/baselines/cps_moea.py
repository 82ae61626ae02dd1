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

    The classifier learns from a good set and a bad set, each of up to N/2 rows. As in the reference and its published
    figures, the bad set keeps the best of the rows that are offered to it.

    Args:
        candidates: How many children each parent makes.

    Example:
        >>> import torchsaea as ts
        >>> ts.Study(ts.get_problem("dtlz2", 3, 10), ts.algorithms.cps_moea(population=20)).algorithm.n_initial
        20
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
        # The population and the two training sets, as rows of the archive, best first.
        no_rows = self.indices(range(0))
        self.members = no_rows
        self.good = no_rows
        self.bad = no_rows

    def observe(self, archive: Archive, rows: range) -> None:
        """Select the population. The non-dominated new rows are offered to the good set, and the others to the bad."""
        new = self.indices(rows)
        is_first_call = len(self.members) == 0
        self.members = _best_rows(archive, self.members, new, self.population)
        half = len(self.members) // 2
        if is_first_call:
            self.good = self.members[:half]
            self.bad = self.members[-half:]
            return
        is_leading = non_dominated(archive.ranked[new])
        self.good = _best_rows(archive, self.good, new[is_leading], half)
        self.bad = _best_rows(archive, self.bad, new[~is_leading], half)

    def propose(self, archive: Archive, n: int) -> Tensor:
        """A whole generation (N, D): for each parent, one of its children that the classifier calls good, if any."""
        P = archive.X[self.members]
        labels = torch.cat([P.new_ones(len(self.good), 1), -P.new_ones(len(self.bad), 1)])
        self.refit(self.model, archive.X[torch.cat([self.good, self.bad])], labels)

        first_mates, second_mates = P[self.rng.integers(len(P), 2, len(P), self.candidates)]
        children = differential_variation(self.rng, P.unsqueeze(1), first_mates, second_mates).flatten(0, 1)
        is_promising = self.mean(children) > 0
        cost = self.feasibility.demote(children, -is_promising[:, 0].to(children.dtype))
        # A parent's children are drawn alike, so the first promising one is a uniform choice among the promising ones.
        place_in_family = cost.view(len(P), self.candidates).argmin(1)
        chosen = self.indices(range(len(P))) * self.candidates + place_in_family

        good_F = archive.ranked[self.good]

        def is_truly_good(index: int, f: Tensor) -> Tensor:
            """Whether objectives f (M,) beat each member of the good set in at least one objective."""
            return (f < good_F).any(1).all().view(1)

        self.forecast(archive, is_promising[chosen], is_truly_good)
        return self.task.confine(children[chosen])


def _best_rows(archive: Archive, held: Tensor, offered: Tensor, count: int) -> Tensor:
    """The best `count` of the archive's rows `held` and `offered`, best first, by NSGA-II's order."""
    pool = torch.cat([held, offered])
    best_first = crowded_order(archive.ranked[pool])
    return pool[best_first[:count]]
