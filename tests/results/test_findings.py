import itertools

import numpy as np
import pandas as pd
import pytest

import torchsaea as ts

VARIABLES = {name: ts.Real(0, 1) for name in ("mix", "depth", "paint")}


def findings_of(X, fn, require=(), objectives=("f1", "f2"), issued=False):
    problem = ts.Problem(None, variables=VARIABLES, objectives=objectives, require=require)
    study = ts.Study(problem, "random")
    if issued:
        study.enqueue(X)
        for trial in study.ask(len(X)):
            study.tell(trial, fn(*trial.x))
    else:
        study.add(X, [fn(*x) for x in X])
    found = study.result().findings()
    assert all(one.step for one in found)
    return {kind: " ".join(one.text for one in found if one.kind == kind) for kind, _, _ in found}


def trade_off(mix, depth, paint):
    return {"f1": mix + 2 - 2 * depth, "f2": 3 - mix - 2 * depth, "heat": 100 * depth, "noise": mix}


def designs(depth, seed=0):
    """40 at random below this depth, then 30 along the front."""
    rng = np.random.default_rng(seed)
    return np.vstack(
        [rng.random((40, 3)) * [1, 0.8 * depth, 1], np.c_[np.linspace(0, 1, 30), [depth] * 30, rng.random(30)]]
    )


def test_a_bound_and_an_idle_variable():
    X = designs(1)
    X[40:, 2] = 0
    found = findings_of(X, trade_off)
    assert (
        found["bound"] == "The front presses on the upper bound of depth: 30 of the 30 best designs are at or near 1."
    )
    assert found["idle"].startswith("paint does nothing")


def test_only_the_limit_that_binds_is_named():
    X = designs(0.6)
    X[40:, 1] -= np.linspace(0, 0.001, 30)
    found = findings_of(X, trade_off, ["heat <= 60", "noise <= 2"])
    assert found["limit"] == "The limit heat <= 60 binds: 30 of the 30 best designs are at its edge."
    assert "bound" not in found
    assert findings_of(X, trade_off, ["depth <= 0.6"])["limit"].startswith("The rule depth <= 0.6 binds")


def test_a_limit_binds_if_what_breaks_it_is_better():
    found = findings_of(designs(1), trade_off, ["heat <= 90"])
    assert "beaten by a design that breaks only this" in found["limit"]


def test_a_variable_is_not_idle_if_it_acts_on_a_limit_or_the_model_cannot_tell():
    X, rng = designs(1), np.random.default_rng(1)
    assert "idle" not in findings_of(X, lambda *x: trade_off(*x) | {"heat": x[2]}, ["heat <= 2"])
    assert "idle" not in findings_of(X, lambda *x: trade_off(*x) | {"f2": rng.normal()})
    assert "idle" not in findings_of(X * [1, 1, 0.01], trade_off)


@pytest.mark.parametrize("outcome", [None, {"f1": 1e10, "f2": 0}])
def test_a_variable_that_brings_failures_or_penalties_is_not_idle(outcome):
    assert "idle" not in findings_of(designs(1), lambda *x: outcome if x[2] > 0.85 else trade_off(*x))


def test_a_variable_that_has_since_been_fixed_is_not_called_idle():
    study = ts.Study(ts.Problem(None, [(0, 1), (1, 1), (0, 1)], 1), "random")
    with pytest.warns(UserWarning, match="outside"):
        study.add(designs(1), designs(1)[:, :2].sum(1, keepdims=True))
    assert [one.text[:8] for one in study.result().findings() if one.kind == "idle"] == ["x3 does "]


def test_many_small_effects_are_not_none():
    problem = ts.Problem(lambda x: 12 * x[0] + x[1:].sum() / 4, [(0, 1)] * 30, 1)
    assert "idle" not in [one.kind for one in ts.minimize(problem, "random", budget=70).findings()]


def test_progress_is_that_of_the_designs_which_the_run_issued():
    X = designs(1)
    assert "still improving: the last 14 evaluations" in findings_of(X, trade_off, issued=True)["progress"]
    stalled = np.vstack([X, np.random.default_rng(2).random((100, 3)) * [1, 0.5, 1]])
    assert findings_of(stalled, trade_off, issued=True)["progress"] in [
        f"The front has hardly improved for {count} evaluations." for count in range(100, 105)
    ]
    assert "hardly improved" in findings_of(stalled, trade_off, objectives=["f1"], issued=True)["progress"]
    assert "progress" not in findings_of(stalled, trade_off)


def test_the_best_design_of_a_grid_does_not_press_on_the_bounds_that_it_happens_to_lie_on():
    X = np.array(list(itertools.product([0, 0.5, 1], repeat=3)))
    y = dict(zip(map(tuple, X), np.random.default_rng(0).random(27), strict=True))
    assert "bound" not in findings_of(X, lambda *x: [y[x] - (x == (0, 1, 1))], objectives=["f1"])


def test_a_missing_output_is_named_and_no_limit_is_blamed():
    study = ts.Study(ts.Problem(None, [(0, 1)], 1, require=["heat <= 90", "wear <= 1"]), "random")
    x = np.linspace(0, 1, 12)
    with pytest.warns(UserWarning, match="has no wear"):
        study.add(pd.DataFrame({"x1": x, "f1": x, "heat": 95 * x, "wear": np.nan}))
    (found,) = study.result().findings()
    assert found.text == "12 of 12 designs cannot be on the front, for lack of a value of wear."


def test_a_rule_does_not_bind_where_the_bounds_hold_all_its_variables():
    X = designs(1)
    X[:, 2] = X[:, 1] * np.r_[np.random.default_rng(1).random(40), np.ones(30)]
    found = findings_of(X, lambda mix, depth, paint: trade_off(mix, depth + paint, 0), ["paint <= depth"])
    assert "limit" not in found
    assert "upper bound of depth" in found["bound"] and "upper bound of paint" in found["bound"]


def test_a_small_region_in_which_all_fail_is_named_among_scattered_failures():
    X = np.random.default_rng(0).random((80, 3))
    failing = {*np.argsort(X[:, 1])[:5], *np.argsort(X[:, 1])[10::9]}
    values = {tuple(x): [np.nan] * 2 if row in failing else [x[0], 1 - x[0]] for row, x in enumerate(X)}
    text = findings_of(X, lambda *x: values[x], issued=True)["failures"]
    assert "depth is below" in text and "5 of the 5 designs there failed, and 8 of the other 75" in text


@pytest.mark.parametrize(
    ("require", "expected"),
    [
        (["heat >= 130", "noise <= 2"], "The limit heat >= 130 is met by no design: the nearest misses it by 30."),
        (["heat <= 10", "f1 <= 1.5"], "The limit heat <= 10 is the hardest"),
    ],
)
def test_with_no_feasible_design(require, expected):
    assert findings_of(designs(1), trade_off, require)["unmet"].startswith(expected)


def test_failures():
    found = findings_of(designs(1), lambda *x: None if x[2] > 0.7 else trade_off(*x))
    assert found["failures"].startswith("Failures gather where paint is above 0.6")
    flaky = iter(range(70))
    found = findings_of(designs(1), lambda *x: trade_off(*x) if next(flaky) % 5 else None)
    assert found["failures"] == "14 of 70 evaluations failed, and no single variable explains which."
