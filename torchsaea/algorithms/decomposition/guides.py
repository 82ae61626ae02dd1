"""What is learnt. A guide turns the archive into a score for each subproblem that is about to be searched."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from torchsaea.algorithms.base import Algorithm, seeded_globally
from torchsaea.algorithms.decomposition.subproblems import Scalarize, Subproblems
from torchsaea.algorithms.state import Stateful
from torchsaea.algorithms.task import Archive
from torchsaea.operators.ranking import front_numbers
from torchsaea.surrogates.base import Predictor, output_predictor

# From a position among the subproblems and true objectives (M,), to what the score should have been.
Truth = Callable[[int, Tensor], Tensor]


class Regression(Stateful):
    """ASF learns each subproblem's value, equation (11) of Horaguchi et al.; AOF each objective, equation (6).

    Every fit starts from the untrained surrogate. So the state is only which rows were used, and a
    resumed run repeats one fit.
    """

    def __init__(self, surrogate: nn.Module, learns_objectives: bool, training: str) -> None:
        self._untrained, self._learns_objectives, self._training = surrogate, learns_objectives, training
        self._model: nn.Module | None = None
        self.generation = -1

    def score(
        self, owner: Algorithm, archive: Archive, subproblems: Subproblems, chosen: slice, generation: int
    ) -> tuple[Predictor, Truth]:
        weights, g = subproblems.weights(chosen).unsqueeze(1), subproblems.scalarizer()
        if self._training == "subproblem":
            predictor = self._local_model(owner, archive, len(subproblems), weights, g)
        else:
            predictor = self._shared_model(owner, archive, subproblems, generation)
            if not self._learns_objectives:
                outputs = torch.arange(chosen.start, chosen.stop, device=weights.device)
                predictor, g = output_predictor(predictor, outputs), subproblems.scalarizer(self.ideal)

        def score(X: Tensor) -> Tensor:
            if not self._learns_objectives:
                return owner.predict(predictor, X)
            return g(owner.predict(predictor, X.flatten(0, 1)).view(*X.shape[:2], -1), weights).unsqueeze(2)

        return score, lambda index, f: g(f, weights[index])

    def _shared_model(self, owner: Algorithm, archive: Archive, subproblems: Subproblems, generation: int) -> Any:
        """One model for a generation, on the top N by non-dominated sorting (equation (7)) or on everything."""
        if generation != self.generation:
            if self._training == "all":
                self.rows = torch.arange(len(archive), device=archive.X.device)
            else:
                self.rows = front_numbers(archive.ranked).argsort(stable=True)[: len(subproblems)]
            self.generation, self.ideal, self._model = generation, subproblems.ideal, None
        if self._model is None:
            Y = archive.F[self.rows]
            if not self._learns_objectives:
                g = subproblems.scalarizer(self.ideal)
                Y = torch.cat([g(Y.unsqueeze(1), block) for block in subproblems.weights().split(256)], dim=1)
            self._model, rng = copy.deepcopy(self._untrained), owner.task.random(1, generation)
            with seeded_globally(rng.seed(), owner.task.device):
                owner.refit(self._model, archive.X[self.rows], Y, rng)
        return self._model

    def _local_model(self, owner: Algorithm, archive: Archive, size: int, weights: Tensor, g: Scalarize) -> Any:
        """A model for each subproblem, on its own top N: equation (12)."""
        rows = g(archive.ranked, weights).argsort(stable=True)[:, :size]
        Y = archive.F[rows] if self._learns_objectives else g(archive.F[rows], weights).unsqueeze(2)
        model = copy.deepcopy(self._untrained)
        # A lone subproblem needs no batch dimension, which a user's own module may lack.
        owner.refit(model, archive.X[rows].squeeze(0), Y.squeeze(0))
        batch = (len(rows), -1) if len(rows) > 1 else (-1,)
        return lambda X: model(X.reshape(*batch, X.shape[-1])).reshape(*X.shape[:-1], -1)


class Classification(Stateful):
    """MCEA/D learns whether a point is the best of a neighbour: Algorithm 3 of Sonoda and Nakata."""

    def __init__(self, surrogate: nn.Module) -> None:
        self.model = surrogate

    def score(
        self, owner: Algorithm, archive: Archive, subproblems: Subproblems, chosen: slice, generation: int
    ) -> tuple[Predictor, Truth]:
        weights, g = subproblems.weights(subproblems.neighbours[chosen]), subproblems.scalarizer()
        tables = g(archive.ranked, weights.unsqueeze(2)).numpy(force=True)
        labels, positives = np.full((len(archive), len(tables)), -1.0), [_best_rows(table) for table in tables]
        for column, rows in zip(labels.T, positives, strict=True):
            column[rows] = 1
        owner.refit(self.model, archive.X, torch.from_numpy(labels).to(archive.X))
        predictor = output_predictor(self.model, torch.arange(len(tables), device=weights.device))

        def truth(index: int, f: Tensor) -> Tensor:
            return (g(f, weights[index]) < g(archive.ranked[positives[index]], weights[index])).any().view(1)

        return lambda X: -owner.predict(predictor, X), truth


def _best_rows(values: np.ndarray) -> list[int]:
    """Each neighbour in turn takes its best row that is not yet taken, by `values` (T, n), which are overwritten."""
    rows = []
    for of_neighbour in values:
        rows.append(row := int(of_neighbour.argmin()))
        values[:, row] = np.inf
    return rows
