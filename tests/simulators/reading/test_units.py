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
        ("5 at=  1e-03", "V", 5),
        ("1.2 +/- 0.1 kHz", "Hz", 1200),
        ("10 dBm", "mW", 10),
        ("85 dB", "dB", 85),
        ("5u", "s", 5e-6),
        ("10k", "Ohm", 1e4),
        ("10 kOhm", "ohm", 1e4),
        ("2.5megohm", "ohm", 2.5e6),
        ("10 KHz", "Hz", 1e4),
        ("5 widgets", "widgets", 5),
        ("25 C", "degC", 25),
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
        *[("5 kg", "m"), ("10 k", "ohm"), ("5 m", "s"), ("5 N m", "N"), ("5 m s-1", "m"), ("5k", "widgets")],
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


@pytest.mark.parametrize("unit", ["m/s^2", "N", "min", "kg", "m", "Pa", "degC", "T", "J/K", "widgets", "kHz"])
def test_a_letter_is_a_spice_suffix_only_for_an_electrical_unit(unit):
    """Each of these is the letter as a unit: grams or gravity, tonnes, metres, kelvins, tesla, gauss or daltons."""
    meant = {"g m/s^2": 49.03325, "G m/s^2": 49.03325, "g kg": 0.005, "t kg": 5000, "m m": 5, "K degC": -268.15}
    meant |= {"T T": 5, "G T": 5e-4, "u kg": 5 * 1.660539e-27}
    for letter in "fpnumkKMgGtT":
        if f"{letter} {unit}" in meant:
            assert read_number("x", f"5{letter}", unit).value == pytest.approx(
                meant[f"{letter} {unit}"], abs=0, rel=1e-6
            )
        else:
            with pytest.raises(ts.InputError, match=f"where {letter} may be .*, or .*pattern"):
                read_number("x", f"5{letter}", unit)


def test_a_symbol_with_several_meanings_is_warned_of_once(read):
    with pytest.warns(match="tons has several meanings, and is read as US short tons") as said:
        for _ in range(2):
            assert read("gain = 2 tons", gain={"unit": "kg"}) == {"gain": 1814.36948}
    assert len({str(one.message) for one in said}) == 1
    with pytest.warns(match="gal has several meanings"):
        read("n v[gal]\n1 2\n", gain={"column": "v", "unit": "L"})


def test_all_the_words_of_a_unit_are_compared_between_designs(read):
    read("gain = 5 N m")
    assert read("gain = 6 Nm") == {"gain": 6}
    with pytest.raises(ts.InputError, match="in N mm here, but in N m earlier"):
        read("gain = 7000 N mm")


@pytest.mark.parametrize(
    ("header", "unit", "value"),
    [
        *[("s/MPa", "Pa", 2e6), ("s / MPa", "Pa", 2e6), ("v/(m/s)", "km/h", 7.2), ("rho/g cm-3", "kg/m3", 2000)],
        *[("T/°C", "K", 275.15), ("N/mm", "N/m", 2000), ("L/D", "%", 2), ("F/A", "Pa", 2), ("s/MPa", "MPa", 2)],
    ],
)
def test_a_heading_may_have_its_unit_after_a_slash(read, header, unit, value):
    assert read(f"n,{header}\n1,2\n", gain={"column": 2, "unit": unit}) == {"gain": value}


def test_a_heading_that_may_end_in_a_unit_is_warned_of(read):
    with pytest.warns(match="taken to be in s. If its heading's min is a unit"):
        assert read("n,t_min\n1,2\n", gain={"column": "t_min", "unit": "s"}) == {"gain": 2}


def test_a_whole_heading_wins_over_one_with_brackets(read):
    text = "# Time Cd(f) Cd Cd(r)\n1 0.2 0.5 0.3\n"
    assert read(text, gain={"column": "Cd"}) == read(text, gain={"column": "cd"}) == {"gain": 0.5}
    assert read(text, gain={"each": "Cd"}) == {"gain": 0.5}
    assert read(text, ["Cd"]) == {"Time": 1, "Cd(f)": 0.2, "Cd": 0.5, "Cd(r)": 0.3}


def test_a_line_of_units_serves_an_answer_below_a_header(read):
    assert read("gain cost\ng s\n500 3\n", gain={"unit": "kg"})["gain"] == 0.5


@pytest.mark.parametrize(
    ("text", "unit", "entry", "error"),
    [
        ("gain = 500 g\ngain_sem = 2 g", "kg", None, 0.002),
        ("gain = 500 g\ngain_sem = 2", "kg", None, 0.002),
        ("gain = 0.5 kg\ngain_sem = 2g", "kg", {}, 0.002),
        ("gain = 500 g\nspread 2 g", "kg", {"pattern": r"spread (\S+)"}, 0.002),
        ("gain [g],gain_sem [mg]\n500,2", "kg", None, 2e-6),
        ('{"gain": "500 g", "gain_sem": 2}', "kg", None, 0.002),
        ("gain = 300 K\ngain_sem = 2 K", "degC", None, 2),
        ("gain = 300 K\ngain_sem = 9 degF", "K", {"unit": "K"}, 5),
    ],
)
def test_a_standard_error_has_the_unit_of_its_output(read, text, unit, entry, error):
    entries = {"gain": {"unit": unit}} | ({} if entry is None else {"gain_sem": entry})
    assert read(text, **entries)["gain_sem"] == pytest.approx(error, rel=1e-14)


def test_a_standard_error_in_another_unit_is_not_recorded(read):
    with pytest.warns(match="gain_sem is not recorded.*in g, but its output is in kg"):
        assert read("gain = 5 kg\ngain_sem = 2 g") == {"gain": 5}
    with pytest.raises(ts.InputError, match="has the unit of its output"):
        read("", gain={"unit": "kg"}, gain_sem={"unit": "g"})


@pytest.mark.parametrize(("take", "value"), [("mean", 27.85), ("sd", 2**0.5)])
def test_a_statistic_of_temperatures_is_converted(read, take, value):
    entry = {"column": "T", "take": take, "unit": "degC"}
    assert read("n T[K]\n1 300\n2 302\n", gain=entry)["gain"] == pytest.approx(value, rel=1e-14)


@pytest.mark.parametrize("below", ["-,-", "[-],[]", "mm,-"])
def test_a_line_with_no_unit_for_a_column_leaves_that_of_its_heading(read, below):
    text = f"x,stress [kPa]\n{below}\n1,1200\n2,9100\n"
    assert read(text, gain={"column": "stress", "take": "max", "unit": "MPa"}) == {"gain": 9.1}
