"""What a table's reader must know of the algorithms' initial samples: one may take the whole budget."""

from dataclasses import replace

import pandas as pd

from torchsaea.common.errors import plural
from torchsaea.experiments.statistics import CASE
from torchsaea.report.table import Cell, Table

MARK = "‡"


def only_sampled(results: pd.DataFrame) -> pd.Series:
    """For each run, whether it ended within its initial sample, and so never learnt anything."""
    return _sizes(results) >= results["budget"]


def notices(results: pd.DataFrame) -> list[str]:
    said = []
    sampled = results[only_sampled(results)].drop_duplicates([*CASE, "algorithm"])
    if len(sampled):
        counts = sampled.groupby("algorithm", sort=False).size()
        who = ", ".join(f"{name} in {plural(count, 'case')}" for name, count in counts.items())
        said.append(f"{MARK}: only sampled, as the initial sample took the whole budget: {who}.")
    sizes = _sizes(results)
    if (sizes.groupby([results[key] for key in CASE]).nunique() > 1).any():
        spans = sizes.groupby(results["algorithm"], sort=False).agg(["min", "max"]).dropna()
        sharing: dict[str, list[str]] = {}
        for name, least, most in spans.itertuples():
            sharing.setdefault(f"{least:.0f}" if least == most else f"{least:.0f} to {most:.0f}", []).append(name)
        who = "; ".join(f"{span} points for {', '.join(names)}" for span, names in sharing.items())
        said.append(f"The initial samples differ: {who}.")
    return said


def marked(table: Table, results: pd.DataFrame) -> Table:
    """The table with these runs' notices, and a mark on the name of each algorithm that only sampled somewhere."""
    names = set(results["algorithm"][only_sampled(results)])

    def text(label: str) -> str:
        return label + MARK if label in names else label

    def line(cells: list[Cell]) -> list[Cell]:
        return [replace(cell, text=text(cell.text)) for cell in cells]

    header = list(map(text, table.header))
    return replace(table, header=header, rows=list(map(line, table.rows)), notes=[*table.notes, *notices(results)])


def _sizes(results: pd.DataFrame) -> pd.Series:
    """NaN for a run that never learns, or that is older than format 3."""
    return results.reindex(columns=["initial_sample"])["initial_sample"].astype(float)
