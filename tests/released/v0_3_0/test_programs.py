"""Python programs written against what 0.3.0's reference added."""

import inspect
import sys

import numpy as np
import pandas as pd
import pytest
import torch

import torchsaea as ts

from .write_samples import first_wing, revised_wing, wing, write_beam

OPERATORS = """Random crowded_order crowding_distance front_numbers non_dominated tournament latin_hypercube
    augmented_tchebycheff pbi tchebycheff differential_variation polynomial_mutation simulated_binary_crossover
    neighbourhoods simplex_weights"""


def plate(fn=None, **more):
    return ts.Problem(fn, variables={"t": ts.Real(0.5, 3)}, objectives=["mass", "sag"], **more)


def sagging(p):
    return {"mass": p["t"], "sag": 1 / p["t"], "cost": 2 * p["t"]}


def test_the_names_are_all_there():
    assert all(callable(getattr(ts.operators, name)) for name in OPERATORS.split())
    assert all(
        inspect.isclass(getattr(ts.surrogates, name)) for name in ("GPyTorch", "BoTorch", "Reduced", "Committee")
    )
    assert inspect.isclass(ts.algorithms.Turn)


def test_rules_limits_steps_and_ordered_choices():
    variables = {
        "a": ts.Real(0, 100),
        "b": ts.Real(0, 100),
        "flow rate": ts.Real(0.5, 3, False, 0.25),
        "turns": ts.Integer(10, 400, log=False, step=10),
        "cells": ts.Integer(1, 10**6, log=True),
        "ohms": ts.Choice([100, 220, 470], ordered=True),
    }
    require = ["a + b == 100", "1 <= `flow rate` <= 2", lambda d: d["turns"] - d["ohms"], "sqrt(heat) < 8"]
    problem = ts.Problem(
        lambda p: {"cost": p["b"], "heat": p["a"], "spare": 1},
        variables=variables,
        objectives=["cost"],
        require=require,
    )
    assert list(problem.outputs) == ["cost", "heat"] and not problem.noisy
    result = ts.minimize(problem, "random", budget=12)
    table = result.to_dataframe()
    np.testing.assert_allclose(table.a + table.b, 100)
    assert set(table["flow rate"]) <= {1, 1.25, 1.5, 1.75, 2} and (table.turns % 10 == 0).all()
    assert (table.turns <= table.ohms).all() and result.history.inside.all()
    assert table.feasible.tolist() == (table.heat < 64).tolist()
    assert result.history.outputs["spare"].tolist() == [1] * 12
    with pytest.raises(ts.InputError):
        ts.minimize(plate(sagging, require=["t >= 4"]), "random", budget=3)


def test_start_redo_and_revise(tmp_path):
    def broken(p):
        return None if p["t"] == 2 else sagging(p)

    start = [{"t": 1.0}, {"t": 2.0}]
    first = ts.minimize(plate(broken), "random", budget=3, path=tmp_path, start=start)
    assert first.history.X[:2, 0].tolist() == [1, 2] and first.history.ok.tolist() == [True, False, True]
    limited = plate(sagging, require=["cost <= 3"])
    with pytest.raises(ts.InputError, match="cost"):
        ts.minimize(limited, "random", budget=4, path=tmp_path)
    result = ts.minimize(limited, "random", budget=4, path=tmp_path, start=start, redo_failed=True, revise=True)
    assert result.history.X[3, 0] == 2 and result.history.ok[3]
    assert result.history.feasible[[0, 1, 3]].tolist() == [True, False, False]


def test_a_variable_is_added(tmp_path):
    ts.minimize(first_wing(), "random", budget=3, path=tmp_path)
    result = ts.minimize(revised_wing(), "random", budget=4, path=tmp_path, revise={"span": 1.0})
    assert result.to_dataframe().span[:3].tolist() == [1, 1, 1]
    last = result.to_dataframe().iloc[3]
    assert last.mass == pytest.approx(wing(last.to_dict())["mass"])


