"""A run whose units change: its stored values are converted, or the change is refused and the run stays as it was."""

import json
import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest

import torchsaea as ts
from torchsaea.study.by_hand import Workbench

pytestmark = [
    pytest.mark.skipif(os.name != "posix", reason="the solver is a shell script"),
    pytest.mark.filterwarnings("ignore:The stored values of", "ignore:Changed since", "ignore:Read . designs? again"),
]


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@contextmanager
def refused(message):
    def contents():
        return {path: path.read_bytes() for path in Path("run").rglob("*.jsonl")}

    before = contents()
    with pytest.raises(ts.InputError, match=message):
        yield
    assert contents() == before


def column(name):
    return ts.load("run").to_dataframe()[name].tolist()


# Variables.


def oven(heat, **more):
    return ts.Problem(None, variables={"heat": heat} | more.pop("variables", {}), objectives=["y"], **more)


def opened(problem, revise=True):
    return ts.Study(problem, "random", path="run", revise=revise)


def started(problem, *designs):
    with opened(problem) as study:
        study.add(list(designs), [[1]] * len(designs))


CELSIUS = ts.Real(0, 100, step=5, unit="degC")
KELVIN = ts.Real(273.15, 373.15, step=5, unit="K")


def test_results_open_trials_and_the_queue_are_converted_and_come_back_exactly():
    with opened(oven(CELSIUS)) as study:
        study.add([{"heat": 35}], [[1]])
        study.enqueue([{"heat": 100}, {"heat": 5}])
        (trial,) = study.ask()
    with refused("--revise.*converted"):
        opened(oven(KELVIN), revise=False)
    with pytest.warns(match="heat were converted from degC to K"), opened(oven(KELVIN)) as study:
        study.tell(trial, [2])
        study.tell(study.ask()[0], [3])
    assert column("heat") == [308.15, 373.15, 278.15]
    opened(oven(CELSIUS)).close()
    assert column("heat") == [35, 100, 5]


@pytest.mark.parametrize(
    ("before", "after", "expected"),
    [
        (ts.Choice([0.25, 3], unit="inch"), ts.Choice([6.35, 76.2], unit="mm"), 76.2),
        (ts.Choice([1, 3], unit="mm"), ts.Choice([0.1, 3 * 0.1], unit="cm"), 3 * 0.1),
        (ts.Integer(1, 9, unit="cm"), ts.Integer(10, 90, unit="mm"), 30),
        (ts.Real(1, 9, unit="pF"), ts.Real(1e-12, 9e-12, unit="F"), 3e-12),
        (ts.Real(1, 9, unit="mm"), ts.Real(1, 9, unit="millimeter"), 3),
    ],
)
def test_every_kind_of_variable_is_converted(before, after, expected):
    started(oven(before), {"heat": 3})
    opened(oven(after)).close()
    assert column("heat") == [expected] and column("status") == ["front"]


@pytest.mark.parametrize(
    ("after", "message"),
    [
        (ts.Integer(1, 3, unit="cm"), r"Row 0 of the history has heat = 25 mm, which is 2.5 cm"),
        (ts.Integer(10, 30, unit="cm"), r"range is unchanged. The 25 in row 0 .* may be in either"),
        (ts.Real(1, 3, unit="kg"), r"mm, which cannot be converted to kg. The 25 in row 0"),
    ],
)
def test_a_variables_unit_that_is_in_doubt_is_refused(after, message):
    started(oven(ts.Integer(10, 30, unit="mm")), {"heat": 25})
    with refused(message):
        opened(oven(after))


def test_a_unit_that_was_removed_is_remembered_and_a_wrong_label_can_be_corrected():
    started(oven(ts.Real(0, 30)), {"heat": 2})
    opened(oven(ts.Real(0, 30, unit="mm")), revise=False).close()
    opened(oven(ts.Real(0, 30))).close()
    opened(oven(ts.Real(0, 3, unit="cm"))).close()
    assert column("heat") == [0.2]
    opened(oven(ts.Real(0, 3))).close()
    with refused("--revise"):
        opened(oven(ts.Real(0, 3, unit="m")), revise=False)
    with pytest.warns(match="last known to be in cm. Its numbers stay"):
        opened(oven(ts.Real(0, 3, unit="m"))).close()
    assert column("heat") == [0.2]


