"""Cross-validated errors on real tables, and how often two standard deviations cover rows that were held out.

    python scripts/figures/check_real_tables.py FOLDER

FOLDER holds the files in `TABLES`. docs/results/intervals.md says where each comes from.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import torchsaea as ts

# A model of this many designs, or of half of the table, predicts the other rows.
TRAINING_DESIGNS = 100
MOST_PREDICTED = 1000


class Table(NamedTuple):
    """A file, its variables' columns, and the output that is modelled."""

    file: str
    variables: list[str]
    output: str


TABLES = [
    Table("aniline.csv", ["catalyst", "base", "base_equivalents", "temperature", "t_res"], "yld"),
    Table("arylation.csv", ["base", "ligand", "solvent", "concentration", "temperature"], "yield"),
    Table("crossed_barrel.csv", ["n", "theta", "r", "t"], "toughness"),
    Table("dye_lasers.csv", ["frag_a", "frag_b", "frag_c"], "peak_score"),
    Table("freesolv.csv", [f"pc{index}" for index in range(10)], "HF"),
    Table("lookup_withmissing.xlsx", ["Base", "Ligand", "Solvent", "Concentration", "Temp_C"], "yield"),
]


def read(folder: Path, table: Table) -> pd.DataFrame:
    """The rows of a table that have its output."""
    path = folder / table.file
    if path.suffix == ".xlsx":
        rows = pd.read_excel(path)
    else:
        # Below its header, aniline.csv has a row of types.
        rows = pd.read_csv(path, skiprows=[1] if path.stem == "aniline" else None)
    if path.stem == "freesolv":
        rows = rows.join(pd.read_csv(folder / "freesolv_features.csv"))
    return rows[[*table.variables, table.output]].dropna()


def result_of(table: Table, rows: pd.DataFrame, known: pd.DataFrame) -> ts.Result:
    """A run that holds the `known` rows, and whose variables span all the `rows`."""
    variables: dict[str, Any] = {}
    for name in table.variables:
        column = rows[name]
        is_numeric = pd.api.types.is_numeric_dtype(column)
        variables[name] = ts.Real(column.min(), column.max()) if is_numeric else ts.Choice(sorted(set(column)))
    study = ts.Study(ts.Problem(None, variables=variables, objectives={table.output: "max"}), "random")
    study.add(known)
    return study.result()


def checked(folder: Path, table: Table) -> dict[str, Any]:
    rows = read(folder, table)
    validation = result_of(table, rows, rows).cross_validation().iloc[0]

    # Repeats of a design stay together.
    designs = rows.groupby(table.variables).ngroup()
    n_designs = designs.max() + 1
    is_known = np.random.default_rng(0).permutation(n_designs)[designs] < min(TRAINING_DESIGNS, n_designs // 2)
    unseen = rows[~is_known].sample(frac=1, random_state=0)[:MOST_PREDICTED]
    result = result_of(table, rows, rows[is_known])
    predicted = result.predict(unseen[table.variables])
    errors = (predicted[table.output] - unseen[table.output]).abs()
    return {
        "file": table.file,
        "rows": len(rows),
        "rmse": validation.rmse,
        "r2": validation.r2,
        "covered": (errors <= 2 * predicted[f"{table.output}_sd"]).mean(),
        "median sd": predicted[f"{table.output}_sd"].median(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore")
    print(pd.DataFrame([checked(folder, table) for table in TABLES]).round(4).to_string(index=False))


if __name__ == "__main__":
    main()
