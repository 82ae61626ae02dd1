"""pymoo problems and BoTorch test functions as Problems. Neither library is imported here."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from torchsaea.common.errors import InputError
from torchsaea.problems.problem import Problem
from torchsaea.problems.variables.kinds import Choice, Integer, Real, Variable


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
        kind = Real if _plain_type(source) is float else Integer
        pairs = np.column_stack([source.xl, source.xu]).astype(float).tolist()
        variables = {f"x{index + 1}": kind(*pair) for index, pair in enumerate(pairs)}
    fn = partial(_call_pymoo, source, bool(named))
    return Problem(fn, variables=variables, n_obj=source.n_obj, n_constr=source.n_ieq_constr, name=source.name())


def _pymoo_variable(variable: Any) -> Variable:
    if hasattr(variable, "options"):
        return Choice(variable.options, ordered=False)
    if _plain_type(variable) is bool:
        return Choice([False, True])
    return (Integer if _plain_type(variable) is int else Real)(*variable.bounds)


def _plain_type(typed: Any) -> type:
    """bool, int or float, for a `vtype` in any spelling: np.int64, np.bool_, "int32" or None."""
    with suppress(TypeError):
        if np.issubdtype(typed.vtype, np.integer):
            return int
        if np.issubdtype(typed.vtype, np.bool_):
            return bool
    return float


def _call_pymoo(source: Any, named: bool, params: dict[str, Any]) -> Any:
    X = np.array([params]) if named else np.array([list(params.values())], _plain_type(source))
    return source.evaluate(X, return_values_of=["F", "G"] if source.n_ieq_constr else ["F"])


def _from_botorch(source: Any) -> Problem:
    variables = {f"x{index + 1}": _botorch_variable(source, index) for index in range(source.dim)}
    # BoTorch's `negate` flips the values that are returned, and with them the direction.
    minimised = getattr(source, "_is_minimization_by_default", True) != bool(source.negate)
    return _BoTorchProblem(
        partial(_call_botorch, source),
        variables=variables,
        objectives={f"f{j + 1}": "min" if minimised else "max" for j in range(getattr(source, "num_objectives", 1))},
        n_constr=getattr(source, "num_constraints", 0),
        name=type(source).__name__,
    )


def _botorch_variable(source: Any, index: int) -> Variable:
    low, high = source.bounds[:, index].tolist()
    if index in getattr(source, "categorical_inds", ()):
        return Choice(range(int(low), int(high) + 1), ordered=False)
    return (Integer if index in getattr(source, "discrete_inds", ()) else Real)(low, high)


class _BoTorchProblem(Problem):
    """Draws a trial's noise from its design and id, so that a seed gives one history, in any process."""

    fn: Any

    def call(self, x: np.ndarray, trial_id: int | None = None) -> Any:
        seed = None if trial_id is None else [trial_id, *np.array(x, float).view(np.uint64).tolist()]
        return self.fn(self.space.params(x), seed)


def _call_botorch(source: Any, params: dict[str, Any], seed: list[int] | None = None) -> Any:
    X, rng = source.bounds.double().new_tensor([list(params.values())]), np.random.default_rng(seed)

    def measured(function: Any, noise_std: Any) -> Any:
        if noise_std is None:
            return function(X)
        true = function(X, noise=False)
        return true + true.new_tensor(noise_std) * true.new_tensor(rng.standard_normal(true.shape))

    values = measured(source, getattr(source, "noise_std", None))
    if not hasattr(source, "evaluate_slack"):
        return values
    # A BoTorch constraint holds when its slack is at least 0.
    sign = 1 if _has_slack_reversed(source) else -1
    return [values, sign * measured(source.evaluate_slack, getattr(source, "constraint_noise_std", None))]


def _has_slack_reversed(source: Any) -> bool:
    """BoTorch 0.18's WeldedBeam gives violations for slack. The thinnest beam is overstressed, and shows if it does."""
    origins = {(kind.__module__, kind.__name__) for kind in type(source).__mro__}
    if ("botorch.test_functions.multi_objective", "WeldedBeam") not in origins:
        return False
    return bool(source.evaluate_slack_true(source.bounds[:1].double())[0, 1] > 0)
