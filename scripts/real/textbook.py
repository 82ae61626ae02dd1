"""Published design problems in closed form, from BoCoDe, and a vessel of our own."""

import zlib
from typing import Any

import numpy as np
import torch

import torchsaea as ts

SOURCES = {
    "alkylation": "CEC2020_p3",
    "drainage": "CRE51",
    "gearbox": "CRE24",
    "hull": "CRE32",
    "injector": "RE37",
    "satellite": "SatelliteDesign",
    "penicillin": "Penicillin",
    "sellar": "Sellar",
    "two-bar": "CRE21",
}
# The deviation of the injector's noise. Each of its objectives spans about 1.
NOISE = 0.05
# Strength in MPa, density in kg/l, and the price of a kilogram.
ALLOYS = {"steel": (250, 7.85, 1), "aluminium": (150, 2.7, 5), "titanium": (800, 4.43, 60), "brass": (200, 8.5, 7)}


def from_bocode(name: str) -> ts.Problem:
    import bocode

    model = getattr(bocode, SOURCES[name])()

    def simulate(x: np.ndarray) -> np.ndarray:
        gains, constraints = model.evaluate(torch.tensor(x)[None])
        return np.r_[-gains[0].numpy(), constraints[0].numpy() if model.num_constraints else []]

    return ts.Problem(simulate, model.bounds, model.num_objectives, model.num_constraints)


def noisy_injector() -> ts.Problem:
    """The rocket injector RE37 of Tanabe and Ishibuchi (2020), with normal noise that the design fixes."""
    exact = from_bocode("injector")

    def simulate(x: np.ndarray) -> np.ndarray:
        return exact.evaluate(x)[0] + np.random.default_rng(zlib.crc32(x.tobytes())).normal(0, NOISE, 3)

    return ts.Problem(simulate, exact.bounds, 3, noisy=True)


def vessel() -> ts.Problem:
    """Six walls under different loads, of one alloy: mass against cost. Every alloy but brass belongs on the front."""
    loads = np.array([900, 1400, 600, 2000, 1100, 1700])

    def simulate(design: dict[str, Any]) -> list[float]:
        strength, density, price = ALLOYS[design["alloy"]]
        walls = np.array([design[f"wall{index}"] for index in range(len(loads))])
        mass = density * walls.sum()
        return [mass, price * mass, *(loads / walls / strength - 1)]

    walls = {f"wall{index}": ts.Real(0.5, 20) for index in range(len(loads))}
    return ts.Problem(
        simulate,
        variables={"alloy": ts.Choice(list(ALLOYS)), **walls},
        objectives={"mass": "min", "cost": "min"},
        constraints=[f"stress{index}" for index in range(len(loads))],
    )
