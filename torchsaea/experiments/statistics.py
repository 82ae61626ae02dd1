"""The papers' statistics: rank-sum tests within each case, and Friedman's test across the cases.

A *case* is a problem with its numbers of objectives and variables. A *cell* is the runs of one algorithm in one case.
A *loss* is a metric with the sign that makes less better.
"""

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
from torchsaea.experiments import run_order
from torchsaea.experiments.rank_tests import ALIKE, MARKS, holm, rank_sum, signed_rank

CASE = ["problem", "n_obj", "n_var"]
AVERAGES = ("mean", "median")
CELL_COLUMNS = [
    *("algorithm", "metric", "runs", "mean", "std", "p", "mark"),
    *("p_holm", "median", "q1", "q3", "least", "most", "feasible", "violation"),
]


@dataclass(frozen=True)
class Comparison:
    """Algorithms compared over cases, as `compare` returns them.

    Attributes:
        cells: A row for each case and algorithm with a result. Its columns are problem, n_obj, n_var, algorithm,
            metric, runs, mean, std, median, the quartiles q1 and q3, least, most, the share of `feasible` runs,
            their average least `violation`, and the `p`, `p_holm` and `mark` of the rank-sum test against the
            baseline. A run with nothing feasible has an infinite IGD, which counts in the quartiles and the test,
            but not in the mean and std.
        algorithms: Those that are ranked. One that has no value of the metric in any case is not among them.
        baseline: The algorithm that the others are tested against.
        alpha: The level of significance.
        average: The column of `cells` that is ranked: "mean" or "median".
        holm: Whether the marks are those of `p_holm`.
    """

    cells: pd.DataFrame
    algorithms: list[str]
    baseline: str
    alpha: float
    average: str = "mean"
    holm: bool = False

    def where(self, column: str, value: object) -> "Comparison":
        """The same over some of the cases, as in `where("n_var", 50)`."""
        if column not in CASE:
            raise unknown("column", column, CASE)
        return replace(self, cells=self.cells[self.cells[column] == value])

    @cached_property
    def totals(self) -> dict[str, tuple[int, ...]]:
        """For each algorithm but the baseline, the numbers of cases in which it is better, worse and alike."""
        totals = {}
        for name in self.algorithms:
            if name != self.baseline:
                marks = self.cells.loc[self.cells["algorithm"] == name, "mark"].tolist()
                totals[name] = tuple(marks.count(mark) for mark in MARKS)
        return totals

    @cached_property
    def ranks(self) -> pd.DataFrame:
        """Cases by algorithms: the rank of each average, from 1 for the best. Incomplete cases are left out."""
        return self._by_case(self.places)

    @cached_property
    def places(self) -> pd.Series:
        """For each of `cells`, its rank in its case: by infeasible runs, then by the average, then by violation."""
        keys = [self.hidden_infeasibility, self._loss, self._deciding_violation]
        overall = run_order.ranks_by(*(key.to_numpy(float) for key in keys))
        return self.cells.assign(place=overall).groupby(CASE)["place"].rank()

    @cached_property
    def hidden_infeasibility(self) -> pd.Series:
        """For each of `cells`, the share of runs with nothing feasible, or 0 if the average already reflects it.

        A mean IGD leaves those runs out. A median counts them, and so does a mean hypervolume, until it reaches
        the worst possible value.
        """
        leaves_them_out = self.cells["metric"].map(run_order.leaves_out_infeasible_runs).astype(bool)
        leaves_them_out &= self.average == "mean"
        infeasible_share = 1 - self.cells["feasible"]
        return infeasible_share.where(leaves_them_out | self._is_worst_possible, 0)

    @property
    def mean_ranks(self) -> pd.Series:
        """Each algorithm's mean rank, over the cases that every algorithm has."""
        return self.ranks.mean()

    @cached_property
    def friedman_p(self) -> float:
        """The p-value of Friedman's test of the ranks. NaN with fewer than three algorithms or two complete cases."""
        ranks = self.ranks.to_numpy()
        if len(ranks) < 2 or len(self.algorithms) < 3:
            return math.nan
        if np.ptp(ranks) == 0:
            return 1.0
        return float(stats.friedmanchisquare(*ranks.T).pvalue)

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
        infeasibility = self._by_case(self.hidden_infeasibility)
        violations = self._by_case(self._deciding_violation)

        def differences(ours: str, theirs: str) -> np.ndarray:
            """(cases,): by how much `ours` is worse, with the same order of precedence as in `places`."""
            # Two infinite values give NaN, which means no difference.
            loss_gaps = (losses[ours] - losses[theirs]).fillna(0)
            violation_gaps = (violations[ours] - violations[theirs]).fillna(0)
            share_gaps = infeasibility[ours] - infeasibility[theirs]
            gaps = loss_gaps.where(loss_gaps != 0, violation_gaps)
            return gaps.where(share_gaps == 0, share_gaps * math.inf).to_numpy()

        rows = []
        if len(losses) > 1:
            baseline_first = sorted(self.algorithms, key=lambda name: name != self.baseline)
            for against, name in combinations(baseline_first, 2):
                rows.append((name, against, *signed_rank(differences(name, against))))
        pairs = pd.DataFrame(rows, columns=["algorithm", "against", "p", "mark"])
        pairs.insert(3, "p_holm", holm(pairs["p"]))
        is_alike = (pairs["p_holm"] >= self.alpha) | (self.friedman_p >= self.alpha)
        pairs.loc[is_alike, "mark"] = ALIKE
        return pairs

    @cached_property
    def _loss(self) -> pd.Series:
        """For each of `cells`, its average with the sign that makes less better."""
        return self.cells[self.average] * self.cells["metric"].map(run_order.sign_of)

    @cached_property
    def _is_worst_possible(self) -> pd.Series:
        """For each of `cells`, whether its average is the value that a run with nothing feasible gets."""
        metrics = self.cells["metric"]
        worst_loss = np.where(metrics == "hv", 0, math.inf)
        return metrics.map(run_order.is_indicator).astype(bool) & (self._loss == worst_loss)

    @property
    def _deciding_violation(self) -> pd.Series:
        """For each of `cells`, its violation if the average is too bad to tell it from another, and otherwise 0."""
        return self.cells["violation"].where(self._is_worst_possible, 0).fillna(0)

    def _by_case(self, values: pd.Series) -> pd.DataFrame:
        """One value for each of `cells`, as a table of the complete cases by the algorithms."""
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
    """Test each algorithm against a baseline in each case, and rank the algorithms across the cases.

    A case whose true front is unknown has no IGD, and is compared by hypervolume. A run with no feasible design is
    worse than any run with one, and such runs are ordered by their least violation. A case in which no run is
    feasible is compared by that violation alone.

    Args:
        results: A row for each run, as in results.csv or `Experiment.results`. It needs the columns problem,
            n_obj, n_var, algorithm, and the metric.
        baseline: The algorithm to test the others against.
        metric: "igd", "igd_plus", "least_violation" or a column of your own, of which less is better; or "hv",
            "kendall" or "feasible_share", of which more is better.
        alpha: The level of significance of the two-sided tests.
        average: What is ranked: each cell's "mean" or its "median".
        holm: Whether the marks allow for the number of algorithms that are tested in their case.

    Returns:
        A `Comparison`. Its `cells` have the averages, p-values and marks. It also has `totals`, `mean_ranks`,
        `friedman_p`, `critical_difference` and `pairs`.

    Raises:
        InputError: If a name is unknown, or `results` lacks a column.

    Example:
        >>> import pandas as pd
        >>> from torchsaea.experiments.statistics import compare
        >>> runs = {"algorithm": ["old"] * 4 + ["new"] * 4, "igd": [5, 6, 7, 8, 1, 2, 3, 4]}
        >>> results = pd.DataFrame(runs).assign(problem="dtlz2", n_obj=3, n_var=10)
        >>> comparison = compare(results, baseline="old")
        >>> comparison.totals  # better, worse, alike
        {'new': (1, 0, 0)}
        >>> comparison.mean_ranks.to_dict()
        {'old': 2.0, 'new': 1.0}
    """
    run_order.check_metric(results, metric)
    if average not in AVERAGES:
        raise unknown("average", average, AVERAGES)
    if not 0 < alpha < 1:
        raise InputError(f"alpha must be between 0 and 1, not {alpha!r}.")
    missing = [name for name in [*CASE, "algorithm", metric] if name not in results]
    if missing:
        raise InputError(f"The results lack the columns {', '.join(missing)}.")
    algorithms = results["algorithm"].unique().tolist()
    if baseline not in algorithms:
        raise unknown("baseline", baseline, algorithms)

    rows = []
    for case, runs in results.groupby(CASE, sort=False):
        case_columns = dict(zip(CASE, case, strict=True))
        used = run_order.metric_of_case(runs, metric)
        rows += [case_columns | cell for cell in _cells_of_case(runs, used, baseline, average)]
    cells = pd.DataFrame(rows, columns=[*CASE, *CELL_COLUMNS])
    p_values = cells["p_holm"] if holm else cells["p"]
    cells.loc[p_values >= alpha, "mark"] = ALIKE

    measured = set(cells["algorithm"])
    ranked = [name for name in algorithms if name in measured]
    return Comparison(cells, ranked, baseline, alpha, average, holm)


