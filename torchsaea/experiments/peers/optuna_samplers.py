"""Optuna's samplers, which are told each variable's kind."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution

from torchsaea.common.errors import InputError
from torchsaea.experiments.peers.evaluator import Evaluator
from torchsaea.experiments.peers.peer import Peer
from torchsaea.problems.problem import Problem
from torchsaea.problems.variables.kinds import Choice, Integer, Variable

# Older releases take the constraints through a function that the sampler is given.
HAS_SET_CONSTRAINT = hasattr(optuna.Trial, "set_constraint")


class OptunaSampler(Peer):
    library = "optuna"
    reserved = ("seed", "constraints_func")
    rehearsed_batches = 3

    def check(self, problem: Problem) -> None:
        if not issubclass(self.kind, optuna.samplers.BaseSampler):
            raise InputError("It is not a sampler, such as optuna.samplers:TPESampler.")
        if "seed" not in self.arguments():
            raise InputError("It has no argument seed, so its runs could not be repeated.")
        if issubclass(self.kind, optuna.samplers.GPSampler):
            self._check_release_of_gp(problem)
        if self.n_constr(problem) and self._ignores_constraints():
            raise self.without_constraints()

    def _check_release_of_gp(self, problem: Problem) -> None:
        """An older GPSampler would ignore the constraints, or fail only after its initial sample."""
        has_several_objectives = problem.n_obj > 1
        has_constraints = self.n_constr(problem) > 0
        if has_several_objectives and has_constraints:
            feature, first_release = "several objectives with constraints", (4, 5)
        elif has_several_objectives:
            feature, first_release = "several objectives", (4, 4)
        elif has_constraints:
            feature, first_release = "constraints", (4, 2)
        else:
            return
        installed = tuple(int(number) for number in optuna.__version__.split(".")[:2])
        if installed < first_release:
            needed = ".".join(map(str, first_release))
            raise InputError(
                f"GPSampler takes {feature} only from Optuna {needed}, and this is {optuna.__version__}. "
                f'Run: pip install "optuna>={needed}"'
            )

    def _ignores_constraints(self) -> bool:
        # These learn from nothing, so they lose nothing by it.
        if issubclass(self.kind, (optuna.samplers.RandomSampler, optuna.samplers.QMCSampler)):
            return False
        if HAS_SET_CONSTRAINT:
            return issubclass(self.kind, optuna.samplers.CmaEsSampler)
        return "constraints_func" not in self.arguments()

    def rehearse(self, problem: Problem, budget: int, batch_size: int) -> int | None:
        size = super().rehearse(problem, budget, batch_size)
        # A sampler imports its packages only after its initial sample. GPSampler is slow, and needs none that we lack.
        if "n_startup_trials" in self.arguments() and not issubclass(self.kind, optuna.samplers.GPSampler):
            hurried = copy.copy(self)
            hurried.options = self.options | {"n_startup_trials": 1}
            Peer.rehearse(hurried, problem, budget, batch_size)
        return size

    def initial_sample(self, evaluator: Evaluator) -> int | None:
        settings = self.arguments() | self.options
        return settings.get("n_startup_trials", settings.get("population_size"))

    def optimise(self, evaluator: Evaluator, seed: int, batch_size: int) -> None:
        problem = evaluator.problem
        n_constr = self.n_constr(problem)
        settings = self.options | {"seed": seed}
        if n_constr and not HAS_SET_CONSTRAINT and "constraints_func" in self.arguments():
            settings["constraints_func"] = lambda trial: trial.user_attrs["margins"]
        space = {name: _distribution(variable) for name, variable in problem.variables.items()}
        with _quiet():
            study = optuna.create_study(directions=["minimize"] * problem.n_obj, sampler=self.kind(**settings))
            while True:
                trials = [study.ask(space) for _ in range(min(batch_size, evaluator.left))]
                X = np.array([[trial.params[name] for name in space] for trial in trials], dtype=float)
                answers = evaluator(X)
                # Samplers ignore a trial that is marked as failed, and would propose it again and again. So a
                # failure is told as the worst values so far, as it is to the other libraries.
                for trial, f, g in zip(trials, answers.F, answers.G, strict=True):
                    _set_constraints(trial, g[:n_constr].tolist())
                    study.tell(trial, f.tolist())


def _distribution(variable: Variable) -> BaseDistribution:
    """A choice is the index of its option. Optuna has no steps on a log scale, so there the evaluator rounds."""
    if isinstance(variable, Choice):
        indices = range(len(variable.options))
        return IntDistribution(0, indices[-1]) if variable.ordered else CategoricalDistribution(indices)
    if isinstance(variable, Integer):
        return IntDistribution(variable.low, variable.high, variable.log, 1 if variable.log else variable.step)
    return FloatDistribution(variable.low, variable.high, variable.log, None if variable.log else variable.step)


def _set_constraints(trial: Any, margins: list[float]) -> None:
    if not HAS_SET_CONSTRAINT:
        trial.set_user_attr("margins", margins)
        return
    for index, margin in enumerate(margins):
        trial.set_constraint(str(index), margin)


@contextmanager
def _quiet() -> Iterator[None]:
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        yield
    finally:
        optuna.logging.set_verbosity(verbosity)
