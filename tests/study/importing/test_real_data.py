"""Data as it comes: with gaps, repeats, noise, penalties and rows beyond the bounds."""

import itertools

import numpy as np
import pandas as pd
import pytest

import torchsaea as ts
from tests.fakes import QUICK, bowl, problem_of
from tests.watcher import Watcher
from torchsaea.common import limits

SQUARE = ts.Problem(None, [(0, 1)] * 2, 2)


@pytest.fixture(params=["file", "frame"])
def either(request, tmp_path):
    def either(frame):
        frame.to_csv(tmp_path / "table.csv", index=False)
        return tmp_path / "table.csv" if request.param == "file" else frame

    return either


def measured(count):
    X = np.random.default_rng(0).random((count, 2)).round(4)
    return pd.DataFrame(np.hstack([X, [bowl(x) for x in X]]).round(6), columns=["x1", "x2", "f1", "f2"])


@pytest.mark.parametrize("output", ["objective", "constraint"])
@pytest.mark.usefixtures("short_climbs")
def test_a_penalty_does_as_well_as_a_failure_and_stays_as_it_was_recorded(output):
    def run(penalty):
        def fn(x):
            values = np.array([*bowl(x), x[1] - 0.9])
            values[{"objective": 0, "constraint": 2}[output]] += penalty if x[2] > 0.8 else 0
            return values

        return ts.minimize(ts.Problem(fn, [(0, 1)] * 3, 2, 1), budget=24)

    with pytest.warns(UserWarning, match=r"looks like a penalty.*1e\+10.*fail_if"):
        penalised = run(1e10)
    assert np.hstack([penalised.history.F, penalised.history.G]).max() > 9e9 and penalised.history.ok.all()
    assert ts.hypervolume(penalised.F, [3, 3]) > 0.95 * ts.hypervolume(run(np.nan).F, [3, 3])
    assert penalised.compromise().f == pytest.approx([0.75, 0.75], abs=0.4)


@pytest.mark.filterwarnings("ignore:.*looks like a penalty", "ignore:No model was used")
def test_a_run_with_penalties_resumes_exactly(tmp_path):
    problem = problem_of(lambda x: [1e10, 1e10] if x[0] > 0.5 else bowl(x))
    for budget in (7, 13, 24):
        resumed = ts.minimize(problem, QUICK, budget=budget, path=tmp_path)
    assert np.array_equal(resumed.history.X, ts.minimize(problem, QUICK, budget=24).history.X)


def test_half_measured_rows_teach_what_they_have_and_stay_off_the_front(either):
    whole, study = measured(40), ts.Study(SQUARE, Watcher())
    with pytest.warns(UserWarning, match="has no f2.*19 more rows"):
        assert study.add(either(whole.assign(f2=whole.f2.where(whole.index % 2 == 0)))) == 40
    study.ask()
    archive, result = study.algorithm.archive, study.result()
    assert archive.F[:, 0].tolist() == whole.f1.tolist() and not len(archive.failed)
    assert archive.F[:, 1].numpy() == pytest.approx(whole.f2, abs=0.05)
    assert result.history.ok.all() and np.isnan(result.history.F[1::2, 1]).all() and (result.front % 2 == 0).all()
    assert (
        study.add(either(whole)) == 20 and study.result().history.F.tolist() == whole[["f1", "f2"]].to_numpy().tolist()
    )
    assert study.add(either(whole.assign(f2=np.nan))) == 0


@pytest.mark.parametrize("blank", [np.nan, "PENDING"])
def test_a_list_of_all_possible_reactions_holds_only_nine_evaluations(either, blank):
    options = [f"o{index}" for index in range(12)]
    frame = pd.DataFrame(itertools.product(options, repeat=3), columns=["base", "ligand", "solvent"])
    frame["yield"] = [index / 20 if index % 200 == 0 else blank for index in range(1728)]
    variables = dict.fromkeys(["base", "ligand", "solvent"], ts.Choice(options))
    study = ts.Study(ts.Problem(None, variables=variables, objectives={"yield": "max"}), "random")
    with pytest.warns(UserWarning, match="no results.*1,718 more rows"):
        assert study.add(either(frame)) == 9
    assert study.result().history.ok.tolist() == [True] * 9 and len(study.ask(3)) == 3


