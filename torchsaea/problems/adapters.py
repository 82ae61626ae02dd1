"""pymoo problems and BoTorch test functions as Problems. Neither library is imported here."""

from functools import partial
from typing import Any

import numpy as np

from torchsaea.errors import InputError
from torchsaea.problems.problem import Problem
from torchsaea.problems.variables import Choice, Integer, Real, Variable


def as_problem(problem: Any) -> Problem:
    """`problem` itself, or a Problem with the same values and directions."""
    if isinstance(problem, Problem):
        return problem
    if isinstance(problem, type):
        raise InputError(f"{problem.__name__} is a class. Pass an instance of it: {problem.__name__}(...).")
    if hasattr(problem, "n_ieq_constr"):
        return _from_pymoo(problem)
    if hasattr(problem, "evaluate_true"):
        return _from_botorch(problem)
    raise InputError(
        "The problem must be a torchsaea.Problem(fn, bounds, n_obj), a torchsaea.get_problem(name), "
        f"a pymoo problem or a BoTorch test function, not {problem!r}."
    )


def _from_pymoo(source: Any) -> Problem:
    if source.n_eq_constr:
        raise InputError("Equality constraints are not supported: write h(x) = 0 as |h(x)| - tolerance <= 0.")
    if named := getattr(source, "vars", None):
        variables = {name: _pymoo_variable(variable) for name, variable in named.items()}
    elif source.xl is None or source.xu is None:
        raise InputError("The pymoo problem needs bounds: set its xl and xu.")
    else:
        kind = Integer if source.vtype in (int, bool) else Real
        pairs = np.column_stack([source.xl, source.xu]).astype(float).tolist()
        variables = {f"x{index + 1}": kind(*pair) for index, pair in enumerate(pairs)}
    fn = partial(_call_pymoo, source, bool(named))
    return Problem(fn, variables=variables, n_obj=source.n_obj, n_constr=source.n_ieq_constr, name=source.name())


def _pymoo_variable(variable: Any) -> Variable:
    if hasattr(variable, "options"):
        return Choice(variable.options)
    if variable.vtype is bool:
        return Choice([False, True])
    return (Integer if variable.vtype is int else Real)(*variable.bounds)


def _call_pymoo(source: Any, named: bool, params: dict[str, Any]) -> Any:
    X = np.array([params]) if named else np.array([list(params.values())], bool if source.vtype is bool else None)
    return source.evaluate(X, return_values_of=["F", "G"] if source.n_ieq_constr else ["F"])


def _from_botorch(source: Any) -> Problem:
    variables = {f"x{index + 1}": _botorch_variable(source, index) for index in range(source.dim)}
    # BoTorch's `negate` flips the values that are returned, and with them the direction.
    minimised = getattr(source, "_is_minimization_by_default", True) != bool(source.negate)
    return Problem(
        partial(_call_botorch, source),
        variables=variables,
        objectives={f"f{j + 1}": "min" if minimised else "max" for j in range(getattr(source, "num_objectives", 1))},
        n_constr=getattr(source, "num_constraints", 0),
        name=type(source).__name__,
    )


def _botorch_variable(source: Any, index: int) -> Variable:
    low, high = source.bounds[:, index].tolist()
    if index in getattr(source, "categorical_inds", ()):
        return Choice(range(int(low), int(high) + 1))
    return (Integer if index in getattr(source, "discrete_inds", ()) else Real)(low, high)


def _call_botorch(source: Any, params: dict[str, Any]) -> Any:
    X = source.bounds.double().new_tensor([list(params.values())])
    # A BoTorch constraint holds when its slack is at least 0.
    return [source(X), -source.evaluate_slack(X)] if hasattr(source, "evaluate_slack") else source(X)
