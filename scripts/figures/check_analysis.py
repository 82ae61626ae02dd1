"""Check a run's standard deviations against new designs, and its tolerances against Monte Carlo.

    python scripts/figures/check_analysis.py coverage
    python scripts/figures/check_analysis.py tolerance

There is one run of `auto` for each problem. The amplifier needs ngspice.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import torchsaea as ts
from torchsaea.study.problem_file import read_config

ROOT = Path(__file__).resolve().parents[2]
SEED = 0
BUDGET = 100
NEXT = 40
SPREAD = 100
DRAWS = 400


def problem_named(name: str) -> ts.Problem:
    if (file := ROOT / "docs" / "examples" / name / f"{name}.toml").is_file():
        return read_config(file).simulated_problem()
    return ts.get_problem(name, 3, 10)


def coverage(name: str) -> list[dict[str, Any]]:
    """A model of a run's first designs predicts its next ones, and designs spread over all that is allowed."""
    problem = problem_named(name)
    run = ts.minimize(problem, budget=BUDGET + NEXT, seed=SEED).to_dataframe()
    spread = ts.minimize(problem, "random", budget=SPREAD, seed=999).to_dataframe()
    study = ts.Study(problem, "random")
    study.add(run[:BUDGET])
    result = study.result()
    rows = []
    for designs, table in {"next": run[BUDGET:], "spread": spread}.items():
        table = table[table["ok"]]
        predicted = result.predict(table[list(problem.variables)])
        for output in problem.outputs:
            error = (predicted[output] - table[output]).abs()
            covered = (error <= 2 * predicted[f"{output}_sd"]).mean()
            rows.append({"problem": name, "designs": designs, "output": output, "covered": covered})
    return rows


def welded_beam() -> ts.Problem:
    """Ragsdell and Phillips (1976), as Deb states it with two objectives."""

    def fn(x: np.ndarray) -> dict[str, float]:
        h, length, t, b = x
        radius = np.hypot(length, h + t) / 2
        direct = 6000 / (2**0.5 * h * length)
        turning = 6000 * (14 + length / 2) * radius / (2**0.5 * h * length * (length**2 / 12 + (h + t) ** 2 / 4))
        return {
            "cost": 1.10471 * h**2 * length + 0.04811 * t * b * (14 + length),
            "sag": 2.1952 / (t**3 * b),
            "shear": (direct**2 + turning**2 + direct * turning * length / radius) ** 0.5,
            "bending": 504000 / (t**2 * b),
        }

    bounds = [(0.125, 5), (0.1, 10), (0.1, 10), (0.125, 5)]
    return ts.Problem(fn, bounds, objectives=["cost", "sag"], require=["shear <= 13600", "bending <= 30000"])


def tolerance(name: str) -> list[dict[str, Any]]:
    """Each real variable of a run's compromise scatters by 2% of its value."""
    problem = welded_beam() if name == "welded-beam" else problem_named(name)
    result = ts.minimize(problem, budget=BUDGET, seed=SEED)
    design = result.compromise()
    scatter = 0.02 * np.abs(design.x) * [isinstance(kind, ts.Real) for kind in problem.variables.values()]
    table = result.tolerance(design, {key: sd for key, sd in zip(problem.variables, scatter, strict=True) if sd})
    X = design.x + scatter * np.random.default_rng(SEED).normal(size=(DRAWS, problem.n_var))
    Y = problem.evaluate(X)
    truth = pd.DataFrame(problem.derive(X, Y), columns=problem.reported_names)
    errors = {
        "mean": (table["mean"] - truth.mean()).abs() / truth.std(),
        "sd": (table["sd"] / truth.std() - 1).abs(),
        "reliable": table["reliable"],
        "chance": abs(table.attrs["chance"] - (problem.margins(X, Y) <= 0).all(1).mean()),
    }
    return pd.DataFrame(errors).assign(problem=name).to_dict("records")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=["coverage", "tolerance"])
    check = parser.parse_args().check
    warnings.simplefilter("ignore")
    if check == "tolerance":
        rows = pd.DataFrame([row for name in ("amplifier", "spring", "welded-beam") for row in tolerance(name)])
        print(rows.groupby(["problem", "reliable"]).agg(["size", "median", "max"]).round(3).to_string())
    else:
        found = [row for name in ("amplifier", "spring", "dtlz2", "wfg4") for row in coverage(name)]
        by_output = pd.DataFrame(found).groupby(["problem", "designs", "output"])["covered"].mean()
        print(by_output.groupby(["problem", "designs"]).agg(["mean", "min", "max"]).unstack().round(3).to_string())


if __name__ == "__main__":
    main()
