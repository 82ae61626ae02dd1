"""The learning targets: what a model learns, and how its predictions become a score for each subproblem.

    Target       The model learns                              The score of x on subproblem i is
    objectives   each objective f_j                            g(predicted f(x) | w_i, z)
    scalarized   g(f(x) | w_i, z) for each subproblem i        the prediction of output i
    class        +1 for the best rows of i's T neighbours,     minus the prediction of output i
                 and -1 for all other rows

A target is called with the turn and the training rows: (n,) if the subproblems share them, or else (q, n).
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from torchsaea.algorithms.decomposition.contracts import Learnt, Turn
from torchsaea.algorithms.state import Stateful
from torchsaea.operators.random import seeded_globally
from torchsaea.surrogates.base import is_ranker, output_predictor

# ASF's training values are computed for this many subproblems at a time. More would need more memory, and fewer
# would need more tensor operations.
SUBPROBLEMS_AT_ONCE = 256


class Regression(Stateful):
    """The base of ASF's and AOF's targets. It reuses a fitted model until the training rows or the generation change.

    If each subproblem has its own rows, the model is fitted at every turn. The model is not saved with the run: a
    resumed run repeats the fit from the saved rows and ideal point.
    """

    def __init__(self) -> None:
        self._model: Any = None
        self.generation = -1
        self.rows = torch.empty(0)

    def outputs(self, turn: Turn, F: Tensor) -> Tensor:
        """What the model learns from objectives F, which are (n, M), or (q, n, M) if each subproblem has its own."""
        return F

    def model(self, turn: Turn, rows: Tensor) -> Any:
        """The model that is fitted to these rows. It is fitted now, unless the last one can be reused."""
        rows_are_shared = rows.ndim == 1
        can_reuse = rows_are_shared and turn.generation == self.generation and rows.equal(self.rows)
        if not can_reuse:
            self._model = None
            self.generation = turn.generation
            self.rows = rows
            self.ideal = turn.subproblems.ideal

        if self._model is None:
            X = turn.archive.X[rows]
            Y = self.outputs(turn, turn.archive.F[rows])
            self._model = _fit_shared(turn, X, Y) if rows_are_shared else _fit_for_each(turn, X, Y)
        return self._model


class Objectives(Regression):
    """AOF learns each objective, and scalarises the predictions: equation (6) of Horaguchi et al."""

    def __call__(self, turn: Turn, rows: Tensor) -> Learnt:
        model = self.model(turn, rows)
        weights = turn.weights.unsqueeze(1)
        g = turn.subproblems.scalarizer()

        def score(X: Tensor) -> Tensor:
            F = turn.owner.predict(model, X.flatten(0, 1))
            return g(F.view(*X.shape[:2], -1), weights)

        return Learnt(score, g)


class Scalarized(Regression):
    """ASF learns each subproblem's scalarised value: equation (11) of Horaguchi et al.

    A search only compares candidates on one subproblem, so the model may be a ranker.
    """

    def outputs(self, turn: Turn, F: Tensor) -> Tensor:
        """The scalarised values to learn.

        If the subproblems share F (n, M), these are its values (n, N) on all of them. If each of the turn's subproblems
        has its own rows, F is (q, n, M), and these are the values (q, n, 1) on that subproblem alone.
        """
        g = turn.subproblems.scalarizer(self.ideal)
        if F.ndim == 3:
            return g(F, turn.weights.unsqueeze(1)).unsqueeze(2)
        blocks = turn.subproblems.weights().split(SUBPROBLEMS_AT_ONCE)
        return torch.cat([g(F.unsqueeze(1), weights) for weights in blocks], dim=1)

    def __call__(self, turn: Turn, rows: Tensor) -> Learnt:
        model = self.model(turn, rows)
        if rows.ndim == 1:
            # The shared model has N outputs, of which each subproblem needs only its own.
            own_outputs = torch.arange(turn.chosen.start, turn.chosen.stop, device=rows.device)
            model = output_predictor(model, own_outputs)

        def score(X: Tensor) -> Tensor:
            return turn.owner.predict(model, X).squeeze(2)

        # The model learnt its values with the ideal point as it was at the time of the fit.
        return Learnt(score, turn.subproblems.scalarizer(self.ideal))


class BestOfNeighbour(Stateful):
    """MCEA/D learns whether a point is the best for a neighbouring subproblem: Algorithm 3 of Sonoda and Nakata.

    The q classifiers of a turn are the outputs of one model. That model is kept from turn to turn, so that an SVM only
    has to add rows to its Gram matrix.

    A ranker learns from the same labels, and so puts the good rows ahead of the others. Its outputs have no zero that
    divides the classes, so its score gives no verdict, and screening takes the child that it ranks first.
    """

    def __init__(self, surrogate: nn.Module) -> None:
        self.model = surrogate

    def __call__(self, turn: Turn, rows: Tensor) -> Learnt:
        if rows.ndim == 2:
            # The outputs of one model must share their training rows.
            rows = rows.unique()
        X = turn.archive.X.index_select(0, rows)
        F = turn.archive.ranked.index_select(0, rows)
        subproblems = turn.subproblems
        neighbour_weights = subproblems.weights(subproblems.neighbours[turn.chosen])  # (q, T, M)
        g = subproblems.scalarizer()

        values = g(F, neighbour_weights.unsqueeze(2)).numpy(force=True)  # (q, T, n)
        good_rows = [_best_distinct_rows(of_subproblem) for of_subproblem in values]
        labels = np.full((len(X), len(turn)), -1.0)
        for index, good in enumerate(good_rows):
            labels[good, index] = 1
        turn.owner.refit(self.model, X, torch.from_numpy(labels).to(X))
        predictor = output_predictor(self.model, torch.arange(len(turn), device=X.device))

        def score(candidates: Tensor) -> Tensor:
            return -turn.owner.predict(predictor, candidates).squeeze(2)

        def is_good(index: int, f: Tensor) -> Tensor:
            """Whether objectives f (M,) beat the good row of any neighbour, on that neighbour's weights."""
            weights = neighbour_weights[index]
            is_better = g(f, weights) < g(F[good_rows[index]], weights)
            return is_better.any().view(1)

        return Learnt(score, g, None if is_ranker(self.model) else is_good)


