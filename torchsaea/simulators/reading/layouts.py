"""Finding the tables in a program's output, and going through their rows, in one pass and in little memory."""

import math
import re
from array import array
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from torchsaea.common.errors import EvaluationError, InputError, plural
from torchsaea.simulators.reading import logs, table_lines
from torchsaea.simulators.reading.complaints import is_alarming
from torchsaea.simulators.reading.numerals import SWAPPED_MARKS
from torchsaea.simulators.reading.table_lines import Heading

# The lines of text above a table in which its header is looked for: there may be units, and rules.
HEADER_LINES = 5
CHUNK_ROWS = 2**15

_OPENS_A_ROW = re.compile(r'[\s"|(,;]*+(?:[-+−.\d*]|(?i:na|inf))')
_ONLY_NUMERALS = re.compile(r"(?=.*\d[.,]\d)[-+\d.,eEdD*\s;|]++")
_SUMMARY = re.compile(r"(?i)(?:total|sum|mean|average)s?:?")
_LEFT_OUT = re.compile(r"\s*\.\.\.?\s*(?:\.\.\.|$)|.*\[ reached .* omitted")

Line = tuple[int, str]


@dataclass
class Layout:
    """How a table is written, as its first row and the text above it show."""

    line: int
    separator: str | None
    # Which of the first row's cells are numbers, and not labels.
    numeric: list[bool]
    # The text above it, nearest last, and the line of that which is its header.
    above: list[Line]
    header_line: Line | None = None
    header: Sequence[Heading] = ()

    @property
    def width(self) -> int:
        return len(self.numeric)


