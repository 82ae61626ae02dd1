"""A number as a solver prints it. What could be read in two ways is refused, and never guessed."""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from torchsaea.errors import EvaluationError, InputError

# Fortran writes 1.5D+03, and leaves the letter out of an exponent of three digits: 0.15-103.
NUMBER = re.compile(
    r"(?P<digits>[+-]?(?:\d+\.?\d*|\.\d+))(?:(?:[eEdD]|(?<=\.\d\d)(?=[+-][1-3]\d\d\b)|(?<=\d{3})(?=[+-][1-3]\d\d\b))"
    r"(?P<power>[+-]?\d{1,9}))?",
    re.ASCII,
)
# What a solver prints in place of a number. Older Windows programs write 1.#INF and -1.#IND.
NO_NUMBER = r"(?i:[+-]?(?:nan|inf(?:inity)?|1[.,]#\w+)\b|\*{3}|fail|error|undefined|n/a\b)"

_POWERS = {"f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "c": -2, "k": 3, "K": 3, "M": 6}
_POWERS |= {"meg": 6, "Meg": 6, "MEG": 6, "G": 9, "g": 9, "T": 12, "t": 12}
_PREFIX = "|".join(sorted(_POWERS, key=len, reverse=True))
# More of the same number, another number, or arithmetic: 1,234 or 1 234 or 12:30 or 8.5 x 10^3. But not 3 1/s.
_GOES_ON = re.compile(r"(?!\s+1/|\s*\+-)(?:[,'’_:.]|\s*[-+*/^x×·eEdD])?\s*[+-]?\.?\d")
# Letters that may scale the number: any that SPICE would read so, a lone prefix, and an exponent cut short.
_SCALES = re.compile(r"(?i:[afpnuµμmkgtx]|[edij]\b|[^\W\d]+\d)|\s+(?:[fpnuµμkMG]|(?i:meg))(?!\S)")
_BRACKETS = str.maketrans("()[]", "    ")


class Quantity(NamedTuple):
    value: float
    # The word after the number, unless it was converted.
    unit: str = ""


def read_number(name: str, printed: str, unit: str | None = None, decimal: str = ".") -> Quantity:
    """The number with which `printed` starts, converted to `unit` if one is given."""
    said = f"{name} is printed as {printed.strip()!r:.100}"
    text = printed.strip().strip("\"'").replace("−", "-").rstrip(",;")
    if decimal == ",":
        text = text.translate(str.maketrans(",.", ".,"))
    if re.match(NO_NUMBER, text) or not (number := NUMBER.match(text)):
        raise EvaluationError(f"{said}, which is not a finite number.")
    rest, power = text[number.end() :].rstrip(".,"), int(number["power"] or 0)
    if _GOES_ON.match(rest):
        hint = 'For a decimal comma, set decimal = ",". ' if decimal == "." and rest[0] == "," else ""
        raise InputError(f"{said}, which is not one plain number. {hint}A pattern in [outputs] can pick out a part.")
    words = re.split("[,;]", rest)[0].translate(_BRACKETS)
    if unit is not None:
        return Quantity(float(f"{number['digits']}e{power + _power_of(words, unit, said)}"))
    if _SCALES.match(rest):
        raise InputError(f'{said}, and its letters may scale it. Name its unit in [outputs]: {{ unit = "ohm" }}.')
    return Quantity(float(f"{number['digits']}e{power}"), next(iter(words.split()), ""))


def _power_of(words: str, unit: str, said: str) -> int:
    """The power of ten that the prefix stands for, in "kHz" or in SPICE's bare "k"."""
    found = re.match(rf"\s*+(?P<prefix>{_PREFIX})??(?P<unit>{re.escape(unit)})?(?!\S)", words)
    # The prefix of mm2 is squared too.
    if not found or (found["prefix"] and re.match(r"[^\W\d]+?(?:[\^\d²³]|\*\*)", unit)):
        raise InputError(f"{said}, which cannot be converted to {unit!r}.")
    if found["prefix"] == "M" and not found["unit"]:
        raise InputError(f"{said}, but M is milli in SPICE and mega elsewhere. Have the program print an exponent.")
    return _POWERS.get(found["prefix"], 0)


class Units:
    """The unit that each output was first printed in, so that 900 Hz is never compared with 1.2 kHz."""

    def __init__(self) -> None:
        self._first: dict[str, str] = {}

    def check(self, name: str, unit: str, shared: Path | None) -> None:
        """`shared` is a file by which workers, and a resumed run, agree on what came first."""
        if not unit:
            return
        first = self._first.setdefault(name, unit) if shared is None else _first_in(shared, name, unit)
        if unit != first and _stems(unit) & _stems(first):
            raise InputError(
                f"{name} is printed in {unit} here, but in {first} earlier. To have it converted, name its unit "
                'without a prefix in [outputs]: { unit = "Hz" }.'
            )


def _first_in(path: Path, name: str, unit: str) -> str:
    """Lines are only ever added, so the first one for a name is the same for every reader."""
    with open(path, "a+", encoding="utf-8", errors="replace") as file:
        for _ in range(2):
            file.seek(0)
            for line in file.readlines():
                with suppress(ValueError, TypeError, KeyError):
                    return str(json.loads(line)[name])
            print(json.dumps({name: unit}), file=file, flush=True)
    return unit


def _stems(unit: str) -> set[str]:
    return {unit, re.sub(rf"^(?:{_PREFIX})(?=.)", "", unit)}
