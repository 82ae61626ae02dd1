import numpy as np
import pandas as pd
import pytest
import torch

import torchsaea as ts

SQUARE = ts.Problem(None, [(0, 1)] * 2, n_obj=2)
WING = ts.Problem(
    None,
    variables={"t": ts.Real(0.5, 3), "alloy": ts.Choice(["al", "ti"])},
    objectives={"mass": "min", "range": "max"},
    constraints=["stress"],
)


def ids(trials):
    return [trial.id for trial in trials]


def test_results_come_back_in_any_order_and_by_name():
    study = ts.Study(WING, "random")
    first, second = study.ask(2)
    study.tell(second, {"stress": -1, "range": 5, "mass": 2})
    study.tell(first.id, [1, 4, 0])
    history = study.result().history
    assert history.ids.tolist() == [1, 0]
    assert history.F.tolist() == [[2, 5], [1, 4]]
    assert np.array_equal(history.X, [second.x, first.x])


@pytest.mark.parametrize("values", [None, np.nan, [1, np.inf], [None, 1]])
def test_a_result_that_is_not_finite_is_a_failure(values):
    study = ts.Study(SQUARE, "random")
    study.tell(study.ask()[0], values)
    history = study.result().history
    assert not history.ok[0] and history.errors[0] and np.isnan(history.F).all()


def test_a_bad_tell_leaves_the_trial_pending():
    study = ts.Study(SQUARE, "random")
    (trial,) = study.ask()
    stranger = ts.Study(SQUARE, "random", seed=1).ask()[0]
    for arguments, message in [
        ((trial, [1, 2, 3]), "needs 2"),
        ((7, [1, 2]), "never issued"),
        ((stranger, [1, 2]), "another study"),
    ]:
        with pytest.raises(ts.InputError, match=message):
            study.tell(*arguments)
    with pytest.raises(ts.InputError, match="seconds"):
        study.tell(trial, [1, 2], seconds=np.nan)
    study.tell(trial, [1, 2])
    with pytest.raises(ts.InputError, match="already has a result"):
        study.tell(trial, [1, 2])
    assert study.spent == 1


def test_the_budget_counts_pending_trials_and_retries():
    study = ts.Study(SQUARE, "random", budget=4)
    trials = study.ask(3)
    study.fail(trials[0], "crash", retry=True)
    (again,) = study.ask(5)
    assert (again.id, again.retries) == (0, 1)
    assert study.ask() == []


def test_unfinished_trials_come_first_after_reopening_unless_they_are_under_way(tmp_path):
    with ts.Study(SQUARE, "random", path=tmp_path) as study:
        study.tell(study.ask(3)[1], [1, 2])
    with ts.Study(SQUARE, "random", path=tmp_path, budget=10) as study:
        assert ids(study.ask(3)) == [0, 2, 3]
    with ts.Study(SQUARE, "random", path=tmp_path, budget=7) as study:
        assert ids(study.ask(2, reissue=False)) == [4, 5]
        assert ids(study.ask(2, reissue=False)) == [6]


def test_retries_are_counted_across_reopening(tmp_path):
    for count in range(3):
        with ts.Study(SQUARE, "random", path=tmp_path) as study:
            (trial,) = study.ask()
            assert (trial.id, trial.retries) == (0, count)
            study.fail(trial, "crash", retry=True)


def test_a_run_keeps_its_seed(tmp_path):
    with ts.Study(SQUARE, "random", seed=5, path=tmp_path) as study:
        study.ask()
    with ts.Study(SQUARE, "random", path=tmp_path) as study:
        assert study.seed == 5
    with pytest.raises(ts.InputError, match="seed 5"):
        ts.Study(SQUARE, "random", seed=6, path=tmp_path)


def test_earlier_data_is_outside_the_budget_and_added_once():
    study = ts.Study(SQUARE, "random", budget=2)
    X, F = [[0.1, 0.2], [0.1, 0.2], [0.3, 0.4]], [[1, 2], [1, 3], [np.nan, 1]]
    assert (study.add(X, F), study.add(X, F)) == (3, 0)
    assert study.result().history.ok.tolist() == [True, True, False]
    assert len(study.ask(5)) == 2


@pytest.mark.parametrize(
    "data",
    [
        ([{"alloy": "ti", "t": 1.5}], [{"mass": 1, "range": 2}], [{"stress": 3}]),
        ([[1.5, "ti"]], [[1, 2, 3]]),
        (torch.tensor([[1.5, 1]]), torch.tensor([[1.0, 2]]), torch.tensor([3.0])),
        (pd.DataFrame({"alloy": ["ti"], "t": [1.5]}), pd.DataFrame({"range": [2], "mass": [1]}), [3]),
    ],
)
def test_earlier_data_in_every_form(data):
    study = ts.Study(WING, "random")
    study.add(*data)
    history = study.result().history
    assert np.hstack([history.X, history.F, history.G]).tolist() == [[1.5, 1, 1, 2, 3]]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (([[0, 0], [0, np.inf]], [[1, 2], [1, 2]]), "Row 1 .*x2: inf is outside"),
        (([[0, 0]], [[1, 2], [1, 2]]), "as many"),
        (([0.5, 0.5], [1, 2]), "a design is 2 values"),
        ((3, 4), "a row for each design"),
        ((np.zeros((1, 2)),), r"add\(X, F\)"),
    ],
)
def test_bad_earlier_data_changes_nothing(data, message):
    study = ts.Study(SQUARE, "random")
    with pytest.raises(ts.InputError, match=message):
        study.add(*data)
    assert len(study.result().history) == 0


def test_designs_that_join_in_the_middle_of_a_generation_are_not_proposed():
    study = ts.Study(ts.Problem(None, variables={"n": ts.Integer(0, 29)}, n_obj=2), "rvea:population=6")

    def step():
        trials = study.ask()
        for trial in trials:
            study.tell(trial, [trial.x[0], -trial.x[0]])
        return [trial.x[0] for trial in trials]

    own, *earlier = sorted(set(range(30)) - {step()[0] for _ in range(7)})[:16]
    study.add([[n] for n in earlier], [[n, -n] for n in earlier])
    study.enqueue({"n": own})
    while step():
        pass
    assert sorted(study.result().history.X[:, 0]) == list(range(30))
