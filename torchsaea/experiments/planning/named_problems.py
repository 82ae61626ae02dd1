"""Problems by name, for a grid."""

import inspect
from functools import partial
from typing import Any

from torchsaea.common import options
from torchsaea.common.errors import InputError
from torchsaea.problems.adapters import as_problem
from torchsaea.problems.problem import Problem


def make_problem(spec: str, n_obj: int | None, n_var: int | None) -> Problem:
    """A test problem with options ("maf1:shift=1"), or the problem, class or function at an import path."""
    return as_problem(make_source(spec, n_obj, n_var))


def make_source(spec: str, n_obj: int | None, n_var: int | None) -> Any:
    """The problem as its library has it. A class or function is given the sizes that it has arguments for."""
    from torchsaea.problems.benchmarks import get_problem  # it loads torch, which a run's report does without

    name, given = options.parse(spec)
    source = partial(get_problem, name) if is_built_in(spec) else options.import_object(name)
    # BoTorch's test functions are callable, but are problems already.
    if not isinstance(source, type) and (not callable(source) or hasattr(source, "evaluate_true")):
        return source
    accepted = inspect.signature(source).parameters
    sizes = {"n_obj": n_obj, "n_var": n_var} | ({"num_objectives": n_obj, "dim": n_var} if _is_botorch(source) else {})
    given = {key: size for key, size in sizes.items() if size and key in accepted} | given
    for key, parameter in accepted.items():
        if (
            parameter.default is parameter.empty
            and parameter.kind is parameter.POSITIONAL_OR_KEYWORD
            and key not in given
        ):
            how = {"dim": "n_var", "num_objectives": "n_obj"}.get(key, key) if key in sizes else f'"{name}:{key}=..."'
            raise InputError(f"It needs a value for {key}. Give {how} in the file.")
    return options.build(source, name, given)


def is_built_in(spec: str) -> bool:
    """Whether the problem can be made without importing anyone's code."""
    return not {".", ":"} & set(options.parse(spec)[0])


def _is_botorch(source: Any) -> bool:
    return hasattr(source, "evaluate_true")
