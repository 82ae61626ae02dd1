"""A table as designs and their results, with how far each number may have been rounded."""

import contextlib
import itertools
import re
from typing import Any

import numpy as np

from torchsaea import limits
from torchsaea.errors import InputError, plural, warn
from torchsaea.problems.problem import Problem
from torchsaea.problems.revision import Past
from torchsaea.problems.trial import EARLIER, MESSAGE_LENGTH
from torchsaea.problems.variables import Choice, Integer, Variable
from torchsaea.sheets import cells
from torchsaea.sheets.cells import FAILED, FALSE, SUMMARIES, TRUE, Number, as_cell, fold
from torchsaea.sheets.sources import open_sheets
from torchsaea.tables import formatting, outcomes
from torchsaea.tables.columns import RESERVED, own_column, standard_errors
from torchsaea.tables.header import Header, find_header
from torchsaea.tables.outcomes import BLANK, UNMEASURED, Verdict
from torchsaea.tables.rows import Row, Table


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
        self._spellings: dict[tuple[str, tuple[float, ...]], cells.Spellings] = {}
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
        verdicts = self._verdicts(is_export, designs_only)
        # A failed or discarded row may hold anything under its outputs.
        void = [bool(one.error) or one.is_discarded for one in verdicts]
        percentages = self._check_formatting(void, designs_only)
        numbers = np.full((len(self._rows), len(names)), np.nan)
        widest, likely, retired = np.zeros_like(numbers), np.zeros_like(numbers), np.zeros(len(numbers), bool)
        assumed = [name for name in self._past.added if name not in places]
        for place, name in enumerate(names):
            if name in places and (name in problem.variables or not designs_only):
                column = self._numbers(name, found.get(name), in_table, verdicts)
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
        if problem.space.conditional and problem.variables.keys() <= {*places, *assumed}:
            self._clear_inactive(numbers[:, : problem.n_var])
        labels = self._column(own_column("id", problem))
        extras = [{} for _ in self._rows] if designs_only else self._extras(is_export, in_table, void)
        sources = self._sources(labels, is_export)
        rows = [
            Row(
                where=where,
                id=_id(labels[index]),
                x=numbers[index, : problem.n_var],
                values=numbers[index, problem.n_var :],
                widest=widest[index],
                likely=likely[index],
                error=verdicts[index].error,
                extras=extras[index],
                source=sources[index],
                is_retired=bool(retired[index]),
                is_discarded=verdicts[index].is_discarded,
            )
            for index, where in enumerate(self._wheres)
        ]
        return Table(rows, is_export, assumed, percentages)

    def _clear_inactive(self, X: np.ndarray) -> None:
        """Give the designs their one form. A cell may be blank only where its variable is inactive."""
        space = self._problem.space
        for place in space.conditional:
            name, kind = list(space.variables.items())[place]
            if name in self._header.places:
                texts = self._column(name)
                for row in np.flatnonzero(space.active(X)[:, place] & [_is_blank(kind, text) for text in texts]):
                    if texts[row] or "None" not in map(str, kind.options):
                        raise InputError(f"{self._wheres[row]}, column {name}: it needs a value, since {kind.when}.")
                    X[row, place] = list(map(str, kind.options)).index("None")
        X[:] = space.canonical(X)

    def _check_formatting(self, void: list[bool], designs_only: bool) -> list[str]:
        """Refuse what a workbook's formatting leaves in doubt, and return the outputs that are in percent."""
        problem = self._problem
        wheres = [where for where, is_void in zip(self._wheres, void, strict=True) if not is_void]

        def counted(name: str) -> list[tuple[str, str]]:
            texts = [text for text, is_void in zip(self._column(name), void, strict=True) if not is_void]
            return list(zip(wheres, texts, strict=True))

        if not self._header.sheet.is_formatted:
            return []
        variables = {name: counted(name) for name in problem.variables}
        outputs = {name: counted(name) for name in problem.outputs if not designs_only}
        for error, name in standard_errors(problem).items():
            if name in outputs:
                outputs[name] += counted(error)
        return formatting.check(problem.variables, variables, outputs)

    def _sources(self, labels: list[str], is_export: bool) -> list[str | None]:
        name = self._header.sheet.name
        own = [f"{name}, id {label}" if label and _id(label) != EARLIER else name * is_export for label in labels]
        given = self._column(own_column("source", self._problem)) if is_export else own
        return [str(first or second)[:MESSAGE_LENGTH] or None for first, second in zip(given, own, strict=True)]

    def _extras(self, is_export: bool, in_table: set[str], void: list[bool]) -> list[dict[str, float]]:
        """The numbers under the other names that the run has recorded or an export has, and standard errors."""
        header, problem = self._header, self._problem
        ours = {*problem.variables, *problem.outputs, *(own_column(name, problem) for name in RESERVED)}
        names = {name: places[0] for name, places in header.places.items()}
        if is_export:
            derived = {f"{name}{suffix}" for name in problem.quantities for suffix in ("_estimate", "_sd")}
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
            is_standard_error = name in standard_errors(problem)
            for index, (text, readings) in enumerate(zip(texts, found, strict=True)):
                try:
                    value = cells.choose(text, readings, in_column, in_table).value if readings else np.nan
                    if is_standard_error and not (0 <= value < np.inf or void[index] or fold(text) in BLANK):
                        raise InputError(f"a standard error is a number of at least 0, not {text!r:.60}")
                except InputError as error:
                    raise InputError(f"{self._wheres[index]}, column {name}: {error}.") from None
                if np.isfinite(value) and not (is_standard_error and void[index]):
                    extras[index][name] = value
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
        if not text and "" not in kind.options:
            # It is how we write None, and what pandas makes of the word.
            if "None" not in map(str, kind.options):
                raise InputError(_empty_option(kind))
            text = "None"
        before = tuple(one.value for one in cells.readings(text).values())[:1] if name in self._past.retyped else ()
        if (name, before) not in self._spellings:
            options = [*dict.fromkeys([*kind.options, *self._past.retired.get(name, ()), *before])]
            self._spellings[name, before] = cells.Spellings(options)
        index = self._spellings[name, before].index(text)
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
        for place, name in header.spanned.items():
            if place < len(row) and row[place] and not as_cell(row[place]).is_merged_across:
                raise InputError(
                    f"{where} has several cells under {name}, which may be repeats or different things. "
                    "Give each column a name of its own, and each measurement a row."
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
        typed = (one for one, text in zip(found, self._column(name), strict=True) if not as_cell(text).is_stored)
        return cells.marks_shown(typed)

    def _verdicts(self, is_export: bool, designs_only: bool) -> list[Verdict]:
        problem = self._problem
        header = self._header
        if designs_only:
            return [Verdict()] * len(self._rows)
        errors, statuses, oks = (self._column(own_column(name, problem)) for name in ("error", "status", "ok"))
        outputs = {name: self._column(name) for name in problem.outputs}
        is_ours = is_export or outcomes.are_ours(statuses)
        used = {place for (place,) in header.places.values()}
        others = {place: name for place, name in enumerate(header.cells) if place not in used}
        verdicts = list[Verdict]()
        doubted = list[str]()
        for index, (where, row) in enumerate(zip(self._wheres, self._rows, strict=True)):
            results = {name: column[index] for name, column in outputs.items()}
            try:
                verdict = outcomes.verdict_of(results, errors[index], statuses[index], oks[index], is_export, is_ours)
                if verdict == Verdict() and outcomes.has_result(results):
                    remarks = [(name, row[place]) for place, name in others.items() if place < len(row)]
                    found = [
                        f"{text!r:.60} under {name}" for name, text in remarks if outcomes.check_remark(name, text)
                    ]
                    doubted += [f"{where} has {remark}" for remark in found[:1]]
            except InputError as error:
                raise InputError(f"{where} {error}.") from None
            verdicts.append(verdict)
        if doubted:
            more = f" The same goes for {plural(len(doubted) - 1, 'more row')}." if doubted[1:] else ""
            warn(f"{doubted[0]}, but counts as a result: only a column named status or error says otherwise.{more}")
        return verdicts

    def _options(self, name: str, kind: Choice) -> list[Number | None]:
        texts = self._column(name)
        if "" in texts and "" not in kind.options and kind.when is None and any(fold(text) == "none" for text in texts):
            raise InputError(f"{self._wheres[texts.index('')]}, column {name}: {_empty_option(kind)}.")
        known: dict[tuple[str, bool], Number | None] = {}
        keys = [(text, as_cell(text).is_stored) for text in texts]
        for where, key in zip(self._wheres, keys, strict=True):
            try:
                if key not in known:
                    known[key] = Number(0, 0, 0) if _is_blank(kind, key[0]) else self._option(name, kind, key[0])
            except InputError as error:
                raise InputError(f"{where}, column {name}: {error}.") from None
        return [known[key] for key in keys]

    def _numbers(
        self, name: str, found: list[dict[str, Number]] | None, in_table: set[str], verdicts: list[Verdict]
    ) -> list[Number | None]:
        kind, column = self._problem.variables.get(name), list[Number | None]()
        if isinstance(kind, Choice):
            return self._options(name, kind)
        in_column = self._marks_in(name, found) if found else set()
        for index, text in enumerate(self._column(name)):
            try:
                if kind is None and verdicts[index] != Verdict():
                    kept = found[index] if found and verdicts[index].keeps_numbers else None
                    number = cells.choose(text, kept, in_column, in_table) if kept else None
                    column.append(number if number and np.isfinite(number.value) else None)
                elif kind is None and (not text or fold(text) in UNMEASURED):
                    column.append(None)
                elif kind is not None and _is_blank(kind, text):
                    column.append(Number(kind.low, np.inf, 0))
                elif found and found[index]:
                    column.append(number := cells.choose(text, found[index], in_column, in_table))
                    if not np.isfinite(number.value):
                        raise InputError(f"{text:.60} is too large")
                    if kind is not None and self._past.rules_out(name, kind, number.value):
                        column[-1] = None
                elif kind is None and fold(text) in TRUE | FALSE:
                    column.append(Number(float(fold(text) in TRUE), 1, 1))
                else:
                    raise InputError(_not_a_number(text, is_result=kind is None))
            except InputError as error:
                raise InputError(f"{self._wheres[index]}, column {name}: {error}.") from None
        return column


def _is_blank(kind: Variable, text: str) -> bool:
    """Whether it is the cell of a conditional variable, and says that there is no value."""
    return kind.when is not None and fold(text) in {*BLANK, "–", "—"} and text not in kind.options


def _empty_option(kind: Choice) -> str:
    for option in kind.options:
        if fold(str(option)) == "none":
            return f"the cell is empty, which may mean {option} or the same as above. Write the option in it"
    return "the cell is empty"


def _may_be_split(row: list[str]) -> bool:
    """Whether a spare empty cell may have been pushed out by a decimal comma without quotation marks."""
    return any(left.lstrip("-").isdigit() and right.isdigit() for left, right in itertools.pairwise(row))


def _not_a_number(text: str, is_result: bool) -> str:
    if not text:
        return "the cell is empty"
    if text.startswith("="):
        return f"the formula {text:.60} has no stored value. Open the file in a spreadsheet and save it"
    if text.endswith("%") and (found := cells.readings(text[:-1].strip())):
        shown = next(iter(found.values())).value
        return f"{text!r:.60} may be {shown:g} or {shown / 100:g}. Write the number without the percent sign"
    hint = ". Write 'failed' for a failure, or leave the cell empty if it was not measured"
    return f"{text!r:.60} is not a number{hint if is_result else ''}"


def _id(text: str) -> int | None:
    """A trial's id, EARLIER, or None for anything else, such as the name of a sample."""
    number = next(iter(cells.readings(text).values()), None)
    return int(number.value) if number and number.value >= EARLIER and number.value.is_integer() else None
