"""The real problems, in two halves. `auto` is tuned on the first alone, with seeds from 100 on."""

from collections.abc import Callable
from functools import cache, partial

import devices
import environment
import structures

import torchsaea as ts

HALVES: dict[str, dict[str, Callable[[], ts.Problem]]] = {
    "tuned": {
        "actuator-2": partial(structures.actuator, "ct1"),
        "boom": structures.boom,
        "lake": environment.lake,
        "rover": environment.rover,
        "tower": partial(structures.truss, "Truss72D_SingleForce", 0.25),
        "water": environment.water,
        "wind-16": partial(environment.wind_farm, 16, 2300, each=False),
    },
    "held-out": {
        "actuator-5": partial(structures.actuator, "ctsei1"),
        "aerofoil": devices.aerofoil,
        "amplifier": devices.amplifier,
        "coating": devices.coating,
        "dome": partial(structures.truss, "Truss120D", 0.1969),
        "pylon": structures.pylon,
        "wind-64": partial(environment.wind_farm, 64, 5300, each=True),
    },
}
PROBLEMS = HALVES["tuned"] | HALVES["held-out"]


@cache
def load(name: str) -> ts.Problem:
    return PROBLEMS[name]()
