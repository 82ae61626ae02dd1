"""A result gets the same verdict however it arrives."""

import numpy as np
import pandas as pd
import pytest

import torchsaea as ts

REFUSED = "refused"


def problem(fn=None):
    return ts.Problem(fn, variables={"x": ts.Real(0, 1)}, objectives=["y"], noisy=True)


def told(returned):
    study = ts.Study(problem(), "random")
    study.tell(study.ask()[0], returned)
    return study.result()


def amended(returned):
    study = ts.Study(problem(), "random")
    study.tell(study.ask()[0], [7])
    study.amend(0, returned)
    return study.result()


def added(returned):
    study = ts.Study(problem(), "random")
    study.add([[0.5]], [returned])
    return study.result()


def minimised(returned):
    try:
        return ts.minimize(problem(lambda design: returned), "random", budget=1)
    except ts.EvaluationError as error:
        return error.result


def verdict(route, returned):
    try:
        return route(returned).history.status[0]
    except ts.InputError:
        return REFUSED


@pytest.mark.parametrize("route", [told, amended, added, minimised])
@pytest.mark.parametrize(
    ("returned", "expected"),
    [
        ([1.0], "front"),
        ({"y": 1.0}, "front"),
        (None, "failed"),
        ([np.nan], "failed"),
        ({"y": np.inf}, "failed"),
        ([1.0, 2.0], REFUSED),
        ({"y": "high"}, REFUSED),
        ({"y": 1.0, "y_sem": -0.1}, REFUSED),
    ],
)
def test_every_route_gives_the_same_verdict(route, returned, expected):
    assert verdict(route, returned) == expected


@pytest.mark.parametrize("route", [told, added, minimised])
def test_a_reported_error_is_a_failure_with_its_message(route):
    assert "no mesh" in route({"error": "no mesh"}).history.errors[0]


def test_a_negative_standard_error_is_refused_in_a_table_and_in_an_amendment():
    study = ts.Study(problem(), "random")
    with pytest.raises(ts.InputError, match="standard error"):
        study.add(pd.DataFrame({"x": [0.5], "y": [1], "y_sem": [-0.1]}))
    study.add(pd.DataFrame({"x": [0.5], "y": [1], "y_sem": [0.1]}))
    with pytest.raises(ts.InputError, match="standard error"):
        study.amend(None, {"y_sem": -0.1}, row=0)


def test_a_run_that_has_had_a_success_records_a_refused_result_with_its_values():
    errors = iter([0.1, -0.1, 0.1])
    history = ts.minimize(problem(lambda design: {"y": 4.5, "y_sem": next(errors)}), "random", budget=3).history
    assert history.ok.tolist() == [True, False, True]
    assert "standard error" in history.errors[1] and "4.5" in history.errors[1]
