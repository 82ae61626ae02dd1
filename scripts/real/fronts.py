"""Improves the best-known fronts with the runs of some experiments. Run bench again to score against the new ones.

python scripts/real/fronts.py runs/real --problems boom --polish 2000
"""

import argparse
from collections import Counter
from pathlib import Path

import numpy as np
import suite
from pymoo.algorithms.moo.nsga2 import NSGA2

import torchsaea as ts
from torchsaea.experiments.peers.pymoo_algorithms import PymooAlgorithm
from torchsaea.indicators import is_non_dominated

FRONT_SIZE = 100
POPULATION = 60


def spread(F: np.ndarray, size: int) -> np.ndarray:
    """At most `size` rows of F (n, M), spread evenly over its front."""
    rows = np.flatnonzero(is_non_dominated(F, keep_equal=False))
    Y = F[rows] / np.ptp(F[rows], axis=0).clip(1e-12)
    chosen = sorted(set(Y.argmin(0)))
    gaps = np.linalg.norm(Y[:, None] - Y[chosen], axis=2).min(1)
    while len(chosen) < min(size, len(Y)):
        chosen.append(gaps.argmax())
        gaps = np.minimum(gaps, np.linalg.norm(Y - Y[chosen[-1]], axis=1))
    return rows[chosen]


def stored_results(folders: list[Path], name: str) -> list[tuple[str, ts.Result]]:
    found = []
    for experiment in map(ts.experiments.load, folders):
        for run in experiment.results[experiment.results.problem == f"suite:{name}"].itertuples():
            found.append((run.algorithm, experiment.result(run.algorithm, run.problem, seed=run.seed)))
    return found


def polished(problem: ts.Problem, results: list[ts.Result], budget: int) -> ts.Result:
    """NSGA-II from the best of these runs' designs."""
    X = np.vstack([result.X for result in results])
    F = np.vstack([result.F for result in results]) * problem.signs
    start = problem.space.encode(X[spread(F, POPULATION)])
    nsga2 = PymooAlgorithm(NSGA2, {"pop_size": POPULATION, "sampling": start})
    return nsga2.run(problem, budget, seed=0, batch_size=1).result()


def improve(name: str, folders: list[Path], polish: int) -> None:
    problem = suite.load(name)
    found = [(label, result) for label, result in stored_results(folders, name) if len(result.F)]
    if not found:
        raise SystemExit(f"No run of {name} in these folders has a feasible design.")
    if polish:
        found.append(("polish", polished(problem, [result for _, result in found], polish)))
    fronts = [(label, result.F * problem.signs) for label, result in found]
    if (known := suite.best_known(name)) is not None:
        fronts.insert(0, ("the earlier front", known))
    F = np.vstack([front for _, front in fronts])
    finders = np.array([label for label, front in fronts for _ in front])
    rows = spread(F, FRONT_SIZE)
    rows = rows[F[rows, 0].argsort()]
    credit = ", ".join(f"{label} {count}" for label, count in Counter(finders[rows]).most_common())
    evaluations = sum(len(result.history) for _, result in found)
    header = f"Minimised objectives, spread over the feasible front of {evaluations} evaluations.\nFound by: {credit}"
    np.savetxt(suite.FRONTS / f"{name}.csv", F[rows], fmt="%.7g", delimiter=",", header=header)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--problems", nargs="+", required=True, choices=suite.PROBLEMS)
    parser.add_argument("--polish", type=int, default=0, help="evaluations of NSGA-II from the best designs")
    args = parser.parse_args()
    for name in args.problems:
        improve(name, args.folders, args.polish)
