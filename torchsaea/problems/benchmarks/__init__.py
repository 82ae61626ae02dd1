"""The test problems by name."""

from torchsaea.common import limits
from torchsaea.common.errors import InputError, unknown
from torchsaea.problems.benchmarks.benchmark import Benchmark, Definition
from torchsaea.problems.benchmarks.dtlz import DTLZ
from torchsaea.problems.benchmarks.maf import MAF
from torchsaea.problems.benchmarks.minus import MINUS
from torchsaea.problems.benchmarks.mw import MW
from torchsaea.problems.benchmarks.wfg import WFG

_DEFINITIONS = MAF | DTLZ | WFG | MINUS | MW


def problem_names() -> list[str]:
    """The names of the test problems.

    Returns:
        Every name that `get_problem` accepts, suite by suite.

    Example:
        >>> import torchsaea as ts
        >>> ts.problem_names()[:3]
        ['maf1', 'maf2', 'maf3']
    """
    return list(_DEFINITIONS)


def get_problem(
    name: str,
    n_obj: int | None = None,
    n_var: int | None = None,
    *,
    shift: int | None = None,
    rotate: int | None = None,
    n_position: int | None = None,
) -> Benchmark:
    """A test problem of the MaF, DTLZ, WFG or MW suite, with a known front.

    The first variables are *position* variables, which choose a place along the front. The others are *distance*
    variables, which decide how far from the front a design is.

    Args:
        name: One of `problem_names()`, in any letter case.
        n_obj: The number of objectives. It is 3 by default, but the MW problems other than MW4, MW8 and MW14 have
            exactly 2.
        n_var: The number of variables. By default there are ten distance variables. An MW problem has 15 variables,
            or `n_obj` + 12 if it takes any number of objectives.
        shift: A seed. It moves the best value of each distance variable, and leaves the front as it is.
        rotate: A seed. It mixes the distance variables with a random rotation, and leaves the front as it is.
        n_position: A WFG problem's number of position variables. It is `n_obj` - 1 by default.

    Returns:
        A `Problem`. Its `evaluate(X)` gives the objectives and then any constraints, (n, n_obj + n_constr). Its
        `pareto_front()` gives reference points (r, n_obj).

    Raises:
        InputError: If the name is unknown, or the problem does not have that size or option.

    Example:
        >>> import torchsaea as ts
        >>> problem = ts.get_problem("dtlz2", n_obj=2, n_var=3)
        >>> problem.evaluate([[0.0, 0.5, 0.5]]).tolist()
        [[1.0, 0.0]]
        >>> ts.get_problem("mw3").n_constr
        2
    """
    name = str(name).lower()
    if name not in _DEFINITIONS:
        raise unknown("problem", name, _DEFINITIONS)
    definition = _DEFINITIONS[name]
    n_obj = _checked_n_obj(name, definition, n_obj)

    if n_position is None:
        n_position = n_obj - 1
    elif not definition.free_positions:
        raise InputError(f"n_position is an option of the WFG problems, not of {name}.")
    n_position = limits.whole_number("n_position", n_position)

    if n_var is None:
        n_var = n_position + definition.default_distance_variables
    # MaF13 has two position variables whatever n_obj is, and checks its own size.
    fewest = 1 if name == "maf13" else n_position + definition.fewest_distance_variables
    n_var = limits.whole_number(f"n_var of {name} with {n_obj} objectives", n_var, fewest, limits.VARIABLES)

    definition.check(n_obj, n_var, n_position)
    return Benchmark(name, definition, n_obj, n_var, n_position, shift, rotate)


def _checked_n_obj(name: str, definition: Definition, n_obj: int | None) -> int:
    """The number of objectives that was asked for, if the problem has it, or else the problem's default."""
    if n_obj is None:
        return definition.fixed_n_obj or 3
    n_obj = limits.whole_number(f"n_obj of {name}", n_obj, 2, limits.OBJECTIVES)
    if definition.fixed_n_obj not in (None, n_obj):
        raise InputError(
            f"{name} has exactly {definition.fixed_n_obj} objectives, not {n_obj}. Leave n_obj out. "
            "Of the MW problems, only mw4, mw8 and mw14 take any number."
        )
    return n_obj
