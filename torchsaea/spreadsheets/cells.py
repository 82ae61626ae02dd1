"""What the text of a cell means: a number with its rounding, a choice's option, or a mark of failure."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from torchsaea.common.errors import InputError, printable

FAILED = {"failed", "fail", "failure", "error", "crashed", "nan", "inf", "+inf", "-inf", "infinity", "-infinity"}
# As spreadsheets in several languages save them.
TRUE = {"true", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar", "истина"}
FALSE = {"false", "falsch", "faux", "falso", "onwaar", "ложь"}
SUMMARIES = {
    *("total", "totals", "grand total", "subtotal", "sum", "average", "avg", "mean", "median", "maximum", "minimum"),
    *("stdev", "std dev", "standard deviation", "summe", "mittelwert", "moyenne"),
}

_REMEDY = "Name the decimal mark: --decimal ',' or '.' (in Python, decimal=)"
_NUMBERS = {
    mark: re.compile(
        rf"([+-]?)(?=[{mark}]?[0-9])([0-9]*|[1-9][0-9]{{0,2}}(?:[{grouping} '’][0-9]{{3}})+)"
        rf"(?:[{mark}]([0-9]*))?(?:[eE]([+-]?[0-9]{{1,3}}))?"
    )
    for mark, grouping in (".,", ",.")
}


class Cell(str):
    """A cell's text, with what a workbook or a DataFrame knows of it besides."""

    # It is held as a number, so that its point is surely a decimal point.
    is_stored = False
    # It is shown a hundred times as large, with a percent sign.
    is_percent = False
    is_struck_out = False
    is_hidden = False
    # The merged range, such as A2:A5, from whose first cell it has its text, and whether that is in another column.
    merged_from = ""
    is_merged_across = False

    def copy(self) -> "Cell":
        other = Cell(self)
        vars(other).update(vars(self))
        return other


def stored(number: object) -> Cell:
    cell = Cell(number)
    cell.is_stored = True
    return cell


def text_of(value: object) -> str:
    """What a workbook or a DataFrame holds in a cell, as text."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return stored(str(value).removesuffix(".0"))
    return "" if value is None else str(value).strip()


def as_cell(text: str) -> Cell:
    return text if isinstance(text, Cell) else Cell(text)


class Number(NamedTuple):
    value: float
    # What the last digit is worth, and how many digits are significant.
    unit: float
    digits: int


def fold(text: str) -> str:
    """`text` without differences of letter case, spacing or Unicode form."""
    if not text.isascii():
        text = re.sub("[\u200b\ufeff]", "", unicodedata.normalize("NFKC", text))
    return " ".join(text.casefold().split())


def readings(text: str) -> dict[str, Number]:
    """The number that `text` is with each decimal mark, "." and ",", for which it is one."""
    marks = "." if isinstance(text, Cell) and text.is_stored else ".,"
    # Folding would turn the 10³ of a label into 103.
    if not text.isascii() and not re.search("[²³¹⁰-⁹]", text):
        text = fold(text).replace("−", "-")
    found = {}
    for mark in marks:
        if match := _NUMBERS[mark].fullmatch(text):
            sign, whole, fraction, exponent = match.groups("")
            digits = (whole if whole.isdigit() else re.sub(r"\D", "", whole)) + fraction
            power = int(exponent or 0) - len(fraction)
            found[mark] = Number(float(f"{sign}{digits}e{power}"), float(f"1e{power}"), len(digits.lstrip("0")))
    return found


def marks_shown(column: Iterable[dict[str, Number]]) -> set[str]:
    """The decimal marks that some cell can only be read with."""
    return {mark for found in column if len(found) == 1 for mark in found}


def choose(
    text: str, found: dict[str, Number], in_column: set[str], in_table: set[str], remedy: str = _REMEDY
) -> Number:
    """The reading to take. 1,234 is a thousand only if its column and the whole table show as much."""
    if len(set(found.values())) == 1:
        return next(iter(found.values()))
    mark, *others = in_column or in_table or found
    if not others and (mark in text or in_column == in_table):
        return found[mark]
    small, large = sorted(number.value for number in found.values())
    raise InputError(f"{text} may be {small:g} or {large:g}. {remedy}")


def rounding(column: list[Number | None]) -> tuple[np.ndarray, np.ndarray]:
    """How far each number may be from what it was rounded from: at most, and judged by its column.

    Spreadsheets drop trailing zeros, so a 2 among numbers such as 1.375 stands for 2.000. In a column
    with no fractions a single digit is what somebody counted or chose, and is no rounding.
    """
    values, units, digits = np.array([number or (0, np.inf, 0) for number in column], dtype=float).T
    with np.errstate(all="ignore"):
        by_digits = np.where(values == 0, 0, units * 10 ** (digits - digits.max()))
        was_float32 = (digits > 9) & (values.astype(np.float32) == values)
    likely = np.where(digits > 2, units, np.maximum(units.min(), by_digits))
    likely[(digits <= 1) & (units == 1) & (units.min() == 1)] = 0
    noise = np.abs(values) * np.where(was_float32, 2e-7, 1e-14)
    return 0.5001 * units + noise, 0.5001 * likely + noise


class Spellings:
    """Finds the option that a text spells, even if a spreadsheet has made 007 into 7 or True into WAHR."""

    def __init__(self, options: Sequence[Any]) -> None:
        self._options = options
        self._exact = _places(printable(str(option)) for option in options)

    def index(self, text: str) -> int:
        options = self._options
        spelt = printable(text)
        # A number that is stored as such has lost the zeros that would tell 1.10 from 1.1.
        matches = self._numerically(text, 0) if as_cell(text).is_stored else []
        matches = matches or self._exact.get(spelt, [])
        if not matches:
            folded = fold(spelt)
            word = "true" if folded in TRUE else "false" if folded in FALSE else folded
            matches = sorted({*self._folded.get(folded, []), *self._folded.get(word, [])})
        matches = matches or self._numerically(text, 0) or self._numerically(text, 0.5001)
        if not matches:
            raise InputError(f"{text!r:.60} is not one of {', '.join(map(repr, options[:100])):.300}")
        if len(matches) > 1:
            raise InputError(f"{text!r:.60} may be the option {options[matches[0]]!r} or {options[matches[1]]!r}")
        return matches[0]

    @cached_property
    def _folded(self) -> dict[str, list[int]]:
        return _places(fold(printable(str(option))) for option in self._options)

    @cached_property
    def _numbers(self) -> np.ndarray:
        found = (readings(stored(int(one) if isinstance(one, bool) else one)).get(".") for one in self._options)
        return np.array([np.nan if number is None else number.value for number in found])

    def _numerically(self, text: str, share: float) -> list[int]:
        """The options that are the number in `text`, within this share of its last digit if it has three or more."""
        matches = set()
        for one in readings(text).values():
            slack = share * one.unit if one.digits > 2 else 0
            matches |= set(np.flatnonzero(np.abs(self._numbers - one.value) <= slack).tolist())
        return sorted(matches)


def option_index(options: Sequence[Any], text: str) -> int:
    return Spellings(options).index(text)


def _places(texts: Iterable[str]) -> dict[str, list[int]]:
    places: dict[str, list[int]] = {}
    for place, text in enumerate(texts):
        places.setdefault(text, []).append(place)
    return places
