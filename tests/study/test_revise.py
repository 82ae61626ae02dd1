"""A run that changes: revisions, the user's own designs, failures done again, and corrected results."""

import numpy as np
import pandas as pd
import pytest

import torchsaea as ts
from tests.fakes import QUICK
from tests.watcher import Watcher

VARIABLES = {"t": ts.Real(1, 3), "n": ts.Integer(1, 8), "alloy": ts.Choice(["al", "ti", "steel"])}


def beam(design):
    mass = design["t"] * design["n"] * len(design["alloy"])
    return {"mass": mass, "stiffness": design["t"] ** 2 * design["n"] * design.get("w", 1), "cost": mass + 5}


def stated(objectives=None, require=(), fn=beam, noisy=False, **variables):
    objectives = objectives or {"mass": "min", "stiffness": "max"}
    return ts.Problem(fn, variables=VARIABLES | variables, objectives=objectives, require=require, noisy=noisy)


@pytest.fixture
def run(tmp_path):
    def run(problem, budget, algorithm=QUICK, **settings):
        return ts.minimize(problem, algorithm, budget=budget, path=tmp_path / "run", **settings)

    run.first = run(stated(), 12).to_dataframe()
    run.journal = tmp_path / "run" / "journal.jsonl"
    return run


CHANGES = {
    "wider": ({"t": ts.Real(0.1, 9)}, "t >= 0.1"),
    "narrower": ({"t": ts.Real(2, 2.5)}, "2 <= t <= 2.5"),
    "step": ({"t": ts.Real(1, 3, step=0.5)}, "t % 0.5 == 0"),
    "whole": ({"t": ts.Integer(1, 3)}, "t % 1 == 0"),
    "fixed": ({"t": ts.Real(2, 2)}, "t == 2"),
    "options": ({"alloy": ts.Choice(["ti", "brass"])}, "alloy in ['ti', 'brass']"),
    "rule": ({"require": ["t * n <= 6"]}, "t * n <= 6"),
    "direction": ({"objectives": {"stiffness": "min", "mass": "max"}}, "t >= 1"),
    "promoted": ({"objectives": {"cost": "min", "stiffness": "max"}}, "t >= 1"),
    "noisy": ({"noisy": True}, "t >= 1"),
}


@pytest.mark.filterwarnings("ignore:The search cannot learn from")
@pytest.mark.parametrize("change", CHANGES)
def test_a_revised_run_keeps_every_evaluation_and_issues_only_what_is_allowed(run, change):
    settings, allowed = CHANGES[change]
    before = run.journal.read_bytes()
    with pytest.raises(ts.InputError, match=r"another problem.*--revise"):
        run(stated(**settings), 18)
    assert run.journal.read_bytes() == before
    run(stated(**settings), 15, revise=True)
    result = run(stated(**settings), 18)
    table, kept = result.to_dataframe(), ["id", "t", "n", "alloy", "mass", "stiffness", "cost"]
    assert run.journal.read_bytes().startswith(before) and len(table) == 18
    pd.testing.assert_frame_equal(table[kept][:12], run.first[kept])
    pd.testing.assert_frame_equal(ts.load(result.path).to_dataframe(), table)
    assert table[12:].eval(allowed).all() and table[table.front].eval(allowed).all() and result.feasible
    assert result.history.inside.tolist() == table.eval(allowed).tolist()


def test_a_later_limit_judges_the_old_designs_by_what_was_recorded(run):
    table = run(stated(require=["cost <= 20"]), 12, revise=True).to_dataframe()
    assert table.feasible.equals(run.first.cost <= 20) and 0 < table.feasible.sum() < 12


def test_a_limit_on_what_was_never_recorded_keeps_old_designs_off_the_front(run):
    with pytest.warns(UserWarning, match="heat was not recorded for 12 of the 12"):
        result = run(stated(require=["heat <= 5"], fn=lambda d: beam(d) | {"heat": 1}), 15, revise=True)
    assert result.history.ok.all() and result.front.min() >= 12


