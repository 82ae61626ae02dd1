"""The papers' statistics: rank-sum tests within each case, and Friedman's test across the cases."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from torchsaea.common.errors import InputError, unknown

CASE = ["problem", "n_obj", "n_var"]
# The factor that makes less better.
SIGNS = {"igd": 1, "igd_plus": 1, "hv": -1}
AVERAGES = ("mean", "median")
CELL_COLUMNS = [
    *("algorithm", "metric", "runs", "mean", "std", "p", "mark"),
    *("p_holm", "median", "q1", "q3", "least", "most", "feasible"),
]
BETTER, WORSE, ALIKE = MARKS = ("+", "−", "≈")


@dataclass(frozen=True)
class Comparison:
    """Algorithms compared over cases.

    `cells` has a row for each case and algorithm with a result: problem, n_obj, n_var, algorithm, metric,
    runs, mean, std, median, the quartiles q1 and q3, least, most, the share of `feasible` runs, and the `p`,
    `p_holm` and `mark` of the rank-sum test against the baseline. A run with nothing feasible has an infinite
    IGD, which counts in the quartiles and the test, but not in the mean and std.
    """

    cells: pd.DataFrame
    algorithms: list[str]
    baseline: str
    alpha: float
    # The column of `cells` that is ranked: "mean" or "median".
    average: str = "mean"
    # Whether the marks are those of `p_holm`.
    holm: bool = False

    def where(self, column: str, value: object) -> "Comparison":
        """The same over some of the cases, as in `where("n_var", 50)`."""
        if column not in CASE:
            raise unknown("column", column, CASE)
        return replace(self, cells=self.cells[self.cells[column] == value])

    @cached_property
    def totals(self) -> dict[str, tuple[int, ...]]:
        """For each algorithm but the baseline, the cases in which it is better, worse and alike."""
        marks = {name: self.cells["mark"][self.cells["algorithm"] == name] for name in self.algorithms}
        del marks[self.baseline]
        return {name: tuple(int((own == mark).sum()) for mark in MARKS) for name, own in marks.items()}

    @cached_property
    def ranks(self) -> pd.DataFrame:
        """Cases by algorithms: the rank of each average, from 1 for the best. Incomplete cases are left out."""
        return self._by_case(self.places)

    @cached_property
    def places(self) -> pd.Series:
        """For each of `cells`, its rank in its case. Runs with nothing feasible count before the average does."""
        cases = [self.cells[key] for key in CASE]
        by_loss = self._loss.groupby(cases).rank()
        by_shortfall = self._shortfall.groupby(cases).rank(method="dense")
        return (by_shortfall * len(self.cells) + by_loss).groupby(cases).rank()

    @property
    def mean_ranks(self) -> pd.Series:
        return self.ranks.mean()

    @cached_property
    def friedman_p(self) -> float:
        """NaN with fewer than three algorithms or two complete cases."""
        ranks = self.ranks.to_numpy()
        if len(ranks) < 2 or len(self.algorithms) < 3:
            return math.nan
        return float(stats.friedmanchisquare(*ranks.T).pvalue) if np.ptp(ranks) else 1.0

    @property
    def critical_difference(self) -> float:
        """The least gap between two mean ranks that Nemenyi's test finds significant (Demšar, 2006)."""
        n_cases, k = self.ranks.shape
        if not n_cases or k < 2:
            return math.nan
        q = stats.studentized_range.ppf(1 - self.alpha, k, math.inf) / math.sqrt(2)
        return float(q * math.sqrt(k * (k + 1) / (6 * n_cases)))

    @cached_property
    def pairs(self) -> pd.DataFrame:
        """Signed-rank tests of the cases' averages: algorithm, against, p, p_holm and mark.

        A mark other than ≈ needs Friedman's test to reject too, where it applies.
        """
        losses = self._by_case(self._loss)
        shortfalls = self._by_case(self._shortfall)

        def differences(ours: str, theirs: str) -> pd.Series:
            gaps = (losses[ours] - losses[theirs]).fillna(0)
            return gaps.where(
                shortfalls[ours] == shortfalls[theirs], (shortfalls[ours] - shortfalls[theirs]) * math.inf
            )

        names = combinations(sorted(self.algorithms, key=lambda name: name != self.baseline), 2)
        rows = [(b, a, *_signed_rank(differences(b, a))) for a, b in names] if len(losses) > 1 else []
        pairs = pd.DataFrame(rows, columns=["algorithm", "against", "p", "mark"])
        pairs.insert(3, "p_holm", holm(pairs["p"]))
        pairs.loc[(pairs["p_holm"] >= self.alpha) | (self.friedman_p >= self.alpha), "mark"] = ALIKE
        return pairs

    @property
    def _loss(self) -> pd.Series:
        return self.cells[self.average] * self.cells["metric"].map(SIGNS)

    @property
    def _shortfall(self) -> pd.Series:
        """The share of runs with nothing feasible, where the average does not show it."""
        is_volume = self.cells["metric"] == "hv"
        is_worst = self._loss == np.where(is_volume, 0, math.inf)
        is_hidden = is_worst | (~is_volume & (self.average == "mean"))
        return (1 - self.cells["feasible"]).where(is_hidden, 0)

    def _by_case(self, values: pd.Series) -> pd.DataFrame:
        table = self.cells.assign(value=values).pivot(index=CASE, columns="algorithm", values="value")
        return table.reindex(columns=self.algorithms).dropna().astype(float)


