"""Earlier data that comes as arrays, made into a table."""

from collections import ChainMap
from collections.abc import Collection, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from torchsaea.common import limits
from torchsaea.common.errors import InputError
from torchsaea.design_tables.derived_columns import drop_derived
from torchsaea.design_tables.rows import Row, Table
from torchsaea.problems.labels import by_name, matched
from torchsaea.problems.problem import Problem
from torchsaea.problems.revision import Past
from torchsaea.problems.trial import EARLIER
from torchsaea.problems.verdict import check_standard_errors, verdict_on


def table_of(problem: Problem, X: Any, F: Any, G: Any) -> Table:
    """NaN marks a failure, as it does in `tell`. In a DataFrame it is an empty cell: a value that was not measured."""
    others = [name for name in problem.result_order if name not in problem.objectives]
    wanted = [name for name in problem.result_order if G is None or name in problem.objectives]
    designs = _rows("X", X, list(problem.variables))
    results = _rows("F", F, wanted)
    constraints = [None] * len(results) if G is None else _rows("G", G, others)
    if not len(designs) == len(results) == len(constraints):
        raise InputError(f"X has {len(designs)} rows, so F and G must have as many.")
    _check_order(X=X, F=F, G=G)
    has_cells = hasattr(F, "itertuples") or hasattr(G, "itertuples")
    rows, exact = [], np.zeros(problem.n_var + len(problem.outputs))
    for place, (design, f, g) in enumerate(zip(designs, results, constraints, strict=True)):
        where = f"Row {place} of the data (counted from 0)"
        try:
            x = problem.space.vector(design, anywhere=True)
            parts = [by_name(f, wanted)] if G is None or f is None else [by_name(f, wanted), by_name(g, others)]
            joined = parts[0] if len(parts) == 1 else (_in_order(parts[0], wanted), _in_order(parts[1], others))
            values, extras, fault = verdict_on(problem, joined)
            named = ChainMap(*(dict(part) for part in parts if isinstance(part, Mapping)))
            extras = problem.extras(dict(named)) | extras
            check_standard_errors(problem, extras)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        if has_cells and not np.isinf(values).any():
            fault = None
        inactive = problem.space.inactive_values(design)
        rows.append(Row(where, EARLIER, x, values, exact, exact, fault, extras, inactive=inactive))
    drop_derived(rows, problem, Past(), is_export=False)
    return Table(rows)


def _rows(label: str, data: Any, names: list[str]) -> list[Any]:
    if not isinstance(data, Collection) or isinstance(data, str | Mapping) or getattr(data, "ndim", 1) == 0:
        raise InputError(f"{label} must have a row for each design, not be {data!r:.100}.")
    limits.whole_number(f"The number of rows of {label}", len(data), 0, limits.EVALUATIONS)
    if hasattr(data, "itertuples"):
        return _frame_rows(label, data, names)
    if hasattr(data, "columns"):
        raise InputError(f"{label} is a kind of table that is not read. Make it a pandas DataFrame.")
    return list(data)


def _frame_rows(label: str, data: Any, names: list[str]) -> list[Any]:
    try:
        columns = matched(list(data.columns), names)
    except InputError as error:
        raise InputError(f"{label}: {error}") from None
    return data.to_numpy().tolist() if columns is None else data.set_axis(columns, axis=1).to_dict("records")


def _check_order(**parts: Any) -> None:
    """Rows that have the same labels in another order may go together by label or by position."""
    indices = [(name, list(part.index)) for name, part in parts.items() if hasattr(part, "iloc")]
    for (first, labels), (second, others) in pairwise(indices):
        if labels != others and set(labels) == set(others):
            place = next(place for place, label in enumerate(labels) if label != others[place])
            raise InputError(
                f"Row {place} is labelled {labels[place]!r} in {first} and {others[place]!r} in {second}, so the rows "
                f"may go together by label or by position. Use {second}.loc[{first}.index], or reset both indices."
            )


def _in_order(part: Any, names: Collection[str]) -> Any:
    named = isinstance(part, Mapping) and all(name in part for name in names)
    return [part[name] for name in names] if named else part
