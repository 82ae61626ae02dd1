"""Probes in a grid: what they measure, what they leave alone, and what happens when their size changes."""

import sys

import numpy as np
import pandas as pd
import pytest

import torchsaea as ts
from torchsaea import experiments
from torchsaea.experiments.running import cpu_clock
from torchsaea.experiments.running.probing import ProbeEvaluator

pytestmark = pytest.mark.usefixtures("in_process")
ASF = "asf-de:population=6,generations=2"
GRID = {"algorithms": {"ASF": ASF, "Random": "random"}, "problems": "dtlz2", "n_obj": 2, "n_var": 3, "budget": 20}
OWN_CODE = """
import numpy as np
import torch
import torchsaea as ts

calls = []

def plane():
    def fn(x):
        calls.append(x)
        return {"cost": x[0] + x[1], "gain": x[0] - x[1]}
    return ts.Problem(fn, [(0, 1)] * 2, objectives={"cost": "min", "gain": "max"})

class Oracle(ts.surrogates.Surrogate):
    def fit(self, X, Y):
        pass

    def forward(self, X):
        return torch.stack([X[..., 0] + X[..., 1], X[..., 1] - X[..., 0]], -1)

VARIABLES = {"a": ts.Real(0, 1), "b": ts.Real(0, 1)}
ruled = ts.Problem(lambda x: x, [(0, 1)] * 2, 2, require=["x1 + x2 <= 1"])
noisy = ts.Problem(lambda x: x, [(0, 1)] * 2, 2, noisy=True)
by_hand = ts.Problem(None, [(0, 1)] * 2, 2)
program = ts.Command(["echo", "1", "2"], variables=VARIABLES, objectives=["f", "g"])

def listed():
    import pandas as pd
    table = pd.DataFrame({"a": [0.1, 0.5], "b": [0.2, 0.3]})
    return ts.Problem(lambda design: [1, 2], variables=VARIABLES, n_obj=2, candidates=table)
"""


def test_a_perfect_learner_scores_one_and_probes_are_outside_the_budget_and_the_clocks(write_module, monkeypatch):
    write_module("probed", OWN_CODE)
    # On this clock, each evaluation takes a second and nothing else takes any time.
    for module in (cpu_clock, ts.algorithms.probes):
        for clock in ("process_time", "perf_counter"):
            monkeypatch.setattr(module, clock, lambda: float(len(sys.modules["probed"].calls)))
    algorithm = "aof-de:population=6,generations=2,surrogate=probed:Oracle"
    experiments.run({"algorithms": algorithm, "problems": "probed:plane", "budget": 20, "probe": 5}, "x")
    experiment = experiments.load("x")
    (run,) = experiment.results.itertuples()
    assert run.kendall == pytest.approx(1)
    assert len(experiment.result(algorithm, "plane").history) == 20 < len(sys.modules["probed"].calls)
    assert (run.seconds, run.cpu_seconds, run.evaluate_cpu_seconds, run.optimiser_cpu_seconds) == (20, 20, 20, 0)
    assert experiment.curves.cpu_seconds.tolist() == experiment.curves.evaluations.tolist()
    # There is no probe within the initial sample of six points.
    assert experiment.curves.kendall.isna().tolist()[:4] == [True, True, True, False]


def test_a_new_size_of_probe_repeats_only_what_it_must_and_changes_no_design(tmp_path):
    grid = GRID | {"seeds": 2}
    experiments.run(grid, tmp_path)
    before = experiments.load(tmp_path)
    designs = before.result("ASF", "dtlz2").history.X
    assert before.results.kendall.isna().all()

    with pytest.warns(UserWarning, match="Repeating 2 stored runs that had no probes of size 8"):
        summary = experiments.run(grid | {"probe": 8}, tmp_path)
    probed = experiments.load(tmp_path)
    assert (summary.finished, summary.reused) == (2, 2)
    assert np.array_equal(probed.result("ASF", "dtlz2").history.X, designs)
    assert probed.results.kendall.notna().tolist() == [True, True, False, False]
    columns = ["igd", "fits", "predictions"]
    pd.testing.assert_frame_equal(probed.results[columns], before.results[columns])
    assert pd.read_csv(summary.results).kendall[0] == pytest.approx(probed.results.kendall[0])

    assert experiments.run(grid, tmp_path).reused == 4
    assert experiments.load(tmp_path).results.kendall.isna().all()
    assert experiments.run(grid | {"probe": 8}, tmp_path).reused == 4

    with pytest.warns(UserWarning, match="Repeating 1|kendall is empty for 1 run of ASF") as caught:
        experiments.run(grid | {"probe": 4}, tmp_path, only={"seeds": 1})
        partly = experiments.load(tmp_path)
    assert len(caught) == 3
    assert partly.results.kendall.notna().tolist() == [True, False, False, False]
    assert partly.curves.query("seed == 1").kendall.isna().all()


def test_kendall_and_the_counts_of_a_run_cut_short_equal_those_of_a_shorter_run(tmp_path):
    grid = GRID | {"algorithms": ASF, "probe": 6}
    experiments.run(grid, tmp_path / "long")
    experiments.run(grid | {"budget": 12}, tmp_path / "short")
    cut = experiments.load(tmp_path / "long").after(12)
    short = experiments.load(tmp_path / "short")
    columns = ["kendall", "fits", "predictions", "constraint_fits"]
    pd.testing.assert_frame_equal(cut.results[columns], short.results[columns])
    pd.testing.assert_series_equal(cut.curves.kendall, short.curves.kendall)
    (run,) = cut.results.itertuples()
    assert 0 < run.fit_cpu_seconds + run.predict_cpu_seconds + run.evaluate_cpu_seconds < run.cpu_seconds


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        ("probed:ruled", "break its rules"),
        ("probed:noisy", "noisy"),
        ("probed:by_hand", "no function"),
        ("probed:program", "runs a program"),
        ("probed:listed", "list of candidates"),
        ("botorch.test_functions.multi_objective:BraninCurrin:noise_std=0.1", "noisy"),
    ],
)
def test_a_problem_that_cannot_be_evaluated_freely_is_refused(problem, cause, write_module, tmp_path):
    write_module("probed", OWN_CODE)
    with pytest.raises(ts.InputError, match=f"A probe cannot evaluate .*{cause}"):
        experiments.run({"algorithms": ASF, "problems": problem, "budget": 20, "probe": 5}, "x")
    assert not (tmp_path / "x").exists()


def test_a_probe_with_nothing_to_probe_is_warned_of(tmp_path):
    with pytest.warns(UserWarning, match="probe has no effect"):
        experiments.run(GRID | {"algorithms": ["random", "moead-de:population=6"], "budget": 8, "probe": 5}, tmp_path)


def test_a_probe_sees_minimised_objectives_and_failures_as_nan():
    def fn(x):
        return None if x[0] > 9 else {"cost": x[0], "gain": 2 * x[0]}

    problem = ts.Problem(fn, [(0, 10)], objectives={"cost": "min", "gain": "max"}, fail_if=["cost < 1"])
    F = ProbeEvaluator(problem, budget=10)(np.array([[0.05], [0.5], [0.95]]))
    np.testing.assert_equal(F, [[np.nan, np.nan], [5, -10], [np.nan, np.nan]])
