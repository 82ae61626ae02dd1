"""Which variables are active, against conditions that are judged one design at a time in plain Python."""

import itertools
import warnings

import numpy as np
import pytest

import torchsaea as ts
from torchsaea.common import limits
from torchsaea.problems.variables.space import Space

# Each kind of variable, with comparisons of it as text and as a function of its value.
KINDS = [
    (ts.Choice, [["a", "b", "c"]], {"{} == 'a'": lambda v: v == "a", "{} != 'b'": lambda v: v != "b"}),
    (ts.Choice, [[8, 2, 4]], {"{} >= 4": lambda v: v >= 4, "2 * {} < 9": lambda v: 2 * v < 9}),
    (ts.Choice, [{"al": {"rho": 2.7}, "ti": {"rho": 4.5}}], {"{}.rho > 3": lambda v: v == "ti"}),
    (ts.Choice, [[False, True]], {"{}": lambda v: v}),
    (ts.Integer, [0, 5], {"1 < {} <= 4": lambda v: 1 < v <= 4, "{} != 3": lambda v: v != 3}),
    (ts.Real, [0, 1], {"{} <= 0.8": lambda v: v <= 0.8, "abs({} - 0.5) > 0.1": lambda v: abs(v - 0.5) > 0.1}),
]


def random_conditions(rng, count):
    """Variables, and for each its condition as a list of alternatives, each a list of (parent, test)."""
    variables = {}
    tests = []
    alternatives_of = {}
    for index in range(count):
        picks = [rng.integers(len(tests), size=rng.integers(1, 3)) for _ in range(rng.integers(1, 4) * (index > 2))]
        when = " or ".join(" and ".join(tests[pick][0] for pick in part) for part in picks)
        kind, arguments, comparisons = KINDS[rng.integers(len(KINDS))]
        name = f"v{index}"
        variables[name] = kind(*arguments, when=when or None)
        alternatives_of[name] = [[tests[pick][1:] for pick in part] for part in picks]
        tests += [(text.format(name), name, test) for text, test in comparisons.items()]
    return variables, alternatives_of


@pytest.mark.parametrize(("seed", "count"), [(0, 1), (1, 13), (2, 64), (3, 3001)])
def test_a_variable_is_active_where_its_condition_holds_of_active_variables(seed, count):
    rng = np.random.default_rng(seed)
    variables, alternatives_of = random_conditions(rng, 40)
    # A variable may come before those that it depends on.
    space = Space(dict(reversed(variables.items())))
    X = space.draw(rng, count)
    for x, found in list(zip(X, space.active(X), strict=True))[-70:]:
        params = space.params(x)
        active = {}
        for name, alternatives in alternatives_of.items():
            holds = [all(active[parent] and test(params[parent]) for parent, test in part) for part in alternatives]
            active[name] = any(holds) or not alternatives
        assert dict(zip(space.variables, found, strict=True)) == active


def test_a_removed_option_meets_no_comparison():
    space = Space({"n": ts.Choice([8, 2, 4]), "a": ts.Real(0, 1, when="n != 2"), "b": ts.Real(0, 1, when="n < 9")})
    assert space.active(np.array([[np.nan, 0, 0], [2, 0, 0]])).tolist() == [[True, False, False], [True] * 3]


def test_a_finite_space_lists_each_of_its_designs_once():
    space = Space(
        {
            "a": ts.Real(0.1, 0.4, step=0.1),
            "b": ts.Choice(["x", "y", "z"], when="a == 0.3 or a <= 0.1"),
            "c": ts.Integer(2, 8, step=3, when="b != 'y'"),
        }
    )
    grid = np.array(list(itertools.product([0.1, 0.2, 0.3, 0.4], range(3), [2, 5, 8])))
    listed = np.vstack(list(space.designs(block=2)))
    assert len(listed) == 2 + 2 * (1 + 2 * 3)
    assert sorted(listed.tolist()) == np.unique(space.canonical(grid), axis=0).tolist()


def chain(length, options):
    variables = {"load": ts.Real(0, 1), "v0": ts.Choice(options)}
    for index in range(1, length + 1):
        variables[f"v{index}"] = ts.Choice(options, when=f"v{index - 1} == 'a' and load <= 0.9")
    return ts.Problem(None, variables=variables, objectives=["y"])


@pytest.mark.parametrize(("length", "options"), [(200, ["a", "b"]), (8, ["a", *map(str, range(200))])])
def test_the_initial_sample_reaches_the_end_of_a_chain_that_chance_never_would(length, options):
    problem = chain(length, options)
    with warnings.catch_warnings(action="error"):
        X = np.array([trial.x for trial in ts.Study(problem, "random", seed=0).ask(10)])
    # The last variable decides on no other, so its parent is the deepest that the sample must try.
    assert problem.space.active(X)[:, -2].any()


def test_a_chain_beyond_the_limit_on_depth_is_refused():
    assert chain(limits.CONDITION_DEPTH, ["a", "b"]).n_var == 502
    with pytest.raises(ts.InputError, match=r"v501 is nested too deep.* 500"):
        chain(limits.CONDITION_DEPTH + 1, ["a", "b"])
