"""The time and peak memory of `auto` in a long run with 200 variables and 200 constraints."""

import resource
import sys
import time

import numpy as np

import torchsaea as ts

SIZE = 200


def main(budget: int) -> None:
    loads = np.random.default_rng(0).dirichlet(np.full(SIZE, 0.05), SIZE)

    def simulate(areas: np.ndarray) -> np.ndarray:
        return np.r_[areas.mean(), (1 / areas).mean(), loads @ (1 / areas) - 4]

    started = time.process_time()
    result = ts.minimize(ts.Problem(simulate, [(0.1, 1)] * SIZE, 2, SIZE), budget=budget)
    ms, peak = 1000 * (time.process_time() - started) / budget, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"{budget} evaluations, {result.history.feasible.sum()} feasible: {ms:.0f} ms each, {peak / 1024:.0f} MB")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 5000)
