"""What every algorithm must do, with the inputs that have broken other optimisers."""

import random

import numpy as np
import pytest
import torch

import torchsaea as ts

BAYESIAN = "initial=18,restarts=1,raw_samples=8,mc_samples=4,iterations=2"
# Small settings, so that a run of twenty evaluations gets well past the first design.
QUICK = {
    "auto": "",
    "random": "",
    "qparego": BAYESIAN,
    "qnehvi": BAYESIAN,
    **dict.fromkeys(["asf-de", "aof-de", "sfa-de"], "population=12,generations=4"),
    **dict.fromkeys(["k-rvea", "moead-ego"], "population=12,generations=2,surrogate.rounds=1"),
    **dict.fromkeys(["hee-moea", "adsapso", "samao"], "population=12,generations=2"),
    "parego": "population=12,candidates=60,surrogate.rounds=1",
    "csea": "population=12,generations=3,surrogate.steps=20",
    "edn-armoea": "population=12,generations=3,surrogate.steps=5",
}
SPECS = [
    f"{name}:{options}".rstrip(":") for name in ts.algorithm_names() for options in [QUICK.get(name, "population=12")]
]
pytestmark = [
    pytest.mark.parametrize("spec", SPECS, ids=ts.algorithm_names()),
    pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning"),
    pytest.mark.usefixtures("short_climbs", "short_botorch_fits"),
]


def curve(x):
    return [x[0], 1 - x[0] + ((x[1:] - 0.3) ** 2).sum()]


def workshop(design):
    """Mixed variables, one of them fixed, with a constraint, a maximised objective and a failing region."""
    if design["t"] > 2.7:
        raise RuntimeError("mesh error")
    mass = design["t"] * design["ribs"] * {"al": 1, "ti": 1.5, "steel": 3}[design["alloy"]]
    return {
        "mass": mass,
        "range": design["t"] * design["g"] + np.log(design["k"]),
        "stress": 2 - design["ribs"] * design["t"],
    }


WORKSHOP = ts.Problem(
    workshop,
    variables={
        "t": ts.Real(0.5, 3),
        "k": ts.Real(1e-3, 1, log=True),
        "g": ts.Real(9.81, 9.81),
        "ribs": ts.Integer(1, 8),
        "alloy": ts.Choice(["al", "ti", "steel"]),
    },
    objectives={"mass": "min", "range": "max"},
    constraints=["stress"],
)


def distinct(X):
    return len(np.unique(X, axis=0)) == len(X)


def global_state():
    return (
        torch.get_rng_state().tolist(),
        np.random.get_state()[1].tolist(),
        random.getstate(),
        torch.get_num_threads(),
    )


def test_exact_budget_and_one_history_across_a_resume(spec, tmp_path):
    calls, before = [], global_state()
    problem = ts.Problem(lambda x: calls.append(x) or curve(x), [(0, 1), (-1, 1)], 2)
    whole = ts.minimize(problem, spec, budget=27, seed=3, batch_size=5).history
    assert len(calls) == 27 and np.array_equal(calls, whole.X) and distinct(whole.X)
    assert (whole.X >= [0, -1]).all() and (whole.X <= 1).all()
    assert global_state() == before

    with ts.Study(problem, spec, seed=3, budget=27, path=tmp_path) as study:
        for batch in range(5):
            for trial in study.ask(5)[: 2 if batch == 4 else 5]:
                study.tell(trial, curve(trial.x))
    resumed = ts.minimize(problem, spec, budget=27, seed=3, batch_size=5, path=tmp_path).history
    assert np.array_equal(resumed.X, whole.X) and len(calls) == 27 + 5
    assert not np.array_equal(ts.Study(problem, spec, seed=4).ask()[0].x, whole.X[0])


def test_mixed_variables_constraints_and_failures_in_float32_with_no_stray_tensor(spec):
    # A tensor made on the default device would be "meta", and could not mix with the data.
    with torch.device("meta"):
        result = ts.minimize(WORKSHOP, spec, budget=24, batch_size=6, dtype="float32")
    history = result.history
    assert distinct(history.X) and np.array_equal(history.ok, history.X[:, 0] <= 2.7) and not history.ok.all()
    assert (history.X[:, 2] == 9.81).all() and (history.X[:, 3:] % 1 == 0).all()
    assert result.feasible and (result.G <= 0).all()


