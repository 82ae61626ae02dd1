"""Compare the test problems with values and fronts exported from PlatEMO.

Usage: python scripts/figures/check_reference.py FOLDER, where FOLDER holds objective_values.jsonl and fronts.jsonl.
"""

import json
import sys
from pathlib import Path

import numpy as np

import torchsaea as ts


def relative_error(ours: np.ndarray, theirs: list[float]) -> float:
    return float((np.abs(ours - theirs) / np.maximum(np.abs(theirs), 1e-300)).max())


def main(folder: Path) -> int:
    values, means, sizes = {}, {}, {}
    for row in map(json.loads, (folder / "objective_values.jsonl").read_text().splitlines()):
        problem = ts.get_problem(row["problem"], row["n_obj"], row["n_var"])
        values[row["problem"], row["n_obj"]] = relative_error(problem.evaluate(row["X"]), row["F"])
    for row in map(json.loads, (folder / "fronts.jsonl").read_text().splitlines()):
        front = ts.get_problem(row["problem"], row["n_obj"]).pareto_front()
        means[row["problem"], row["n_obj"]] = relative_error(front.mean(0), row["mean"])
        sizes[row["problem"], row["n_obj"]] = abs(len(front) / row["points"] - 1)
    for label, errors in {"values": values, "front means": means, "front sizes": sizes}.items():
        worst = max(errors, key=errors.__getitem__)
        print(f"{label}: {len(errors)} cases, largest relative error {errors[worst]:.1e} at {worst}")
    return int(max(values.values()) > 1e-6 or max(means.values()) > 1e-3)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
