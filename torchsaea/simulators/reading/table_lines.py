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
# A word of a header, with its unit in brackets.
_WORDS = re.compile(r'"[^"]*"|\S+(?:\s(?:\[[^\],]*\]|\([^()]*\))(?!\S))?')
# OpenFOAM names a vector's components within brackets: (total_x total_y total_z).
_COMPONENTS = re.compile(r"(?<!\S)\(([^\s()]+\s[^()]+)\)(?!\S)")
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


def is_data(cells: Sequence[str], values: Sequence[float | None]) -> bool:
    """Whether a line has a number, or is all NaNs or Fortran's stars. A word such as "failed" alone is text."""
    if any(value is not None and value == value for value in values):
        return True
    return any(cells) and all(re.fullmatch(r"(?i)[+-]?nan\S*|na|\*{0,24}", cell) for cell in cells)


def header_of(line: str, row: str, separator: str | None, width: int) -> list[Heading]:
    """The line as the header above a `row` of `width` cells. It is empty if it cannot be one."""
    if RULE.fullmatch(line) or re.search(r"\s=\s|[=:]\s+[-+]?\.?\d", line):
        return []
    text = re.sub(r"^\s*(?:[#%!]+|//)", "", line)
    # SPICE parts its rows with tabs, but its header with spaces.
    if separator is not None and (separator != "\t" or "\t" in text):
        ways = [split(text, separator)]
        if row.rstrip().endswith(separator):
            ways.append(split(text + separator, separator))
    else:
        words = [word.strip('"') for word in _WORDS.findall(text)]
        # A name may have a space, if wider gaps part the columns.
        ways = [words, re.split(r"\s*\t\s*|\s\s+", text.strip()), _COMPONENTS.sub(r"\1", text).split()]
        # R and pandas start a row with a name that has no heading.
        first = row.split()[0]
        if first.startswith('"') or row.index(first) + len(first) < len(line) - len(line.lstrip()):
            ways += [["", *way] for way in ways]
    return next((list(map(_heading, way)) for way in ways if len(way) == width), [])


def places(name: str, header: Sequence[Heading], any_case: bool = True) -> list[int]:
    """The columns that have this name. A whole heading wins, so Cd is not Cd(f), and then the same letter case."""
    for spelt in (str, str.casefold) if any_case else (str,):
        for texts in ([one.text for one in header], [one.name for one in header]):
            if found := [index for index, text in enumerate(texts) if spelt(text) == spelt(name)]:
                return found
    return []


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
