"""Stands in for the person who fills in the sheet: python laboratory.py todo.xlsx done.xlsx

The formulas are made up.
"""

import math
import sys
from pathlib import Path
from typing import Any

import pandas

RESINS = pandas.read_csv(Path(__file__).with_name("resins.csv"), index_col="resin")


def measure(row: dict[Any, Any]) -> dict[str, float | str]:
    if row["temperature"] > 165 and row["solids"] > 55:
        return {"status": "failed", "notes": "blistered"}
    resin = RESINS.loc[row["resin"]]
    dose = row["dose"] if row["hardener"] == "amine" else 0
    cured = 1 - math.exp(-(1 + dose) * (row["temperature"] - 60) / 120)
    return {
        "hardness": round(0.8 * resin.tg * cured * (1 - 0.01 * dose**2), 1),
        "thickness": round(0.5 * row["solids"] * resin.viscosity**0.3, 1),
    }


def fill_in(todo: str, done: str) -> None:
    rows = pandas.read_excel(todo).to_dict("records")
    pandas.DataFrame([row | measure(row) for row in rows]).to_excel(done, index=False)


if __name__ == "__main__":
    fill_in(*sys.argv[1:])
