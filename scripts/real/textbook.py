"""Published design problems in closed form, from BoCoDe."""

import zlib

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
