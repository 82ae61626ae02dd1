"""A stand-in for your simulator: a hollow cantilever, 1 m long, with 1 kN at its tip."""

import json
import math
import sys
from typing import Any

# Density in kg/m^3, Young's modulus and allowable stress in Pa.
MATERIALS = {"aluminium": (2700, 69e9, 160e6), "steel": (7850, 200e9, 235e6)}


def simulate(design: dict[str, Any]) -> dict[str, float]:
    """Every output by name. An exception, None or NaN marks the design as failed."""
    density, modulus, allowable = MATERIALS[design["material"]]
    tubes, outer = design["tubes"], design["diameter"] / 2000
    inner = outer - design["wall"] / 1000
    inertia = tubes * math.pi / 4 * (outer**4 - inner**4)
    return {
        "mass": tubes * density * math.pi * (outer**2 - inner**2),
        "stiffness": 3 * modulus * inertia / 1000,
        "overstress": 1000 * outer / inertia / allowable - 1,
    }


# As a command, it reads the design from its standard input and prints its answer.
if __name__ == "__main__":
    print(json.dumps(simulate(json.load(sys.stdin))))
