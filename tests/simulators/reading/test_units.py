import subprocess
import sys

import pytest

import torchsaea as ts
from torchsaea.simulators.reading.numerals import read_number


@pytest.mark.parametrize(
    ("printed", "unit", "value"),
    [
        ("500 g", "kg", 0.5),
        ("500g", "kg", 0.5),
        ("0.5 m", "mm", 500),
        ("0.5m", "mm", 500),
        ("300 K", "degC", 26.85),
        ("25°C", "K", 298.15),
        ("1.2 T", "mT", 1200),
        ("5 cm-1", "m-1", 500),
        ("5 cm⁻¹", "1/m", 500),
        ("5 mm2", "m^2", 5e-6),
        ("7.85 g/cm³", "kg m-3", 7850),
        ("2 W/(cm K)", "W/m/K", 200),
        ("2 mPa.s", "Pa·s", 0.002),
        ("1.5 min", "s", 90),
        ("2 in", "mm", 50.8),
        ("5 m in 3 steps", "mm", 5000),
        ("250 MPa at node 3", "GPa", 0.25),
        ("250 MPa (converged)", "N/mm2", 250),
        ("250 MPa converged", "kPa", 250_000),
        ("5 [kPa] ok", "Pa", 5000),
        ("2 in at node 3", "mm", 50.8),
        ("5 mV pp", "V", 0.005),
        ("5 at node 3", "mm", 5),
        ("1.2 +/- 0.1 kHz", "Hz", 1200),
        ("10 dBm", "mW", 10),
        ("85 dB", "dB", 85),
        ("5m", "s", 0.005),
        ("10k", "Ohm", 1e4),
        ("10 kOhm", "ohm", 1e4),
        ("2.5megohm", "ohm", 2.5e6),
        ("10 KHz", "Hz", 1e4),
        ("5 widgets", "widgets", 5),
        ("5k", "widgets", 5000),
        ("12 EUR/kg", "EUR/kg", 12),
        ("1.23(4)e-5", None, 1.23e-5),
        ("1.23(4)", None, 1.23),
        ("300 K", None, 300),
        ("85 dB 3 iterations", None, 85),
    ],
)
def test_a_number_is_converted(printed, unit, value):
    assert read_number("x", printed, unit).value == value


@pytest.mark.parametrize(
    ("printed", "unit"),
    [
        *[("5 kg", "m"), ("10 k", "ohm"), ("5 m", "s"), ("5 N m", "N"), ("5 m s-1", "m"), ("25 C", "degC")],
        *[
            ("60 rpm", "Hz"),
            ("6 rad/s", "Hz"),
            ("20 dB", "percent"),
            ("10k", "kHz"),
            ("5 in 3 steps", "mm"),
            ("5 | kHz", "Hz"),
        ],
        *[("5 kwidgets", "widgets"), ("5 gadgets", "widgets"), ("5 widgets", "kg"), ("5 m**9**9**9", "m")],
        *[("2 min 30 s", None), ("2 min 30 s", "s"), ("1 h, 5 min", None), ("5 ft 3 in", "ft"), ("12° 30'", None)],
        *[("1.23 ± 0.04 x 10^-5", None), ("1.2 million", None), ("10⁻⁵", None), ("3.2-", None)],
    ],
)
def test_what_is_in_doubt_is_refused(printed, unit):
    with pytest.raises(ts.InputError):
        read_number("x", printed, unit)


@pytest.mark.parametrize("entry", [{}, {"pattern": r"mass = (\S+)"}, {"take": "max"}])
def test_a_unit_of_another_dimension_fails_with_its_file_and_line(read, entry):
    with pytest.raises(ts.InputError, match=r"stdout.txt, line 3: mass is printed as '5 N m', which cannot be conv"):
        read("Solving\nmass = 1 kg\nmass = 5 N m\nDone\n", ["mass"], mass=entry | {"unit": "kg"})


def test_any_change_of_unit_between_designs_is_noticed_but_not_a_remark(read):
    read("time = 50 s", ["time"])
    assert read("time = 50 seconds", ["time"]) == read("time = 50 overall", ["time"]) == {"time": 50}
    with pytest.raises(ts.InputError, match="in min here, but in s earlier"):
        read("time = 1.5 min", ["time"])


def test_pint_is_loaded_only_for_a_unit(tmp_path):
    code = """import sys, torchsaea as ts
for outputs in ({"f": {}}, {"f": {"unit": "m"}}):
    words = [sys.executable, "-Sc", "print('f = 5 mm')"]
    ts.Command(words, variables={"t": ts.Real(0, 1)}, objectives=["f"], outputs=outputs, folder=".").call([0])
    print("pint" in sys.modules)"""
    said = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=tmp_path)
    assert said.stdout.split() == ["False", "True"], said.stderr
