"""The one-line entry point: a loop of ask, evaluate and tell."""

import warnings
from os import PathLike
from typing import Any

from torchsaea import limits
from torchsaea.algorithms.base import Algorithm
from torchsaea.errors import EvaluationError, InputError
from torchsaea.study.evaluators import Outcome, attempt
from torchsaea.study.ledger import Trial
from torchsaea.study.result import Result
from torchsaea.study.study import Study

# With no success at all, a run stops after this many failures.
HOPELESS = 20


def minimize(
    problem: Any,
    algorithm: str | Algorithm = "auto",
    *,
    budget: int,
    seed: int | None = None,
    batch_size: int = 1,
    retries: int = 0,
    path: str | PathLike[str] | None = None,
    device: Any = "cpu",
    dtype: Any = "float64",
    progress: bool = False,
) -> Result:
    """Optimise `problem` with exactly `budget` evaluations, failed ones and retries included."""
    limits.whole_number("budget", budget, 1, limits.EVALUATIONS)
    limits.whole_number("batch_size", batch_size, 1, limits.POPULATION)
    limits.whole_number("retries", retries, 0)
    with Study(problem, algorithm, seed=seed, budget=budget, path=path, device=device, dtype=dtype) as study:
        return run(study, batch_size=batch_size, retries=retries)


def run(study: Study, *, batch_size: int = 1, retries: int = 0) -> Result:
    """Evaluate the study's trials until its budget or its designs run out."""
    recorder = _Recorder(study, retries)
    # Unfinished trials are a batch of their own, and batches end at multiples of their size,
    # so that a resumed or extended run asks just as an uninterrupted one does.
    while trials := study.ask(len(study.pending) or batch_size - study.n_trials % batch_size):
        for trial in trials:
            recorder.record(trial, attempt(study.problem, trial.x, trial.id))
    recorder.stop_if_hopeless(after=1)
    result = study.result()
    if result.stop_reason:
        warnings.warn(f"Stopped after {study.spent} evaluations. {result.stop_reason}", stacklevel=3)
    elif len(result.history) <= study.algorithm.n_initial and study.algorithm.steered:
        warnings.warn(
            f"No model was used: the budget ended within the first design of {study.algorithm.n_initial} points. "
            "Raise the budget, or choose an algorithm or population with a smaller first design.",
            stacklevel=3,
        )
    return result


class _Recorder:
    """Tells the study each outcome, and stops a run in which nothing works."""

    def __init__(self, study: Study, retries: int) -> None:
        self._study, self._retries = study, retries
        history = study.result().history
        self._any_success = bool((history.ok & (history.ids >= 0)).any())
        self._errors: list[str | None] = []

    def record(self, trial: Trial, outcome: Outcome) -> None:
        if outcome.values is not None:
            self._study.tell(trial, outcome.values, seconds=outcome.seconds)
            self._any_success = True
            return
        if outcome.malformed and not self._any_success:
            raise InputError(outcome.error)
        self._study.fail(trial, outcome.error, retry=trial.retries < self._retries, seconds=outcome.seconds)
        self._errors.append(outcome.error)
        self.stop_if_hopeless(after=HOPELESS)

    def stop_if_hopeless(self, after: int) -> None:
        if not self._any_success and len(self._errors) >= after:
            raise EvaluationError(
                f"All {len(self._errors)} evaluations failed. The first error: {self._errors[0]}"
            )
