"""The columns that we add to those of a problem."""

from collections.abc import Mapping

from torchsaea.common.errors import InputError
from torchsaea.problems.problem import Problem

RESERVED = ("id", "ok", "feasible", "front", "seconds", "error", "status", "outside", "source", "measurements")


def own_column(name: str, problem: Problem) -> str:
    """`name`, with underscores in front until it is none of the problem's names in any letter case."""
    taken = {other.casefold() for other in [*problem.variables, *problem.reported_names]}
    while name in taken:
        name = f"_{name}"
    return name


def standard_errors(problem: Problem) -> dict[str, str]:
    """The name under which each output's standard error may come, and that output."""
    taken = {*problem.variables, *problem.outputs}
    return {f"{name}_sem": name for name in problem.outputs if f"{name}_sem" not in taken}


def check_standard_errors(problem: Problem, extras: Mapping[str, float]) -> None:
    for name in extras.keys() & standard_errors(problem) if extras else ():
        if extras[name] < 0:
            raise InputError(f"{name} is a standard error, which is at least 0, not {extras[name]}.")
