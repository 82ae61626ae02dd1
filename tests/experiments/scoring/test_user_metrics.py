"""The user's own indicators, checked against the designs that each run kept."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import torchsaea as ts
from torchsaea import experiments
from torchsaea.experiments.planning.choices import View

pytestmark = pytest.mark.usefixtures("in_process")
GRID = {"algorithms": "random", "problems": "dtlz2", "n_obj": 2, "n_var": 3, "budget": 20, "seeds": 2}
METRICS = """
import numpy as np
import torchsaea as ts

def distance(F, front):
    return ts.igd(front, F)

def total(F, front):
    assert front is None
    return F.sum()

def fussy(F, front):
    return 1 / (len(F) // 20)

def igd(F, front): return 1.0
def nothing(F, front): return None
def several(F, front): return F.min(0)
def undefined(F, front): return np.nan
def flag(F, front): return True
def lonely(F): return 1.0

def trade(limit=1.0):
    def fn(x):
        return {"cost": x[0], "gain": x[0] - x[1], "heat": x[1] - limit}
    return ts.Problem(fn, [(0, 1)] * 2, objectives={"cost": "min", "gain": "max"}, constraints=["heat"])
"""


@pytest.fixture(autouse=True)
def own_metrics(write_module):
    write_module("measures", METRICS)


def distances(experiment):
    (case,) = experiment.cases
    front = experiment.true_front("dtlz2")
    return [ts.igd(front, experiment.found_front("random", case, seed)) for seed in range(2)]


def test_a_metric_reaches_stored_runs_and_is_read_without_its_module(tmp_path):
    experiments.run(GRID, "x")
    table = {"early": {"show": "means", "metric": "distance", "evaluations": 7}}
    summary = experiments.run(GRID | {"metrics": ["measures:distance"], "make": table}, "x")
    assert (summary.reused, summary.finished) == (2, 0)
    (tmp_path / "measures.py").unlink()
    del sys.modules["measures"]

    experiment = experiments.load("x")
    assert experiment.metrics == ["distance"]
    assert experiment.results.distance.tolist() == pytest.approx(distances(experiment))
    assert pd.read_csv(summary.results).distance.tolist() == pytest.approx(distances(experiment))
    for evaluations in (7, 12):
        cut = experiment.after(evaluations)
        assert cut.results.distance.tolist() == pytest.approx(distances(cut))
    assert experiment.curves.query("evaluations == 12").distance.tolist() == pytest.approx(distances(cut))
    assert experiment.after(9).results.distance.isna().all()
    with pytest.raises(ts.InputError, match="computed only after 2, 4, 6, 7, 8"):
        experiment.check(View(metric="distance", evaluations=9))
    with pytest.raises(ts.InputError, match="Did you mean 'distance'"):
        experiment.check(View(metric="distanc"))


def test_an_edited_metric_is_computed_again_for_every_run(write_module):
    grid = GRID | {"metrics": "measures:distance"}
    experiments.run(grid | {"seeds": 1}, "x")
    write_module("measures", METRICS.replace("return ts.igd", "return 2 * ts.igd"))
    assert experiments.run(grid, "x").reused == 1
    experiment = experiments.load("x")
    assert experiment.results.distance.tolist() == pytest.approx(2 * np.array(distances(experiment)))


def test_a_metric_gets_the_problems_own_signs_and_serves_other_libraries_and_tools():
    Path("other.csv").write_text("algorithm,problem,seed,f1,f2\nOther,Trade,0,0.5,0.25\nOther,Trade,0,0.6,0.1\n")
    grid = {
        "algorithms": {"Random": "random", "NSGA": "pymoo.algorithms.moo.nsga2:NSGA2:pop_size=6"},
        "problems": {"Trade": "measures:trade", "Hopeless": "measures:trade:limit=-1"},
        "budget": 12,
        "metrics": ["measures:total"],
        "external": "other.csv",
    }
    experiments.run(grid, "x")
    experiment = experiments.load("x")
    totals = experiment.results.set_index(["problem", "algorithm"]).total
    for label in ("Random", "NSGA"):
        assert totals["Trade", label] == pytest.approx(experiment.result(label, "Trade").F.sum())
        assert totals["Hopeless", label] == np.inf
    assert totals["Trade", "Other"] == 0.75


def test_a_metric_that_fails_on_a_run_is_reported_and_loses_no_run():
    with pytest.warns(UserWarning, match="fussy has no value for 2 runs.*seed 0, where it raised ZeroDivisionError"):
        assert experiments.run(GRID | {"metrics": "measures:fussy"}, "x").finished == 2
    assert experiments.load("x").results.fussy.isna().all()


def test_old_runs_that_kept_no_objectives_are_named():
    shutil.copytree(Path(__file__).parents[2] / "samples" / "experiment-1", "x")
    with pytest.warns(UserWarning, match="empty for 1 run .* --redo"):
        experiments.run(experiments.load("x").settings | {"metrics": "measures:distance"}, "x")
        assert experiments.load("x").results.distance.notna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"metrics": "absent:spread"}, "Cannot import 'absent:spread'"),
        ({"metrics": "distance"}, "import path"),
        ({"metrics": "measures:igd"}, "clashes with the column 'igd'"),
        ({"metrics": ["measures:total", "other:total"]}, "share the column 'total'"),
        ({"metrics": "measures:nothing"}, "must return one number.*returned None"),
        ({"metrics": "measures:several"}, "returned array"),
        ({"metrics": "measures:undefined"}, "returned nan"),
        ({"metrics": "measures:flag"}, "returned True"),
        ({"metrics": "measures:lonely"}, r"call with \(F, front\)"),
        ({"metrics": "measures:distance", "problems": "measures:trade"}, "front is None"),
        ({"make": {"t": {"show": "means", "metric": "distance"}}}, r"\[make.t\]: Unknown metric"),
        ({"make": {"t": {"show": "means", "metric": "kendall"}}}, "needs probes"),
        ({"probe": 1}, "at least 2"),
    ],
)
def test_a_bad_metric_is_refused_before_any_run(change, message, tmp_path):
    with pytest.raises(ts.InputError, match=message):
        experiments.run(GRID | change, "x")
    assert not (tmp_path / "x").exists()
