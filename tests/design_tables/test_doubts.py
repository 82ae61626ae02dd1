"""Statuses, labels and typed values that could mean two things."""

from collections import namedtuple

import openpyxl
import pandas as pd
import pytest

import torchsaea as ts
from torchsaea.evidence.evidence import STATUSES

BEAM = ts.Problem(None, variables={"t": ts.Real(0, 10), "w": ts.Real(0.8, 1.5)}, objectives=["mass", "stress"])


@pytest.fixture
def study():
    return ts.Study(BEAM, "random")


def frame(**more):
    return pd.DataFrame({"t": [1, 2], "w": 1, "mass": [4.2, 5], "stress": [980, 700]} | more)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"status": ["ok", "ABANDONED"]}, "'ABANDONED' under status.*good measurement, or one that must not count"),
        ({"trial_status": ["COMPLETED", "FAILED"]}, "'FAILED' under trial_status"),
        ({"ok": [True, False]}, "'False' under ok"),
        ({"error": [None, "±0.3"]}, "failure's code or an uncertainty"),
        ({"mass_sem": [0.1, -1]}, "standard error is a number of at least 0"),
    ],
)
def test_a_row_in_doubt_is_named_and_changes_nothing(study, more, message):
    with pytest.raises(ts.InputError, match=f"Row 1 .*{message}"):
        study.add(frame(**more))
    assert not len(study.result().history)


def test_a_remark_that_casts_doubt_gets_a_notice(study):
    with pytest.warns(UserWarning, match="'invalid, leak' under notes, but counts as a result"):
        study.add(frame(notes=["", "invalid, leak"]))


def test_standard_errors_are_kept(study):
    study.add(frame(mass_sem=[0.1, None]))
    study.add([[3, 1]], [{"mass": 6, "stress": 1, "mass_sem": 0.3}])
    assert study.result().to_dataframe().mass_sem.fillna(-1).tolist() == [0.1, -1, 0.3]


@pytest.mark.parametrize(
    "given",
    [pd.Series({"Stress": 980, "Mass": 4.2}), namedtuple("Row", "stress mass")(980, 4.2), pd.Series([4.2, 980])],
)
def test_labelled_results_go_by_their_labels(study, given):
    study.tell(study.ask()[0], given)
    assert study.result().F.tolist() == [[4.2, 980]]


def test_labels_that_are_not_the_names_are_refused(study):
    with pytest.raises(ts.InputError, match="may go by those or by their order"):
        study.add([[1, 1]], pd.DataFrame({"stress (MPa)": [980], "mass (kg)": [4.2]}))
    with pytest.raises(ts.InputError, match="by label or by position"):
        study.add(frame()[["t", "w"]], frame()[["mass", "stress"]][::-1])


def test_a_whole_number_typed_over_the_plan_is_no_rounding(study):
    trial = next(one for one in study.ask(8) if 1.1 < one.x[1] < 1.4)
    typed = frame(id=trial.id, t=trial.x[0], w=1)[:1]
    with pytest.raises(ts.InputError, match="a coarse rounding, or what was really run"):
        study.add(typed)
    assert study.add(typed.assign(id=-1)) == 1 and study.result().X[0, 1] == 1


def test_a_column_in_percent_holds_fractions_unless_the_run_has_larger_values(study, tmp_path):
    book = openpyxl.Workbook()
    for row in (["t", "w", "mass", "stress"], [1, 1, 0.42, 9]):
        book.active.append(row)
    book.active["C2"].number_format = "0%"
    book.save(path := tmp_path / "table.xlsx")
    with pytest.warns(UserWarning, match=r"has 42% for mass. That was read as 0.42"):
        ts.Study(BEAM, "random").add(path)
    study.add(frame(mass=[40, 45]))
    with pytest.raises(ts.InputError, match=r"42% may be 42 or 0.42"):
        study.add(path)


STATED = {"variables": {"t": ts.Real(0, 10)}, "objectives": ["y"], "require": ["g <= 0"]}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("fail_if", [None, ["y >= 500"]])
def test_our_own_table_comes_back_with_every_status(fail_if, tmp_path):
    def new():
        return ts.Study(ts.Problem(None, **STATED, fail_if=fail_if), "random")

    study = new()
    results = [(1, 0), (0, 3), (1e10, 0), (1e10, 0), None, None, (-5, 0), *((2 + row / 7, 0) for row in range(12))]
    for trial, result in zip(study.ask(len(results)), results, strict=True):
        study.tell(trial, result)
    study.add(pd.DataFrame({"t": [1, 11], "y": 0, "g": [None, 0]}))
    for trial in (5, 6):
        study.discard(trial)
    table = study.result().to_dataframe()
    assert set(STATUSES) - set(table.status) == ({"penalty"} if fail_if else set())
    table.to_csv(path := tmp_path / "evaluations.csv", index=False)
    assert study.add(path) == 0 and study.result().to_dataframe().equals(table)
    other = new()
    assert [other.add(path), other.add(path)] == [len(table), 0]
    columns = ["t", "y", "g", "status"]
    assert other.result().to_dataframe()[columns].equals(table[columns])


def test_a_failure_by_another_runs_fail_if_stays_a_failure():
    first, second = (ts.Study(ts.Problem(None, **STATED, fail_if=one), "random") for one in (["y < 0"], []))
    first.add([[1], [2]], [[-1, 0], [1, 0]])
    second.add(first.result().to_dataframe())
    assert second.result().to_dataframe().status.tolist() == ["failed", "front"]


def test_a_row_that_is_marked_as_discarded_is_discarded(study):
    done, spoilt, dropped = study.ask(3)
    study.tell(done, [1, 1])
    designs = [{"id": trial.id, **trial.params} for trial in (done, spoilt, dropped)]
    sheet = pd.DataFrame(designs).assign(mass=[1, 0.1, None], stress=[1, "leak", None], status="Discarded")
    study.add(sheet)
    assert study.result().to_dataframe().status.tolist() == ["discarded"] * 2 and not study.pending
    assert study.add(sheet) == 0
    with pytest.warns(UserWarning, match="has been discarded in this run, and stays so"):
        study.add(sheet[:1].assign(status="ok"))
