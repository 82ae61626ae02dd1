"""Earlier data that comes as arrays, made into a table."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from torchsaea import limits
from torchsaea.errors import InputError
from torchsaea.problems.problem import Problem
from torchsaea.problems.trial import EARLIER
from torchsaea.tables.rows import Row, Table


def table_of(problem: Problem, X: Any, F: Any, G: Any) -> Table:
    """NaN marks a failure, as it does in `tell`. In a DataFrame it is an empty cell: a value that was not measured."""
    others = problem.outputs[problem.n_obj :]
    designs = _rows("X", X, list(problem.variables))
    results = _rows("F", F, problem.outputs if G is None else list(problem.objectives))
    constraints = [] if G is None else _rows("G", G, others)
    if len(results) != len(designs) or (G is not None and len(constraints) != len(designs)):
        raise InputError(f"X has {len(designs)} rows, so F and G must have as many.")
    if G is not None:
        results = [
            None if f is None else (_in_order(f, problem.objectives), _in_order(g, others))
            for f, g in zip(results, constraints, strict=True)
        ]
    rows, exact = [], np.zeros(problem.n_var + len(problem.outputs))
    for place, (design, returned) in enumerate(zip(designs, results, strict=True)):
        where = f"Row {place} of the data (counted from 0)"
        try:
            x, values = problem.space.vector(design, anywhere=True), problem.values(returned)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        has_cells = (hasattr(F, "itertuples") or hasattr(G, "itertuples")) and not np.isinf(values).any()
        fault = None if has_cells else problem.fault(values)
        rows.append(Row(where, EARLIER, x, values, exact, exact, fault, problem.extras(returned)))
    return Table(rows)


def _rows(label: str, data: Any, names: list[str]) -> list[Any]:
    """A DataFrame goes by its column names if it has any of ours, and otherwise by position."""
    if not isinstance(data, Collection) or isinstance(data, str | Mapping) or getattr(data, "ndim", 1) == 0:
        raise InputError(f"{label} must have a row for each design, not be {data!r:.100}.")
    limits.whole_number(f"The number of rows of {label}", len(data), 0, limits.EVALUATIONS)
    if hasattr(data, "itertuples"):
        return data.to_dict("records") if set(names) & set(data.columns) else data.to_numpy().tolist()
    return list(data)


def _in_order(part: Any, names: Collection[str]) -> Any:
    named = isinstance(part, Mapping) and all(name in part for name in names)
    return [part[name] for name in names] if named else part