def quartiles(values: ArrayLike) -> list[float]:
    """The lower quartile, the median and the upper. One that lies next to an infinite value is infinite."""
    values = np.asarray(values, dtype=float)
    levels = [0.25, 0.5, 0.75]
    next_above = np.quantile(values, levels, method="higher")
    # NumPy's interpolation gives NaN beside an infinite value, even when that value has no weight.
    largest_finite = values[np.isfinite(values)].max(initial=0)
    interpolated = np.quantile(np.minimum(values, largest_finite), levels)
    return np.where(np.isfinite(next_above), interpolated, math.inf).tolist()


def _cells_of_case(runs: pd.DataFrame, metric: str, baseline: str, average: str) -> list[dict[str, Any]]:
    """A cell for each algorithm in the runs of one case, with the mark that it gets if its p-value is small."""
    runs = runs[runs[metric].notna()]
    if runs.empty:
        return []
    names = runs["algorithm"].to_numpy()
    values = run_order.column_of(runs, metric)
    ranks = run_order.run_ranks(runs, metric)
    violations = run_order.violations(runs)
    is_feasible = run_order.found_feasible(runs)
    is_in_mean = is_feasible if run_order.leaves_out_infeasible_runs(metric) else np.ones_like(is_feasible)
    baseline_ranks = ranks[names == baseline]

    cells = []
    for name in dict.fromkeys(names):
        is_own = names == name
        cell = {"algorithm": name, "metric": metric, "p": math.nan, "mark": ""}
        cell |= _summary(values[is_own], values[is_own & is_in_mean])
        cell["feasible"] = is_feasible[is_own].mean()
        cell["violation"] = np.mean(violations[is_own]) if average == "mean" else np.median(violations[is_own])
        if name != baseline and len(baseline_ranks):
            cell["p"], cell["mark"] = rank_sum(ranks[is_own], baseline_ranks)
        cells.append(cell)

    tested = [cell for cell in cells if cell["mark"]]
    corrected = holm([cell["p"] for cell in tested])
    for cell, p_holm in zip(tested, corrected, strict=True):
        cell["p_holm"] = p_holm
    return cells


def _summary(values: np.ndarray, averaged: np.ndarray) -> dict[str, float]:
    """The order statistics of a cell's `values` (n,), and the mean and standard deviation of those `averaged`."""
    q1, median, q3 = quartiles(values)
    has_deviation = len(averaged) > 1 and np.isfinite(averaged).all()
    return {
        "runs": len(values),
        "mean": averaged.mean() if len(averaged) else math.inf,
        "std": averaged.std(ddof=1) if has_deviation else math.nan,
        "q1": q1,
        "median": median,
        "q3": q3,
        "least": values.min(),
        "most": values.max(),
    }
