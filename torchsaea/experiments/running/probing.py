"""The evaluations that probes make, outside a run's budget and without any effect on the run."""

from typing import Any

import numpy as np

from torchsaea.problems.benchmarks.benchmark import Benchmark
from torchsaea.problems.problem import Problem
from torchsaea.simulators.attempts import attempt
from torchsaea.simulators.command.command import Command


def obstacle_to_probes(problem: Problem, source: Any) -> str | None:
    """Why any point of the problem's cube cannot simply be evaluated for its true values, or None if it can.

    `source` is the problem as its own library has it.
    """
    if isinstance(problem, Command):
        return "it runs a program, and each probe would cost as many runs of that as it has candidates"
    if problem.fn is None and type(problem).call is Problem.call:
        return "it has no function"
    if problem.candidates is not None:
        return "only the designs in its list of candidates exist"
    if problem.rules:
        return "a search also scores designs that break its rules, and those must never be evaluated"
    botorch_noise = getattr(source, "noise_std", None)
    if problem.noisy or (botorch_noise is not None and np.any(botorch_noise)):
        return "it is noisy, so the true order of the candidates is unknown"
    return None


class ProbeEvaluator:
    """Maps points (k, D) of the cube to their minimised objectives (k, M), with NaN for a failure.

    `problem` should not be the run's own object, which may count or remember its calls.
    """

    def __init__(self, problem: Problem, budget: int) -> None:
        self._problem = problem
        # A problem may name its files by the trial's id, so a probe uses ids that the run never will.
        self._next_id = budget

    def __call__(self, U: np.ndarray) -> np.ndarray:
        problem = self._problem
        X = problem.space.decode(U)
        values = problem.evaluate(X) if isinstance(problem, Benchmark) else self._attempt_each(X)
        F = problem.minimised(X, values)[:, : problem.n_obj]
        F[list(problem.failures(X, values))] = np.nan
        F[~np.isfinite(F).all(axis=1)] = np.nan
        return F

    def _attempt_each(self, X: np.ndarray) -> np.ndarray:
        """The outputs (k, n_outputs) of the designs, NaN where the evaluation failed."""
        values = np.full((len(X), len(self._problem.outputs)), np.nan)
        for row, x in enumerate(X):
            outcome = attempt(self._problem, x, self._next_id)
            self._next_id += 1
            if outcome.values is not None:
                values[row] = outcome.values
        return values
