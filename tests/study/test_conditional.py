import numpy as np
import pandas as pd
import pytest

import torchsaea as ts
from torchsaea.design_tables.write import write_csv
from torchsaea.study.by_hand import blank_table

FILM = {
    "time": ts.Integer(10, 60, step=10, when="anneal != 'none'"),
    "anneal": ts.Choice(["none", "air", "gas"]),
    "heat": ts.Real(200, 600, when="anneal != 'none'"),
    "gas": ts.Choice(["N2", "Ar", "H2"], when="anneal == 'gas'"),
    "flow": ts.Real(1, 9, when="gas != 'Ar'"),
    "coats": ts.Integer(1, 3),
}


def film(design):
    stress = 0.2 if design["anneal"] == "none" else ((design["heat"] - 450) / 200) ** 2 + design["time"] / 100
    return {"ohms": stress + 1 / design["coats"], "cost": design["coats"] + 2 * (design["anneal"] != "none")}


def problem(variables=FILM, **more):
    return ts.Problem(film, variables=variables, objectives=["ohms", "cost"], **more)


@pytest.mark.usefixtures("short_climbs")
def test_no_experiment_is_repeated_and_inactive_variables_are_empty():
    seen = []
    recording = ts.Problem(lambda d: seen.append(d) or film(d), variables=FILM, objectives=["ohms", "cost"])
    table = ts.minimize(recording, budget=36).to_dataframe()
    assert not table[list(FILM)].duplicated().any()
    assert (table.heat.isna() == (table.anneal == "none")).all()
    assert (table.flow.notna() == table.gas.isin(["N2", "H2"])).all()
    plain = next(design for design in seen if design["anneal"] == "none")
    assert [plain[name] for name in ("time", "heat", "gas", "flow")] == [10, 200, "N2", 1]


@pytest.mark.parametrize("seed", range(3))
def test_the_first_sample_has_every_branch_and_option(seed):
    table = pd.DataFrame(blank_table(problem(), ts.Study(problem(), "random", seed=seed).ask(5)))
    assert sorted(table.gas.fillna(table.anneal)) == ["Ar", "H2", "N2", "air", "none"]


@pytest.mark.parametrize("algorithm", ["auto", "asf-de"])
def test_the_first_twelve_designs_try_twelve_options(algorithm):
    variables = {"base": ts.Choice(list("abcdefghijkl")), "heat": ts.Real(0, 1)}
    trials = ts.Study(ts.Problem(None, variables=variables, objectives=["y", "z"]), algorithm).ask(12)
    assert len({trial.params["base"] for trial in trials}) == 12


def test_a_finite_space_ends_when_its_distinct_designs_are_spent():
    variables = {"on": ts.Choice([False, True]), "level": ts.Integer(1, 4, when="on")}
    with pytest.warns(UserWarning, match="Every possible design"):
        result = ts.minimize(ts.Problem(lambda d: d["level"], variables=variables, objectives=["y"]), budget=9)
    assert len(result.history) == 5


def test_tables_go_out_and_come_back(tmp_path):
    study = ts.Study(problem(), "random")
    trials = study.ask(8)
    sheet = pd.DataFrame(blank_table(problem(), trials)).assign(ohms=range(8), cost=1).round(1)
    sheet.drop(columns="id").to_csv(tmp_path / "filled.csv", index=False)
    assert study.add(tmp_path / "filled.csv") == 8 and not study.pending
    write_csv(study.result().columns(), tmp_path / "out.csv")
    other = ts.Study(problem(), "random")
    other.add(tmp_path / "out.csv")
    assert other.result().history.X.tolist() == [trial.x.tolist() for trial in trials]


@pytest.mark.filterwarnings("ignore:.*another measurement")
def test_rows_that_differ_only_in_inactive_variables_are_one_design():
    study = ts.Study(problem(), "random")
    study.add(
        pd.DataFrame({"anneal": "none", "heat": [0, "-", 300], "ohms": [1, 2, 6]}).assign(
            time=None, gas=None, flow=None, coats=1, cost=1
        )
    )
    study.add([{"anneal": "none", "coats": 1}], [[3, 1]])
    assert study.result().F.tolist() == [[3, 1]]


