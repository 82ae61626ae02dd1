"""Trusses and actuators. Each function makes a problem, and loads its own package."""

from typing import Any

import numpy as np
import torch

import torchsaea as ts

# Young's modulus and allowed stress in MPa, density in kg/mm³, and price of a kilogram.
MATERIALS = {
    "steel": (210e3, 250, 7.85e-6, 1),
    "aluminium": (69e3, 240, 2.70e-6, 6),
    "titanium": (114e3, 830, 4.43e-6, 40),
}


def actuator(name: str) -> ts.Problem:
    """A stepper motor with three stages of gears, from MODAct (Picard and Schiffmann, 2021)."""
    from modact.problems import get_problem

    model = get_problem(name)

    def simulate(x: np.ndarray) -> np.ndarray:
        objectives, constraints = model(x)
        return np.r_[-np.multiply(objectives, model.weights), np.multiply(constraints, model.c_weights)]

    return ts.Problem(simulate, np.transpose(model.bounds()), len(model.weights), len(model.c_weights))


def _loaded(model: Any, areas: np.ndarray, limit: float) -> tuple[np.ndarray, np.ndarray]:
    """The weight and the largest displacement of a BoCoDe truss, and its constraints: a stress for each bar first."""
    value, constraints = (part[0].numpy() for part in model.evaluate(torch.tensor(areas)[None]))
    return np.array([-value[0], constraints[len(areas) :].max() + limit]), constraints


def truss(name: str, limit: float) -> ts.Problem:
    """The area of every bar: weight against displacement, which may be at most `limit`."""
    import bocode

    model = getattr(bocode, name)()
    return ts.Problem(lambda x: np.concatenate(_loaded(model, x, limit)), model.bounds, 2, model.num_constraints)


def pylon() -> ts.Problem:
    """The 25-bar truss with areas in steps of 0.1 in². Breaking a limit multiplies both objectives by ten or more."""
    import bocode

    model, limits = bocode.Truss25D(), np.repeat([40000, 0.35], [25, 6])

    def simulate(design: dict[str, int]) -> np.ndarray:
        objectives, constraints = _loaded(model, 0.1 * np.array(list(design.values())), 0.35)
        excess = (constraints / limits).clip(0).sum()
        return objectives * (10 * (1 + excess) if excess else 1)

    variables = {f"bar{index}": ts.Integer(1, 34) for index in range(25)}
    return ts.Problem(simulate, variables=variables, objectives={"weight": "min", "displacement": "min"})


def boom() -> ts.Problem:
    """A planar cantilever of four bays and one material, 2 m long with 5 kN at its tip, solved by slientruss3d."""
    vars(np).setdefault("bool8", np.bool_)  # slientruss3d predates NumPy 2
    from slientruss3d.truss import Truss
    from slientruss3d.type import MemberType, SupportType

    # Even joints are on the lower chord, and odd ones above them.
    bars = [(2 * bay + a, 2 * bay + b) for bay in range(4) for a, b in ((0, 2), (1, 3), (1, 2), (2, 3))]

    def simulate(design: dict[str, Any]) -> list[float]:
        modulus, strength, density, price = MATERIALS[design["material"]]
        frame = Truss(dim=2)
        for station in range(5):
            for height in (0, design[f"depth{station}"]):
                frame.AddNewJoint((500 * station, height), SupportType.NO if station else SupportType.PIN)
        frame.AddExternalForce(9, (0, -5000))
        for index, ends in enumerate(bars):
            frame.AddNewMember(*ends, MemberType(design[f"area{index}"], modulus, density))
        frame.Solve()
        stresses = frame.GetInternalStresses()
        margins = [abs(stresses.get(index, 0)) / strength - 1 for index in range(len(bars))]
        return [frame.weight, frame.weight * price, -frame.GetDisplacements()[9][1], *margins]

    return ts.Problem(
        simulate,
        variables={
            "material": ts.Choice(list(MATERIALS)),
            **{f"depth{station}": ts.Real(150, 500) for station in range(5)},
            **{f"area{index}": ts.Real(10, 400) for index in range(len(bars))},
        },
        objectives={"mass": "min", "cost": "min", "deflection": "min"},
        constraints=[f"stress{index}" for index in range(len(bars))],
    )
