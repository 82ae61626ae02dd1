import random

import numpy as np
import pytest

import torchsaea as ts
from torchsaea.simulators.reading import named_lines, patterns
from torchsaea.simulators.reading.numerals import read_number

NGSPICE = """
Circuit: * amplifier

Doing analysis at TEMP = 27.000000 and TNOM = 27.000000

No. of Data Rows : 101
gain                =  8.509710e+01
ugf                 =  1.250000e+07 at=  3.000000e+00
power = 2.000000e-03
ngspice-39 done
"""


def test_a_program_that_prints_its_gain_among_other_lines_is_optimised(tmp_path):
    script = f"import sys; print({NGSPICE!r}.replace('2.000000e-03', sys.argv[1]))"
    parts = {"variables": {"t": ts.Real(0, 1)}, "objectives": {"gain": "max", "power": "min"}}
    problem = ts.Command(["{{python}}", "-Sc", script, "{{t}}"], folder=tmp_path, **parts)
    history = ts.minimize(problem, "random", budget=2).history
    assert history.F.tolist() == [[85.0971, t] for t in history.X[:, 0]]


@pytest.mark.parametrize(
    "text",
    [
        "gain =  8.5e+01",
        "GAIN: 85\r\ndone\r\n",
        "gain=1\rgain=85\r",
        "\tGain\t=\t+85.;",
        "gain = 0.85D+02 dB",
        "gain = 85dB",
        "gain = 3\n\x1b[1;32mgain\x1b[0m = 85\x1b[K",
        "gain = 85 +/- 2 (converged)",
        "[12:30:01] [INFO] gain: 85.",
        "- gain: '85'",
        "gain = nan\ngain = 85",
        "gain = 85\nmax gain = 3\nloop_gain = 3\ngain2 = 3\ngain margin: 3\n# gain = 3\n-gain = 3",
        "gain = 85\n0.1 0.2 0.3",
        '{"t": 2}\ngain = 85',
    ],
)
def test_the_last_line_with_the_name_counts(read, text):
    assert read(text)["gain"] == 85


@pytest.mark.parametrize(
    "text",
    [
        "gain=85 phase margin=60",
        "step 3: ok, gain = 85 dB; Phase Margin = 60°",
        "| gain: 85 | phase margin: 60 |",
        "gain = 85 dB   phase margin = 60 deg",
    ],
)
def test_results_may_share_a_line(read, text):
    assert read(text, ["gain", "phase margin"]) == {"gain": 85, "phase margin": 60}


def test_letter_case_counts_where_it_tells_names_apart(read):
    assert read("R = 1\nr = 2\nT = 3\nt = 4\nv(a,b) = 5", ["R", "r", "T", "v(a,b)"]) == {
        "R": 1,
        "r": 2,
        "T": 3,
        "v(a,b)": 5,
    }


@pytest.mark.parametrize("entry", [{}, {"pattern": r"gain = ([-+\d.e]+)"}, {"pattern": r"gain =(.*)"}])
@pytest.mark.parametrize("later", ["failed", "NaN", "-nan(ind)", "inf", "********", "1.#QNAN", "-1.#IND00"])
def test_a_later_failure_is_not_hidden_by_an_earlier_value(read, small_pieces, entry, later):
    for between in ("", "working\n" * 500):
        with pytest.raises(ts.EvaluationError, match="gain"):
            read(f"gain = 85\n{between}gain = {later}\n", gain=entry)


@pytest.mark.parametrize(
    "printed",
    [
        *("10k", "10 k", "2.5meg", "3mW", "4k7", "1M"),
        *("85,3", "1,234.5", "1.234,5", "1 234", "1'234", "1_000", "1 2 3", "1.0e0,2.0e0"),
        *("12:30", "3/4", "1.2.3", "0x1F", "8.5 e+01", "8.5e", "8.5 x 10^3", "3+4j", "2j", "10-20"),
    ],
)
def test_what_could_be_another_number_is_refused(read, printed):
    with pytest.raises(ts.InputError, match="gain is printed as"):
        read(f"gain = 1\ngain = {printed}\n")


