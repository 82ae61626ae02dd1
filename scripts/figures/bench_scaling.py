"""How time and memory grow with the variables and the evaluations. Each case has a new process and one thread."""

import resource
import time

from joblib.externals.loky import ProcessPoolExecutor

import torchsaea as ts
from torchsaea.experiments.running.executors import ONE_THREAD

# The algorithm, the number of variables and the budget, on MaF1 with 7 objectives.
CASES = [
    ("asf-de", 200, 500),
    ("asf-de", 2000, 500),
    ("asf-de", 200, 2000),
    ("mcea-d", 200, 500),
    ("mcea-d", 2000, 500),
    ("mcea-d", 200, 2000),
]
# The time of a proposal is a mean over this many at the end of the run.
LAST = 200


def measure(spec: str, n_var: int, budget: int) -> str:
    ts.minimize(ts.get_problem("maf1"), spec, budget=95)  # The imports are not timed.
    problem = ts.get_problem("maf1", 7, n_var)
    study = ts.Study(problem, spec)
    clock = [time.process_time()]
    for _ in range(budget):
        (trial,) = study.ask()
        study.tell(trial, problem.evaluate(trial.x))
        clock.append(time.process_time())
    late = (clock[-1] - clock[-1 - LAST]) / LAST
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return f"| `{spec}` | {n_var} | {budget} | {clock[-1] - clock[0]:.1f} | {1000 * late:.1f} | {peak:.0f} |"


def main() -> None:
    print("| Algorithm | D | Evaluations | CPU s | ms a proposal | Peak MB |\n" + "|---" * 6 + "|")
    for case in CASES:
        with ProcessPoolExecutor(1, env=ONE_THREAD) as pool:
            print(pool.submit(measure, *case).result(), flush=True)


if __name__ == "__main__":
    main()
