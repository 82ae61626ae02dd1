"""An output that is taken from a table's columns."""

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from torchsaea.common.errors import EvaluationError, InputError, plural, unknown
from torchsaea.problems.expressions.arithmetic import Expression
from torchsaea.problems.expressions.logic import condition
from torchsaea.problems.variables.kinds import Choice
from torchsaea.simulators.reading import logs, table_lines, units
from torchsaea.simulators.reading.entries import Output
from torchsaea.simulators.reading.layouts import HEADER_LINES, Layout, Line, Scanner
from torchsaea.simulators.reading.takes import CHOICES, Taken, take_from

# The most lines between a match of `after` and its table. Any further, and it is likelier another's.
REACH = 50

# In `where`, a column of labels is one that is compared with text: part == 'web'.
_LABEL = re.compile(r"""(?:`([^`]+)`|([^\W\d][\w.]*))\s*[=!]=\s*(?:'([^']*)'|"([^"]*)")""")


class Column:
    """The `column` or `each` of an entry of [outputs]. `known` are the names that a design gives values to."""

    def __init__(self, entry: Output, known: Collection[str], decimal: str) -> None:
        self._entry = entry
        self._decimal = decimal
        self._each = None if entry.each is None else Expression(entry.each, entry.columns or ())
        self._labels: dict[str, list[str]] = {}
        for quoted, word, single, double in _LABEL.findall(entry.where or ""):
            self._labels[quoted or word] = list(
                dict.fromkeys([*self._labels.get(quoted or word, []), single or double])
            )
        choices = {name: Choice([*labels, None]) for name, labels in self._labels.items()}
        self._where = None if entry.where is None else condition(entry.where, choices, entry.columns or ())
        used = [name for formula in (self._where, self._each) if formula for name in formula.names]
        self._named = [entry.column] if isinstance(entry.column, str) else []
        self._used = list(dict.fromkeys([*self._named, *used]))
        # A column takes a name over from a variable, but only the others must be in the header.
        self._named += [name for name in used if name not in known or name in self._labels]
        for name in self._named:
            if entry.columns is not None and name not in entry.columns:
                raise unknown("column", name, entry.columns)

    def read(self, path: Path, name: str, after: int | None, design: Mapping[str, Any]) -> Taken:
        """The value, with its line and its number of rows. `after` is the line below which the table is."""
        wanted = [] if self._entry.columns else self._named or self._used
        scanner = Scanner(path, 1 if after is None else max(1, after - HEADER_LINES), wanted, self._decimal)
        if after is None:
            return self._only_table(path, name, scanner, design)
        return self._reduce(path, name, scanner, self._table_after(path, name, scanner, after), design)

    def _table_after(self, path: Path, name: str, scanner: Scanner, after: int) -> Layout:
        layout = next((one for one in scanner.tables() if one.line > after), None)
        if scanner.unreadable and scanner.unreadable[0] > after:
            raise _unreadable(path, scanner.unreadable, name)
        if layout is None or layout.line > after + REACH or _has_another_title(path, after, layout):
            raise _no_rows(path, after, name)
        return layout

    def _only_table(self, path: Path, name: str, scanner: Scanner, design: Mapping[str, Any]) -> Taken:
        by_header = bool(self._named) and not self._entry.columns
        found = None
        other = None
        previous = None
        for layout in scanner.tables():
            fits = not by_header or any(table_lines.places(one, layout.header) for one in self._named)
            if found and fits and not (by_header and self._entry.take == "last"):
                raise InputError(
                    f"{path.name} has tables for {name} at line {found[0].line} and at line {layout.line}. "
                    "Say which with after, a pattern for the text above it."
                )
            if found and previous is found[0] and not layout.header and layout.width == previous.width:
                raise EvaluationError(
                    f"{path.name}, line {layout.line}: these rows have no header, and may belong to the table for "
                    f"{name} at line {previous.line}. If they do not, say where that is with after."
                )
            if fits:
                found = layout, self._reduce(path, name, scanner, layout, design)
            other = other if other and other.header else layout
            previous = layout
        if scanner.unreadable and not by_header:
            raise _unreadable(path, scanner.unreadable, name)
        if found is None:
            raise self._no_table(path, name, other)
        return found[1]

    def _no_table(self, path: Path, name: str, other: Layout | None) -> Exception:
        """A header with no rows is a failure. Rows with another header are likelier a mistake in the entry."""
        wanted = self._named[0] if self._named and not self._entry.columns else None
        for number, text in logs.lines(path, other.line if other else 1) if wanted else ():
            if str(wanted) in text and any(
                wanted in table_lines.split(text, separator) for separator in table_lines.SEPARATORS
            ):
                return _no_rows(path, number, name)
        return _missing(path, other, wanted) if other and wanted else _no_rows(path, 1, name)

    def _reduce(self, path: Path, name: str, scanner: Scanner, layout: Layout, design: Mapping[str, Any]) -> Taken:
        entry = self._entry
        taken = take_from(self._values(path, name, scanner, layout, design), entry.take or "first", entry.tail)
        if taken.among > 1 and entry.take is None:
            raise InputError(
                f"{path.name}, line {layout.line}: the table has {taken.among:,} rows for {name}. Add {CHOICES}."
            )
        if not math.isfinite(taken.value) and (entry.take, taken.among) != ("sd", 1):
            raise _no_number(path, taken.line, name)
        return taken if entry.unit is None else taken._replace(value=self._converted(path, name, layout, taken))

    def _values(
        self, path: Path, name: str, scanner: Scanner, layout: Layout, design: Mapping[str, Any]
    ) -> Iterator[np.ndarray]:
        """In chunks (n, 2): the value and the line of each row that counts."""
        entry = self._entry
        indices = self._indices(path, layout)
        rows = 0
        is_empty = True
        for key in self._used:
            if key not in indices and not isinstance(design.get(key), int | float):
                raise _missing(path, layout, key)
        labels = {indices[key]: known for key, known in self._labels.items()}
        for lines, table in scanner.rows(layout, list(indices.values()), labels):
            columns = dict(zip(indices, table.T, strict=True))
            named = {**design, **{key: column for key, column in columns.items() if isinstance(key, str)}}
            values = columns[entry.column or ""] if self._each is None else self._each(named)
            values = np.array(np.broadcast_to(values, lines.shape))
            # A formula such as 1 / x would hide a cell that is not finite.
            values[_spoilt(columns, self._each.names if self._each else [], len(lines))] = math.nan
            chosen = np.ones(len(lines), bool)
            if self._where is not None:
                excess = np.broadcast_to(self._where.excess(named), lines.shape)
                if (undecided := np.isnan(excess)).any():
                    raise _no_number(path, int(lines[undecided][0]), name)
                chosen = excess <= 0
            yield np.column_stack([values, lines])[chosen]
            rows += len(lines)
            is_empty = is_empty and not chosen.any()
        if is_empty:
            place = f"{path.name}, line {layout.line}"
            raise EvaluationError(f"{place}: none of the table's {plural(rows, 'row')} has {entry.where}, for {name}.")

    def _indices(self, path: Path, layout: Layout) -> dict[str | int, int]:
        """The place of each column that is used, under its name or number."""
        entry = self._entry
        place = f"{path.name}, line {layout.line}"
        width = plural(layout.width, "column")
        if entry.columns is not None and len(entry.columns) != layout.width:
            raise InputError(f"{place}: the table has {width}, but columns names {len(entry.columns)}.")
        if layout.separator == "," and layout.width == 2 and not (layout.header or entry.columns):
            _check_commas(path, layout)
        header = (
            layout.header if entry.columns is None else [table_lines.Heading(one, one, "") for one in entry.columns]
        )
        indices: dict[str | int, int] = {}
        for name in self._used:
            found = table_lines.places(name, header)
            if name not in self._named:
                found = [index for index in found if name in (header[index].text, header[index].name)]
            elif not found:
                raise _missing(path, layout, name)
            if len(found) > 1:
                raise InputError(f"{place}: {len(found)} columns are called {name}. Name them all with columns.")
            if found:
                indices[name] = found[0]
        if isinstance(entry.column, int):
            if entry.column > layout.width:
                raise InputError(f"{place}: there is no column {entry.column}; the table has {width}.")
            indices[entry.column] = entry.column - 1
        return indices

    def _converted(self, path: Path, name: str, layout: Layout, taken: Taken) -> float:
        """The value in the entry's unit, if the header gives the column another."""
        entry = self._entry
        indices = self._indices(path, layout)
        assert entry.unit is not None
        place = f"{path.name}, line {(layout.header_line or (layout.line,))[0]}"
        if self._each is not None:
            printed = {_unit_of(layout, indices[key]) for key in self._each.names if key in indices}
            if other := sorted(unit for unit in printed if units.converts(unit, entry.unit)):
                raise InputError(f"{place}: each works in {other[0]}, not in {entry.unit}. Convert {name} within it.")
            return taken.value
        unit = _unit_of(layout, indices[entry.column or ""])
        try:
            if entry.take in ("absmax", "mean", "sum", "sd") and not units.is_proportional(unit, entry.unit):
                raise InputError(f"whose {entry.take} is another in {entry.unit}. Convert it with each.")
            return units.converted(Decimal(repr(taken.value)), f" {unit}", entry.unit)
        except InputError as error:
            raise InputError(f"{place}: {name} is printed in {unit}, {error}") from None


