"""What another library's optimiser sees of a problem: minimised objectives and constraints, up to a budget."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from torchsaea.common.errors import EvaluationError, InputError
from torchsaea.problems.problem import Problem
from torchsaea.results.result import Result
from torchsaea.simulators.attempts import Outcome
from torchsaea.study.study import Study

# The objectives of a failure, while nothing has succeeded.
WORSE_THAN_ANY = 1e12


class Finished(BaseException):
    """No more is to be evaluated. It is not an Exception, so that a library's own error handling lets it through."""


class Answers(NamedTuple):
    """A failure has the worst values so far, and breaks every constraint: a huge number would wreck a model."""

    F: np.ndarray  # (n, n_obj), minimised
    G: np.ndarray  # (n, n_constr), met at 0 and below


class Evaluator:
    """Evaluates batches of designs with `attempt(x, trial_id)`, and keeps them. A repeated design counts again."""

    def __init__(
        self,
        problem: Problem,
        budget: int,
        attempt: Callable[[np.ndarray, int], Outcome],
        most_batches: float = math.inf,
    ) -> None:
        self.problem = problem
        self.budget = budget
        self.designs: list[np.ndarray] = []
        self.outcomes: list[Outcome] = []
        self.batch_sizes: list[int] = []
        self._attempt = attempt
        self._most_batches = most_batches
        self._worst = np.full(problem.n_obj + problem.n_constr, np.nan)

    @property
    def left(self) -> int:
        return self.budget - len(self.designs)

    def __call__(self, X: np.ndarray) -> Answers:
        """The answers for designs X (n, n_var). After the last evaluation, it raises `Finished` instead."""
        if not np.isfinite(X).all():
            raise InputError("The optimiser proposed NaN.")
        self.batch_sizes.append(len(X))
        rows = [self._evaluate(x) for x in self.problem.space.nearest(X[: self.left])]
        if not self.left or len(self.batch_sizes) >= self._most_batches:
            raise Finished
        values = np.array(rows).reshape(len(X), len(self._worst))
        ok = ~np.isnan(values).any(1)
        n_obj = self.problem.n_obj
        values[~ok, :n_obj] = np.nan_to_num(self._worst[:n_obj], nan=WORSE_THAN_ANY)
        values[~ok, n_obj:] = np.where(self._worst[n_obj:] > 0, self._worst[n_obj:], 1.0)
        return Answers(values[:, :n_obj], values[:, n_obj:])

    def result(self) -> Result:
        """The evaluations as a study reads them, so that they are judged as those of our own algorithms are."""
        if all(outcome.values is None for outcome in self.outcomes):
            raise EvaluationError(f"All {len(self.outcomes)} evaluations failed. The first: {self.outcomes[0].error}")
        study = Study(self.problem, "random")
        for x, outcome in zip(self.designs, self.outcomes, strict=True):
            study.enqueue(self.problem.space.params(x))
            study.record(study.ask()[0], outcome)
        return study.result()

    def _evaluate(self, x: np.ndarray) -> np.ndarray:
        """The minimised objectives and then the constraints, or NaN."""
        problem = self.problem
        outcome = self._attempt(x, len(self.designs))
        self.designs.append(x)
        self.outcomes.append(outcome)
        if outcome.values is None or problem.failures(x[None], outcome.values[None]):
            return np.full(len(self._worst), np.nan)
        values = problem.minimised(x[None], outcome.values[None])[0]
        self._worst = np.fmax(self._worst, values)
        return values
