"""Conversions, against the sizes that define the units."""

import math
import random
from decimal import Decimal

import pytest

import torchsaea as ts
from torchsaea.common.units import conversion, is_unit, linear_map

POUND = 0.45359237
FOOT = 0.3048
GRAVITY = 9.80665
MASSES = {"kg": 1, "g": 1e-3, "lb": POUND}
LENGTHS = {"m": 1, "cm": 0.01, "ft": FOOT}
TIMES = {"s": 1, "min": 60, "h": 3600}


def test_all_that_follows_a_slash_divides():
    rng = random.Random(0)

    def viscosity():
        (mass, kg), (length, m), (time, s) = (rng.choice(list(kind.items())) for kind in (MASSES, LENGTHS, TIMES))
        style = rng.choice(["{}/{}-{}", "{}/{}.{}", "{}/{} {}", "{}/{}·{}", "{}/({}*{})", "{}/{}/{}", "{} {}-1 {}⁻¹"])
        return style.format(mass, length, time), kg / m / s

    for _ in range(60):
        (unit, size), (other, other_size) = viscosity(), viscosity()
        assert linear_map(unit, other) == pytest.approx((size / other_size, 0), rel=1e-13), (unit, other)


@pytest.mark.parametrize(
    ("unit", "other", "factor"),
    [
        *[("Nm", "N m", 1), ("kNm", "Nmm", 1e6), ("kNm-2", "Pa", 1000), ("ft-lb", "Nm", FOOT * POUND * GRAVITY)],
        *[("RPM", "rad/s", math.pi / 30), ("rev/min", "rpm", 1), ("mil", "mm", 0.0254), ("cfm", "m3/s", FOOT**3 / 60)],
        *[("mPas", "cP", 1), ("KPa", "bar", 0.01), ("Kg", "g", 1000), ("amps", "mA", 1000), ("G", "T", 1e-4)],
        *[("W/mK", "W/(m K)", 1), ("W/m²K", "W/cm2/K", 1e-4), ("kJ/kgK", "J/g/K", 1), ("W/mK", "W/K", 1000)],
        *[("kg/m2s", "g/m2/s", 1000), ("r/min", "rpm", 1), ("Gpa", "MPa", 1000), ("kwh", "J", 3.6e6)],
        *[("W/m*K", "W/(cm K)", 0.01), ("W/m-C", "W/m/K", 1), ("metric ton", "kg", 1000), ("ton/h", "ton/day", 24)],
    ],
)
def test_an_everyday_spelling_is_read_with_no_warning(unit, other, factor, recwarn):
    assert linear_map(unit, other) == pytest.approx((factor, 0), rel=1e-13)
    assert not recwarn


@pytest.mark.parametrize("celsius", ["degC", "°C", "deg C", "degrees Celsius", "℃", "C"])
def test_temperatures_have_an_offset(celsius):
    assert linear_map(celsius, "degF") == pytest.approx((1.8, 32), rel=1e-13)
    assert conversion("K", celsius)(Decimal(300)) == 26.85


@pytest.mark.parametrize(
    ("unit", "other", "factor"),
    [
        *[("ton", "kg", 2000 * POUND), ("kg", "kton", 0.5e-6 / POUND), ("bbl/d", "L/d", 158.987294928)],
        *[("mt", "kg", 1000), ("gr", "kg", POUND / 7000), ("HP", "W", 550 * FOOT * POUND * GRAVITY)],
    ],
)
def test_a_symbol_with_several_meanings_says_how_it_is_read(unit, other, factor):
    with pytest.warns(match="has several meanings, and is read as"):
        assert linear_map(unit, other)[0] == pytest.approx(factor, rel=1e-13)


@pytest.mark.parametrize(
    ("unit", "other"), [("lb/ft*h", "kg/m*s"), ("mol/L s-1", "mol/L min-1"), ("rad kNm-1", "rad Nm-1")]
)
def test_a_product_that_may_multiply_or_divide_is_refused(unit, other):
    with pytest.raises(ts.InputError, match=r"may be .*, or .*brackets"):
        conversion(unit, other)
    assert linear_map(unit, other) is None


def test_there_is_no_linear_map_between_other_kinds():
    assert [linear_map(*pair) for pair in [("dBm", "W"), ("kg", "m"), ("rpm", "Hz"), ("widget", "kg")]] == [None] * 4
    assert not any(map(is_unit, ["", "m**9**9**9", "2 m", "m)", "__import__('os')"]))
