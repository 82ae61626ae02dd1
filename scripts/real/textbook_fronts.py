"""Writes the fronts of the fresh problems, which are cheap: the best of 60,000 evaluations by NSGA-II."""

from typing import Any

import bocode
import fronts
import numpy as np
import suite
import textbook
import torch
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.optimize import minimize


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


if __name__ == "__main__":
    for name, source in textbook.SOURCES.items():
        F = minimize(Vectorised(getattr(bocode, source)()), NSGA2(200), ("n_gen", 300), seed=0).F
        F = np.atleast_2d(F)
        F = F[fronts.spread(F, fronts.FRONT_SIZE)]
        header = "Minimised objectives, spread over the feasible front of 60000 evaluations.\nFound by: NSGA-II"
        np.savetxt(suite.FRONTS / f"{name}.csv", F[F[:, 0].argsort()], fmt="%.7g", delimiter=",", header=header)
