from itertools import combinations

import numpy as np
import pytest
from pymoo.indicators.igd import IGD
from pymoo.indicators.igd_plus import IGDPlus

import torchsaea as ts
from torchsaea import indicators


def on_sphere(n, m):
    points = np.abs(np.random.default_rng(0).normal(size=(n, m)))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


@pytest.mark.parametrize("offset", [0, 1e9])
def test_igd_equals_pymoo(offset):
    front, F = on_sphere(3000, 4) + offset, np.random.default_rng(1).random((50, 4)) + offset
    assert ts.igd(F, front) == pytest.approx(IGD(front)(F))
    assert ts.igd_plus(F, front) == pytest.approx(IGDPlus(front)(F))


def test_hypervolume_of_boxes():
    assert ts.hypervolume([[1, 2], [2, 1], [2, 2], [0, 5]], ref=[3, 3]) == 3
    assert ts.hypervolume([[0.5, 0, 0], [0, 0.5, 0.5]], ref=[1, 1, 1]) == 0.625
    assert ts.hypervolume([[1.0], [2.0]], ref=[4]) == 3
    assert ts.hypervolume([[1, 2]], ref=[3, 3]).exact


def test_the_estimate_is_close_whatever_the_scales():
    scales = 10.0 ** np.arange(6)
    F = on_sphere(60, 6) * scales
    assert ts.hypervolume(F, 1.1 * scales, exact=False) == pytest.approx(ts.hypervolume(F, 1.1 * scales), rel=0.01)


@pytest.mark.parametrize("n_obj", [11, 40])
def test_many_objectives_give_a_labelled_estimate(n_obj):
    F = on_sphere(300, n_obj)
    volume = ts.hypervolume(F, [1.1] * n_obj)
    assert not volume.exact and "estimate" in str(volume)
    assert (1.1 - F).prod(1).max() < volume < 1.1**n_obj


def test_failed_and_missing_rows():
    assert ts.igd([[np.nan, np.nan], [3, 4], [np.inf, 0]], [[0, 0]]) == 5
    assert ts.igd(np.empty((0, 2)), [[0, 0]]) == np.inf
    assert ts.hypervolume([], [1, 1]) == 0


def test_mismatched_widths_are_refused():
    with pytest.raises(ts.InputError, match="3 objectives"):
        ts.hypervolume([[1, 2]], [3, 3, 3])


@pytest.mark.parametrize("n_obj", [1, 2, 4])
def test_the_first_front_follows_the_definition_with_ties(n_obj):
    F = np.random.default_rng(n_obj).integers(0, 3, (40, n_obj)).astype(float)
    expected = [not any((other <= f).all() and (other < f).any() for other in F) for f in F]
    assert indicators.is_non_dominated(F).tolist() == expected
    found = indicators.front_of(np.vstack([F, np.full(n_obj, np.nan)]))
    assert sorted(found.tolist()) == np.unique(F[expected], axis=0).tolist()
    assert indicators.front_of(F[:0]).shape == (0, n_obj)


@pytest.mark.parametrize(("front", "message"), [(None, "front is None"), (ts.get_problem("maf1"), "arrays of numbers")])
def test_a_front_that_is_no_array_is_named(front, message):
    with pytest.raises(ts.InputError, match=message):
        ts.igd([[1, 2, 3]], front)


@pytest.mark.parametrize("n_obj", [32, 50])
def test_a_few_points_in_more_objectives_than_moocore_takes(n_obj):
    F = np.random.default_rng(0).uniform(0, 0.2, (10, n_obj))
    subsets = [list(rows) for size in range(1, 11) for rows in combinations(range(10), size)]
    inclusion_exclusion = sum((-1) ** (len(rows) + 1) * (1 - F[rows].max(0)).prod() for rows in subsets)
    volume = ts.hypervolume(F, np.ones(n_obj))
    assert volume.exact and volume == pytest.approx(inclusion_exclusion)
    assert ts.hypervolume(F, np.ones(n_obj), exact=False) == pytest.approx(volume, rel=0.05)


def test_igd_plus_of_one_objective():
    """moocore 0.2 gives 2.83, which is why its lower bound is 0.3.2."""
    assert ts.indicators.igd_plus([[2], [3]], [[1]]) == 1
