"""The learning targets: what a model learns, and how that becomes a score for each subproblem."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from torchsaea.algorithms.decomposition.contracts import Learnt, Turn
from torchsaea.algorithms.state import Stateful
from torchsaea.operators.random import seeded_globally
from torchsaea.surrogates.base import output_predictor


class Regression(Stateful):
    """One model serves until its rows or the generation change. A resumed run repeats its fit from the rows."""

    def __init__(self) -> None:
        self._model: Any = None
        self.generation, self.rows = -1, torch.empty(0)

    def outputs(self, turn: Turn, F: Tensor) -> Tensor:
        """What is learnt of the objectives F, which are (n, M), or (q, n, M) if each subproblem has its own."""
        return F

    def model(self, turn: Turn, rows: Tensor) -> Any:
        if rows.ndim == 2 or turn.generation != self.generation or not rows.equal(self.rows):
            self.generation, self.rows, self.ideal, self._model = turn.generation, rows, turn.subproblems.ideal, None
        if self._model is None:
            self._model = self._fit(turn, turn.archive.X[rows], self.outputs(turn, turn.archive.F[rows]))
        return self._model

    def _fit(self, turn: Turn, X: Tensor, Y: Tensor) -> Any:
        if X.ndim == 2:
            rng = turn.task.random(1, turn.generation)
            with seeded_globally(rng.seed(), turn.task.device):
                return turn.fitted(X, Y, rng)
        # A lone subproblem needs no batch dimension, which a user's own module may lack.
        model, batch = turn.fitted(X.squeeze(0), Y.squeeze(0)), (len(X), -1) if len(X) > 1 else (-1,)
        return lambda X: model(X.reshape(*batch, X.shape[-1])).reshape(*X.shape[:-1], -1)


class Objectives(Regression):
    """AOF learns each objective: equation (6) of Horaguchi et al."""

    def __call__(self, turn: Turn, rows: Tensor) -> Learnt:
        model, weights, g = self.model(turn, rows), turn.weights.unsqueeze(1), turn.subproblems.scalarizer()
        return Learnt(
            lambda X: g(turn.owner.predict(model, X.flatten(0, 1)).view(*X.shape[:2], -1), weights),
            lambda index, f: g(f, weights[index]),
        )


class Scalarized(Regression):
    """ASF learns each subproblem's value: equation (11)."""

    def outputs(self, turn: Turn, F: Tensor) -> Tensor:
        g = turn.subproblems.scalarizer(self.ideal)
        if F.ndim == 3:
            return g(F, turn.weights.unsqueeze(1)).unsqueeze(2)
        return torch.cat([g(F.unsqueeze(1), block) for block in turn.subproblems.weights().split(256)], dim=1)

    def __call__(self, turn: Turn, rows: Tensor) -> Learnt:
        model, predict = self.model(turn, rows), turn.owner.predict
        if rows.ndim == 1:
            model = output_predictor(model, torch.arange(turn.chosen.start, turn.chosen.stop, device=rows.device))
        weights, g = turn.weights.unsqueeze(1), turn.subproblems.scalarizer(self.ideal)
        return Learnt(lambda X: predict(model, X).squeeze(2), lambda index, f: g(f, weights[index]))


class BestOfNeighbour(Stateful):
    """MCEA/D learns whether a point is the best of a neighbour: Algorithm 3 of Sonoda and Nakata.

    The classifiers share their rows and one model, which is kept so that an SVM's Gram matrix only grows.
    """

    def __init__(self, surrogate: nn.Module) -> None:
        self.model = surrogate

    def __call__(self, turn: Turn, rows: Tensor) -> Learnt:
        subproblems, rows = turn.subproblems, rows if rows.ndim == 1 else rows.unique()
        X, F = turn.archive.X.index_select(0, rows), turn.archive.ranked.index_select(0, rows)
        weights, g = subproblems.weights(subproblems.neighbours[turn.chosen]), subproblems.scalarizer()
        positives = [_best_rows(table) for table in g(F, weights.unsqueeze(2)).numpy(force=True)]
        labels = np.full((len(X), len(turn)), -1.0)
        for column, best in zip(labels.T, positives, strict=True):
            column[best] = 1
        turn.owner.refit(self.model, X, torch.from_numpy(labels).to(X))
        predictor = output_predictor(self.model, torch.arange(len(turn), device=X.device))

        def truth(index: int, f: Tensor) -> Tensor:
            return (g(f, weights[index]) < g(F[positives[index]], weights[index])).any().view(1)

        return Learnt(lambda X: -turn.owner.predict(predictor, X).squeeze(2), truth, classifies=True)


def by_name(surrogate: nn.Module) -> dict[str, Any]:
    regressions = {"scalarized": Scalarized(), "objectives": Objectives()}
    return {**regressions, "class": BestOfNeighbour(surrogate), "none": lambda turn, rows: None}


def _best_rows(values: np.ndarray) -> list[int]:
    """Each neighbour in turn takes its best row that is not yet taken, by `values` (T, n), which are overwritten."""
    rows = []
    for of_neighbour in values:
        rows.append(row := int(of_neighbour.argmin()))
        values[:, row] = np.inf
    return rows
