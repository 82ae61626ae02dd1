"""Folders that 0.3.0 wrote open whole, and carry on."""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import torchsaea as ts
from tests.shortcuts import skip_rendering

from .write_samples import GRID, OTHER_TOOL, blend, first_wing, noisy_blend, revised_wing, wing, write_beam

SAMPLES = Path(__file__).with_name("samples")


def sample(name, tmp_path):
    """A copy of the folder, and what 0.3.0 itself saw in it."""
    return shutil.copytree(SAMPLES / name, tmp_path / name), json.loads((SAMPLES / f"{name}.json").read_text())


def assert_starts_with(result, seen):
    history = result.history
    count = len(seen["ids"])
    for name in ("X", "F", "G", "ok", "inside", "feasible", "ids"):
        np.testing.assert_array_equal(getattr(history, name)[:count], seen[name], name)
    for name, values in seen["outputs"].items():
        np.testing.assert_array_equal(history.outputs[name][:count], values, name)
    assert list(history.errors[:count]) == seen["errors"]


@pytest.mark.parametrize("name", ["changed", "noisy", "program"])
def test_a_run_opens_whole(name, tmp_path, cli):
    folder, seen = sample(name, tmp_path)
    result = ts.load(folder)
    assert_starts_with(result, seen)
    assert len(result.history.ids) == len(result.to_dataframe()) == len(seen["ids"])
    assert result.problem.noisy if seen["front"] is None else sorted(result.F.tolist()) == sorted(seen["front"])
    status = cli("status", folder, "--json").json
    assert status["imported"] == seen["ids"].count(-1)
    assert status["evaluations"] == len(seen["ids"]) - status["imported"]
    assert (status["failed"], status["pending"]) == (seen["ok"].count(False), len(seen["pending"]))
    assert (folder / "journal.jsonl").read_bytes() == (SAMPLES / name / "journal.jsonl").read_bytes()


def test_amendments_and_a_revision_stand(tmp_path):
    table = ts.load(sample("changed", tmp_path)[0]).to_dataframe()
    assert table.query("id == 2").mass.tolist() == [9.25]
    assert table.query("id == 3").ok.tolist() == [False]
    assert table["range"][2] == 1200 and np.isnan(table["range"][4])
    assert table.span[:18].tolist() == [1] * 18
    assert table.outside[:4].tolist() == [False, True, True, True]
    assert table.alloy[2] == "steel"


@pytest.mark.filterwarnings("ignore:The search cannot learn from 5 results")
def test_a_revised_run_carries_on_with_its_open_trial_and_its_queue(tmp_path):
    folder, seen = sample("changed", tmp_path)
    with pytest.raises(ts.InputError, match="span"):
        ts.Study(first_wing(), path=folder)
    calls = []
    spent = len(seen["ids"]) - seen["ids"].count(-1)
    result = ts.minimize(revised_wing(lambda p: calls.append(p) or wing(p)), budget=spent + 4, path=folder)
    assert len(calls) == 4 and result.seed == 3
    assert calls[:2] == [seen["pending"][0]["params"], {"t": 2.25, "ribs": 3, "alloy": "al", "span": 0.9}]
    assert all(p["t"] * p["ribs"] <= 15 and p["t"] >= 0.8 and p["alloy"] != "steel" for p in calls)
    assert_starts_with(result, seen)
    np.testing.assert_array_equal(ts.load(folder).history.F, result.history.F)


def test_a_noisy_mixture_is_carried_on_by_hand_and_in_python(tmp_path, cli):
    folder, seen = sample("noisy", tmp_path)
    (pending,) = cli("ask", folder, "--pending", "--json").json
    assert (pending["id"], pending["params"]) == (seen["pending"][0]["id"], seen["pending"][0]["params"])
    pd.DataFrame([{"id": pending["id"], **blend(pending["params"])}]).to_csv("done.csv", index=False)
    assert cli("tell", folder, "done.csv", "--json").json["told"] == 1
    result = ts.minimize(noisy_blend(), budget=19, path=folder)
    assert_starts_with(result, seen)
    np.testing.assert_allclose(result.history.X[:, :3].sum(1), np.full(19, 100))
    assert {"yield_estimate", "yield_sd", "haze_estimate", "haze_sd"} <= set(result.to_dataframe())
    assert result.compromise().deviations.keys() >= {"yield", "haze"}


