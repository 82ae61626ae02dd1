import numpy as np
import pandas as pd
import pytest

import torchsaea as ts
from tests.watcher import Watcher
from torchsaea.algorithms.composition import Composition
from torchsaea.report import write_report

RHO = {"alu": 2.7, "steel": 7.85}
VARIABLES = {
    "alloy": ts.Choice({name: {"rho": rho} for name, rho in RHO.items()}),
    "w": ts.Real(1, 3),
    "t": ts.Real(1, 2),
}
DERIVED = {"mass": "alloy.rho * area", "area": "w * t", "miss": "abs(ph - 7.4)"}


def ph_of(design):
    return {"ph": 4 + 1.5 * design["w"] + 0.2 * design["t"] ** 2}


def buffer(fn=ph_of, **changes):
    parts = {"variables": VARIABLES, "derived": DERIVED, "objectives": ["mass", "miss"]}
    return ts.Problem(fn, **parts | changes)


@pytest.mark.usefixtures("unrendered")
def test_only_outputs_are_asked_for_and_the_tables_have_the_formulas(tmp_path):
    problem = buffer(require=["area <= 4", "miss <= 1.5"])
    result = ts.minimize(problem, "random", budget=30, path=tmp_path)
    table = ts.load(tmp_path).to_dataframe()
    assert problem.outputs == ["ph"]
    assert list(table)[:8] == ["id", "alloy", "w", "t", "mass", "miss", "ph", "area"]
    assert table.mass.tolist() == pytest.approx(table.alloy.map(RHO) * table.w * table.t)
    assert table.miss.tolist() == pytest.approx(abs(table.ph - 7.4))
    assert table.area.max() <= 4 + 1e-12
    assert table.feasible.tolist() == (table.miss <= 1.5).tolist()
    assert result.F.tolist() == table[table.front][["mass", "miss"]].to_numpy().tolist()
    assert result.compromise(where=["area >= 3"]).values["area"] >= 3
    assert "miss" in write_report(tmp_path).read_text(encoding="utf-8")
    again = ts.Study(problem, "random", seed=1)
    assert again.add(table) == 30
    assert again.result().F.tolist() == result.F.tolist()
    assert again.result().message == result.message


def test_a_linear_equality_of_derived_values_is_met_exactly():
    problem = buffer(derived=DERIVED | {"girth": "2 * half", "half": "w + t"}, require=["girth == 7"])
    X = ts.minimize(problem, "random", budget=10).history.X
    assert X[:, 1] + X[:, 2] == pytest.approx(np.full(10, 3.5), abs=1e-12)


def test_an_objective_may_be_a_variable():
    result = ts.minimize(buffer(objectives={"t": "max", "miss": "min"}), "random", budget=20)
    assert result.F[:, 0].tolist() == result.X[:, 2].tolist()
    assert list(result.to_dataframe()).count("t") == 1


def test_predictions_apply_the_formulas_to_the_models():
    result = ts.minimize(buffer(), "random", budget=25)
    design = {"alloy": "steel", "w": (7.4 - 4.45) / 1.5, "t": 1.5}
    predicted = result.predict(design).iloc[0]
    assert (predicted["mass"], predicted["mass_sd"]) == (pytest.approx(7.85 * 1.5 * design["w"]), 0)
    assert predicted["miss"] < 0.01 and 0 < predicted["miss_sd"] <= 1.01 * predicted["ph_sd"]
    assert result.cross_validation().index.tolist() == ["ph"]
    shares = result.importance()
    assert shares.miss.w > 0.8 and shares.miss.alloy < 0.01 and shares.area.alloy == 0


def test_a_formula_takes_the_mean_of_repeats_and_the_deviation_of_noise():
    rows = pd.DataFrame({"alloy": "alu", "w": [2, 2, 3], "t": 1.0, "ph": [7.2, 7.6, 9.1]})
    study = ts.Study(buffer(None), "random")
    study.add(rows)
    assert study.result().compromise().values["miss"] == pytest.approx(0, abs=1e-12)
    study = ts.Study(buffer(None, derived=DERIVED | {"twice": "2 * ph"}, noisy=True), "random")
    study.add(rows)
    deviations = study.result().compromise().deviations
    assert deviations["twice"] == pytest.approx(2 * deviations["ph"], rel=0.01) and "mass" not in deviations


def test_the_algorithm_gets_the_outputs_and_how_the_objectives_follow():
    study = ts.Study(buffer(objectives={"mass": "max", "miss": "min"}, require=["ph <= 8"]), Watcher())
    for trial in study.ask(12):
        study.tell(trial, ph_of(trial.params))
    study.ask()
    archive, composition = study.algorithm.archive, study.algorithm.task.composition
    assert isinstance(composition, Composition) and composition.inputs.tolist() == [[False], [True], [True]]
    composed = composition(archive.X, archive.measured.expand(3, -1, -1))[2]
    assert composed.numpy() == pytest.approx(np.hstack([archive.F, archive.G]))


