"""How well surrogates foresee the last 20 designs of `auto`'s runs of 60, from the first 40.

    python scripts/real/deviations.py runs/real-few

An output's error is its median, in units of that output's spread. A normal deviation covers 95% within two.
"""

import sys
from typing import Any

import numpy as np
import pandas as pd
import suite
import torch
from scipy.stats import gmean
from tables import show

import torchsaea as ts

KNOWN = 40
SEEDS = 2
# Below this, errors are as good as none, and their ratio means nothing.
NEGLIGIBLE = 1e-4
SURROGATES: dict[str, Any] = {
    "committee": ts.surrogates.Committee,
    "quadratic-gp": ts.surrogates.QuadraticGP,
    "gp": ts.surrogates.GP,
}


def trials(X: torch.Tensor, Y: torch.Tensor) -> list[dict[str, object]]:
    Y = Y[:, Y[:KNOWN].std(0) > 0]
    Y = (Y - Y[:KNOWN].mean(0)) / Y[:KNOWN].std(0)
    rows = []
    for name, kind in SURROGATES.items():
        model = kind()
        # The others take a few steps in each fit, and in a run are fitted many times.
        for _ in range(1 if name == "gp" else 10):
            model.fit(X[:KNOWN], Y[:KNOWN])
        mean, variance = model.moments(X[KNOWN:])
        errors = (mean - Y[KNOWN:]).abs().detach()
        error = gmean(errors.median(0).values.clamp_min(NEGLIGIBLE).numpy())
        covered = (errors <= 2 * variance.sqrt()).double().mean().item()
        rows.append({"Surrogate": name, "Error": error, "Within two deviations": covered})
    return rows


def main(folder: str) -> None:
    experiment = ts.experiments.load(folder)
    runs = experiment.results[experiment.results.algorithm == "auto"].groupby("problem").head(SEEDS)
    rows = []
    for run in runs.itertuples():
        name = run.problem.removeprefix("suite:")
        if name in suite.WITHOUT_NOISE:  # a deviation leaves the noise out
            continue
        history = experiment.result("auto", run.problem, seed=run.seed).history
        Y = np.c_[history.F, history.G]
        finite = np.isfinite(Y).all(1)
        X = suite.load(name).space.encode(history.X[finite])
        rows += [row | {"Problem": name} for row in trials(torch.tensor(X), torch.tensor(Y[finite]))]
    table = pd.DataFrame(rows)
    errors = table.pivot_table(index="Problem", columns="Surrogate", values="Error", aggfunc=gmean)
    show("Error", errors)
    show("In all", table.groupby("Surrogate").agg({"Error": gmean, "Within two deviations": "mean"}))


if __name__ == "__main__":
    main(sys.argv[1])
