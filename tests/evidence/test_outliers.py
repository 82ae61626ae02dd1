import numpy as np
import pytest

import torchsaea as ts
from torchsaea.evidence.outliers import tame, wild

ORDINARY = np.random.default_rng(0).random(40)


def with_values(values, rows):
    y = ORDINARY.copy()
    y[rows] = values
    return y


@pytest.mark.parametrize(
    ("values", "rows"),
    [(1e10, slice(0, 40, 5)), (9999, slice(3, 25)), ([1e6, 3e6, 1e10], [2, 9, 35]), (400, [30]), (1e308, [0, 1])],
)
def test_penalties_and_rare_faults_fail_their_rows(values, rows):
    y = with_values(values, rows)
    assert np.array_equal(
        tame(np.column_stack([-np.arange(40) % 39 - (np.arange(40) == 39), y]), 2).failed, y > 1
    ) and np.array_equal(wild(y), y > 1)


def test_other_outliers_are_drawn_in_and_keep_their_order_and_sign():
    y = with_values([-1e9, -1e6, 300, 350, 400, 500, 600, 700], slice(0, 40, 5)) - 2
    Y, _, _, failed = tame(y[:, None], 1)
    assert not failed.any() and np.ptp(Y) < 7
    assert np.array_equal(Y[:, 0].argsort(), y.argsort()) and np.array_equal(Y[:, 0] > 0, y > 0)


def test_wild_values_on_both_sides_do_not_hide_each_other():
    y = with_values([1e4, -1e4, 2e4], [3, 20, 33])
    assert np.flatnonzero(wild(y)).tolist() == [3, 20, 33]


def test_a_penalty_is_found_among_many_decades_and_when_it_is_graded_and_common():
    for y in (np.r_[np.logspace(0, 4, 24), [1e10] * 6], np.r_[ORDINARY[:17], 1e10 * (1 + ORDINARY[17:30])]):
        assert np.array_equal(tame(y[:, None], 1).failed, y > 1e9)


def test_far_values_that_may_well_be_true_do_not_fail():
    assert not wild(np.r_[99.5 + 0.4 * ORDINARY, 13, 22]).any()
    premium = np.vstack([np.column_stack([1 + ORDINARY, -10 - ORDINARY]), [400, -90]])
    assert not tame(premium, 2).failed.any()


def test_a_search_that_converges_makes_no_outliers_of_its_first_designs():
    assert not wild(np.r_[ORDINARY[:20] + 0.5, 1e-9 * np.random.default_rng(1).random(400)]).any()


@pytest.mark.parametrize("name", ts.problem_names())
def test_no_test_problem_has_wild_values_however_heavy_its_tails(name):
    problem, rng = ts.get_problem(name, 7, 26), np.random.default_rng(0)
    F = problem.evaluate(rng.uniform(*problem.bounds.T, (100, 26)))
    for count in (*range(1, 21), 100):
        assert not tame(F[:count], 7).wild.any()
