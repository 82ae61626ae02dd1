"""The unit that is printed after a number, and the number in the unit that is wanted."""

import json
import re
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from torchsaea.common.errors import InputError
from torchsaea.common.units import conversion, is_unit, meanings

# SPICE's scale factors, as powers of ten. M is left out: it is milli there, and mega everywhere else.
SUFFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "k": 3, "K": 3}
SUFFIXES |= {"meg": 6, "Meg": 6, "MEG": 6, "G": 9, "g": 9, "T": 12, "t": 12}
# What SPICE measures in. With any other unit, a letter after a number is likelier a unit itself: 5g, 5t or 5m.
ELECTRICAL = {"volt", "ampere", "ohm", "siemens", "farad", "henry", "coulomb", "watt", "joule", "hertz", "second"}
MOST_WORDS = 6

# The words of a sentence that goes on after the unit. Pint knows many of them: "at" is a technical atmosphere.
_PROSE = re.compile(r"(?:^| )(?:a|as|at|on|of|to|for|from|and|is)[ =].*| (?:in .*|(?:min|max|pp)$|[(\[|].*)|[,;].*")
_ENCLOSED = re.compile(r"\[([^\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)(?![/*^])")


class Quantity(NamedTuple):
    value: float
    # The unit that it was printed in, even if it has been converted since.
    unit: str = ""
    # How a symbol with several usual meanings was read.
    doubt: str | None = None


def converted(number: Decimal, after: str, unit: str, is_difference: bool = False) -> Quantity:
    """`number` in `unit`, where `after` is what is printed after its digits. With nothing there, it is in that unit.

    A difference, such as a standard deviation, is converted with no offset: 2 K is 2 °C.
    """
    words = _words(after)
    if not words or " ".join(words) == unit:
        return Quantity(float(number), " ".join(words))
    if words[0] == "in" and len(words) > 1 and unit != "in":
        raise InputError("where 'in' may be inches or a word. Catch just the number, and its unit, with a pattern.")
    printed = unit_in(after)
    if way := conversion(printed, unit):
        if not is_difference:
            return Quantity(way(number), printed, way.doubt)
        if linear := way.linear():
            return Quantity(float(number * Decimal(repr(linear[0]))), printed, way.doubt)
    if words[: len(unit.split())] == unit.split() and not is_unit(unit):
        return Quantity(float(number), unit)
    if after.startswith(words[0]) and words[0] in ("M", *SUFFIXES):
        return Quantity(float(number.scaleb(_power_of(words[0], unit))), unit)
    raise InputError(f"which cannot be converted to {unit!r}.")


def unit_in(after: str) -> str:
    """The most words after a number that make a unit, or else the first word. "N m" is no force, whatever follows."""
    words = _words(after)
    runs = (" ".join(words[:count]) for count in range(len(words), 1, -1))
    return next(filter(is_unit, runs), words[0] if words else "")


def differ(word: str, other: str) -> bool:
    """Whether two words that follow numbers are different units, and not merely different remarks."""
    if word == other or not word or not other:
        return False
    if is_unit(word) and is_unit(other):
        return (way := conversion(word, other)) is None or way.linear() != (1, 0)
    return bool(_stems(word) & _stems(other))


class Units:
    """The unit that each output was first printed in, so that 900 Hz is never compared with 1.2 kHz."""

    def __init__(self) -> None:
        self._first: dict[str, str] = {}

    def check(self, name: str, unit: str, shared: Path | None) -> None:
        """`shared` is a file by which workers, and a resumed run, agree on what came first."""
        if not unit:
            return
        first = self._first.setdefault(name, unit) if shared is None else _first_in(shared, name, unit)
        # Release 0.4 noted only a unit's first word.
        if first != unit.split()[0] and differ(unit, first):
            raise InputError(mismatch(name, unit, first))


def mismatch(name: str, unit: str, first: str) -> str:
    advice = f'To have it converted, name its unit in [outputs]: {{ unit = "{first}" }}.'
    return f"{name} is printed in {unit} here, but in {first} earlier. {advice}"


def _words(after: str) -> list[str]:
    text = " ".join(after.split())
    if enclosed := _ENCLOSED.match(text):
        return (enclosed[1] or enclosed[2] or "").split()[:MOST_WORDS]
    return _PROSE.sub("", text).split()[:MOST_WORDS]


def _power_of(suffix: str, unit: str) -> int:
    """The power of ten for which a SPICE suffix stands, if it can stand for nothing else."""
    names = set(re.findall(r"[^\W\d]+", str(meanings(unit)[0]))) if is_unit(unit) else {unit}
    if suffix == "M":
        doubt = "milli, as in SPICE, or mega"
    elif suffix == "m" and names == {"second"}:
        doubt = "milli, as in SPICE, or minutes"
    elif not names <= ELECTRICAL:
        doubt = f"a unit that cannot be converted to {unit!r}, or a SPICE suffix for an electrical unit with no prefix"
    else:
        return SUFFIXES[suffix]
    raise InputError(
        f"where {suffix} may be {doubt}. Have the program print an exponent or the whole unit, "
        rf"or catch only the digits with a pattern that ends in (\S+){suffix}."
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
    """With and without its prefix, for a unit that Pint does not know."""
    return {unit, re.sub(r"^(?:meg|[fpnuµμmckKMGT])(?=.)", "", unit)}
