import numpy as np
import pytest
import torch

from torchsaea import Choice, InputError, Integer, Real
from torchsaea.problems.variables.space import Space

SPACE = Space(
    {
        "rate": Real(1e-4, 1, log=True),
        "ribs": Integer(1, 3),
        "alloy": Choice(["al", "ti", None]),
        "g": Real(9, 9),
    }
)


def test_the_cube_decodes_to_valid_designs_that_encode_back():
    X = SPACE.decode(np.random.default_rng(0).random((3000, SPACE.n_dim)))
    assert np.median(X[:, 0]) == pytest.approx(1e-2, rel=0.3)
    assert np.bincount(X[:, 1].astype(int))[1:] == pytest.approx([1000] * 3, rel=0.1)
    assert set(X[:, 2]) == {0, 1, 2} and set(X[:, 3]) == {9}
    np.testing.assert_allclose(SPACE.decode(SPACE.encode(X)), X, rtol=1e-12)


def test_the_corners_stay_within_the_bounds():
    X = SPACE.decode(np.array([[0.0] * SPACE.n_dim, [1.0] * SPACE.n_dim]))
    assert ((SPACE.bounds[:, 0] <= X) & (SPACE.bounds[:, 1] >= X)).all()


def test_a_finite_space_lists_its_designs():
    space = Space({"a": Integer(-1, 1), "b": Choice([False, True])})
    assert {tuple(x) for X in space.designs(4) for x in X} == {(a, b) for a in (-1, 0, 1) for b in (0, 1)}


def test_params_and_vector_are_inverses():
    params = {"rate": 0.5, "ribs": 2, "alloy": None, "g": 9.0}
    assert SPACE.params(SPACE.vector(params)) == params
    assert SPACE.vector(np.float32([1e-4, 2, 2, 9])).tolist() == [1e-4, 2, 2, 9]


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ([2, 2, 0, 9], "rate: 2 is outside"),
        ([np.nan, 2, 0, 9], "rate: nan is outside"),
        ([[1], 2, 0, 9], "rate: .* is not a number"),
        ([1, 1.5, 0, 9], "ribs: 1.5 is not a whole"),
        ([1, 2, "wood", 9], "alloy: 'wood' is not one of"),
        ([1, 2, 3, 9], "alloy: 3 is not an option's index"),
        ({"rate": 1}, "no value for ribs"),
    ],
)
def test_a_bad_design_names_the_variable(design, message):
    with pytest.raises(InputError, match=message):
        SPACE.vector(design)


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        (Real, (0, 1, True), "above 0"),
        (Real, ("0", 1), "finite numbers"),
        (Real, (-1e308, 1e308), "finite numbers"),
        (Integer, (0, 10**400), "finite numbers"),
        (Integer, (0, 1.5), "whole numbers"),
        (Choice, ("ab",), "list of options"),
        (Choice, ([],), "number of options"),
        (Choice, (["a", "a"],), "differ"),
        (Choice, (np.eye(2),), "An option must be"),
    ],
)
def test_a_bad_variable_is_refused(kind, arguments, message):
    with pytest.raises(InputError, match=message):
        kind(*arguments)


def test_array_scalars_are_plain_numbers():
    assert Real(np.float32(0.5), torch.tensor(2.0)) == Real(0.5, 2)
    assert [type(option) for option in Choice(np.arange(2)).options] == [int, int]


def test_values_on_a_step_print_cleanly_and_are_equally_likely():
    space = Space(
        {"t": Real(0.05, 0.35, step=0.05), "c": Real(1e-12, 5e-12, step=1e-12), "n": Integer(10, 40, step=10)}
    )
    X = space.decode(np.random.default_rng(0).random((7000, 3)))
    assert [repr(t) for t in np.unique(X[:, 0]).tolist()] == ["0.05", "0.1", "0.15", "0.2", "0.25", "0.3", "0.35"]
    assert set(X[:, 1]) == {1e-12, 2e-12, 3e-12, 4e-12, 5e-12} and set(X[:, 2]) == {10, 20, 30, 40}
    assert np.unique(X[:, 0], return_counts=True)[1] == pytest.approx([1000] * 7, rel=0.1)
    assert {tuple(x) for block in space.designs() for x in block} == set(map(tuple, X)) and space.size == 140
    assert np.array_equal(space.decode(space.encode(X)), X)


@pytest.mark.parametrize("kind", [Real(2, 200, log=True), Real(0.1, 0.7), Real(-0.1, 0.2), Integer(3, 10**6, log=True)])
def test_a_bound_is_hit_exactly(kind):
    assert Space({"x": kind}).decode(np.array([[0.0], [1.0]])).ravel().tolist() == [kind.low, kind.high]


def test_a_log_scaled_integer_gives_each_decade_its_share():
    X = Space({"n": Integer(1, 10**6, log=True)}).decode(np.random.default_rng(0).random((6000, 1)))
    assert (X % 1 == 0).all() and np.histogram(X, 10.0 ** np.arange(1, 7))[0] == pytest.approx([950] * 5, rel=0.1)


def test_an_ordered_choice_is_one_coordinate():
    assert [Space({"r": Choice([100, 220, 470], ordered=ordered)}).n_dim for ordered in (True, False)] == [1, 3]


@pytest.mark.parametrize(
    ("kind", "settings", "message"),
    [
        (Real, {"step": 3}, "upper bound 9 or 12"),
        (Real, {"step": 1e9}, "do not end at 10"),
        (Real, {"step": 0}, "above 0"),
        (Real, {"step": 1e-12}, "too fine"),
        (Integer, {"step": 2.5}, "whole number"),
        (Integer, {"step": 4}, "upper bound 8 or 12"),
        (Integer, {"log": True}, "above 0"),
    ],
)
def test_a_step_must_fit(kind, settings, message):
    with pytest.raises(InputError, match=message):
        kind(0, 10, **settings)
