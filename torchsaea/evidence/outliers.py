"""Values that lie far from the rest, and would swamp a surrogate. Only the search damps them."""

import numpy as np

# How many times as wide a gap must be as the ordinary values are far from their median.
GAP = 200
# The first rows are spread over the designs, so they show what is ordinary. Later ones may cluster.
EARLY = 30
# So many different values show a range.
ENOUGH = 8


def outliers(y: np.ndarray) -> np.ndarray:
    """A mask (n,) of the values of y (n,) beyond a wide gap, above or below the rest. NaN is not among them."""
    known = y[~np.isnan(y)]
    early = np.unique(known[:EARLY])
    if len(early) < ENOUGH:
        return np.zeros(len(y), bool)
    centre = early[(len(early) - 1) // 2]
    # Most of the early values are ordinary.
    least = np.sort(np.abs(early - centre))[max(ENOUGH, len(early) // 2 + 1) - 1]
    distances = np.abs(known - centre)
    if distances.max() / GAP > least:
        distances = np.sort(distances[distances >= least])
        for edge in np.flatnonzero(np.diff(distances) / GAP > distances[:-1]):
            # Among values that span many decades, wide gaps are usual.
            ordinary = early[np.abs(early - centre) <= distances[edge]]
            third = len(ordinary) // 3
            evenness = min(ordinary[third] - ordinary[0], ordinary[-1] - ordinary[-1 - third]) / np.ptp(ordinary)
            if distances[edge + 1] * evenness**2 > distances[edge]:
                return np.abs(y - centre) > distances[edge]
    return np.zeros(len(y), bool)


def damped(y: np.ndarray, far: np.ndarray) -> np.ndarray:
    """Minimised values y (n,), with those that are `far` drawn in. They keep their order and their signs."""
    if not far.any():
        return y
    low, high = np.nanmin(y[~far]), np.nanmax(y[~far])
    spread = high - low
    y = y.copy()
    for rows, edge, reach in ((y > high, high, spread), (y < low, low, -spread / 4)):
        # Where the gap spans zero, so must what is left of it: a constraint's zero is its limit.
        start = np.where((y[rows] < 0) != (edge < 0), 0, edge)
        y[rows] = start + reach * np.log1p(np.log(np.abs(y[rows] - start) + spread) - np.log(spread))
    return y
