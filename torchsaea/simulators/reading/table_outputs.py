"""An output that is taken from a table's columns."""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from torchsaea.common.errors import EvaluationError, InputError, plural, unknown
from torchsaea.common.units import conversion
from torchsaea.problems.expressions.arithmetic import Expression
from torchsaea.problems.expressions.logic import condition
from torchsaea.problems.variables.kinds import Choice
from torchsaea.simulators.reading import logs, table_lines, units
from torchsaea.simulators.reading.entries import Output
from torchsaea.simulators.reading.layouts import HEADER_LINES, Layout, layouts
from torchsaea.simulators.reading.numerals import STANDARD_ERROR
from torchsaea.simulators.reading.readings import Reading, reading_of
from torchsaea.simulators.reading.table_ends import REACH, Landmarks
from torchsaea.simulators.reading.table_rows import Table, fault
from torchsaea.simulators.reading.takes import CHOICES, take_from

_DECIMAL_HINT = ' For a decimal comma, set decimal = ",".'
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
            self._labels.setdefault(quoted or word, []).append(single or double)
        self._labels = {name: list(dict.fromkeys(labels)) for name, labels in self._labels.items()}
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
        # The names by which its table is found, if any.
        self.header_names = [] if entry.columns else self._named

    def read(self, name: str, after: int | None, design: Mapping[str, Any], landmarks: Landmarks) -> Reading:
        """From the file that the `landmarks` are of. `after` is the line below which the table is."""
        entry = self._entry
        path = landmarks.path
        if after is None:
            table = Table(self._only_layout(path, name), landmarks)
        else:
            landmarks = replace(landmarks, title=_line(path, after))
            table = Table(self._layout_after(name, after, landmarks), landmarks)
        place = f"{path.name}, line {table.layout.line}"
        if not table.layout.width:
            raise _unreadable(path, table.layout.line, f"this may be a row for {name}, but its numbers run together")
        taken = take_from(self._values(path, name, table, design), entry.take or "first", entry.tail)
        if after is None and (other := next(self._fitting(path, table.end + 1), None)):
            raise InputError(
                f"{path.name} has rows for {name} at line {table.layout.line} and at line {other.line}. If they are "
                "two tables, say which with after, a pattern for its title. If they are one, read it with a pattern."
            )
        # Whatever follows cannot change which row is the first.
        if table.interruption and not (entry.take == "first" and entry.tail is None and taken.among):
            raise table.interruption
        if not taken.among:
            raise EvaluationError(f"{place}: none of the table's rows has {entry.where}, for {name}.")
        if taken.among > 1 and entry.take is None:
            raise InputError(f"{place}: the table has {taken.among:,} rows for {name}. Add {CHOICES}.")
        reading = reading_of(path, name, taken, entry)
        if not math.isfinite(taken.value):
            raise _unreadable(path, taken.line, f"the row has no finite number for {name}")
        try:
            return self._converted(path, name, table.layout, reading)
        except InputError as error:
            line = table.layout.header_line[0] if table.layout.header_line else table.layout.line
            raise InputError(f"{path.name}, line {line}: {error}") from None

    def _layouts(self, path: Path, first: int) -> Iterator[Layout]:
        return layouts(path, first, [] if self._entry.columns else self._named or self._used, self._decimal)

    def _fitting(self, path: Path, first: int) -> Iterator[Layout]:
        return (layout for layout in self._layouts(path, first) if layout.names_found >= len(self.header_names))

    def _layout_after(self, name: str, after: int, landmarks: Landmarks) -> Layout:
        path = landmarks.path
        first = max(1, after - HEADER_LINES)
        layout = next((layout for layout in self._layouts(path, first) if layout.line > after), None)
        if layout is None:
            raise _no_rows(path, after, name)
        lines = list(islice(logs.lines(path, first), min(layout.line, after + REACH) - first))
        # The table that `after` names may be empty, and this the next.
        titles = [line[1] for line in lines if line[0] > after and line != layout.header_line]
        if layout.line > after + REACH or any(landmarks.is_like_title(text, is_set_off=True) for text in titles):
            raise _no_rows(path, after, name)
        # The last row is on the last page, and with no `take` only one row counts.
        needs_all_rows = self._entry.tail is not None or self._entry.take not in (None, "last")
        if needs_all_rows and landmarks.show_a_later_page(layout, after):
            what = f"after matches on a new page, so {name} may be of this page or of all"
            advice = " For all, match a title that only the first page has. For this one, read its rows with a pattern."
            raise fault(path, (after, landmarks.title), what, advice, InputError)
        return layout

    def _only_layout(self, path: Path, name: str) -> Layout:
        """The first table that has the columns. The last value of a named column is in the last such table."""
        fitting = self._fitting(path, 1)
        if (layout := next(fitting, None)) is None:
            raise self._no_table(path, name)
        for later in fitting if self.header_names and self._entry.take == "last" else ():
            if not layout.repeats_header(later.above):
                layout = later
        return layout

    def _no_table(self, path: Path, name: str) -> Exception:
        """A header with no rows is a failure. Rows with another header are likelier a mistake in the entry."""
        if not self.header_names:
            return _no_rows(path, 1, name)
        other = max(self._layouts(path, 1), key=lambda layout: (layout.names_found, bool(layout.header)), default=None)
        wanted = next(one for one in self.header_names if not (other and table_lines.places(one, other.header)))
        for number, text in logs.lines(path, other.line if other else 1):
            if wanted in text and any(wanted in table_lines.split(text, one) for one in table_lines.SEPARATORS):
                return _no_rows(path, number, name)
        return _missing(path, other, wanted) if other and other.width else _no_rows(path, 1, name)

    def _values(self, path: Path, name: str, table: Table, design: Mapping[str, Any]) -> Iterator[np.ndarray]:
        """In chunks (n, 2): the value and the line of each row that counts."""
        indices = self._indices(path, table.layout)
        for key in self._used:
            if key not in indices and not isinstance(design.get(key), int | float):
                raise _missing(path, table.layout, key)
        labels = {indices[key]: known for key, known in self._labels.items()}
        for chunk in table.chunks(indices.values(), labels):
            lines = chunk[:, 0]
            columns = {key: chunk[:, 1 + index] for key, index in indices.items()}
            named = {**design, **{key: column for key, column in columns.items() if isinstance(key, str)}}
            values = columns[self._entry.column or ""] if self._each is None else self._each(named)
            rows = np.column_stack(np.broadcast_arrays(values, lines))
            # A formula such as 1 / x would hide a cell that is not finite.
            for key in filter(columns.__contains__, self._each.names if self._each else []):
                rows[~np.isfinite(columns[key]), 0] = math.nan
            excess = np.broadcast_to(0 if self._where is None else self._where.excess(named), lines.shape)
            if (undecided := np.isnan(excess)).any():
                raise _unreadable(path, int(lines[undecided][0]), f"the row has no finite number for {name}")
            yield rows[excess <= 0]

    def _indices(self, path: Path, layout: Layout) -> dict[str | int, int]:
        """The place of each column that is used, under its name or number."""
        entry = self._entry
        place = f"{path.name}, line {layout.line}"
        width = plural(layout.width, "column")
        if entry.columns is not None and len(entry.columns) != layout.width:
            raise InputError(f"{place}: the table has {width}, but columns names {len(entry.columns)}.")
        if layout.separator == "," and layout.width == 2 and not (layout.header or entry.columns):
            _check_commas(path, layout)
        header = [table_lines.Heading(one, one, "") for one in entry.columns or ()] or layout.header
        indices: dict[str | int, int] = {}
        for name in self._used:
            found = table_lines.places(name, header, any_case=name in self._named)
            if not found and name in self._named:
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

    def _converted(self, path: Path, name: str, layout: Layout, reading: Reading) -> Reading:
        """The reading in the entry's unit, if the header gives the column another."""
        entry = self._entry
        if entry.unit is None:
            return reading
        indices = self._indices(path, layout)
        if self._each is not None:
            for key in filter(indices.__contains__, self._each.names):
                if _converts(unit := _unit_of(layout, indices[key], entry.unit), entry.unit):
                    raise InputError(f"each works in {unit}, not in {entry.unit}. Convert {name} within it.")
            return reading
        index = indices[entry.column or ""]
        unit = _unit_of(layout, index, entry.unit)
        if entry.take in ("absmax", "mean", "sum") and unit and (way := conversion(unit, entry.unit)):
            linear = way.linear()
            if linear is None or (linear[1] and entry.take != "mean"):
                raise InputError(f"the {entry.take} in {unit} is not that in {entry.unit}. Convert it with each.")
        try:
            is_difference = entry.take == "sd" or name.endswith(STANDARD_ERROR)
            quantity = units.converted(Decimal(repr(reading.value)), f" {unit}", entry.unit, is_difference)
        except InputError as error:
            raise InputError(f"{name} is printed in {unit}, {error}") from None
        doubt = quantity.doubt
        # In t_min or d_in, the ending is no unit.
        ending = re.search(r"(?<=[_ ])[^_ ]+$", layout.header[index].text) if layout.header and not unit else None
        if ending and _converts(ending[0], entry.unit):
            doubt = f"{name} is taken to be in {entry.unit}. If its heading's {ending[0]} is a unit, convert with each."
        return replace(reading, value=quantity.value, unit=quantity.unit, doubt=doubt or reading.doubt)


