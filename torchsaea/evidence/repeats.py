"""Several measurements of one design."""

import numpy as np

from torchsaea.problems.expressions.logic import ROUNDING


def design_means(y: np.ndarray, designs: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """(n,): for each row, the mean of all values of y (n,) that were measured for that row's design, or NaN if none.

    `designs` (n,) gives each row's design a number from 0 to n - 1. With `weights` (n,), the mean is a weighted one.
    """
    n = len(y)
    measured = np.flatnonzero(~np.isnan(y))
    counts = np.bincount(designs[measured], minlength=n)
    means = np.full(n, np.nan)
    # This is already the mean of each design that was measured once.
    means[designs[measured]] = y[measured]

    # Only the designs with several measurements are left. Their values are added in rising order, so that the order of
    # the rows changes no digit of a mean.
    repeated = measured[counts[designs[measured]] > 1]
    repeated = repeated[np.argsort(y[repeated], kind="stable")]
    values = y[repeated]
    groups = designs[repeated]
    row_weights = np.ones(len(repeated)) if weights is None else weights[repeated]
    shares = row_weights / np.bincount(groups, row_weights, n)[groups]

    # The mean is the least value plus the mean offset from it, which makes the mean of equal values exact.
    np.fmin.at(means, groups, values)
    offsets = values - means[groups]
    means += np.bincount(groups, shares * offsets, n)
    return means[designs]


def ranks(y: np.ndarray) -> np.ndarray:
    """(n,): the ranks of y (n,). Values that differ only by rounding share a rank, as (0.1 + 0.2) / 2 and 0.15 do."""
    values, places = np.unique(y, return_inverse=True)
    steps = np.diff(values, prepend=values[:1])
    is_real_step = np.abs(steps) > ROUNDING * np.abs(values)
    return np.cumsum(is_real_step, dtype=np.float64)[places]
