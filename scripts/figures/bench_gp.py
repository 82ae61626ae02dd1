"""The CPU time and the accuracy of `gp` on all the objectives of a test problem at once.

It learns from uniform points, and is tested on 1,000 more. R² is the mean over outputs and seeds.
It uses only the public interface, so it runs on any release.
"""

import argparse
import statistics
import time

import torch

import torchsaea as ts
from torchsaea.surrogates.names import make_surrogate

# The problem, its outputs, its variables and the training points.
CASES = [
    ("dtlz2", 11, 20, 50),
    ("maf1", 11, 20, 100),
    ("wfg4", 11, 50, 100),
    ("dtlz2", 11, 50, 300),
    ("maf7", 11, 150, 300),
    ("dtlz2", 3, 10, 50),
    ("maf1", 3, 50, 300),
]


def measure(spec: str, name: str, outputs: int, variables: int, points: int, seed: int) -> tuple[float, float]:
    problem = ts.get_problem(name, outputs, variables)
    X = torch.rand(points + 1000, variables, dtype=torch.float64, generator=torch.Generator().manual_seed(seed))
    low, high = torch.tensor(problem.bounds).T
    Y = torch.from_numpy(problem.evaluate((low + X * (high - low)).numpy()))
    model = make_surrogate(spec)
    started = time.process_time()
    model.fit(X[:points], Y[:points])  # type: ignore[operator]
    seconds = time.process_time() - started
    unexplained = (model(X[points:]) - Y[points:]).square().mean(0) / Y[points:].var(0)
    return seconds, 1 - float(unexplained.mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", nargs="?", default="gp")
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    measure(arguments.model, "dtlz2", 2, 3, 10, 0)  # so that no fit pays for an import
    print("| Problem | Outputs | Variables | Points | CPU s | R² |\n" + "|---" * 6 + "|")
    for case in CASES:
        seconds, r2 = zip(*(measure(arguments.model, *case, seed) for seed in range(arguments.seeds)), strict=True)
        print("|", *(f"{cell} |" for cell in case), f"{statistics.mean(seconds):.2f} | {statistics.mean(r2):.3f} |")


if __name__ == "__main__":
    main()
