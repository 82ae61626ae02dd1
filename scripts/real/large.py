"""Problems of our own with over 100 variables and three constraints.

Each model takes a batch of designs (n, D) in the unit cube, and returns (n, 2 + C): two minimised objectives, and then
constraints that are met at 0 and below. Running this file writes their best-known fronts.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp

import torchsaea as ts
from torchsaea.indicators import is_non_dominated

Model = Callable[[np.ndarray], np.ndarray]

STRIPS = 50
MONTHS = 120
ZONES = 60
SECTIONS = 130


def smooth_maximum(values: np.ndarray) -> np.ndarray:
    """The function of Kreisselmeier and Steinhauser over the last axis, which makes one constraint of many."""
    return logsumexp(50 * values, axis=-1) / 50


def wing_model(X: np.ndarray) -> np.ndarray:
    """Half a wing in 50 strips, each with a chord, a twist and a spar's wall: drag against mass.

    It must lift the aircraft, and no strip may stall or be overstressed. Lift is by strip theory, and the induced drag
    by the first terms of the lifting line's Fourier series.
    """
    half_span = 6.0
    pressure = 1500.0
    width = half_span / STRIPS
    y = (np.arange(STRIPS) + 0.5) * width
    chords, twists, walls = np.split(X, 3, axis=1)
    chord = 0.5 + 1.5 * chords
    lift_coefficient = 0.2 + 1.1 * twists
    wall = 0.001 + 0.007 * walls

    lift = pressure * chord * lift_coefficient * width
    arms = np.clip(y[:, None] - y + width / 2, 0, None)
    moment = 3.5 * lift @ arms
    section_modulus = 0.12 * chord * 0.2 * chord * wall
    stress = moment / section_modulus / 420e6
    mass = (2700 * 0.64 * chord * wall * width + 4 * chord * width).sum(1)

    orders = np.array([1, 3, 5, 7])
    angles = np.arccos(y / half_span)
    modes = np.sin(orders[:, None] * angles) / np.sin(angles)
    induced = (orders * (2 * lift @ modes.T) ** 2).sum(1) / (pressure * np.pi * (2 * half_span) ** 2) / 2
    profile = (pressure * chord * (0.007 + 0.006 * lift_coefficient**2) * width).sum(1)

    weight = 9.81 * (800 + mass)
    limits = [1 - lift.sum(1) / weight, smooth_maximum(stress - 1), smooth_maximum(lift_coefficient / 1.3 - 1)]
    return np.column_stack([induced + profile, mass, *limits])


def reservoir_model(X: np.ndarray) -> np.ndarray:
    """Ten years of a reservoir's monthly releases: lost power against the shortfall of irrigation.

    The reservoir may neither run low nor overflow, and must end about as full as it began.
    """
    month = np.arange(MONTHS)
    wet_years = 1 + 0.25 * np.sin(2 * np.pi * month / 53)
    inflow = wet_years * (0.9 + 0.7 * np.sin(2 * np.pi * month / 12))
    demand = 1.0 - 0.7 * np.sin(2 * np.pi * month / 12)
    price = 1.0 + 0.4 * np.cos(2 * np.pi * (month - 1) / 12)
    capacity = 12.0
    release = 2.2 * X

    level = 0.6 + (inflow - release).cumsum(1) / capacity
    head = 1 + 0.5 * np.tanh(level)
    power = (price * head * np.tanh(release)).mean(1)
    shortfall = (np.clip(demand - release, 0, None) ** 2).mean(1)
    limits = [smooth_maximum(0.15 - level), smooth_maximum(level - 1), 0.55 - level[:, -1]]
    return np.column_stack([-power, shortfall, *limits])


def tube_model(X: np.ndarray) -> np.ndarray:
    """A tubular reactor in 60 zones, each with a wall temperature and a side feed: lost yield against heating.

    A + B gives the product, which a second reaction with B destroys. The hottest zone, the unused B and the waste are
    limited.
    """
    walls, feeds = np.split(X, 2, axis=1)
    wall_temperature = 300 + 100 * walls
    a = np.ones(len(X))
    b = np.zeros(len(X))
    product = np.zeros(len(X))
    temperature = np.full(len(X), 310.0)
    heating = np.zeros(len(X))
    temperatures = []
    for zone in range(ZONES):
        b = b + 0.05 * feeds[:, zone]
        first_rate = 0.25 * np.exp(4000 * (1 / 350 - 1 / temperature))
        second_rate = 0.05 * np.exp(7000 * (1 / 350 - 1 / temperature))
        made = a * b * first_rate / (1 + first_rate * (a + b))
        lost = product * (b - made) * second_rate / (1 + second_rate * (product + b))
        a = a - made
        b = b - made - lost
        product = product + made - lost
        warming = 0.3 * (wall_temperature[:, zone] - temperature)
        heating = heating + np.hypot(warming, 0.1)
        temperature = temperature + warming + 120 * (made + lost)
        temperatures.append(temperature)
    hottest = smooth_maximum((np.column_stack(temperatures) - 365) / 50)
    waste = 1 - a - product
    return np.column_stack([1 - product, heating, hottest, b - 0.25, waste - 0.2])


def train_model(X: np.ndarray) -> np.ndarray:
    """A train's speed in 130 sections of a hilly line: the journey's time against its energy.

    The pull of the motors and the force of the brakes are limited, and so is the speed on two bends.
    """
    length = 500.0
    place = (np.arange(SECTIONS) + 0.5) / SECTIONS
    slope = 0.012 * np.sin(2 * np.pi * 2.3 * place) + 0.006 * np.cos(2 * np.pi * 7 * place)
    speed_limit = 50 - 25 * np.exp(-(((place - 0.3) / 0.04) ** 2)) - 18 * np.exp(-(((place - 0.75) / 0.07) ** 2))
    speed = 10 + 40 * X

    speed_before = np.column_stack([np.full(len(X), 10.0), speed[:, :-1]])
    acceleration = (speed**2 - speed_before**2) / (2 * length)
    force = acceleration + 9.81 * slope + 0.015 + 6e-5 * speed**2
    pull = (force + np.hypot(force, 0.01)) / 2
    time = (2 * length / (speed + speed_before)).sum(1)
    energy = (pull * length).sum(1)
    limits = [smooth_maximum(force - 0.8), smooth_maximum(-force - 0.9), smooth_maximum(speed / speed_limit - 1)]
    return np.column_stack([time, energy, *limits])


MODELS: dict[str, tuple[Model, int]] = {
    "wing": (wing_model, 3 * STRIPS),
    "tube": (tube_model, 2 * ZONES),
    "reservoir": (reservoir_model, MONTHS),
    "train": (train_model, SECTIONS),
}


def problem(name: str) -> ts.Problem:
    model, n_var = MODELS[name]
    return ts.Problem(lambda x: model(x[None])[0], [(0, 1)] * n_var, 2, 3)


def least(model: Model, start: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The feasible design with the least weighted sum of objectives, by SLSQP from `start`."""
    step = 1e-7

    def slopes(x: np.ndarray) -> np.ndarray:
        outputs = model(np.vstack([x, x + step * np.eye(len(x))]))
        return (outputs[1:] - outputs[0]).T / step

    limits = {"type": "ineq", "fun": lambda x: -model(x[None])[0, 2:] - 1e-3, "jac": lambda x: -slopes(x)[2:]}
    return minimize(
        lambda x: weights @ model(x[None])[0, :2],
        start,
        jac=lambda x: weights @ slopes(x)[:2],
        bounds=[(0, 1)] * len(start),
        constraints=limits,
        method="SLSQP",
        options={"maxiter": 250, "ftol": 1e-4},
    ).x


def write_front(name: str) -> None:
    model, n_var = MODELS[name]
    random_outputs = model(np.random.default_rng(0).random((20_000, n_var)))
    print(name, "feasible share:", (random_outputs[:, 2:] <= 0).all(1).mean())
    scales = random_outputs[:, :2].std(0)
    designs = [np.full(n_var, 0.5)]
    for share in np.linspace(0.02, 0.98, 17):
        designs.append(least(model, designs[-1], np.array([share, 1 - share]) / scales))
    outputs = model(np.array(designs[1:]))
    F = outputs[(outputs[:, 2:] <= 0).all(1), :2]
    F = F[is_non_dominated(F)]
    header = "Minimised objectives.\nFound by: SLSQP on weighted sums"
    path = Path(__file__).parent / "fronts" / f"{name}.csv"
    np.savetxt(path, F[F[:, 0].argsort()], fmt="%.7g", delimiter=",", header=header)


if __name__ == "__main__":
    for chosen in MODELS:
        write_front(chosen)