def test_an_added_variable_needs_its_value_so_far(run, tmp_path):
    problem, sheet = stated(w=ts.Real(0.5, 2)), tmp_path / "old.csv"
    run.first.drop(columns=["ok", "id"]).to_csv(sheet, index=False)
    with pytest.raises(ts.InputError, match=r"w is new.*--was w=VALUE"):
        run(problem, 16, revise=True)
    table = run(problem, 16, revise={"w": 1}, data=sheet).to_dataframe()
    assert len(table) == 16 and (table.w[:12] == 1).all() and (table.w[12:] != 1).any()
    with pytest.raises(ts.InputError, match="w cannot be removed"):
        run(stated(), 16, revise=True)


def test_an_option_that_comes_back_brings_its_designs_back(run):
    run(stated(alloy=ts.Choice(["ti"])), 12, revise=True)
    pd.testing.assert_frame_equal(run(stated(), 12, revise=True).to_dataframe(), run.first)


def archive_of(problem, folder, **settings):
    with ts.Study(problem, Watcher(), path=folder, **settings) as study:
        study.ask()
        return study.algorithm.archive


@pytest.mark.filterwarnings("ignore:.*it carries on with")
@pytest.mark.parametrize("kind", [ts.Real(2, 2.5), ts.Real(2, 2)])
def test_designs_outside_teach_the_models_at_their_true_places_but_rank_last(run, kind):
    archive, t = archive_of(stated(t=kind), run.journal.parent, revise=True), run.first.t
    assert np.corrcoef(archive.X[:, 0], t)[0, 1] == pytest.approx(1)
    assert archive.F[:, 0].tolist() == run.first.mass.tolist()
    assert (archive.violation > 0).tolist() == (~t.between(kind.low, kind.high)).tolist()


def test_an_open_design_that_is_no_longer_allowed_is_not_issued_but_can_be_told(tmp_path):
    with ts.Study(stated(), "random", path=tmp_path) as study:
        trials = study.ask(9)
    with pytest.warns(UserWarning, match="no longer allows"):
        study = ts.Study(stated(alloy=ts.Choice(["al"])), "random", path=tmp_path, revise=True)
    with study:
        assert {trial.params["alloy"] for trial in study.ask(9)} == {"al"}
        late = next(trial for trial in trials if trial.params["alloy"] == "ti")
        study.tell(late, beam(late.params))
    assert ts.load(tmp_path).to_dataframe().alloy.tolist() == ["ti"] and not ts.load(tmp_path).feasible


BASELINE = {"t": 1.5, "n": 2, "alloy": "ti"}


