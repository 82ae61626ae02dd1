"""RVEA: Cheng, Jin, Olhofer and Sendhoff, IEEE Transactions on Evolutionary Computation 20(5), 2016."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from torchsaea.algorithms.baselines.baseline import Baseline
from torchsaea.algorithms.task import Archive
from torchsaea.operators.clustering import best_of_each
from torchsaea.operators.reference_vectors import adapt, angle_penalised_distance
from torchsaea.operators.variation import genetic_variation

# α, the rate at which the angle comes to count, and f_r, the share of the run between adaptations.
ALPHA, ADAPTATION = 2, 0.1


@dataclass(kw_only=True)
class RVEA(Baseline):
    """Each reference vector keeps one solution, judged first by length and later by angle. No model."""

    def start(self) -> None:
        self.vectors = self._weights = self.weights(self.population)
        self.n_initial = len(self.vectors)
        self.members = self.rows(range(0))

    def observe(self, archive: Archive, rows: range) -> None:
        first, self.members = not len(self.members), torch.cat([self.members, self.rows(rows)])
        N = len(self.vectors)
        if first and len(rows) <= N:
            return
        cones, cost = angle_penalised_distance(archive.F[self.members], self.vectors, self.progress(archive) ** ALPHA)
        # A cone with no feasible member keeps its least violating one.
        violation = archive.violation[self.members]
        cost = torch.where(violation > 0, (1 + cost.max()) * (1 + violation), cost)
        self.members = self.members[best_of_each(cones, cost)]
        if math.ceil(archive.next_id / N) % math.ceil(ADAPTATION * (self.task.budget or 500) / N) == 0:
            self.vectors = adapt(self._weights, archive.F[self.members])

    def propose(self, archive: Archive, n: int) -> Tensor:
        parents = self.members[self.rng.integers(len(self.members), len(self.vectors))]
        return genetic_variation(self.rng, archive.X[parents])
