"""Finding values that lie far from all the others: a simulator's penalty of 1e10, or a wild result."""

from typing import NamedTuple

import numpy as np

# How many times the range of the ordinary values a gap must be, to mark an outlier and to mark a penalty.
OUTLIER, PENALTY = 100, 10_000
# The first rows are spread over the designs, so they show what is ordinary. Later ones may cluster.
EARLY = 30
# So many different values show a range. Beside fewer, only a large number such as 999 can be wild.
ENOUGH, LARGE = 8, 999


class Tamed(NamedTuple):
    Y: np.ndarray  # (n, m), with the wild values drawn in towards the rest, in their order and with their signs
    wild: np.ndarray  # (n, m)
    penalties: np.ndarray  # (n, m): those that stand for a failure
    # (n,): the rows with a penalty, and those with a rare and very bad value that are best at nothing.
    failed: np.ndarray


def wild(y: np.ndarray) -> np.ndarray:
    """A mask (n,) of the values of y (n,) that lie far above or below the rest. NaN is not among them."""
    known = y[~np.isnan(y)]
    early = sorted(set(known[:EARLY].tolist())) or [0.0]
    third, middle = len(early) // 3, len(early) // 2
    # The values on one side of the median are ordinary, which spares most outputs all other work.
    ordinary = min(early[middle] - early[third], early[-1 - third] - early[-1 - middle])
    if len(known) < ENOUGH or known.max() / OUTLIER - known.min() / OUTLIER <= ordinary:
        return np.zeros(len(y), bool)
    # Wild values on one side would hide those on the other, so the low ones are first sought without the highest.
    low = -_edge(-known[known <= early[len(early) * 3 // 4]])
    high = _edge(known[known >= low])
    return (y > high) | (y < -_edge(-known[known <= high]))


def tame(Y: np.ndarray, n_obj: int) -> Tamed:
    """Sort out the wild values of minimised objectives and then constraints, Y (n, m)."""
    found, penalties, rare = (np.zeros(Y.shape, bool) for _ in range(3))
    Y, is_best = Y.copy(), (np.fmin.reduce(Y, initial=np.inf) == Y).any(1)
    for column, y in enumerate(Y.T):
        found[:, column] = outlying = wild(y)
        if not outlying.any() or not (ordinary := y[~outlying & ~np.isnan(y)]).size:
            continue
        low, high, spread = ordinary.min(), ordinary.max(), np.ptp(ordinary) or 1
        above, below = y > high, y < low
        penalties[:, column] = above & (_is_repeated(y[above]) | ((y - high) / PENALTY > spread))
        if column < n_obj and _is_repeated(y[below]):
            # A simulator returns its 1e10 for an output that is maximised too.
            penalties[:, column] |= (low - y) / PENALTY > spread
        rare[:, column] = above & (above.mean() <= 0.1)
        for rows, edge, reach in ((above, high, spread), (below, low, -spread / 4)):
            # Where the gap spans zero, so must what is left of it: a constraint's zero is its limit.
            start = np.where((y[rows] < 0) != (edge < 0), 0, edge)
            y[rows] = start + reach * np.log1p(np.log(np.abs(y[rows] - start) + spread) - np.log(spread))
    return Tamed(Y, found, penalties, penalties.any(1) | (rare.any(1) & ~is_best))


def _is_repeated(y: np.ndarray) -> bool:
    return 0 < 2 * len(set(y.tolist())) <= len(y)


def _edge(y: np.ndarray) -> float:
    """The largest ordinary value, if there is a wide gap above it. Otherwise infinity."""
    values, early = np.unique(y), y[:EARLY]
    for index in np.flatnonzero(np.diff(values)[1:] / OUTLIER > values[1:-1] - values[:1]) + 1:
        edge, spread, gap = values[index], values[index] - values[0], values[index + 1] - values[index]
        ordinary, beyond = np.unique(early[early <= edge]), np.unique(early[early > edge])
        is_large = abs(values[index + 1]) >= LARGE
        if len(ordinary) < max(2 if is_large else ENOUGH, len(beyond)):
            continue
        needed = OUTLIER if len(ordinary) >= max(ENOUGH, 2 * len(beyond)) else 100 * PENALTY
        is_repeated = _is_repeated(y[y > edge])
        if not (is_repeated and is_large):
            # Among values that span many decades, wide gaps are usual.
            skew = np.ptp(ordinary) / max(np.quantile(ordinary, 0.4) - ordinary[0], 1e-100 * np.ptp(ordinary), 1e-300)
            needed = max(needed, skew**2)
        # A yield of 13 among others of 99.5 is far from them, but is no wild number.
        if gap / needed > spread and (is_repeated or gap / 10 > abs(edge)):
            return float(edge)
    return np.inf
