"""Designs with no results, however the user holds them."""

from collections.abc import Collection, Mapping
from os import PathLike
from typing import Any

import numpy as np

from torchsaea.common import limits
from torchsaea.common.errors import InputError
from torchsaea.design_tables.read import read_table
from torchsaea.problems.problem import Problem
from torchsaea.problems.revision import Past


def read_designs(source: Any, problem: Problem, past: Past | None = None, **reading: str | None) -> np.ndarray:
    """X (n, n_var) from a dict, a list of dicts or rows, a DataFrame, or a CSV or xlsx file.

    Numbers may lie beyond the bounds. `reading` holds a file's `encoding`, `decimal` and `sheet`.
    """
    past = past or Past()
    if isinstance(source, str | PathLike) or hasattr(source, "itertuples"):
        rows = read_table(source, problem, past, designs_only=True, **reading).rows
        labelled: list[tuple[str, Any]] = [(row.where, row.x) for row in rows if not row.is_retired]
    elif isinstance(source, Collection) and getattr(source, "ndim", 1) > 0:
        limits.whole_number("The number of designs", len(source), 0, limits.EVALUATIONS)
        is_one = isinstance(source, Mapping) or not all(map(_is_design, source))
        labelled = [(f"Design {place}", design) for place, design in enumerate([source] if is_one else source, start=1)]
    else:
        raise InputError(f"Designs are a dict, a list of dicts, a DataFrame or a table's path; not {source!r:.100}.")
    designs = []
    for label, design in labelled:
        try:
            if isinstance(design, Mapping):
                design = past.added | dict(design)
                if any(
                    past.rules_out(name, kind, design[name])
                    for name, kind in problem.variables.items()
                    if name in design
                ):
                    continue
            x = problem.space.vector(design, anywhere=True)
            designs.append(x if problem.candidates is None else problem.candidates.matched(x))
        except InputError as error:
            raise InputError(f"{label}: {error}") from None
    return np.array(designs).reshape(-1, problem.n_var)


def _is_design(item: Any) -> bool:
    return isinstance(item, Collection) and not isinstance(item, str) and getattr(item, "ndim", 1) > 0
