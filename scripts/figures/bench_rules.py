"""What rules cost: CPU time a proposal with 200 variables and 50 linear rules, and with none.

Each rule is a dense inequality that cuts off the optimum, so the search presses on them. The time is that of
asking for evaluations 101 to 300. With the argument `plain`, only the problem with
no rules is timed, which any release can do.
"""

import statistics
import sys
import time

import numpy as np

import torchsaea as ts

N_VAR, N_RULES, FIRST, TIMED, SEEDS = 200, 50, 100, 200, 3


def objectives(x: np.ndarray) -> list[float]:
    return [float(((x - 0.7) ** 2).sum()), float(((x - 0.9) ** 2).sum())]


def rules() -> list[str]:
    rows = np.random.default_rng(0).uniform(-0.5, 1, (N_RULES, N_VAR)).round(3)
    return [" + ".join(f"{c} * x{j + 1}" for j, c in enumerate(row)) + f" <= {0.5 * row.sum() + 1:.3f}" for row in rows]


def timed(problem: ts.Problem, algorithm: str, seed: int) -> tuple[float, float]:
    """Seconds to start the study, and milliseconds a proposal."""
    started = time.process_time()
    study, seconds = ts.Study(problem, algorithm, seed=seed), 0.0
    starting = time.process_time() - started
    for count in range(FIRST + TIMED):
        started = time.process_time()
        (trial,) = study.ask()
        seconds += (time.process_time() - started) * (count >= FIRST)
        study.tell(trial, objectives(trial.x))
    return starting, 1000 * seconds / TIMED


def main() -> None:
    problems = [ts.Problem(None, [(0, 1)] * N_VAR, 2)]
    if "plain" not in sys.argv:
        problems.append(ts.Problem(None, [(0, 1)] * N_VAR, 2, require=rules()))
    for algorithm in [name for name in sys.argv[1:] if name != "plain"] or ["auto", "asf-de", "mcea-d"]:
        runs = [[timed(problem, algorithm, seed) for problem in problems] for seed in range(SEEDS)]
        plain, *ruled = (
            [statistics.median(part) for part in zip(*one, strict=True)] for one in zip(*runs, strict=True)
        )
        line = f"{algorithm}: {plain[1]:.2f} ms with no rules"
        for starting, proposing in ruled:
            line += f", {proposing:.2f} ms with them: {proposing / plain[1]:.2f} times. Starting takes {starting:.1f} s"
        print(line, flush=True)


if __name__ == "__main__":
    main()
