"""Units of measure as engineers write them. Pint knows their sizes, and is loaded only once a unit is looked at."""

import math
import re
from decimal import Decimal
from functools import cache, lru_cache
from itertools import product
from typing import Any, NamedTuple

from torchsaea.common.errors import InputError, warn

# Spellings that Pint does not know, or knows as something else: for it, Nm is a count of yarn.
# A symbol's several meanings measure different things, so the unit that it is converted to decides between them.
_MEANINGS = {
    r"(?:[dD]eg(?:rees?|\.)?|DEG|[°º]) ?(?:C|[cC]elsius)|℃|Celsius": ["degC"],
    r"(?:[dD]eg(?:rees?|\.)?|DEG|[°º]) ?(?:F|[fF]ahrenheit)|℉|Fahrenheit": ["degF"],
    r"(?:[dD]eg(?:rees?|\.)?|DEG|[°º]) ?(?:K|[kK]elvin)|Kelvin": ["kelvin"],
    r"([uµμmckKM]?N|daN|kgf?|lbf?)(mm|cm|m(?<!lbm)|s(?<=Ns))": [r"\1 \2", r"(\1 \2)"],
    r"(?<=/)(m|kg|mol)K": [r"\1 K", r"\1K"],
    r"r(?=/min)": ["turn"],
    r"HP|bhp": ["hp"],
    r"(ft|in)(lbf?s?)": [r"\1 \2"],
    r"(mm|in) Hg": [r"\1Hg"],
    r"([mk]?Pa)s": [r"\1 s"],
    r"(metric|short|long) ton(?:ne)?s?": [r"\1_ton"],
    r"([kM]?)(?:bbls?|barrels?)": [r"\1oil_barrel"],
    r"cfm|CFM": ["(ft^3/min)"],
    r"gpm|GPM": ["(gal/min)"],
    r"lpm|LPM": ["(L/min)"],
    r"amps|Amps?": ["A"],
    r"mils?": ["thou"],
    r"mt": ["tonne"],
    r"pct": ["percent"],
    r"C": ["coulomb", "degC"],
    r"F": ["farad", "degF"],
    r"g": ["gram", "gravity"],
    r"G": ["gauss", "SI_gauss", "gravity"],
    r"kt": ["knot", "kilotonne"],
    r"lbs?": ["pound", "lbf"],
    r"oz": ["ounce", "ozf"],
    r"PS": ["metric_horsepower"],
    # Boltzmann's constant, for Pint.
    r"k": [],
}
_DEFINITIONS = """
    Kilo- = 1e3 = K-
    meg- = 1e6 = Meg- = MEG-
    SI_gauss = 1e-4 tesla
    Mpa = megapascal = MPA
    Gpa = gigapascal = GPA
    kwh = kilowatt_hour = KWH
    kpa = kilopascal = KPA
    kw = kilowatt
    KG = kilogram
    psf = lbf / ft^2
    ppb = 1e-9
    lbm = pound
    @alias ohm = Ohm = OHM
    @alias volt = Volt
    @alias watt = Watt
    @alias hertz = hz = HZ
    @alias turn = rev
    @alias rpm = RPM
    @alias psi = PSI = psia
    @alias ksi = KSI
    @alias torr = Torr
    @alias degree = DEG = Deg
    @alias second = SEC = Sec
"""
# Symbols whose usual meanings measure one thing, and differ by over 0.1%: how each is read, and what else to write.
_IN_DOUBT = {
    r"(?<!metric )(?<!short )(?<!long )(?:[kMG]|kilo|mega)?tons?": ("US short tons of 907 kg", "tonne or long_ton"),
    r"[kM]?gal(?:lon)?s?|gpm|GPM": ("US gallons of 3.785 L", "imperial_gallon"),
    r"[kM]?(?:bbls?|barrels?)": ("oil barrels of 159 L", "beer_barrel"),
    r"pt|qt|floz|tbsp|tsp|(?:pint|quart|cup)s?": ("a US measure", "its imperial name, such as imperial_pint"),
    r"cwt": ("US hundredweights of 45.4 kg", "long_hundredweight"),
    r"oz|ounces?": ("avoirdupois ounces of 28.35 g", "troy_ounce"),
    r"b?hp|HP|horsepower": ("mechanical horsepower of 745.7 W", "metric_horsepower"),
    r"mt": ("metric tons", "kg"),
    r"gr": ("grains of 64.8 mg", "g"),
    r"au": ("astronomical units", "bohr"),
    r"M(?:Btu|BTU|bbl|gal|lb)": ("having M for a million", "k for a thousand"),
    r"KB": ("1,000 bytes", "KiB"),
    r"months?": ("months of 30.44 days", "day"),
}
_WHOLE_WORD = r"(?<![^\W\d])(?<!°)(?:{})(?![^\W\d])"
# Pint would work out any arithmetic, so it is shown only names, small powers, products and quotients.
_FACTOR = r"\(?(?:(?:[°℃℉]|[^\W\d])++|%|1(?= ?/))\)?(?:(?:\^|\*\*)?[+-]?\d(?:\.5)?)?\)?"
_UNIT = re.compile(rf"/?{_FACTOR}(?: ?[ */·⋅.-] ?{_FACTOR}){{0,9}}")
_POWERS = str.maketrans("⁻⁺⁰¹²³⁴⁵⁶⁷⁸⁹−", "-+0123456789-")


