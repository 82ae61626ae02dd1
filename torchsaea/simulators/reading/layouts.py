"""Finding where each table in a program's output starts, and how it is written."""

import re
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from torchsaea.common.units import is_unit
from torchsaea.simulators.reading import logs, table_lines
from torchsaea.simulators.reading.table_lines import RULE, Heading, is_like_a_number

# The lines of text above a table in which its header is looked for: there may be units, and rules.
HEADER_LINES = 5

_OPENS_A_ROW = re.compile(r'[\s"|(,;]*+(?:[-+−.\d*]|(?i:na|inf))')
_ONLY_NUMERALS = re.compile(r"(?=.*\d[.,]\d)[-+\d.,eEdD*\s;|]++")

Line = tuple[int, str]


@dataclass
class Layout:
    """How a table is written, as its first row and the text above it show."""

    line: int
    text: str
    separator: str | None
    decimal: str
    # Which of the first row's cells are numbers, and not labels. It is empty if they cannot be told apart.
    numeric: list[bool]
    # The text above it, nearest last, and the line of that which is its header.
    above: list[Line]
    header_line: Line | None = None
    header: Sequence[Heading] = ()
    # The number of the names that were looked for which the header has.
    names_found: int = 0

    @property
    def width(self) -> int:
        return len(self.numeric)

    @property
    def heading_lines(self) -> list[Line]:
        """The header, and the lines of units and rules below it."""
        return [line for line in self.above if self.header_line and line >= self.header_line]

    def cells(self, text: str) -> list[str]:
        return table_lines.split(text, self.separator)

    def values(self, cells: Iterable[str]) -> list[float | None]:
        return [table_lines.value_of(cell, self.decimal) for cell in cells]

    def numeric_cells(self, cells: Iterable[str]) -> list[str]:
        """Those that stand where the first row has numbers."""
        return [cell for cell, is_numeric in zip(cells, self.numeric, strict=False) if is_numeric]

    def fits(self, cells: Sequence[str]) -> bool:
        """Whether a number, or a word such as "failed" that stands for one, is wherever the first row has one."""
        return len(cells) == self.width and None not in self.values(self.numeric_cells(cells))

    def repeats_header(self, lines: Iterable[Line]) -> bool:
        """Whether the lines are the header again, as on a new page, with nothing else but its units and rules."""
        header = [text.split() for _, text in self.heading_lines]
        texts = [text.split() for _, text in lines if not RULE.fullmatch(text)]
        return bool(texts) and all(text in header for text in texts)

    def find_header(self, names: Collection[str]) -> None:
        """The line above that has a heading for each column, and the most `names`. With none, the nearest of words."""
        for line in reversed(self.above):
            header = table_lines.header_of(line[1], self.text, self.separator, self.width)
            found = sum(bool(table_lines.places(name, header)) for name in names)
            is_words = not any(is_like_a_number(one.text) for one in header) and not self.fits(self.cells(line[1]))
            if found > self.names_found or (header and is_words and not self.header):
                self.header_line = line
                self.header = header
                self.names_found = found

    def unit_at(self, index: int) -> str:
        """The unit in a column's heading, or in a line of units below the header."""
        lines = [line for line in self.above if not RULE.fullmatch(line[1])]
        if lines and not (self.names_found and lines[-1] == self.header_line):
            row = re.findall(r"\[[^\]]*\]|\([^)]*\)|[^\s,;|#]+", lines[-1][1])
            units = [cell.strip("[]()").strip("- ") for cell in row]
            is_marked = all(cell.startswith(("[", "(")) for cell in row)
            is_second = len(lines) > 1 and table_lines.header_of(lines[-2][1], self.text, self.separator, self.width)
            is_of_units = is_marked or (is_second and all(map(is_unit, filter(None, units))))
            if len(row) == self.width and is_of_units and units[index]:
                return units[index]
        if not self.header:
            return ""
        heading = self.header[index]
        # In v(out) or U(2), the brackets are part of the name.
        is_apart = re.search(r"\s\(|\[", heading.text) is not None
        return heading.unit.strip("-") if is_apart or is_unit(heading.unit) else ""


def layouts(path: Path, first: int, names: Collection[str], decimal: str) -> Iterator[Layout]:
    """The start of each run of rows from the line `first` on. `names` are the columns that are looked for."""
    is_csv = path.suffix.lower() in (".csv", ".tsv")
    mention = re.compile("|".join(map(re.escape, names)) or "(?!)", re.IGNORECASE)
    above: deque[Line] = deque(maxlen=HEADER_LINES)
    # The line up to which a row may start with a label, since a header is near.
    mentioned = 0
    is_within = False
    for number, text in logs.lines(path, first):
        # The further rows of a table are passed over quickly. A header has letters that no number has.
        if not text.strip() or (is_within and _ONLY_NUMERALS.fullmatch(text)):
            continue
        may_be_a_row = is_csv or number <= mentioned or _OPENS_A_ROW.match(text)
        layout = _layout((number, text), list(above), names, decimal, is_csv) if may_be_a_row else None
        if layout is None:
            if _ONLY_NUMERALS.fullmatch(text):
                yield Layout(number, text, None, decimal, [], [])
            above.append((number, text))
            mentioned = number + 2 * HEADER_LINES if mention.search(text) else mentioned
        elif not is_within:
            above.clear()
            yield layout
        is_within = layout is not None


def _layout(line: Line, above: list[Line], names: Collection[str], decimal: str, is_csv: bool) -> Layout | None:
    """The table that this line would start. Labels may stand among its numbers only below a header."""
    found = []
    for separator in table_lines.SEPARATORS:
        if separator is not None and separator not in line[1]:
            continue
        cells = table_lines.split(line[1], separator)
        values = [table_lines.value_of(cell, decimal) for cell in cells]
        if not table_lines.is_data(cells, values):
            continue
        layout = Layout(*line, separator, decimal, [value is not None for value in values], above)
        layout.find_header(names)
        is_headed = layout.names_found and (separator is not None or 2 * sum(layout.numeric) >= layout.width)
        is_plain = all(layout.numeric) or (is_csv and separator is not None and layout.header)
        if is_headed or (is_plain and separator != decimal):
            found.append(layout)
    return max(found, key=lambda layout: layout.names_found, default=None)
