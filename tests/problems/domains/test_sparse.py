import itertools

import numpy as np
import pytest

import torchsaea as ts

NAMES = list("abcdefgh")
SUM = " + ".join(NAMES) + " == 1"
COUNT = f"count({', '.join(NAMES)})"


def mixture(*rules, fn=None, kind=ts.Real(0, 1)):  # noqa: B008
    return ts.Problem(fn, variables=dict.fromkeys(NAMES, kind), objectives=["y"], require=[SUM, *rules])


def designs(problem, count, algorithm="random"):
    return np.array([trial.x for trial in ts.Study(problem, algorithm).ask(count)])


def sets(X):
    return {"".join(itertools.compress(NAMES, x)) for x in X}


def test_the_first_designs_use_many_sets_and_the_best_set_is_found():
    best = np.array([0, 0.5, 0, 0, 0.3, 0, 0, 0.2])
    problem = mixture(f"{COUNT} <= 3", fn=lambda d: np.square(np.array(list(d.values())) - best).sum())
    result = ts.minimize(problem, budget=40)
    X = result.history.X
    assert X.sum(1) == pytest.approx(1, abs=1e-12) and (np.count_nonzero(X, axis=1) <= 3).all()
    assert len(sets(X[:12])) >= 8 and X[:12].any(0).all() and sets(result.X) == {"beh"}


@pytest.mark.parametrize(
    ("rule", "counts", "kind"),
    [
        ("{} < 3", {1, 2}, ts.Real(0, 1, step=0.1)),
        ("3 == {}", {3}, ts.Real(0, 1)),
        ("2 <= {} <= 3", {2, 3}, ts.Real(-1, 1)),
    ],
)
def test_a_count_is_met_exactly(rule, counts, kind):
    X = designs(mixture(rule.format(COUNT), kind=kind), 20)
    assert X.sum(1) == pytest.approx(1, abs=1e-12) and set(np.count_nonzero(X, axis=1)) <= counts and len(sets(X)) > 6


def test_the_only_sets_that_other_rules_allow_are_found():
    problem = mixture(f"{COUNT} <= 3", "count(a, b) <= 1", "h >= 0.1", "g >= 0.1", "a + b >= 0.3")
    # Each design of the initial sample beyond the second looks in vain for a third set, which takes long.
    X = designs(problem, 16, "random:initial=4")
    assert sets(X[:4]) == sets(X) == {"agh", "bgh"}


def test_an_ingredient_is_absent_or_above_a_least_share():
    X = designs(mixture(f"{COUNT} <= 3", *(f"{name} == 0 or {name} >= 0.1" for name in NAMES)), 12)
    assert X[X > 0].min() >= 0.1 - 1e-12 and len(sets(X)) >= 8


def test_a_count_of_switches_is_gone_through():
    problem = ts.Problem(
        None, variables=dict.fromkeys("abcd", ts.Choice([True, False])), n_obj=1, require=["count(a, b, c, d) <= 2"]
    )
    assert len(designs(problem, 16)) == 1 + 4 + 6


def test_a_count_that_cannot_be_met_is_refused():
    with pytest.raises(ts.InputError, match=r"No design was found that meets 'count"):
        designs(mixture(f"{COUNT} <= 3", kind=ts.Real(0, 0.3)), 1)


@pytest.mark.usefixtures("short_rule_searches")
def test_a_function_whose_region_is_missed_points_to_count():
    with pytest.raises(ts.InputError, match=r"^A search .* found no design .*count\(a, b, c\)"):
        designs(ts.Problem(None, [(0, 1)], 1, require=[lambda x: float(x[0] != 0.123)]), 1)


@pytest.mark.filterwarnings("ignore:.*lies outside")
def test_a_measurements_error_excuses_a_sum_but_not_a_count():
    study = ts.Study(mixture(f"{COUNT} <= 2"), "random")
    study.add([[0.5, 0.497, 0, 0, 0, 0, 0, 0], [0.5, 0.3, 0.2, 0, 0, 0, 0, 0]], [[2], [1]])
    assert study.result().to_dataframe().status.tolist() == ["front", "outside"]
