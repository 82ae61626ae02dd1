"""Folders that 0.4.0 wrote open whole, and carry on."""

import json
import shutil
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import torchsaea as ts

from .write_samples import (
    CHECKPOINTS,
    GRID,
    OWN_MODELS,
    STOCK,
    WITNESSED,
    FitsOnce,
    flight,
    nose,
    two_bowls,
    write_plate,
)

SAMPLES = Path(__file__).with_name("samples")
KEYS = ["algorithm", "seed"]


def sample(name, tmp_path):
    """A copy of the folder, and what 0.4.0 itself saw in it."""
    return shutil.copytree(SAMPLES / name, tmp_path / name), json.loads((SAMPLES / f"{name}.json").read_text())


def assert_starts_with(result, seen):
    history = result.history
    count = len(seen["ids"])
    for name in ("X", "F", "G", "ok", "inside", "feasible", "ids"):
        np.testing.assert_array_equal(getattr(history, name)[:count], seen[name], name)
    for name, values in seen["outputs"].items():
        np.testing.assert_array_equal(history.outputs[name][:count], values, name)


@contextmanager
def taken_up_as_it_was():
    """The run has no warning about its checkpoint, and does not take its algorithm or its program for another."""
    with warnings.catch_warnings(record=True) as log:
        warnings.simplefilter("always")
        yield
    said = " ".join(str(one.message) for one in log if issubclass(one.category, UserWarning))
    assert not [word for word in ("checkpoint", "changed", "was run with") if word in said.lower()], said


@pytest.mark.parametrize("name", ["nose", "stock", "program", "constrained"])
def test_a_run_opens_whole(name, tmp_path, cli):
    folder, seen = sample(name, tmp_path)
    result = ts.load(folder)
    assert_starts_with(result, seen)
    assert list(result.history.status) == result.to_dataframe().status.tolist() == seen["status"]
    assert sorted(result.F.tolist()) == sorted(seen["front"])
    status = cli("status", folder, "--json").json
    assert status["pending"] == len(seen["pending"])
    assert status["counts"]["all"] == len(seen["ids"])
    for word in set(seen["status"]):
        assert status["counts"][word] == seen["status"].count(word)
    assert (folder / "journal.jsonl").read_bytes() == (SAMPLES / name / "journal.jsonl").read_bytes()


@pytest.mark.parametrize("name", CHECKPOINTS)
def test_a_search_carries_on_from_its_checkpoint(name, tmp_path):
    folder, seen = sample(name, tmp_path)
    problem, algorithm, spent = CHECKPOINTS[name]
    with taken_up_as_it_was():
        result = ts.minimize(problem(), algorithm, budget=spent + 4, path=folder)
    assert_starts_with(result, seen)
    assert len(np.unique(result.history.X, axis=0)) == spent + 4


@pytest.mark.parametrize("name", ["asf-de", "mcea-d", "constrained", "gp", "mlp", "k-rvea"])
def test_a_checkpoint_is_used_and_not_passed_over(name, tmp_path):
    """A run that has lost its checkpoint carries on in silence, but along another path."""
    problem, algorithm, spent = CHECKPOINTS[name]
    kept, _ = sample(name, tmp_path)
    lost = shutil.copytree(kept, tmp_path / "lost", ignore=shutil.ignore_patterns("state-*"))
    with_it, without = (ts.minimize(problem(), algorithm, budget=spent + 1, path=folder) for folder in (kept, lost))
    assert with_it.history.X[-1].tolist() != without.history.X[-1].tolist()


@pytest.mark.parametrize("name", OWN_MODELS)
def test_an_algorithm_of_ones_own_gets_back_its_attributes_and_its_fitted_model(name, tmp_path):
    folder, seen = sample(name, tmp_path)
    WITNESSED.clear()
    with taken_up_as_it_was():
        result = ts.minimize(two_bowls(), FitsOnce(OWN_MODELS[name]), budget=15, path=folder)
    assert_starts_with(result, seen)
    ((proposals, unexplained),) = WITNESSED
    assert proposals == 3
    assert unexplained < 0.3


def test_conditions_properties_derived_values_and_discards_stand(tmp_path):
    folder, seen = sample("nose", tmp_path)
    table = ts.load(folder).to_dataframe()
    assert table.angle.isna().tolist() == (table["head"] == "sphere").tolist()
    assert table.status[0] == table.query("id == 4").status.item() == "discarded"
    assert table.query("id == 9").status.item() == "failed"
    counted = table[table.feasible]
    np.testing.assert_allclose(counted.mass, counted.wall * counted.alloy.map({"al": 2.7, "ti": 4.5, "steel": 7.85}))
    np.testing.assert_allclose(counted.miss, abs(counted.drag - 0.2))

    calls = []
    with taken_up_as_it_was():
        result = ts.minimize(nose(lambda p: calls.append(p) or flight(p)), budget=13, path=folder)
    assert len(calls) == 2
    assert calls[0] == seen["pending"][0]["params"]
    assert_starts_with(result, seen)


