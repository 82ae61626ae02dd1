"""Folders that 0.2.0 wrote open whole, and carry on."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import torchsaea as ts

from .write_samples import BRAKE, GRID, wing, wing_problem

SAMPLES = Path(__file__).with_name("samples")
ALGORITHMS = {"auto": "auto", "asf-de": "asf-de:population=8"}
RUN_KEYS = "kind problem algorithm seed evaluations failed feasible front_size igd hv hv_exact hv_ref designs failures"
EXPERIMENT_KEYS = """kind runs metric baseline cells totals mean_ranks friedman_p pairs published_ratios cost failures
    settings versions"""


@pytest.fixture(params=ALGORITHMS)
def run(request, tmp_path):
    """A copy of the folder, its algorithm, and what 0.2.0 itself saw in it."""
    name = request.param
    seen = json.loads((SAMPLES / f"{name}.json").read_text())
    return shutil.copytree(SAMPLES / name, tmp_path / name), ALGORITHMS[name], seen


@pytest.fixture
def experiment(tmp_path):
    return shutil.copytree(SAMPLES / "experiment", tmp_path / "experiment")


def assert_starts_with(history, seen):
    count = len(seen["ids"])
    for name in ("X", "F", "G", "ok", "feasible", "ids"):
        np.testing.assert_array_equal(getattr(history, name)[:count], seen[name], name)
    assert list(history.errors[:count]) == seen["errors"]


def test_a_run_opens_whole(run):
    folder, algorithm, seen = run
    result = ts.load(folder)
    assert_starts_with(result.history, seen)
    assert len(result.history.ids) == len(seen["ids"]) and seen["ids"].count(-1) == 2
    assert {"the mesh broke", "no licence"} < set(result.history.errors)
    assert sorted(result.F.tolist()) == sorted(seen["front"])
    assert (result.algorithm, result.seed, result.problem.name) == (algorithm, 3, "wing")
    assert result.problem.signs.tolist() == [1, -1]
    assert result.to_dataframe().alloy[:2].tolist() == ["ti", "al"]
    best = result.compromise()
    assert best.values == pytest.approx(wing(best.params))


def test_a_study_issues_the_open_trials_again(run):
    folder, algorithm, seen = run
    with ts.Study(wing_problem(None), algorithm, path=folder) as study:
        assert study.spent == seen["spent"]
        *again, new = study.ask(3)
        assert [{"id": one.id, "params": one.params, "retries": one.retries} for one in again] == seen["pending"]
        assert [one.retries for one in again] == [1, 0] and new.id == again[-1].id + 1


@pytest.mark.filterwarnings("error")
def test_a_run_carries_on_and_repeats_no_evaluation(run):
    folder, algorithm, seen = run
    assert list(folder.glob("state-*.npz"))
    calls = []
    problem = wing_problem(lambda p: calls.append(p) or wing(p))
    result = ts.minimize(problem, algorithm, budget=seen["spent"] + 5, retries=1, path=folder)
    assert len(calls) == 5 and calls[:2] == [trial["params"] for trial in seen["pending"]]
    assert not {tuple(x) for x in result.history.X[-3:].tolist()} & {tuple(x) for x in seen["X"]}
    assert_starts_with(result.history, seen)
    np.testing.assert_array_equal(ts.load(folder).history.F, result.history.F)


def test_a_run_is_carried_on_by_hand(run, cli):
    folder, _, seen = run
    pending = cli("ask", folder, "--pending", "--json").json
    assert [(one["id"], one["params"]) for one in pending] == [(one["id"], one["params"]) for one in seen["pending"]]
    table = folder.parent / "done.csv"
    pd.DataFrame([{"id": one["id"], **wing(one["params"])} for one in pending]).to_csv(table, index=False)
    told = cli("tell", folder, table, "--json").json
    assert (told["told"], told["pending"], told["evaluations"]) == (2, [], len(seen["ids"]) + 2)


def test_an_experiment_opens_whole(experiment):
    stored = pd.read_csv(experiment / "results.csv")
    loaded = ts.experiments.load(experiment)
    keys = ["problem", "algorithm", "seed"]
    then, now = (table.sort_values(keys).reset_index(drop=True) for table in (stored, loaded.results))
    pd.testing.assert_frame_equal(now[then.columns], then, check_dtype=False)
    assert len(now) == 8 and set(now.problem) == {"dtlz2", BRAKE}
    assert loaded.baseline == "asf-de:population=6" and loaded.failures.empty
    assert set(loaded.curves.algorithm) == set(GRID["algorithms"]) and not loaded.diagnostics.empty
    assert "0.2.0" in str(loaded.versions) and loaded.settings


@pytest.mark.usefixtures("in_process")
def test_an_experiment_grows_without_repeating_a_run(experiment):
    summary = ts.experiments.run(GRID | {"cases": [], "seeds": 3}, experiment, jobs=1)
    assert (summary.finished, summary.reused, summary.failed) == (2, 4, [])
    assert len(pd.read_csv(summary.results)) == 6


@pytest.mark.usefixtures("unrendered")
def test_an_experiment_is_reported_and_plotted(experiment, cli):
    report = cli("report", experiment, "--metric", "hv", "--baseline", "random", "--json").json
    assert report.keys() >= set(EXPERIMENT_KEYS.split())
    assert (experiment / "report.html").stat().st_size
    for table in ("hv", "ranks", "pairs", "cost"):
        assert all((experiment / "tables" / f"{table}.{suffix}").exists() for suffix in ("md", "tex", "csv"))
    loaded, case = ts.experiments.load(experiment), ("dtlz2", 2, 4)
    assert ts.report.plot_convergence(loaded, case).has_data()
    assert ts.report.plot_diagnostics(loaded, case=case).has_data()
    assert ts.report.plot_ranks(loaded, by=None, metric="igd").has_data()
    assert ts.report.plot_time(loaded, by="n_var").has_data()


def test_statistics_and_published_means(experiment):
    from torchsaea.experiments.published import published_mean, published_means
    from torchsaea.experiments.statistics import compare

    comparison = compare(ts.experiments.load(experiment).results, baseline="random", metric="igd", alpha=0.05)
    assert {"runs", "mean", "std", "p", "mark"} <= set(comparison.cells.columns)
    assert tuple(comparison.totals["asf-de:population=6"]) == (0, 0, 2)
    assert comparison.where("n_var", 4).totals == comparison.totals
    assert all(hasattr(comparison, name) for name in ("mean_ranks", "friedman_p", "pairs"))
    mean, source, inferred = published_mean("maf1", 3, 50, "asf-de", budget=500)
    assert "Horaguchi" in source and not inferred
    assert mean in published_means().query("budget == 500 and problem == 'maf1'")["mean"].tolist()
    assert published_mean("maf1", 3, 50, "asf-de", budget=7) is None


@pytest.mark.usefixtures("unrendered")
def test_a_run_is_reported_and_plotted(tmp_path, cli):
    from matplotlib.figure import Figure

    folder = shutil.copytree(SAMPLES / "auto", tmp_path / "run")
    assert cli("report", folder, "--json").json.keys() >= set(RUN_KEYS.split())
    assert "the mesh broke" in (folder / "tables" / "failures.csv").read_text()
    result = ts.load(folder)
    assert len(pd.read_csv(folder / "tables" / "designs.csv")) == len(result.F)
    assert "mass" in ts.report.write_report(folder, metric=None, baseline=None).read_text("utf-8")
    ax = Figure().subplots()
    assert ts.report.plot_front(result, kind="scatter", ax=ax) is ax and ax.has_data()
    assert ts.report.plot_hypervolume(result, ref=[40, 500]).has_data()
