import json

import numpy as np
import pandas as pd
import pytest
import torch

import torchsaea as ts

UNIT = [(0, 1)]
NAMED = ts.Problem(
    lambda design: {"stress": -1, "range": len(design["alloy"]), "mass": design["ribs"], "note": "extra"},
    variables={"t": ts.Real(0.1, 1, log=True), "ribs": ts.Integer(1, 8), "alloy": ts.Choice(["al", "steel"])},
    objectives={"mass": "min", "range": "max"},
    constraints=["stress"],
    name="wing",
)


def test_a_named_function_gets_options_and_answers_by_name():
    assert NAMED.evaluate([[0.5, 3, 1]]).tolist() == [[3, 5, -1]]


@pytest.mark.parametrize(
    "returned",
    [
        (1.0, 2.0, 3.0),
        ([1, 2], [3]),
        np.float32([[1, 2, 3]]),
        [torch.tensor([1.0, 2.0], requires_grad=True), 3],
        pd.Series({"stress": 3, "mass": 1, "range": 2}),
    ],
)
def test_results_become_float64(returned):
    values = NAMED.values(returned)
    assert values.dtype == np.float64 and values.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        ([1, 2], "has 2 values, but needs 3"),
        ({"mass": 1}, "lacks range, stress"),
        ("oops", "must be numbers"),
        ([1j, 2, 3], "must be numbers"),
        ([10**400, 2, 3], "must be numbers"),
    ],
)
def test_a_malformed_result_is_named(returned, message):
    with pytest.raises(ts.InputError, match=message):
        NAMED.values(returned)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_obj": 2}, "either bounds"),
        ({"bounds": UNIT}, "either n_obj"),
        ({"bounds": [0, 1], "n_obj": 2}, "pair"),
        ({"bounds": torch.zeros(2, 5), "n_obj": 2}, "bounds.T"),
        ({"bounds": [(0, 1), (1, 0)], "n_obj": 2}, r"bounds\[1\].*reversed"),
        ({"bounds": [(0, np.inf)], "n_obj": 2}, "finite"),
        ({"bounds": [(1, 1)], "n_obj": 2}, "nothing to optimise"),
        ({"bounds": UNIT * 10_001, "n_obj": 2}, "10,000"),
        ({"bounds": UNIT, "n_obj": 2.5}, "n_obj"),
        ({"bounds": UNIT, "objectives": []}, "number of objectives"),
        ({"bounds": UNIT, "objectives": 2}, "list of names"),
        ({"bounds": UNIT, "objectives": {"a", "b"}}, "list of names"),
        ({"bounds": UNIT, "objectives": {"a": "up"}}, "'min' or 'max'"),
        ({"bounds": UNIT, "objectives": ["a"], "constraints": ["x1"]}, "used twice"),
        ({"bounds": UNIT, "n_obj": 2, "constraints": 1}, "list of names"),
        ({"bounds": UNIT, "n_obj": 2, "name": 3}, "name must be text"),
        ({"variables": {"t": (0, 1)}, "n_obj": 2}, "Real, Integer or Choice"),
    ],
)
def test_a_bad_problem_is_refused_with_the_cause(arguments, message):
    with pytest.raises(ts.InputError, match=message):
        ts.Problem(None, **arguments)


@pytest.mark.parametrize("X", [[[1, 2]], [[0.5, 3, "al"]]])
def test_bad_designs_are_refused(X):
    with pytest.raises(ts.InputError, match="X must"):
        NAMED.evaluate(X)


@pytest.mark.parametrize("bounds", [np.float32([[0.1, 0.7]]), torch.tensor([[0.1, 0.7]])])
def test_float32_bounds_are_widened(bounds):
    problem = ts.Problem(None, bounds, 1)
    assert problem.bounds.dtype == np.float64 and problem.bounds.tolist() == bounds.tolist()


def test_the_description_is_plain_data_that_gives_the_problem_back():
    copy = ts.Problem.from_description(json.loads(json.dumps(NAMED.describe())))
    assert (copy.variables, copy.objectives, copy.outputs) == (
        NAMED.variables,
        NAMED.objectives,
        NAMED.outputs,
    )
    with pytest.raises(ts.InputError, match="no function"):
        copy.evaluate([[0.5, 3, 1]])
