"""RVEA: Cheng, Jin, Olhofer and Sendhoff, IEEE Transactions on Evolutionary Computation 20(5), 2016.

Each solution lies in the cone of its nearest reference vector, and is judged by its angle-penalised distance:

    APD = (1 + M t^α θ / γ) ‖f - z‖

    t   the share of the budget that is spent
    θ   the angle between f - z and the vector, where z is the ideal point
    γ   the angle between that vector and its nearest other vector
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from torchsaea.algorithms.base import ASSUMED_BUDGET
from torchsaea.algorithms.baselines.baseline import Baseline
from torchsaea.algorithms.task import Archive
from torchsaea.operators.clustering import best_of_each
from torchsaea.operators.reference_vectors import adapt, angle_penalised_distance
from torchsaea.operators.variation import genetic_variation

# The paper's α. If it is larger, the angle comes to count later, which favours convergence over spread.
ALPHA = 2
# The paper's f_r: the share of the run between two adaptations of the vectors to the objectives' ranges.
# If it is smaller, the directions of the search never settle. If it is larger, they stay badly scaled for longer.
ADAPTATION = 0.1


@dataclass(kw_only=True)
class RVEA(Baseline):
    """Each reference vector keeps one solution, judged first by length and later by angle. No model.

    Example:
        >>> import torchsaea as ts
        >>> ts.Study(ts.get_problem("dtlz2", 3, 10), ts.algorithms.rvea(population=20)).algorithm.n_initial
        15
    """

    def start(self) -> None:
        self._weights = self.weights(self.population)
        self.vectors = self._weights
        self.n_initial = len(self.vectors)
        # The rows of the archive that are the population.
        self.members = self.indices(range(0))

    def observe(self, archive: Archive, rows: range) -> None:
        """Add the new rows to the population, and keep the best member of each cone."""
        N = len(self.vectors)
        is_first_call = len(self.members) == 0
        self.members = torch.cat([self.members, self.indices(rows)])
        if is_first_call and len(rows) <= N:
            # The paper mates the whole first population before it selects.
            return

        penalty = self.progress(archive) ** ALPHA
        cones, cost = angle_penalised_distance(archive.F[self.members], self.vectors, penalty)
        # Infeasible members cost more than all feasible ones, so a cone with no feasible one keeps its least violating.
        violation = archive.violation[self.members]
        infeasible_cost = (1 + cost.max()) * (1 + violation)
        cost = torch.where(violation > 0, infeasible_cost, cost)
        self.members = self.members[best_of_each(cones, cost)]

        generation = math.ceil(archive.next_id / N)
        budget = self.task.budget or ASSUMED_BUDGET
        generations_per_adaptation = math.ceil(ADAPTATION * budget / N)
        if generation % generations_per_adaptation == 0:
            self.vectors = adapt(self._weights, archive.F[self.members])

    def propose(self, archive: Archive, n: int) -> Tensor:
        """A whole generation of children, of N parents that are drawn at random from the population."""
        drawn = self.rng.integers(len(self.members), len(self.vectors))
        parents = archive.X[self.members[drawn]]
        return genetic_variation(self.rng, parents)
