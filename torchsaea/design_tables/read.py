"""A table as designs and their results, with how far each number may have been rounded."""

from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from torchsaea.common import limits
from torchsaea.common.errors import InputError, plural, warn
from torchsaea.design_tables import formatting, outcomes
from torchsaea.design_tables.added_columns import RESERVED, own_column
from torchsaea.design_tables.body import Body, id_of, is_blank
from torchsaea.design_tables.derived_columns import drop_derived
from torchsaea.design_tables.outcomes import BLANK, Verdict
from torchsaea.design_tables.rows import Row, Table
from torchsaea.design_tables.stated_units import stated_units
from torchsaea.design_tables.wanted_columns import wanted_columns
from torchsaea.problems.problem import Problem
from torchsaea.problems.revision import Past
from torchsaea.problems.scales import SAME, Scales, rounding_of
from torchsaea.problems.trial import EARLIER, MESSAGE_LENGTH
from torchsaea.problems.variables.kinds import Choice, Integer
from torchsaea.problems.verdict import standard_errors
from torchsaea.spreadsheets import cells
from torchsaea.spreadsheets.cells import fold
from torchsaea.spreadsheets.header import find_header
from torchsaea.spreadsheets.sources import open_sheets


def read_table(
    source: Any,
    problem: Problem,
    past: Past | None = None,
    *,
    designs_only: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Table:
    """The rows of a DataFrame, or of a CSV or xlsx file, or an InputError that names the row at fault."""
    past = past or Past()
    if decimal not in (None, ".", ","):
        raise InputError(f"The decimal mark must be '.' or ',', not {decimal!r}.")
    options = [str(option) for kind in problem.variables.values() for option in kind.options]
    sheets = open_sheets(source, [*problem.variables, *problem.outputs, *options], encoding, sheet)
    guess = sheets[0].guess if sheets else None
    advice = f"{source} is not UTF-8, and was read as {guess}. If that is wrong, give --encoding (encoding=)."
    try:
        wanted = wanted_columns(problem, past, designs_only)
        header = find_header(sheets, wanted, remedy="Choose one with --sheet (in Python, sheet=).")
        table = _table(Body(header, problem, past, decimal), designs_only)
    except InputError as error:
        raise InputError(f"{error} {advice}" if guess else str(error)) from None
    if guess and any(row.error and not row.error.isascii() for row in table.rows):
        warn(advice)
    if isinstance(source, str | PathLike):
        table.path = Path(source).expanduser()
    return table


def _table(body: Body, designs_only: bool) -> Table:
    problem = body.problem
    places = body.header.places
    is_export = all(own_column(name, problem) in places for name in ("ok", "feasible", "front"))
    if is_export and own_column("measurements", problem) in places and not designs_only:
        raise InputError(f"{body.header.sheet.name} holds means or estimates, not measurements. Use evaluations.csv.")
    if not body.rows:
        return Table([], is_export)
    names = [*problem.variables, *problem.outputs]
    numeric = [name for name in names if not isinstance(problem.variables.get(name), Choice)]
    found = {name: list(map(cells.readings, body.column(name))) for name in numeric}
    in_table = body.marks(found)
    verdicts = _verdicts(body, is_export, designs_only)
    # A failed or discarded row may hold anything under its outputs.
    void = [bool(one.error) or one.is_discarded for one in verdicts]
    stated = stated_units(body)
    percentages = _check_formatting(body, void, designs_only, stated.units)
    numbers = np.full((len(body.rows), len(names)), np.nan)
    widest, likely, retired = np.zeros_like(numbers), np.zeros_like(numbers), np.zeros(len(numbers), bool)
    assumed = [name for name in body.past.added if name not in places]
    for place, name in enumerate(names):
        if name in places and (name in problem.variables or not designs_only):
            scale = stated.scales.get(name, SAME)
            column = body.numbers(name, found.get(name), in_table, verdicts, scale)
            numbers[:, place] = scale([np.nan if number is None else number.value for number in column])
            retired |= np.isnan(numbers[:, place]) & (name in problem.variables)
            if not isinstance(problem.variables.get(name), Integer | Choice):
                history = [scales[name] for scales in [*body.past.scales, stated.scales] if name in scales]
                noise = rounding_of(numbers[:, place], history)
                widest[:, place], likely[:, place] = np.multiply(cells.rounding(column), scale.factor) + noise
    # A row with only an id takes its whole design from its trial.
    if problem.variables.keys() - places.keys() == set(assumed):
        for name in assumed:
            kind, value = problem.variables[name], body.past.added[name]
            if body.past.rules_out(name, kind, value):
                retired[:] = True
            else:
                numbers[:, names.index(name)] = kind.number(value, anywhere=True)
    inactive: list[dict[str, Any]] = [{} for _ in body.rows]
    if problem.space.conditional and problem.variables.keys() <= {*places, *assumed}:
        inactive = _clear_inactive(body, numbers[:, : problem.n_var])
    labels = body.column(own_column("id", problem))
    extras = [{} for _ in body.rows] if designs_only else _extras(body, is_export, in_table, void, stated.scales)
    sources = _sources(body, labels, is_export)
    rows = [
        Row(
            where=where,
            id=id_of(labels[index]),
            x=numbers[index, : problem.n_var],
            values=numbers[index, problem.n_var :],
            widest=widest[index],
            likely=likely[index],
            error=verdicts[index].error,
            extras=extras[index],
            source=sources[index],
            is_retired=bool(retired[index]),
            is_discarded=verdicts[index].is_discarded,
            inactive=inactive[index],
        )
        for index, where in enumerate(body.wheres)
    ]
    drop_derived(rows, problem, body.past, is_export)
    return Table(rows, is_export, assumed, percentages, stated.units)


def _verdicts(body: Body, is_export: bool, designs_only: bool) -> list[Verdict]:
    problem = body.problem
    header = body.header
    if designs_only:
        return [Verdict()] * len(body.rows)
    errors, statuses, oks = (body.column(own_column(name, problem)) for name in ("error", "status", "ok"))
    outputs = {name: body.column(name) for name in problem.outputs}
    is_ours = is_export or outcomes.are_ours(statuses)
    used = {place for (place,) in header.places.values()}
    others = {place: name for place, name in enumerate(header.cells) if place not in used}
    verdicts = list[Verdict]()
    doubted = list[str]()
    for index, (where, row) in enumerate(zip(body.wheres, body.rows, strict=True)):
        results = {name: column[index] for name, column in outputs.items()}
        try:
            verdict = outcomes.verdict_of(results, errors[index], statuses[index], oks[index], is_export, is_ours)
            if verdict == Verdict() and outcomes.has_result(results):
                remarks = [(name, row[place]) for place, name in others.items() if place < len(row)]
                found = [f"{text!r:.60} under {name}" for name, text in remarks if outcomes.check_remark(name, text)]
                doubted += [f"{where} has {remark}" for remark in found[:1]]
        except InputError as error:
            raise InputError(f"{where} {error}.") from None
        verdicts.append(verdict)
    if doubted:
        more = f" The same goes for {plural(len(doubted) - 1, 'more row')}." if doubted[1:] else ""
        warn(f"{doubted[0]}, but counts as a result: only a column named status or error says otherwise.{more}")
    return verdicts


def _clear_inactive(body: Body, X: np.ndarray) -> list[dict[str, Any]]:
    """Give the designs their one form, and return for each the values that its inactive variables had.

    A cell may be blank only where its variable is inactive.
    """
    space = body.problem.space
    named = list(space.variables.items())
    active = space.active(X)
    for place in space.conditional:
        name, kind = named[place]
        if name in body.header.places:
            texts = body.column(name)
            rows = np.flatnonzero(active[:, place] & [is_blank(kind, text) for text in texts])
            for row in rows:
                if texts[row] or "None" not in map(str, kind.options):
                    raise InputError(f"{body.wheres[row]}, column {name}: it needs a value, since {kind.when}.")
                X[row, place] = list(map(str, kind.options)).index("None")
            if len(rows):
                # The option None may decide on the variables that come later.
                active = space.active(X)
    typed: list[dict[str, Any]] = [{} for _ in X]
    for place in space.conditional:
        name, kind = named[place]
        texts = body.column(name)
        is_assumed = name not in body.header.places
        for row in np.flatnonzero(~active[:, place] & ~np.isnan(X[:, place])):
            if is_assumed or not is_blank(kind, texts[row]):
                with suppress(InputError):
                    typed[row][name] = kind.value(X[row, place] if kind.options else kind.number(X[row, place], True))
    X[:] = space.canonical(X)
    return typed


def _check_formatting(body: Body, void: list[bool], designs_only: bool, units: dict[str, str]) -> list[str]:
    """Refuse what a workbook's formatting leaves in doubt, and return the outputs that are in percent."""
    problem = body.problem
    wheres = [where for where, is_void in zip(body.wheres, void, strict=True) if not is_void]

    def counted(name: str) -> list[tuple[str, str]]:
        texts = [text for text, is_void in zip(body.column(name), void, strict=True) if not is_void]
        return list(zip(wheres, texts, strict=True))

    if not body.header.sheet.is_formatted:
        return []
    variables = {name: counted(name) for name in problem.variables}
    outputs = {name: counted(name) for name in problem.outputs if not designs_only}
    for error, name in standard_errors(problem).items():
        if name in outputs:
            outputs[name] += counted(error)
    # A cell of 91% holds 0.91, which is not what a column in percent means.
    in_percent = [name for name, unit in (problem.units | units).items() if unit in ("%", "percent")]
    return formatting.check(problem.variables, variables, outputs, in_percent)


def _sources(body: Body, labels: list[str], is_export: bool) -> list[str | None]:
    name = body.header.sheet.name
    own = [f"{name}, id {label}" if label and id_of(label) != EARLIER else name * is_export for label in labels]
    given = body.column(own_column("source", body.problem)) if is_export else own
    return [str(first or second)[:MESSAGE_LENGTH] or None for first, second in zip(given, own, strict=True)]


def _extras(
    body: Body, is_export: bool, in_table: set[str], void: list[bool], scales: Scales
) -> list[dict[str, float]]:
    """The numbers under the other names that the run has recorded or an export has, and standard errors."""
    header = body.header
    problem = body.problem
    ours = {*problem.variables, *problem.outputs, *(own_column(name, problem) for name in RESERVED)}
    names = {name: places[0] for name, places in header.places.items()}
    if is_export:
        derived = {f"{name}{suffix}" for name in problem.reported_names for suffix in ("_estimate", "_sd")}
        taken = set(names.values())
        names |= {
            cell: place
            for place, cell in enumerate(header.cells)
            if cell and place not in taken and cell not in derived
        }
    extras: list[dict[str, float]] = [{} for _ in body.rows]
    for name in [name for name in names if name not in ours][: limits.EXTRAS]:
        texts = body.column_at(names[name])
        found = list(map(cells.readings, texts))
        in_column = {body.decimal} if body.decimal else cells.marks_shown(found)
        is_standard_error = name in standard_errors(problem)
        for index, (text, readings) in enumerate(zip(texts, found, strict=True)):
            try:
                value = cells.choose(text, readings, in_column, in_table).value if readings else np.nan
                if is_standard_error and not (0 <= value < np.inf or void[index] or fold(text) in BLANK):
                    raise InputError(f"a standard error is a number of at least 0, not {text!r:.60}")
            except InputError as error:
                raise InputError(f"{body.wheres[index]}, column {name}: {error}.") from None
            if np.isfinite(value) and not (is_standard_error and void[index]):
                extras[index][name] = scales.get(name, SAME).of(value)
    return extras
