"""A table as designs and their results, with how far each number may have been rounded."""

import contextlib
import itertools
import re
from typing import Any

import numpy as np

from torchsaea import limits
from torchsaea.errors import InputError, warn
from torchsaea.problems.problem import Problem
from torchsaea.problems.revision import Past
from torchsaea.problems.trial import EARLIER, MESSAGE_LENGTH
from torchsaea.problems.variables import Choice, Integer
from torchsaea.tables import cells
from torchsaea.tables.cells import FAILED, FALSE, Number, Stored, fold
from torchsaea.tables.columns import RESERVED, own_column
from torchsaea.tables.header import Header, find_header
from torchsaea.tables.rows import Row, Table
from torchsaea.tables.sheets import open_sheets

NO_ERROR = {"", "-", "0", "no", "none", "ok", "nan", "na", "n/a", "null", *FALSE}
UNMEASURED = {"pending"}
SUMMARIES = {"total", "totals", "grand total", "subtotal", "sum", "average", "mean", "median", "summe"}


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
    options = [str(option) for kind in problem.variables.values() for option in getattr(kind, "options", ())]
    sheets = open_sheets(source, [*problem.variables, *problem.outputs, *options], encoding, sheet)
    guess = sheets[0].guess if sheets else None
    advice = f"{source} is not UTF-8, and was read as {guess}. If that is wrong, give --encoding (encoding=)."
    try:
        table = _Body(find_header(sheets, problem, past, designs_only), problem, past, decimal).table(designs_only)
    except InputError as error:
        raise InputError(f"{error} {advice}" if guess else str(error)) from None
    if guess and any(row.error and not row.error.isascii() for row in table.rows):
        warn(advice)
    return table


