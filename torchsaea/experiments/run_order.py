"""Which of two runs is better by a metric.

A metric is a column of results.csv. Most metrics are *indicators*, which judge a run's front: IGD, IGD+, hypervolume
and the user's own. By those, a run with no feasible design is worse than any run that has one, and two such runs are
ordered by their least violation. The other metrics describe the search, and are compared as they are.
"""

import math

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype
from scipy import stats

from torchsaea.common.errors import unknown
from torchsaea.experiments.result_columns import COLUMNS, METRICS

KENDALL = "kendall"
FEASIBLE_SHARE = "feasible_share"
VIOLATION = "least_violation"
SEARCH_METRICS = (KENDALL, FEASIBLE_SHARE, VIOLATION)
# These need the true front. Where it is unknown, the hypervolume stands in for them.
DISTANCES = ("igd", "igd_plus")
MORE_IS_BETTER = ("hv", KENDALL, FEASIBLE_SHARE)


def sign_of(metric: str) -> int:
    """The factor that turns a metric into a loss, of which less is better."""
    return -1 if metric in MORE_IS_BETTER else 1


def is_indicator(metric: str) -> bool:
    """Whether the metric judges a run's front."""
    return metric not in SEARCH_METRICS


def leaves_out_infeasible_runs(metric: str) -> bool:
    """Whether a mean must skip the runs with nothing feasible. Their hypervolume is 0, but other indicators are inf."""
    return is_indicator(metric) and metric != "hv"


def own_metrics(results: pd.DataFrame) -> list[str]:
    """The names of the user's indicators, which are the columns of numbers that torchsaea does not write itself."""
    return [name for name in results if name not in COLUMNS and (results.empty or is_numeric_dtype(results[name]))]


def check_metric(results: pd.DataFrame, metric: str) -> None:
    """Raise an InputError unless `metric` is built in, or is one of the user's in `results`."""
    valid = [*METRICS, *own_metrics(results)]
    if metric not in valid:
        raise unknown("metric", metric, valid)


def column_of(runs: pd.DataFrame, name: str) -> np.ndarray:
    """(n,): a column as floats. It is all NaN if the frame lacks it, as one from an earlier release may."""
    if name not in runs:
        return np.full(len(runs), math.nan)
    return runs[name].to_numpy(dtype=float, na_value=math.nan)


def has_values(runs: pd.DataFrame, name: str) -> bool:
    """Whether any run has a value in this column."""
    return not np.isnan(column_of(runs, name)).all()


def found_feasible(runs: pd.DataFrame) -> np.ndarray:
    """(n,): whether each run found a feasible design. Another tool's file may show that only by an infinite IGD."""
    is_feasible = column_of(runs, "front_size") != 0
    for name in DISTANCES:
        is_feasible &= column_of(runs, name) != math.inf
    return is_feasible


def violations(runs: pd.DataFrame) -> np.ndarray:
    """(n,): the least violation of each run of one case, which is 0 if the run found a feasible design.

    If it is unknown for one infeasible run, it is NaN for all of them, since they cannot then be put in order.
    """
    is_feasible = found_feasible(runs)
    least = column_of(runs, VIOLATION)
    if np.isnan(least[~is_feasible]).any():
        return np.where(is_feasible, 0, math.nan)
    return np.where(is_feasible, 0, least)


def metric_of_case(runs: pd.DataFrame, metric: str) -> str:
    """The metric that compares the runs of one case: `metric`, or a stand-in where that cannot tell them apart."""
    if not is_indicator(metric):
        return metric
    if not found_feasible(runs).any() and np.isfinite(violations(runs)).any():
        return VIOLATION
    if metric in DISTANCES and not has_values(runs, metric) and "hv" in runs:
        return "hv"
    return metric


def run_ranks(runs: pd.DataFrame, metric: str) -> np.ndarray:
    """(n,): the rank of each run of one case, from 1 for the best. Every run must have a value of `metric`."""
    losses = sign_of(metric) * column_of(runs, metric)
    if not is_indicator(metric):
        return ranks_by(losses)
    is_infeasible = ~found_feasible(runs)
    return ranks_by(is_infeasible, losses, violations(runs))


def ranks_by(*keys: np.ndarray) -> np.ndarray:
    """(n,): ranks from 1 by the first of the keys (n,), then by the second, and so on. Ties share their mean rank.

    NaN counts as 0, so a key that is unknown for all the tied rows leaves them tied.
    """
    table = np.column_stack(keys).astype(float)
    table[np.isnan(table)] = 0
    _, positions = np.unique(table, axis=0, return_inverse=True)
    return stats.rankdata(positions.ravel())
