"""The hard inputs that the study and the shared feasibility model settle for every algorithm."""

import itertools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import torchsaea as ts
from tests.shortcuts import shorten_climbs

FAMILIES = ["auto", "asf-de:population=20,generations=5", "mcea-d:population=20", "rvea:population=20"]


def curve(x):
    return [x[0], 1 - x[0] + ((x[1:] - 0.3) ** 2).sum()]


def budget_of(spec):
    """Auto learns from fewer evaluations than the others, and takes far longer over each."""
    return 60 if spec == "auto" else 100


def box(fn, n_var=4, n_constr=0):
    return ts.Problem(fn, [(0, 1)] * n_var, 2, n_constr)


@pytest.mark.parametrize("spec", FAMILIES)
@pytest.mark.usefixtures("short_climbs")
def test_a_failing_region_is_learnt(spec):
    problem = box(lambda x: [np.nan] * 2 if x[0] > 0.7 else curve(x))
    budget = budget_of(spec)
    history = ts.minimize(problem, spec, budget=budget, batch_size=4).history
    assert len(np.unique(history.X, axis=0)) == budget
    # The front runs on into the failing 30% of the box, so a search that learnt nothing would fail more often.
    assert (~history.ok[budget // 2 :]).mean() < 0.15


@pytest.mark.parametrize("spec", FAMILIES)
def test_constraints_steer_into_a_small_feasible_region(spec):
    problem = box(lambda x: [*curve(x), ((x[1:] - 0.75) ** 2).sum() - 0.2**2], n_constr=1)
    budget = budget_of(spec)
    history = ts.minimize(problem, spec, budget=budget, batch_size=4).history
    assert history.feasible[budget * 3 // 5 :].mean() > 0.5  # by chance: 3%


def test_random_failures_are_recorded_and_do_not_spoil_the_front():
    calls = itertools.count(1)

    def flaky(x):
        if next(calls) % 5 == 0:
            raise RuntimeError("licence lost")
        return curve(x)

    result = ts.minimize(box(flaky), budget=45)
    assert all("licence lost" in error for error in result.history.errors[4::5]) and result.history.ok.sum() == 36
    assert ts.igd(result.F, [[t, 1 - t] for t in np.linspace(0, 1, 50)]) < 0.03


def test_an_infinite_objective_is_a_failure():
    result = ts.minimize(box(lambda x: [x[0], -np.inf] if x[1] > 0.8 else curve(x)), FAMILIES[1], budget=30)
    assert np.array_equal(result.history.ok, result.history.X[:, 1] <= 0.8) and np.isfinite(result.F).all()


@pytest.mark.parametrize("spec", FAMILIES[:3])
@pytest.mark.usefixtures("short_climbs")
def test_an_optimum_in_a_corner_is_evaluated_once(spec):
    study = ts.Study(box(None, 2), spec)
    study.add([[0, 0]], [[0, 0]])
    for _ in range(30):
        for trial in study.ask(2):
            study.tell(trial, [trial.x.sum(), 2 * trial.x.sum()])
    X = study.result().history.X
    assert len(np.unique(X, axis=0)) == 61 and np.median(X[30:].sum(1)) < 0.5


def test_a_budget_below_the_population_is_spread_and_warns():
    with pytest.warns(UserWarning, match="No model was used"):
        X = ts.minimize(box(curve, 20), "asf-de", budget=10).history.X
    assert len(X) == 10 and np.ptp(X, axis=0).min() > 0.7


@pytest.mark.parametrize("spec", FAMILIES[:3])
@pytest.mark.usefixtures("short_climbs")
def test_33_then_27_more_equal_60(spec, tmp_path):
    ts.minimize(box(curve), spec, budget=33, batch_size=5, path=tmp_path)
    extended = ts.minimize(box(curve), spec, budget=60, batch_size=5, path=tmp_path)
    assert np.array_equal(extended.history.X, ts.minimize(box(curve), spec, budget=60, batch_size=5).history.X)


def tied_histories():
    tied = ts.Problem(lambda x: [x[0], x[1], 1], [(0, 1)] * 3, 2, 1)
    with pytest.MonkeyPatch.context() as patch:
        shorten_climbs(patch)
        return [ts.minimize(tied, spec, budget=26).history.X.tolist() for spec in FAMILIES]


def test_tied_violations_give_one_history_in_two_processes():
    script = f"import runpy; print(runpy.run_path({__file__!r})['tied_histories']())"
    other = subprocess.check_output([sys.executable, "-c", script], text=True, cwd=Path(__file__).parents[2])
    assert other.strip() == str(tied_histories())