class _Body:
    """The rows below a header."""

    def __init__(self, header: Header, problem: Problem, past: Past, decimal: str | None) -> None:
        self._header, self._problem, self._past, self._decimal = header, problem, past, decimal
        for name, places in header.places.items():
            if len(places) > 1:
                raise InputError(f"{header.sheet.name} has {len(places)} columns for {name}. Keep one.")
        self._legends = 0
        self._wheres: list[str] = []
        self._rows: list[list[str]] = []
        for label, row in header.sheet.rows:
            self._take(f"Row {label} of {header.sheet.name}", row)

    def table(self, designs_only: bool) -> Table:
        problem, places = self._problem, self._header.places
        is_export = all(own_column(name, problem) in places for name in ("ok", "feasible", "front"))
        if is_export and own_column("measurements", problem) in places and not designs_only:
            raise InputError(
                f"{self._header.sheet.name} holds means or estimates, not measurements. Use evaluations.csv."
            )
        if not self._rows:
            return Table([], is_export)
        names = [*problem.variables, *problem.outputs]
        numeric = [name for name in names if not isinstance(problem.variables.get(name), Choice)]
        found = {name: list(map(cells.readings, self._column(name))) for name in numeric}
        in_table = self._marks(found)
        errors = self._errors(is_export)
        numbers = np.full((len(self._rows), len(names)), np.nan)
        widest, likely, retired = np.zeros_like(numbers), np.zeros_like(numbers), np.zeros(len(numbers), bool)
        assumed = [name for name in self._past.added if name not in places]
        for place, name in enumerate(names):
            if name in places:
                column = self._numbers(name, found.get(name), in_table, errors)
                numbers[:, place] = [np.nan if number is None else number.value for number in column]
                retired |= np.isnan(numbers[:, place]) & (name in problem.variables)
                if not isinstance(problem.variables.get(name), Integer | Choice):
                    widest[:, place], likely[:, place] = cells.rounding(column)
        # A row with only an id takes its whole design from its trial.
        if problem.variables.keys() - places.keys() == set(assumed):
            for name in assumed:
                kind, value = problem.variables[name], self._past.added[name]
                if self._past.rules_out(name, kind, value):
                    retired[:] = True
                else:
                    numbers[:, names.index(name)] = kind.number(value, anywhere=True)
        labels = self._column(own_column("id", problem))
        parts = self._wheres, map(_id, labels), *np.hsplit(numbers, [problem.n_var]), widest, likely, errors
        more = self._extras(is_export, in_table), self._sources(labels, is_export), retired.tolist()
        rows = [Row(*row) for row in zip(*parts, *more, strict=True)]
        return Table(rows, is_export, assumed)

    def _sources(self, labels: list[str], is_export: bool) -> list[str | None]:
        name = self._header.sheet.name
        own = [f"{name}, id {label}" if label and _id(label) != EARLIER else name * is_export for label in labels]
        given = self._column(own_column("source", self._problem)) if is_export else own
        return [str(first or second)[:MESSAGE_LENGTH] or None for first, second in zip(given, own, strict=True)]

    def _extras(self, is_export: bool, in_table: set[str]) -> list[dict[str, float]]:
        """The numbers under the other names that the run has recorded, or that another run's export has."""
        header, problem = self._header, self._problem
        ours = {*problem.variables, *problem.outputs, *(own_column(name, problem) for name in RESERVED)}
        names = {name: places[0] for name, places in header.places.items()}
        if is_export:
            derived = {f"{name}{suffix}" for name in problem.outputs for suffix in ("_estimate", "_sd")}
            taken = set(names.values())
            names |= {
                cell: place
                for place, cell in enumerate(header.cells)
                if cell and place not in taken and cell not in derived
            }
        extras: list[dict[str, float]] = [{} for _ in self._rows]
        for name in [name for name in names if name not in ours][: limits.EXTRAS]:
            texts = [row[names[name]] if names[name] < len(row) else "" for row in self._rows]
            found = list(map(cells.readings, texts))
            in_column = {self._decimal} if self._decimal else cells.marks_shown(found)
            for where, text, readings, numbers in zip(self._wheres, texts, found, extras, strict=True):
                try:
                    if readings and np.isfinite(value := cells.choose(text, readings, in_column, in_table).value):
                        numbers[name] = value
                except InputError as error:
                    raise InputError(f"{where}, column {name}: {error}.") from None
        return extras

    def _is_legend(self, row: list[str]) -> bool:
        """Whether the row gives the columns' units or types: it has words, but no number, option or outcome."""
        problem, places = self._problem, self._header.places
        texts = {name: row[place] for name, (place,) in places.items() if place < len(row) and row[place]}
        words = {name: text for name, text in texts.items() if name in problem.variables or name in problem.outputs}
        if _id(texts.get(own_column("id", problem), "")) is not None:
            return False
        for name, text in words.items():
            if isinstance(kind := problem.variables.get(name), Choice):
                with contextlib.suppress(InputError):
                    self._option(name, kind, text)
                    return False
            if re.match(r"[-+−=]?[.,]?\d(?!/)|=", text) or fold(text) in FAILED | UNMEASURED:
                return False
        return bool(words)

    def _option(self, name: str, kind: Choice, text: str) -> Number | None:
        """None for an option that has been removed, or a number from before the variable was a choice."""
        before = [one.value for one in cells.readings(text).values()][:1] if name in self._past.retyped else []
        index = cells.option_index([*dict.fromkeys([*kind.options, *self._past.retired.get(name, ()), *before])], text)
        return Number(index, 0, 0) if index <= kind.high else None

    def _take(self, where: str, row: list[str]) -> None:
        header = self._header
        width = len(header.cells)
        # Files that were joined repeat the header.
        if row == header.cells:
            return
        if (
            header.sheet.separator
            and len(row) > width
            and (any(row[width:]) or (header.sheet.separator == "," and _may_be_split(row)))
        ):
            raise InputError(
                f"{where} has {len(row)} cells, but the header has {width}. Is there a stray "
                f"{header.sheet.separator!r} in it, or a column with no name?"
            )
        used = {place for name, (place,) in header.places.items() if name != own_column("id", self._problem)}
        first = next(place for place, cell in enumerate(row) if cell)
        if first not in used and fold(row[first]).rstrip(":") in SUMMARIES:
            raise InputError(f"{where} is a summary ({row[first]}), not a design. Delete that row.")
        # Notes outside our columns are no rows of the table.
        if not any(row[place] for place in used if place < len(row)):
            return
        if not self._rows and self._legends < 2 and self._is_legend(row):
            warn(f"{where} has no numbers. It was taken for the columns' units or types, and skipped.")
            self._legends += 1
        else:
            self._wheres.append(where)
            self._rows.append(row)

    def _column(self, name: str) -> list[str]:
        if name not in self._header.places:
            return [""] * len(self._rows)
        (place,) = self._header.places[name]
        return [row[place] if place < len(row) else "" for row in self._rows]

    def _marks(self, found: dict[str, list[dict[str, Number]]]) -> set[str]:
        """The decimal marks in the table. With none it is a point, unless semicolons hint otherwise."""
        shown = {mark for name, column in found.items() for mark in self._marks_in(name, column)}
        return shown or (set() if self._header.sheet.separator == ";" else {"."})

    def _marks_in(self, name: str, found: list[dict[str, Number]]) -> set[str]:
        if self._decimal:
            return {self._decimal}
        typed = (one for one, text in zip(found, self._column(name), strict=True) if not isinstance(text, Stored))
        return cells.marks_shown(typed)

    def _errors(self, is_export: bool) -> list[str | None]:
        """Why each row failed, where it says so."""
        problem, errors = self._problem, list[str | None]()
        columns = [self._column(own_column(name, problem)) for name in ("error", "status", "ok")]
        for where, error, status, ok, *results in zip(
            self._wheres, *columns, *map(self._column, problem.outputs), strict=True
        ):
            marks = [
                f"{name}: {text}" for name, text in zip(problem.outputs, results, strict=True) if fold(text) in FAILED
            ]
            if is_export and fold(ok) in FALSE:
                error = error or "failed"
            elif fold(error) in NO_ERROR:
                error = status if fold(status) in FAILED - NO_ERROR else ", ".join(marks)
            elif cells.readings(error) and all(results) and not marks:
                raise InputError(
                    f"{where} has results, and also the error {error}. That column is for why an evaluation "
                    "failed: rename it if it means something else."
                )
            errors.append(str(error[:MESSAGE_LENGTH]) or None)
        return errors

    def _numbers(
        self, name: str, found: list[dict[str, Number]] | None, in_table: set[str], errors: list[str | None]
    ) -> list[Number | None]:
        kind, column = self._problem.variables.get(name), list[Number | None]()
        in_column = self._marks_in(name, found) if found else set()
        for index, text in enumerate(self._column(name)):
            try:
                if isinstance(kind, Choice):
                    column.append(self._option(name, kind, text))
                elif kind is None and (errors[index] or not text or fold(text) in UNMEASURED):
                    column.append(None)
                elif found and found[index]:
                    column.append(number := cells.choose(text, found[index], in_column, in_table))
                    if not np.isfinite(number.value):
                        raise InputError(f"{text:.60} is too large")
                    if kind is not None and self._past.rules_out(name, kind, number.value):
                        column[-1] = None
                else:
                    raise InputError(_not_a_number(text, is_result=kind is None))
            except InputError as error:
                raise InputError(f"{self._wheres[index]}, column {name}: {error}.") from None
        return column


def _may_be_split(row: list[str]) -> bool:
    """Whether a spare empty cell may have been pushed out by a decimal comma without quotation marks."""
    return any(left.lstrip("-").isdigit() and right.isdigit() for left, right in itertools.pairwise(row))


def _not_a_number(text: str, is_result: bool) -> str:
    if not text:
        return "the cell is empty"
    if text.startswith("="):
        return f"the formula {text:.60} has no stored value. Open the file in a spreadsheet and save it"
    hint = ". Write 'failed' for a failure, or leave the cell empty if it was not measured"
    return f"{text!r:.60} is not a number{hint if is_result else ''}"


def _id(text: str) -> int | None:
    """A trial's id, EARLIER, or None for anything else, such as the name of a sample."""
    number = next(iter(cells.readings(text).values()), None)
    return int(number.value) if number and number.value >= EARLIER and number.value.is_integer() else None
