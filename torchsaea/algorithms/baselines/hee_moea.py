"""HeE-MOEA: Guo, Jin, Ding and Chai, IEEE Transactions on Cybernetics 49(3), 2019."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from torchsaea.algorithms.baselines.baseline import Generations, Infill, ModelBased
from torchsaea.algorithms.task import Archive
from torchsaea.operators.clustering import kmeans
from torchsaea.operators.ranking import crowded_order, front_numbers, tournament
from torchsaea.operators.spreading import novel
from torchsaea.operators.variation import genetic_variation


@dataclass(kw_only=True)
class HeEMOEA(ModelBased):
    """NSGA-II, with N/2 members, minimises an ensemble's lower confidence bounds.

    The centres of `infill` clusters of its last population are evaluated. Averaging draws them to the middle
    of the box, where many test problems have their optimum; the published figures depend on that.
    """

    surrogate: Any = "heterogeneous"
    generations: Generations = 50
    infill: Infill = 5

    def start(self) -> None:
        self.use_model(uncertainty=True)

    def propose(self, archive: Archive, n: int) -> Tensor:
        rows = self._training(archive)
        self.refit(self.model, archive.X[rows], archive.F[rows])
        P = self._search(archive)
        new = P[novel(P, archive.X[rows], 1e-6)]
        return self.submit(archive, kmeans(self.rng, new if len(new) else P, self.infill)[1])

    def _training(self, archive: Archive) -> Tensor:
        """At most 11D + 24 rows: half by front, and half at random."""
        size = 11 * self.task.n_var + 24
        if len(archive) <= size:
            return self.rows(range(len(archive)))
        best, rest = front_numbers(archive.ranked).argsort(stable=True).tensor_split([size // 2])
        return torch.cat([best, rest[self.rng.permutation(len(rest))[: size - len(best)]]])

    def _search(self, archive: Archive) -> Tensor:
        def bounds(X: Tensor) -> Tensor:
            mean, variance = self.moments(X)
            return self.steer(archive, X, mean - 2 * variance.sqrt())

        size = self.population // 2
        P, places = self.rng.uniform(size, self.task.n_var), self.rows(range(size))
        F = bounds(P)
        for _ in range(self.generations):
            # Survivors are kept best first, so a tournament need only compare places.
            survivors = crowded_order(F)[:size]
            children = genetic_variation(self.rng, P[survivors[tournament(self.rng, places, size)]])
            P, F = torch.cat([P[survivors], children]), torch.cat([F[survivors], bounds(children)])
        return P[crowded_order(F)[:size]]
