import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pymoo.problems.multi import ZDT1

import torchsaea as ts
from torchsaea import experiments
from torchsaea.experiments import histories
from torchsaea.report.folder import report_of

pytestmark = pytest.mark.usefixtures("in_process")
SAMPLES = Path(__file__).parents[1] / "samples"


def sample(number, tmp_path):
    return shutil.copytree(SAMPLES / f"experiment-{number}", tmp_path / "x")


def test_a_stored_result_equals_the_one_that_was_found(tmp_path):
    def fn(design):
        return None if design["t"] > 0.8 else {"a": design["t"], "b": design["n"], "g": design["t"] - 0.6, "extra": 1}

    variables = {"t": ts.Real(0, 1), "n": ts.Integer(1, 9), "alloy": ts.Choice(["al", "é"])}
    problem = ts.Problem(
        fn, variables=variables, objectives={"a": "min", "b": "max"}, constraints=["g"], require=["b >= 3"]
    )
    study = ts.Study(problem, "random")
    for trial in study.ask(20):
        study.tell(trial, fn(trial.params))
    found = study.result()
    (tmp_path / "run.npz").write_bytes(histories.pack(found))
    stored = histories.unpack(tmp_path / "run.npz", "random", 0)
    assert not found.history.ok.all() and "extra" in found.history.outputs
    assert np.array_equal(ts.indicators.front_of(found.history.minimised), found.F * problem.signs)
    assert stored.problem.describe() == problem.describe()
    for name in ("X", "Y", "F", "G", "extras", "ok", "ids", "seconds", "errors", "feasible", "violation", "minimised"):
        np.testing.assert_equal(getattr(stored.history, name), getattr(found.history, name))
    assert stored.to_dataframe().equals(found.to_dataframe())


def test_a_pickle_is_never_loaded(tmp_path):
    np.savez(tmp_path / "run.npz", about=np.array([{}], dtype=object))
    with pytest.raises(ts.InputError, match="damaged"):
        histories.unpack(tmp_path / "run.npz", "random", 0)


@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_each_format_opens_whole_and_carries_on(number, tmp_path):
    folder = sample(number, tmp_path)
    experiment, stored = experiments.load(folder), pd.read_csv(folder / "results.csv")
    for column in ("igd", "hv", "seconds"):
        assert experiment.results[column].tolist() == pytest.approx(stored[column].tolist(), nan_ok=True)
    assert (len(experiment.results), len(experiment.curves), len(experiment.diagnostics)) == (2, 20, 2)
    grid = folder / "copies" / "experiment.toml" if number >= 4 else experiment.settings
    assert experiments.run(grid, folder).reused == 2


def test_format_2_gives_designs_for_new_indicators():
    experiment = experiments.load(SAMPLES / "experiment-2")
    for row in experiment.results.itertuples():
        result = experiment.result("ASF/DE", row.problem)
        assert ts.igd(result.F, experiment.true_front(row.problem)) == pytest.approx(row.igd)
    assert np.allclose(ZDT1(3).evaluate(result.history.X), result.history.F)
    with pytest.raises(ts.InputError, match="Seeds with a run: 0"):
        experiment.result("ASF/DE", "dtlz2", seed=1)


def test_format_1_is_extended_and_its_runs_are_scored_like_the_new(tmp_path):
    folder = sample(1, tmp_path)
    summary = experiments.run(experiments.load(folder).settings | {"seeds": 2}, folder)
    experiment = experiments.load(folder)
    assert (summary.reused, summary.finished) == (2, 2)
    assert json.loads((folder / "experiment.json").read_text())["format"] == 4
    old = json.loads((folder / "runs" / "aa50b1c867ad09a8b328bd1f.json").read_text())["objectives"]
    front = ts.indicators.front_of(np.array(old))
    assert experiment.results.igd[2] == pytest.approx(ts.igd(front, ZDT1().pareto_front()))
    assert len(experiment.result("asf-de:population=10", "dtlz2", seed=1).history) == 20
    with pytest.raises(ts.InputError, match=r"kept no designs.*--redo"):
        experiment.result("asf-de:population=10", "dtlz2", seed=0)


def test_old_runs_of_a_changed_algorithm_are_not_mixed_with_new_ones_in_silence(tmp_path, recwarn):
    label = "asf-de:population=8,surrogate=gp"
    grid = {"algorithms": [label], "problems": "dtlz2", "n_obj": 2, "n_var": 2, "budget": 9}
    experiments.run(grid, tmp_path)
    (path,) = tmp_path.glob("runs/*.json")
    path.write_text(json.dumps({k: v for k, v in json.loads(path.read_text()).items() if k != "format"}))
    assert experiments.load(tmp_path).outdated.empty and not recwarn
    grid["algorithms"].append("random")
    with pytest.warns(UserWarning, match=f'not comparable.*--redo "{label}"'):
        experiments.run(grid, tmp_path)
    with pytest.warns(UserWarning, match="not comparable"):
        tables = report_of(tmp_path, {}).tables
    assert all("not comparable" in table.latex() for table in tables)
    experiments.run(grid, tmp_path, redo=[label])
    assert experiments.load(tmp_path).outdated.empty


NOISY_MODULE = """
import torchsaea as ts

def slope(noisy=False):
    return ts.Problem(lambda x: [x[0], 1 - x[0] + x[1]], [(0, 1)] * 2, 2, noisy=noisy)
"""


@pytest.mark.filterwarnings("ignore:.*initial sample")
def test_which_runs_of_format_3_are_outdated(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("slopes.py").write_text(NOISY_MODULE)
    # Only the records matter here, so the runs end with their initial samples.
    algorithms = {name: f"asf-de:population=8,surrogate={name}" for name in ("rbf", "mlp", "quadratic-gp")}
    problems = {"Exact": "slopes:slope", "Noisy": "slopes:slope:noisy=true"}
    experiments.run({"algorithms": algorithms, "problems": problems, "budget": 8}, "x")
    for path in tmp_path.glob("x/runs/*.json"):
        record = json.loads(path.read_text())
        if "rbf" not in record["spec"] or "noisy" in record["problem_spec"]:
            path.write_text(json.dumps(record | {"format": 3}))
    with pytest.warns(UserWarning, match='--redo "mlp" --redo "quadratic-gp"'):
        outdated = experiments.load("x").outdated
    expected = [["Exact", "mlp"], ["Noisy", "mlp"], ["Noisy", "quadratic-gp"]]
    assert outdated[["problem", "algorithm"]].values.tolist() == expected