def test_converted_designs_are_still_the_candidates_that_the_user_converts():
    def problem(factor, unit):
        return oven(ts.Real(0, 9 * factor, unit=unit), candidates=[[3 * factor], [7 * factor]])

    started(problem(1, "mm"), {"heat": 3})
    with opened(problem(0.1, "cm")) as study:
        assert [trial.params["heat"] for trial in study.ask(2)] == [7 * 0.1]
    assert column("status") == ["front"]


def test_an_added_variables_value_so_far_is_converted():
    started(oven(CELSIUS), {"heat": 35})
    opened(oven(CELSIUS, variables={"t": ts.Real(0, 30, unit="mm")}), {"t": 7}).close()
    opened(oven(CELSIUS, variables={"t": ts.Real(0, 3, unit="cm")}), {"t": 7}).close()
    assert column("t") == [0.7]


@pytest.mark.parametrize(
    ("texts", "is_refused"),
    [
        ({"require": ["heat <= 300"]}, True),
        ({"require": ["y <= 2 * heat"]}, True),
        ({"require": ["heat >= 0"]}, True),
        ({"require": ["t >= 0", "cold <= heat"]}, False),
        ({"fail_if": ["y * t >= 1e20"]}, True),
        ({"derived": {"miss": "abs(heat - 25)"}}, True),
        ({"derived": {"slope": "(heat - cold) / t"}}, False),
        ({"derived": {"slope": "(heat - cold) / t"}, "require": ["slope <= 3"]}, True),
        ({"variables": {"fan": ts.Real(0, 1, when="t >= 2")}}, True),
    ],
)
def test_a_text_that_would_change_its_meaning_must_be_rewritten(texts, is_refused):
    def problem(heat, t):
        return oven(heat, **texts | {"variables": {"cold": heat, "t": t} | texts.get("variables", {})})

    started(problem(CELSIUS, ts.Real(1, 30, unit="mm")), {"heat": 35, "cold": 30, "t": 5, "fan": 1})
    revised = problem(KELVIN, ts.Real(0.1, 3, unit="cm"))
    if is_refused:
        with refused(r"is unchanged, but (heat goes from degC to K|t goes from mm to cm)"):
            opened(revised)
    else:
        opened(revised).close()
        assert column("t") == [0.5]


@pytest.mark.filterwarnings("ignore:.*units or types", "ignore:.*which was converted")
def test_a_table_from_before_the_change_is_not_taken_in_the_new_unit():
    def problem(high, unit):
        return ts.Problem(lambda design: [1], variables={"t": ts.Real(0, high, unit=unit)}, objectives=["y"])

    Path("old.csv").write_text("t,y\n2,5\n")
    ts.minimize(problem(30, "mm"), "random", budget=1, path="run", data="old.csv")
    with refused(r"Row 2 of old.csv: .* its 2 may be in cm, or may be the 0.2 cm.*row of units"):
        ts.minimize(problem(3, "cm"), "random", budget=1, path="run", data="old.csv", revise=True)
    Path("old.csv").write_text("t,y\nmm,\n2,5\n")
    result = ts.minimize(problem(3, "cm"), "random", budget=1, path="run", data="old.csv", revise=True)
    assert result.history.ids.tolist() == [-1, 0]


# Outputs that are told by hand.


def lab(unit, low=1):
    text = f'variables.t = {{ low = {low}, high = 9 }}\nobjectives.heat = "min"\noutputs.heat.unit = "{unit}"'
    Path("lab.toml").write_text(text)
    return Path("lab.toml")