@pytest.mark.parametrize(
    ("printed", "unit", "value"),
    [
        ("0.1234-103", None, 0.1234e-103),
        ("−2.5E−3", None, -0.0025),
        ("250 MPa", None, 250),
        ("3 1/s", None, 3),
        ("10k", "ohm", 1e4),
        ("2.5MEG", "ohm", 2.5e6),
        ("4.7e1 kohm", "ohm", 47e3),
        ("900", "Hz", 900),
        ("1.2 [MHz]", "Hz", 1.2e6),
        ("5 m", "m", 5),
        ("5mm", "m", 0.005),
        ("4.2kg", "kg", 4.2),
        ("3.3p", "F", 3.3e-12),
        ("2 kN m", "N m", 2000),
    ],
)
def test_exponents_and_prefixes_are_read(printed, unit, value):
    assert read_number("x", printed, unit).value == value


@pytest.mark.parametrize(("printed", "unit"), [("1M", "ohm"), ("5 Pa", "Hz"), ("4k7", "ohm")])
def test_what_cannot_be_converted_is_refused(printed, unit):
    with pytest.raises(ts.InputError):
        read_number("x", printed, unit)


def test_any_float_survives_the_ways_of_printing_it():
    rng = random.Random(0)
    for _ in range(300):
        value = rng.uniform(-10, 10) * 10.0 ** rng.randint(-200, 200)
        exact = f"{value:.17E}"
        fortran = exact.replace("E", "D" if exact[-4] == "E" else "")
        for printed in (repr(value), exact, fortran, f"{value!r} V"):
            assert read_number("x", printed).value == value
        assert read_number("x", exact.replace(".", ","), decimal=",").value == value


@pytest.mark.parametrize("entry", [{}, {"pattern": r"gain = (\S+)"}])
def test_a_unit_that_changes_between_designs_is_noticed(read, entry):
    assert read("gain = 900 Hz", gain=entry) == {"gain": 900}
    with pytest.raises(ts.InputError, match="in kHz here, but in Hz earlier"):
        read("gain = 1.2 kHz", gain=entry)
    assert read("gain = 1.2 kHz", gain=entry | {"unit": "Hz"}) == {"gain": 1200}


def test_a_decimal_comma_is_read_once_it_is_declared(read):
    assert read("gain = 85,3, pm = 1,5E+01", ["gain", "pm"], decimal=",") == {"gain": 85.3, "pm": 15}
    assert read("85,3; 15", ["gain", "pm"], decimal=",") == {"gain": 85.3, "pm": 15}
    with pytest.raises(ts.InputError, match="not one plain number"):
        read("gain = 1.234", decimal=",")


def test_json_and_plain_numbers_come_before_named_lines(read):
    assert read('{"gain": 85, "area": 2}\ngain = 85.0') == {"gain": 85, "area": 2}
    assert read("gain = 85.1\n85.0971") == {"gain": 85.0971}
    assert str(read("gain = 3\npm = 4\nnan", ["gain", "pm"])) == "{'gain': nan, 'pm': nan}"
    with pytest.warns(match=r"add gain = \{\}"):
        assert read("gain = 85\n0") == {"gain": 0}
    assert read("gain = 85\n0", gain={}) == {"gain": 85}


def test_the_results_among_the_outputs_are_recorded_but_not_the_chatter(read):
    assert read(NGSPICE) == {"gain": 85.0971, "ugf": 1.25e7, "power": 0.002}
    log = "threads = 4\nSolving\nres = 1\nres = 0.1\nt = 2\ngain = 85\nnote: fine\nr = 1k\narea = 2\nDone\nwall: 3\n"
    assert read(log) == {"gain": 85, "area": 2}
    assert read(log, wall={})["wall"] == 3
    assert len(read("gain = 85\n" + "".join(f"v{k} = 1\n" for k in range(500)))) == 1 + named_lines.EXTRAS


