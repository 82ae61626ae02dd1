"""The results of other tools, from a table with a row for each run, or for each point that a run found."""

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from torchsaea.common import limits
from torchsaea.common.errors import InputError, plural, warn
from torchsaea.experiments.planning.choices import short_name
from torchsaea.experiments.planning.grid import Grid
from torchsaea.experiments.planning.runs import Case
from torchsaea.indicators import front_of
from torchsaea.problems.problem import Problem
from torchsaea.spreadsheets import cells
from torchsaea.spreadsheets.header import Header, Wanted, find_header
from torchsaea.spreadsheets.sources import open_sheets

METRICS = ("igd", "igd_plus", "hv")
NAMES = ("algorithm", "problem")
COUNTS = ("n_obj", "n_var", "seed", "budget")
# Other spellings, most of them PlatEMO's.
ALIASES = {"m": "n_obj", "d": "n_var", "run": "seed", "maxfe": "budget", "runtime": "seconds", "cv": "violation"} | {
    "igd+": "igd_plus",
    "igdp": "igd_plus",
    "hypervolume": "hv",
}
KNOWN_COLUMNS = [*NAMES, *COUNTS, *METRICS, "seconds", "violation", *(f"f{number}" for number in range(1, 100))]
Row = dict[str, Any]


def read_external(paths: Iterable[Path], grid: Grid, problems: Mapping[Case, Problem]) -> list[dict[str, Any]]:
    """A record for each run in the files that is of one of the grid's cases. Points are not yet scored."""
    records: dict[tuple[Any, ...], dict[str, Any]] = {}
    for path in paths:
        for key, rows in _runs(_rows(path), grid, list(problems)).items():
            case, label, seed = key
            if key in records:
                raise InputError(f"{rows[0]['where']} repeats a run that is also in {records[key]['source']}.")
            named = case._asdict() | {"algorithm": label, "seed": seed, "budget": grid.budget_of(case.n_obj)}
            seconds = {"seconds": rows[0].get("seconds", math.nan)}
            records[key] = named | seconds | _values(rows, problems[case]) | {"source": path.name, "spec": ""}
    return list(records.values())


def _runs(rows: list[Row], grid: Grid, cases: list[Case]) -> dict[tuple[Case, str, int], list[Row]]:
    runs: dict[tuple[Case, str, int], list[Row]] = {}
    matches: dict[tuple[Any, ...], Case | None] = {}
    counts: dict[tuple[Case, str], int] = {}
    skipped, labels = [], grid.labels()
    for row in rows:
        if (named := (row["problem"], row.get("n_obj"), row.get("n_var"))) not in matches:
            matches[named] = _case(row, cases, grid)
        if (case := matches[named]) is None:
            skipped.append(row)
            continue
        if (label := row["algorithm"]) in labels:
            raise InputError(f"{row['where']}: the grid also has an algorithm {label!r}. Rename one of them.")
        if row.get("budget", budget := grid.budget_of(case.n_obj)) != budget:
            raise InputError(f"{row['where']} has a budget of {row['budget']}, but the grid's is {budget}.")
        counts[case, label] = counts.get((case, label), 0) + 1
        runs.setdefault((case, label, row.get("seed", counts[case, label])), []).append(row)
    if skipped:
        first = skipped[0]
        said = ", ".join([first["problem"], *(f"{key} = {first[key]}" for key in COUNTS[:2] if key in first)])
        message = f"{plural(len(skipped), 'row')} of no case in the grid. The first is {first['where']}: {said}."
        if not runs:
            raise InputError(f"There are only {message}")
        warn(f"Left out: {message}")
    return runs


def _case(row: Row, cases: list[Case], grid: Grid) -> Case | None:
    """A row may name a problem's label, what that stands for, or only its name.

    A name without options never means a problem with options, which may be another problem.
    """
    sized = [case for case in cases if (row.get("n_obj", case.n_obj), row.get("n_var", case.n_var)) == case[1:]]
    name = cells.fold(row["problem"])
    specs = {case: grid.problem_spec(case.problem, case.n_obj) for case in sized}
    by_label = [case for case in sized if cells.fold(case.problem) == name]
    by_spec = [case for case, spec in specs.items() if cells.fold(spec) == name]
    by_name = [case for case, spec in specs.items() if "=" not in spec and cells.fold(short_name(spec)) == name]
    found = by_label or by_spec or by_name
    if len(found) > 1:
        raise InputError(f"{row['where']} may be {tuple(found[0])} or {tuple(found[1])}. Give n_obj and n_var.")
    return found[0] if found else None


