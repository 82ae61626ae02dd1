"""K-RVEA: Chugh et al., IEEE Transactions on Evolutionary Computation 22(1), 2018.

There are N reference vectors. A vector is active if its cone holds a solution. APD is RVEA's angle-penalised distance.
"""

import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from torchsaea.algorithms.baselines.baseline import Generations, Infill, ModelBased
from torchsaea.algorithms.baselines.rvea import ADAPTATION, ALPHA
from torchsaea.algorithms.task import Archive
from torchsaea.operators.clustering import best_of_each, kmeans
from torchsaea.operators.reference_vectors import active, adapt, angle_penalised_distance, apertures
from torchsaea.operators.variation import genetic_variation

# The paper's δ: diversity has fallen if this share of the vectors has become inactive.
# If it is smaller, more rounds explore. If it is larger, more rounds exploit the model.
DELTA = 0.05


@dataclass(kw_only=True)
class KRVEA(ModelBased):
    """RVEA searches a model for `generations`, and `infill` well-spread survivors are evaluated.

    They are the best by APD or, if diversity has fallen, the most uncertain. The model learns from N points.
    The Kriging trend is constant, as in the releases of the reference that the published figures come from.

    Args:
        generations: The length of the search on the model.
        infill: How many points a round evaluates.

    Example:
        >>> import torchsaea as ts
        >>> ts.Study(ts.get_problem("dtlz2", 3, 10), ts.algorithms.k_rvea(population=20)).algorithm.n_initial
        15
    """

    surrogate: Any = "kriging:theta=5"
    generations: Generations = 20
    infill: Infill = 5

    def start(self) -> None:
        self.use_model(uncertainty=True)
        # The weights stay fixed, while the vectors are adapted to the objectives' ranges.
        self._weights = self.weights(self.population)
        self.vectors = self._weights
        self.n_initial = len(self.vectors)
        # The rows of the archive that the model learns from.
        self.training = self.indices(range(0))

    def observe(self, archive: Archive, rows: range) -> None:
        """Keep N training rows: the newest, and a random one from each cluster of the others' objectives."""
        N = len(self.vectors)
        pool = torch.cat([self.training, self.indices(rows)])
        if len(pool) <= N:
            self.training = pool
            return

        old, new = pool.tensor_split([-min(len(rows), N // 2)])
        places_left = N - len(new)
        clusters, _ = kmeans(self.rng, archive.F[old], places_left)
        # One random row of each cluster goes first. Equal objectives make fewer clusters, and then others fill the gap.
        priority = self.rng.uniform(len(old))
        priority.index_fill_(0, best_of_each(clusters, priority), -1)
        kept = old[priority.argsort(stable=True)[:places_left]]
        self.training = torch.cat([kept, new])

    def propose(self, archive: Archive, n: int) -> Tensor:
        """Search the model, cluster the active vectors, and return the best survivor of each cluster."""
        self.refit(self.model, archive.X[self.training], archive.F[self.training])
        P, F = self._search(archive)

        active_vectors = self.vectors[active(F, self.vectors)]
        # This is the penalty that one more generation would have.
        penalty = (1 + 1 / self.generations) ** ALPHA
        cones, cost = angle_penalised_distance(F, active_vectors, penalty)
        if self._has_diversity_fallen(archive, F):
            _, variance = self.moments(P)
            cost = -variance.mean(1)

        clusters, _ = kmeans(self.rng, active_vectors, self.infill)
        chosen = best_of_each(clusters[cones], self.feasibility.demote(P, cost))
        return self.submit(archive, P[chosen])

    def _has_diversity_fallen(self, archive: Archive, F: Tensor) -> bool:
        """Whether the survivors' objectives F (k, M) activate clearly fewer fixed vectors than the training set did."""
        active_before = len(active(archive.F[self.training], self._weights))
        active_now = len(active(F, self._weights))
        return active_before - active_now > DELTA * len(self.vectors)

    def _search(self, archive: Archive) -> tuple[Tensor, Tensor]:
        """RVEA on the model, from the training set. Returns the survivors (k, D) and their predictions (k, M)."""
        P = archive.X[self.training]
        F = self.steered_mean(archive, P)
        gamma = apertures(self.vectors)
        generations_per_adaptation = math.ceil(ADAPTATION * self.generations)

        for generation in range(1, self.generations + 1):
            # Crossover needs two parents.
            parents = P if len(P) > 1 else P.repeat(2, 1)
            children = genetic_variation(self.rng, parents)
            P = torch.cat([P, children])
            F = torch.cat([F, self.steered_mean(archive, children)])

            penalty = (generation / self.generations) ** ALPHA
            cones, cost = angle_penalised_distance(F, self.vectors, penalty, gamma)
            survivors = best_of_each(cones, cost)
            P = P[survivors]
            F = F[survivors]

            if generation % generations_per_adaptation == 0:
                self.vectors = adapt(self._weights, F)
                gamma = apertures(self.vectors)
        return P, F