def test_a_programs_run_carries_on_and_is_not_taken_for_changed(tmp_path, cli):
    folder, seen = sample("program", tmp_path)
    file = write_beam(tmp_path)
    with warnings.catch_warnings(record=True) as log:
        warnings.simplefilter("always")
        printed = cli("run", file, "--out", folder, "--budget", 6, "--json")
    assert "changed" not in printed.err + " ".join(str(one.message) for one in log)
    assert printed.json["evaluations"] == 6
    assert_starts_with(ts.load(folder), seen)
    assert sorted(path.name for path in folder.glob("designs/0*")) == [f"0000{trial}" for trial in range(6)]
    picked = cli("pick", folder, "--where", "t == 3", "--where", "ribs == 2", "--json").json
    assert picked["id"] == 1 and Path(picked["folder"]).samefile(folder / "designs" / "00001")


def test_a_runs_own_table_is_imported_into_a_new_run(tmp_path):
    variables = {"t": ts.Real(1, 4, step=0.05), "ribs": ts.Integer(1, 6)}
    study = ts.Study(ts.Problem(None, variables=variables, objectives={"mass": "min", "tone": "max"}), "random")
    assert study.add(SAMPLES / "program" / "evaluations.csv") == 4
    history = study.result().history
    assert history.ok.tolist() == [False, True, True, False]
    assert history.outputs["sag"][1] == 1 and "no convergence" in history.errors[0]


@pytest.fixture
def experiment(tmp_path):
    return shutil.copytree(SAMPLES / "experiment", tmp_path / "experiment")


def test_an_experiment_opens_whole_with_its_designs(experiment):
    loaded = ts.experiments.load(experiment)
    keys = ["problem", "algorithm", "seed"]
    then = pd.read_csv(experiment / "results.csv").sort_values(keys)
    now = loaded.results.sort_values(keys)
    assert now[keys].values.tolist() == then[keys].values.tolist() and len(now) == 10
    for column in ("igd", "igd_plus", "hv", "front_size", "seconds"):
        np.testing.assert_allclose(now[column].astype(float), then[column], err_msg=column)
    assert (list(loaded.algorithms), loaded.baseline) == (["DE 6", "Random", "Other"], "Random")
    assert len(loaded.cases) == 2 and loaded.failures.empty and "0.3.0" in str(loaded.versions)

    result = loaded.result("DE 6", "dtlz2", seed=1, n_obj=2, n_var=4)
    np.testing.assert_allclose(ts.get_problem("dtlz2", 2, 4).evaluate(result.history.X), result.history.F)
    (stored,) = then.query("problem == 'dtlz2' and algorithm == 'DE 6' and seed == 1").igd
    assert ts.igd(result.F, loaded.true_front("dtlz2", n_obj=2, n_var=4)) == pytest.approx(stored)
    brake = loaded.result("Random", GRID["cases"][0][0])
    assert brake.history.X.shape == (12, 4) and (brake.G <= 0).all()
    assert len(loaded.select(algorithms=["Random"], problems=["dtlz2"], n_obj=2, n_var=4, seeds=1).results) == 1


@pytest.mark.usefixtures("in_process")
def test_an_experiment_grows_without_repeating_a_run(experiment, monkeypatch):
    monkeypatch.chdir(experiment.parent)
    Path("other.csv").write_text(OTHER_TOOL)
    summary = ts.experiments.run(GRID | {"seeds": 3}, experiment, jobs=1, only={"problems": "dtlz2"})
    assert (summary.finished, summary.reused, summary.failed) == (2, 4, [])
    assert len(pd.read_csv(summary.results)) == 12


def test_an_experiment_is_reported_in_part(experiment, cli, monkeypatch):
    with monkeypatch.context() as patch:
        skip_rendering(patch)
        flags = "--algorithm Random --algorithm Other --problem dtlz --n-obj 2 --n-var 4 --seeds 2 --split n_var"
        flags += " --no-deviations --no-published --format markdown"
        printed = cli("report", experiment, *flags.split())
        assert "Other" in printed.out and "DE 6" not in printed.out
        assert (experiment / "tables" / "igd-D4.tex").exists()
        chosen = {"algorithms": ["Random", "DE 6"], "problems": "dtlz", "n_obj": 2, "n_var": 4, "seeds": 2}
        ts.report.write_report(experiment, metric="hv", split="n_obj", deviations=False, published=False, **chosen)
        assert "Other" not in (experiment / "tables" / "hv-M2.md").read_text("utf-8")
    figure = ts.report.plot_fronts(ts.experiments.load(experiment), ("dtlz2", 2, 4), metric="igd")
    ts.report.save_pdf(figure, "fronts.pdf")
    assert Path("fronts.pdf").read_bytes().startswith(b"%PDF")
