"""The tables of a single run."""

from collections import defaultdict
from typing import Any

import numpy as np

from torchsaea.common.errors import plural
from torchsaea.design_tables.added_columns import own_column
from torchsaea.design_tables.write import Columns
from torchsaea.report.table import Cell, Table, number
from torchsaea.results.result import Result

LEAST_VIOLATING = 10
ERRORS, ERROR_LENGTH = 50, 2000


def designs_table(result: Result, most_rows: int, most_columns: int, whole: str = "the CSV file") -> Table:
    """The front, best first by the first objective, or else the designs nearest to feasibility.

    The limits apply to what people read; the table's data has it all.
    """
    problem, history = result.problem, result.history
    if result.feasible:
        rows = result.front[np.lexsort((result.F * problem.signs).T[::-1])]
    else:
        rows = history.distinct(history.eligible)
        rows = rows[np.argsort(history.violation[rows], kind="stable")[:LEAST_VIOLATING]]
    columns = result.columns() | {name: values.tolist() for name, values in history.values.outputs.items()}
    labels = [name for name in (own_column("id", problem), own_column("program_version", problem)) if name in columns]
    names = list(dict.fromkeys([*labels, *problem.reported_names, *problem.variables]))
    data = {name: [columns[name][row] for row in rows] for name in names}

    shown = np.arange(min(len(rows), most_rows))
    notes, pick = [], -1
    if result.feasible and problem.n_obj > 1 and len(rows) > 1:
        pick = int((rows == result.compromise().row).argmax())
        shown = np.union1d(np.linspace(0, len(rows) - 1, len(shown)).round().astype(int), [pick])
        notes.append("The compromise, whose worst shortfall over the objectives is least, is bold.")
    if len(shown) < len(rows):
        notes.append(f"{len(shown)} of the {len(rows):,} designs are shown; {whole} has them all.")
    if len(names) > most_columns:
        notes.append(f"There is more in {whole}: {plural(len(names) - most_columns, 'more column')}.")
    if (history.ids[rows[shown]] < 0).any():
        notes.append("Earlier data has no id, and is named by its row of evaluations.csv, from 0.")
    if len(names) > most_columns and result.feasible:
        others = problem.reported_names[problem.n_obj :]
        names = [name for name in names if name not in others] + others
    names = names[:most_columns]
    ways = {name: f" ({way})" for name, way in problem.objectives.items()}
    header = [problem.label(name) + ways.get(name, "") for name in names]
    active = dict(zip(problem.variables, problem.space.active(history.X[rows]).T, strict=True))
    texts = data | {name: np.where(is_active, np.array(data[name], object), "") for name, is_active in active.items()}
    texts |= {name: ["" if value is None else value for value in data[name]] for name in labels}
    texts[labels[0]] = [f"row {row}" if history.ids[row] < 0 else int(history.ids[row]) for row in rows]
    cells = [[_cell(texts[name][index], bool(index == pick)) for name in names] for index in shown]
    title = "Designs nearest to feasibility" if len(rows) and not result.feasible else "Best designs"
    return Table("designs", title, header, cells, data, notes=notes)


def errors_table(result: Result) -> Table:
    """The failed evaluations, a row for each message, the commonest first."""
    history, trials, firsts = result.history, defaultdict(list), dict[str, str]()
    for row in np.flatnonzero(history.failed):
        # A program's messages end with each design's own folder, so the first one speaks for its kind.
        error = history.errors[row] or ""
        trials[firsts.setdefault(error.rpartition(". See ")[0] or error, error)].append(_id_text(result, int(row)))
    errors = sorted(trials, key=lambda error: -len(trials[error]))
    rows = [
        [
            number(len(trials[error]), "d"),
            Cell(", ".join(trials[error][:5]) + (", …" if len(trials[error]) > 5 else "")),
            Cell(error if len(error) <= ERROR_LENGTH else f"{error[:ERROR_LENGTH]}…"),
        ]
        for error in errors[:ERRORS]
    ]
    data: Columns = {"count": [len(trials[error]) for error in errors], "error": errors}
    notes = [f"The CSV file has all {len(errors):,} messages."] if len(errors) > ERRORS else []
    return Table("failures", "Failed evaluations", ["Count", "Ids", "Error"], rows, data, notes=notes)


def _id_text(result: Result, row: int) -> str:
    """Earlier data has no id, so it goes by the number that the commands take as --row."""
    trial = result.history.ids[row]
    return f"row {row}" if trial < 0 else str(trial)


def _cell(value: Any, bold: bool) -> Cell:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return Cell(str(value), bold=bold)
    return number(value, "d" if isinstance(value, int) else ".5g", bold)
