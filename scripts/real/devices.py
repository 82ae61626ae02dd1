"""An aerofoil, an optical coating and a circuit. Each function makes a problem, and loads its own package."""

import re
import subprocess
from math import comb
from typing import Any

import numpy as np

import torchsaea as ts

REFRACTIVE_INDICES = {"MgF2": 1.38, "Al2O3": 1.63, "TiO2": 2.35}

# The inductor closes the loop for the operating point alone, so the sweep sees the open loop.
NETLIST = """two-stage amplifier
.model n nmos level=1 vto=0.7 kp=110u gamma=0.4 phi=0.7 tox=14n cgso=220p cgdo=220p lambda={n_lambda}
.model p pmos level=1 vto=-0.7 kp=50u gamma=0.57 phi=0.8 tox=14n cgso=220p cgdo=220p lambda={p_lambda}
vdd vdd 0 3.3
vin plus 0 dc 1.65 ac 1
lloop out minus 1e9
cloop minus 0 1
ibias vdd bias {bias}u
m8 bias bias 0 0 n w=10u l={tail_length}u
m5 tail bias 0 0 n w={tail_width}u l={tail_length}u
m1 mirror minus tail 0 n w={pair_width}u l={pair_length}u
m2 first plus tail 0 n w={pair_width}u l={pair_length}u
m3 mirror mirror vdd vdd p w={load_width}u l={load_length}u
m4 first mirror vdd vdd p w={load_width}u l={load_length}u
m6 out first vdd vdd p w={driver_width}u l={driver_length}u
m7 out bias 0 0 n w={sink_width}u l={sink_length}u
rz first zero {resistor}
cc zero out {capacitor}p
cl out 0 10p
.control
op
print v(out) i(vdd)
ac dec 8 1 10g
print col db(out) cph(out)
.endc
.end
"""


def aerofoil() -> ts.Problem:
    """Kulfan's shape parameters in NeuralFoil: drag at 2° against lift at 10°, with limits on thickness and moment."""
    from neuralfoil import get_aero_from_kulfan_parameters

    chord = np.array([[0.3], [0.9]])
    shapes = chord**0.5 * (1 - chord) * np.hstack([comb(7, k) * chord**k * (1 - chord) ** (7 - k) for k in range(8)])

    def simulate(x: np.ndarray) -> np.ndarray:
        shape = {"upper_weights": x[:8], "lower_weights": x[8:16], "leading_edge_weight": x[16], "TE_thickness": 0.0}
        flow = get_aero_from_kulfan_parameters(shape, alpha=np.array([2.0, 10.0]), Re=1e6, model_size="large")
        thinness = [0.12, 0.015] - shapes @ (x[:8] - x[8:16])
        doubt = 0.9 - flow["analysis_confidence"].min()
        return np.r_[flow["CD"][0], -flow["CL"][1], thinness, -0.13 - flow["CM"][0], doubt]

    return ts.Problem(simulate, [(0.05, 0.45)] * 8 + [(-0.3, 0.15)] * 8 + [(-0.3, 0.5)], 2, 4)


def coating() -> ts.Problem:
    """A hot mirror of ten layers on glass, in tmm: it should pass visible light and reflect the near infrared."""
    from tmm import coh_tmm

    layers = range(10)

    def simulate(design: dict[str, Any]) -> list[float]:
        indices = [1, *(REFRACTIVE_INDICES[design[f"material{layer}"]] for layer in layers), 1.52]
        depths = [np.inf, *(design[f"thickness{layer}"] for layer in layers), np.inf]
        bands = np.linspace(450, 650, 6), np.linspace(800, 1100, 6)
        return [float(np.mean([coh_tmm("s", indices, depths, 0, nm)["R"] for nm in band])) for band in bands]

    variables: dict[str, Any] = {f"thickness{layer}": ts.Real(10, 200) for layer in layers}
    variables |= {f"material{layer}": ts.Choice(list(REFRACTIVE_INDICES)) for layer in layers}
    return ts.Problem(simulate, variables=variables, objectives={"visible": "min", "infrared": "max"})


def amplifier() -> ts.Problem:
    """A two-stage CMOS amplifier in ngspice: gain, bandwidth and power, with limits on phase, gain and offset."""

    def simulate(design: dict[str, float]) -> list[float]:
        # A longer channel has a higher output resistance, which the level 1 model leaves to its user.
        text = NETLIST.format(**design, n_lambda=0.04 / design["pair_length"], p_lambda=0.05 / design["load_length"])
        printed = subprocess.run(["ngspice", "-b"], input=text, capture_output=True, text=True, timeout=60).stdout
        output, current = map(float, re.findall(r"^[vi]\(\w+\) = (\S+)", printed, re.MULTILINE))
        hertz, gain, phase = np.array(re.findall(r"^\d+\t(\S+)\t(\S+)\t(\S+)", printed, re.MULTILINE), float).T
        falling = -np.minimum.accumulate(gain)
        decades, lag = (np.interp(0, falling, curve) for curve in (np.log10(hertz), -np.degrees(phase)))
        return [gain[0], decades, np.log10(-3.3 * current), lag - 120, 60 - gain[0], abs(output - 1.65) - 0.002]

    parts = ("tail", "pair", "load", "driver", "sink")
    return ts.Problem(
        simulate,
        variables={
            **{f"{part}_width": ts.Real(2, 200, log=True) for part in parts},
            **{f"{part}_length": ts.Real(0.5, 4, log=True) for part in parts},
            "bias": ts.Real(2, 50, log=True),
            "resistor": ts.Real(100, 20000, log=True),
            "capacitor": ts.Real(0.3, 10, log=True),
        },
        objectives={"gain": "max", "log_bandwidth": "max", "log_power": "min"},
        constraints=["phase_margin", "least_gain", "offset"],
    )
