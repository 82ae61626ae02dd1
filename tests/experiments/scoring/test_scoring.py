"""What is measured of a run besides its final scores, checked against its designs."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import torchsaea as ts
from torchsaea import experiments
from torchsaea.experiments.running import diagnostics, runner

pytestmark = pytest.mark.usefixtures("in_process")
GRID = {"algorithms": "asf-de:population=10", "problems": "wfg4", "n_obj": 2, "n_var": 4, "budget": 30}


@pytest.mark.parametrize("problem", ["wfg4", "pymoo.problems.multi:ZDT1"])
@pytest.mark.parametrize("normalise", [False, True])
def test_runs_cut_short_equal_shorter_runs(problem, normalise, tmp_path):
    grid = GRID | {"problems": problem, "normalise": normalise, "reference": {problem: [9, 9]}}
    experiments.run(grid, tmp_path / "long")
    experiments.run(grid | {"budget": 20}, tmp_path / "short")
    whole = experiments.load(tmp_path / "long")
    cut = whole.after(20)
    short = experiments.load(tmp_path / "short")
    columns = ["budget", "igd", "igd_plus", "hv", "front_size", "near_repeats", "feasible_share"]
    pd.testing.assert_frame_equal(cut.results[columns], short.results[columns])
    pd.testing.assert_frame_equal(cut.curves[["evaluations", "igd"]], short.curves[["evaluations", "igd"]])
    assert 0 < cut.results.optimiser_cpu_seconds[0] < cut.results.cpu_seconds[0] < whole.results.cpu_seconds[0]
    assert cut.results.seconds.isna().all() and cut.curves.cpu_seconds.is_monotonic_increasing
    (case,) = cut.cases
    assert np.array_equal(cut.found_front(GRID["algorithms"], case, 0), short.found_front(GRID["algorithms"], case, 0))
    with pytest.raises(ts.InputError, match="end at 30"):
        whole.after(31)


def test_normalising_scales_by_the_front_and_repeats_no_run(tmp_path):
    experiments.run(GRID, tmp_path)
    assert experiments.run(GRID | {"normalise": True}, tmp_path).reused == 1
    experiment = experiments.load(tmp_path)
    F = experiment.result(GRID["algorithms"], "wfg4").F
    expected = cdist(experiment.true_front("wfg4") / [2, 4], F / [2, 4]).min(1).mean()
    assert experiment.results.igd[0] == pytest.approx(expected, rel=1e-4)
    assert pd.read_csv(tmp_path / "results.csv").igd[0] == pytest.approx(expected, rel=1e-4)


def test_near_repeats_are_those_close_to_an_earlier_point():
    U = np.random.default_rng(0).random((600, 5))
    U[[7, 256, 599]] = U[[6, 3, 300]] + 9e-4
    U[400] = U[5] + [0, 0, 0, 0, 2e-3]
    assert np.flatnonzero(diagnostics.near_repeats(U)).tolist() == [7, 256, 599]


def test_an_initial_sample_that_takes_the_budget_is_warned_of_before_the_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "measure", lambda run, folder: run.describe() | {"error": "not run"})
    with pytest.warns(UserWarning, match=r"qparego will only sample on dtlz2 \(M = 2, D = 150\): .* 302 points"):
        grid = {"algorithms": ["random", "qparego"], "problems": "dtlz2", "n_obj": 2, "n_var": [9, 150], "budget": 300}
        experiments.run(grid, tmp_path)


def test_one_of_ours_that_cannot_take_a_case_is_refused_before_any_run(tmp_path):
    with pytest.raises(ts.InputError, match=r"cannot take wfg4 .*regressor"):
        experiments.run(GRID | {"algorithms": ["random", "asf-de:surrogate=svm"]}, tmp_path / "x")
    assert not (tmp_path / "x").exists()
