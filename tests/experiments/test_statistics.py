import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from torchsaea import InputError
from torchsaea.experiments.statistics import compare, holm

pytestmark = pytest.mark.filterwarnings("error")
LOW, HIGH = [1, 2, 3, 4, 5], [6, 7, 8, 9, 10]


def results(*cases, metric="igd"):
    """Each case maps the algorithms to their values."""
    return pd.DataFrame(
        {"problem": f"p{index}", "n_obj": 3, "n_var": 10 + index % 2, "algorithm": name, metric: float(value)}
        for index, case in enumerate(cases)
        for name, values in case.items()
        for value in np.atleast_1d(values)
    )


def test_marks_and_totals():
    cases = [{"a": HIGH, "b": LOW}, {"a": LOW, "b": HIGH}, {"a": LOW, "b": HIGH}, {"a": LOW, "b": LOW}]
    comparison = compare(results(*cases), "a")
    rival = comparison.cells.query("algorithm == 'b'")
    assert rival["mark"].tolist() == ["+", "−", "−", "≈"]
    assert rival["p"].tolist() == pytest.approx([2 / math.comb(10, 5)] * 3 + [1])
    assert rival["std"].tolist() == pytest.approx([2.5**0.5] * 4)
    assert comparison.totals == {"b": (1, 2, 1)}
    assert comparison.mean_ranks.to_dict() == {"a": 1.375, "b": 1.625}
    assert comparison.where("n_var", 10).totals == {"b": (1, 1, 0)}
    assert compare(results(*cases), "a", alpha=0.001).totals == {"b": (0, 0, 4)}


def test_three_equal_runs_against_three_infeasible_ones_get_no_mark():
    rival = compare(results({"a": [1, 1, 1], "b": [math.inf] * 3}), "a").cells.iloc[1]
    assert (rival["p"], rival["mark"]) == (pytest.approx(0.1), "≈")


def test_infeasible_runs_are_tested_and_ranked_by_their_violation():
    never = [math.inf] * 5
    frame = results({"ok": HIGH, "near": never, "far": never}, {"ok": never, "near": never, "far": never})
    frame["least_violation"] = [0] * 5 + LOW + HIGH + [20] * 5 + LOW + HIGH
    comparison = compare(frame, "far")
    assert comparison.cells["metric"].tolist() == ["igd"] * 3 + ["least_violation"] * 3
    assert comparison.cells["violation"].tolist() == [0, 3, 8, 20, 3, 8]
    assert comparison.ranks.to_numpy().tolist() == [[1, 2, 3], [3, 1, 2]]
    assert comparison.totals == {"ok": (1, 1, 0), "near": (2, 0, 0)}
    assert comparison.cells["p"][1] == pytest.approx(stats.mannwhitneyu(LOW, HIGH).pvalue)


@pytest.mark.parametrize("metric", ["igd", "hv", "spread"])
@pytest.mark.parametrize("average", ["mean", "median"])
def test_violation_decides_across_cases_by_every_indicator(metric, average):
    worst = 0 if metric == "hv" else math.inf
    frame = results(*[{"ok": 1, "near": worst, "far": worst}] * 8, metric=metric)
    frame = frame.assign(front_size=[1, 0, 0] * 8, least_violation=[0, 1, 2] * 8)
    comparison = compare(frame, "far", metric, average=average)
    assert comparison.mean_ranks.tolist() == [1, 2, 3]
    assert comparison.pairs["mark"].tolist() == ["+", "+", "−"]


def test_an_unknown_violation_leaves_infeasible_runs_tied():
    frame = results({"ours": [math.inf] * 5, "theirs": [math.inf] * 5})
    comparison = compare(frame.assign(least_violation=LOW + [math.nan] * 5), "ours")
    assert comparison.mean_ranks.tolist() == [1.5, 1.5] and comparison.totals == {"theirs": (0, 0, 1)}


@pytest.mark.parametrize(
    ("metric", "mark"), [("kendall", "+"), ("feasible_share", "+"), ("least_violation", "−"), ("spread", "−")]
)
def test_each_metric_has_its_direction(metric, mark):
    assert compare(results({"a": LOW, "b": HIGH}, metric=metric), "a", metric).cells["mark"][1] == mark


def test_a_models_tau_does_not_depend_on_what_the_run_found():
    frame = results({"a": LOW, "b": HIGH}, metric="kendall").assign(front_size=[1] * 5 + [0] * 5)
    comparison = compare(frame, "a", "kendall")
    assert comparison.cells["mean"].tolist() == [3, 8] and comparison.mean_ranks.tolist() == [2, 1]


