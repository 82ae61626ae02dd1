"""The estimates of noisy outputs claim no more than the measurements show."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.results.tables import result_of, scattered


def plates(seed):
    """Four plates, each with an offset of its own and one control well. `truth` is the lift without noise."""
    rng = np.random.default_rng(seed)
    table = scattered(32, "ab", seed).eval("truth = 10 - 60 * ((a - 0.6) ** 2 + (b - 0.4) ** 2)")
    offsets = np.array([72, 54, 66, 48])
    table["control"] = np.repeat(offsets + rng.normal(0, 0.1, 4), 8)
    table["y"] = table.truth + offsets.repeat(8) + rng.normal(0, 0.1, 32)
    return table


@pytest.mark.parametrize(("seed", "noisy"), [(0, True), (1, ["y"]), (2, ["y", "control"])])
def test_a_control_cancels_the_noise_that_it_shares(seed, noisy):
    table = plates(seed)
    derived = {"lift": "y - control", "miss": "abs(lift - 5)"}
    result = result_of(table, "ab", derived=derived, objectives={"lift": "max"}, noisy=noisy)
    rows = result.to_dataframe()
    assert rows.lift_estimate.tolist() == pytest.approx(table.truth.tolist(), abs=0.4)
    assert rows.lift_sd.between(0.03, 0.3).all()
    assert rows.miss_estimate.tolist() == pytest.approx((rows.lift_estimate - 5).abs().tolist())
    assert "whole numbers" not in result.message
    assert result.cross_validation().reliable.lift

    chosen = result.compromise()
    with pytest.warns(UserWarning, match="predicts y and control badly"):
        predicted = result.predict([chosen.params, {"a": 0.6, "b": 0.4}])
    assert predicted.lift.tolist() == pytest.approx([chosen.values["lift"], 10], abs=0.3)
    with pytest.warns(UserWarning, match="too poor to tell how y"):
        scatter = result.tolerance({"a": 0.3, "b": 0.4}, {"a": 0.03})
    assert scatter.sd.lift == pytest.approx(120 * 0.3 * 0.03, rel=0.1)


@pytest.mark.parametrize("limit", ["lift >= 5", "y - control >= 5", "y >= control + 5 or y <= control - 99"])
def test_a_control_cancels_it_in_a_limit_and_a_condition_too(limit):
    table = plates(0).assign(cost=np.arange(32) + 0.5)
    problem = {"derived": {"lift": "y - control"}, "objectives": ["cost"], "noisy": ["y", "control"]}
    is_clear = (table.truth - 5).abs() > 0.4
    is_feasible = result_of(table, "ab", require=[limit], **problem).to_dataframe().feasible
    assert is_feasible[is_clear].tolist() == (table.truth >= 5)[is_clear].tolist()
    assert result_of(table, "ab", **problem).compromise(where=[limit]).row == is_feasible.argmax()


def test_a_flag_in_a_formula_is_not_smoothed():
    table = scattered(30, "ab").assign(passed=np.arange(30) % 3 > 0).astype(float)
    table["y"] = 1 + table.a + np.random.default_rng(1).normal(0, 0.05, 30)
    result = result_of(table, "ab", derived={"score": "y * passed"}, objectives={"score": "max"}, noisy=True)
    assert (result.to_dataframe().score_estimate[table.passed == 0] == 0).all()


def test_a_formula_of_outputs_from_different_rows_uses_their_estimates():
    first = scattered(12, "a").eval("y = 5 * a + 0.1")
    second = first[["a"]].eval("control = a + 0.1")
    result = result_of(
        pd.concat([first, second]), "a", derived={"lift": "y - control"}, objectives=["lift"], noisy=True
    )
    assert result.F.item() == pytest.approx(4 * first.a.min(), abs=0.05)


@pytest.mark.parametrize("seed", range(4))
def test_a_model_without_skill_leaves_the_measurements_and_says_so(seed):
    table = scattered(20, "abc", seed).eval("y = 2 * abs(sin(47 * a + 31 * b * c))")
    result = result_of(table, "abc", objectives={"y": "max"}, noisy=True)
    assert result.to_dataframe().y_estimate.tolist() == table.y.tolist()
    assert "does not predict y better than chance" in result.message
    assert result.compromise().deviations["y"] == pytest.approx(table.y.std(), rel=0.15)


def test_repeats_show_the_noise_without_a_model():
    table = pd.concat([scattered(15, "abc").eval("y = sin(47 * a + 31 * b * c)")] * 4)
    table["y"] += np.random.default_rng(1).normal(0, 0.02, 60)
    assert result_of(table, "abc", noisy=True).compromise().deviations["y"] == pytest.approx(0.01, rel=0.3)


def test_few_results_get_wide_standard_deviations():
    rng = np.random.default_rng(0)
    is_covered = []
    for seed in range(40):
        table = scattered(2 + seed % 4, "ab", seed)
        chosen = result_of(table.assign(y=rng.normal(size=len(table))), "ab", noisy=True).compromise()
        is_covered.append(abs(chosen.values["y"]) <= 2 * chosen.deviations["y"])
    assert np.mean(is_covered) >= 0.85


@pytest.mark.parametrize("value", [0.25, 3])
def test_one_result_has_an_unknown_standard_deviation(value, tmp_path, cli):
    result = result_of(pd.DataFrame({"a": [0.5], "y": [value]}), "a", tmp_path, noisy=True)
    assert np.isnan(result.compromise().deviations["y"])
    assert json.loads(cli("pick", tmp_path, "--json")[1])["deviations"] == {"y": None}
    assert "nan" not in cli("pick", tmp_path)[1]
