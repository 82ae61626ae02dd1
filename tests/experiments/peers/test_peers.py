"""Other libraries' optimisers in a grid, checked against the same optimisers run without us."""

import numpy as np
import optuna
import pytest
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from pymoo.problems.multi import BNH, ZDT1

import torchsaea as ts
from torchsaea import experiments
from torchsaea.experiments import peers
from torchsaea.experiments.peers import find_peer

pytestmark = pytest.mark.usefixtures("in_process")
TPE = "optuna.samplers:TPESampler"
NSGA = "pymoo.algorithms.moo.nsga2:NSGA2:pop_size=8"
GRID = {"problems": "pymoo.problems.multi:ZDT1", "n_var": 3, "budget": 21, "seeds": [5]}


def history(spec, problem, budget=21, seed=0, batch_size=1):
    return find_peer(spec).run(problem, budget, seed, batch_size).result().history


def test_the_runs_are_those_of_the_libraries_themselves(tmp_path):
    assert not experiments.run(GRID | {"algorithms": {"TPE": TPE, "NSGA": NSGA}}, tmp_path).failed
    experiment = experiments.load(tmp_path)
    assert experiment.results.initial_sample.tolist() == [10, 8] and {"optuna", "pymoo"} <= set(experiment.versions)

    seen = []
    minimize(ZDT1(3, callback=lambda X, out: seen.extend(X)), NSGA2(pop_size=8), ("n_eval", 21), seed=5)
    assert len(seen) == 24
    np.testing.assert_allclose(experiment.result("NSGA", "ZDT1", seed=5).history.X, seen[:21])

    study = optuna.create_study(directions=["minimize"] * 2, sampler=optuna.samplers.TPESampler(seed=5))
    study.optimize(lambda t: list(ZDT1(3).evaluate(np.array([t.suggest_float(f"x{i}", 0, 1) for i in (1, 2, 3)]))), 21)
    ours = experiment.result("TPE", "ZDT1", seed=5).history
    np.testing.assert_allclose(ours.F, [trial.values for trial in study.trials])


@pytest.mark.parametrize("spec", [TPE, NSGA, "pymoo.algorithms.moo.nsga3:NSGA3:pop_size=8"])
def test_mixed_variables_failures_and_maximised_objectives(spec):
    calls = []

    def simulate(design):
        calls.append(design)
        return None if design["ribs"] == 2 else {"gain": design["t"], "mass": design["t"] * design["ribs"]}

    variables = {
        "t": ts.Real(0.1, 10, log=True),
        "ribs": ts.Integer(2, 8, step=2),
        "alloy": ts.Choice(["al", "ti", "fe"]),
        "fixed": ts.Real(1, 1),
    }
    problem = ts.Problem(simulate, variables=variables, objectives={"gain": "max", "mass": "min"})
    found = history(spec, problem, batch_size=4)
    assert len(calls) == len(found) == 21 and {design["ribs"] for design in calls} <= {2, 4, 6, 8}
    assert (found.ok == (found.X[:, 1] != 2)).all() and not found.ok.all()
    assert found.F[found.ok, 0].tolist() == found.X[found.ok, 0].tolist()
    assert np.array_equal(history(spec, problem, batch_size=4).X, found.X)
    assert not np.array_equal(history(spec, problem, seed=1, batch_size=4).X, found.X)


@pytest.mark.parametrize("spec", [f"{TPE}:n_startup_trials=8", NSGA])
def test_directions_and_limits_steer_the_search(spec):
    def simulate(x):
        return {"a": x[0], "b": x[0], "heat": x[0]}

    problem = ts.Problem(simulate, [(0, 1)], objectives={"a": "max", "b": "max"}, require=["heat <= 0.5"])
    assert np.median(history(spec, problem, 48).X[-16:]) == pytest.approx(0.5, abs=0.15)
    assert np.median(history(f"{spec},constraints=false", problem, 48).X[-16:]) > 0.8


