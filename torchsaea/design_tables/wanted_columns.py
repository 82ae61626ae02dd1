"""Which columns a table of designs and results may have, and which of them it must have."""

from collections.abc import Collection
from functools import partial

from torchsaea.design_tables.added_columns import own_column
from torchsaea.problems.problem import Problem
from torchsaea.problems.revision import Past
from torchsaea.problems.verdict import standard_errors
from torchsaea.spreadsheets.header import Wanted

OWN_COLUMNS = ("id", "error", "status", "ok", "feasible", "front", "source", "measurements")


def wanted_columns(problem: Problem, past: Past, designs_only: bool) -> Wanted:
    """What to look for in the header of a table for this problem."""
    own = [own_column(name, problem) for name in OWN_COLUMNS]
    errors = standard_errors(problem)
    names = [*problem.variables, *problem.reported_names, *own, *past.recorded, *errors]
    aliases = {f"{output} sem": name for name, output in errors.items()}
    missing = _missing_variables if designs_only else _missing_for_results
    return Wanted(names, partial(missing, problem, past), aliases)


def _missing_variables(problem: Problem, past: Past, found: Collection[str]) -> list[str]:
    """A variable that a revision added needs no column, since its earlier value is known."""
    return [name for name in problem.variables if name not in found and name not in past.added]


def _missing_for_results(problem: Problem, past: Past, found: Collection[str]) -> list[str]:
    """A table of results needs the designs or their trials' ids, and the outputs that decide on the front."""
    has_ids = own_column("id", problem) in found
    variables = [] if has_ids else _missing_variables(problem, past, found)
    excused = {*found, *problem.formulas.covered(found)}
    if any(name in found for name in problem.outputs):
        # The table may be older than the revision that first asked for some of the outputs.
        excused.update(past.recorded)
    needed = [name for name, is_needed in zip(problem.outputs, problem.is_needed, strict=True) if is_needed]
    return variables + [name for name in needed if name not in excused]
