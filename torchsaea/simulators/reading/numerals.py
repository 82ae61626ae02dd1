"""A number as a solver prints it. What could be read in two ways is refused, and never guessed."""

import re
from decimal import Decimal
from typing import NamedTuple

from torchsaea.common.errors import EvaluationError, InputError
from torchsaea.simulators.reading import units
from torchsaea.simulators.reading.units import Quantity

# Fortran writes 1.5D+03, and leaves the letter out of an exponent of three digits: 0.15-103.
# The uncertainty of the last digits may stand before the exponent: 1.23(4)e-5.
NUMBER = re.compile(
    r"(?P<digits>[+-]?(?:\d++\.?+\d*+|\.\d++))(?:\([\d.]{1,9}\))?"
    r"(?:(?:[eEdD]|(?<=\.\d\d)(?=[+-][1-3]\d\d\b)|(?<=\d{3})(?=[+-][1-3]\d\d\b))(?P<power>[+-]?\d{1,4}))?",
    re.ASCII,
)
# What a solver prints in place of a number. Older Windows programs write 1.#INF and -1.#IND, and R writes NA.
NO_NUMBER = r"(?i:[+-]?(?:nan|inf(?:inity)?|1[.,]#\w+)\b|\*{3}|fail|error|undefined|n/?a\b)"
# Of a number and what follows it. The greatest float has 309 digits.
LENGTH = 500
# After an output's name, it makes the name of that output's standard error.
STANDARD_ERROR = "_sem"
SWAPPED_MARKS = str.maketrans(",.", ".,")

_UNCERTAINTY = re.compile(r"\s*(?:±|\+/?-)\s*(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?")
_GOES_ON = re.compile(
    # More of the same number, another number, or arithmetic: 1,234 or 1 234 or 12:30 or 8.5 x 10^3. But not 3 1/s.
    r"(?!\s+1/)(?:[,'’_:.]|\s*[-+*/^x×·eEdD])?\s*[+-]?\.?\d"
    # A power, a fraction, a sign that trails, or a word that multiplies.
    r"|\s?[⁻⁰¹²³⁴-⁹¼½¾⅐-⅞]|-(?!\S)|\s*(?i:thousand|[mb]illion)\b"
    # A smaller unit's share: 2 min 30 s, 5 ft 3 in, 12° 30'.
    r"|\s*(?i:d|days?|h|hrs?|hours?|m|mins?|minutes?|s|secs?|seconds?|ft|feet|lbs?|deg|[°'′])[.,:]?\s*(?:and\s+)?\d+"
    r"(?:\.\d+)?\s*(?:(?i:h|hrs?|hours?|m|mins?|minutes?|m?s|secs?|seconds?|in|inch(?:es)?|oz|cm)\b|['′\"])"
    r"|\s*(?:h|min|°)\s*[0-5]?\d$"
)
# Letters that may scale the number: any that SPICE would read so, a lone prefix, and an exponent cut short.
_SCALES = re.compile(r"(?i:[afpnuµμmkgtx]|[edij]\b|[^\W\d]+\d)|\s+(?:[fpnuµμkMG]|(?i:meg))(?!\S)")


class Printed(NamedTuple):
    """Text that should be a number, and its line. The `fault`, if any, fails the design only if this one counts."""

    line: int
    text: str
    fault: Exception | None = None


def read_number(name: str, printed: str, unit: str | None = None, decimal: str = ".") -> Quantity:
    """The number with which `printed` starts, converted to `unit` if one is given."""
    said = f"{name} is printed as {printed.strip()!r:.100}"
    text = re.sub(r"\s\s+", "  ", printed.strip())[:LENGTH].strip("\"'").replace("−", "-").rstrip(",;")
    if decimal == ",":
        text = text.translate(SWAPPED_MARKS)
    if re.match(NO_NUMBER, text) or not (number := NUMBER.match(text)):
        raise EvaluationError(f"{said}, which is not a finite number.")
    rest = text[number.end() :].rstrip('.,"')
    if uncertainty := _UNCERTAINTY.match(rest):
        rest = rest[uncertainty.end() :]
    if _GOES_ON.match(rest):
        hint = 'For a decimal comma, set decimal = ",". ' if decimal == "." and rest[0] == "," else ""
        raise InputError(f"{said}, which is not one plain number. {hint}A pattern in [outputs] can pick out a part.")
    if unit is None:
        if not uncertainty and _SCALES.match(rest):
            raise InputError(
                f'{said}, whose letters may scale it or be its unit. Name that in [outputs]: unit = "ohm".'
            )
        return Quantity(float(literal(number)), units.unit_in(rest))
    try:
        return units.converted(Decimal(literal(number)), rest, unit, name.endswith(STANDARD_ERROR))
    except InputError as error:
        raise InputError(f"{said}, {error}") from None


def literal(number: re.Match[str]) -> str:
    """A match of `NUMBER` as Python writes it."""
    return f"{number['digits']}e{number['power'] or 0}"