def test_the_candidates_that_are_left_are_issued_without_the_users_code(tmp_path, cli):
    folder, _ = sample("stock", tmp_path)
    asked = [one["params"] for one in cli("ask", folder, "-n", 3, "--json").json]
    done = ts.load(folder).to_dataframe().to_dict("records")
    designs = [(design["wall"], design["alloy"], design["head"]) for design in [*done, *asked]]
    assert sorted(designs) == sorted((design["wall"], design["alloy"], design["head"]) for design in STOCK)


def test_a_run_of_steps_carries_on_and_is_read_again(tmp_path, cli):
    folder, seen = sample("program", tmp_path)
    file = write_plate(tmp_path)
    with taken_up_as_it_was():
        printed = cli("run", file, "--out", folder, "--budget", 4, "--json")
    assert "changed" not in printed.err.lower()
    assert printed.json["evaluations"] == 4
    assert_starts_with(ts.load(folder), seen)
    assert ts.load(folder).problem.units["sag"] == "mm"

    file.write_text(file.read_text().replace("[outputs]", "[outputs]\niterations = {}"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        cli("run", file, "--out", folder, "--budget", 4, "--reread")
    assert ts.load(folder).history.outputs["iterations"].tolist() == [12] * 4


@pytest.fixture
def experiment(tmp_path):
    return shutil.copytree(SAMPLES / "experiment", tmp_path / "experiment")


def assert_has_columns_of(now, file, keys):
    then = pd.read_csv(file).sort_values(keys, ignore_index=True)
    now = now.sort_values(keys, ignore_index=True)
    assert len(now) == len(then) > 0
    for column, values in then.items():
        if pd.api.types.is_numeric_dtype(values):
            np.testing.assert_allclose(now[column].astype(float), values.astype(float), err_msg=column)
        else:
            assert now[column].fillna("").tolist() == values.fillna("").tolist(), column


def test_an_experiment_opens_whole_with_its_curves_and_diagnostics(experiment):
    loaded = ts.experiments.load(experiment)
    assert_has_columns_of(loaded.results, experiment / "results.csv", KEYS)
    assert_has_columns_of(loaded.curves, SAMPLES / "curves.csv", [*KEYS, "evaluations"])
    assert_has_columns_of(loaded.diagnostics, SAMPLES / "diagnostics.csv", [*KEYS, "evaluations"])
    assert set(loaded.diagnostics.algorithm) == {"ASF/DE", "MCEA/D"}
    assert list(loaded.algorithms) == list(GRID["algorithms"])
    assert loaded.failures.empty
    assert "0.4.0" in str(loaded.versions)

    history = loaded.result("NSGA-II", "dtlz2", seed=1).history
    np.testing.assert_allclose(ts.get_problem("dtlz2", 2, 4).evaluate(history.X), history.F)
    (early,) = loaded.after(10).results.query("algorithm == 'NSGA-II' and seed == 1").igd_plus
    assert early == pytest.approx(ts.igd_plus(history.F[:10], loaded.true_front("dtlz2")), rel=1e-4)


@pytest.mark.usefixtures("in_process")
def test_an_experiment_with_other_libraries_grows_without_repeating_a_run(experiment):
    pytest.importorskip("pymoo")
    pytest.importorskip("optuna")
    summary = ts.experiments.run(GRID | {"seeds": 3}, experiment, jobs=1)
    assert (summary.finished, summary.reused, summary.failed) == (4, 8, [])
    assert len(pd.read_csv(summary.results)) == 12


@pytest.mark.usefixtures("unrendered")
def test_an_experiment_is_reported_and_its_diagnostics_are_plotted(experiment, cli):
    loaded = ts.experiments.load(experiment)
    assert ts.report.plot_diagnostics(loaded, ("dtlz2", 2, 4)).lines
    assert ts.report.plot_critical_difference(loaded, metric="igd").has_data()
    assert ts.report.plot_quality_time(loaded, case=("dtlz2", 2, 4), metric="igd").has_data()
    assert ts.report.plot_time(loaded, by="n_var", cpu_time=True).has_data()

    flags = "--evaluations 20 --median --holm --cpu-time --algorithm Optuna --algorithm NSGA-II --format markdown"
    assert "Optuna" in cli("report", experiment, *flags.split()).out
    assert "NSGA-II" in (experiment / "tables" / "cost.md").read_text("utf-8")
