"""The rows of one table, in little memory. A row that is damaged fails the design."""

import math
import re
import unicodedata
from array import array
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from torchsaea.common.errors import EvaluationError, InputError, plural
from torchsaea.simulators.reading import logs, table_lines
from torchsaea.simulators.reading.layouts import HEADER_LINES, Layout, Line
from torchsaea.simulators.reading.numerals import SWAPPED_MARKS
from torchsaea.simulators.reading.table_ends import Landmarks
from torchsaea.simulators.reading.table_lines import RULE, is_like_a_number

CHUNK_ROWS = 2**13

_TOTAL = re.compile(r"(?i)(?:grand |sub-?)?(?:total|sum|mean|average)s?:?")
# These may be labels too, as of load cases, and so end only a table that has none.
_EXTREME = re.compile(r"(?i)(?:min|max)(?:imum)?\W?")
_TWO_MEANINGS = (
    " If that is another table's row, give that table an entry in [outputs] too, with after for its title."
    " If this table goes on, read its rows with a pattern."
)
_DAMAGED = " It may be a damaged row, or other text. If the program always prints it, read the rows with a pattern."
_LEFT_OUT = re.compile(r"\s*\.\.\.?\s*(?:\.\.\.|$)|.*\[ reached .* omitted")


class Table:
    """The table that starts with `layout`. A `Landmarks` tells where another starts."""

    def __init__(self, layout: Layout, landmarks: Landmarks) -> None:
        self.layout = layout
        self._landmarks = landmarks
        self._path = landmarks.path
        # Once the rows have been read: the last line of them, and the fault if more may follow an interruption.
        self.end = layout.line - 1
        self.interruption: Exception | None = None

    def chunks(self, columns: Collection[int], labels: Mapping[int, Sequence[str]]) -> Iterator[np.ndarray]:
        """In chunks (n, 1 + width): each row's line, and its values in at least these `columns`. Text is NaN.

        A column that has `labels` gives the place of its text among them, or their number for any other text.
        """
        self._check_start()
        latest: deque[Line] = deque(maxlen=4)
        rows = self._rows(set(columns) - set(labels))
        while True:
            chunk = array("d")
            for line, row in islice(rows, CHUNK_ROWS):
                for column, known in labels.items():
                    row[column] = self._place_of_label(line, column, known)
                if math.isnan(row[0]) and not line[1][0].isalnum():
                    self._check_first_cell(line)
                chunk.fromlist([line[0], *row])
                latest.append(line)
            if not chunk:
                return self._check_end(latest)
            yield np.array(chunk).reshape(-1, 1 + self.layout.width)

    def _rows(self, columns: Collection[int]) -> Iterator[tuple[Line, list[float]]]:
        layout = self.layout
        quickly = quick_reader(layout, columns)
        # The text since the last row: its first line, and its last few.
        gap: list[Line] = []
        for line in logs.lines(self._path, layout.line):
            number, text = line
            is_next = number == self.end + 1
            row = quickly(text) if is_next else None
            if row is None:
                if not text.replace(layout.separator or "", "").strip():
                    continue
                cells = layout.cells(text)
                row = self._carefully(text, cells, is_next)
                if row is None and self._is_the_end(line, gap):
                    return
                if row is None and not self._is_damaged(cells, is_next):
                    gap = [*gap[:1], *gap[1:][-HEADER_LINES:], line]
                    continue
                if not is_next and self._stops_before(line, gap):
                    return
                if row is None:
                    shape = f"{plural(len(cells), 'column')}, where the table has {layout.width}"
                    what = "text in place of a number" if len(cells) == layout.width else shape
                    raise fault(self._path, line, f"the row has {what}", _DAMAGED)
                gap = []
            self.end = number
            yield line, row

    def _carefully(self, text: str, cells: list[str], is_next: bool) -> list[float] | None:
        """The row's values, or None if the line is no row. `is_next` says that a row is directly above it."""
        layout = self.layout
        if len(cells) != layout.width or _TOTAL.fullmatch(cells[0]) or RULE.fullmatch(text):
            return None
        values = layout.values(cells)
        is_data = table_lines.is_data(cells, values)
        opens_alike = not layout.numeric[0] or values[0] is not None or is_like_a_number(cells[0])
        # Separators leave no doubt of which cell is which, so text in one matters only if it is used.
        is_row = (is_data or is_next) and opens_alike if layout.separator else is_data and layout.fits(cells)
        if not is_row or layout.repeats_header([(0, text)]):
            return None
        return [math.nan if value is None else value for value in values]

    def _is_damaged(self, cells: list[str], is_next: bool) -> bool:
        """Whether a line that is no row was meant for one, and is not merely text that follows the table."""
        layout = self.layout
        if not cells or _TOTAL.fullmatch(cells[0]) or _EXTREME.fullmatch(cells[0]):
            return False
        own = cells[: layout.width]
        has_remark = len(cells) > layout.width and not is_like_a_number(cells[layout.width])
        # Further down, any sentence may start with one number.
        if has_remark and (is_next or sum(layout.numeric) > 1) and layout.fits(own):
            return table_lines.is_data(own, layout.values(own))
        is_as_wide = len(cells) == layout.width
        if is_next and all(layout.numeric):
            is_mostly_numbers = 2 * sum(map(is_like_a_number, cells)) + is_as_wide > len(cells)
            opens_alike = is_like_a_number(cells[0]) or not any(map(str.isalpha, cells[0]))
            return is_mostly_numbers and (opens_alike or (is_as_wide and layout.width > 2))
        has_numbers = all(map(is_like_a_number, layout.numeric_cells(cells))) and any(map(is_like_a_number, cells))
        return (is_next or is_as_wide) and has_numbers and any(map(str.isdigit, "".join(cells)))

    def _is_the_end(self, line: Line, gap: Sequence[Line]) -> bool:
        """Whether a line of text is the next table's title, or the one that ends a block of a CalculiX .frd file."""
        if not gap and _LEFT_OUT.match(line[1]):
            raise fault(self._path, line, "some of the table's rows are left out")
        if line[1].strip() == "-3" and self._path.suffix.lower() == ".frd":
            return True
        is_set_off = line[0] > (gap[-1][0] if gap else self.end) + 1
        return self._landmarks.is_like_title(line[1], is_set_off) and not self.layout.repeats_header([line])

    def _stops_before(self, row: Line, gap: Sequence[Line]) -> bool:
        """Whether a row of this shape is not surely this table's. If it may be, that is noted as an interruption."""
        layout = self.layout
        # Any short line of a log could pass for a label and a number, so even an empty line interrupts such rows.
        is_distinct = layout.separator is not None or all(layout.numeric)
        if layout.repeats_header(gap) or (is_distinct and not gap):
            return False
        if not self._landmarks.show_another_table(layout, self.end, gap, row):
            what = f"this interrupts the table, and line {row[0]} has the shape of its rows"
            self.interruption = fault(self._path, gap[0] if gap else (self.end + 1, ""), what, _TWO_MEANINGS)
        return True

    def _place_of_label(self, line: Line, column: int, known: Sequence[str]) -> int:
        label = self.layout.cells(line[1])[column]
        if label in known:
            return known.index(label)
        for other in known:
            if _folded(other) == _folded(label):
                advice = f" Name both spellings in where: with == if they mean the same, or {label!r} with != if not."
                raise fault(self._path, line, f"{label!r} may be {other!r}, or another label", advice, InputError)
        return len(known)

    def _check_first_cell(self, line: Line) -> None:
        if not self.layout.cells(line[1])[0] and self.layout.cells(self.layout.text)[0]:
            what = "a row whose first cell is empty may be a total, or one like the others"
            raise fault(self._path, line, what, """ Choose rows by that column, as in where = "node != ''".""")

    def _check_start(self) -> None:
        """Fail if the text above the first row has a factor, or a row that was not recognised."""
        layout = self.layout
        # Otherwise what passes for its header may be any line of the text above.
        is_header_sure = layout.separator is not None or layout.names_found
        for line in layout.above:
            cells = layout.cells(line[1])
            if table_lines.SCALE.fullmatch(line[1]):
                raise fault(self._path, line, "the table has lost digits to a common factor", kind=InputError)
            if line == layout.header_line or RULE.fullmatch(line[1]):
                continue
            is_row = layout.fits(cells) or (is_header_sure and table_lines.is_data(cells, layout.values(cells)))
            is_adjacent = line[0] == layout.line - 1 and re.search(r"\d", line[1])
            is_spoilt = all(map(is_like_a_number, cells)) or self._is_damaged(cells, len(cells) == layout.width > 2)
            if (line in layout.heading_lines and is_row) or (is_adjacent and is_spoilt):
                raise fault(self._path, line, "the table's first row cannot be read")

    def _check_end(self, latest: Sequence[Line]) -> None:
        """A file may lack its last line end. But if its last number is shorter than those above, it was cut off."""
        if len(latest) < 2 or not logs.tail(self._path).endswith("\n" + latest[-1][1]) or latest[-1][1][-1].isspace():
            return
        *earlier, last = (_format_of(self.layout.cells(text)[-1]) for _, text in latest)
        usual = earlier[0]
        is_fixed = len(set(earlier)) == 1 and ("E" in usual or (len(earlier) > 2 and len(usual) < 15))
        if is_fixed and len(last) < len(usual):
            raise fault(self._path, latest[-1], "the file stops within this row")