def test_the_same_optimiser_with_constraints_as_in_pymoo():
    seen = []
    source = BNH()
    source.callback = lambda X, out: seen.extend(X)
    minimize(source, NSGA2(pop_size=8), ("n_eval", 32), seed=0)
    np.testing.assert_allclose(history(NSGA, ts.problems.adapters.as_problem(BNH()), 32).X, seen)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"algorithms": f"{TPE}:n_startup=3"}, "Did you mean 'n_startup_trials'"),
        ({"algorithms": f"{TPE}:seed=3"}, "the grid sets it"),
        ({"algorithms": "optuna.pruners:MedianPruner"}, "not a sampler"),
        ({"algorithms": "pymoo.algorithms.soo.nonconvex.de:DE"}, "one objective, not 2"),
        ({"algorithms": "pymoo.algorithms.moo.moead:MOEAD", "problems": "pymoo.problems.multi:BNH"}, "no constraints"),
        ({"algorithms": "pymoo.algorithms.moo.nsga2:NSGA2:pop_size=many"}, "fails to start"),
        ({"algorithms": "pymoo.algorithms.moo.rnsga2:RNSGA2"}, "needs ref_points"),
        ({"algorithms": "optuna.samplers:CmaEsSampler:n_startup_trials=9"}, "fails to start"),
        ({"algorithms": NSGA, "dtype": "float32"}, "do not reach"),
    ],
)
def test_what_cannot_run_is_refused_before_any_run(change, message, tmp_path):
    with pytest.raises(ts.InputError, match=message):
        experiments.run(GRID | change, tmp_path / "x")
    assert not (tmp_path / "x").exists()


def test_a_missing_package_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(peers, "find_spec", lambda name: None)
    with pytest.raises(ts.InputError, match="pip install ddmtolab"):
        experiments.run(GRID | {"algorithms": ["random", "ddmtolab.Algorithms.STMO.KTA2:KTA2"]}, tmp_path / "x")


def test_rules_are_refused():
    with pytest.raises(ts.InputError, match="rules"):
        find_peer(TPE).rehearse(ts.Problem(None, [(0, 1)] * 2, 2, require=["x1 + x2 <= 1"]), 20, 1)


def test_ddmtolab_spends_the_budget_follows_the_seed_and_is_told_the_constraints():
    pytest.importorskip("ddmtolab")
    calls = []

    def simulate(x):
        calls.append(x)
        return [-x[0], -x[0] + x[1] / 100, x[0] - 5]

    problem = ts.Problem(simulate, [(0, 10)] * 2, 2, 1)
    spec = "ddmtolab.Algorithms.STMO.NSGA_II:NSGA_II:n=10"
    found = history(spec, problem, 95)
    assert len(calls) == len(found) == 95 and np.median(found.X[-20:, 0]) == pytest.approx(5, abs=1)
    assert np.array_equal(history(spec, problem, 95).X, found.X)
    with pytest.raises(ts.InputError, match="no constraints"):
        find_peer("ddmtolab.Algorithms.STMO.KTA2:KTA2").rehearse(problem, 50, 1)


def test_optuna_is_told_of_a_failure_as_the_worst_values_and_learns_to_avoid_it():
    problem = ts.Problem(lambda x: None if x[0] < 0.4 else [x[0]], [(0, 1)], 1)
    found = history(f"{TPE}:n_startup_trials=6", problem, 40)

    worst = []

    def objective(trial):
        x = trial.suggest_float("x1", 0, 1)
        worst.extend([x] if x >= 0.4 else [])
        return x if x >= 0.4 else max(worst)

    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0, n_startup_trials=6))
    study.optimize(objective, 40)
    np.testing.assert_allclose(found.X[:, 0], [trial.params["x1"] for trial in study.trials])
    assert found.ok[20:].mean() > 0.5 and not found.ok.all()


@pytest.mark.parametrize(
    ("release", "n_obj", "n_constr", "needed"), [("4.0.0", 1, 1, "4.2"), ("4.3.0", 2, 0, "4.4"), ("4.4.0", 2, 1, "4.5")]
)
def test_a_gp_sampler_that_is_too_old_for_the_problem_is_refused(release, n_obj, n_constr, needed, monkeypatch):
    sampler = find_peer("optuna.samplers:GPSampler")
    problem = ts.Problem(None, [(0, 1)], n_obj, n_constr)
    monkeypatch.setattr(optuna, "__version__", release)
    with pytest.raises(ts.InputError, match=f"only from Optuna {needed}"):
        sampler.check(problem)
    monkeypatch.setattr(optuna, "__version__", "4.10.0")
    sampler.check(ts.Problem(None, [(0, 1)], n_obj))


def test_a_sampler_that_would_ignore_the_constraints_is_refused():
    problem = ts.Problem(None, [(0, 1)], 1, 1)
    with pytest.raises(ts.InputError, match="constraints=false"):
        find_peer("optuna.samplers:CmaEsSampler").check(problem)
    find_peer("optuna.samplers:CmaEsSampler:constraints=false").check(problem)
    find_peer("optuna.samplers:RandomSampler").check(problem)
