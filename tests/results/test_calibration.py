"""A prediction's interval covers the truth, or the prediction carries a warning."""

import numpy as np
import pandas as pd
import pytest

from scripts.figures import bench_calibration as bench
from tests.results.tables import one_at_a_time, result_of, scattered

FUNCTIONS = [function for function in bench.FUNCTIONS if function.name in ("reactor", "saddle", "switch")]


@pytest.mark.parametrize("kind", bench.KINDS)
def test_two_standard_deviations_cover_the_predictions_without_a_warning(kind):
    # A trace needs a run of the optimiser, which takes longer than all the rest.
    functions = FUNCTIONS[:1] if kind == "trace" else FUNCTIONS
    rows = bench.benchmark(kind, functions, sizes=[3, 27], seed=2)
    predictions = rows[rows["where"] != "estimates"]
    assert predictions[predictions.rows == 3].unwarned.sum() == 0
    assert predictions.unwarned.sum() >= 200
    assert predictions.covered.sum() >= 0.9 * predictions.unwarned.sum()
    estimates = rows[rows["where"] == "estimates"]
    assert estimates.covered.sum() >= 0.85 * estimates.predictions.sum()


def test_scattered_tables_get_few_warnings_and_narrow_intervals():
    rows = bench.benchmark("scattered", FUNCTIONS, sizes=None, seed=2).query("where == 'spread'")
    assert rows.unwarned.sum() >= 0.9 * rows.predictions.sum()
    # The noise alone is 0.1 of a function's standard deviation, and a model that knew nothing would have 1.
    assert rows["median sd"].median() < 0.2


def test_a_study_of_one_factor_at_a_time_says_little_of_their_joint_effect():
    def product(design):
        return (1 + 4 * design["a"]) * (1 + 4 * design["b"]) * (1 + 8 * design["c"])

    table = one_at_a_time({"a": 0.3, "b": 0.2, "c": 0.1})
    result = result_of(table.assign(y=product), "abc")
    designs = pd.DataFrame({"a": [0.9, 0.4, 0.9], "b": [0.2, 0.3, 0.9], "c": [0.1, 0.1, 0.9]})
    with pytest.warns(UserWarning, match="1 of the 3 designs.*number 3: it lies far from the evaluated designs"):
        predicted = result.predict(designs)
    on_an_axis, beside_it, in_a_corner = predicted.y_sd
    assert 10 * on_an_axis < beside_it < in_a_corner / 10
    assert (abs(predicted.y - product(designs)) <= 2 * predicted.y_sd)[:2].all()


def test_a_design_that_parts_two_variables_is_remote_among_many_others():
    table = scattered(60, "abcdefgh").eval("b = a").eval("y = 3 * a + c")
    result = result_of(table, "abcdefgh")
    X = np.full((2, 8), 0.5)
    X[1, :2] = 0.35, 0.65
    assert result.models.caveats(X) == ["", "it lies far from the evaluated designs"]


def test_a_design_that_leaves_a_curved_tie_is_remote():
    table = scattered(60, "abcdef").eval("b = (2 * a - 1) ** 2").eval("y = 3 * b + c")
    X = np.full((2, 6), 0.5)
    X[:, 1] = 0, 0.45
    assert result_of(table, "abcdef").models.caveats(X) == ["", "it lies far from the evaluated designs"]


def test_a_gap_within_the_range_is_remote():
    table = pd.DataFrame({"a": np.r_[np.linspace(0, 0.2, 8), np.linspace(0.8, 1, 8)]}).eval("y = 2 * a")
    caveats = result_of(table, "a").models.caveats(np.array([[0.11], [0.5], [0.75]]))
    assert [bool(text) for text in caveats] == [False, True, False]


def test_an_output_is_judged_by_the_designs_at_which_it_was_measured():
    table = scattered(60, "ab").eval("y = a + b").eval("z = a - b")
    table.loc[table.a + table.b > 0.9, "z"] = np.nan
    result = result_of(table, "ab", objectives=["y", "z"])
    assert result.models.caveats(np.array([[0.7, 0.7]])) == ["it lies far from the designs at which z was measured"]
