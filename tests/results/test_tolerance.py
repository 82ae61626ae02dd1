import json

import numpy as np
import pytest
from scipy.stats import norm

import torchsaea as ts

VARIABLES = {"w": ts.Real(10, 40), "t": ts.Real(2, 6), "alloy": ts.Choice({"alu": {"rho": 2.7}, "ti": {"rho": 4.5}})}


def beam(design):
    return {"stress": 6e4 / (design["w"] * design["t"] ** 2), "gap": 3 * design["t"] - 0.1 * design["w"]}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    problem = ts.Problem(
        beam,
        variables=VARIABLES,
        derived={"mass": "alloy.rho * w * t"},
        objectives=["mass", "stress"],
        require=["stress <= 160", "9 <= gap <= 10"],
    )
    return ts.minimize(problem, "random", budget=60, path=tmp_path_factory.mktemp("beam"))


@pytest.mark.filterwarnings("error")
def test_it_agrees_with_closed_forms_and_with_monte_carlo_on_the_true_function(result):
    table = result.tolerance({"w": 25, "t": 4, "alloy": "ti"}, {"t": 0.1, "w": 1})
    rng = np.random.default_rng(0)
    true = beam({"w": rng.normal(25, 1, 10**5), "t": rng.normal(4, 0.1, 10**5)})
    assert table.index.tolist() == ["mass", "stress", "gap"] and table.reliable.all()
    assert table.loc["mass"].tolist()[:3] == pytest.approx([450, 4.5 * np.hypot(2.5, 4), 1], rel=0.01)
    assert table.loc["gap"].tolist()[:3] == pytest.approx([9.5, 0.1**0.5, 2 * norm.cdf(0.5 / 0.1**0.5) - 1], rel=0.01)
    stress = true["stress"]
    assert table.loc["stress"].tolist()[:3] == pytest.approx(
        [stress.mean(), stress.std(), (stress <= 160).mean()], 0.03
    )
    assert table.attrs["chance"] == pytest.approx(((stress <= 160) & (abs(true["gap"] - 9.5) <= 0.5)).mean(), abs=0.02)


def test_with_no_scatter_a_design_gives_what_it_was_measured_at(result):
    design = result.compromise()
    table = result.tolerance(design, {"t": 0})
    assert table["mean"].to_dict() == pytest.approx(design.values, rel=1e-9)
    assert table.chance.tolist() == [1] * 3 and table.sd.max() < 1e-9


def test_a_rule_on_a_derived_value_has_its_chance():
    problem = ts.Problem(
        beam, variables=VARIABLES, derived={"area": "w * t"}, objectives=["stress"], require=["area <= 100"]
    )
    table = ts.minimize(problem, "random", budget=30).tolerance({"w": 25, "t": 4, "alloy": "ti"}, {"t": 0.1})
    assert table.chance["area"] == pytest.approx(0.5, abs=0.01)


def test_it_says_when_the_model_is_too_poor_to_tell():
    rng = np.random.default_rng(0)

    def fn(x):
        return {"f1": 5 * x[0] + 0.4 * np.sin(300 * x[1]), "wear": rng.normal()}

    result = ts.minimize(ts.Problem(fn, [(0, 1)] * 2, 1, require=["wear <= 1"]), "random", budget=40)
    with pytest.warns(UserWarning, match="too poor to tell how f1 and wear would scatter"):
        table = result.tolerance([0.5, 0.5], {"x2": 0.01})
    assert not table.reliable.any() and table.loc["wear", ["mean", "sd", "chance"]].isna().all()


@pytest.mark.parametrize(
    ("deviations", "message"),
    [({"alloy": 1}, "a choice"), ({"T": 1}, "Did you mean 't'"), ({"t": -1}, "at least 0"), ([0.1], "by name")],
)
def test_bad_deviations(result, deviations, message):
    with pytest.raises(ts.InputError, match=message):
        result.tolerance(result.compromise(), deviations)


def test_the_command_gives_the_same(result, cli):
    table = result.tolerance(result.compromise(), {"t": 0.05})
    found = json.loads(cli("tolerance", result.path, "t=0.05", "--json")[1])
    assert (found["outputs"], found["chance"]) == (table.to_dict("index"), table.attrs["chance"])
    code, text, _ = cli("tolerance", result.path, "t=0.05", "--id", found["id"])
    assert not code and f"every limit is {found['chance']:.1%}" in text
    assert cli("tolerance", result.path, "t=5%")[0] == 2


@pytest.mark.parametrize("failure", ["y >= 0.8", "twice >= 1.6", "y >= 0.8 or y < 0"])
def test_a_draw_that_would_count_as_a_failure_lowers_the_chance(failure):
    problem = ts.Problem(
        lambda x: x[0], [(0, 1)], objectives={"y": "max"}, derived={"twice": "2 * y"}, fail_if=[failure]
    )
    result = ts.minimize(problem, "random", budget=20)
    with pytest.warns(UserWarning, match="says little about"):
        table = result.tolerance([0.79], {"x1": 0.05})
    assert table.attrs["chance"] == pytest.approx(norm.cdf(0.2), abs=0.02)
