"""The one guess that changes what a user is shown: that a huge constant, such as 1e10, stands for a failure.

Nothing here depends on the order of the values, or on their unit.
"""

from collections.abc import Iterator

import numpy as np

# How many times larger than every other value a constant must be to count as a penalty, and to be pointed out.
CERTAIN = 1e5
SUSPICIOUS = 100
# A simulator has few such constants, and may add the true value to one.
MOST_LEVELS = 3
SAME_LEVEL = 1e-6
# So many values show how they are spread.
MANY = 12


def huge_constants(y: np.ndarray, factor: float) -> np.ndarray:
    """A mask (n,) of the values of y (n,) that are a few constants, `factor` times as large as all the others."""
    for ordinary, huge in _gaps(y, factor):
        found = np.abs(y) >= huge[0]
        levels = 1 + (np.diff(huge) > SAME_LEVEL * huge[1:]).sum()
        if levels <= min(MOST_LEVELS, max(1, found.sum() / 2)) and len(ordinary) > 2 * levels:
            return found
    return np.zeros(len(y), bool)


def suspects(y: np.ndarray) -> np.ndarray:
    """A mask (n,) of the values that may be penalties: large constants, or a tight group of huge values."""
    found = huge_constants(y, SUSPICIOUS)
    count = (~np.isnan(y)).sum()
    if found.any() or count < MANY:
        return found
    for ordinary, huge in _gaps(y, CERTAIN):
        group = np.abs(y) >= huge[0]
        # The small values may be rounding errors about 0. Those spread over decades, and leave many others "huge".
        is_tight = huge[-1] / SUSPICIOUS < huge[0] and ordinary[-1] / CERTAIN < ordinary[0]
        if is_tight and (len(huge) == 1 or group.sum() < count / 3):
            return group
    return found


def has_ordinary_top(y: np.ndarray) -> bool:
    """Whether the largest values of y (n,) are so many and so close that no smaller ones can make them penalties."""
    sizes = np.sort(np.abs(y))
    top = sizes[sizes > sizes[-1] / CERTAIN]
    return bool((np.diff(top) > 1e3 * SAME_LEVEL * top[1:]).sum() >= MOST_LEVELS)


def _gaps(y: np.ndarray, factor: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The distinct sizes below and above each gap of that factor. 0 has no size.

    Among values that span decades, wide gaps are usual. So a gap must also exceed the square of the ratio between the
    largest value below it and their median, or the least if they are few.
    """
    sizes = np.unique(np.abs(y[np.abs(y) > 0]))
    for edge in np.flatnonzero(sizes[1:] / factor > sizes[:-1]):
        below, above = np.split(sizes, [edge + 1])
        usual = np.median(below) if len(below) >= MANY else below[0]
        if np.log(above[0]) - np.log(below[-1]) > 2 * (np.log(below[-1]) - np.log(usual)):
            yield below, above
