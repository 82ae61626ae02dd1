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

# A lower confidence bound lies this many standard deviations below the mean. More explores, and fewer exploits.
STANDARD_DEVIATIONS = 2


@dataclass(kw_only=True)
class HeEMOEA(ModelBased):
    """NSGA-II, with N/2 members, minimises an ensemble's lower confidence bounds.

    The centres of `infill` clusters of its last population are evaluated. Averaging draws them to the middle
    of the box, where many test problems have their optimum; the published figures depend on that.

    Args:
        generations: The length of the search on the model.
        infill: How many points a round evaluates.

    Example:
        >>> import torchsaea as ts
        >>> ts.Study(ts.get_problem("dtlz2", 3, 10), ts.algorithms.hee_moea(population=20)).algorithm.n_initial
        20
    """

    surrogate: Any = "heterogeneous"
    generations: Generations = 50
    infill: Infill = 5

    def start(self) -> None:
        self.use_model(uncertainty=True)

    def propose(self, archive: Archive, n: int) -> Tensor:
        """Search the model, and return the centres of the clusters of the new points that it found."""
        rows = self._training_rows(archive)
        self.refit(self.model, archive.X[rows], archive.F[rows])
        P = self._search(archive)
        new_points = P[novel(P, archive.X[rows], 1e-6)]
        _, centres = kmeans(self.rng, new_points if len(new_points) else P, self.infill)
        return self.submit(archive, centres)

    def _training_rows(self, archive: Archive) -> Tensor:
        """At most 11D + 24 rows: half are the best by non-dominated sorting, and half are drawn from the rest."""
        size = 11 * self.task.n_var + 24
        if len(archive) <= size:
            return self.indices(range(len(archive)))
        best_first = front_numbers(archive.ranked).argsort(stable=True)
        best, rest = best_first.tensor_split([size // 2])
        drawn = self.rng.permutation(len(rest))[: size - len(best)]
        return torch.cat([best, rest[drawn]])

    def _search(self, archive: Archive) -> Tensor:
        """NSGA-II on the lower confidence bounds, from random points. Returns its last population (N/2, D)."""
        size = self.population // 2
        P = self.rng.uniform(size, self.task.n_var)
        F = self._lower_bounds(archive, P)
        places = self.indices(range(size))
        for _ in range(self.generations):
            # The survivors are in order, best first, so a tournament need only compare their places.
            survivors = crowded_order(F)[:size]
            parents = P[survivors[tournament(self.rng, places, size)]]
            children = genetic_variation(self.rng, parents)
            P = torch.cat([P[survivors], children])
            F = torch.cat([F[survivors], self._lower_bounds(archive, children)])
        return P[crowded_order(F)[:size]]

    def _lower_bounds(self, archive: Archive, X: Tensor) -> Tensor:
        """The lower confidence bounds (k, M) at X (k, D), ranked last where X is predicted to be infeasible."""
        mean, variance = self.moments(X)
        return self.steer(archive, X, mean - STANDARD_DEVIATIONS * variance.sqrt())
