import math

import numpy as np
import pytest
from scipy import stats

from torchsaea.experiments.rank_tests import rank_sum, signed_rank


def sum_of_first(first, second, axis):
    return first.sum(axis)


@pytest.mark.parametrize(("n", "m"), [(2, 4), (3, 3), (4, 9), (8, 5), (7, 7)])
def test_the_rank_sum_test_with_ties_is_scipys_exact_permutation_test(n, m):
    rng = np.random.default_rng(n)
    for _ in range(5):
        values = rng.choice([1, 2, 3, math.inf], n + m)
        ranks = stats.rankdata(values)
        expected = stats.permutation_test((ranks[:n], ranks[n:]), sum_of_first, n_resamples=np.inf)
        assert rank_sum(values[:n], values[n:])[0] == pytest.approx(expected.pvalue)


@pytest.mark.parametrize(("n", "m"), [(11, 11), (21, 21), (21, 15), (3, 200)])
def test_without_ties_it_is_the_exact_test_of_mann_and_whitney(n, m):
    rng = np.random.default_rng(0)
    ours = rng.normal(0, 1, n)
    theirs = rng.normal(1.5, 1, m)
    expected = stats.mannwhitneyu(ours, theirs, method="exact").pvalue
    assert rank_sum(ours, theirs) == (pytest.approx(expected), "+")
    assert rank_sum(theirs, ours) == (pytest.approx(expected), "−")


@pytest.mark.parametrize(("n", "ours", "theirs"), [(11, 1, 5), (21, 0, 4), (21, 7, 14), (51, 10, 20)])
def test_with_only_two_values_it_is_fishers_exact_test(n, ours, theirs):
    """Of n runs each, so many are infeasible and the rest are equal. Too many splits exist to list them."""
    samples = [np.repeat([1, math.inf], [n - count, count]) for count in (ours, theirs)]
    expected = stats.fisher_exact([[ours, n - ours], [theirs, n - theirs]]).pvalue
    assert rank_sum(*samples)[0] == pytest.approx(expected)


def test_large_samples_get_the_normal_approximation():
    ours, theirs = np.random.default_rng(0).integers(0, 9, (2, 300))
    assert rank_sum(ours, theirs)[0] == pytest.approx(stats.mannwhitneyu(ours, theirs).pvalue)
    differences = ours - theirs
    assert signed_rank(differences)[0] == pytest.approx(stats.wilcoxon(differences).pvalue)


@pytest.mark.parametrize("n", [4, 9, 14])
def test_the_signed_rank_test_with_ties_is_scipys_exact_permutation_test(n):
    differences = np.random.default_rng(n).choice([-math.inf, -2, -1, 1, 2], n)
    signed_ranks = np.sign(differences) * stats.rankdata(abs(differences))
    expected = stats.permutation_test((signed_ranks,), np.sum, permutation_type="samples", n_resamples=np.inf)
    assert signed_rank(np.append(differences, 0))[0] == pytest.approx(expected.pvalue)