def test_a_laboratorys_output_is_converted_and_its_standard_error_gets_no_offset():
    Path("results.csv").write_text("t,heat,heat_sem\n2,100,5\n")
    Workbench(Path("run"), lab("degC")).tell(Path("results.csv"))
    with refused("the unit of heat was degC, and is now degF.*--revise"):
        Workbench(Path("run"), lab("degF"))
    with refused("cannot be converted to kg"):
        Workbench(Path("run"), lab("kg"), revise=True)
    Workbench(Path("run"), lab("degF"), revise=True).pending()
    assert (column("heat"), column("heat_sem")) == ([212], [9])

    # A problem in Python cannot state the unit, and so does not take it away.
    plain = ts.Problem(None, variables={"t": ts.Real(0, 9)}, objectives=["heat"])
    with opened(plain) as study:
        assert study.result().problem.units == ts.load("run").problem.units == {"heat": "degF"}
    assert plain.units == {}


def test_another_runs_export_is_not_taken_in_this_runs_unit():
    Path("results.csv").write_text("t,heat\n2,100\n")
    Workbench(Path("first"), lab("degC")).tell(Path("results.csv"))
    with refused("a run that has heat in degC, and this run has it in K"):
        Workbench(Path("run"), lab("K")).tell(Path("first/evaluations.csv"))


# A program's outputs.


def weigh(unit, printed="g", budget=3, sag=None, **settings):
    """The program prints 1000 t, and `printed` after it."""
    outputs = {"mass": {"unit": unit} if unit else {}} | ({"sag": sag} if sag else {})
    command = ["sh", "-c", f"echo mass = ${{0}}000 {printed}; echo sag = $((10 - $0))", "{{t}}"]
    problem = ts.Command(command, variables={"t": ts.Integer(1, 9)}, objectives=["mass", "sag"], outputs=outputs)
    start = [{"t": t} for t in range(1, budget + 1)]
    ts.minimize(problem, "random", budget=budget, path="run", start=start, **settings)
    return problem


@pytest.mark.parametrize("first", ["g", None])
def test_a_new_unit_that_the_kept_files_confirm_is_converted_unasked(first):
    weigh(first)
    with pytest.warns(match="mass were converted from g to kg"):
        problem = weigh("kg", budget=4)
    assert column("mass") == [1, 2, 3, 4]
    with ts.Study(problem, "random", path="run") as study:
        assert [study.reread(), study.reread()] == [3, 0]


def test_rows_that_cannot_be_read_again_are_converted():
    problem = weigh("g")
    with ts.Study(problem, "random", path="run") as study:
        study.amend(0, {"mass": 1500})
        study.add([{"t": 7}], [[7000, 3]])
    shutil.rmtree("run/designs/00001")
    weigh("kg", reread=True)
    assert column("mass") == [1.5, 2, 3, 7]


def test_with_no_files_a_conversion_needs_revise():
    weigh("g")
    shutil.rmtree("run/designs")
    with refused(r"Row 0 of the history has 1000.* If it is 1 kg, add --revise"):
        weigh("kg")
    weigh("kg", revise=True)
    assert column("mass") == [1, 2, 3]


def test_for_a_bare_number_the_user_says_whether_the_label_was_wrong():
    weigh("g", printed="")
    shutil.copytree("run", "copy")
    with refused(r"Row 2 of the history has 3000, and its files now give 3000.*--reread.*--revise .* 3 kg"):
        weigh("kg", printed="")
    weigh("kg", printed="", reread=True)
    assert column("mass") == [1000, 2000, 3000] and ts.load("run").problem.units == {"mass": "kg"}
    shutil.rmtree("run")
    os.rename("copy", "run")
    with pytest.warns(match="must print mass in kg from now on"):
        weigh("kg", printed="", revise=True)
    assert column("mass") == [1, 2, 3]


def test_a_unit_is_removed_only_if_every_value_is_then_as_printed():
    weigh("kg")
    with refused("has 3, and its files now give 3000"):
        weigh(None, revise=True)
    os.rename("run/designs/00000", "aside")
    with refused("row 0 was amended, imported or has lost its files"):
        weigh(None, reread=True, revise=True)
    os.rename("aside", "run/designs/00000")
    weigh(None, reread=True)
    assert column("mass") == [1000, 2000, 3000]


