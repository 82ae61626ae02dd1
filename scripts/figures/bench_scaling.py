"""How time and memory grow, and what the import costs. Each case has a new process and one thread."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from typing import Any

import numpy as np
from joblib.externals.loky import ProcessPoolExecutor

import torchsaea as ts
from torchsaea.experiments.running.executors import ONE_THREAD

# The algorithm, the number of variables and the budget, on MaF1 with 7 objectives.
CASES = [
    ("asf-de", 150, 500),
    ("auto", 150, 500),
    *((spec, 200, 500) for spec in ("asf-de", "mcea-d", "auto")),
    *((spec, 2000, 500) for spec in ("asf-de", "mcea-d", "auto")),
    *((spec, 200, 5000) for spec in ("asf-de", "mcea-d", "auto")),
    ("asf-de:population=1000", 200, 1500),
    ("mcea-d:population=1000", 200, 1500),
]


def measure(spec: str, n_var: int, budget: int) -> str:
    ts.minimize(ts.get_problem("maf1"), spec.partition(":")[0], budget=95)  # imports are not timed
    problem = ts.get_problem("maf1", 7, n_var)
    study, clock = ts.Study(problem, spec), [time.process_time()]
    for _ in range(budget):
        (trial,) = study.ask()
        study.tell(trial, problem.evaluate(trial.x))
        clock.append(time.process_time())
    late, peak = (clock[-1] - clock[-201]) / 200, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return f"| `{spec}` | {n_var} | {budget} | {clock[-1] - clock[0]:.2f} | {1000 * late:.1f} | {peak:.0f} |"


def import_shares() -> np.ndarray:
    """(11, 2): the time of the import, and with all that `minimize` needs, as shares of torch's own."""
    code = (
        "from time import process_time as t; a = t(); import torch; b = t(); import torchsaea as ts; c = t();"
        "ts.minimize, ts.get_problem; print((c - b) / (b - a), (t() - b) / (b - a))"
    )
    # The first run compiles the bytecode, as pip does when it installs.
    with tempfile.TemporaryDirectory() as cache:
        env = os.environ | ONE_THREAD | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": cache}
        runs = [subprocess.check_output([sys.executable, "-c", code], env=env).split() for _ in range(12)]
    return np.array(runs[1:], dtype=float)


def main(cases: list[Any]) -> None:
    for label, shares in zip(["import torchsaea", "with minimize"], import_shares().T, strict=True):
        print(f"{label}: {np.median(shares):.1%} more than torch ({shares.min():.1%} to {shares.max():.1%})")
    print("| Algorithm | D | Evaluations | CPU s | ms a proposal, last 200 | Peak MB |\n" + "|---" * 6 + "|")
    for case in cases:
        with ProcessPoolExecutor(1, env=ONE_THREAD) as pool:
            print(pool.submit(measure, *case).result(), flush=True)


if __name__ == "__main__":
    main([case for case in CASES if case[0].partition(":")[0] in sys.argv[1:] or len(sys.argv) == 1])
