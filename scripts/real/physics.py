"""Six small models of our own, from textbook physics. No result on them has guided a change to `auto`."""

import zlib

import numpy as np
from scipy.integrate import odeint
from scipy.linalg import expm, solve_continuous_lyapunov

import torchsaea as ts

GAS_CONSTANT = 8.314
# The deviation of the reactor's analysis, in points of yield.
ANALYSIS_NOISE = 1.5


def _outlet(celsius: float, minutes: float, ratio: float, molarity: float) -> np.ndarray:
    """Mol/l of A, B and P, where A + B makes P, P + B makes waste, and P decays."""
    energies = np.array([45e3, 70e3, 110e3])
    rates = np.array([0.8, 0.06, 0.004]) * np.exp(energies / GAS_CONSTANT * (1 / 353 - 1 / (celsius + 273)))

    def change(amounts: np.ndarray, _: float) -> list[float]:
        a, b, p = amounts
        wanted, further, decay = rates * [a * b, p * b, p]
        return [-wanted, -wanted - further, wanted - further - decay]

    return odeint(change, [molarity, ratio * molarity, 0], [0, minutes])[-1]


def reactor(noise: float = ANALYSIS_NOISE) -> ts.Problem:
    """A flow reactor's yield against its output for each litre and minute. The design fixes the noise."""

    def simulate(design: dict[str, float]) -> list[float]:
        errors = np.random.default_rng(zlib.crc32(repr(design).encode())).normal(0, noise, 2)
        product = _outlet(**design)[2]
        return [100 * product / design["molarity"] + errors[0], product / design["minutes"] * (1 + errors[1] / 100)]

    return ts.Problem(
        simulate,
        variables={
            "celsius": ts.Real(30, 150),
            "minutes": ts.Real(0.5, 30, log=True),
            "ratio": ts.Real(0.8, 5),
            "molarity": ts.Real(0.1, 1),
        },
        objectives={"yield": "max", "output": "max"},
        noisy=noise > 0,
    )


def _chain(links: np.ndarray) -> np.ndarray:
    """The stiffness or damping matrix of a row of masses, each linked to the one before or to the ground."""
    stretch = np.eye(len(links)) - np.eye(len(links), k=-1)
    return stretch.T @ np.diag(links) @ stretch


def suspension() -> ts.Problem:
    """A quarter car with a seat on a random road: the driver's shaking, the tyre's changes of load, and the travel."""
    masses = np.array([[40.0], [300], [80]])

    def simulate(design: dict[str, float]) -> list[float]:
        K = _chain(1e3 * np.array([design["tyre"], design["spring"], design["seat_spring"]]))
        C = _chain(np.array([50, design["damper"], design["seat_damper"]]))
        A = np.block([[np.zeros((3, 3)), np.eye(3)], [-K / masses, -C / masses]])
        road = 0.05 * np.array([-1, -1, -1, 50 / 40, 0, 0])  # heights are from the road, whose slope is white noise
        covariance = solve_continuous_lyapunov(A, -np.outer(road, road))
        unit = np.eye(6)
        watched = np.array([A[5], design["tyre"] * unit[0], unit[1] - unit[0], unit[2] - unit[1]])
        shaking, load, travel, seat_travel = np.sqrt(np.diag(watched @ covariance @ watched.T))
        return [shaking, load, travel, seat_travel - 0.005, travel - 0.025, shaking - 1.5]

    variables = {
        "tyre": ts.Real(120, 260),
        "spring": ts.Real(8, 80),
        "damper": ts.Real(200, 6000),
        "seat_spring": ts.Real(4, 80),
        "seat_damper": ts.Real(100, 3000),
    }
    return ts.Problem(simulate, variables=variables, n_obj=3, n_constr=3)


def low_pass() -> ts.Problem:
    """A symmetric low-pass filter of 15 taps: its largest error in the pass band, and in the stop band."""
    passed = np.cos(np.outer(np.linspace(0, 1, 40), np.arange(8)))
    stopped = np.cos(np.outer(np.linspace(1.35, np.pi, 40), np.arange(8)))

    def simulate(taps: np.ndarray) -> list[float]:
        return [np.abs(passed @ taps - 1).max(), np.abs(stopped @ taps).max()]

    return ts.Problem(simulate, [(0.1, 0.6), (0.2, 0.8), *[(-0.3, 0.4)] * 6], 2)


def wall() -> ts.Problem:
    """A furnace wall of four layers, each of five materials: its loss of heat against its cost. No layer may melt."""
    # Conductivity in W/(m K), the price of a cubic metre, and the highest temperature.
    materials = {
        "firebrick": (1.3, 900, 1600),
        "light brick": (0.3, 1500, 1300),
        "silicate": (0.1, 1100, 950),
        "wool": (0.06, 250, 600),
        "microporous": (0.025, 9000, 1000),
    }
    layers = range(4)

    def simulate(design: dict) -> list[float]:
        conductivity, price, limit = np.array([materials[design[f"material{layer}"]] for layer in layers]).T
        thickness = np.array([design[f"thickness{layer}"] for layer in layers])
        resistance = thickness / conductivity
        flux = (1250 - 25) / (resistance.sum() + 0.1)
        hot_faces = 1250 - flux * (resistance.cumsum() - resistance)
        return [np.log(flux), np.log(price @ thickness), (hot_faces - limit).max()]

    variables: dict = {f"material{layer}": ts.Choice(list(materials)) for layer in layers}
    variables |= {f"thickness{layer}": ts.Real(0.02, 0.2) for layer in layers}
    return ts.Problem(simulate, variables=variables, n_obj=2, n_constr=1)


def absorber() -> ts.Problem:
    """Two tuned masses, together a twentieth of a lightly damped structure's: the peak of its response."""
    frequency = np.linspace(0.6, 1.4, 400)[:, None]

    def simulate(x: np.ndarray) -> list[float]:
        masses = 0.05 * np.array([x[0], 1 - x[0]])
        link = x[1:3] ** 2 + 2j * x[3:5] * x[1:3] * frequency
        apparent_mass = 1 + (masses * link / (link - frequency**2)).sum(1, keepdims=True)
        return [np.abs(1 / (1 + 0.02j * frequency - apparent_mass * frequency**2)).max()]

    return ts.Problem(simulate, [(0.1, 0.9), *[(0.6, 1.4)] * 2, *[(0.01, 0.4)] * 2], 1)


def dosing() -> ts.Problem:
    """Six infusions of four hours: the least dose that keeps a drug's level up in the tissue, and safe in the blood."""
    # Blood, tissue and the rate of infusion, over half an hour.
    step = expm(0.5 * np.array([[-0.55, 0.15, 1], [0.35, -0.15, 0], [0, 0, 0]]))

    def simulate(rates: np.ndarray) -> list[float]:
        state = np.zeros(3)
        levels = []
        for rate in rates.repeat(8):
            state = step @ [*state[:2], rate]
            levels.append(state[:2])
        blood, tissue = np.array(levels).T
        return [4 * rates.sum(), 20 - tissue[15:].min(), blood.max() - 16]

    return ts.Problem(simulate, [(0, 10)] * 6, 1, 2)