def test_a_larger_hypervolume_is_better():
    comparison = compare(results({"a": LOW, "b": HIGH}, metric="hv"), "a", "hv")
    assert comparison.totals == {"b": (1, 0, 0)}
    assert comparison.mean_ranks["b"] == 1


def test_hypervolume_stands_in_only_where_the_front_is_unknown():
    frame = results({"a": LOW, "b": HIGH}, {"a": LOW, "b": HIGH})
    frame = frame.assign(hv=frame["igd"], igd=frame["igd"].where(frame["problem"] == "p0"))
    rival = compare(frame, "a").cells.query("algorithm == 'b'")
    assert rival[["metric", "mark"]].to_numpy().tolist() == [["igd", "−"], ["hv", "+"]]


def test_friedman_and_its_post_hoc_tests_agree_with_scipy():
    means = np.random.default_rng(0).normal([0, 0.1, 2], 1, (20, 3))
    comparison = compare(results(*(dict(zip("abc", row, strict=True)) for row in means)), "b")
    a, b, c = means.T
    assert comparison.friedman_p == pytest.approx(stats.friedmanchisquare(a, b, c).pvalue)
    expected = [stats.wilcoxon(*pair).pvalue for pair in [(a, b), (c, b), (c, a)]]
    pairs = comparison.pairs
    assert (pairs["algorithm"] + pairs["mark"] + pairs["against"]).tolist() == ["a≈b", "c−b", "c−a"]
    assert pairs["p"].tolist() == pytest.approx(expected)
    assert pairs["p_holm"].tolist() == pytest.approx(holm(expected))


def test_no_pair_differs_unless_friedmans_test_rejects():
    # b loses narrowly in six cases and wins by far in fourteen; c is first or last in turn.
    cases = [{"a": 0, "b": 0.01 * i if i <= 6 else -i, "c": 99 * (-1) ** i} for i in range(1, 21)]
    comparison = compare(results(*cases), "a")
    assert comparison.pairs["p_holm"].min() < 0.05 < comparison.friedman_p
    assert set(comparison.pairs["mark"]) == {"≈"}


def test_holm():
    assert holm([0.04, 0.01, 0.035, 0.6]) == pytest.approx([0.105, 0.04, 0.105, 0.6])
    assert holm([0.7, 0.8]).tolist() == [1, 1]


def test_two_algorithms_need_no_friedman_test():
    comparison = compare(results(*({"a": 0, "b": -gain} for gain in range(1, 8))), "a")
    assert math.isnan(comparison.friedman_p)
    assert comparison.pairs[["p_holm", "mark"]].to_numpy().tolist() == [[2 / 2**7, "+"]]


def test_equal_results_are_alike():
    comparison = compare(results(*[{name: [1] * 5 for name in "abc"}] * 3), "a")
    assert comparison.totals == {"b": (0, 0, 3), "c": (0, 0, 3)}
    assert comparison.mean_ranks.tolist() == [2, 2, 2]
    assert [comparison.friedman_p, *comparison.pairs["p_holm"]] == [1] * 4


def test_no_feasible_design_is_the_worst_result():
    never = [math.inf] * 5
    cases = [{"a": LOW, "b": never, "c": HIGH}] * 2 + [{"a": never, "b": never, "c": never}]
    comparison = compare(results(*cases), "a")
    assert comparison.totals["b"] == (0, 2, 1)
    assert comparison.ranks["b"].tolist() == [3, 3, 2]
    assert comparison.pairs["p"].notna().all()


def test_missing_cells_are_neither_marked_nor_ranked():
    comparison = compare(results({"a": LOW, "b": HIGH}, {"a": LOW}, {"b": LOW}), "a")
    assert comparison.totals == {"b": (0, 1, 0)}
    assert comparison.ranks.to_numpy().tolist() == [[1, 2]]
    assert comparison.pairs.empty


def test_one_run_of_one_algorithm():
    comparison = compare(results({"a": 1}), "a")
    assert comparison.totals == {}
    assert comparison.cells["std"].isna().all()
    assert comparison.pairs.empty


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["z"], "baseline 'z'"),
        (["a", "gd"], "metric 'gd'"),
        (["a", "hv"], "lack.*hv"),
        (["a", "igd", 5], "alpha"),
    ],
)
def test_mistakes_are_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        compare(results({"a": 1}), *arguments)