def test_a_design_is_judged_by_the_mean_of_all_its_measurements(either):
    problem = ts.Problem(None, variables={"design": ts.Choice(["A", "B", "C"], True)}, objectives={"yield": "max"})
    frame = pd.DataFrame({"design": [*"AAAAABBBBB"], "yield": [50, 51, 50, 50, 51, 40, 38, 55, 41, 39]})
    study = ts.Study(problem, Watcher())
    assert [study.add(either(frame)), study.add(either(frame))] == [10, 0]
    result = study.result()
    assert result.history.F[:, 0].tolist() == frame["yield"].tolist() and result.F.tolist() == [[50.4]]
    assert result.compromise().params == {"design": "A"}
    assert result.to_dataframe(front_only=True)[["yield", "measurements"]].to_numpy().tolist() == [[50.4, 5]]
    assert study.ask()[0].params == {"design": "C"} and study.algorithm.archive.F.min() == -50.4
    with pytest.warns(UserWarning, match="another measurement of a known design"):
        assert study.add(either(pd.concat([frame, frame[:1]]))) == 1
    with pytest.raises(ts.InputError, match="means or estimates"):
        study.add(either(result.to_dataframe(front_only=True)))


def test_a_row_with_no_id_repeats_the_trial_that_it_is_a_rounding_of():
    study = ts.Study(SQUARE, "random")
    study.tell(trial := study.ask()[0], [1, 2])
    with pytest.warns(UserWarning, match="another measurement of a known design"):
        study.add(pd.DataFrame([[*trial.x.round(5), 3, 4]], columns=["x1", "x2", "f1", "f2"]))
    assert study.result().F.tolist() == [[2, 3]]


def test_rows_beyond_the_bounds_teach_and_only_a_near_miss_may_be_on_the_front(either):
    frame = pd.DataFrame({"x1": [2.515, 2.7, 1.0, 900], "f1": [2, 1, 3, 0]})
    study = ts.Study(ts.Problem(None, [(0.5, 2.5)], 1), Watcher())
    with pytest.warns(UserWarning, match="outside the bounds") as notices:
        assert study.add(either(frame)) == 4
    assert len(notices) == 3 and study.result().X.tolist() == [[2.515]]
    with pytest.warns(UserWarning, match="cannot learn from 1 result"):
        assert all(0.5 <= trial.x[0] <= 2.5 for trial in study.ask(9))
    assert study.algorithm.archive.X[:, 0].tolist() == pytest.approx([1.0075, 1.1, 0.25])


@pytest.mark.filterwarnings("ignore:.*outside the bounds")
def test_a_weighed_blend_may_miss_its_total_a_little():
    study = ts.Study(ts.Problem(None, [(0, 100)] * 3, 1, require=["x1 + x2 + x3 == 100"]), "random")
    study.add([[33.3, 33.3, 33.3], [30, 30, 30]], [[2], [1]])
    assert study.result().history.inside.tolist() == [True, False]


@pytest.mark.parametrize("legend", [["DATA"] * 4, ["mm", "1/s", "°C", "-"]])
def test_a_row_of_types_or_units_is_skipped(either, legend):
    frame, study = measured(3), ts.Study(SQUARE, "random")
    with pytest.warns(UserWarning, match="units or types"):
        assert study.add(either(pd.concat([pd.DataFrame([legend], columns=frame.columns), frame]))) == 3
    with pytest.raises(ts.InputError, match="not a number"):
        study.add(either(pd.DataFrame([["0.5 mm", "0.2 mm", "3 kg", "4 N"]], columns=frame.columns)))


