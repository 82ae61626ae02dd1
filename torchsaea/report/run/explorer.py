"""A run's designs as the page's scripts read them."""

import base64
import io
import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from torchsaea.common.errors import listed
from torchsaea.design_tables.added_columns import RESERVED, own_column
from torchsaea.design_tables.write import write_csv
from torchsaea.evidence.evidence import STATUSES
from torchsaea.evidence.far_values import outliers
from torchsaea.problems.problem import Problem
from torchsaea.problems.variables.kinds import Choice
from torchsaea.report.run.tables import ERROR_LENGTH
from torchsaea.report.run.true_front import true_front
from torchsaea.results.result import Result, simulation_folders
from torchsaea.results.tabulation import constant_extras, output_column

# A number takes 11 bytes of the page.
MOST_CELLS, MOST_ROWS = 1_300_000, 20_000
TRUE_FRONT_POINTS = 600
AXES = 16
GROUPS = list(STATUSES)


def explorer(result: Result, variables: Sequence[str]) -> dict[str, Any]:
    """The designs, and how the views open. `variables` has the most important first."""
    problem = result.problem
    table = _table(result)
    group = np.array(list(map(GROUPS.index, result.history.status)))
    objectives = list(problem.objectives)
    most = min(MOST_ROWS, MOST_CELLS // len(table))
    chosen = result.compromise() if result.feasible else result.least_violating
    rows = np.union1d(thinned(result.front, most // 2 + 1), [chosen.row] if chosen else []).astype(int)
    # A design that was measured several times is shown once.
    distinct = np.unique(np.column_stack([result.history.designs, group]), axis=0, return_index=True)[1]
    rows = np.union1d(rows, thinned(np.setdiff1d(distinct, rows), most - len(rows)))
    order = "evaluation"
    while order in table:
        order = f"_{order}"
    columns = [_column(problem, name, [values[row] for row in rows]) for name, values in table.items()]
    for column in columns:
        if column["role"] in ("objective", "output"):
            column["wild"] = _wild(result, np.array(table[column["name"]], dtype=float), rows)
    columns.append(_column(problem, order, (rows + 1).tolist()) | {"role": "order"})
    x, y, colour = [order, *objectives * 2] if len(objectives) == 1 else [*objectives, objectives[0]][:3]
    if chosen and not result.feasible:
        colour = problem.margin_names[chosen.g.argmax()][0]
    outputs = problem.reported_names[: max(problem.n_obj, AXES // 2)]
    leading = variables[: max(4, AXES - len(outputs))]
    ahead = [group[rows]] if result.feasible else [result.history.violation[rows]]
    truth = true_front(result) if 1 < problem.n_obj <= 3 else None
    return {
        "left out": len(distinct) - len(rows),
        "objectives": objectives,
        "columns": columns,
        "groups": GROUPS,
        "group": group[rows].tolist(),
        "rank": np.lexsort([*(result.history.values.F * problem.signs)[rows].T[::-1], *ahead]).argsort().tolist(),
        "focus": np.flatnonzero(np.isin(rows, _focus(result, group))).tolist(),
        "pick": chosen and int(np.searchsorted(rows, chosen.row)),
        "pickName": "least violating" if not result.feasible else "compromise" if len(result.front) > 1 else "best",
        "measurements": np.where(result.history.counted, result.history.measurements, 0)[rows].tolist(),
        "remarks": _remarks(result, rows),
        "truth": None if truth is None else np.random.default_rng(0).permutation(truth)[:TRUE_FRONT_POINTS].T.tolist(),
        "start": {
            "groups": GROUPS[:2] if result.feasible and len(result.front) == 1 else [GROUPS[group.min()]],
            "x": x,
            "y": y,
            "colour": colour,
            "axes": [*outputs, *(name for name in problem.variables if name in leading and name not in outputs)],
        },
    }


def _table(result: Result) -> dict[str, list[Any]]:
    """The columns of evaluations.csv but for constant extras, with the values that designs are judged by."""
    constants = constant_extras(result.history)
    table = {name: values for name, values in result.columns().items() if name not in constants}
    judged = result.history.values
    if result.problem.noisy or result.history.has_repeats:
        estimates = {f"{name}_estimate" for name in judged.deviations} - judged.outputs.keys()
        table = {name: values for name, values in table.items() if name not in estimates}
        for name, values in judged.outputs.items():
            if name not in constants:
                table[output_column(name, result.problem)] = values.tolist()
        # This column also keeps the download from being imported as measurements.
        table[own_column("measurements", result.problem)] = result.history.measurements.tolist()
    return table


def thinned(rows: np.ndarray, most: int) -> np.ndarray:
    """At most `most` of the rows: the first and last quarter of that, which explore and refine, and evenly between."""
    if len(rows) <= most:
        return rows
    end = most // 4
    between = np.linspace(end, len(rows) - end - 1, most - 2 * end).round().astype(int)
    return np.concatenate([rows[:end], rows[between], rows[len(rows) - end :]])


def _focus(result: Result, group: np.ndarray) -> np.ndarray:
    """The rows that the axes open on: the front, or the better half of the designs where that is not a trade-off."""
    if len(result.front) > 1 and result.problem.n_obj > 1:
        return result.front
    rows = np.flatnonzero(group <= max(1, group.min()))
    badness = result.history.values.F[:, 0] * result.problem.signs[0] if result.feasible else result.history.violation
    return np.union1d(result.front, rows[np.argsort(badness[rows], kind="stable")][: max(5, len(rows) // 2)])


def _column(problem: Problem, name: str, values: list[Any]) -> dict[str, Any]:
    kind = problem.variables.get(name)
    ours = {own_column(own, problem): "id" if own == "id" else "status" for own in RESERVED}
    role = "variable" if kind else "objective" if name in problem.objectives else ours.get(name, "output")
    column: dict[str, Any] = {"name": name, "label": problem.label(name), "csvName": _csv_cell(name), "role": role}
    bounds: Any = kind and [kind.low, kind.high]
    if isinstance(kind, Choice) or (role == "status" and not {*map(type, values)} <= {int, float}):
        known = list(kind.options) if kind else []
        if kind and kind.properties:
            # There may be 100,000, so only those that were tried are shown.
            known = list(filter(set(values).__contains__, known))
        is_gap = kind is not None and None not in kind.options
        listed = dict.fromkeys(value for value in [*known, *values] if value is not None or not is_gap)
        options = {option: index for index, option in enumerate(listed)}
        values = [options.get(value) for value in values]
        bounds = kind and [0, max(len(known) - 1, 0)]
        # No view shows a status, and errors are long.
        column["csvOptions"] = list(map(_csv_cell, options))
        if isinstance(kind, Choice):
            column |= named_options(list(options)) | {"ordered": kind.ordered}
    numbers = np.array(values, dtype="<f8")
    return column | {
        "values": base64.b64encode(numbers.tobytes()).decode(),
        "direction": problem.objectives.get(name),
        "bounds": bounds,
        "log": bool(kind and kind.log),
        "limits": _limits(problem, name),
        "wild": [],
    }


def named_options(options: Sequence[Any]) -> dict[str, list[str]]:
    """The options as they are shown, and as JSON, which tells the number 1 from the text "1"."""
    as_json = [json.dumps(option, ensure_ascii=False) for option in options]
    return {"options": list(map(str, options)), "jsonOptions": as_json}


def _wild(result: Result, values: np.ndarray, rows: np.ndarray) -> list[int]:
    """The places among `rows` of the values that must not set an axis's range. The front always does."""
    history = result.history
    values = np.where(history.counted, values, np.nan)
    is_wild = (outliers(values, history.earliest(~np.isnan(values))) & (history.status != "front")) | ~history.counted
    return np.flatnonzero(is_wild[rows]).tolist()


def _limits(problem: Problem, name: str) -> list[float]:
    """The values that a constraint or a limit holds this output to."""
    forms = [limit.linear for limit in problem.limits if limit.linear and limit.names == [name]]
    edges = [-form.constant / form.coefficients[name] for form in forms if form.coefficients[name]]
    return [0.0] * (name in problem.constraints) + [edge for edge in edges if np.isfinite(edge)]


def _remarks(result: Result, rows: np.ndarray) -> dict[int, list[str]]:
    """What the card says of a design beside its values, by its place among `rows`."""
    history, problem, folders = result.history, result.problem, simulation_folders(result)
    requirements = [*problem.constraints, *(limit.text for limit in problem.limits)]
    remarks = {}
    for place, row in enumerate(rows.tolist()):
        broken = [requirements[index] for index in np.flatnonzero(result.history.values.G[row] > 0)]
        texts = [
            (history.errors[row] or "")[: ERROR_LENGTH // 5],
            broken and f"Breaks {listed(broken, 3)}.",
            row in folders and f"Files: designs/{folders[row].name}",
        ]
        if any(texts):
            remarks[place] = [text for text in texts if isinstance(text, str) and text]
    return remarks


def _csv_cell(value: Any) -> str:
    """As `write_csv` would write it: quoted where needed, and never a formula."""
    write_csv({"": [value], "_": [0]}, buffer := io.StringIO())
    return buffer.getvalue().removeprefix(",_\n").removesuffix(",0\n")
