import math

import pandas as pd
import pytest

import torchsaea as ts
from torchsaea.experiments import Experiment, store
from torchsaea.experiments.planning.choices import View
from torchsaea.report.experiment.contents import ExperimentReport


@pytest.fixture
def told():
    """Makes the result of a run whose outputs are the given rows. None is a failure."""

    def make(rows, objectives, constraints=(), path=None):
        variables = {"<b>": ts.Real(0, 1), "alloy": ts.Choice(["<i>al", "ti"])}
        problem = ts.Problem(None, variables=variables, objectives=objectives, constraints=constraints)
        with ts.Study(problem, "random", seed=0, path=path) as study:
            for row in rows:
                (trial,) = study.ask(1)
                if row is None:
                    study.fail(trial, "<script>document.title = 'mesh'</script>")
                else:
                    study.tell(trial, row)
            return study.result()

    return make


@pytest.fixture
def experiment_of():
    """Makes an experiment from {(problem, n_obj, n_var, algorithm): each seed's run}.

    A run is its IGD, or a dict of some of its columns. The keywords are columns that all the runs share. A curve has
    two points, and the earlier one is twice the final value.
    """

    def make(cells, metrics=(), **columns):
        results, curves, diagnostics = [], [], []
        for (problem, n_obj, n_var, algorithm), runs in cells.items():
            for seed, run in enumerate(runs):
                key = dict(zip(store.KEYS, [problem, n_obj, n_var, algorithm, seed], strict=True))
                row = dict.fromkeys(store.COLUMNS, 1) | key | {"spec": algorithm, "problem_spec": problem}
                row |= {"budget": 500, "hv": seed, "hv_exact": True, "seconds": n_var + seed, "constraint_fits": 0}
                row |= {"kendall": math.nan, "least_violation": math.nan} | columns
                row |= run if isinstance(run, dict) else {"igd": run}
                results.append(row)
                for factor in (2, 1):
                    names = ["igd", "kendall", "feasible_share", "least_violation", *metrics]
                    point = {name: factor * row[name] for name in names}
                    point["hv"] = seed if math.isnan(row["igd"]) else math.nan
                    curves.append(key | point | {"evaluations": 500 // factor})
                measure = "accuracy" if algorithm == "mcea-d" else "rank correlation"
                for end in (200, 400):
                    diagnostics.append(key | {"evaluations": end + seed, "measure": measure, "value": end / 1000})
        frames = map(pd.DataFrame, (results, curves, diagnostics))
        failures = pd.DataFrame(columns=[*store.KEYS, "error"])
        baseline = results[0]["algorithm"]
        return Experiment(*frames, failures, baseline, {"budget": 500}, {"torch": "2"}, metrics=list(metrics))

    return make


@pytest.fixture
def tables_of():
    """Gives the tables of an experiment's report, by name, for the keywords of a view."""

    def make(experiment, **view):
        return {table.name: table for table in ExperimentReport(experiment, View(**view)).tables}

    return make