def no_model(turn: Turn, rows: Tensor) -> None:
    """The target `none`, which learns nothing and so has no score."""


def by_name(surrogate: nn.Module) -> dict[str, Any]:
    """A new instance of each built-in target."""
    return {
        "scalarized": Scalarized(),
        "objectives": Objectives(),
        "class": BestOfNeighbour(surrogate),
        "none": no_model,
    }


def _fit_shared(turn: Turn, X: Tensor, Y: Tensor) -> nn.Module:
    """One model for all subproblems, fitted to X (n, D) and Y (n, m)."""
    # The random numbers depend only on the generation, so a resumed run gets the same model at any turn.
    rng = turn.task.random(1, turn.generation)
    with seeded_globally(rng.seed(), turn.task.device):
        return turn.fitted(X, Y, rng)


def _fit_for_each(turn: Turn, X: Tensor, Y: Tensor) -> Callable[[Tensor], Tensor]:
    """A batch of q models, fitted to X (q, n, D) and Y (q, n, m).

    The function that is returned takes points (q, k, D) or (q k, D), and gives each model its own k points.
    """
    # A single subproblem needs no batch dimension, which a user's own module may not accept.
    model = turn.fitted(X.squeeze(0), Y.squeeze(0))
    batch_shape = (len(X),) if len(X) > 1 else ()

    def predict(points: Tensor) -> Tensor:
        predictions = model(points.reshape(*batch_shape, -1, points.shape[-1]))
        return predictions.reshape(*points.shape[:-1], -1)

    return predict


def _best_distinct_rows(values: np.ndarray) -> list[int]:
    """T distinct rows, given the `values` (T, n) of n rows on T neighbours. `values` is overwritten.

    Each neighbour in turn takes the row with its least value, among those that are not yet taken.
    """
    rows = []
    for of_neighbour in values:
        row = int(of_neighbour.argmin())
        rows.append(row)
        values[:, row] = np.inf
    return rows