class Conversion(NamedTuple):
    """From one of Pint's units to another. `doubt` says how a symbol with several usual meanings is read."""

    source: Any
    target: Any
    doubt: str | None = None

    def __call__(self, number: Decimal) -> float:
        factor, offset = self.linear() or (math.nan, math.nan)
        if offset == 0 and math.isclose(factor, 10.0 ** round(math.log10(factor)), rel_tol=1e-13):
            # The digits carry over exactly.
            return float(number.scaleb(round(math.log10(factor))))
        # The last digits are only the rounding of Pint's factors: 300 K is 26.85 °C.
        return float(f"{_registry().convert(float(number), self.source, self.target):.15g}")

    def linear(self) -> tuple[float, float] | None:
        """The factor and the offset, unless the conversion is not linear, as from dBm to W."""
        return _linear(self.source, self.target)


def is_unit(text: str) -> bool:
    return bool(meanings(text))


@lru_cache(256)
def conversion(unit: str, other: str) -> Conversion | None:
    """None if either is unknown, or they measure different things. It raises InputError if there are two ways."""
    ways = [Conversion(*pair) for pair in product(meanings(unit), meanings(other)) if _are_comparable(*pair)]
    if not ways:
        return None
    for way in ways[1:] if unit != other else ():
        if not math.isclose(way(Decimal(1)), ways[0](Decimal(1)), rel_tol=1e-12):
            raise InputError(
                f"{unit} to {other} may be {ways[0].source:~} to {ways[0].target:~}, or {way.source:~} to "
                f"{way.target:~}. Say which with brackets, as in W/(m K), or with a full name."
            )
    doubts = []
    for symbol, (meaning, others) in _IN_DOUBT.items():
        found = [match for text in (unit, other) if (match := re.search(_WHOLE_WORD.format(symbol), text))]
        # In both units, as from ton/h to ton/day, its size does not matter.
        if len(found) == 1:
            doubts.append(f"{found[0][0]} has several meanings, and is read as {meaning}. Otherwise write {others}.")
    return ways[0]._replace(doubt=" ".join(doubts) or None)


def linear_map(unit: str, other: str) -> tuple[float, float] | None:
    """The factor and offset with which a value in `other` is factor * value in `unit` + offset, if there are such.

    It warns of a symbol with several usual meanings, such as ton.
    """
    try:
        way = conversion(unit, other)
    except InputError:
        return None
    if way and way.doubt:
        warn(way.doubt)
    return way.linear() if way else None


@lru_cache(256)
def meanings(text: str) -> tuple[Any, ...]:
    """Each of Pint's units that the text may stand for."""
    plain = " ".join(text.translate(_POWERS).split())
    # A power ends a symbol, as in W/m2K.
    plain = re.sub(r"(?<=/m[23])(?=[Ksh]\b)", " ", plain)
    if len(plain) > 60 or not _UNIT.fullmatch(plain):
        return ()
    spellings = [re.sub(r"^/", "1/", plain.replace(" per ", "/").replace("**", "^"))]
    for symbol, names in _MEANINGS.items():
        word = re.compile(_WHOLE_WORD.format(symbol))
        if any(map(word.search, spellings)):
            spellings = [word.sub(name, spelling) for spelling in spellings for name in names]
    found = (_parsed(grouped) for spelling in spellings for grouped in _groupings(spelling))
    return tuple(dict.fromkeys(unit for unit in found if unit is not None))


def _groupings(text: str) -> list[str]:
    """All that follows a slash divides, so kg/m-s is kg/(m s). But in kg/m*s or kg/m s-1, the last may multiply."""
    text = re.sub(r"(?<=[^\W\d]|\))(?=[+-]?\d)", "^", text)
    text = re.sub(r" ?(?:[·⋅]|[.-](?= ?[^\W\d]|[°(])) ?", " ", text)
    dividing = "(" + text.replace("(", "((").replace(")", "))").replace("/", ")/(") + ")"
    return [dividing, text] if re.search(r"/.*(?:\*|\^-)", text) else [dividing]


def _parsed(text: str) -> Any:
    try:
        return _registry().parse_units(text)
    except Exception:  # Pint's parser raises errors of many kinds
        return None


def _are_comparable(source: Any, target: Any) -> bool:
    import pint

    if source == target:
        return True
    try:
        zeros = [_registry().Quantity(0.0, unit).to_root_units() for unit in (source, target)]
        _registry().convert(1.0, source, target)
    except pint.PintError:
        return False
    # Decibels of a plain ratio are 10 or 20 times its logarithm, by the field.
    is_ratio_in_decibels = target.dimensionless and any(zero.magnitude for zero in zeros)
    # Radians count here, or 60 rpm would be 6.28 Hz.
    return zeros[0].units == zeros[1].units and not is_ratio_in_decibels


@lru_cache(256)
def _linear(source: Any, target: Any) -> tuple[float, float] | None:
    one, two, three = (_registry().convert(value, source, target) for value in (1.0, 2.0, 3.0))
    if not math.isclose(three - two, two - one, rel_tol=1e-9):
        return None
    offset = float(_registry().convert(0.0, source, target))
    if math.isclose(two - one, 1, rel_tol=1e-12):
        return 1.0, float(f"{offset:.15g}")
    # Beside an offset, only a wide step keeps all the factor's digits.
    step = 2.0**40
    factor = (_registry().convert(step, source, target) - offset) / step
    return float(f"{factor:.15g}"), float(f"{offset:.15g}")


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    for definition in _DEFINITIONS.strip().splitlines():
        registry.define(definition.strip())
    return registry