@pytest.mark.filterwarnings("ignore:.*has no f2")
def test_another_runs_export_keeps_its_failures_gaps_extras_and_origins(either):
    first, second = ts.Study(SQUARE, "random", seed=1), ts.Study(SQUARE, "random")
    good, bad = first.ask(2)
    first.tell(good, {"f1": 1, "f2": 2, "heat": 3.5})
    first.fail(bad, "mesh")
    first.add(measured(1).assign(f2=np.nan))
    second.add(either(first.result().to_dataframe()))
    table = second.result().to_dataframe()
    assert table.ok.tolist() == [True, False, True] and table.heat[0] == 3.5 and np.isnan(table.f2[2])
    assert table.source[1].endswith(("table.csv, id 1", "DataFrame, id 1")) and table.error[1] == "mesh"
    third = ts.Study(SQUARE, "random", seed=2)
    third.add(table)
    assert third.result().history.sources == table.source.tolist()


def test_too_long_a_table_is_refused_before_a_row_is_read(tmp_path, monkeypatch):
    (tmp_path / "long.csv").write_text("x1,x2,f1,f2\n" + "0,1,2,3\n" * (limits.EVALUATIONS + 1))
    monkeypatch.setattr("torchsaea.design_tables.read.find_header", pytest.fail)
    with pytest.raises(ts.InputError, match="more than 1,000,000 rows"):
        ts.Study(SQUARE, "random").add(tmp_path / "long.csv")


def test_a_noisy_front_is_estimated_with_its_uncertainty():
    frame, noise = measured(60), np.random.default_rng(1).normal(0, 0.2, (60, 2))
    truth = frame[["f1", "f2"]].to_numpy().copy()
    frame[["f1", "f2"]] += noise
    study = ts.Study(ts.Problem(None, [(0, 1)] * 2, 2, noisy=True), "random")
    study.add(frame)
    result = study.result()
    table, errors = result.to_dataframe(), result.F - truth[result.front]
    assert (
        table.f1.tolist() == frame.f1.tolist() and table.f1_estimate[result.front].tolist() == result.F[:, 0].tolist()
    )
    assert np.abs(errors).mean() < 0.5 * np.abs(noise).mean()
    assert (np.abs(table.f1_estimate - truth[:, 0]) < 3 * table.f1_sd).mean() > 0.9
    assert 0 < result.compromise().deviations["f2"] < 0.2


def test_a_noisy_search_may_measure_a_design_again():
    rng = np.random.default_rng(0)
    problem = ts.Problem(lambda d: d["n"] + rng.normal(), variables={"n": ts.Integer(1, 4)}, n_obj=1, noisy=True)
    result = ts.minimize(problem, "random", budget=24)
    assert len(result.history) == 24 and result.X.tolist() == [[1]]


@pytest.mark.parametrize("penalty", [[1e10, 1e10], [1e10, 0], [0, -1e10]])
def test_a_penalty_is_never_offered_as_a_best_design(penalty):
    study = ts.Study(ts.Problem(None, [(0, 1)], objectives={"f": "min", "g": "max"}), "random")
    for trial in study.ask(20):
        study.tell(trial, penalty if trial.x[0] > 0.8 else [trial.x[0], trial.x[0] - 1])
    result = study.result()
    assert len(result.F) == 16 and "4 gave what looks like a penalty" in result.message


def test_a_row_of_round_numbers_is_not_taken_for_another_design():
    study = ts.Study(ts.Problem(None, [(0, 2)] * 2, 2), "random")
    study.add([[1.4, 0.6], [1.04, 1]], [[3.4, 7.4], [3, 7]])
    assert study.add(pd.DataFrame({"x1": [1], "x2": [1], "f1": [3], "f2": [7]})) == 1


def test_a_changed_cell_is_announced_as_a_repeat_and_a_late_extra_is_filled_in():
    study = ts.Study(SQUARE, "random")
    study.tell(study.ask()[0], {"f1": 1, "f2": 2, "heat": 3})
    study.add(measured(2))
    assert study.add(measured(2).assign(heat=5)) == 2 and study.result().history.outputs["heat"].tolist() == [3, 5, 5]
    with pytest.warns(UserWarning, match="another measurement of a known design.*amend"):
        study.add(measured(1).assign(f1=9))
