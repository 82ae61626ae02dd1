"""Values that lie far from the rest of an output's values: one finder, and a policy for each use of it.

The finder, `beyond_gap`, sorts the distances of the values from some origin and looks for a wide gap between two
neighbours. A policy chooses the origin, says how wide the gap must be, and decides whether the gap is convincing.
Below, a value's *size* is its absolute value, and a *decade* is a factor of ten.

| Policy | Origin | What is done with the far values |
|---|---|---|
| `penalties` | 0 | They are kept off the front, with a notice |
| `suspected_penalties` | 0 | They count as measured, with a notice |
| `outliers` | A typical value | The search damps them, or takes them for failures |
| `beyond_cliff` | The best value | `auto` takes them for failures |
| `wild_measurements` | The middle value | The model of a noisy output does not learn from them |

No result depends on the order of the values, or on their unit. NaN is never a far value.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# A constant must be this many times as large as every other value to count as a penalty. That changes the front, so
# the ratio is high: a lower one would remove true values, and a higher one would miss 1e10 among values near 1e4.
PENALTY_RATIO = 1e5
# From this ratio on, a constant is only pointed out. A lower ratio would give notices about ordinary steps.
SUSPICIOUS_RATIO = 100
# A simulator has few penalty constants. Allowing more would take any few large values for penalties.
MOST_PENALTY_LEVELS = 3
# A simulator may add the true value to its constant, so values that differ by less than this share are one level.
SAME_LEVEL = 1e-6
# From this many values on, their median shows how they are spread. With fewer, only the least value is trusted.
ENOUGH_FOR_A_MEDIAN = 12

# An outlier is this many times as far from the typical value as any ordinary one. A lower ratio would cut into heavy
# tails, which the search needs. A higher one would let a value such as 9999 swamp a model.
OUTLIER_RATIO = 200
# The fewest values that show what the ordinary range is. Fewer are often close together by chance, and waiting for
# more would leave the first models unprotected.
FEWEST_ORDINARY = 8
# A jump is a cliff if the value above it is this many times as far from the best value as the one below it. A lower
# ratio finds cliffs in smooth objectives. A higher one misses an objective that is multiplied by ten beyond a limit.
CLIFF_RATIO = 4


class Gap(NamedTuple):
    """A wide gap among the distances of n values from an origin."""

    near: np.ndarray  # The distinct distances before the gap, in rising order.
    far: np.ndarray  # The distinct distances beyond the gap, in rising order.
    is_far: np.ndarray  # (n,): whether each value lies beyond the gap.


def beyond_gap(
    distances: np.ndarray, is_convincing: Callable[[Gap], bool], *, ratio: float = 1.0, width: float = 0.0
) -> np.ndarray:
    """A mask (n,) of the `distances` (n,) beyond the nearest gap that is wide and convincing. NaN is ignored.

    The gap between neighbouring distances a and b is wide if b > ratio * (a + width).
    """
    levels = np.unique(distances[~np.isnan(distances)])
    # Dividing b, rather than multiplying a, cannot overflow.
    is_wide = levels[1:] / ratio > levels[:-1] + width
    for edge in np.flatnonzero(is_wide):
        gap = Gap(near=levels[: edge + 1], far=levels[edge + 1 :], is_far=distances > levels[edge])
        if is_convincing(gap):
            return gap.is_far
    return np.zeros(len(distances), bool)


def penalties(y: np.ndarray, ratio: float = PENALTY_RATIO) -> np.ndarray:
    """A mask (n,) of the failure codes in y (n,), such as 1e10.

    Such codes are a few constants, whose absolute values are more than `ratio` times that of every other value.
    """

    def is_a_few_constants(gap: Gap) -> bool:
        constants = _count_levels(gap.far, SAME_LEVEL)
        # One constant may occur just once. Several must each recur, or they could be any large values.
        most_constants = min(MOST_PENALTY_LEVELS, max(1, gap.is_far.sum() / 2))
        # The other values must vary clearly more than the constants do, or the output may simply have a few steps.
        others_vary = len(gap.near) > 2 * constants
        return _stands_out(gap) and constants <= most_constants and others_vary

    return beyond_gap(_sizes(y), is_a_few_constants, ratio=ratio)


def suspected_penalties(y: np.ndarray) -> np.ndarray:
    """A mask (n,) of the values of y (n,) that may be penalties: large constants, or a tight group of huge values."""
    constants = penalties(y, SUSPICIOUS_RATIO)
    count = np.count_nonzero(~np.isnan(y))
    if constants.any() or count < ENOUGH_FOR_A_MEDIAN:
        return constants

    def is_a_tight_group(gap: Gap) -> bool:
        is_tight = gap.far[-1] / SUSPICIOUS_RATIO < gap.far[0]
        # Small values that span many decades are rounding errors about 0, and next to those all others look huge.
        are_rounding_errors = gap.near[-1] / PENALTY_RATIO >= gap.near[0]
        is_constant_or_rare = len(gap.far) == 1 or gap.is_far.sum() < count / 3
        return _stands_out(gap) and is_tight and is_constant_or_rare and not are_rounding_errors

    return beyond_gap(_sizes(y), is_a_tight_group, ratio=PENALTY_RATIO)


def outliers(y: np.ndarray, is_sample: np.ndarray) -> np.ndarray:
    """A mask (n,) of the values of y (n,) that lie so far above or below the rest that they would swamp a surrogate.

    `is_sample` (n,) marks the values that show what is ordinary, because their designs are spread out. A search's
    later values may gather in a tiny range, next to which every other value would look far.
    """
    sample = _distinct(y[is_sample])
    if len(sample) < FEWEST_ORDINARY:
        return np.zeros(len(y), bool)
    centre = _lower_median(sample)
    sample_distances = np.abs(sample - centre)

    def separates_outliers(gap: Gap) -> bool:
        ordinary = sample[sample_distances <= gap.near[-1]]
        # Outliers are exceptions, so most of the sample must lie before the gap.
        if len(ordinary) < FEWEST_ORDINARY or 2 * len(ordinary) <= len(sample):
            return False
        # In a heavy tail, wide gaps are usual. `evenness` detects one: it is about 1/3 for evenly spread values. With a
        # heavy tail on either side, the third at the other end covers a tiny share of the range, so it is near 0.
        third = len(ordinary) // 3
        lowest_third = ordinary[third] - ordinary[0]
        highest_third = ordinary[-1] - ordinary[-1 - third]
        evenness = min(lowest_third, highest_third) / np.ptp(ordinary)
        # The ratio across the gap must exceed 1 / evenness². The square is a heuristic: even values then need a ratio
        # of only about 9, which every wide gap has, while an evenness of 0.01 needs 10,000.
        return gap.far[0] * evenness**2 > gap.near[-1]

    return beyond_gap(np.abs(y - centre), separates_outliers, ratio=OUTLIER_RATIO)


def beyond_cliff(y: np.ndarray, is_useless: np.ndarray) -> np.ndarray:
    """A mask (n,) of the values of a minimised objective y (n,) that lie above a sudden jump.

    A jump counts only if all the designs above it are marked in `is_useless` (n,).
    """

    def has_only_useless_designs_above(gap: Gap) -> bool:
        has_a_range_below = gap.near[-1] > 0 and np.count_nonzero(~gap.is_far) >= FEWEST_ORDINARY
        return bool(has_a_range_below and is_useless[gap.is_far].all())

    return beyond_gap(y - y.min(), has_only_useless_designs_above, ratio=CLIFF_RATIO)


def wild_measurements(y: np.ndarray, fewest: int) -> np.ndarray:
    """A mask (n,) of the values of y (n,) that the model of a noisy output should not learn from.

    They are of two kinds: large constants, and values beyond a gap that is wider than the range of the other values.
    The second kind is looked for only if, without the first, there are at least `fewest` distinct values.
    """
    is_wild = penalties(y, SUSPICIOUS_RATIO)
    values = np.unique(y[~is_wild])
    if len(values) < fewest:
        return is_wild
    # The span is measured without the few values at either end, which are the ones in question.
    trimmed = min(max(2, len(y) // 100), len(values) // 4)
    span = values[-1 - trimmed] - values[trimmed]
    offsets = np.where(is_wild, 0, y - values[len(values) // 2])
    is_above = beyond_gap(offsets.clip(min=0), lambda gap: True, width=span)
    is_below = beyond_gap((-offsets).clip(min=0), lambda gap: True, width=span)
    return is_wild | is_above | is_below


# A run gains one value at a time, and sorting all values after each would cost more than a proposal does. The next two
# functions give a range of values that cannot change the answer of a policy, however many of them are added.


def sizes_without_penalties(y: np.ndarray) -> tuple[float, float] | None:
    """A range (low, high) of sizes such that adding values strictly within it to y (n,) cannot create `penalties`.

    Adding 0 never can either. The result is None if y may hold penalties already. If y has no sizes yet, the range is
    empty.
    """
    sizes = _distinct(_sizes(y))
    if not len(sizes):
        return 0.0, 0.0
    largest = float(sizes[-1])
    # If the largest values have too many levels to be constants, then no gap below them is convincing. The levels are
    # counted coarsely, since later values could fall between two close ones and join them.
    top = sizes[sizes > largest / PENALTY_RATIO]
    if _count_levels(top, 1000 * SAME_LEVEL) > MOST_PENALTY_LEVELS:
        return 0.0, largest * PENALTY_RATIO
    # If all sizes are within the ratio of each other, there is no wide gap. A far smaller value would open one.
    if len(top) == len(sizes):
        return float(sizes[0]) / PENALTY_RATIO, largest * PENALTY_RATIO
    return None


def range_without_outliers(y: np.ndarray, is_sample: np.ndarray) -> tuple[float, float] | None:
    """A range (low, high) such that adding values strictly within it to y (n,) cannot create `outliers`.

    This holds only if the new values do not join the sample that `is_sample` (n,) marks. The result is None if y holds
    outliers already.
    """
    sample = _distinct(y[is_sample])
    if len(sample) < FEWEST_ORDINARY:
        return -np.inf, np.inf
    if outliers(y, is_sample).any():
        return None
    centre = float(_lower_median(sample))
    reach = OUTLIER_RATIO * float(np.abs(y - centre).max())
    return centre - reach, centre + reach


def _sizes(y: np.ndarray) -> np.ndarray:
    """The absolute values of y, with NaN in place of 0. Otherwise there would always be a wide gap just above 0."""
    return np.where(y == 0, np.nan, np.abs(y))


def _distinct(y: np.ndarray) -> np.ndarray:
    return np.unique(y[~np.isnan(y)])


def _lower_median(rising: np.ndarray) -> float:
    """The median of sorted values, or the lower of the middle two. It is one of them, so it never lies in a gap."""
    return rising[(len(rising) - 1) // 2]


def _count_levels(sizes: np.ndarray, tolerance: float) -> int:
    """The number of groups in the sorted `sizes`. Neighbours share a group if within a relative `tolerance`."""
    return 1 + int(np.count_nonzero(np.diff(sizes) > tolerance * sizes[1:]))


def _stands_out(gap: Gap) -> bool:
    """Whether a gap among sizes is wide compared with the spread of the sizes below it.

    Among values that span many decades, wide gaps are common and mean nothing. So the gap must span more than twice as
    many decades as lie between a usual size and the gap's lower end.
    """
    usual = np.median(gap.near) if len(gap.near) >= ENOUGH_FOR_A_MEDIAN else gap.near[0]
    decades_of_gap = np.log10(gap.far[0]) - np.log10(gap.near[-1])
    decades_before_gap = np.log10(gap.near[-1]) - np.log10(usual)
    return decades_of_gap > 2 * decades_before_gap
