"""The columns that we add to those of a problem."""

from torchsaea.problems.problem import Problem

RESERVED = (
    "id",
    "ok",
    "feasible",
    "front",
    "seconds",
    "error",
    "status",
    "outside",
    "source",
    "measurements",
    "program_version",
)


def own_column(name: str, problem: Problem) -> str:
    """`name`, with underscores in front until it is none of the problem's names in any letter case."""
    taken = {other.casefold() for other in [*problem.variables, *problem.reported_names]}
    while name in taken:
        name = f"_{name}"
    return name
