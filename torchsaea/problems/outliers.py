"""Finding values that lie far from all the others: a simulator's penalty of 1e10, or a wild result."""

import numpy as np

# How many times the range of the ordinary values a gap must be, to mark an outlier and to mark a penalty.
OUTLIER, PENALTY = 100, 10_000
# The first rows are spread over the designs, so they show what is ordinary. Later ones may cluster.
EARLY = 30


def wild(y: np.ndarray) -> np.ndarray:
    """A mask (n,) of the values of y (n,) that lie far above or below the rest. NaN is not among them."""
    known = y[~np.isnan(y)]
    early = sorted(set(known[:EARLY].tolist()))
    # The middle third is ordinary, which spares most outputs all other work.
    if (
        not early
        or known.max() / OUTLIER - known.min() / OUTLIER <= early[-1 - len(early) // 3] - early[len(early) // 3]
    ):
        return np.zeros(len(y), bool)
    # Wild values on one side would hide those on the other, so the low ones are first sought without the highest.
    low = -_edge(-known[known <= early[len(early) * 3 // 4]])
    high = _edge(known[known >= low])
    return (y > high) | (y < -_edge(-known[known <= high]))


def tame(Y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For Y (n, m), in which less is better: Y to learn from, the rows (n,) to take as failed, and the wild (n, m).

    A penalty, or a rare and very bad value, fails its row. Other outliers are drawn in, keeping their order and sign.
    """
    Y, failed, found = Y.copy(), np.zeros(len(Y), bool), np.zeros(Y.shape, bool)
    for column, y in enumerate(Y.T):
        found[:, column] = outlying = wild(y)
        if not outlying.any() or not (ordinary := y[~outlying & ~np.isnan(y)]).size:
            continue
        low, high, spread = ordinary.min(), ordinary.max(), np.ptp(ordinary) or 1
        above, below = y > high, y < low
        if above.any():
            is_repeated, is_rare = 2 * len(set(y[above])) <= above.sum(), above.mean() <= 0.1
            failed |= above & (is_repeated | is_rare | (y - high > PENALTY * spread))
        for rows, edge, reach in ((above, high, spread), (below, low, -spread / 4)):
            # Where the gap spans zero, so must what is left of it: a constraint's zero is its limit.
            start = np.where(y[rows] * edge < 0, 0, edge)
            y[rows] = start + reach * np.log1p(np.log1p(np.abs(y[rows] - start) / spread))
    return Y, failed, found


def _edge(y: np.ndarray) -> float:
    """The largest ordinary value, if there is a wide gap above it. Otherwise infinity."""
    values, early = np.unique(y), y[:EARLY]
    for index in np.flatnonzero(np.diff(values)[1:] / OUTLIER > values[1:-1] - values[:1]) + 1:
        edge, spread = values[index], values[index] - values[0]
        ordinary, beyond = np.unique(early[early <= edge]), np.unique(early[early > edge])
        if len(ordinary) < 2 or len(beyond) > max(1, len(ordinary) / 2):
            continue
        # Among values that span many decades, wide gaps are usual.
        skew = np.ptp(ordinary) / (np.quantile(ordinary, 0.4) - ordinary[0])
        needed = max(OUTLIER if len(ordinary) >= 8 else 100 * PENALTY, min(skew, 1e100) ** 3)
        if (values[index + 1] - edge) / needed > spread:
            return float(edge)
    return np.inf
