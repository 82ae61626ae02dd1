"""COCO's problems (Hansen et al., 2021) as `ts.Problem`s, each with its optimum or a reference front.

A name is the suite, the function, the number of variables and the instance, as in "bbob/10/5/11".
"""

import re
import tempfile
from contextlib import chdir
from functools import cache
from pathlib import Path
from typing import Any

import cocoex
import numpy as np

import torchsaea as ts

# The two-objective suite is defined on [-100, 100], but its makers say that the fronts lie almost wholly within this.
BOUND = 5.0
POPULATION = 60
GENERATIONS = 150
FRONTS = Path(__file__).parent / "fronts"

cocoex.log_level("warning")


def load(name: str) -> tuple[ts.Problem, np.ndarray]:
    """The problem, and its best objectives (r, M)."""
    is_biobjective = name.startswith("bbob-biobj")
    best = _front(name) if is_biobjective else _optimum(name)
    source = _source(name)
    variables: dict[str, Any] = {}
    for index, (low, high) in enumerate(zip(source.lower_bounds, source.upper_bounds, strict=True)):
        is_integer = index < source.number_of_integer_variables
        variables[f"x{index}"] = ts.Integer(int(low), int(high)) if is_integer else ts.Real(-BOUND, BOUND)
    objectives = [f"f{index}" for index in range(source.number_of_objectives)]
    constraints = [f"g{index}" for index in range(source.number_of_constraints)]

    def simulate(design: dict[str, float]) -> np.ndarray:
        x = np.array(list(design.values()), dtype=float)
        return np.r_[source(x), source.constraint(x) if constraints else []]

    problem = ts.Problem(simulate, variables=variables, objectives=objectives, constraints=constraints)
    return problem, best


def _source(name: str) -> Any:
    return _suite(name)[0]


@cache
def _suite(name: str) -> Any:
    """A suite of the one problem. It is cached, since a problem crashes if its suite has been freed."""
    suite, function, n_var, instance = name.split("/")
    return cocoex.Suite(suite, f"instances:{instance}", f"function_indices:{function} dimensions:{n_var}")


def _optimum(name: str) -> np.ndarray:
    """(1, 1): the least value. COCO hides it from an optimiser, but writes it into the header of its log."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        source = _source(name)
        source.observe_with(cocoex.Observer("bbob", ""))
        source(source.initial_solution)
        source.free()
        log = next(Path().rglob("*.tdat")).read_text()
    return np.array([re.findall(r"Fopt \((.*?)\)", log)[:1]], dtype=float)


def _front(name: str) -> np.ndarray:
    """(r, 2): the front that NSGA-II reaches from the segment between the two objectives' optima. It is stored."""
    path = FRONTS / f"{name.replace('/', '-')}.csv"
    if not path.exists():
        from pymoo.algorithms.moo.nsga2 import NSGA2
        from pymoo.optimize import minimize
        from pymoo.problems.functional import FunctionalProblem

        source = _source(name)
        parts = re.findall(r"bbob_f(\d+)_i(\d+)_d(\d+)", source.name)
        ends = [cocoex.BareProblem("bbob", int(f), int(d), int(i)).best_parameter() for f, i, d in parts]
        objectives = [lambda x: source(x)[0], lambda x: source(x)[1]]
        problem = FunctionalProblem(source.dimension, objectives, xl=-BOUND, xu=BOUND)
        nsga2 = NSGA2(POPULATION, sampling=np.linspace(ends[0], ends[1], POPULATION))
        F = minimize(problem, nsga2, ("n_gen", GENERATIONS), seed=0).F
        np.savetxt(path, F[F[:, 0].argsort()], fmt="%.9g", delimiter=",")
    return np.loadtxt(path, delimiter=",")
