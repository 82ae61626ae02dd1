"""Stands in for the person who fills in the sheet: python laboratory.py todo.xlsx done.xlsx

The formulas are made up. Like a person, it rounds the designs, adds a column and leaves one row for later.
"""

import math
import sys

import pandas

HARDNESS = {"epoxy": 90, "acrylic": 70, "alkyd": 55}
PRICE = {"epoxy": 3.0, "acrylic": 2.0, "alkyd": 1.2}


def measure(temperature: float, catalyst: float, coats: int, resin: str) -> dict[str, float | str]:
    if temperature > 160:
        return {"hardness": "failed", "notes": "blistered"}
    cured = 1 - math.exp(-math.sqrt(catalyst) * (temperature - 60) / 50)
    return {
        "hardness": round(HARDNESS[resin] * cured * coats**0.2, 1),
        "cost": round(PRICE[resin] * coats + 0.4 * catalyst + 0.01 * temperature, 2),
        "excess_solvent": round(coats * (1 - cured) - 0.8, 2),
    }


def fill_in(todo: str, done: str) -> None:
    rows = pandas.read_excel(todo).round({"temperature": 1, "catalyst": 2}).to_dict("records")
    for row in rows[:-1]:
        row |= measure(row["temperature"], row["catalyst"], row["coats"], row["resin"])
    pandas.DataFrame(rows).to_excel(done, index=False)


if __name__ == "__main__":
    fill_in(*sys.argv[1:])