def _unit_of(layout: Layout, index: int, wanted: str) -> str:
    """The column's unit. A slash may be that of a ratio, so s/MPa has a unit only if that is of the wanted kind."""
    text = layout.header[index].text if layout.header else ""
    slashed = [text.partition("/")[2].strip(), text] if "/" in text else []
    return next((unit for unit in slashed if conversion(unit, wanted)), "") or layout.unit_at(index)


def _converts(unit: str, other: str) -> bool:
    """Whether the two are different units of one thing."""
    return bool(unit) and (way := conversion(unit, other)) is not None and way.linear() != (1, 0)


def _line(path: Path, number: int) -> str:
    return next(logs.lines(path, number), (0, ""))[1]


def _unreadable(path: Path, line: int, what: str) -> Exception:
    text = _line(path, line)
    return fault(path, (line, text), what, _DECIMAL_HINT if re.search(r"(?<!,)\d,\d+(?:[\s;]|$)", text) else "")


def _no_rows(path: Path, line: int, name: str) -> EvaluationError:
    """With the next line that has digits, since that may be a row which cannot be read."""
    below = (text.strip() for _, text in islice(logs.lines(path, line + 1), HEADER_LINES))
    text = next((text for text in below if re.search(r"\d", text)), None)
    hint = "" if text is None else f" Next is {text!r:.100}."
    hint += _DECIMAL_HINT if re.search(r"\d,\d", text or "") else ""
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
