"""A line of a program's output as a row of numbers, or as the header above one."""

import csv
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from torchsaea.simulators.reading.numerals import NO_NUMBER, NUMBER, SWAPPED_MARKS, literal

# In the order in which they are tried. None is white space.
SEPARATORS = (";", "|", ",", "\t", None)
# A line that is drawn below a header.
RULE = re.compile(r"[\s#|+:,;]*+[-=_─━]{2}[-=_─━\s|+:,;]*+")
# Above a matrix, MATLAB and Octave print a common factor, or which of its columns follow.
SCALE = re.compile(r"\s*(?:Common scale factor is\s+\S+|1\.0+e[+-]\d+\s*\*)\s*")
WRAPPED = re.compile(r"\s*Columns? \d+(?: (?:through|and) \d+)?:?\s*")

# Fortran's columns touch where a sign fills the gap. A date, a range or 0.15-103 has no decimal point after its sign.
_TOUCHING = re.compile(r"(?<=[\d.])(?=[+-]\d*\.\d)")
# Around a vector, as OpenFOAM writes one.
_BRACKETS = re.compile(r"(?<!\S)\(+|(?<=[\d)])\)+(?!\S)")
_NO_NUMBER = re.compile(rf"{NO_NUMBER}\S*|\*+|null|None")
_LIKE_A_NUMBER = re.compile(r"[+-]?(?:\.?\d|\*)|[+-]$")
_WITH_UNIT = re.compile(r"(?P<name>.*?\S)\s*(?:\[(?P<square>[^\]]*)\]|\((?P<round>.*)\))")


class Heading(NamedTuple):
    """A header's cell, such as "stress [MPa]", with its name and its unit apart."""

    text: str
    name: str
    unit: str


def split(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [word.strip('"') for word in _TOUCHING.sub(" ", _BRACKETS.sub(" ", line)).split()]
    if separator in "|\t":
        line = line.strip(" ").removeprefix("|").removesuffix(separator)
    return _fields(line, separator)


def value_of(cell: str, decimal: str = ".") -> float | None:
    """NaN for a cell that is empty or stands in for a number, and None for other text."""
    text = cell.replace("−", "-")
    if number := NUMBER.fullmatch(text.translate(SWAPPED_MARKS) if decimal == "," else text):
        # More digits in an exponent than any float has are those of the next column.
        return float(literal(number)) if len((number["power"] or "").lstrip("+-")) <= 3 else None
    if re.fullmatch(r"(?i)[+-]?inf(?:inity)?", text):
        return float(text)
    return math.nan if not text or _NO_NUMBER.fullmatch(text) else None


def is_like_a_number(cell: str) -> bool:
    """Whether it is one, or may be a damaged one."""
    return _LIKE_A_NUMBER.match(cell) is not None


def headings(line: str, separator: str | None, width: int) -> list[Heading] | None:
    """The line as a header of `width` columns, if it can be one."""
    if re.search(r"\s=\s|[=:]\s+[-+]?\.?\d", line):
        return None
    text = re.sub(r"^\s*(?:[#%!]+|//)", "", line)
    if separator is not None:
        ways = [split(text, separator)]
    else:
        words = re.findall(r'"[^"]*"|\S+(?:\s(?:\[[^\],]*\]|\([^()]*\))(?!\S))?', text)
        # A name may have a space, if wider gaps part the columns.
        ways = [[word.strip('"') for word in words], re.split(r"\s*\t\s*|\s\s+", text.strip())]
        # OpenFOAM names a vector's components within brackets: (total_x total_y total_z).
        ways.append(re.sub(r"(?<!\S)\((\S+\s[^()]+)\)(?!\S)", r"\1", text).split())
    cells = next((way for way in ways if len(way) == width), None)
    return None if cells is None else list(map(_heading, cells))


def places(name: str, header: Sequence[Heading]) -> list[int]:
    """The columns that have this name. Letter case counts only where it tells some apart."""
    exact = [index for index, one in enumerate(header) if name in (one.text, one.name)]
    folded = name.casefold()
    return exact or [index for index, one in enumerate(header) if folded in (one.text.casefold(), one.name.casefold())]


def has_row_names(header: str, row: str) -> bool:
    """Whether the row starts with a name that has no heading, as R and pandas print it."""
    first = row.split()[0]
    return first.startswith('"') or row.index(first) + len(first) < len(header) - len(header.lstrip())


def _fields(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line]


def _heading(text: str) -> Heading:
    parts = _WITH_UNIT.fullmatch(text) if len(text) < 200 else None
    if parts is None:
        return Heading(text, text, "")
    return Heading(text, parts["name"], (parts["square"] or parts["round"] or "").strip())
