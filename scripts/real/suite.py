"""The real problems. Results on those of the group "tuning" have guided changes to `auto`, and the others' have not.

An experiment file in this folder names them as "suite:boom".
"""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import devices
import environment
import large
import numpy as np
import physics
import structures
import textbook

import torchsaea as ts

FRONTS = Path(__file__).parent / "fronts"
GROUPS: dict[str, dict[str, Callable[[], ts.Problem]]] = {
    "tuning": {
        "actuator-2": partial(structures.actuator, "ct1"),
        "boom": structures.boom,
        "lake": environment.lake,
        "rover": environment.rover,
        "tower": partial(structures.truss, "Truss72D_SingleForce", 0.25),
        "water": environment.water,
        "wind-16": partial(environment.wind_farm, 16, 2300, each=False),
        "actuator-5": partial(structures.actuator, "ctsei1"),
        "aerofoil": devices.aerofoil,
        "amplifier": devices.amplifier,
        "coating": devices.coating,
        "dome": partial(structures.truss, "Truss120D", 0.1969),
        "pylon": structures.pylon,
        "wind-64": partial(environment.wind_farm, 64, 5300, each=True),
        "wing": partial(large.problem, "wing"),
        "tube": partial(large.problem, "tube"),
        **{name: partial(textbook.from_bocode, name) for name in textbook.SOURCES},
        "injector": textbook.noisy_injector,
    },
    "held out": {
        "absorber": physics.absorber,
        "dosing": physics.dosing,
        "filter": physics.low_pass,
        "reactor": physics.reactor,
        "suspension": physics.suspension,
        "wall": physics.wall,
        "reservoir": partial(large.problem, "reservoir"),
        "train": partial(large.problem, "train"),
    },
}
PROBLEMS = {name: make for group in GROUPS.values() for name, make in group.items()}
# The problems whose runs are scored by other values than those they were told.
WITHOUT_NOISE: dict[str, Callable[[], ts.Problem]] = {
    "injector": partial(textbook.from_bocode, "injector"),
    "reactor": partial(physics.reactor, noise=0),
}


@cache
def load(name: str) -> ts.Problem:
    """The problem, with its best-known front in place of the true one."""
    problem = PROBLEMS[name]()
    if (known := best_known(name)) is not None:
        vars(problem)["pareto_front"] = lambda: known * problem.signs
    return problem


def best_known(name: str) -> np.ndarray | None:
    """Minimised objectives (r, M), if fronts.py has written them."""
    path = FRONTS / f"{name}.csv"
    return np.loadtxt(path, delimiter=",", ndmin=2) if path.exists() else None


def __getattr__(name: str) -> ts.Problem:
    if name not in PROBLEMS:
        raise AttributeError(f"The real problems are {', '.join(PROBLEMS)}.")
    return load(name)