def test_enqueue_amend_and_redo():
    study = ts.Study(plate(), "random")
    study.add([{"t": 0.5}], [{"mass": 0.5, "sag": 20}])
    assert study.enqueue([{"t": 1.0}, {"t": 2.0}, {"t": 2.5}]) == 3
    assert study.enqueue({"t": 0.5}, once=True) == 0
    trials = study.ask(3)
    assert [trial.params["t"] for trial in trials] == [1, 2, 2.5]
    for trial in trials:
        study.tell(trial, sagging(trial.params))
    study.amend(0, {"sag": 0.9})
    study.amend(trials[1], None)
    study.amend(2, {"sag": None})
    study.amend(None, {"sag": 2}, row=0)
    history = study.result().history
    np.testing.assert_array_equal(history.F[[0, 1, 3]], [[0.5, 2], [1, 0.9], [2.5, np.nan]])
    assert history.ok[:3].tolist() == [True, True, False]
    assert study.result().X[:, 0].tolist() == [0.5, 1]
    assert study.redo_failed() == 1 and study.ask()[0].params == {"t": 2}


def test_untidy_earlier_data(tmp_path):
    rows = ["heat,time,yield,cost,status", "°C,min,%,,", "60,10,50,3.1,ok", "60,10,52,3.1,", "80,25,71,,"]
    rows += ["120,30,64,6.5,ok", "95,40,PENDING,,", "70,15,,,failed"]
    (tmp_path / "old.csv").write_text("\n".join(rows), "utf-8")
    variables = {"heat": ts.Real(40, 100), "time": ts.Real(5, 60)}
    study = ts.Study(ts.Problem(None, variables=variables, objectives={"yield": "max", "cost": "min"}), "random")
    with pytest.warns(UserWarning):
        assert study.add(tmp_path / "old.csv") == 5
    result = study.result()
    assert result.F.tolist() == [[51, 3.1]]
    assert result.to_dataframe(front_only=True).measurements.tolist() == [2]
    assert result.history.inside.tolist() == [True, True, True, False, True]
    assert not result.history.ok[4]


def test_findings_predictions_and_importances():
    table = pd.DataFrame(np.random.default_rng(0).random((30, 2)), columns=["a", "b"])
    table["y"] = 5 + 3 * table.a + 0.3 * table.b
    study = ts.Study(ts.Problem(None, variables=dict.fromkeys("ab", ts.Real(0, 1)), objectives=["y"]), "random")
    study.add(table)
    result = study.result()
    predicted = result.predict({"a": 0.5, "b": 0.5})
    assert predicted.y.iloc[0] == pytest.approx(6.65, abs=0.05) and predicted.y_sd.iloc[0] < 0.5
    assert result.importance().y.a > 0.9
    checked = result.cross_validation()
    assert {"rmse", "r2", "r2_remote", "reliable", "held_out", "scale"} <= set(checked) and checked.reliable.y
    assert all(isinstance(finding.text, str) for finding in result.findings())


def test_a_command_with_outputs(tmp_path):
    write_beam(tmp_path)
    problem = ts.Command(
        [sys.executable, "-S", "beam.py", "2"],
        variables={"t": ts.Real(1, 4, step=0.5)},
        objectives={"mass": "min", "tone": "max"},
        require=["stress <= 250"],
        noisy=False,
        templates={"beam.inp": "beam.template"},
        stdin="beam.template",
        outputs={
            "stress": {"file": "beam.dat", "pattern": r"Peak stress is (\S+)"},
            "tone": {"unit": "Hz"},
            "mass": {"formula": "volume * 0.008"},
            "sag": {},
        },
        fail_on=["no convergence"],
        decimal=".",
        here=tmp_path,
    )
    result = ts.minimize(problem, "random", budget=2, start=[{"t": 2.0}, {"t": 1.0}], path=tmp_path / "run")
    assert result.compromise().values == pytest.approx(
        {"mass": 8.8, "tone": 4000, "stress": 200, "sag": 1.5, "volume": 1100}
    )
    assert "no convergence" in result.history.errors[1]