@pytest.mark.parametrize("first", ["g", None])
def test_a_reading_that_is_refused_revises_nothing(first):
    weigh(first)
    with refused("sag can be read for no design"):
        weigh("kg", sag={"pattern": r"slip = (\S+)"}, reread=True)


def test_a_revision_and_its_reading_survive_a_power_cut_together_or_not_at_all():
    weigh("kg")
    journal = Path("run/journal.jsonl")
    before = journal.read_bytes()
    weigh(None, reread=True)
    added = journal.read_bytes()[len(before) :]
    journal.write_bytes(before + added[: added.index(b'"amend"')])
    assert ts.load("run").problem.units == {"mass": "kg"} and column("mass") == [1, 2, 3]


@pytest.mark.parametrize(("remedy", "masses"), [("reread", [1, 2, 3]), ("revise", [1000, 2000, 3000])])
def test_values_that_release_0_4_left_in_another_unit_are_warned_of_until_that_is_settled(remedy, masses, recwarn):
    weigh("g")
    journal = Path("run/journal.jsonl")
    header, *records = map(json.loads, journal.read_text().splitlines())
    del header["units"]
    simulator = next(record for record in records if record["event"] == "simulator")
    lines = [header | {"format": 3}, *records, simulator | {"units": {"mass": "kg"}}]
    journal.write_text("".join(json.dumps(line) + "\n" for line in lines))
    with pytest.warns(match=r"from g to kg, and did not convert 3 results. The 1000.0 in row 0"):
        assert column("mass") == [1000, 2000, 3000]
    weigh("kg", **{remedy: True})
    recwarn.clear()
    assert column("mass") == masses and not recwarn


# Tables that state their units.


@pytest.mark.filterwarnings("ignore:.*units or types", "ignore:.*which was converted")
class TestStatedUnits:
    @staticmethod
    def told(text, **variables):
        Path("table.csv").write_text(text)
        with opened(oven(CELSIUS, variables=variables)) as study:
            return study.add("table.csv")

    @pytest.mark.parametrize("unit", ["K", "[K]", "(kelvin)"])
    def test_a_row_of_units_converts_its_columns(self, unit):
        text = f"heat,y\n{unit},\n308.15,1\n"
        assert [self.told(text), self.told(text)] == [1, 0]
        assert column("heat") == [35]

    def test_a_data_frames_second_level_does_too(self):
        with opened(oven(CELSIUS)) as study:
            study.add(pd.DataFrame([[95, 1]], columns=pd.MultiIndex.from_tuples([("heat", "°F"), ("y", "")])))
        assert column("heat") == [35]

    def test_a_name_with_no_unit_takes_that_of_its_first_table(self):
        self.told("heat,y,y_sem\ndegC,degC,\n35,20,1\n")
        self.told("heat,y,y_sem\ndegC,degF,\n40,212,9\n")
        assert (column("y"), column("y_sem")) == ([20, 100], [1, 5])

    @pytest.mark.parametrize("row", ["in,out", "real,max", "DATA,DATA"])
    def test_a_row_of_roles_or_types_converts_nothing(self, row):
        assert self.told(f"heat,y\n{row}\n35,1\n") == 1 and column("heat") == [35]

    @pytest.mark.parametrize(
        ("row", "message"),
        [
            ("kg,,", "Row 2 of table.csv says that heat is in 'kg', but the run has it in degC"),
            ("Grad,mm,", "says that heat is in 'Grad'"),
            (",cm,", "says that size is in cm, but its options are in mm"),
        ],
    )
    def test_a_unit_that_does_not_fit_is_refused(self, row, message):
        size = ts.Choice([1, 10], unit="mm")
        opened(oven(CELSIUS, variables={"size": size})).close()
        with refused(message):
            self.told(f"heat,size,y\n{row}\n35,1,1\n", size=size)
