"""The papers' statistics: rank-sum tests within each case, and Friedman's test across the cases."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from torchsaea.errors import InputError, unknown

CASE = ["problem", "n_obj", "n_var"]
# The factor that makes less better.
SIGNS = {"igd": 1, "igd_plus": 1, "hv": -1}
BETTER, WORSE, ALIKE = MARKS = ("+", "−", "≈")


@dataclass(frozen=True)
class Comparison:
    """Algorithms compared over cases.

    `cells` has a row for each case and algorithm with a result: problem, n_obj, n_var, algorithm, metric,
    runs, mean, std, and the `p` and `mark` of the rank-sum test against the baseline.
    """

    cells: pd.DataFrame
    algorithms: list[str]
    baseline: str
    alpha: float

    def where(self, column: str, value: object) -> "Comparison":
        """The same over some of the cases, as in `where("n_var", 50)`."""
        if column not in CASE:
            raise unknown("column", column, CASE)
        return Comparison(self.cells[self.cells[column] == value], self.algorithms, self.baseline, self.alpha)

    @cached_property
    def totals(self) -> dict[str, tuple[int, ...]]:
        """For each algorithm but the baseline, the cases in which it is better, worse and alike."""
        marks = {name: self.cells["mark"][self.cells["algorithm"] == name] for name in self.algorithms}
        del marks[self.baseline]
        return {name: tuple(int((own == mark).sum()) for mark in MARKS) for name, own in marks.items()}

    @cached_property
    def ranks(self) -> pd.DataFrame:
        """Cases by algorithms: the rank of each mean, from 1 for the best. Incomplete cases are left out."""
        return self._losses.rank(axis=1)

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

    @cached_property
    def pairs(self) -> pd.DataFrame:
        """Signed-rank tests of the cases' means: algorithm, against, p, p_holm and mark.

        A mark other than ≈ needs Friedman's test to reject too, where it applies.
        """
        losses = self._losses
        names = combinations(sorted(self.algorithms, key=lambda name: name != self.baseline), 2)
        rows = [(b, a, *_signed_rank(losses[b], losses[a])) for a, b in names] if len(losses) > 1 else []
        pairs = pd.DataFrame(rows, columns=["algorithm", "against", "p", "mark"])
        pairs.insert(3, "p_holm", holm(pairs["p"]))
        pairs.loc[(pairs["p_holm"] >= self.alpha) | (self.friedman_p >= self.alpha), "mark"] = ALIKE
        return pairs

    @cached_property
    def _losses(self) -> pd.DataFrame:
        cells = self.cells.assign(loss=self.cells["mean"] * self.cells["metric"].map(SIGNS))
        table = cells.pivot(index=CASE, columns="algorithm", values="loss")
        return table.reindex(columns=self.algorithms).dropna().astype(float)


def compare(results: pd.DataFrame, baseline: str, metric: str = "igd", alpha: float = 0.05) -> Comparison:
    """Compare the algorithms in `results`, which has a row for each run, as in results.csv.

    A case with no value of `metric`, because its front is unknown, is compared by hypervolume.
    """
    if metric not in SIGNS:
        raise unknown("metric", metric, SIGNS)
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
        groups = runs[used].astype(float).dropna().groupby(runs["algorithm"], sort=False)
        samples = {name: values.to_numpy() for name, values in groups}
        for name, values in samples.items():
            p, mark = math.nan, ""
            if name != baseline and baseline in samples:
                p, mark = _rank_sum(SIGNS[used] * values, SIGNS[used] * samples[baseline])
            spread = values.std(ddof=1) if len(values) > 1 and np.isfinite(values).all() else math.nan
            rows.append((*case, name, used, len(values), values.mean(), spread, p, ALIKE if p >= alpha else mark))
    columns = [*CASE, "algorithm", "metric", "runs", "mean", "std", "p", "mark"]
    return Comparison(pd.DataFrame(rows, columns=columns), algorithms, baseline, alpha)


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


def _signed_rank(ours: pd.Series, theirs: pd.Series) -> tuple[float, str]:
    """As `_rank_sum`, for paired values. Ranks stand in for the differences, which may be infinite."""
    differences = (ours - theirs)[ours != theirs].to_numpy()
    if len(differences) < 2:
        return 1.0, ALIKE
    signed = np.sign(differences) * stats.rankdata(np.abs(differences))
    return float(stats.wilcoxon(signed).pvalue), BETTER if signed.sum() < 0 else WORSE
