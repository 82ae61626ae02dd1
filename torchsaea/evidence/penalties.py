"""The one guess that changes what a user is shown: that a huge constant, such as 1e10, stands for a failure.

Nothing here depends on the order of the values, or on their unit.
"""

import numpy as np

# How many times larger than every other value a constant must be to count as a penalty, and to be pointed out.
CERTAIN, SUSPICIOUS = 1e5, 100
# A simulator has few such constants, and may add the true value to one.
MOST_LEVELS, SAME_LEVEL = 3, 1e-6
MANY = 12


def huge_constants(y: np.ndarray, factor: float) -> np.ndarray:
    """A mask (n,) of the values of y (n,) that are a few constants, `factor` times as large as all the others.

    Among values that span decades, wide gaps are usual. So the gap must also exceed the square of the ratio between
    the largest of the others and their median, or the least if they are few.
    """
    sizes = np.unique(np.abs(y[np.abs(y) > 0]))
    for edge in np.flatnonzero(sizes[1:] / factor > sizes[:-1]):
        ordinary, huge = sizes[: edge + 1], sizes[edge + 1 :]
        found = np.abs(y) >= huge[0]
        levels = 1 + (np.diff(huge) > SAME_LEVEL * huge[1:]).sum()
        is_constant = levels <= min(MOST_LEVELS, max(1, found.sum() / 2))
        gap = np.log(huge[0]) - np.log(ordinary[-1])
        tail = np.log(ordinary[-1]) - np.log(np.median(ordinary) if len(ordinary) >= MANY else ordinary[0])
        if is_constant and len(ordinary) > 2 * levels and gap > 2 * tail:
            return found
    return np.zeros(len(y), bool)


def has_ordinary_top(y: np.ndarray) -> bool:
    """Whether the largest values of y (n,) are so many and so close that no smaller ones can make them penalties."""
    sizes = np.sort(np.abs(y))
    top = sizes[sizes > sizes[-1] / CERTAIN]
    return bool((np.diff(top) > 1e3 * SAME_LEVEL * top[1:]).sum() >= MOST_LEVELS)