def test_a_formula_is_added_to_a_run_with_no_evaluation_and_takes_no_design_off_the_front(tmp_path):
    def fn(design):
        return ph_of(design) | ({"heat": 50 * design["t"]} if design["t"] > 1.5 else {})

    before = ts.minimize(buffer(fn), "random", budget=12, path=tmp_path)
    after = ts.minimize(buffer(pytest.fail, derived=DERIVED | {"k": "heat + 273"}), "random", budget=12, path=tmp_path)
    assert after.F.tolist() == before.F.tolist()
    np.testing.assert_array_equal(after.history.outputs["k"], before.history.outputs["heat"] + 273)
    with pytest.raises(ts.InputError, match=r"the formula 'miss = abs.ph - 7.' is new"):
        ts.Study(buffer(derived=DERIVED | {"miss": "abs(ph - 7)"}), "random", path=tmp_path)


def test_a_recorded_output_becomes_a_formula_unasked_only_if_they_agree(tmp_path):
    def fn(design):
        return ph_of(design) | {"miss": abs(ph_of(design)["ph"] - 7.4)}

    ts.minimize(buffer(fn, derived={}, objectives=["miss"]), "random", budget=5, path=tmp_path)
    wrong = buffer(derived={"miss": "ph - 7"}, objectives=["miss"])
    with pytest.raises(ts.InputError, match="--revise"):
        ts.Study(wrong, "random", path=tmp_path)
    ts.Study(buffer(derived={"miss": "abs(ph - 7.4)"}, objectives=["miss"]), "random", path=tmp_path).close()
    with ts.Study(wrong, "random", path=tmp_path, revise=True) as study:
        assert "differs from what was recorded in 5 rows" in study.result().message


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("noisy", [False, True])
def test_a_recorded_value_stands_in_where_its_formula_lacks_its_inputs(noisy):
    study = ts.Study(buffer(None, objectives=["miss"], require=["miss <= 1"], noisy=noisy), Watcher())
    table = pd.DataFrame(
        {"alloy": "alu", "w": [1, 1, *np.linspace(2, 3, 10)], "t": 1.0, "miss": [0.2, 0.4, *[1.5] * 10]}
    )
    assert [study.add(table), study.add(table)] == [12, 0]
    trial, *_ = study.ask(20)
    assert study.algorithm.archive.F[2:, 0].tolist() == [1.5] * 10 and study.algorithm.archive.measured is None
    study.tell(trial, {"ph": 8})
    result = study.result()
    assert result.to_dataframe().status.tolist() == ["front"] * 2 + ["infeasible"] * 10 + ["dominated"]
    assert result.F.tolist() == [[pytest.approx(0.3)]]


def test_an_objective_that_is_not_defined_fails_and_a_penalty_shows_through_a_formula():
    study = ts.Study(buffer(None, derived={"miss": "log(ph)"}, objectives=["miss"]), "random")
    for trial, ph in zip(study.ask(6), [-1, 1e10, 2, 3, 4, 5], strict=True):
        study.tell(trial, [ph])
    table = study.result().to_dataframe()
    assert table.status.tolist() == ["failed", "penalty", "front", "dominated", "dominated", "dominated"]
    assert table.error[0] == "miss = log(ph) is not defined for this result."
    with pytest.raises(ts.InputError, match="miss is worked out from ph"):
        study.amend(2, {"miss": 0})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"derived": {"mass": "miss + w", "miss": "mass * ph"}}, "circle: (mass needs miss|miss needs mass) needs"),
        ({"derived": {"miss": "abs(miss - 7.4)"}}, "circle"),
        ({"derived": {"w": "2 * t"}}, "w is a variable"),
        ({"derived": {"mass": "alloy.density * w"}}, "mass.*Unknown numeric property"),
        ({"derived": {"mass": "alloy * w"}}, "not all numbers"),
        ({"derived": DERIVED | {"load": "Area * 2"}}, "did you mean 'area'"),
        ({"derived": {"mass": "w <= 2"}}, "a formula is wanted"),
        ({"derived": ["w * t"]}, "must be a dict"),
        ({"objectives": ["mass", "area"]}, "nothing to evaluate"),
        ({"objectives": ["alloy", "miss"]}, "cannot be an objective"),
        ({"fail_if": ["mass > 3"]}, "must name an output"),
        ({"noisy": ["miss"]}, "Unknown output in noisy 'miss'.*ph"),
        (
            {"derived": {f"d{i + 1}": f"d{i} * d{i}" for i in range(60)} | {"d0": "w"}, "require": ["d60 <= 2"]},
            "too long",
        ),
    ],
)
def test_bad_formulas_are_refused(changes, message):
    with pytest.raises(ts.InputError, match=message):
        buffer(**changes)
