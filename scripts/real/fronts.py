"""Rewrites the best-known fronts from all stored runs. That changes every score, so do it only to improve a front."""

import sys
from collections import Counter
from pathlib import Path

import numpy as np
import store
import suite


def write(folder: Path, name: str) -> None:
    F = store.best_known(folder, name, store.FRONT_SIZE)[1]
    unclaimed, finders, evaluations = {row.tobytes() for row in F}, Counter[str](), 0
    # A polish starts from the designs of others, so it comes last.
    for file in sorted(folder.glob(f"*/{name}_*.npz"), key=lambda file: file.parent.name == "polish"):
        run = store.load(file)
        found = unclaimed & {row.tobytes() for row in run.F[run.feasible]}
        unclaimed, evaluations = unclaimed - found, evaluations + len(run.F)
        finders[file.parent.name] += len(found)
    credit = ", ".join(f"{label} {count}" for label, count in (+finders).most_common())
    header = f"Minimised objectives, spread over the feasible front of {evaluations} evaluations.\nFound by: {credit}"
    np.savetxt(store.FRONTS / f"{name}.csv", F[F[:, 0].argsort()], fmt="%.7g", delimiter=",", header=header)


if __name__ == "__main__":
    store.FRONTS.mkdir(exist_ok=True)
    for problem in suite.PROBLEMS:
        write(Path(sys.argv[1]) if sys.argv[1:] else store.RUNS, problem)