def test_start_is_evaluated_first_and_once(tmp_path):
    other = BASELINE | {"n": 3}
    for budget, start in [(1, BASELINE), (6, [BASELINE, other]), (9, pd.DataFrame([other, BASELINE]))]:
        table = ts.minimize(stated(), "random", budget=budget, path=tmp_path, start=start).to_dataframe()
    designs = table[list(VARIABLES)].to_dict("records")
    assert designs[:2] == [BASELINE, other] and not table.duplicated(list(VARIABLES)).any()


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ({"t": 9}, "t is 9, but runs from 1.0 to 3.0"),
        ({"n": 8}, r"breaks 't \* n <= 6'"),
        ({"alloy": "oak"}, "not one of"),
    ],
)
def test_a_start_that_is_not_allowed_is_refused(start, message, tmp_path):
    with pytest.raises(ts.InputError, match=message):
        ts.minimize(stated(require=["t * n <= 6"]), budget=5, start=[BASELINE | start], path=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_queue_outlives_the_process_and_may_repeat_a_design(tmp_path):
    with ts.Study(stated(), QUICK, path=tmp_path) as study:
        study.add([BASELINE], [beam(BASELINE)])
        study.enqueue(BASELINE)
    with ts.Study(stated(), QUICK, path=tmp_path) as study:
        assert [trial.params == BASELINE for trial in study.ask(3)] == [True, False, False]


def test_false_failures_are_done_again_and_stop_steering(tmp_path):
    buggy = stated(fn=lambda design: None if design["t"] > 2 else beam(design))
    old = ts.minimize(buggy, Watcher(), budget=10, path=tmp_path).history
    failed = old.ids[~old.ok].tolist()
    assert len(archive_of(buggy, tmp_path).failed) == len(failed) > 1
    with pytest.warns(UserWarning, match="budget has room for 0"):
        ts.minimize(stated(), Watcher(), budget=10, path=tmp_path, redo_failed=True)
    new = ts.minimize(stated(), Watcher(), budget=11 + len(failed), path=tmp_path, redo_failed=True).history
    assert new.ids[10:].tolist() == [10, *failed] and new.ok[10:].all() and np.array_equal(new.X[11:], old.X[~old.ok])
    assert len(archive_of(stated(), tmp_path).failed) == 0


@pytest.mark.filterwarnings("ignore:.*it carries on with")
def test_an_amended_result_is_what_the_front_and_the_search_see(run):
    before, export = run.journal.read_bytes(), run.first.copy()
    with ts.Study(stated(), Watcher(), path=run.journal.parent) as study:
        study.ask()
        study.amend(3, {"mass": 0.5, "cost": 1})
        study.amend(4, None)
        study.ask()
        assert study.algorithm.archive.F[3, 0] == 0.5 and len(study.algorithm.archive.failed) == 1
        assert study.add(export) == 0
        for arguments, message in [
            ((12, [1, 2]), "no result yet"),
            ((3, {"mas": 1}), "mean 'mass'"),
            ((-1, [1, 2]), "row="),
        ]:
            with pytest.raises(ts.InputError, match=message):
                study.amend(*arguments)
    table = ts.load(run.journal.parent).to_dataframe()
    assert table.loc[3, ["mass", "stiffness", "cost", "front"]].tolist() == [0.5, export.stiffness[3], 1, True]
    assert not table.ok[4] and len(table) == 12 and run.journal.read_bytes().startswith(before)


def test_amended_earlier_data_is_not_imported_again():
    study, frame = ts.Study(stated(), "random"), pd.DataFrame([BASELINE | {"mass": 60, "stiffness": 4}])
    study.add(frame)
    study.amend(None, {"mass": 6}, row=0)
    assert study.add(frame) == 0 and study.result().F.tolist() == [[6, 4]]


def test_a_wide_new_range_does_not_move_old_designs_onto_its_bound(run):
    assert run(stated(t=ts.Real(3, 1e9)), 12, revise=True).to_dataframe().t.equals(run.first.t)


def test_a_failure_from_a_table_is_redone_by_the_same_study():
    study = ts.Study(stated(), "random", budget=2)
    study.ask()
    study.add(pd.DataFrame({"id": [0], "mass": ["failed"], "stiffness": [None]}))
    assert study.redo_failed() == 1 and [trial.id for trial in study.ask(5)] == [0]


@pytest.mark.filterwarnings("ignore:.*since ruled out", "ignore:The search cannot learn from 2 results")
@pytest.mark.parametrize("change", [{"t": ts.Integer(1, 3)}, {"t": ts.Choice([1, 2])}, {"alloy": ts.Choice(["al"])}])
def test_the_same_data_and_start_do_not_block_a_revised_run(change, tmp_path):
    data = pd.DataFrame([BASELINE | {"n": 5, "mass": 1, "stiffness": 2}])
    for budget, problem in enumerate([stated(), stated(**change)], start=1):
        result = ts.minimize(problem, "random", budget=budget, path=tmp_path, data=data, start=BASELINE, revise=True)
    assert result.history.ids.tolist() == [-1, 0, 1]