def _unit_of(layout: Layout, index: int) -> str:
    """The unit in a column's heading, or in a line of units below the header."""
    texts = [text for _, text in layout.above if not table_lines.RULE.fullmatch(text)]
    row = re.findall(r"\[[^\]]*\]|\([^)]*\)|[^\s,;|#]+", texts[-1]) if texts else []
    below = [cell.strip("[]()").strip("- ") for cell in row]
    is_second = len(texts) > 1 and table_lines.headings(texts[-2], layout.separator, layout.width) is not None
    is_marked = all(cell.startswith(("[", "(")) for cell in row)
    if len(row) == layout.width and (is_marked or (is_second and all(not one or units.is_unit(one) for one in below))):
        return below[index]
    if not layout.header:
        return ""
    heading = layout.header[index]
    # In v(out) or U(2), the brackets are part of the name.
    is_apart = re.search(r"\s\(|\[", heading.text) is not None
    return heading.unit.strip("-") if is_apart or units.is_unit(heading.unit) else ""


def _spoilt(columns: Mapping[Any, np.ndarray], names: Sequence[str], count: int) -> np.ndarray:
    """(count,): the rows in which one of these columns has no finite number."""
    spoilt = np.zeros(count, bool)
    for name in filter(columns.__contains__, names):
        spoilt |= ~np.isfinite(columns[name])
    return spoilt