def test_parts_of_ones_own():
    called = set()

    def four_norm(offsets, weights):
        called.add("scalarizing")
        return (weights * offsets).pow(4).sum(-1)

    def latest(turn):
        called.add("training")
        return torch.arange(len(turn.archive))[-6:]

    def values(turn, rows):
        called.add("target")
        model = turn.fit(turn.archive.X[rows], turn.values[:, rows].T)
        return lambda candidates: model(candidates).diagonal(dim1=0, dim2=2).T

    def steps(turn, score):
        called.add("search")
        assert turn.weights.shape == (len(turn), 2) and turn.generation >= 0
        X = (turn.population[:, :1] + 0.1 * turn.rng.normal(len(turn), 5, turn.task.n_var)).clamp(0, 1)
        return X[range(len(turn)), score(X).argmin(1)]

    algorithm = ts.algorithms.Decomposition(
        weights=ts.operators.simplex_weights(2, 6), scalarizing=four_norm, training=latest, target=values, search=steps
    )
    assert ts.minimize(ts.get_problem("dtlz2", 2, 4), algorithm, budget=8).history.ok.sum() == 8
    assert called == {"scalarizing", "training", "target", "search"}


def test_operators():
    ops = ts.operators
    rng = ops.Random(0, device="cpu", dtype=torch.float64)
    X = ops.latin_hypercube(rng, 8, 3)
    F = torch.tensor([[0.0, 1.0], [1.0, 0.0], [2.0, 2.0]])
    assert ops.front_numbers(F).tolist() == [0, 0, 1] and ops.non_dominated(F).tolist() == [True, True, False]
    assert ops.crowded_order(F)[-1] == 2 and ops.tournament(rng, ops.front_numbers(F), 4).shape == (4,)
    assert ops.tchebycheff(F, torch.tensor([0.5, 0.25])).tolist() == [0.25, 0.5, 1]
    children, _ = ops.simulated_binary_crossover(rng, X[:4], X[4:], eta=20)
    assert ops.polynomial_mutation(rng, children, eta=20).shape == (4, 3)
    assert ops.differential_variation(rng, X, X, X, f=0.5, cr=1).shape == (8, 3)
    assert ops.neighbourhoods(ops.simplex_weights(2, 5), 2)[:, 0].tolist() == list(range(5))


def test_the_optuna_sampler():
    optuna = pytest.importorskip("optuna")

    def objective(trial):
        width = trial.suggest_float("width", 1, 100, log=True)
        ribs = trial.suggest_int("ribs", 0, 8)
        return width + ribs + (trial.suggest_categorical("alloy", ["al", "ti"]) == "ti"), 1 / width

    sampler = ts.integrations.OptunaSampler(
        "random", seed=0, constraints_func=lambda trial: [trial.params["width"] - 50], noisy=False
    )
    study = optuna.create_study(directions=["minimize", "minimize"], sampler=sampler)
    study.optimize(objective, n_trials=6)
    assert len({trial.params["width"] for trial in study.trials}) == 6
    assert study.best_trials and all(trial.params["width"] <= 50 for trial in study.best_trials)


def test_a_commands_formula_is_told_like_any_other_output(tmp_path):
    problem = ts.Command(
        [sys.executable, "-Sc", "print('volume = 100, tone = 3, stress = 7')"],
        variables={"t": ts.Real(0, 9)},
        objectives={"mass": "min", "tone": "max"},
        require=["stress <= 250"],
        outputs={"mass": {"formula": "volume * 0.008"}},
        folder=tmp_path / "designs",
    )
    assert problem.evaluate([[1]]).tolist() == [[0.8, 3, 7]]
    with ts.Study(problem, "random", path=tmp_path / "run") as study:
        first, second, third, fourth = study.ask(4)
        study.tell(first, {"mass": 1, "tone": 2, "stress": 3})
        study.tell(second, [4, 5, 6])
        study.tell(third, problem.call(third.x))
        study.tell(fourth, [np.nan, 5, 6])
        study.add([[8]], [[7, 8]], [[9]])
        study.add([[9]], [[10, 11, 300]])
        study.amend(second, [40, 50, 60])
        study.amend(third, {"mass": 2})
    history = ts.load(tmp_path / "run").history
    assert history.ok.tolist() == [True, True, True, False, True, True]
    assert history.F[history.ok].tolist() == [[1, 2], [40, 50], [2, 3], [7, 8], [10, 11]]
    assert history.feasible.tolist() == [True, True, True, False, True, False]
