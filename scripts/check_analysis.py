"""Hold importances against known Sobol indices, and deviations against new designs. The runs are kept, and resume.

python scripts/check_analysis.py importance
python scripts/check_analysis.py coverage [--problems amplifier spring]

The problems of scripts/real need the packages that are listed there, and the amplifier needs ngspice.
"""

import argparse
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import sobol_indices, uniform

import torchsaea as ts
from torchsaea.study.problem_file import read_config

ROOT = Path(__file__).resolve().parents[1]
N_VAR, MATTERS = 50, 0.05
BUDGET, NEXT, SPREAD = 100, 40, 100


def ishigami(u: np.ndarray) -> np.ndarray:
    x = np.pi * (2 * u - 1)
    return np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2


def sobol_g(u: np.ndarray) -> np.ndarray:
    return np.prod([(abs(4 * value - 2) + a) / (1 + a) for value, a in zip(u, (0, 1, 2, 9), strict=True)], axis=0)


def friedman(u: np.ndarray) -> np.ndarray:
    return 10 * np.sin(np.pi * u[0] * u[1]) + 20 * (u[2] - 0.5) ** 2 + 10 * u[3] + 5 * u[4]


def borehole(u: np.ndarray) -> np.ndarray:
    bounds = [(0.05, 0.15), (100, 5e4), (63070, 115600), (990, 1110), (63.1, 116), (700, 820), (1120, 1680)]
    rw, r, tu, hu, tl, hl, length, kw = (
        low + (high - low) * value for (low, high), value in zip([*bounds, (9855, 12045)], u, strict=True)
    )
    return 2 * np.pi * tu * (hu - hl) / (np.log(r / rw) * (1 + tu / tl) + 2 * length * tu / (rw**2 * kw))


# Each with its number of variables.
FUNCTIONS: dict[Callable[[np.ndarray], np.ndarray], int] = {ishigami: 3, sobol_g: 4, friedman: 5, borehole: 8}


def importance(seed: int, out: Path) -> list[dict[str, Any]]:
    """Each function is minimised over 50 variables, among which its own lie at random places."""
    rows = []
    for function, count in FUNCTIONS.items():
        places, truth = np.random.default_rng(seed).permutation(N_VAR)[:count], np.zeros(N_VAR)
        truth[places] = sobol_indices(func=function, n=2**15, dists=[uniform()] * count, rng=0).total_order
        problem = ts.Problem(lambda x, f=function, p=places: f(x[p]), [(0, 1)] * N_VAR, 1)  # type: ignore[misc]
        result = ts.minimize(problem, budget=200, seed=seed, path=out / f"{function.__name__}-{seed}")
        found = result.importance()["f1"].to_numpy()
        rows.append(
            {
                "problem": function.__name__,
                "that matter": (truth >= MATTERS).sum(),
                "above all inert": (found[truth >= MATTERS] > np.delete(found, places).max()).sum(),
                "largest error": np.abs(found - truth).max(),
                "largest inert": np.delete(found, places).max(),
                "r2": result.cross_validation()["r2"].iloc[0],
                "withheld": np.isnan(found).all(),
            }
        )
    return rows


def problem_named(name: str) -> ts.Problem:
    if (file := ROOT / "docs" / "examples" / name / f"{name}.toml").is_file():
        return read_config(file).simulated_problem()
    if name in ts.problem_names():
        return ts.get_problem(name, 3, 10)
    sys.path.insert(0, str(ROOT / "scripts" / "real"))
    import suite

    return suite.load(name)


def coverage(name: str, seed: int, out: Path) -> list[dict[str, Any]]:
    """A model of a run's first designs predicts its next ones, and designs spread over all that is allowed."""
    problem = problem_named(name)
    run = ts.minimize(problem, budget=BUDGET + NEXT, seed=seed, path=out / f"{name}-{seed}").to_dataframe()
    spread = ts.minimize(problem, "random", budget=SPREAD, seed=999, path=out / f"{name}-spread").to_dataframe()
    study = ts.Study(problem, "random")
    study.add(run[:BUDGET])
    result, rows = study.result(), []
    for designs, table in {"next": run[BUDGET:], "spread": spread}.items():
        table = table[table["ok"]]
        predicted = result.predict(table[list(problem.variables)])
        for output in problem.outputs:
            error = (predicted[output] - table[output]).abs()
            covered = (error <= 2 * predicted[f"{output}_sd"]).mean()
            rows.append({"problem": name, "designs": designs, "output": output, "covered": covered})
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=["importance", "coverage"])
    parser.add_argument("--seeds", type=int, nargs="+", default=range(5))
    problems = ["amplifier", "spring", "coating", "boom", "actuator-2", "dtlz2", "wfg4"]
    parser.add_argument("--problems", nargs="+", default=problems)
    parser.add_argument("--out", type=Path, default=Path("runs", "check-analysis"))
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    if given.check == "importance":
        rows = pd.DataFrame([row for seed in given.seeds for row in importance(seed, given.out)])
        how = {"that matter": "sum", "above all inert": "sum", "largest error": "median", "largest inert": "max"}
        print(rows.groupby("problem").agg(how | {"r2": "min", "withheld": "sum"}).round(3))
    else:
        found = [row for name in given.problems for seed in given.seeds for row in coverage(name, seed, given.out)]
        by_output = pd.DataFrame(found).groupby(["problem", "designs", "output"])["covered"].mean()
        print(by_output.groupby(["problem", "designs"]).agg(["mean", "min", "max"]).unstack().round(3))


if __name__ == "__main__":
    main()
