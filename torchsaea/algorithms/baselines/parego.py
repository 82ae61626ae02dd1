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

    The few weights and the constant trend are Knowles's, and come closest to the published figures; the reference has
    N weights and a linear trend. The first tournament is on the training points, as intended; the reference reads the
    winners from the wrong list.

    Args:
        directions: The most weight vectors to draw from. The default is 5M.
        candidates: About how many points the genetic algorithm scores in each round.

    Example:
        >>> import torchsaea as ts
        >>> ts.Study(ts.get_problem("dtlz2", 3, 10), ts.algorithms.parego(population=20)).algorithm.n_initial
        15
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
        """One point (1, D), for one weight vector that is drawn at random."""
        weights = self._weights[self.rng.integers(len(self._weights), 1)]
        low, span = extent(archive.F)

        def scalarized(F: Tensor) -> Tensor:
            return augmented_tchebycheff((F - low) / span, weights)

        sorted_values, best_first = scalarized(archive.ranked).sort(stable=True)
        # The model learns from at most the best 11D + 24 rows.
        rows = best_first[: 11 * self.task.n_var + 24]
        self.refit(self.model, archive.X[rows], scalarized(archive.F[rows]).unsqueeze(1))

        point = self._search(archive, rows, incumbent=sorted_values[0])
        self.forecast(archive, self.mean(point), lambda index, f: scalarized(f))
        return self.task.confine(point)

    def _search(self, archive: Archive, rows: Tensor, incumbent: Tensor) -> Tensor:
        """A genetic algorithm on the expected improvement over `incumbent`. Returns the best point (1, D) it ever saw.

        It starts from the archive, whose training `rows` are given best first.
        """
        P = self._offspring(archive.X[rows], archive.X[-self.candidates :])
        candidates_left = self.candidates
        best_points = []
        best_costs = []
        while candidates_left > 0:
            mean, variance = self.moments(P)
            improvement = expected_improvement(mean, variance, incumbent)[:, 0]
            sorted_costs, best_first = self.feasibility.demote(P, -improvement).sort(stable=True)
            better_half = P[best_first[: (len(P) + 1) // 2]]
            best_points.append(better_half[0])
            best_costs.append(sorted_costs[0])

            P = self._offspring(better_half, better_half)
            candidates_left -= len(P)
        best_generation = torch.stack(best_costs).argmin(0, keepdim=True)
        return torch.stack(best_points)[best_generation]

    def _offspring(self, best_first: Tensor, originals: Tensor) -> Tensor:
        """A mutant of each of `originals` (k, D), and about k children of tournament winners from `best_first`."""
        places = self.indices(range(len(best_first)))
        winners = tournament(self.rng, places, max(2, len(originals)))
        children = genetic_variation(self.rng, best_first[winners])
        mutants = polynomial_mutation(self.rng, originals)
        return torch.cat([children, mutants])