def test_rules_steps_and_limits_with_no_stray_tensor(spec):
    problem = ts.Problem(
        lambda d: {"cost": d["a"] + d["t"] * d["r"], "strength": d["b"] * d["t"] + d["n"], "heat": d["c"]},
        variables={
            **dict.fromkeys("abc", ts.Real(0, 100)),
            "t": ts.Real(0.05, 0.5, step=0.05),
            "n": ts.Integer(1, 1000, log=True),
            "r": ts.Choice([10, 22, 47], ordered=True),
        },
        objectives={"cost": "min", "strength": "max"},
        require=["a + b + c == 100", "b <= 2 * a", "t * r * n**0.5 <= 60", "heat <= 50"],
    )
    with torch.device("meta"):
        table = ts.minimize(problem, spec, budget=22, batch_size=7, dtype="float32").to_dataframe()
    assert table.eval("(abs(a + b + c - 100) < 1e-10) & (b <= 2 * a) & (t * r * n**0.5 <= 60)").all()
    assert set(table.t) <= {step / 20 for step in range(1, 11)} and table.feasible.equals(table.c <= 50)
    assert len(table) == 22 and not table.duplicated(list(problem.variables)).any()


def test_conditions_properties_counts_and_held_variables_with_no_stray_tensor(spec):
    alloys = {
        name: {"rho": rho, "E": e} for name, rho, e in zip("pqrst", [3, 8, 5, 2, 4], [7, 9, 4, 1, 8], strict=True)
    }
    variables = {
        **dict.fromkeys("abc", ts.Real(0, 1)),
        "alloy": ts.Choice(alloys),
        "cured": ts.Choice([False, True]),
        "hours": ts.Real(1, 5, when="cured"),
    }
    rules = ["a + b + c == 1", "count(a, b, c) <= 2"]
    problem = ts.Problem(None, variables=variables, objectives=["mass", "sag"], require=rules)
    with torch.device("meta"):
        study = ts.Study(problem, spec, dtype="float32")
        for holding in ({"n": 18}, {"n": 2}, {"n": 2, "fixed": {"hours": 2}, "same": ["alloy"]}):
            for trial in study.ask(**holding):
                d = trial.params
                study.tell(trial, [alloys[d["alloy"]]["rho"] * (1 + d["a"]), d["b"] + 1 / d["hours"]])
    table = study.result().to_dataframe()
    assert table.eval("(abs(a + b + c - 1) < 1e-12) & (a * b * c == 0)").all() and table.hours.notna().equals(
        table.cured
    )
    assert len(table) == 22 and not table.duplicated(list(variables)).any()
    assert table.hours[20:].tolist() == [2, 2] and table.alloy[20] == table.alloy[21]


def test_a_list_of_candidates_is_gone_through_once_with_no_stray_tensor(spec):
    stock = np.random.default_rng(0).random((22, 3))
    problem = ts.Problem(curve, [(0, 1)] * 3, 2, candidates=stock)
    with torch.device("meta"), pytest.warns(UserWarning, match="Every possible design"):
        X = ts.minimize(problem, spec, budget=23, batch_size=6, dtype="float32").history.X
    assert sorted(X.tolist()) == sorted(stock.tolist())


def test_results_out_of_order_with_earlier_data_and_a_constant_objective(spec):
    study, rng = ts.Study(ts.Problem(None, [(0, 1)] * 2, 3), spec, seed=0), np.random.default_rng(0)
    earlier = rng.random((22, 2))
    earlier[1], earlier[3] = earlier[0], earlier[2] + 1e-10
    study.add(earlier, [np.add([*curve(x), 7], [0, row == 1, 0]) for row, x in enumerate(earlier)])
    waiting = []
    for n in (3, 1, 2):
        waiting += study.ask(n)
        trial = waiting.pop(rng.integers(len(waiting)))
        study.tell(trial, [*curve(trial.x), 7])
    for trial in waiting:
        study.fail(trial, "licence lost")
    history = study.result().history
    assert len(history) == 28 and distinct(history.X[1:]) and np.isfinite(history.F[history.ok]).all()


def test_a_small_discrete_space_is_exhausted(spec):
    problem = ts.Problem(
        lambda d: [d["a"] + d["b"], d["c"] - d["a"]],
        variables=dict.fromkeys("abc", ts.Integer(0, 2)),
        n_obj=2,
    )
    with pytest.warns(UserWarning, match="Every possible design"):
        result = ts.minimize(problem, spec, budget=50, batch_size=7)
    assert len(result.history) == 27 and distinct(result.history.X)
