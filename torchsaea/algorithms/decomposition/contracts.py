"""The contracts of `Decomposition`'s parts. A part is a function, or an object that can be called.

There are N subproblems with T neighbours each, M objectives and D variables. A turn searches q subproblems at once.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from torch import Tensor, nn

from torchsaea.algorithms.base import Algorithm
from torchsaea.algorithms.decomposition.subproblems import Subproblems
from torchsaea.algorithms.task import Archive
from torchsaea.common.errors import InputError
from torchsaea.operators.random import Random
from torchsaea.surrogates.base import has_moments

# weights(n_obj, population) returns the weight vectors (N, M).
Weights = Callable[[int, int], Tensor]
# scalarizing(F - ideal, weights) maps two tensors (..., M) to values (...). The least value is the best.
Scalarizing = Callable[[Tensor, Tensor], Tensor]
# score(X) maps k candidates for each subproblem (q, k, D) to values (q, k). The least value is the best.
Score = Callable[[Tensor], Tensor]
# training(turn) returns the rows of the archive to learn from: (n,) for all subproblems, or (q, n) for each its own.
Training = Callable[["Turn"], Tensor]
# target(turn, rows) returns a score that was learnt from those rows.
Target = Callable[["Turn", Tensor], Score]
# search(turn, score) returns the point to evaluate for each subproblem, (q, D). The score is None if there is no model.
Search = Callable[["Turn", Any], Tensor]


class Parts(NamedTuple):
    """The five parts of one run. Here a user's target has been wrapped, so that every target returns a `Learnt`."""

    weights: Weights
    scalarizing: Scalarizing
    training: Training
    target: Callable[["Turn", Tensor], "Learnt | None"]
    search: Search


@dataclass
class Turn:
    """What a training set, a target or a search is told about the q subproblems whose turn it is.

    `Decomposition` makes it and passes it to your part. `len(turn)` is q.

    Attributes:
        archive: The evaluations so far.
        generation: How many times all the subproblems have had their turn.
        task: The sizes of the problem, and the device and dtype.
        rng: Draw random numbers from this, so that the seed fixes the run.

    Example:
        >>> import torchsaea as ts
        >>> def best_five(turn):
        ...     return turn.values.argsort()[:, :5]
        >>> algorithm = ts.algorithms.asf_de(training=best_five, population=6, generations=2)
        >>> len(ts.minimize(ts.get_problem("dtlz2", 2, 3), algorithm, budget=7).history)
        7
    """

    owner: Algorithm
    archive: Archive
    subproblems: Subproblems
    # Which of the subproblems are searched.
    chosen: slice
    generation: int
    # The unfitted model, of which each fit takes a copy.
    surrogate: nn.Module

    def __post_init__(self) -> None:
        self.task = self.owner.task
        self.rng = self.owner.rng

    def __len__(self) -> int:
        return self.chosen.stop - self.chosen.start

    @property
    def weights(self) -> Tensor:
        """The weight vectors (q, M) of this turn's subproblems."""
        return self.subproblems.weights(self.chosen)

    @cached_property
    def population(self) -> Tensor:
        """The solutions (q, T, D) of each subproblem's neighbours, its own first: equation (8) of Horaguchi et al."""
        neighbours = self.subproblems.neighbours[self.chosen]
        return self.subproblems.solutions(self.archive, neighbours)

    @cached_property
    def values(self) -> Tensor:
        """The scalarised value (q, len(archive)) of each row on each subproblem. Infeasible rows rank last."""
        g = self.subproblems.scalarizer()
        return g(self.archive.ranked, self.weights.unsqueeze(1))

    def fit(self, X: Tensor, Y: Tensor) -> "Fit":
        """Fit a new copy of the surrogate. The fit and its predictions are timed and counted.

        Args:
            X: Inputs (n, d). They need not be designs.
            Y: Targets (n, m).

        Returns:
            A function from points (..., d) to predictions (..., m). Its `moments(X)` gives the variance too.

        Example:
            >>> def mean_objective(turn, rows):
            ...     model = turn.fit(turn.archive.X[rows], turn.archive.F[rows])
            ...     return lambda candidates: model(candidates).mean(-1)
        """
        if X.ndim != 2 or Y.ndim != 2 or len(X) != len(Y):
            raise InputError(f"turn.fit takes X (n, d) and Y (n, m), not {tuple(X.shape)} and {tuple(Y.shape)}.")
        model = self.fitted(X, Y.to(X))
        return Fit(self.owner, model, outputs=Y.shape[1])

    def fitted(self, X: Tensor, Y: Tensor, rng: Random | None = None) -> nn.Module:
        """Like `fit`, but return the module itself, whose predictions the caller must count."""
        model = copy.deepcopy(self.surrogate)
        self.owner.refit(model, X, Y, rng)
        return model


@dataclass
class Fit:
    """What `Turn.fit` returns: a function from points (..., d) to predictions (..., m), which are timed and counted."""

    owner: Algorithm
    model: Any
    outputs: int

    def __call__(self, X: Tensor) -> Tensor:
        points = X.reshape(-1, X.shape[-1])
        predictions = self.owner.predict(self.model, points)
        return predictions.reshape(*X.shape[:-1], self.outputs)

    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and the variance, both (..., m), at points X (..., d)."""
        if not has_moments(self.model):
            raise InputError(f"A variance needs a surrogate with uncertainty (moments), such as gp, not {self.model}.")
        points = X.reshape(-1, X.shape[-1])
        mean, variance = self.owner.predict(self.model.moments, points)
        shape = (*X.shape[:-1], self.outputs)
        return mean.reshape(shape), variance.reshape(shape)


@dataclass
class Learnt:
    """A model's score, together with the means to compute the true value that it tries to predict.

    Experiments measure a model's accuracy by comparing the two.
    """

    score: Score
    # g(F, weights), with the ideal point and the scale that the target used.
    scalarizer: Scalarizing
    # Only for a classifier, whose score is below 0 for a candidate that it calls good. is_good(index, f) says whether
    # objectives f (M,) are truly good for the turn's subproblem `index`, as a boolean (1,).
    is_good: Callable[[int, Tensor], Tensor] | None = None

    @property
    def classifies(self) -> bool:
        """Whether the model is a classifier, whose score is below 0 for a candidate that it calls good."""
        return self.is_good is not None

    def __call__(self, X: Tensor) -> Tensor:
        return self.score(X)
