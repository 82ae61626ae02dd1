"""The CPU time and the memory of a proposal of `auto`. It uses only the public interface, so it runs on any release.

python scripts/figures/bench_auto.py 200 500 3   # the numbers of variables, results and objectives
"""

import resource
import sys
import time

import numpy as np

import torchsaea as ts

# Whole rounds, of 12 after 500 results and of 24 after 5,000.
PROPOSALS = 48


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
    cost(*map(int, sys.argv[1:]))
