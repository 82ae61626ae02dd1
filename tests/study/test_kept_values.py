"""What a run stores is what was measured or typed: nothing that was only worked out, and nothing less."""

import os

import pandas as pd
import pytest

import torchsaea as ts


def buffer(formula="abs(ph - 7)"):
    derived = {"miss": formula, "twice": "2 * x"}
    return ts.Problem(None, variables={"x": ts.Real(0, 10)}, derived=derived, objectives=["miss"])


def statuses(study):
    return study.result().history.status.tolist()


@pytest.mark.parametrize("how", ["export", "table", "arrays"])
def test_derived_columns_are_not_stored(how):
    table = pd.DataFrame({"x": [1, 2], "ph": [7.0, 8.004], "miss": [0, 1], "twice": [2, 4]})
    study = ts.Study(buffer(), "random")
    if how == "export":
        first = ts.Study(buffer("abs(ph - 3)"), "random")
        first.add(table[["x", "ph"]])
        study.add(first.result().to_dataframe())
    elif how == "table":
        study.add(table)
    else:
        study.add(table[["x"]], table[["ph", "miss"]])
    assert not study.result().history.extras
    study.amend(None, {"ph": None}, row=0)
    assert statuses(study) == ["incomplete", "front"]


def test_a_value_that_a_function_gave_for_a_formula_goes_with_its_inputs():
    study = ts.Study(buffer(), "random")
    study.tell(study.ask()[0], {"ph": 8, "miss": 1})
    study.amend(0, {"ph": None})
    assert statuses(study) == ["incomplete"]


@pytest.mark.filterwarnings("ignore:salt was not recorded")
def test_a_typed_value_stands_for_its_own_formula_alone(tmp_path):
    table = pd.DataFrame({"x": [1], "miss": [0.5]})
    with ts.Study(buffer(), "random", path=tmp_path) as study:
        study.add(table)
    with ts.Study(buffer("abs(7 - ph)"), "random", path=tmp_path, revise=True) as study:
        assert statuses(study) == ["front"]
    with pytest.warns(match="miss has a new formula.* no longer counts in 1 result"):
        study = ts.Study(buffer("abs(salt - 9)"), "random", path=tmp_path, revise=True)
    with study, pytest.warns(match="may be from an earlier formula"):
        assert study.add(table) == 0 and statuses(study) == ["incomplete"]
        study.amend(None, {"miss": 2}, row=0)
    assert ts.load(tmp_path).F.tolist() == [[2]]


def nose(when="head == 'cone'"):
    variables = {
        "head": ts.Choice(["cone", "ball"]),
        "angle": ts.Real(5, 40, when=when),
        "tip": ts.Choice(["sharp", "blunt"], when=when),
    }
    return ts.Problem(None, variables=variables, objectives=["f"])


@pytest.mark.parametrize("as_table", [True, False])
def test_a_typed_value_of_an_inactive_variable_counts_once_its_condition_is_dropped(as_table, tmp_path):
    designs = [{"head": "ball", "angle": 20, "tip": "blunt"}, {"head": "ball", "tip": "sharp"}]
    with ts.Study(nose(), "random", path=tmp_path) as study:
        study.add(*[pd.DataFrame(designs).assign(f=[1, 5])] if as_table else [designs, [[1], [5]]])
        assert study.result().to_dataframe().angle.isna().all()
    with pytest.warns(match="angle was inactive, and had no value, in 1 result, such as row 1"):
        ts.Study(nose(None), "random", path=tmp_path, revise=True).close()
    assert ts.load(tmp_path).to_dataframe()[["angle", "tip"]].to_numpy().tolist() == [[20, "blunt"], [5, "sharp"]]


@pytest.mark.filterwarnings("ignore:tip was inactive")
def test_a_trial_from_before_a_new_condition_can_be_told_but_another_studys_cannot(tmp_path):
    with ts.Study(nose(None), "random", path=tmp_path) as study:
        (trial,) = study.ask(fixed={"head": "ball"})
    (other,) = ts.Study(nose(None), "random", seed=1).ask(fixed={"head": "ball"})
    with ts.Study(nose(), "random", path=tmp_path, revise=True) as study:
        with pytest.raises(ts.InputError, match="another study"):
            study.tell(other, [1])
        study.tell(trial, [1])
    with ts.Study(nose(None), "random", path=tmp_path, revise=True) as study:
        assert study.result().X.tolist() == [trial.x.tolist()]


def test_a_failure_that_is_restored_keeps_its_message():
    study = ts.Study(nose(), "random")
    study.fail(study.ask()[0], "the sample cracked")
    study.discard(0)
    study.amend(0, {})
    assert study.result().history.errors == ["the sample cracked"] and statuses(study) == ["failed"]


def plate(formula="2 * t", rho=2.7, direction="min", stock=(1, 2, 3), **more):
    return ts.Command(
        ["echo", "y = {{area}}, z = {{alloy.rho}}"],
        variables={"t": ts.Integer(1, 9), "alloy": ts.Choice({"al": {"rho": rho}})},
        objectives={"y": direction},
        derived={"area": formula, "ratio": "y / t"},
        candidates=[{"t": t, "alloy": "al"} for t in stock],
        **more,
    )


@pytest.mark.skipif(os.name != "posix", reason="the solver is echo")
class TestProgram:
    @pytest.fixture(autouse=True)
    def run(self, tmp_path):
        return ts.minimize(plate(), "random", budget=2, path=tmp_path)

    @pytest.mark.parametrize("change", [{"direction": "max"}, {"stock": [7, 8]}, {"noisy": True}, {"rho": 3}])
    def test_reading_again_accepts_only_other_results(self, change, tmp_path):
        with pytest.raises(ts.InputError, match="--revise"):
            ts.minimize(plate(**change), "random", budget=2, path=tmp_path, reread=True)

    @pytest.mark.parametrize(("change", "name"), [({"formula": "100 * t"}, "area"), ({"rho": 3}, "alloy.rho")])
    def test_other_inputs_make_another_version_of_the_program(self, change, name, tmp_path):
        with pytest.warns(match=f"now given other values of {name} for the same designs"):
            ts.minimize(plate(**change), "random", budget=3, path=tmp_path, revise=True)
        with ts.Study(plate(**change), "random", path=tmp_path) as study:
            assert [one.program_version for one in study.run.ledger.evaluations] == [1, 1, 2]

    @pytest.mark.filterwarnings("error")
    def test_a_formula_that_is_only_rewritten_is_no_other_input(self, tmp_path):
        ts.minimize(plate("t + t"), "random", budget=2, path=tmp_path, revise=True)

    def test_its_own_table_or_a_restored_row_does_not_keep_it_from_being_read_again(self, run, tmp_path):
        with ts.Study(plate(), "random", path=tmp_path) as study:
            assert study.add(run.to_dataframe()) == 0
            study.discard(0)
            study.amend(0, {})
            with pytest.warns(match=r"Read 2 designs again: 0 changed\.$"):
                study.reread()
