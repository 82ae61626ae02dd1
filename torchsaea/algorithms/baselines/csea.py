"""CSEA: Pan, He, Tian, Wang, Zhang and Jin, IEEE Transactions on Evolutionary Computation 23(1), 2019."""

import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from torchsaea.algorithms.baselines.baseline import Generations, ModelBased
from torchsaea.algorithms.task import Archive
from torchsaea.operators.radial import radial_selection
from torchsaea.operators.variation import genetic_variation

# K, the number of reference solutions.
REFERENCES = 6
# A round may choose nothing. After this many in a row, a random child is evaluated.
MOST_ROUNDS = 3


@dataclass(kw_only=True)
class CSEA(ModelBased):
    """A classifier learns which points no reference solution dominates.

    Its errors on held-out points decide whether a search of `generations` follows it, does the opposite,
    or gives way to a random child. The sigmoid of its score is read as a probability.
    """

    surrogate: Any = "logistic-network"
    generations: Generations = 250

    def start(self) -> None:
        self.use_model(classifier=True)

    def propose(self, archive: Archive, n: int) -> Tensor:
        members = radial_selection(archive.ranked, self.population)
        P, F = archive.X[members], archive.ranked[members]
        references = radial_selection(F, REFERENCES)

        def is_good(objectives: Tensor) -> Tensor:
            return (objectives.unsqueeze(-2) <= F[references]).any(-1).all(-1)

        for _ in range(MOST_ROUNDS):
            children = genetic_variation(self.rng, torch.cat([P, P[references]]))
            if len(X := self._round(P, is_good(F), P[references], children)):
                break
        else:
            X = self._any_of(children)
        self.forecast(archive, self.mean(X) > 0, lambda index, f: is_good(f).view(1))
        return self.task.confine(X)

    def _round(self, P: Tensor, good: Tensor, references: Tensor, children: Tensor) -> Tensor:
        """From 0 to 2K points to evaluate. The error of too small a class is NaN, and fails every test."""
        good_error, bad_error = self._learn(P, good)
        share = int(good.sum()) / len(good)
        low = min(share, 1 - share) / 2
        if good_error < 0.4 or (bad_error < low and good_error < 1 - low):
            return self._search(children, references, sign=1)
        if good_error > 1 - low and bad_error < low:
            return children[:0]
        if bad_error > 1 - low:
            return self._search(children, references, sign=-1)
        return self._any_of(children)

    def _learn(self, P: Tensor, good: Tensor) -> list[float]:
        """Fit on three quarters of each class, and return the mean errors on the rest: good, then bad."""
        order = self.rng.permutation(len(P))
        classes = order[good[order]], order[~good[order]]
        training = torch.cat([rows[: math.ceil(0.75 * len(rows))] for rows in classes])
        labels = good.to(P.dtype).unsqueeze(1)
        self.refit(self.model, P[training], 2 * labels[training] - 1)
        errors = (self.mean(P).sigmoid() - labels).abs()
        return [float(errors[rows[math.ceil(0.75 * len(rows)) :]].mean()) for rows in classes]

    def _search(self, Q: Tensor, references: Tensor, sign: int) -> Tensor:
        """Keep mating the i-th best of Q with the i-th reference. Returns the last children it is sure of."""
        for _ in range(self.generations):
            best = self.feasibility.demote(Q, -sign * self.mean(Q)[:, 0]).argsort(stable=True)[: len(references)]
            Q = genetic_variation(self.rng, torch.cat([Q[best], references]))
        return Q[self.feasibility.demote(Q, -(sign * self.mean(Q)[:, 0]).sigmoid()) < -0.9]

    def _any_of(self, children: Tensor) -> Tensor:
        return children[self.feasibility.demote(children, self.rng.uniform(len(children))).argmin(0, keepdim=True)]
