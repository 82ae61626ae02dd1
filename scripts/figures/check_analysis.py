"""Hold importances against known Sobol indices, deviations against new designs, and tolerances against Monte Carlo.

python scripts/figures/check_analysis.py importance
python scripts/figures/check_analysis.py coverage [--problems amplifier spring]
python scripts/figures/check_analysis.py tolerance

The runs are kept, and resume. The problems of scripts/real need the packages that are listed there, and the amplifier
needs ngspice.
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

Function = Callable[[np.ndarray], np.ndarray]

ROOT = Path(__file__).resolve().parents[2]
N_VAR = 50
# A variable matters from this true index on. It is found if its importance is above this and every inert variable's.
MATTERS, FOUND = 0.05, 0.01
BUDGET = 100
NEXT = 40
SPREAD = 100
DRAWS = 400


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
FUNCTIONS: dict[Function, int] = {ishigami: 3, sobol_g: 4, friedman: 5, borehole: 8}
CASES = [*((function,) for function in FUNCTIONS), (ishigami, sobol_g), (friedman, borehole)]


def importance(functions: tuple[Function, ...], seed: int, out: Path) -> list[dict[str, Any]]:
    """The functions are minimised over 50 variables, among which theirs lie at random places. Two share those."""
    order, names = np.random.default_rng(seed).permutation(N_VAR), [function.__name__ for function in functions]
    places = {function: order[: FUNCTIONS[function]] for function in functions}
    problem = ts.Problem(lambda x: [f(x[own]) for f, own in places.items()], [(0, 1)] * N_VAR, objectives=names)
    result = ts.minimize(problem, budget=200, seed=seed, path=out / "-".join([*names, str(seed)]))
    shares, checks, rows = result.importance(), result.cross_validation(), []
    idle = result.models.idle(result.X)
    for name, (function, own) in zip(names, places.items(), strict=True):
        truth, found = np.zeros(N_VAR), shares[name].to_numpy()
        truth[own] = sobol_indices(func=function, n=2**15, dists=[uniform()] * len(own), rng=0).total_order
        matters, inert = truth >= MATTERS, np.nanmax(np.delete(found, own), initial=0)
        rows.append(
            {
                "objectives": len(functions),
                "function": name,
                "matter": matters.sum(),
                "found": (found[matters] > max(inert, FOUND)).sum(),
                "called idle": shares.index[matters].isin(idle).sum(),
                "withheld": np.isnan(found[matters]).sum(),
                "idle withheld": np.isnan(np.delete(found, own)).sum(),
                "error": np.nanmax(np.abs(found - truth), initial=0),
                "inert": inert,
                "r2_remote": checks["r2_remote"][name],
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


def tolerance(name: str, seed: int, out: Path) -> list[dict[str, Any]]:
    """Each real variable of a run's compromise scatters by 2% of its value."""
    problem = welded_beam() if name == "welded-beam" else problem_named(name)
    result = ts.minimize(problem, budget=BUDGET, seed=seed, path=out / f"{name}-tolerance-{seed}")
    design = result.compromise()
    scatter = 0.02 * np.abs(design.x) * [isinstance(kind, ts.Real) for kind in problem.variables.values()]
    table = result.tolerance(design, {key: sd for key, sd in zip(problem.variables, scatter, strict=True) if sd})
    X = design.x + scatter * np.random.default_rng(seed).normal(size=(DRAWS, problem.n_var))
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
    parser.add_argument("check", choices=["importance", "coverage", "tolerance"])
    parser.add_argument("--seeds", type=int, nargs="+", default=range(3))
    parser.add_argument("--problems", nargs="+")
    parser.add_argument("--out", type=Path, default=Path("runs", "check-analysis"))
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    if given.check == "importance":
        rows = pd.DataFrame(
            [row for seed in given.seeds for case in CASES for row in importance(case, seed, given.out)]
        )
        how = dict.fromkeys(["matter", "found", "called idle", "withheld", "idle withheld"], "sum")
        how |= {"error": "median", "inert": "max"}
        print(rows.groupby(["objectives", "function"]).agg(how).round(3).to_string())
        print("Runs that missed one:", rows[rows["found"] < rows["matter"]].round(2).to_string(), sep="\n")
    elif given.check == "tolerance":
        problems = given.problems or ["amplifier", "spring", "welded-beam"]
        rows = pd.DataFrame(
            [row for name in problems for seed in given.seeds for row in tolerance(name, seed, given.out)]
        )
        print(rows.groupby(["problem", "reliable"]).agg(["count", "median", "max"]).round(3).to_string())
    else:
        problems = given.problems or ["amplifier", "spring", "coating", "boom", "dtlz2", "wfg4"]
        found = [row for name in problems for seed in given.seeds for row in coverage(name, seed, given.out)]
        by_output = pd.DataFrame(found).groupby(["problem", "designs", "output"])["covered"].mean()
        print(by_output.groupby(["problem", "designs"]).agg(["mean", "min", "max"]).unstack().round(3))


if __name__ == "__main__":
    main()
