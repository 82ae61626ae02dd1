"""The CPU time and peak memory of one proposal, after so many uniform points of MaF1 with 3 objectives.

python scripts/figures/bench_qparego.py qparego:surrogate=gp 50 300
"""

import argparse
import resource
import time

import numpy as np
import torch

import torchsaea as ts


def proposal_seconds(spec: str, variables: int, points: int) -> tuple[float, float]:
    """In all, and the share of the fit."""
    problem = ts.get_problem("maf1", 3, variables)
    study = ts.Study(problem, f"{spec}{',' if ':' in spec else ':'}initial={points}")
    X = np.random.default_rng(0).random((points, variables))
    study.add(X, problem.evaluate(X))
    started = time.process_time()
    study.ask()
    meter = study.algorithm.meter
    return time.process_time() - started, meter.fit_seconds / (meter.fit_seconds + meter.predict_seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("algorithm")
    parser.add_argument("variables", type=int)
    parser.add_argument("points", type=int)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    proposal_seconds(arguments.algorithm, 3, 6)  # so that the timed one pays for no import
    seconds, share = proposal_seconds(arguments.algorithm, arguments.variables, arguments.points)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(*vars(arguments).values(), f"{seconds:.1f} CPU s, {share:.0%} of it in the fit, {megabytes:.0f} MB")


if __name__ == "__main__":
    main()
