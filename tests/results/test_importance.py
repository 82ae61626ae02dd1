"""An importance that the data cannot show is NaN."""

import itertools

import numpy as np
import pandas as pd
import pytest

import torchsaea as ts
from tests.results.tables import one_at_a_time, result_of, scattered

pytestmark = pytest.mark.filterwarnings("error")


def noise(std, count=30):
    return np.random.default_rng(1).normal(0, std, count)


@pytest.mark.parametrize(
    ("follower", "group"),
    [("a", "a and b"), ("1 - a", "a and b"), ("(2 * a - 1) ** 2", "a and b"), ("(a + d) / 2", "a, b and d")],
)
def test_variables_that_moved_together_are_named_together(follower, group):
    table = scattered(30, "abcd").eval(f"b = {follower}").eval("y = 3 * a + c")
    with pytest.warns(UserWarning, match=f"^{group} moved together"):
        shares = result_of(table, "abcd").importance().y
    assert shares.index[shares.isna()].tolist() == group.replace(",", "").replace("and", "").split()
    assert shares.c == pytest.approx(0.1, abs=0.03)


@pytest.mark.parametrize("follower", ["a * d", "(1 + a) / (2 + 2 * d)"])
def test_a_product_or_ratio_of_two_variables_is_not_told_from_them(follower):
    table = scattered(40, "abcd").eval(f"b = {follower}").eval("y = 3 * b + c")
    with pytest.warns(UserWarning, match="^a, b and d moved together"):
        assert result_of(table, "abcd").importance().y.isna().tolist() == [True, True, False, True]


def test_it_depends_on_the_noise_whether_a_loose_tie_hides_the_effects():
    table = scattered(30, "abc")
    table["b"] = (table.a + noise(0.04)).clip(0, 1)
    table["y"] = 3 * table.a + table.c
    assert result_of(table, "abc").importance().y.tolist() == pytest.approx([0.9, 0, 0.1], abs=0.03)
    table["y"] += noise(0.3)[::-1]
    with pytest.warns(UserWarning, match="a and b moved together"):
        assert result_of(table, "abc", noisy=True).importance().y.isna().tolist() == [True, True, False]


def test_two_choices_that_always_came_as_a_pair():
    variables = {"resin": ts.Choice(list("pqr")), "supplier": ts.Choice(list("uvw")), "t": ts.Real(0, 1)}
    table = scattered(24, "t").assign(resin=list("pqr") * 8, supplier=list("wuv") * 8)
    study = ts.Study(ts.Problem(None, variables=variables, objectives=["y"]), "random")
    study.add(table.assign(y=table.t + (table.resin == "q")))
    with pytest.warns(UserWarning, match="resin and supplier moved together"):
        assert study.result().importance().y.isna().tolist() == [True, True, False]


def test_a_variable_that_hardly_moved_is_not_called_unimportant():
    table = scattered(30, "abc").eval("b = 0.5 + b / 100")
    table["y"] = 3 * table.a + 3 * table.b + table.c + noise(0.15)
    with pytest.warns(UserWarning, match="too little of the effect of b on y"):
        assert result_of(table, "abc", noisy=True).importance().y.isna().tolist() == [False, True, False]


def test_one_factor_at_a_time_cannot_show_that_a_variable_does_nothing():
    table = one_at_a_time({"a": 0.3, "b": 0.2, "c": 0.4}).eval("y = 9 * (a - 0.3) * b + c")
    with pytest.warns(UserWarning, match="too little of the effect of b.*interactions"):
        assert np.isnan(result_of(table, "abc").importance().y.b)


def test_a_full_grid_shows_everything():
    table = pd.DataFrame(itertools.product([0, 0.5, 1], repeat=3), columns=list("abc")).eval("y = 3 * a + c")
    assert result_of(table, "abc").importance().y.tolist() == pytest.approx([0.9, 0, 0.1], abs=0.03)


@pytest.mark.usefixtures("unrendered")
def test_the_findings_and_the_page_claim_no_more(tmp_path):
    table = scattered(40, "abc").eval("b = a").eval("y = c").eval("z = a + c")
    result = result_of(table, "abc", tmp_path, objectives=["y", "z"], derived={"twice": "2 * z", "known": "a + 2 * b"})
    with pytest.warns(UserWarning, match="a and b moved together"):
        shares = result.importance()
    assert shares.twice.isna().tolist() == [True, True, False]
    assert shares.known.tolist() == pytest.approx([0.2, 0.8, 0], abs=0.02)
    assert "idle" not in [finding.kind for finding in result.findings()]
    ts.report.write_report(result)
    assert "a and b moved together" in (tmp_path / "report.html").read_text()
