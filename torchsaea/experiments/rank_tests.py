"""Wilcoxon's two tests, with p-values that are exact even with ties, and Holm's correction.

SciPy approximates these p-values when values are tied, and runs tie often: every run with no feasible design has the
same IGD. Its permutation test is exact, but lists every split, and 21 runs against 21 have 5e11 of them. Here the
splits are counted by their sum of ranks instead, which takes milliseconds.

Tied values share the mean of their ranks, which is a multiple of 1/2. So all the counting uses doubled ranks, which
are whole numbers. A two-sided p-value is twice the smaller tail, as in `scipy.stats.permutation_test`.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

BETTER = "+"
WORSE = "−"
ALIKE = "≈"
MARKS = (BETTER, WORSE, ALIKE)

# The rank-sum test is counted if (the smaller sample) x (both samples) is at most this, which allows 54 runs against
# 54. The work grows as the square of that product. With a smaller limit, small samples would be approximated poorly.
LARGEST_COUNTED_PRODUCT = 6000
# The signed-rank test is counted for at most this many cases. The trade-off is the same, and the work is cubic.
MOST_COUNTED_CASES = 200


def rank_sum(ours: np.ndarray, theirs: np.ndarray) -> tuple[float, str]:
    """Wilcoxon's rank-sum test of two independent samples, (n,) and (m,), in which less is better.

    Returns:
        The two-sided p-value, and the mark that `ours` gets if that is small enough.
    """
    ranks = stats.rankdata(np.concatenate([ours, theirs]))
    if np.ptp(ranks) == 0:
        return 1.0, ALIKE
    our_ranks = ranks[: len(ours)]
    their_ranks = ranks[len(ours) :]
    mark = BETTER if our_ranks.mean() < their_ranks.mean() else WORSE

    # Either sample gives the same p-value, and the smaller one is quicker to count.
    smaller = min(our_ranks, their_ranks, key=len)
    if len(smaller) * len(ranks) > LARGEST_COUNTED_PRODUCT:
        test = stats.mannwhitneyu(our_ranks, their_ranks, method="asymptotic")
        return float(test.pvalue), mark
    counts = _count_samples(_doubled(ranks), len(smaller))
    return _two_sided_p(counts, sum(_doubled(smaller))), mark


def signed_rank(differences: np.ndarray) -> tuple[float, str]:
    """Wilcoxon's signed-rank test of our losses less theirs, (n,). They may be infinite, and zeros are dropped.

    Returns:
        The two-sided p-value, and the mark that we get if that is small enough.
    """
    differences = differences[differences != 0]
    if len(differences) < 2:
        return 1.0, ALIKE
    ranks = stats.rankdata(np.abs(differences))
    signed_ranks = np.sign(differences) * ranks
    mark = BETTER if signed_ranks.sum() < 0 else WORSE

    if len(ranks) > MOST_COUNTED_CASES:
        return float(stats.wilcoxon(signed_ranks).pvalue), mark
    counts = _count_subsets(_doubled(ranks))
    return _two_sided_p(counts, sum(_doubled(ranks[differences > 0]))), mark


def holm(p: ArrayLike) -> np.ndarray:
    """Holm's step-down correction of the p-values (k,), in their given order."""
    values = np.asarray(p, dtype=float)
    order = values.argsort()
    tests_left = np.arange(len(values), 0, -1)
    adjusted = np.empty_like(values)
    adjusted[order] = np.maximum.accumulate(values[order] * tests_left)
    return adjusted.clip(max=1)


def _doubled(ranks: np.ndarray) -> tuple[int, ...]:
    """Twice each rank, in rising order. All samples of one size with no ties give the same tuple, so it caches well."""
    return tuple(sorted(round(2 * rank) for rank in ranks))


@lru_cache(maxsize=64)
def _count_samples(ranks: tuple[int, ...], size: int) -> np.ndarray:
    """Element s is the number of ways to choose `size` of the sorted `ranks` so that their sum is s."""
    largest_sum = sum(ranks[-size:])
    # counts[k, s] is the number of ways to choose k of the ranks so far, with the sum s.
    counts = np.zeros((size + 1, largest_sum + 1))
    counts[0, 0] = 1
    for rank in ranks:
        # A choice that takes this rank has one more member, and its sum is larger by the rank.
        counts[1:, rank:] += counts[:-1, :-rank].copy()
    return counts[size].copy()


@lru_cache(maxsize=64)
def _count_subsets(ranks: tuple[int, ...]) -> np.ndarray:
    """Element s is the number of subsets of `ranks`, of any size, whose sum is s."""
    counts = np.zeros(sum(ranks) + 1)
    counts[0] = 1
    for rank in ranks:
        counts[rank:] += counts[:-rank].copy()
    return counts


def _two_sided_p(counts: np.ndarray, observed: int) -> float:
    """Twice the smaller tail at `observed`, where `counts[s]` equally likely outcomes have the statistic s."""
    at_most = counts[: observed + 1].sum()
    at_least = counts[observed:].sum()
    smaller_tail = min(at_most, at_least) / counts.sum()
    return float(min(1.0, 2 * smaller_tail))
