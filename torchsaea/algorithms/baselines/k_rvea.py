"""K-RVEA: Chugh et al., IEEE Transactions on Evolutionary Computation 22(1), 2018."""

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

# δ: diversity has fallen if this share of the vectors has become inactive.
DELTA = 0.05


@dataclass(kw_only=True)
class KRVEA(ModelBased):
    """RVEA searches a model for `generations`, and `infill` well-spread survivors are evaluated.

    They are the best by APD or, if diversity has fallen, the most uncertain. The model learns from N points.
    The Kriging trend is constant, as in the releases of the reference that the published figures come from.
    """

    surrogate: Any = "kriging:theta=5"
    generations: Generations = 20
    infill: Infill = 5

    def start(self) -> None:
        self.use_model(uncertainty=True)
        self.vectors = self._weights = self.weights(self.population)
        self.n_initial = len(self.vectors)
        self.training = self.rows(range(0))

    def observe(self, archive: Archive, rows: range) -> None:
        """Keep the newest points, and a random one from each cluster of the others' objectives."""
        pool, N = torch.cat([self.training, self.rows(rows)]), len(self.vectors)
        if len(pool) > N:
            old, new = pool.tensor_split([-min(len(rows), N // 2)])
            groups, _ = kmeans(self.rng, archive.F[old], N - len(new))
            # Equal objectives make fewer clusters than asked for, so other points fill the gap.
            order = self.rng.uniform(len(old))
            order.index_fill_(0, best_of_each(groups, order), -1)
            pool = torch.cat([old[order.argsort(stable=True)[: N - len(new)]], new])
        self.training = pool

    def propose(self, archive: Archive, n: int) -> Tensor:
        self.refit(self.model, archive.X[self.training], archive.F[self.training])
        P, F = self._search(archive)
        used = active(F, self.vectors)
        penalty = (1 + 1 / self.generations) ** ALPHA
        cones, cost = angle_penalised_distance(F, self.vectors[used], penalty)
        lost = len(active(archive.F[self.training], self._weights)) - len(active(F, self._weights))
        if lost > DELTA * len(self.vectors):
            cost = -self.moments(P)[1].mean(1)
        groups, _ = kmeans(self.rng, self.vectors[used], self.infill)
        return self.submit(archive, P[best_of_each(groups[cones], self.feasibility.demote(P, cost))])

    def _search(self, archive: Archive) -> tuple[Tensor, Tensor]:
        """RVEA on the model, from the training set: the survivors and their predicted objectives."""
        P = archive.X[self.training]
        F, gamma = self.steer(archive, P, self.mean(P)), apertures(self.vectors)
        for generation in range(1, self.generations + 1):
            children = genetic_variation(self.rng, P if len(P) > 1 else P.repeat(2, 1))
            P, F = torch.cat([P, children]), torch.cat([F, self.steer(archive, children, self.mean(children))])
            penalty = (generation / self.generations) ** ALPHA
            survivors = best_of_each(*angle_penalised_distance(F, self.vectors, penalty, gamma))
            P, F = P[survivors], F[survivors]
            if generation % math.ceil(ADAPTATION * self.generations) == 0:
                self.vectors = adapt(self._weights, F)
                gamma = apertures(self.vectors)
        return P, F