class Scanner:
    """Goes through a file from the line `first`. `names` are those of the columns that are looked for."""

    def __init__(self, path: Path, first: int, names: Collection[str], decimal: str) -> None:
        self._path = path
        self._names = names
        self._decimal = decimal
        self._lines = logs.lines(path, first)
        self._unread: list[Line] = []
        self._above: deque[Line] = deque(maxlen=HEADER_LINES)
        self._mention = re.compile("|".join(map(re.escape, names)) or "(?!)", re.IGNORECASE)
        # The line up to which a row may start with a label, since a header is near.
        self._mentioned = 0
        # The latest line that has nothing but numerals, and yet is no row. It may be of the table that is meant.
        self.unreadable: Line | None = None
        self._is_csv = path.suffix.lower() in (".csv", ".tsv")

    def tables(self) -> Iterator[Layout]:
        """Each table. Its `rows` may be read before the next is asked for, and are passed over otherwise."""
        is_within = False
        while line := self._next():
            number, text = line
            if not text.strip():
                continue
            may_be_a_row = self._is_csv or number <= self._mentioned or _OPENS_A_ROW.match(text)
            layout = self._layout(line) if may_be_a_row else None
            if layout is None:
                self._above.append(line)
                self.unreadable = line if may_be_a_row and _ONLY_NUMERALS.fullmatch(text) else self.unreadable
                self._mentioned = number + 2 * HEADER_LINES if self._mention.search(text) else self._mentioned
                is_within = False
            elif not is_within:
                self._unread.append(line)
                self._above.clear()
                yield layout
                # If its rows were read, the line that ended them waits instead.
                is_within = line in self._unread

    def rows(
        self, layout: Layout, columns: Sequence[int], labels: Mapping[int, Sequence[str]]
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """In chunks: the numbers of the rows' lines (n,), and the values (n, k) in these columns, NaN for text.

        A column that has `labels` gives the place of its text among them, or their number for any other.
        """
        self._check_start(layout)
        numbers = array("q")
        values = array("d")
        latest: deque[Line] = deque(maxlen=4)
        for line, row in self._rows(layout, set(columns) - set(labels)):
            for column, known in labels.items():
                label = table_lines.split(line[1], layout.separator)[column]
                row[column] = known.index(label) if label in known else len(known)
            numbers.append(line[0])
            values.extend([row[column] for column in columns])
            latest.append(line)
            if len(numbers) == CHUNK_ROWS:
                yield np.array(numbers), np.array(values).reshape(len(numbers), len(columns))
                numbers = array("q")
                values = array("d")
        if not self._unread:
            self._check_end(layout, latest)
        yield np.array(numbers), np.array(values).reshape(len(numbers), len(columns))

    def _next(self) -> Line | None:
        return self._unread.pop() if self._unread else next(self._lines, None)

    def _following(self) -> Iterator[Line]:
        return chain(iter(lambda: self._unread.pop() if self._unread else None, None), self._lines)

    def _layout(self, line: Line) -> Layout | None:
        """The table that this line would start. Labels may stand among its numbers only below a header."""
        layouts = []
        for separator in table_lines.SEPARATORS:
            if separator is None or separator in line[1]:
                row = table_lines.split(line[1], separator)
                values = [table_lines.value_of(cell, self._decimal) for cell in row]
                # "Error" or "failed" alone is text, and so is a row of empty cells or of stars.
                if any(value is not None and value == value for value in values) or _is_all_missing(row, values):
                    layout = Layout(line[0], separator, [value is not None for value in values], list(self._above))
                    self._find_header(layout, line[1])
                    layouts.append(layout)
        headed = max(filter(self._is_headed, layouts), key=self._names_found, default=None)
        return headed or next((one for one in layouts if self._is_plain(one)), None)

    def _is_headed(self, layout: Layout) -> bool:
        if layout.separator is None and 2 * sum(layout.numeric) < layout.width:
            return False
        return self._names_found(layout) > 0

    def _names_found(self, layout: Layout) -> int:
        return sum(bool(table_lines.places(name, layout.header)) for name in self._names)

    def _is_plain(self, layout: Layout) -> bool:
        if layout.separator == "," and self._decimal == ",":
            return False
        return all(layout.numeric) or (self._is_csv and layout.separator is not None and bool(layout.header))

    def _find_header(self, layout: Layout, row: str) -> None:
        """The nearest line above that has a heading for each column, but rather one with a name that is wanted."""
        for line in reversed(layout.above):
            text = line[1]
            is_row = self._lacks_its_numbers(layout, text) and not self._mention.search(text)
            if is_row or table_lines.RULE.fullmatch(text) or (is_alarming(text) and not self._mention.search(text)):
                continue
            header = table_lines.headings(text, layout.separator, layout.width)
            if header is None and layout.separator and row.rstrip().endswith(layout.separator):
                header = table_lines.headings(text + layout.separator, layout.separator, layout.width)
            is_short = header is None and layout.separator is None and table_lines.has_row_names(text, row)
            if is_short and (named := table_lines.headings(text, None, layout.width - 1)):
                header = [Heading("", "", ""), *named]
            is_wanted = any(table_lines.places(name, header or ()) for name in self._names)
            is_words = bool(header) and not any(table_lines.is_like_a_number(heading.text) for heading in header or ())
            if header and (is_wanted or (is_words and not layout.header)):
                layout.header_line = line
                layout.header = header
            if is_wanted:
                return

    def _rows(self, layout: Layout, columns: Collection[int]) -> Iterator[tuple[Line, list[float]]]:
        previous = layout.line - 1
        quickly = quick_reader(layout, columns, self._unread[-1][1], self._decimal)
        while True:
            for line in self._following():
                is_apart = line[0] > previous + 1
                row = None if is_apart else quickly(line[1])
                if row is None and not line[1].replace(layout.separator or "", "").strip():
                    continue
                if row is None and (row := self._careful(layout, line, is_apart)) is None:
                    break
                previous = line[0]
                yield line, row
            else:
                return
            if not self._goes_on(layout, line):
                return
            previous = self._unread[-1][0] - 1

    def _careful(self, layout: Layout, line: Line, is_apart: bool) -> list[float] | None:
        """The row's values, or None if the line is no row. `is_apart` says that an empty line is above it."""
        row = table_lines.split(line[1], layout.separator)
        values = [table_lines.value_of(cell, self._decimal) for cell in row]
        numbers = [value for value, is_numeric in zip(values, layout.numeric, strict=False) if is_numeric]
        if _LEFT_OUT.match(line[1]):
            raise self._fault(line, "some of the table's rows are left out")
        if (
            not row
            or _SUMMARY.fullmatch(row[0])
            or self._is_header(layout, line[1])
            or table_lines.RULE.fullmatch(line[1])
        ):
            return None
        # Any short line of a log could pass for a label and a number.
        if is_apart and layout.separator is None and not all(layout.numeric):
            return None
        has_number = any(value is not None and value == value for value in values)
        opens_alike = not layout.numeric[0] or values[0] is not None or table_lines.is_like_a_number(row[0])
        if len(row) == layout.width and opens_alike:
            is_whole = None not in numbers and (has_number or _is_all_missing(row, values))
            # Separators leave no doubt of which cell is which, so text in one matters only if it is used.
            if is_whole or (layout.separator is not None and (has_number or not is_apart)):
                return [math.nan if value is None else value for value in values]
        # A block of a CalculiX .frd file ends in such a line.
        if row == ["-3"] and self._path.suffix.lower() == ".frd":
            return None
        if self._is_damaged(layout, row, is_apart):
            fault = f"the row has {plural(len(row), 'column')}, where the table has {layout.width}"
            raise self._fault(line, fault if len(row) != layout.width else "the row has text in place of a number")
        return None

    def _is_damaged(self, layout: Layout, row: list[str], is_apart: bool) -> bool:
        """Whether a line that is no row was meant for one, and is not the text that follows the table."""
        alike = [table_lines.is_like_a_number(cell) for cell in row]
        if is_apart and len(row) != layout.width:
            return False
        if not all(layout.numeric):
            labelled = zip(alike, layout.numeric, strict=False)
            return any(alike) and all(is_alike for is_alike, is_numeric in labelled if is_numeric)
        return alike[0] and 2 * sum(alike) + (len(row) == layout.width) > len(row)

    def _is_header(self, layout: Layout, text: str) -> bool:
        return layout.header_line is not None and text.split() == layout.header_line[1].split()

    def _goes_on(self, layout: Layout, ending: Line) -> bool:
        """Whether rows follow a repeat of the header, as on a new page. What is read here is put back otherwise."""
        between = [ending]
        row = None
        while len(between) <= HEADER_LINES and row is None and (line := self._next()):
            if self._is_row(layout, line[1]):
                row = line
            elif line[1].strip():
                between.append(line)
        texts = [text for _, text in between if not table_lines.RULE.fullmatch(text)]
        heads = [line[1].split() for line in layout.above if layout.header_line and line >= layout.header_line]
        if row and texts and all(text.split() in heads for text in texts):
            self._unread.append(row)
            return True
        # A title of another table has words of its own. A warning, a lone rule or a spoilt row has not.
        if row and all(is_alarming(text) or self._is_nearly_a_row(layout, text) for text in texts):
            raise self._fault(ending, f"this interrupts the table, which goes on at line {row[0]}")
        self._unread += reversed([*between, *([row] if row else [])])
        return False

    def _is_row(self, layout: Layout, text: str) -> bool:
        row = table_lines.split(text, layout.separator)
        numbers = [cell for cell, is_numeric in zip(row, layout.numeric, strict=False) if is_numeric]
        is_numbers = all(table_lines.value_of(cell, self._decimal) is not None for cell in numbers)
        return len(row) == layout.width and is_numbers and any(map(table_lines.is_like_a_number, numbers))

    def _is_nearly_a_row(self, layout: Layout, text: str) -> bool:
        row = table_lines.split(text, layout.separator)
        count = sum(map(table_lines.is_like_a_number, row))
        is_own_header = layout.header_line is not None and any(table_lines.places(name, layout.header) for name in row)
        return len(row) == layout.width and count >= max(1, layout.width - 1) and not is_own_header

    def _has_a_number(self, layout: Layout, text: str) -> bool:
        values = (table_lines.value_of(cell, self._decimal) for cell in table_lines.split(text, layout.separator))
        return any(value is not None and value == value for value in values)

    def _check_start(self, layout: Layout) -> None:
        # Otherwise what passes for its header may be any line of the text above.
        is_sure = layout.separator is not None or self._is_headed(layout)
        for line in layout.above:
            if table_lines.SCALE.fullmatch(line[1]):
                raise self._fault(line, "the table has a common factor, and has lost digits to it", InputError)
            if layout.header_line and line > layout.header_line and self._lacks_its_numbers(layout, line[1]):
                raise self._fault(line, "the table's first row has no numbers")
            if is_sure and layout.header_line and line > layout.header_line and self._has_a_number(layout, line[1]):
                raise self._fault(line, "the table's first row cannot be read")
        nearest = layout.above[-1] if layout.above else (0, "")
        if nearest[0] == layout.line - 1 and nearest != layout.header_line and re.search(r"\d", nearest[1]):
            row = table_lines.split(nearest[1], layout.separator)
            is_spoilt = all(map(table_lines.is_like_a_number, row))
            if is_spoilt or (len(row) > 2 and self._is_nearly_a_row(layout, nearest[1])):
                raise self._fault(nearest, "the table's first row cannot be read")

    def _lacks_its_numbers(self, layout: Layout, text: str) -> bool:
        """Whether a line below the header is a row such as "web,failed", and not one of units."""
        row = table_lines.split(text, layout.separator)
        numbers = [cell for cell, is_numeric in zip(row, layout.numeric, strict=False) if is_numeric]
        is_missing = all(table_lines.value_of(cell, self._decimal) is not None for cell in numbers)
        return len(row) == layout.width and is_missing and not table_lines.RULE.fullmatch(text)

    def _check_end(self, layout: Layout, latest: Sequence[Line]) -> None:
        """A file may lack its last line end. But if its last number is shorter than those above, it was cut off."""
        if len(latest) < 2 or logs.tail(self._path)[-1:].isspace():
            return
        *earlier, last = (_shape(table_lines.split(text, layout.separator)[-1]) for _, text in latest)
        usual = earlier[0]
        is_fixed = len(set(earlier)) == 1 and ("E" in usual or (len(earlier) > 2 and len(usual) < 15))
        if is_fixed and len(last) < len(usual):
            raise self._fault(latest[-1], "the file stops within this row")

    def _fault(self, line: Line, what: str, kind: type[Exception] = EvaluationError) -> Exception:
        return kind(f"{self._path.name}, line {line[0]}: {what}: {line[1].strip()!r:.200}.")


def _is_all_missing(row: list[str], values: list[float | None]) -> bool:
    """Whether the row is of NaNs or of Fortran's stars, and not a word such as "failed" or a line that is drawn."""
    marks = [cell for cell in row if cell]
    is_missing = all(re.fullmatch(r"(?i)[+-]?nan\S*|na|\*{1,24}", cell) for cell in marks)
    return bool(marks) and None not in values and is_missing


def _shape(cell: str) -> str:
    """What a fixed format keeps the same: the digits after the decimal mark, and the exponent."""
    return re.sub(r"\d", "0", re.sub(r"[eEdD][+-]?", "E", re.sub(r"^[+-]?\d*", "", cell)))


def quick_reader(
    layout: Layout, columns: Collection[int], first: str, decimal: str
) -> Callable[[str], list[float] | None]:
    """A function that reads the usual rows of a table whose first row is `first`, and gives None for any other.

    It finds the same numbers as the scanner's careful reading, ten times as fast.
    """
    separator = layout.separator
    width = layout.width
    labels = [index for index in range(width) if not layout.numeric[index] and index not in columns]
    swaps = decimal == ","
    points = first.count(decimal)
    if separator == decimal or len(labels) == width:
        return lambda text: None
    is_fortran = False

    def read(text: str) -> list[float] | None:
        nonlocal is_fortran
        text = text.translate(SWAPPED_MARKS) if swaps else text
        # If no decimal point is missing, no sign is that of an exponent such as 0.15-103.
        if is_fortran and text.count(".") == points:
            text = text.replace("D", "E").replace("-", " -").replace("E -", "E-")
        row = table_lines.split(text, separator) if '"' in text or separator == "|" else text.split(separator)
        if len(row) == width + 1 and separator == "\t" and not row[-1]:
            del row[-1]
        if len(row) == width and not (labels and _SUMMARY.fullmatch(row[0].strip())):
            for index in labels:
                row[index] = "nan"
            try:
                return None if "_" in text and "_" in "".join(row) else list(map(float, row))
            except ValueError:
                pass
        is_fortran = separator is None and not labels
        return None

    return read