def test_an_active_variable_needs_a_value():
    design = {"anneal": "air", "time": 10, "gas": None, "flow": None, "coats": 1}
    study = ts.Study(problem(), "random")
    with pytest.raises(ts.InputError, match=r"Row 0.*heat: it needs a value, since anneal != 'none'"):
        study.add(pd.DataFrame([design | {"heat": None, "ohms": 1, "cost": 1}]))
    with pytest.raises(ts.InputError, match="heat: it needs a value"):
        study.enqueue(design)


@pytest.mark.usefixtures("short_climbs")
def test_a_mixture_holds_on_both_branches():
    variables = {"a": ts.Real(0, 1), "b": ts.Real(0, 1), "doped": ts.Choice([False, True])}
    variables["c"] = ts.Real(0, 1, when="doped")
    blend = ts.Problem(
        lambda d: d["a"] ** 2 + d["c"], variables=variables, objectives=["y"], require=["a + b + c == 1"]
    )
    table = ts.minimize(blend, budget=16).to_dataframe()
    assert table[["a", "b", "c"]].sum(axis=1).tolist() == pytest.approx([1] * 16)
    assert set(table.doped[:6]) == {False, True}


def test_a_condition_can_be_added_to_a_run_and_taken_away_again(tmp_path):
    free = FILM | {"heat": ts.Real(200, 600)}
    before = ts.minimize(problem(free), "random", budget=12, path=tmp_path).to_dataframe()
    with ts.Study(problem(), "random", path=tmp_path, revise=True) as study:
        table = study.result().to_dataframe()
    assert table.feasible.all() and (table.heat.isna() == (before.anneal == "none")).all()
    ts.Study(problem(free), "random", path=tmp_path, revise=True).close()
    assert ts.load(tmp_path).to_dataframe().heat.tolist() == before.heat.tolist()


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"anneal": ts.Choice(["none", "gas"], when="flow > 2")}, "cycle: .* depends on .*, which depends on"),
        ({"coats": ts.Integer(1, 3, when="coats > 1")}, "coats depends on coats"),
        ({"coats": ts.Integer(1, 3, when="haet > 300")}, "condition of coats.*Did you mean 'heat'"),
        ({"coats": ts.Integer(1, 3, when="ohms > 3")}, "Unknown variable 'ohms'"),
        ({"coats": ts.Integer(1, 3, when="heat == 300")}, "heat is continuous"),
    ],
)
def test_a_bad_condition_is_refused(changed, message):
    with pytest.raises(ts.InputError, match=message):
        problem(FILM | changed)


def test_importances_predictions_and_findings_know_of_conditions():
    variables = {"on": ts.Choice([False, True]), "dose": ts.Real(0, 1, when="on"), "t": ts.Real(0, 1)}
    dosed = ts.Problem(lambda d: 1 + d["on"] * (1 + 4 * d["dose"]) + d["t"], variables=variables, objectives=["y"])
    result = ts.minimize(dosed, "random", budget=50)
    # With v = 1 + 4 dose, the variances that are left by fixing all else: E[v²] / 4, Var(v) / 2 and Var(t).
    assert result.importance().y.tolist() == pytest.approx([(31 / 12) / 3, (2 / 3) / 3, (1 / 12) / 3], abs=0.05)
    predicted = result.predict([{"on": False, "t": 0.5}, {"on": False, "dose": 1, "t": 0.5}]).y
    assert predicted[0] == predicted[1] == pytest.approx(1.5, abs=0.05)
    assert not [one for one in result.findings() if "dose" in one.text]


def test_conditions_may_be_nested_too_deep_for_chance():
    variables = {
        f"on{depth}": ts.Choice([False, True], when=f"on{depth - 1}" if depth else None) for depth in range(24)
    }
    deep = ts.Problem(None, variables=variables, objectives=["y"])
    assert sorted(trial.x.sum() for trial in ts.Study(deep, "random").ask(30)) == list(range(25))
    assert ts.Study(deep, "random").ask(fixed={"on6": False})[0].x.sum() == 6


def test_the_designs_of_a_finite_space_are_each_listed_once():
    space = problem(FILM | {"heat": ts.Real(200, 600, step=100, when="anneal != 'none'"), "flow": ts.Real(1, 1)}).space
    X = np.vstack(list(space.designs(7)))
    assert len(X) == len(np.unique(X, axis=0)) == 3 * (1 + 6 * 5 * (1 + 3))


def test_a_condition_that_never_holds_gets_a_warning():
    with pytest.warns(UserWarning, match="No design was found in which flow is active"):
        ts.Study(problem(FILM | {"flow": ts.Real(1, 9, when="coats > 3")}))