def _values(rows: list[Row], problem: Problem) -> dict[str, Any]:
    """The indicators of one run as they are given, or else the front of its points."""
    first = rows[0]
    if not any(name[0] == "f" for row in rows for name in row):
        if len(rows) > 1:
            raise InputError(f"{rows[1]['where']} repeats the run of {first['where']}.")
        given = {name: first[name] for name in METRICS if name in first}
        if not given or any(map(math.isnan, given.values())) or min(given.values()) < 0:
            raise InputError(
                f"{first['where']} needs an igd, igd_plus or hv of at least 0, or f1, f2 and so on. For a run with "
                "no feasible design, write an IGD of inf and a hypervolume of 0."
            )
        return given | {"hv_exact": True}
    names = [f"f{index + 1}" for index in range(problem.n_obj)]
    for row in rows:
        if "seed" not in row:
            raise InputError(f"{row['where']} needs a seed, which tells one run's points from another's.")
        if {name for name in row if name[0] == "f"} != set(names):
            raise InputError(f"{row['where']} must have {names[0]} to {names[-1]}, and no further objective.")
    F = np.array([[row[name] for name in names] for row in rows if row.get("violation", 0) <= 0])
    front = front_of(F.reshape(-1, problem.n_obj) * problem.signs)
    return {"objectives": front.tolist(), "signs": problem.signs.tolist(), "front_size": len(front)}


def _rows(path: Path) -> list[Row]:
    """Each row's cells that are not empty, by column, with numbers as numbers."""
    found = _header(path)
    sheet = found.sheet
    header = found.cells
    places = {name: found.place(name) for name in found.places}
    rows: list[Row] = []
    for number, line in islice(sheet.rows, limits.EVALUATIONS + 1):
        where = f"Row {number} of {sheet.name}"
        if any(line[len(header) :]) or (sheet.separator and len(line) <= max(places.values())):
            raise InputError(f"{where} has {plural(len(line), 'cell')}, but the header has {len(header)}.")
        if line != header:  # files that were joined repeat it
            found.check_spans(where, line)
            rows.append({name: line[at] for name, at in places.items() if line[at:] and line[at]} | {"where": where})
    if not 0 < len(rows) <= limits.EVALUATIONS:
        raise InputError(f"{sheet.name} must have from 1 to {limits.EVALUATIONS:,} rows below its header.")
    for row in rows:
        for name in places.keys() & {*NAMES, *COUNTS} - row.keys():
            raise InputError(f"{row['where']} has no {name}.")
    if sheet.guess and not all(row["algorithm"].isascii() for row in rows):
        raise InputError(f"{sheet.name} is not UTF-8, so its labels may be misread. Save it as UTF-8.")
    _parse_numbers(rows, [name for name in places if name not in NAMES], sheet.separator)
    return rows


def _header(path: Path) -> Header:
    """The file's header, with the places of the columns that we know."""
    wanted = Wanted(KNOWN_COLUMNS, lambda found: [name for name in NAMES if name not in found], ALIASES)
    sheets = open_sheets(path, [], None, None)
    try:
        return find_header(sheets, wanted)
    except InputError as error:
        raise InputError(
            f"{error} The table needs a row for each run, not means: algorithm,problem,n_obj,n_var,seed,igd"
        ) from None


def _parse_numbers(rows: list[Row], names: list[str], separator: str | None) -> None:
    found = {name: [(row, cells.readings(row[name])) for row in rows if name in row] for name in names}
    marks = {name: cells.marks_shown(_typed(name, column)) for name, column in found.items()}
    in_table = set().union(*marks.values()) or (set() if separator == ";" else {"."})
    for name, column in found.items():
        for row, readings in column:
            try:
                row[name] = _number(row[name], readings, marks[name], in_table, whole=name in COUNTS)
            except InputError as error:
                raise InputError(f"{row['where']}, column {name}: {error}.") from None


def _typed(name: str, column: list[tuple[Row, Any]]) -> Iterator[Any]:
    return (readings for row, readings in column if not cells.as_cell(row[name]).is_stored)


def _number(text: str, readings: Any, in_column: set[str], in_table: set[str], whole: bool) -> float:
    if not readings:
        if whole or cells.fold(text) not in ("inf", "nan"):
            raise InputError(f"{text!r:.60} is not a number")
        return float(cells.fold(text))
    try:
        value = cells.choose(text, readings, in_column, in_table).value
    except InputError:
        raise InputError(f"{text} may have a decimal mark or a thousands mark. Save numbers as 1234.5") from None
    if whole and not value.is_integer():
        raise InputError(f"{text} is not a whole number")
    return int(value) if whole else value
