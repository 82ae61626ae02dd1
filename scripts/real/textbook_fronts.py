"""Writes the fronts of BoCoDe's small problems: by NSGA-II, or SLSQP for one objective."""

import sys
from typing import Any

import bocode
import fronts
import numpy as np
import scipy.optimize
import suite
import textbook
import torch
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

import torchsaea as ts


class Vectorised(Problem):
    def __init__(self, model: Any) -> None:
        low, high = np.array(model.bounds, dtype=float).T
        super().__init__(len(low), model.num_objectives, model.num_constraints, xl=low, xu=high)
        self.model = model

    def _evaluate(self, X: np.ndarray, out: dict[str, Any]) -> None:
        gains, constraints = self.model.evaluate(torch.tensor(X))
        out["F"] = -gains.double().numpy()
        if self.n_ieq_constr:
            out["G"] = constraints.double().numpy()


def least(problem: ts.Problem) -> float:
    """The best feasible value that SLSQP reaches from 30 random starts."""
    low, high = problem.bounds.T
    starts = np.random.default_rng(0).random((30, problem.n_var))
    units = np.median(np.abs(problem.evaluate(low + starts * (high - low))), axis=0) + 1e-9

    def scaled(u: np.ndarray) -> np.ndarray:
        return problem.evaluate(low + u.clip(0, 1) * (high - low))[0] / units

    settings = {
        "method": "SLSQP",
        "bounds": [(0, 1)] * problem.n_var,
        "constraints": {"type": "ineq", "fun": lambda u: -scaled(u)[1:]},
        "options": {"maxiter": 40, "eps": 1e-5},
    }
    ends = [scaled(scipy.optimize.minimize(lambda u: scaled(u)[0], start, **settings).x) for start in starts]
    return units[0] * min(end[0] for end in ends if end[1:].max() < 1e-6)


def write(name: str) -> None:
    problem = textbook.from_bocode(name)
    if problem.n_obj == 1:
        F = np.array([[least(problem)]])
        header = "The least feasible value.\nFound by: SLSQP"
    else:
        F = minimize(Vectorised(getattr(bocode, textbook.SOURCES[name])()), NSGA2(200), ("n_gen", 300), seed=0).F
        F = F[fronts.spread(F, fronts.FRONT_SIZE)]
        header = "Minimised objectives, spread over the feasible front of 60000 evaluations.\nFound by: NSGA-II"
    np.savetxt(suite.FRONTS / f"{name}.csv", F[F[:, 0].argsort()], fmt="%.7g", delimiter=",", header=header)


if __name__ == "__main__":
    for chosen in sys.argv[1:] or textbook.SOURCES:
        write(chosen)
