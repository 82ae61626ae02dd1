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

# weights(n_obj, population): the weight vectors (N, M).
Weights = Callable[[int, int], Tensor]
# scalarizing(F - ideal, weights): from two tensors (..., M) to values (...), least best.
Scalarizing = Callable[[Tensor, Tensor], Tensor]
# score(X): from k candidates for each subproblem (q, k, D) to values (q, k), least best.
Score = Callable[[Tensor], Tensor]
# training(turn): the rows of the archive to learn from, (n,) for all subproblems or (q, n) for each.
Training = Callable[["Turn"], Tensor]
# target(turn, rows): a score that was learnt from those rows.
Target = Callable[["Turn", Tensor], Score]
# search(turn, score): the point to evaluate for each subproblem, (q, D). The score is None if there is no model.
Search = Callable[["Turn", Any], Tensor]


class Parts(NamedTuple):
    """The parts of one run, by which time every score is a `Learnt`."""

    weights: Weights
    scalarizing: Scalarizing
    training: Training
    target: Callable[["Turn", Tensor], "Learnt | None"]
    search: Search


@dataclass
class Turn:
    """What a part is told. Draw random numbers from `rng`, so that a seed fixes the run."""

    owner: Algorithm
    archive: Archive
    subproblems: Subproblems
    chosen: slice  # which of the subproblems are searched
    generation: int
    surrogate: nn.Module  # untrained

    def __post_init__(self) -> None:
        self.task, self.rng = self.owner.task, self.owner.rng

    def __len__(self) -> int:
        return self.chosen.stop - self.chosen.start

    @property
    def weights(self) -> Tensor:
        """(q, M)"""
        return self.subproblems.weights(self.chosen)

    @cached_property
    def population(self) -> Tensor:
        """(q, T, D): the solutions of each subproblem's neighbours, its own first. Equation (8) of Horaguchi et al."""
        return self.subproblems.solutions(self.archive, self.subproblems.neighbours[self.chosen])

    @cached_property
    def values(self) -> Tensor:
        """(q, len(archive)): each row's scalarised value on each subproblem. Infeasible rows come last."""
        return self.subproblems.scalarizer()(self.archive.ranked, self.weights.unsqueeze(1))

    def fit(self, X: Tensor, Y: Tensor) -> "Fit":
        """A new copy of the surrogate, fitted to X (n, d) and Y (n, m)."""
        if X.ndim != 2 or Y.ndim != 2 or len(X) != len(Y):
            raise InputError(f"turn.fit takes X (n, d) and Y (n, m), not {tuple(X.shape)} and {tuple(Y.shape)}.")
        return Fit(self.owner, self.fitted(X, Y.to(X)), Y.shape[1])

    def fitted(self, X: Tensor, Y: Tensor, rng: Random | None = None) -> nn.Module:
        """`fit`, as the module itself."""
        self.owner.refit(model := copy.deepcopy(self.surrogate), X, Y, rng)
        return model


@dataclass
class Fit:
    """What `Turn.fit` returns: a function from points (..., d) to predictions (..., m), which are timed and counted."""

    owner: Algorithm
    model: Any
    outputs: int

    def __call__(self, X: Tensor) -> Tensor:
        return self.owner.predict(self.model, X.reshape(-1, X.shape[-1])).reshape(*X.shape[:-1], self.outputs)

    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and the variance, both (..., m)."""
        if not hasattr(self.model, "moments"):
            raise InputError(f"A variance needs a surrogate with uncertainty (moments), such as gp, not {self.model}.")
        mean, variance = self.owner.predict(self.model.moments, X.reshape(-1, X.shape[-1]))
        shape = (*X.shape[:-1], self.outputs)
        return mean.reshape(shape), variance.reshape(shape)


@dataclass
class Learnt:
    """A score that says more about itself."""

    score: Score
    # From a subproblem's place in the turn and true objectives (M,), to what the model should have said (1,).
    truth: Callable[[int, Tensor], Tensor]
    # Whether a score below 0 is a verdict of "good", at which screening stops.
    classifies: bool = False

    def __call__(self, X: Tensor) -> Tensor:
        return self.score(X)
