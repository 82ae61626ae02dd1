"""fail_if, discard and noise: what the user says of the results, and what is guessed where they do not."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import torchsaea as ts
from tests.watcher import Watcher

X = np.linspace(0, 1, 21)


def line(**problem):
    return ts.Problem(None, variables={"x": ts.Real(0, 1)}, **{"objectives": {"y": "max"}} | problem)


def result_of(problem, **columns):
    study = ts.Study(problem, "random")
    study.add(pd.DataFrame({"x": X} | columns))
    return study.result()


@pytest.mark.parametrize("far", [1e10, 9999, 123456.789])
def test_a_far_value_on_the_better_side_stands_and_the_notice_has_what_would_bar_it(far):
    y = np.where(X > 0.9, far, X)
    result = result_of(line(), y=y)
    assert result.F.max() == far
    fail_if = json.loads(re.search(r"fail_if = (\[.*?\])", result.message)[1])
    barred = result_of(line(fail_if=fail_if), y=y)
    assert barred.F.tolist() == [[0.9]] and barred.message.endswith("of which 2 failed.")
    assert barred.to_dataframe().y.tolist() == y.tolist()


@pytest.mark.parametrize("cost", [np.where(X > 0.8, 1e10 * (1 + X), 1 + X), np.where(X > 0.8, 1e10, X > 0.4)])
def test_huge_values_that_may_be_true_stand_with_a_notice(cost):
    result = result_of(line(objectives={"y": "max", "cost": "min"}), y=X, cost=cost)
    assert result.F.max() > 9e9 and "in 4 results" in result.message and '["cost >= 1e+10"]' in result.message


def test_a_record_far_beyond_all_others_is_pointed_out():
    study = ts.Study(line(), "random")
    study.add(np.linspace(0, 1, 60)[:, None], np.r_[333, np.linspace(0, 100, 59)][:, None])
    assert "y is 333 in row 0, far beyond the next best, 100." in study.result().message


def test_a_grade_is_not_smoothed():
    grade = np.digitize(X, [0.4, 0.7]) / 2
    result = result_of(line(noisy=True, require=["grade <= 0.5"]), y=X + 0.01 * np.sin(99 * X), grade=grade)
    assert result.history.feasible.tolist() == (grade <= 0.5).tolist()


def test_with_fail_if_nothing_is_guessed():
    columns = {"y": X, "cost": np.where(X == 1, 1e10, 1 + X)}
    objectives = {"y": "max", "cost": "min"}
    assert result_of(line(objectives=objectives), **columns).to_dataframe().status[20] == "penalty"
    said = result_of(line(objectives=objectives, fail_if=[]), **columns)
    assert said.message == "21 designs on the front after 21 evaluations."


def test_fail_if_may_name_a_further_output_is_revised_and_its_failures_are_redone(tmp_path):
    def problem(fail_if):
        return ts.Problem(lambda x: {"f1": x[0], "code": 3 * (x[0] < 0.3)}, [(0, 1)], 1, fail_if=fail_if)

    strict = problem(["code != 0 and x1 < 2"])
    result = ts.minimize(strict, "random", budget=10, path=tmp_path, retries=2)
    low = result.history.X[:, 0] < 0.3
    assert low.any() and result.history.ok.tolist() == (~low).tolist() and len(set(result.history.ids)) == 10
    assert result.history.errors[low.argmax()] == "The result meets fail_if: code != 0 and x1 < 2"
    with ts.Study(strict, "random", path=tmp_path) as study:
        assert study.redo_failed() == low.sum()
    with pytest.raises(ts.InputError, match="fail_if was"):
        ts.Study(problem([]), "random", path=tmp_path)
    ts.Study(problem([]), "random", path=tmp_path, revise=True).close()
    assert ts.load(tmp_path).F.min() < 0.3


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fail_if": "y > 1"}, "must be a list"),
        ({"fail_if": ["x > 1"]}, "must name an output"),
        ({"fail_if": ["Y > 1"]}, "did you mean 'y'"),
        ({"fail_if": ["y"]}, "compares nothing"),
        ({"fail_if": [1e10]}, "must be text"),
        ({"noisy": "y"}, "true, false or a list"),
        ({"noisy": ["x"]}, "Unknown output in noisy"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ts.InputError, match=message):
        line(**settings)


def test_a_discarded_result_counts_for_nothing_until_it_is_amended(tmp_path):
    with ts.Study(line(), Watcher(), path=tmp_path, budget=20) as study:
        trials = study.ask(13)
        for trial in trials[:12]:
            study.tell(trial, [50 if trial.id == 3 else trial.x[0]])
        study.discard(trials[3])
        study.discard(12)
        study.discard(3)
        study.ask()
        assert 3 not in study.algorithm.archive.ids and not len(study.algorithm.archive.failed)
        assert (study.spent, [trial.id for trial in study.pending]) == (12, [13])
        result = ts.load(tmp_path)
        assert result.to_dataframe().loc[3, ["y", "status"]].tolist() == [50, "discarded"]
        assert result.F.max() < 1 and "1 discarded" in result.message
        assert result.predict([trials[3].params]).y[0] == pytest.approx(trials[3].x[0], abs=0.01)
        study.amend(3, {"y": 5})
        assert study.result().F.tolist() == [[5]]
        for arguments, message in [({"trial": 99}, "never issued"), ({"row": 12}, "The row"), ({}, "id")]:
            with pytest.raises(ts.InputError, match=message):
                study.discard(**arguments)


def test_a_discarded_design_may_be_proposed_again():
    study = ts.Study(ts.Problem(None, variables={"n": ts.Integer(1, 3)}, n_obj=1), "random")
    for trial in (trials := study.ask(3)):
        study.tell(trial, [1])
    assert not study.ask()
    study.discard(trials[1])
    assert study.ask()[0].params == trials[1].params


def test_only_the_named_outputs_are_estimated():
    rng = np.random.default_rng(0)
    columns = {"y": X + rng.normal(0, 0.1, 21), "cost": X + rng.normal(0, 0.1, 21)}
    result = result_of(line(objectives={"y": "max", "cost": "min"}, noisy=["y"]), **columns)
    table = result.to_dataframe()
    assert result.F[:, 1].tolist() == columns["cost"][result.front].tolist() and "cost_estimate" not in table
    assert np.abs(table.y_estimate - X).mean() < 0.6 * np.abs(table.y - X).mean()


def test_whole_numbers_stand_unless_they_are_named():
    y = (60 * X + np.random.default_rng(0).normal(0, 6, 21)).round()
    guessed = result_of(line(noisy=True), y=y)
    assert guessed.F.max() == y.max() and 'say noisy = ["y"]' in guessed.message
    assert result_of(line(noisy=["y"]), y=y).compromise().deviations["y"] > 1


def test_a_standard_error_says_how_far_a_result_is_trusted():
    y = np.where(X == 0.5, 1.3, X)
    sem = np.full(21, 0.01)
    vague = result_of(line(noisy=True), y=y, y_sem=np.where(X == 0.5, 1, sem))
    assert vague.X.tolist() == [[1]] and vague.to_dataframe().y_estimate[10] == pytest.approx(0.5, abs=0.02)
    assert 0.002 < vague.compromise().deviations["y"] <= 0.01
    assert pytest.approx(np.array([[1.3]]), abs=0.03) == result_of(line(noisy=True), y=y, y_sem=sem).F
    assert "standard errors of y are not used" in result_of(line(), y=y, y_sem=sem).message
    study = ts.Study(line(noisy=True), "random")
    with pytest.raises(ts.InputError, match="y_sem is a standard error"):
        study.tell(study.ask()[0], {"y": 1, "y_sem": -1})


def test_wild_measurements_spoil_no_estimate_and_are_named():
    y = 50 * X + np.random.default_rng(0).normal(0, 1, 21)
    y[[4, 9]] = 333, -222
    result = result_of(line(noisy=True), y=y)
    estimates = result.to_dataframe().y_estimate
    assert estimates[[4, 9]].tolist() == [333, -222] and np.abs(estimates - 50 * X).drop([4, 9]).max() < 2
    assert "333 in row 4 and -222 in row 9" in result.message


def test_the_least_violation_is_that_of_the_means_in_every_view():
    study = ts.Study(line(require=["stress <= 100"]), "random")
    study.add([[0.1], [0.1], [0.5]], [[1, 90], [1, 130], [2, 104]])
    result = study.result()
    assert "violation is 4." in result.message and result.least_violating.params == {"x": 0.5}
    assert result.history.violation.tolist() == [10, 10, 4]
    assert ts.report.plot_hypervolume(result).lines[0].get_ydata().tolist() == [10, 10, 4]


def test_a_variable_that_was_never_varied_has_no_importance():
    study = ts.Study(ts.Problem(None, [(0, 1)] * 2, 1), "random")
    study.add(np.c_[X, np.full(21, 0.3)], X[:, None])
    shares = study.result().importance().f1
    assert shares.x1 == pytest.approx(1, abs=0.02) and np.isnan(shares.x2)


def test_a_long_noisy_table_gives_every_design_the_weight_of_its_own_measurement(monkeypatch):
    monkeypatch.setattr("torchsaea.evidence.models.fit.MOST_POINTS", 8)
    y = np.sin(25 * X)
    table = result_of(line(noisy=True), y=y, y_sem=0.01).to_dataframe()
    assert table.y_estimate.tolist() == pytest.approx(y, abs=0.02)
