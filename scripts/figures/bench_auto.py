"""Two checks of `auto`. It uses only the public interface, so it runs on any release.

python scripts/figures/bench_auto.py options 0 10     # seeds: the alloys on a vessel's front after 150 evaluations
python scripts/figures/bench_auto.py cost 200 500 3   # variables, results and objectives: a proposal's CPU and memory
"""

import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import torchsaea as ts

# Whole rounds, of 12 after 500 results and of 24 after 5,000.
PROPOSALS = 48


def options(first: int, end: int) -> None:
    sys.path.append(str(Path(__file__).parents[1] / "real"))
    import textbook

    complete = 0
    for seed in range(first, end):
        result = ts.minimize(textbook.vessel(), budget=150, seed=seed)
        alloys = sorted({list(textbook.ALLOYS)[int(index)] for index in result.X[:, 0]})
        complete += alloys == ["aluminium", "steel", "titanium"]
        print(seed, *alloys, flush=True)
    print(f"All three in {complete} of {end - first} runs")


def cost(variables: int, results: int, objectives: int = 3) -> None:
    maf1 = ts.get_problem("maf1", max(objectives, 2), variables)
    problem = maf1 if objectives > 1 else ts.Problem(lambda x: maf1.evaluate(x)[0, :1], maf1.bounds, 1)
    study = ts.Study(problem)
    X = np.random.default_rng(0).random((results, variables))
    study.add(X, problem.evaluate(X))
    started = time.process_time()
    for _ in range(PROPOSALS):
        (trial,) = study.ask()
        study.tell(trial, problem.evaluate(trial.x)[0])
    seconds = (time.process_time() - started) / PROPOSALS
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{variables} variables, {results} results: {seconds:.3f} CPU s a proposal, {megabytes:.0f} MB")


if __name__ == "__main__":
    checks: dict[str, Callable[..., None]] = {"options": options, "cost": cost}
    checks[sys.argv[1]](*map(int, sys.argv[2:]))
