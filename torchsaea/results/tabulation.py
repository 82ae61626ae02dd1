"""A run's evaluations, or its front, as the columns of a table."""

import math
from typing import Any

import numpy as np

from torchsaea.design_tables.added_columns import RESERVED, own_column
from torchsaea.evidence.evidence import Evidence
from torchsaea.problems.problem import Problem


def columns_of(evidence: Evidence, front_only: bool) -> dict[str, list[Any]]:
    """id, the variables and all outputs, then ok, feasible, front, seconds, error and status, and others where needed.

    The front's table has the values that its designs are judged by. Where the problem uses one of our
    names itself, ours gets an underscore in front; a recorded output that does gets one behind.
    """
    problem = evidence.problem
    rows = evidence.front if front_only else np.arange(len(evidence))
    columns: dict[str, list[Any]] = {own_column("id", problem): evidence.ids[rows].tolist()}
    for place, (name, cells) in enumerate(problem.space.cells(evidence.X[rows]).items()):
        columns[name] = [
            evidence.former[row].get(name) if math.isnan(evidence.X[row, place]) else cell
            for row, cell in zip(rows, cells, strict=True)
        ]
    for name, values in _outputs(evidence, front_only).items():
        # An objective may be a variable, which has its column.
        columns.setdefault(output_column(name, problem), values[rows].tolist())
    return columns | {own_column(name, problem): cells for name, cells in _states(evidence, rows, front_only).items()}


def output_column(name: str, problem: Problem) -> str:
    """The name of an output's column."""
    ours = {own_column(own, problem) for own in RESERVED}
    is_taken = name.casefold() in ours and name not in problem.reported_names
    return f"{name}_" if is_taken else name


def constant_extras(evidence: Evidence) -> list[str]:
    """The recorded numbers that nothing names and that never vary, such as those of a solver's banner."""
    problem = evidence.problem
    extras = {name: values[np.isfinite(values)] for name, values in evidence.outputs.items()}
    named = {*problem.reported_names, *problem.output_units}
    return [name for name, values in extras.items() if name not in named and len(values) > 2 and not np.ptp(values)]


def _outputs(evidence: Evidence, front_only: bool) -> dict[str, np.ndarray]:
    values = evidence.values
    outputs = dict(values.outputs if front_only else evidence.outputs)
    for name, deviation in values.deviations.items():
        if not front_only:
            outputs.setdefault(f"{name}_estimate", values.outputs[name])
        outputs.setdefault(f"{name}_sd", deviation)
    return outputs


def _states(evidence: Evidence, rows: np.ndarray, front_only: bool) -> dict[str, list[Any]]:
    states = {
        "ok": evidence.ok[rows].tolist(),
        "feasible": evidence.feasible[rows].tolist(),
        "front": np.isin(rows, evidence.front).tolist(),
        "seconds": evidence.seconds[rows].tolist(),
        "error": [evidence.errors[row] for row in rows],
        "status": evidence.status[rows].tolist(),
    }
    if not evidence.inside[rows].all():
        states["outside"] = (~evidence.inside[rows]).tolist()
    if any(sources := [evidence.sources[row] for row in rows]):
        states["source"] = sources
    if len(set(evidence.program_versions) - {None}) > 1:
        states["program_version"] = [evidence.program_versions[row] for row in rows]
    if front_only and (evidence.problem.noisy or (evidence.measurements[rows] > 1).any()):
        states["measurements"] = evidence.measurements[rows].tolist()
    return states
