"""The test problems by name."""

from torchsaea.common import limits
from torchsaea.common.errors import InputError, unknown
from torchsaea.problems.benchmarks.benchmark import Benchmark
from torchsaea.problems.benchmarks.dtlz import DTLZ
from torchsaea.problems.benchmarks.maf import MAF
from torchsaea.problems.benchmarks.minus import MINUS
from torchsaea.problems.benchmarks.wfg import WFG

_DEFINITIONS = MAF | DTLZ | WFG | MINUS


def problem_names() -> list[str]:
    """Every name that `get_problem` accepts."""
    return list(_DEFINITIONS)


def get_problem(
    name: str,
    n_obj: int = 3,
    n_var: int | None = None,
    *,
    shift: int | None = None,
    rotate: int | None = None,
    n_position: int | None = None,
) -> Benchmark:
    """A test problem, by default with ten distance variables.

    `shift` seeds a move of the optimum, and `rotate` a random mixing of the distance variables; the
    front stays as it is. `n_position` is WFG's number of position variables, by default n_obj - 1.
    """
    name = str(name).lower()
    if name not in _DEFINITIONS:
        raise unknown("problem", name, _DEFINITIONS)
    definition = _DEFINITIONS[name]
    n_obj = limits.whole_number(f"n_obj of {name}", n_obj, 2, limits.OBJECTIVES)
    if n_position is not None and not definition.free_positions:
        raise InputError(f"n_position is an option of the WFG problems, not of {name}.")
    n_position = limits.whole_number("n_position", n_obj - 1 if n_position is None else n_position)
    fewest = 1 if name == "maf13" else n_position + 1
    n_var = n_position + 10 if n_var is None else n_var
    n_var = limits.whole_number(f"n_var of {name} with {n_obj} objectives", n_var, fewest, limits.VARIABLES)
    definition.check(n_obj, n_var, n_position)
    return Benchmark(name, definition, n_obj, n_var, n_position, shift, rotate)
