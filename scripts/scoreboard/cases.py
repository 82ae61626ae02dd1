"""The scoreboard's problems, and the score of a run.

Changes to `auto` are judged on the `TUNING` half. The `HELD_OUT` half is run only to report on a finished version.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import coco
import moocore
import numpy as np

import torchsaea as ts

sys.path.append(str(Path(__file__).parents[1] / "real"))
import suite

# The functions of `bbob` whose variables are coupled by a rotation.
ROTATED = {6, 7, *range(9, 20), *range(21, 25)}
# Runs are scored after each of these numbers of evaluations, as far as they go.
CHECKPOINTS = (60, 200, 300, 600)
# A smaller regret counts as this. It is COCO's own final target.
LEAST_REGRET = 1e-8
# A smaller IGD+ counts as this, since the reference fronts are no more exact.
LEAST_IGD_PLUS = 1e-3


class Case(NamedTuple):
    family: str
    name: str
    budget: int
    seeds: int = 1


def _coco(family: str, budget: int, instance: int, *sizes: tuple[int, int], seeds: int = 1) -> list[Case]:
    """A case for each pair of a function and a number of variables in `sizes`."""
    cases = []
    for function, n_var in sizes:
        label = family
        if family == "bbob":
            label = "bbob, rotated" if function in ROTATED else "bbob, others"
        cases.append(Case(label, f"{family}/{function}/{n_var}/{instance}", budget, seeds))
    return cases


def _named(family: str, names: str, budget: int = 300, seeds: int = 1) -> list[Case]:
    return [Case(family, name, budget, seeds) for name in names.split()]


# A test problem's name has its numbers of objectives and variables, and the seed of its shift.
TUNING = [
    *_coco("bbob", 600, 11, (2, 10), (3, 5), (6, 5), (9, 10), (10, 5), (13, 10), (17, 5), (21, 5)),
    *_coco("bbob-biobj", 200, 11, (2, 10), (41, 5)),
    *_coco("bbob-constrained", 200, 11, (20, 5), (33, 10)),
    *_coco("bbob-mixint", 200, 11, (8, 5), (14, 10)),
    *_named("MaF", "maf6/7/50/11 maf11/7/50/11"),
    *_named("MW", "mw3/2/10 mw7/2/10"),
    *_named("real", "aerofoil boom two-bar alkylation", budget=200),
    *_named("large", "maf1/3/150/11 wind-64 tube"),
    *_named("large", "wing", seeds=2),
]
HELD_OUT = [
    *_coco("bbob", 600, 12, (4, 5), (8, 5), seeds=3),
    *_coco("bbob", 600, 12, (1, 40), (7, 10), (11, 10), (12, 5), (14, 20), (16, 5), (18, 10), (22, 5)),
    *_coco("bbob-biobj", 200, 12, (5, 10), (13, 5), (28, 20), (37, 5)),
    *_coco("bbob-constrained", 200, 12, (2, 20), (9, 5), (27, 10), (38, 5)),
    *_coco("bbob-mixint", 200, 12, (2, 10), (6, 5), (11, 10), (17, 20)),
    *_named("MaF", "maf4/3/50/12 maf5/7/50/12 maf10/3/50/12"),
    *_named("MW", "mw2/2/10 mw5/2/10 mw9/2/10 mw11/2/10"),
    *_named("real", "absorber dosing filter reactor suspension wall"),
    *_named("large", "maf1/7/150/12 maf7/3/150/12"),
    *_named("large", "reservoir", seeds=5),
    *_named("large", "train", seeds=3),
]


class Target(NamedTuple):
    """A problem, and what its runs are scored by."""

    problem: ts.Problem
    best: np.ndarray  # (r, M): the optimum or the reference front, minimised
    exact: ts.Problem | None = None  # the problem without its noise, if it has any

    def score(self, X: np.ndarray, F: np.ndarray) -> float:
        """The regret, or the IGD+ on a front that is scaled to span 1, of feasible designs X with minimised F.

        It is infinite if there are none.
        """
        if not len(F):
            return np.inf
        if self.exact is not None:
            F = self.exact.evaluate(X) * self.exact.signs
        if F.shape[1] == 1:
            return max(F.min() - self.best.min(), LEAST_REGRET)
        span = np.ptp(self.best, axis=0).clip(1e-12)
        return max(moocore.igd_plus(F / span, self.best / span), LEAST_IGD_PLUS)


def load(name: str) -> Target:
    if name.startswith("bbob"):
        return Target(*coco.load(name))
    if name in suite.PROBLEMS:
        best = suite.best_known(name)
        assert best is not None
        make_exact = suite.WITHOUT_NOISE.get(name)
        return Target(suite.load(name), best, make_exact() if make_exact else None)
    kind, n_obj, n_var, *shift = name.split("/")
    problem = ts.get_problem(kind, int(n_obj), int(n_var), shift=int(shift[0]) if shift else None)
    return Target(problem, problem.pareto_front())
