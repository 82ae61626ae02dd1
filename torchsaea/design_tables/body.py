"""The cells below a header: which rows belong to the table, and what number or option each cell holds."""

import contextlib
import itertools
import re

import numpy as np

from torchsaea.common.errors import InputError, warn
from torchsaea.design_tables.added_columns import own_column
from torchsaea.design_tables.outcomes import BLANK, UNMEASURED, Verdict
from torchsaea.problems.problem import Problem
from torchsaea.problems.revision import Past
from torchsaea.problems.scales import Scale
from torchsaea.problems.trial import EARLIER
from torchsaea.problems.variables.kinds import Choice, Variable
from torchsaea.spreadsheets import cells
from torchsaea.spreadsheets.cells import FAILED, FALSE, SUMMARIES, TRUE, Number, as_cell, fold
from torchsaea.spreadsheets.header import Header


class Body:
    """`rows` holds the cells as text, and `wheres` says where each row is, for messages."""

    def __init__(self, header: Header, problem: Problem, past: Past, decimal: str | None) -> None:
        self.header = header
        self.problem = problem
        self.past = past
        self.decimal = decimal
        self._places = {name: header.place(name) for name in header.places}
        # The rows of units or types under the header, each after where it is.
        self.legends = [(f"The header of {header.sheet.name}", row) for row in header.sheet.legends]
        self._spellings: dict[tuple[str, tuple[float, ...]], cells.Spellings] = {}
        self.wheres: list[str] = []
        self.rows: list[list[str]] = []
        for label, row in header.sheet.rows:
            self._take(f"Row {label} of {header.sheet.name}", row)

    def column(self, name: str) -> list[str]:
        if name not in self._places:
            return [""] * len(self.rows)
        return self.column_at(self._places[name])

    def column_at(self, place: int) -> list[str]:
        return [row[place] if place < len(row) else "" for row in self.rows]

    def marks(self, found: dict[str, list[dict[str, Number]]]) -> set[str]:
        """The decimal marks in the table. With none it is a point, unless semicolons hint otherwise."""
        shown = {mark for name, column in found.items() for mark in self._marks_in(name, column)}
        return shown or (set() if self.header.sheet.separator == ";" else {"."})

    def numbers(
        self,
        name: str,
        found: list[dict[str, Number]] | None,
        in_table: set[str],
        verdicts: list[Verdict],
        scale: Scale,
    ) -> list[Number | None]:
        """The numbers as they were typed. None if one is not given or, once it has the `scale`, is ruled out."""
        kind, column = self.problem.variables.get(name), list[Number | None]()
        if isinstance(kind, Choice):
            return self._options(name, kind)
        in_column = self._marks_in(name, found) if found else set()
        for index, text in enumerate(self.column(name)):
            try:
                if kind is None and verdicts[index] != Verdict():
                    kept = found[index] if found and verdicts[index].keeps_numbers else None
                    number = cells.choose(text, kept, in_column, in_table) if kept else None
                    column.append(number if number and np.isfinite(number.value) else None)
                elif kind is None and (not text or fold(text) in UNMEASURED):
                    column.append(None)
                elif kind is not None and is_blank(kind, text):
                    column.append(Number(kind.low, np.inf, 0))
                elif found and found[index]:
                    column.append(number := cells.choose(text, found[index], in_column, in_table))
                    if not np.isfinite(number.value):
                        raise InputError(f"{text:.60} is too large")
                    if kind is not None and self.past.rules_out(name, kind, scale.of(number.value)):
                        column[-1] = None
                elif kind is None and fold(text) in TRUE | FALSE:
                    column.append(Number(float(fold(text) in TRUE), 1, 1))
                else:
                    raise InputError(_not_a_number(text, is_result=kind is None))
            except InputError as error:
                raise InputError(f"{self.wheres[index]}, column {name}: {error}.") from None
        return column

    def _take(self, where: str, row: list[str]) -> None:
        header = self.header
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
        header.check_spans(where, row)
        used = {place for name, place in self._places.items() if name != own_column("id", self.problem)}
        first = next(place for place, cell in enumerate(row) if cell)
        if first not in used and fold(row[first]).rstrip(":") in SUMMARIES:
            raise InputError(f"{where} is a summary ({row[first]}), not a design. Delete that row.")
        # Notes outside our columns are no rows of the table.
        if not any(row[place] for place in used if place < len(row)):
            return
        if not self.rows and len(self.legends) < 2 and self._is_legend(row):
            warn(f"{where} has no numbers. It was taken for the columns' units or types.")
            self.legends.append((where, row))
        else:
            self.wheres.append(where)
            self.rows.append(row)

    def _is_legend(self, row: list[str]) -> bool:
        """Whether the row gives the columns' units or types: it has words, but no number, option or outcome."""
        problem = self.problem
        texts = {name: row[place] for name, place in self._places.items() if place < len(row) and row[place]}
        words = {name: text for name, text in texts.items() if name in problem.variables or name in problem.outputs}
        if id_of(texts.get(own_column("id", problem), "")) is not None:
            return False
        for name, text in words.items():
            if isinstance(kind := problem.variables.get(name), Choice):
                with contextlib.suppress(InputError):
                    self._option(name, kind, text)
                    return False
            if re.match(r"[-+−=]?[.,]?\d(?!/)|=", text) or fold(text) in FAILED | UNMEASURED:
                return False
        return bool(words)

    def _marks_in(self, name: str, found: list[dict[str, Number]]) -> set[str]:
        if self.decimal:
            return {self.decimal}
        typed = (one for one, text in zip(found, self.column(name), strict=True) if not as_cell(text).is_stored)
        return cells.marks_shown(typed)

    def _options(self, name: str, kind: Choice) -> list[Number | None]:
        texts = self.column(name)
        if "" in texts and "" not in kind.options and kind.when is None and any(fold(text) == "none" for text in texts):
            raise InputError(f"{self.wheres[texts.index('')]}, column {name}: {_empty_option(kind)}.")
        known: dict[tuple[str, bool], Number | None] = {}
        keys = [(text, as_cell(text).is_stored) for text in texts]
        for where, key in zip(self.wheres, keys, strict=True):
            try:
                if key not in known:
                    known[key] = Number(0, 0, 0) if is_blank(kind, key[0]) else self._option(name, kind, key[0])
            except InputError as error:
                raise InputError(f"{where}, column {name}: {error}.") from None
        return [known[key] for key in keys]

    def _option(self, name: str, kind: Choice, text: str) -> Number | None:
        """None for an option that has been removed, or a number from before the variable was a choice."""
        if not text and "" not in kind.options:
            # It is how we write None, and what pandas makes of the word.
            if "None" not in map(str, kind.options):
                raise InputError(_empty_option(kind))
            text = "None"
        before = tuple(one.value for one in cells.readings(text).values())[:1] if name in self.past.retyped else ()
        if (name, before) not in self._spellings:
            options = [*dict.fromkeys([*kind.options, *self.past.retired.get(name, ()), *before])]
            self._spellings[name, before] = cells.Spellings(options)
        index = self._spellings[name, before].index(text)
        return Number(index, 0, 0) if index <= kind.high else None


def id_of(text: str) -> int | None:
    """A trial's id, EARLIER, or None for anything else, such as the name of a sample."""
    number = next(iter(cells.readings(text).values()), None)
    return int(number.value) if number and number.value >= EARLIER and number.value.is_integer() else None


def is_blank(kind: Variable, text: str) -> bool:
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
