import numpy as np
import pandas as pd
import pytest
from scipy.stats import sobol_indices, uniform

import torchsaea as ts
from torchsaea.results.failures import failure_regions, is_telling

VARIABLES = {"t": ts.Real(1, 3), "width": ts.Real(1, 100, log=True), "alloy": ts.Choice(["al", "ti", "steel"])}


def beam(design):
    density = {"al": 1.0, "ti": 1.6, "steel": 2.9}[design["alloy"]]
    mass, stress = density * design["t"] * design["width"], 900 / design["t"] ** 2
    return {"mass": mass, "grip": 5 - design["t"], "stress": stress, "cost": 10 * density}


def run_of(fn, budget=60, seed=0, path=None, **problem):
    return ts.minimize(ts.Problem(fn, **problem), "random", budget=budget, seed=seed, path=path)


@pytest.fixture(scope="module")
def loaded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("beam")
    run_of(beam, path=folder, variables=VARIABLES, objectives={"mass": "min", "grip": "max"}, require=["stress <= 400"])
    return ts.load(folder)


@pytest.mark.filterwarnings("error")
def test_every_output_is_predicted_in_the_users_units(loaded):
    designs = [{"t": 2, "width": 30, "alloy": "ti"}, {"t": 1.4, "width": 2.5, "alloy": "steel"}]
    predicted = loaded.predict(designs)
    assert list(predicted) == [name + end for name in ("mass", "grip", "stress", "cost") for end in ("", "_sd")]
    for name, truth in pd.DataFrame(map(beam, designs)).items():
        assert predicted[name].tolist() == pytest.approx(truth.tolist(), rel=0.02)
        assert ((predicted[f"{name}_sd"] > 0) & (predicted[f"{name}_sd"] < 0.05 * truth)).all()
    from_frame = loaded.predict(pd.DataFrame(designs, index=["a", "b"]))
    assert from_frame.loc["b"].tolist() == pytest.approx(loaded.predict(designs[1]).iloc[0].tolist(), rel=1e-3)
    assert loaded.cross_validation()["reliable"].all()
    assert loaded.importance().idxmax().to_dict() == {"mass": "width", "grip": "t", "stress": "t", "cost": "alloy"}


@pytest.mark.parametrize(
    ("design", "cause"),
    [({"alloy": "tin"}, "not one of"), ({"t": "thick"}, "not a number"), ({"width": -1}, "above 0")],
)
def test_a_bad_design_is_refused(loaded, design, cause):
    with pytest.raises(ts.InputError, match=cause):
        loaded.predict({"t": 2, "width": 30, "alloy": "ti"} | design)


def test_designs_that_the_run_says_little_about():
    study = ts.Study(ts.Problem(None, [(0, 10)] * 2, 1, require=["x1 + x2 <= 12"]), "random")
    X = np.random.default_rng(0).random((60, 2)) * [6, 6]
    study.add(X, [[np.nan if x2 < 1 else x1 + x2] for x1, x2 in X])
    result = study.result()
    for design, doubt in [
        ([11, 3], "x1 is outside its bounds"),
        ([3, 9], "no evaluation has such a value of x2"),
        ([6.3, 6.3], "it breaks a rule"),
    ]:
        with pytest.warns(UserWarning, match=f"1 of the 2 designs.*number 2: {doubt}"):
            near, far = result.predict([[3, 3], design])["f1_sd"]
        assert near < far
    assert result.models.caveats(X[X[:, 1] < 1][:1]) == ["the nearest evaluation failed"]


