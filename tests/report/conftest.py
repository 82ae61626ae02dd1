import math

import numpy as np
import pandas as pd
import pytest

import torchsaea as ts
from torchsaea.experiments import Experiment, store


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
    """Makes an experiment from {(problem, n_obj, n_var, algorithm): each seed's IGD}."""

    def make(cells, **columns):
        results, curves, diagnostics = [], [], []
        for cell, values in cells.items():
            for seed, igd in enumerate(values):
                key = dict(zip(store.KEYS, [*cell, seed], strict=True))
                row = {
                    "spec": cell[3],
                    "budget": 500,
                    "igd": igd,
                    "hv": seed,
                    "hv_exact": True,
                    "seconds": cell[2] + seed,
                }
                results.append(dict.fromkeys(store.COLUMNS, 1) | key | row | columns)
                hv = seed if math.isnan(igd) else np.nan
                curves += [key | {"evaluations": 500 // k, "igd": igd * k, "hv": hv} for k in (2, 1)]
                measure = "accuracy" if cell[3] == "mcea-d" else "rank correlation"
                diagnostics += [
                    key | {"evaluations": end + seed, "measure": measure, "value": end / 1000} for end in (200, 400)
                ]
        frames = map(pd.DataFrame, (results, curves, diagnostics))
        failures = pd.DataFrame(columns=[*store.KEYS, "error"])
        return Experiment(*frames, failures, results[0]["algorithm"], {"budget": 500}, {"torch": "2"})

    return make
