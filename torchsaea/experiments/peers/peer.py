"""What the adapters of all libraries share: options, seeds, the budget, and the check before any run."""

import inspect
import io
import random
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout, suppress
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
import torch

from torchsaea.common.errors import InputError, unknown, warn
from torchsaea.experiments.peers.evaluator import Evaluator, Finished
from torchsaea.operators.random import seeded_globally
from torchsaea.problems.problem import Problem
from torchsaea.simulators.attempts import Outcome, attempt
from torchsaea.simulators.functions import describe


class Peer:
    """One of a library's classes, `kind`, with the options for it. A subclass writes `optimise`."""

    library: str
    # Arguments that we set from the grid.
    reserved: tuple[str, ...] = ("seed",)
    # Arguments that we set if the options do not.
    supplied: tuple[str, ...] = ()
    # How many batches a rehearsal asks of it: enough to show what it cannot take, and too few to fit a model.
    rehearsed_batches = 1

    def __init__(self, kind: type, given: Mapping[str, Any]) -> None:
        self.kind = kind
        self.options = {key: None if str(value).lower() == "none" else value for key, value in given.items()}
        self.told_constraints = self.options.pop("constraints", True)
        if not isinstance(self.told_constraints, bool):
            raise InputError(f"The option constraints must be true or false, not {given['constraints']!r}.")
        valid = [name for name in self.arguments() if name not in self.reserved]
        for key in self.options:
            if key in self.reserved:
                raise InputError(f"{key} is not an option of {kind.__name__} here: the grid sets it.")
            if key not in valid:
                raise unknown(f"{kind.__name__} option", key, [*valid, "constraints"])

    def optimise(self, evaluator: Evaluator, seed: int, batch_size: int) -> None:
        """Run the library's loop on `evaluator`, which ends it."""
        raise NotImplementedError

    def check(self, problem: Problem) -> None:
        """Refuse a problem that the library says it cannot take."""

    def initial_sample(self, evaluator: Evaluator) -> int | None:
        """How many points it evaluates before it learns from any, or None if it never learns."""
        return evaluator.batch_sizes[0]

    def arguments(self) -> dict[str, Any]:
        """The class's arguments with their defaults. Those that `**kwargs` hands on to a parent count too."""
        found: dict[str, Any] = {}
        for parent in self.kind.__mro__[:-1]:
            if "__init__" not in vars(parent):
                continue
            _, *parameters = inspect.signature(vars(parent)["__init__"]).parameters.values()
            named = [one for one in parameters if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)]
            for one in named:
                found.setdefault(one.name, one.default)
            if not any(one.kind is one.VAR_KEYWORD for one in parameters):
                break
        return found

    def n_constr(self, problem: Problem) -> int:
        """How many constraints it is told of."""
        return problem.n_constr if self.told_constraints else 0

    def without_constraints(self) -> InputError:
        return InputError("It takes no constraints. To run it blind to them, give it the option constraints=false.")

    def run(self, problem: Problem, budget: int, seed: int, batch_size: int) -> Evaluator:
        """Exactly `budget` evaluations. If the optimiser stops short, it starts afresh for the rest."""
        evaluator = Evaluator(problem, budget, partial(attempt, problem))
        seeds = np.random.default_rng(seed)
        while left := evaluator.left:
            self._optimise(evaluator, seed, batch_size)
            if evaluator.left == left:
                raise InputError(f"{self.kind.__name__} stopped without evaluating anything.")
            if evaluator.left:
                warn(f"{self.kind.__name__} stopped with {evaluator.left} evaluations left, and started afresh.")
                seed = int(seeds.integers(2**31))
        return evaluator

    def rehearse(self, problem: Problem, budget: int, batch_size: int) -> int | None:
        """Start it on made-up values, which costs no evaluation, and return its `initial_sample`."""
        if problem.rules:
            raise InputError("Other libraries' optimisers cannot keep to rules on the variables, or to candidates.")
        self.check(problem)
        for name, argument in inspect.signature(self.kind).parameters.items():
            is_required = argument.default is argument.empty and argument.kind is argument.POSITIONAL_OR_KEYWORD
            if is_required and name not in {*self.options, *self.reserved, *self.supplied}:
                raise InputError(f"It needs {name}. Give it as an option, or name a subclass of yours that sets it.")
        rng = np.random.default_rng(0)

        def made_up(x: np.ndarray, trial_id: int) -> Outcome:
            return Outcome(rng.normal(size=len(problem.outputs)))

        evaluator = Evaluator(problem, budget, made_up, self.rehearsed_batches)
        try:
            with warnings.catch_warnings(action="ignore"):
                self._optimise(evaluator, 0, batch_size)
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"It fails to start, with {describe(error)}") from None
        if not evaluator.batch_sizes:
            raise InputError("It stops without evaluating anything.")
        return self.initial_sample(evaluator)

    def _optimise(self, evaluator: Evaluator, seed: int, batch_size: int) -> None:
        seed %= 2**32  # the most that NumPy's global generator takes
        # What a library prints would spoil `bench --json`.
        with _all_seeded(seed), redirect_stdout(io.StringIO()), suppress(Finished):
            self.optimise(evaluator, seed, batch_size)


@contextmanager
def _all_seeded(seed: int) -> Iterator[None]:
    """Seed the global generators, and those that a library makes with no seed, as some of DDMTOLab and pymoo do."""
    python_state = random.getstate()
    numpy_state = np.random.get_state()
    default_rng = np.random.default_rng
    streams = np.random.SeedSequence(seed)

    def seeded_rng(seed: Any = None) -> np.random.Generator:
        return default_rng(streams.spawn(1)[0] if seed is None else seed)

    random.seed(seed)
    np.random.seed(seed)
    try:
        with seeded_globally(seed, torch.device("cpu")), patch.object(np.random, "default_rng", seeded_rng):
            yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)
