"""The scoreboard's tables and its plot, from the stored scores."""

from pathlib import Path

import numpy as np
import pandas as pd
from cases import Case
from scipy.stats import gmean

# In a ratio, a run with no feasible design scores this many times as much as the other optimiser's run.
INFEASIBLE_RATIO = 10


def read(folder: Path, chosen: list[Case]) -> pd.DataFrame:
    """The scores of the `chosen` cases: a row for each run and checkpoint, and a column for each label."""
    rows = pd.concat(pd.read_csv(path).assign(label=path.stem) for path in sorted(folder.glob("*.csv")))
    rows["family"] = rows.problem.map({case.name: case.family for case in chosen})
    keys = ["family", "problem", "evaluations", "seed"]
    return rows.dropna(subset="family").pivot_table(index=keys, columns="label", values="score", aggfunc="last")


def ratios(scores: pd.DataFrame, label: str, other: str) -> pd.Series:
    """For each problem and checkpoint, the geometric mean over the seeds of one label's score over the other's."""
    pairs = scores[[label, other]].dropna()
    ratio = (pairs[label] / pairs[other]).fillna(1)
    ratio = ratio.replace({np.inf: INFEASIBLE_RATIO, 0: 1 / INFEASIBLE_RATIO})
    return ratio.groupby(["family", "problem", "evaluations"]).agg(gmean)


def show_ratios(scores: pd.DataFrame, label: str, other: str) -> None:
    by_problem = ratios(scores, label, other)
    by_family = by_problem.groupby(["family", "evaluations"]).agg(gmean)
    for table in (by_problem, by_family):
        print(f"\n{label} over {other}")
        print(table.unstack().to_string(float_format="{:.3g}".format, na_rep=""))
