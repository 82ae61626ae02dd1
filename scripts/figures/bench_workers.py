"""How busy are the workers? Runs a simulator that sleeps for uneven times, and fails below 90%.

The share is the time spent in evaluations over workers × wall time, for the whole call of `minimize`:
starting the workers, the journal, the algorithm's choices and the idle workers at the end all count.
"""

import argparse
import sys
import tempfile
import time

import numpy as np

import torchsaea as ts

TARGET = 0.9


def sleeping_problem(shortest: float, longest: float) -> ts.Problem:
    dtlz2 = ts.get_problem("dtlz2", n_obj=3, n_var=10)

    def simulate(x: np.ndarray) -> np.ndarray:
        # Seeded by the design, yet unrelated to its quality.
        time.sleep(np.random.default_rng(list(x.tobytes())).uniform(shortest, longest))
        return dtlz2.evaluate(x)

    return ts.Problem(simulate, dtlz2.bounds, n_obj=3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--algorithm", default="auto")
    parser.add_argument("--workers", type=int, default=8)
    parser.add_argument("--budget", type=int, default=400)
    parser.add_argument("--seconds", type=float, nargs=2, default=(1, 4), metavar=("SHORTEST", "LONGEST"))
    args = parser.parse_args()
    problem, minimize = sleeping_problem(*args.seconds), ts.minimize  # torch loads here
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        result = minimize(problem, args.algorithm, budget=args.budget, workers=args.workers, path=folder)
        wall = time.perf_counter() - started
    busy = result.history.seconds.sum() / (args.workers * wall)
    print(
        f"{args.algorithm}: {args.workers} workers were busy {busy:.1%} of {wall:.0f} s, over "
        f"{len(result.history)} evaluations of {args.seconds[0]:g} to {args.seconds[1]:g} s"
    )
    sys.exit(0 if busy >= TARGET and result.history.ok.all() else 1)


if __name__ == "__main__":
    main()