def _line(path: Path, number: int) -> str:
    return next(logs.lines(path, number))[1]


def _no_number(path: Path, line: int, name: str) -> EvaluationError:
    text = _line(path, line).strip()
    hint = ' For a decimal comma, set decimal = ",".' if re.search(r";.*\d,\d|\d,\d.*;", text) else ""
    return EvaluationError(f"{path.name}, line {line}: the row has no finite number for {name}: {text!r:.200}.{hint}")


def _unreadable(path: Path, line: Line, name: str) -> EvaluationError:
    hint = ' For a decimal comma, set decimal = ",".' if "," in line[1] else ""
    return EvaluationError(
        f"{path.name}, line {line[0]}: this may be a row for {name}, but its numbers cannot be told apart: "
        f"{line[1].strip()!r:.200}.{hint}"
    )


def _no_rows(path: Path, line: int, name: str) -> EvaluationError:
    """With the next line that has digits, since that may be a row which cannot be read."""
    below = (text.strip() for _, text in islice(logs.lines(path, line + 1), HEADER_LINES))
    text = next((text for text in below if re.search(r"\d", text)), None)
    hint = "" if text is None else f" Next is {text!r:.100}."
    hint += ' For a decimal comma, set decimal = ",".' if re.search(r"\d,\d", text or "") else ""
    return EvaluationError(f"{path.name}, line {line}: no rows of numbers follow, for {name}.{hint}")


def _missing(path: Path, layout: Layout, name: str) -> InputError:
    if layout.header_line is None:
        return InputError(
            f"{path.name}, line {layout.line}: no header of {plural(layout.width, 'column')} names {name}. "
            "Count the column from 1, or name them all with columns."
        )
    error = unknown("column", name, (heading.text for heading in layout.header if heading.text))
    return InputError(f"{path.name}, line {layout.header_line[0]}: {error!s:.600}")


def _check_commas(path: Path, layout: Layout) -> None:
    """With no header, rows such as 4,2 may be one column with a decimal comma."""
    rows = (text.strip() for _, text in islice(logs.lines(path, layout.line), REACH))
    if all(re.fullmatch(r"[+-]?\d+,\d+(?:[eEdD][+-]?\d+)?", row) for row in rows if table_lines.is_like_a_number(row)):
        raise InputError(
            f"{path.name}, line {layout.line}: the comma may part two columns, or be a decimal mark. "
            'Name the two with columns, or set decimal = ",".'
        )


def _has_another_title(path: Path, after: int, layout: Layout) -> bool:
    """Whether the table that `after` names is empty, and this is the next. Titles in one file are worded alike."""
    between = islice(logs.lines(path, after), layout.line - after)
    title, *others = (set(re.findall(r"[^\W\d]{2,}", text)) for line, text in between)
    headings = {heading.name for heading in layout.header}
    return any(len(title & words - headings) >= 3 for words in others)
