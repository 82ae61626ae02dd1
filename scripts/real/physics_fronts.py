"""Writes the fronts of the problems in physics.py: by NSGA-II, or by differential evolution for one objective."""

import sys

import fronts
import large
import numpy as np
import suite
from pymoo.algorithms.moo.nsga2 import NSGA2
from scipy.optimize import differential_evolution

import torchsaea as ts
from torchsaea.experiments.peers.pymoo_algorithms import PymooAlgorithm

EVALUATIONS = 20_000
PENALTY = 1e3


def least(problem: ts.Problem) -> float:
    def penalised(x: np.ndarray) -> float:
        outputs = problem.evaluate(x)[0]
        return outputs[0] + PENALTY * outputs[1:].clip(0).sum()

    return differential_evolution(penalised, problem.bounds, popsize=10, tol=1e-7, seed=0).fun


def write(name: str) -> None:
    problem = (suite.PROBLEMS | suite.WITHOUT_NOISE)[name]()
    if problem.n_obj == 1:
        F = np.array([[least(problem)]])
        header = "The least feasible value.\nFound by: differential evolution"
    else:
        nsga2 = PymooAlgorithm(NSGA2, {"pop_size": 100})
        F = nsga2.run(problem, EVALUATIONS, seed=0, batch_size=1).result().F * problem.signs
        F = F[fronts.spread(F, fronts.FRONT_SIZE)]
        header = (
            f"Minimised objectives, spread over the feasible front of {EVALUATIONS} evaluations.\nFound by: NSGA-II"
        )
    np.savetxt(suite.FRONTS / f"{name}.csv", F[F[:, 0].argsort()], fmt="%.7g", delimiter=",", header=header)


if __name__ == "__main__":
    for chosen in sys.argv[1:] or [name for name in suite.GROUPS["held out"] if name not in large.MODELS]:
        write(chosen)
