import numpy as np
import pytest

import torchsaea as ts
from torchsaea.evidence import far_values
from torchsaea.evidence.cleaning import damped
from torchsaea.evidence.far_values import SUSPICIOUS_RATIO, penalties

ORDINARY = np.random.default_rng(0).random(40)


def outliers(y):
    """As in a run, whose first 30 trials are the sample."""
    return far_values.outliers(y, np.arange(len(y)) < 30)


def with_values(values, rows):
    y = ORDINARY.copy()
    y[rows] = values
    return y


@pytest.mark.parametrize(
    ("values", "rows"),
    [
        (1e10, slice(0, 40, 5)),
        (9999, slice(3, 25)),
        ([1e6, 3e6, 1e10], [2, 9, 35]),
        (400, [30]),
        (1e308, [0, 1]),
        ([1e4, -1e4, 2e4], [3, 20, 33]),
        (1e10 * (1 + ORDINARY[:13]), slice(17, 30)),
    ],
)
def test_far_values_are_found_on_either_side(values, rows):
    y = with_values(values, rows)
    assert np.array_equal(outliers(y), abs(y) > 1)


def test_far_values_are_drawn_in_and_keep_their_order_and_sign():
    y = with_values([-1e9, -1e6, 300, 350, 400, 500, 600, 700], slice(0, 40, 5)) - 2
    drawn = damped(y, outliers(y))
    assert np.ptp(drawn) < 7
    assert np.array_equal(drawn.argsort(), y.argsort())
    assert np.array_equal(drawn > 0, y > 0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "n_obj"), [("maf3", 3), ("maf3", 7), ("maf5", 7)])
def test_a_plain_run_gets_no_notice(name, n_obj):
    result = ts.minimize(ts.get_problem(name, n_obj), "moead-de:population=30", budget=300, batch_size=10)
    assert result.message == result.headline


def test_a_search_that_converges_makes_no_outliers_of_its_first_designs():
    assert not outliers(np.r_[ORDINARY[:20] + 0.5, 1e-9 * np.random.default_rng(1).random(400)]).any()


@pytest.mark.parametrize(
    ("y", "count"),
    [
        (with_values(1e10, slice(0, 30)), 30),
        (with_values(1e10 + ORDINARY[:5], slice(5)), 5),
        (with_values([1e10, 1e10, 1e20, 1e20], slice(4)), 4),
        (np.r_[np.logspace(0, 4, 24), [1e10] * 6], 6),
        # Not constant; not huge; a flag; and the end of a long tail.
        (with_values(1e10 * (1 + ORDINARY[:5]), slice(5)), 0),
        (with_values(9999, slice(5)), 0),
        (np.r_[[0, 1] * 10, 1e10], 0),
        (np.r_[np.logspace(-20, 0, 20), 1e6], 0),
    ],
)
@pytest.mark.parametrize("unit", [1e-12, 1, -1e9])
def test_only_a_few_huge_constants_can_be_penalties(y, count, unit):
    assert penalties(unit * y).sum() == count


@pytest.mark.parametrize("name", ts.problem_names())
def test_no_test_problem_has_far_values_however_heavy_its_tails(name):
    problem = ts.get_problem(name, 2 if ts.get_problem(name).n_obj == 2 else 7, 26)
    F = problem.evaluate(np.random.default_rng(0).uniform(*problem.bounds.T, (100, 26)))
    for count in (*range(1, 21), 100):
        for y in F[:count].T:
            assert not penalties(y).any()
            assert count < 20 or not (outliers(y) | penalties(y, SUSPICIOUS_RATIO)).any()


def untidy(rng):
    """Values of some usual shape, a few of which may be far, tiny or 0."""
    count = rng.integers(3, 60)
    y = rng.choice([rng.random(count), rng.normal(size=count), 10 ** rng.uniform(-4, 4, count), np.ones(count)])
    rows = rng.integers(count, size=rng.integers(4))
    y[rows] = rng.choice([0, 1e-12, 7, 300, -9999, 1e10])
    return y


POLICIES = {
    "penalties": penalties,
    "suspected_penalties": far_values.suspected_penalties,
    "outliers": lambda y: far_values.outliers(y, np.ones(len(y), bool)),
    "beyond_cliff": lambda y: far_values.beyond_cliff(y, np.ones(len(y), bool)),
    "wild_measurements": lambda y: far_values.wild_measurements(y, 8),
}


@pytest.mark.parametrize("policy", POLICIES.values(), ids=POLICIES)
def test_no_policy_depends_on_the_order_or_the_unit(policy):
    rng = np.random.default_rng(0)
    found = 0
    for _ in range(200):
        y = untidy(rng)
        order = rng.permutation(len(y))
        is_far = policy(y)
        assert np.array_equal(policy(y[order] * 2.0**-40), is_far[order])
        found += is_far.any()
    assert found > 5


def test_values_within_the_harmless_ranges_change_no_answer():
    rng = np.random.default_rng(1)
    tried = 0
    for _ in range(300):
        y = untidy(rng)
        shares = rng.choice([1e-9, 0.5, 1 - 1e-9], 4)
        sizes = far_values.sizes_without_penalties(y)
        if sizes is not None:
            assert not penalties(np.r_[y, 0, sizes[0] + shares * (sizes[1] - sizes[0])]).any()
        values = far_values.range_without_outliers(y, np.ones(len(y), bool))
        if values is not None and np.isfinite(values).all():
            longer = np.r_[y, values[0] + shares * (values[1] - values[0])]
            assert not far_values.outliers(longer, np.arange(len(longer)) < len(y)).any()
        tried += sizes is not None and values is not None
    assert tried > 100