def fault(path: Path, line: Line, what: str, advice: str = "", kind: type[Exception] = EvaluationError) -> Exception:
    return kind(f"{path.name}, line {line[0]}: {what}: {line[1].strip()!r:.200}.{advice}")


def _folded(label: str) -> str:
    """Without what is easily typed in another way: letter case, spaces, and marks at its ends."""
    return "".join(unicodedata.normalize("NFKC", label).casefold().strip("'*.\0").split())


def _format_of(cell: str) -> str:
    """What a fixed format keeps the same: the digits after the decimal mark, and the exponent."""
    return re.sub(r"\d", "0", re.sub(r"[eEdD][+-]?", "E", re.sub(r"^[+-]?\d*", "", cell)))


def quick_reader(layout: Layout, columns: Collection[int]) -> Callable[[str], list[float] | None]:
    """A function that reads the usual rows of a table, and gives None for any other.

    It finds the same numbers as the careful reading, ten times as fast.
    """
    separator = layout.separator
    width = layout.width
    labels = [index for index in range(width) if not layout.numeric[index] and index not in columns]
    swaps = layout.decimal == ","
    points = layout.text.count(layout.decimal)
    if separator == layout.decimal or len(labels) == width:
        return lambda text: None
    is_fortran = False

    def read(text: str) -> list[float] | None:
        nonlocal is_fortran
        text = text.translate(SWAPPED_MARKS) if swaps else text
        # If no decimal point is missing, no sign is that of an exponent such as 0.15-103.
        if is_fortran and text.count(".") == points:
            text = text.replace("D", "E").replace("-", " -").replace("E -", "E-")
        row = layout.cells(text) if '"' in text or separator in ("|", "\t") else text.split(separator)
        if len(row) == width and not (labels and _TOTAL.fullmatch(row[0].strip())):
            for index in labels:
                row[index] = "nan"
            try:
                return None if "_" in text and "_" in "".join(row) else list(map(float, row))
            except ValueError:
                pass
        is_fortran = separator is None and not labels
        return None

    return read
