"""A stand-in for a solver that knows nothing of torchsaea: python solver.py DECK REPORT."""

import math
import sys
from pathlib import Path

# Round figures: shear modulus and allowable shear stress in MPa, and density in g/mm^3.
MATERIALS = {
    "music wire": (81_000, 750, 7.85e-3),
    "chrome silicon": (77_000, 900, 7.85e-3),
    "titanium": (40_000, 650, 4.8e-3),
}


def solve(deck: dict[str, str]) -> list[float]:
    """Mass, safety factor, and the margins of surge, softness, stiffness and buckling."""
    wire, diameter, coils, load, wanted = (float(deck[key]) for key in ("WIRE", "DIAMETER", "COILS", "LOAD", "RATE"))
    modulus, allowable, density = MATERIALS[deck["MATERIAL"]]
    index = diameter / wire
    if index < 3.5:
        sys.exit(f"cannot mesh a coil this tight (index {index:.2f})")
    rate = modulus * wire / (8 * index**3 * coils)
    wahl = (4 * index - 1) / (4 * index - 4) + 0.615 / index
    stress = wahl * 8 * load * index / (math.pi * wire**2)
    turn = density * math.pi**2 * wire**2 * diameter / 4
    free_length = (coils + 2) * wire + 1.15 * load / rate
    return [
        turn * (coils + 2),
        allowable / stress,
        math.log(250 / (0.5 * math.sqrt(1e6 * rate / (turn * coils)))),
        math.log(0.85 * wanted / rate),
        math.log(rate / (1.15 * wanted)),
        math.log(free_length / (4 * diameter)),
    ]


if __name__ == "__main__":
    source, report = map(Path, sys.argv[1:])
    cards = [line.split(maxsplit=1) for line in source.read_text().splitlines() if not line.startswith("*")]
    print(f"Solving {source}")
    numbers = " ".join(map(repr, solve(dict(cards))))
    report.write_text(f"MASS SAFETY SURGE SOFT STIFF BUCKLING\n{numbers}\n")
