"""Means over cases that compare like with like, though a grid is only partly finished.

Cases differ in cost by powers of ten. So a mean over cases uses only those that every algorithm has, and gives each
of them the same weight, however many of its seeds have finished.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from torchsaea.common.errors import plural
from torchsaea.experiments.run_order import column_of
from torchsaea.experiments.statistics import CASE, Comparison

NO_SHARED_CASE = "No case has results of every algorithm."


@dataclass(frozen=True)
class Coverage:
    """How many cases a mean is taken over, and how many there are."""

    used: int
    total: int

    @classmethod
    def of_runs(cls, shared: pd.DataFrame, results: pd.DataFrame) -> "Coverage":
        """For a mean of the `shared` runs, which are some of the `results`."""
        return cls(count_cases(shared), count_cases(results))

    @classmethod
    def of_ranks(cls, comparison: Comparison) -> "Coverage":
        """For the mean ranks of a comparison."""
        return cls(len(comparison.ranks), count_cases(comparison.cells))

    def notes(self, subject: str) -> list[str]:
        """A note for a table, if any case is left out. `subject` is a plural, such as "The means"."""
        if self.used == self.total:
            return []
        if self.used == 0:
            return [NO_SHARED_CASE]
        return [f"{subject} use only the cases that all algorithms have: {self.used:,} of {self.total:,}."]

    def label(self, text: str) -> str:
        """The label of an axis, with a second line if any case is left out."""
        if self.used == self.total:
            return text
        return f"{text}\n{plural(self.used, 'shared case')} of {self.total:,}"


def count_cases(rows: pd.DataFrame) -> int:
    return len(rows[CASE].drop_duplicates())


def in_cases(rows: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
    """Those of `rows` whose case is also the case of one of the `others`."""
    cases = set(others[CASE].itertuples(index=False, name=None))
    is_kept = [case in cases for case in rows[CASE].itertuples(index=False, name=None)]
    return rows[np.array(is_kept, dtype=bool)]


def shared_runs(results: pd.DataFrame, column: str) -> pd.DataFrame:
    """The runs of the cases in which every algorithm has a value in `column`.

    An algorithm that has no value anywhere, such as another tool that was not timed, does not narrow the cases.
    """
    has_value = ~np.isnan(column_of(results, column))
    measured = results[has_value] if has_value.any() else results
    algorithms_in_case = measured.groupby(CASE)["algorithm"].transform("nunique")
    is_complete = algorithms_in_case == measured["algorithm"].nunique()
    return in_cases(results, measured[is_complete])


def mean_over_cases(runs: pd.DataFrame, column: str) -> pd.Series:
    """For each algorithm, the mean of its cases' means. It is NaN unless the algorithm has a value in every case."""
    values = runs.assign(value=column_of(runs, column))
    case_means = values.groupby([*CASE, "algorithm"])["value"].mean().unstack("algorithm")
    return case_means.mean(skipna=False)


def equally_many(runs: pd.DataFrame, by: str) -> pd.DataFrame:
    """The first runs of each case, so that an algorithm has equally many in all the cases of one value of `by`.

    Quartiles of these runs give each case the same weight.
    """
    cells = runs.groupby([*CASE, "algorithm"])
    runs_in_cell = cells["seed"].transform("size")
    fewest = runs_in_cell.groupby([runs[by], runs["algorithm"]]).transform("min")
    return runs[cells.cumcount() < fewest]
