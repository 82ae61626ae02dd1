"""Units of measure, through Pint. It takes half a second to load, which a run that names no unit is spared."""

import json
import math
import re
from contextlib import suppress
from decimal import Decimal
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from torchsaea.common.errors import InputError

# SPICE's scale factors, as powers of ten. M is left out: it is milli there, and mega everywhere else.
SUFFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "k": 3, "K": 3}
SUFFIXES |= {"meg": 6, "Meg": 6, "MEG": 6, "G": 9, "g": 9, "T": 12, "t": 12}
MOST_WORDS = 6

# Pint would work out any arithmetic, so it is shown only names, small powers, products and quotients.
_FACTOR = r"(?:(?:°|[^\W\d])++|%|1(?=/))(?:(?:\^|\*\*)?[+-]?\d(?:\.5)?)?"
_UNIT = re.compile(rf"/?\(?{_FACTOR}\)?(?: ?[ */·⋅.-] ?\(?{_FACTOR}\)?){{0,9}}")
# The words of a sentence that goes on after the unit. Pint knows many of them: "at" is a technical atmosphere.
_PROSE = re.compile(r"(?:^| )(?:a|as|at|on|of|to|for|from|and|is) .*| (?:in .*|(?:min|max|pp)$|[(\[|].*)|[,;].*")
_ENCLOSED = re.compile(r"\[([^\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)(?![/*^])")


def converted(number: Decimal, after: str, unit: str) -> float:
    """`number` in `unit`, where `after` is what is printed after its digits. With nothing there, it is in that unit."""
    words = _words(after)
    if not words or " ".join(words) == unit:
        return float(number)
    if words[0] == "in" and len(words) > 1 and unit != "in":
        raise InputError("where 'in' may be inches or a word.")
    printed, wanted = _leading_unit(words), _parsed(unit)
    if printed is not None and wanted is not None and (value := _in_unit(number, printed, wanted)) is not None:
        return value
    if wanted is None and words[: len(unit.split())] == unit.split():
        return float(number)
    suffix = words[0] if len(words) == 1 else words[0].removesuffix(unit)
    if after.startswith(words[0]) and suffix in ("M", *SUFFIXES):
        return _with_suffix(number, suffix, unit)
    # SPICE's own spellings of a prefix, as in 10KHz or 2.5megohm.
    if (prefix := words[0].removesuffix(unit)) in ("K", "meg", "Meg", "MEG") and words[0] != prefix:
        return _with_suffix(number, prefix, unit)
    raise InputError(f"which cannot be converted to {unit!r}.")


def unit_in(after: str) -> str:
    """The word that follows a number, which is its unit if it has one."""
    return next(iter(_words(after)), "")


def is_unit(text: str) -> bool:
    return _parsed(text) is not None


def converts(unit: str, other: str) -> bool:
    """Whether the two are different units of one thing."""
    first, second = _parsed(unit), _parsed(other)
    return first is not None and second is not None and first != second and _comparable(first, second)


def is_proportional(unit: str, other: str) -> bool:
    """Whether they have the same zero, as kelvins and degrees Celsius have not, if they convert at all."""
    return not converts(unit, other) or converted(Decimal(0), f" {unit}", other) == 0


class Units:
    """The unit that each output was first printed in, so that 900 Hz is never compared with 1.2 kHz."""

    def __init__(self) -> None:
        self._first: dict[str, str] = {}

    def check(self, name: str, unit: str, shared: Path | None) -> None:
        """`shared` is a file by which workers, and a resumed run, agree on what came first."""
        if not unit:
            return
        first = self._first.setdefault(name, unit) if shared is None else _first_in(shared, name, unit)
        if differ(unit, first):
            raise InputError(
                f"{name} is printed in {unit} here, but in {first} earlier. To have it converted, name its unit "
                f'in [outputs]: {{ unit = "{first}" }}.'
            )


def differ(word: str, other: str) -> bool:
    """Whether two words that follow numbers are different units, and not merely different remarks."""
    if word == other or not word or not other:
        return False
    if _stems(word) & _stems(other):
        return True
    return is_unit(word) and is_unit(other) and _parsed(word) != _parsed(other)


def _words(after: str) -> list[str]:
    text = " ".join(after.split())
    if enclosed := _ENCLOSED.match(text):
        return (enclosed[1] or enclosed[2] or "").split()[:MOST_WORDS]
    return _PROSE.sub("", text).split()[:MOST_WORDS]


def _leading_unit(words: list[str]) -> Any:
    """The most words that make a unit: "N m" is no force, whatever follows."""
    runs = (" ".join(words[:count]) for count in range(len(words), 0, -1))
    return next((unit for unit in map(_parsed, runs) if unit is not None), None)


def _with_suffix(number: Decimal, suffix: str, unit: str) -> float:
    if suffix == "M":
        raise InputError("but M is milli in SPICE and mega elsewhere. Have the program print an exponent.")
    if _parsed(unit) is not None and _has_prefix(unit):
        raise InputError(f"but its suffix may scale {unit!r}, or that without its prefix. Name a unit that has none.")
    return float(number.scaleb(SUFFIXES[suffix]))


def _has_prefix(unit: str) -> bool:
    readings = _registry().parse_unit_name(re.split(r"[\W\d]", unit)[0])
    return bool(readings) and all(prefix for prefix, _, _ in readings)


def _in_unit(number: Decimal, printed: Any, wanted: Any) -> float | None:
    """None if the two measure different things."""
    if printed == wanted:
        return float(number)
    if not _comparable(printed, wanted):
        return None
    if (power := _power_of_ten(printed, wanted)) is not None:
        return float(number.scaleb(power))
    # The last digits are only the rounding of Pint's factors: 300 K is 26.85 °C.
    return float(f"{_registry().convert(float(number), printed, wanted):.15g}")


@lru_cache(256)
def _comparable(printed: Any, wanted: Any) -> bool:
    import pint

    quantity = _registry().Quantity
    try:
        # Radians count here, or 60 rpm would be 6.28 Hz.
        if quantity(1.0, printed).to_root_units().units != quantity(1.0, wanted).to_root_units().units:
            return False
        zeros = [quantity(0.0, unit).to_root_units().magnitude for unit in (printed, wanted)]
        quantity(1.0, printed).to(wanted)
    except pint.PintError:
        return False
    # Decibels of a plain ratio are 10 or 20 times its logarithm, by the field.
    return not (wanted.dimensionless and any(zeros))


@lru_cache(256)
def _power_of_ten(printed: Any, wanted: Any) -> int | None:
    """If the units differ by no more than that, the digits carry over exactly."""
    one, two = (_registry().convert(value, printed, wanted) for value in (1.0, 2.0))
    if one <= 0 or not math.isclose(two, 2 * one, rel_tol=1e-13):
        return None
    power = round(math.log10(one))
    return power if math.isclose(one, 10.0**power, rel_tol=1e-13) else None


@lru_cache(256)
def _parsed(text: str) -> Any:
    """The unit, or None if Pint does not know it."""
    plain = text.translate(str.maketrans("⁻⁺⁰¹²³⁴⁵⁶⁷⁸⁹−", "-+0123456789-"))
    if len(plain) > 60 or not _UNIT.fullmatch(plain):
        return None
    plain = re.sub(r"(?<=[^\W\d])(?=[+-]?\d)", "^", plain)
    plain = re.sub(r"[·⋅]|[.-](?=[^\W\d])", "*", plain)
    try:
        return _registry().parse_units("1" + plain if plain.startswith("/") else plain)
    except Exception:  # Pint's parser raises errors of many kinds
        return None


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define("@alias ohm = Ohm")
    return registry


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