def test_a_missing_output_is_a_mistake_unless_the_program_says_that_it_failed(read):
    with pytest.raises(ts.InputError, match=r"lacks pm; it has \['gain'\].*'Final pm = 60', give it a pattern"):
        read("gain = 85\nFinal pm = 60", ["gain", "pm"])
    with pytest.raises(ts.InputError, match=r"lacks gian; it has \['power', .*'gain'"):
        read(NGSPICE, ["gian"])
    with pytest.raises(ts.InputError, match="of gain matches nothing"):
        read(NGSPICE, gain={"pattern": r"gian is (\S+)"})
    with pytest.raises(ts.EvaluationError, match=r"could not give pm: .*out of interval"):
        read("gain = 85", ["gain", "pm"], files={"stderr.txt": "Error: measure  pm  find(AT) : out of interval"})


def run(tmp_path, files, objectives, **outputs):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    script = f"import shutil; [shutil.copy('../' + name, '.') for name in {list(files)}]; print(open('log').read())"
    variables = {"t": ts.Real(0, 9)}
    problem = ts.Command(
        ["{{python}}", "-Sc", script], variables=variables, objectives=objectives, outputs=outputs, folder=tmp_path
    )
    return problem, ts.minimize(problem, "random", budget=1, start=[{"t": 2}]).compromise().values


def test_patterns_files_and_formulas_work_together(tmp_path):
    files = {"job.dat": "total mass\n\n  1.0\ntotal mass\n\n  4.0E+00  7.0\n", "cost.txt": " 12\n", "more": '{"a": 3}'}
    problem, results = run(
        tmp_path,
        files | {"log": "Vout = 100"},
        ["merit", "gain"],
        merit={"formula": "gain / mass + t + a"},
        gain={"formula": "20 * log10(vout)", "unit": "dB"},
        mass={"file": "job.dat", "pattern": r"total mass\s+(\S+)"},
        cost={"file": "cost.txt"},
        a={"file": "more"},
    )
    assert results == {"merit": 15, "gain": 40, "vout": 100, "mass": 4, "cost": 12, "a": 3}
    assert problem.evaluate([[2]]).tolist() == [[15, 40]] and problem.units == {"gain": "dB"}


def test_a_formula_does_not_hide_a_failure(tmp_path):
    with pytest.raises(ts.EvaluationError, match="loss is inf"):
        run(tmp_path, {"log": '{"loss": Infinity}'}, ["gain"], gain={"formula": "1 / loss"})


def test_a_result_that_is_only_recorded_may_be_missing(tmp_path):
    with pytest.warns(match="(area|cost) is not recorded"):
        table = {"area": {"pattern": r"A (\S+)"}, "twice": {"formula": "2 * area"}, "cost": {"file": "absent"}}
        assert run(tmp_path, {"log": "gain = 85"}, ["gain"], **table)[1] == {"gain": 85}


def test_a_derived_value_goes_into_a_template_unless_it_is_not_defined(tmp_path):
    parts = {"variables": {"t": ts.Real(0, 9)}, "objectives": ["f"], "derived": {"root": "sqrt(t - 1)"}}
    problem = ts.Command(["echo", "f = {{root}}{{n:d}}"], outputs={"n": {"formula": "2 * t"}}, folder=tmp_path, **parts)
    assert problem.call(np.array([3.0])) == {"f": 1.414213562376}
    with pytest.raises(ts.EvaluationError, match="root is not defined"):
        problem.call(np.array([0.5]))
    with pytest.raises(ts.InputError, match="both in"):
        ts.Command("echo", outputs={"root": {"formula": "t"}}, **parts)


@pytest.mark.parametrize(
    ("pattern", "line"),
    [
        (r"is ([\d.]+)", "is 8.5e+01"),
        (r"is (\d+)", "is 85.3"),
        (r"is ([\d.]+)", "is 85,3"),
        (r"is\D+([\d.]+)", "is -85"),
        (r"is.*(\d+)", "is 85"),
        (r"is.*\b(\d+)", "is 8.5"),
        (r"is.*\b(\d+)", "is 8e-05"),
        (r"is ([\d.]+)", "is 10k"),
    ],
)
def test_a_pattern_that_catches_part_of_a_number_is_refused(read, pattern, line):
    with pytest.raises(ts.InputError, match=line.split()[1].replace("+", ".")):
        read(line, gain={"pattern": pattern})


