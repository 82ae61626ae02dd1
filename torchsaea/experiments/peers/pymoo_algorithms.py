"""pymoo's algorithms, with its operators for mixed variables where they fit."""

import inspect
from typing import Any

import numpy as np
from pymoo.core import mixed, variable
from pymoo.core.algorithm import Algorithm
from pymoo.core.problem import Problem as PymooProblem
from pymoo.optimize import minimize

from torchsaea.common import limits
from torchsaea.common.errors import InputError
from torchsaea.experiments.peers.evaluator import Evaluator
from torchsaea.experiments.peers.peer import Peer
from torchsaea.operators.weights import simplex_weights
from torchsaea.problems.problem import Problem
from torchsaea.problems.variables.kinds import Choice, Variable

# Those that accept a mating for mixed variables. The others search the unit cube, and their designs are rounded.
MIXED = {"NSGA2", "NSGA3", "UNSGA3", "SMSEMOA", "RVEA", "GA"}
# Those that refuse constraints, with no word on what to do instead.
UNCONSTRAINED = {"MOEAD", "ParallelMOEAD"}
DIRECTIONS = 100


class PymooAlgorithm(Peer):
    library = "pymoo"
    reserved = ("seed", "termination")
    supplied = ("ref_dirs",)
    rehearsed_batches = 3

    @property
    def _original(self) -> type:
        """The class of pymoo's own that `kind` is, or inherits from."""
        return next(parent for parent in self.kind.__mro__ if parent.__module__.startswith("pymoo."))

    def check(self, problem: Problem) -> None:
        if not issubclass(self.kind, Algorithm):
            raise InputError("It is not an algorithm, such as pymoo.algorithms.moo.nsga2:NSGA2.")
        if problem.n_obj > 1 and self._original.__module__.startswith("pymoo.algorithms.soo."):
            raise InputError(f"It takes one objective, not {problem.n_obj}.")
        if self.n_constr(problem) and self._original.__name__ in UNCONSTRAINED:
            raise self.without_constraints()

    def optimise(self, evaluator: Evaluator, seed: int, batch_size: int) -> None:
        problem = evaluator.problem
        settings = dict(self.options)
        if "ref_dirs" in {*inspect.signature(self.kind).parameters, *settings}:
            count = settings.get("ref_dirs") or settings.get("pop_size") or DIRECTIONS
            count = limits.whole_number("ref_dirs, the number of directions,", count, 1, limits.POPULATION)
            settings["ref_dirs"] = simplex_weights(problem.n_obj, count).numpy()
        is_discrete = any(kind.count for kind in problem.variables.values() if kind.low < kind.high)
        if is_discrete and self._original.__name__ in MIXED and "sampling" not in settings:
            searched: Searched = Mixed(evaluator, self.n_constr(problem))
            unique = mixed.MixedVariableDuplicateElimination()
            settings["sampling"] = mixed.MixedVariableSampling()
            settings["mating"] = mixed.MixedVariableMating(eliminate_duplicates=unique)
            settings["eliminate_duplicates"] = unique
        else:
            searched = Cube(evaluator, self.n_constr(problem))
        minimize(searched, self.kind(**settings), ("n_eval", evaluator.left), seed=seed)


class Searched(PymooProblem):
    """Our problem, `source`, as pymoo searches it."""

    def __init__(self, evaluator: Evaluator, n_constr: int, **space: Any) -> None:
        super().__init__(n_obj=evaluator.problem.n_obj, n_ieq_constr=n_constr, **space)
        self.source = evaluator.problem
        self._evaluator = evaluator

    def __deepcopy__(self, memo: dict[int, Any]) -> "Searched":
        """Some algorithms copy themselves with their problem, and a copy's evaluations would not be counted."""
        return self

    def designs(self, genes: np.ndarray) -> np.ndarray:
        """Designs (n, n_var) from what pymoo varies."""
        raise NotImplementedError

    def _evaluate(self, genes: np.ndarray, out: dict[str, Any], *_: Any, **__: Any) -> None:
        answers = self._evaluator(self.designs(genes))
        out["F"] = answers.F
        if self.n_ieq_constr:
            out["G"] = answers.G


class Cube(Searched):
    def __init__(self, evaluator: Evaluator, n_constr: int) -> None:
        super().__init__(evaluator, n_constr, n_var=evaluator.problem.space.n_dim, xl=0.0, xu=1.0)

    def designs(self, genes: np.ndarray) -> np.ndarray:
        return self.source.space.decode(genes.astype(float))


class Mixed(Searched):
    """A gene for each variable that is not fixed: the number of its option or step, or its value on its own scale."""

    def __init__(self, evaluator: Evaluator, n_constr: int) -> None:
        genes = {name: _gene(kind) for name, kind in evaluator.problem.variables.items() if kind.low < kind.high}
        super().__init__(evaluator, n_constr, vars=genes)

    def designs(self, genes: np.ndarray) -> np.ndarray:
        variables = self.source.variables.items()
        return np.array([[_value(kind, one.get(name)) for name, kind in variables] for one in genes], dtype=float)


def _gene(kind: Variable) -> variable.Variable:
    if isinstance(kind, Choice) and not kind.ordered:
        return variable.Choice(options=list(range(kind.count or 0)))
    if kind.log:
        return variable.Real(bounds=(np.log(kind.low), np.log(kind.high)))
    return variable.Integer(bounds=(0, kind.count - 1)) if kind.count else variable.Real(bounds=(kind.low, kind.high))


def _value(kind: Variable, gene: float | None) -> float:
    if gene is None:
        return kind.low
    if kind.log:
        return np.exp(gene)
    return kind.low + gene * kind.step if kind.step else gene