def compare(
    results: pd.DataFrame,
    baseline: str,
    metric: str = "igd",
    alpha: float = 0.05,
    *,
    average: str = "mean",
    holm: bool = False,
) -> Comparison:
    """Compare the algorithms in `results`, which has a row for each run, as in results.csv.

    A case with no value of `metric`, because its front is unknown, is compared by hypervolume. `average` is
    "mean" or "median". With `holm`, the marks allow for the number of algorithms that are tested in their case.
    """
    if metric not in SIGNS:
        raise unknown("metric", metric, SIGNS)
    if average not in AVERAGES:
        raise unknown("average", average, AVERAGES)
    if not 0 < alpha < 1:
        raise InputError(f"alpha must be between 0 and 1, not {alpha!r}.")
    if missing := [name for name in [*CASE, "algorithm", metric] if name not in results]:
        raise InputError(f"The results lack the columns {', '.join(missing)}.")
    algorithms = results["algorithm"].unique().tolist()
    if baseline not in algorithms:
        raise unknown("baseline", baseline, algorithms)
    rows = []
    for case, runs in results.groupby(CASE, sort=False):
        used = "hv" if runs[metric].isna().all() and "hv" in runs else metric
        rows += [dict(zip(CASE, case, strict=True)) | cell for cell in _cells(runs, used, baseline)]
    cells = pd.DataFrame(rows, columns=[*CASE, *CELL_COLUMNS])
    cells.loc[cells["p_holm" if holm else "p"] >= alpha, "mark"] = ALIKE
    return Comparison(cells, algorithms, baseline, alpha, average, holm)


def quartiles(values: ArrayLike) -> list[float]:
    """The lower quartile, the median and the upper. One that lies next to an infinite value is infinite."""
    values = np.asarray(values, dtype=float)
    levels = [0.25, 0.5, 0.75]
    above = np.quantile(values, levels, method="higher")
    capped = np.minimum(values, values[np.isfinite(values)].max(initial=0))
    return np.where(np.isfinite(above), np.quantile(capped, levels), math.inf).tolist()


def _cells(runs: pd.DataFrame, metric: str, baseline: str) -> list[dict[str, Any]]:
    """A cell for each algorithm in the runs of one case, with the mark that it gets if its p-value is small."""
    values = runs[metric].to_numpy(float)
    is_feasible = np.isfinite(values)
    if "front_size" in runs:
        is_feasible &= runs["front_size"].to_numpy(float) != 0
    names = runs["algorithm"].to_numpy()
    rows = {name: (names == name) & ~np.isnan(values) for name in dict.fromkeys(names[~np.isnan(values)])}
    cells = []
    for name, own in rows.items():
        cell = {"algorithm": name, "metric": metric, "feasible": is_feasible[own].mean(), "p": math.nan, "mark": ""}
        if name != baseline and baseline in rows:
            cell["p"], cell["mark"] = _rank_sum(SIGNS[metric] * values[own], SIGNS[metric] * values[rows[baseline]])
        cells.append(cell | _summary(values[own]))
    tested = [cell for cell in cells if cell["mark"]]
    for cell, corrected in zip(tested, holm([cell["p"] for cell in tested]), strict=True):
        cell["p_holm"] = corrected
    return cells


def _summary(values: np.ndarray) -> dict[str, float]:
    finite = values[np.isfinite(values)]
    return dict(zip(["q1", "median", "q3"], quartiles(values), strict=True)) | {
        "runs": len(values),
        "least": values.min(),
        "most": values.max(),
        "mean": finite.mean() if len(finite) else math.inf,
        "std": finite.std(ddof=1) if len(finite) > 1 else math.nan,
    }


def holm(p: ArrayLike) -> np.ndarray:
    """Holm's step-down correction of p-values, in their given order."""
    values = np.asarray(p, dtype=float)
    order = values.argsort()
    adjusted = np.empty_like(values)
    adjusted[order] = np.maximum.accumulate(values[order] * np.arange(len(values), 0, -1))
    return adjusted.clip(max=1)


def _rank_sum(ours: np.ndarray, theirs: np.ndarray) -> tuple[float, str]:
    """The two-sided p-value, and the mark that `ours` gets if it is small."""
    ranks = stats.rankdata(np.concatenate([ours, theirs]))
    if not np.ptp(ranks):
        return 1.0, ALIKE
    test = stats.mannwhitneyu(ranks[: len(ours)], ranks[len(ours) :])
    return float(test.pvalue), BETTER if test.statistic < len(ours) * len(theirs) / 2 else WORSE


def _signed_rank(gaps: pd.Series) -> tuple[float, str]:
    """As `_rank_sum`, for our losses less theirs. Ranks stand in for these, which may be infinite."""
    differences = gaps[gaps != 0].to_numpy()
    if len(differences) < 2:
        return 1.0, ALIKE
    signed = np.sign(differences) * stats.rankdata(np.abs(differences))
    return float(stats.wilcoxon(signed).pvalue), BETTER if signed.sum() < 0 else WORSE