@pytest.mark.parametrize(
    ("pattern", "line"),
    [
        (r"^node,\d+,([^,]+)", "node,3,85,7"),
        (r"^.{4}(.{4})", "12.085.013.0"),
        (r"gain\.+(\d+)", "gain.....85"),
        (r"is (\d+)k", "is 85k"),
        (r"is (\d+)", "It is 85."),
        (r"\A(\S+)", "85\n" + "3\n" * 2000),
    ],
)
def test_a_pattern_picks_its_number_from_among_others(read, small_pieces, pattern, line):
    assert read(line, gain={"pattern": pattern}) == {"gain": 85}


@pytest.mark.parametrize("place", ["stdout.txt", "stderr.txt", "job.dat"])
def test_a_failure_pattern_overrules_a_good_answer(read, small_pieces, place):
    files = {"stdout.txt": "gain = 85\n", "job.dat": "mass = 1\n", "stderr.txt": ""}
    settings = {"fail_on": ["never", "(?i)singular matrix"], "mass": {"file": "job.dat"}}
    assert read("", files=files, **settings) == {"gain": 85, "mass": 1}
    files[place] = "Warning: Singular matrix at node 3\n" + "working\n" * 500 + files[place]
    with pytest.raises(ts.EvaluationError, match=f"{place} shows a failure: 'Warning: Singular matrix at node 3'"):
        read("", files=files, **settings)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-32-be"])
def test_a_result_is_found_wherever_the_pieces_of_a_long_log_meet(read, small_pieces, encoding):
    for length in range(0, 1400, 37):
        log = (
            "gain = 1\n" * 200 + "gain = 12345\nmass\n 678\n" + ("é" * 9 + "\n") * (length // 10) + "x" * (length % 10)
        )
        assert read(log, encoding=encoding, m={"pattern": r"mass\s+(\d+)"}) == {"gain": 12345, "m": 678}


@pytest.mark.parametrize("keyword", ["fail_on", "gain"])
def test_a_pattern_that_runs_away_is_given_up(read, monkeypatch, keyword):
    monkeypatch.setattr(patterns, "SECONDS", 0.05)
    pattern = r"^(a|aa)+$"
    with pytest.raises(ts.InputError, match="given up"):
        read("a" * 200 + "!", **{keyword: pattern if keyword == "fail_on" else {"pattern": pattern}})


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"gain": r"gain (\S+)"}, "outputs.gain: Say what"),
        ({"gain": {"patern": "(a)"}}, "Did you mean 'pattern'"),
        ({"gain": {"pattern": "(a"}}, "outputs.gain: .* not a regular expression"),
        ({"gain": {"pattern": "gain"}}, "needs one group"),
        ({"gain": {"pattern": "\bgain (.*)"}}, "single quotation marks"),
        ({"gain": {"pattern": "((?:a{999}){999}){999}"}}, "repeats"),
        ({"gain": {"file": "../other"}}, "within the design's folder"),
        ({"gain": {"formula": "a", "file": "b"}}, "A formula has no"),
        ({"gain": {"formula": "__import__('os')"}}, "outputs.gain: .*function"),
        ({"gain": {"formula": "kind + 1"}}, "not all numbers"),
        ({"gain": {"formula": "a"}, "a": {"formula": "gain"}}, "round in a circle"),
        ({"t": {}}, "A variable has that name"),
        ({"fail_on": ["error|"]}, "matches empty text"),
        ({"fail_on": [3]}, "must be text"),
        ({"decimal": ";"}, "decimal must be"),
    ],
)
def test_mistakes_in_how_to_read_are_refused(settings, cause):
    keywords = {key: settings[key] for key in settings.keys() & {"fail_on", "decimal"}}
    variables = {"t": ts.Real(0, 9), "kind": ts.Choice(["a", "b"])}
    with pytest.raises(ts.InputError, match=cause):
        ts.Command("{{python}}", variables=variables, objectives=["gain"], **keywords or {"outputs": settings})