def test_importance_agrees_with_scipys_sobol_indices():
    def friedman(x):
        return 10 * np.sin(np.pi * x[0] * x[1]) + 20 * (x[2] - 0.5) ** 2 + 10 * x[3] + 5 * x[4]

    truth = sobol_indices(func=friedman, n=4096, dists=[uniform()] * 12, random_state=0).total_order
    found = run_of(friedman, 100, bounds=[(0, 1)] * 12, n_obj=1).importance()
    assert found["f1"].tolist() == pytest.approx(truth, abs=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_noise_is_not_ranked(seed):
    rng = np.random.default_rng(seed)
    result = run_of(lambda x: [x[0], rng.normal(), 4.0], seed=seed, bounds=[(0, 1)] * 15, n_obj=3)
    with pytest.warns(UserWarning, match="predicts f2 badly"):
        importance = result.importance()
    assert importance["f2"].isna().all() and (importance["f3"] == 0).all()
    assert importance["f1"]["x1"] > 0.95
    assert result.cross_validation()["reliable"].tolist() == [True, False, True]
    with pytest.warns(UserWarning, match="predicts f2 badly"):
        assert result.predict([0.5] * 15)["f2_sd"][0] == pytest.approx(1, rel=0.5)


def test_repeats_do_not_give_each_other_away():
    rng, study = np.random.default_rng(0), ts.Study(ts.Problem(None, [(0, 1)] * 4, 1), "random")
    X, F = rng.random((25, 4)), rng.normal(size=(25, 1))
    study.add(np.repeat(X, 3, 0), np.repeat(F, 3, 0) + 0.01 * rng.normal(size=(75, 1)))
    assert study.result().cross_validation()["r2"]["f1"] < 0.3


def test_a_crowd_of_designs_does_not_flatter_the_remote_ones():
    rng, study = np.random.default_rng(0), ts.Study(ts.Problem(None, [(0, 1)] * 4, 1), "random")
    X = np.vstack([0.3 + 0.7 * rng.random((25, 4)), 0.01 * rng.random((75, 4))])
    study.add(X, np.r_[5 + rng.normal(size=25), X[25:, 0]][:, None])
    check = study.result().cross_validation().loc["f1"]
    assert check["r2"] > 0.7 and check["r2_remote"] < 0.3


def test_two_deviations_cover_most_new_designs():
    problem = ts.get_problem("wfg4", 2, 6)
    result, X = ts.minimize(problem, "random", budget=80), np.random.default_rng(1).uniform(*problem.bounds.T, (500, 6))
    predicted = result.predict(X)
    covered = abs(predicted[["f1", "f2"]].to_numpy() - problem.evaluate(X)) <= 2 * predicted[["f1_sd", "f2_sd"]]
    assert covered.mean().between(0.85, 0.99).all()


@pytest.mark.filterwarnings("ignore:.*looks like a penalty")
def test_penalties_and_values_near_zero_do_not_set_the_scale():
    def fn(x):
        return [1e10 if x[1] > 0.8 else x[0] + x[1], max(x[0] - 0.2, 1e-30) ** 2]

    result = run_of(fn, bounds=[(0, 1)] * 2, n_obj=2)
    assert (result.cross_validation()["rmse"] < 0.02).all()


@pytest.mark.filterwarnings("ignore:.*has no f2")
def test_too_little_data():
    study = ts.Study(ts.Problem(None, [(0, 1)] * 2, 2), "random")
    with pytest.raises(ts.InputError, match="nothing to learn from"):
        study.result().importance()
    study.add(pd.DataFrame({"x1": [0.1, 0.9], "x2": [0.2, 0.8], "f1": [1, 2], "f2": [None, None]}))
    with pytest.warns(UserWarning, match="f1 and f2 badly, or has too few"):
        predicted = study.result().predict([0.5, 0.5]).iloc[0]
    assert 1 < predicted["f1"] < 2 and predicted[["f1_sd", "f2", "f2_sd"]].isna().all()


def test_failures_are_placed_only_where_chance_would_not_put_them():
    problem, rng = ts.Problem(None, variables=VARIABLES, objectives=["f"]), np.random.default_rng(0)
    X = problem.space.decode(rng.random((100, 5)))
    region = failure_regions(problem, X, X[:, 0] > 2.5)[0]
    assert region[:2] == ("t", "above") and 2.4 < region.value <= 2.5 and is_telling(region, X)
    assert region.designs == region.failures == (X[:, 0] > 2.5).sum()
    assert failure_regions(problem, X, X[:, 2] == 1)[0][:3] == ("alloy", "equal to", 1)
    assert not any(is_telling(failure_regions(problem, X, rng.random(100) < 0.2)[0], X) for _ in range(50))


def test_a_large_run_is_tested_on_rows_that_the_model_did_not_learn_from(monkeypatch):
    for module in ("fit", "validation"):
        monkeypatch.setattr(f"torchsaea.evidence.models.{module}.MOST_POINTS", 40)
    rng = np.random.default_rng(0)
    result = run_of(lambda x: [x[0] + x[1] ** 2, rng.normal()], 220, bounds=[(0, 1)] * 4, n_obj=2)
    checks = result.cross_validation()
    assert checks["held_out"].tolist() == [40, 40] and checks["reliable"].tolist() == [True, False]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_page_takes_a_long_tail_that_starts_at_zero(sign, tmp_path):
    with ts.Study(ts.Problem(None, [(0, 10)], objectives=["cracks"], fail_if=[]), "random", path=tmp_path) as study:
        study.add(pd.DataFrame({"x1": range(11), "cracks": sign * np.r_[0, 10.0 ** np.arange(10)]}))
        assert study.result().cross_validation().scale.cracks == "logarithmic"
    ts.report.write_report(tmp_path)
    assert "Accuracy" in (tmp_path / "report.html").read_text()
