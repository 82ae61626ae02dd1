"""Several measurements of one design."""

import numpy as np

from torchsaea.problems.expressions.logic import ROUNDING


def design_means(y: np.ndarray, designs: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """(n,): for each row, the mean of the values y (n,) that were measured for its design, or NaN.

    `designs` (n,) numbers the designs from 0 to at most n - 1. The order of the rows changes no digit.
    """
    counts = np.bincount(designs, ~np.isnan(y), len(y))
    means = np.full(len(y), np.nan)
    rows = np.flatnonzero(~np.isnan(y))
    means[designs[rows]] = y[rows]
    rows = rows[counts[designs[rows]] > 1]
    rows = rows[np.argsort(y[rows], kind="stable")]
    shares = np.ones(len(rows)) if weights is None else weights[rows]
    shares = shares / np.bincount(designs[rows], shares, len(y))[designs[rows]]
    # As offsets from the least value, so that the mean of equal values is exact.
    np.fmin.at(means, designs[rows], y[rows])
    means += np.bincount(designs[rows], shares * (y[rows] - means[designs[rows]]), len(y))
    return means[designs]


def ranks(y: np.ndarray) -> np.ndarray:
    """(n,): the ranks of y (n,). Values that only rounding sets apart tie, as a mean of 0.1 and 0.2 does with 0.15."""
    values, places = np.unique(y, return_inverse=True)
    is_step = np.abs(np.diff(values, prepend=values[:1])) > ROUNDING * np.abs(values)
    return np.cumsum(is_step, dtype=np.float64)[places]
