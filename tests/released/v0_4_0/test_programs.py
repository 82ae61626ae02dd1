"""Python programs written against what 0.4.0's reference added, and against its surrogates and their contract."""

import inspect
import sys

import numpy as np
import pandas as pd
import pytest
import torch

import torchsaea as ts

from .write_samples import ALLOYS, STOCK, flight, nose, two_bowls, write_plate

# Every documented option of each regressor's class, at values that make the fit quick.
REGRESSORS = {
    "RBF": {"kernel": "thin-plate", "width": "spread", "constant": "minimum-norm"},
    "LinearRBF": {},
    "GP": {"kernel": "matern", "steps": 3, "warm_steps": 1},
    "GPyTorch": {"steps": 2},
    "Reduced": {"surrogate": "rbf", "components": 2, "method": "pca"},
    "QuadraticGP": {"trend": True, "product": True, "steps": 2},
    "Committee": {"trend": True, "product": False, "steps": 2, "specialists": 1, "bend": False},
    "Kriging": {"trend": "linear", "theta": 1, "theta_max": 20, "rounds": 1},
    "Polynomial": {"degree": 1},
    "MLPEnsemble": {"members": 2, "hidden": 4, "steps": 3},
    "DropoutNetwork": {"steps": 2},
    "HeterogeneousEnsemble": {},
    "Selection": {},
}
WITH_A_VARIANCE = "GP GPyTorch QuadraticGP Committee Kriging MLPEnsemble DropoutNetwork HeterogeneousEnsemble"
CLASSIFIERS = {
    "SVM": {"gamma": 2, "c": 10},
    "NearestNeighbours": {"k": 3},
    "LogisticNetwork": {"hidden": 3, "steps": 20},
}
ALGORITHMS = """auto asf_de aof_de sfa_de mcea_d moead moead_de random qparego qnehvi rvea k_rvea moead_ego parego
    cps_moea csea edn_armoea hee_moea adsapso samao"""


def plate(fn=None, **more):
    return ts.Problem(fn, variables={"t": ts.Real(0.5, 3)}, objectives=["mass", "sag"], **more)


def points(count):
    return torch.as_tensor(np.random.default_rng(count).random((count, 2)))


def test_the_names_are_all_there():
    assert all(callable(getattr(ts.algorithms, name)) for name in ALGORITHMS.split())
    assert all(inspect.isclass(getattr(ts.surrogates, name)) for name in ("BoTorch", "Sklearn", "Surrogate"))
    assert {"model", "trainer"} <= set(inspect.signature(ts.surrogates.BoTorch).parameters)
    keywords = "out metric baseline algorithms problems n_obj n_var seeds split evaluations average holm cpu_time"
    inspect.signature(ts.report.write_report).bind("folder", **dict.fromkeys(keywords.split()))


def test_conditions_properties_and_derived_values():
    calls = []
    problem = nose(lambda p: calls.append(p) or flight(p))
    assert list(problem.outputs) == ["drag", "sag"]
    assert problem.units["wall"] == "mm"
    table = ts.minimize(problem, "random", budget=12).to_dataframe()
    assert set(table["head"]) == {"cone", "sphere"}
    assert table.angle.isna().tolist() == (table["head"] == "sphere").tolist()
    assert {p["angle"] for p in calls if p["head"] == "sphere"} == {5}
    np.testing.assert_allclose(table.mass, [ALLOYS[p["alloy"]]["rho"] * p["wall"] for p in calls])
    np.testing.assert_allclose(table.miss, abs(table.drag - 0.2))
    assert table.mass.max() <= 20


def test_properties_in_a_dataframe_and_rules_with_or_and_count():
    variables = {"alloy": ts.Choice(pd.DataFrame(ALLOYS).T)} | dict.fromkeys("abc", ts.Real(0, 1))
    require = ["alloy.rho <= 5", "alloy != 'ti' or a <= 0.5", "count(a, b, c) <= 2"]
    study = ts.Study(ts.Problem(None, variables=variables, objectives=["y"], require=require), "random")
    table = pd.DataFrame([trial.params for trial in study.ask(10)])
    assert set(table.alloy) == {"al", "ti"}
    assert table.query("alloy == 'ti'").a.max() <= 0.5
    assert (table[list("abc")] == 0).any(axis=1).all()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_run_ends_with_its_candidates():
    table = ts.minimize(nose(candidates=pd.DataFrame(STOCK)), "random", budget=20).to_dataframe()
    assert len(table) == len(table.drop_duplicates(["wall", "alloy", "head"])) == len(STOCK)
    assert set(table.angle.dropna()) == {12}


def test_fail_if_discard_and_the_statuses():
    study = ts.Study(plate(require=["sag <= 5"], fail_if=["sag >= 1e9"]), "random")
    study.add([{"t": 0.6}], [{"mass": 0.1, "sag": 0.1}])
    for trial, values in zip(study.ask(5), [[1, 2], [2, 3], [0.5, 9], [1, 1e10], [0.2, 0.2]], strict=True):
        study.tell(trial, values)
    study.discard(4)
    study.discard(row=0)
    result = study.result()
    assert list(result.history.status) == ["discarded", "front", "dominated", "infeasible", "failed", "discarded"]
    assert result.compromise(where=["mass >= 1.5"]).values == {"mass": 2, "sag": 3}
    study.amend(4, [0.2, 0.2])
    assert study.result().F.tolist() == [[0.2, 0.2]]


def test_variables_are_held_for_one_ask():
    study = ts.Study(nose(None), "random")
    assert [trial.params["alloy"] for trial in study.ask(2, fixed={"alloy": "ti"})] == ["ti", "ti"]
    assert len({trial.params["wall"] for trial in study.ask(3, same=["wall"])}) == 1
    assert len({trial.params["wall"] for trial in study.ask(3)}) == 3


def test_the_stop_rules():
    flat = plate(lambda p: {"mass": p["t"], "sag": 1 / p["t"]})
    start = [{"t": 1.0}, {"t": 2.5}, {"t": 3.0}]
    met = ts.minimize(flat, "random", budget=9, start=start, stop_when="sag <= 0.5")
    assert "stop_when" in met.stop_reason
    assert len(met.history.X) == 2
    constant = ts.Problem(lambda x: [1.0], [(0, 1)], n_obj=1)
    assert "patience" in ts.minimize(constant, "random", budget=60, patience=5).stop_reason
    assert "time_limit" in ts.minimize(flat, "random", budget=10**5, time_limit=0.01).stop_reason


def test_tolerances_and_a_standard_error():
    table = pd.DataFrame(np.random.default_rng(0).random((16, 2)), columns=["a", "b"])
    table["y"] = 5 + 3 * table.a + 4 * table.b
    table["y_sem"] = 0.01
    problem = ts.Problem(None, variables=dict.fromkeys("ab", ts.Real(0, 1)), objectives=["y"], noisy=["y"])
    study = ts.Study(problem, "random")
    study.add(table)
    scatter = study.result().tolerance({"a": 0.5, "b": 0.5}, {"a": 0.01, "b": 0.01})
    assert scatter.loc["y", "mean"] == pytest.approx(8.5, abs=0.1)
    assert scatter.loc["y", "sd"] == pytest.approx(0.05, rel=0.3)
    assert scatter.attrs["chance"] == 1


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_command_of_steps_is_read_again(tmp_path):
    def command(**outputs):
        steps = [
            {"name": "mesh", "command": [sys.executable, "-S", "mesh.py", "{{area}}"], "timeout": 60},
            {"name": "solve", "command": [sys.executable, "-S", "solve.py", "70"]},
        ]
        return ts.Command(
            steps=steps,
            variables={"t": ts.Real(1, 4)},
            derived={"area": "10 * t"},
            objectives=["area", "sag"],
            candidates=[{"t": 3.0}],
            fail_if=["sag >= 1e9"],
            outputs={"sag": {"unit": "mm"}, **outputs},
            record=False,
            here=tmp_path,
        )

    write_plate(tmp_path)
    folder = tmp_path / "run"
    result = ts.minimize(command(), "random", budget=1, path=folder)
    assert result.compromise().values == pytest.approx({"area": 30, "sag": 1})
    assert (folder / "designs" / "00000" / "mesh.stdout.txt").exists()
    with ts.Study(command(iterations={}), "random", path=folder) as study:
        study.reread()
    result = ts.minimize(command(iterations={}), "random", budget=1, path=folder, reread=True)
    assert result.history.outputs["iterations"].tolist() == [12]


@pytest.mark.parametrize("name", REGRESSORS)
def test_a_regressor_by_its_class_and_options(name):
    model = getattr(ts.surrogates, name)(**REGRESSORS[name])
    X = points(20)
    model.fit(X, torch.stack([X.sum(1), X[:, 0] - X[:, 1] ** 2], dim=1))
    assert isinstance(model, torch.nn.Module)
    assert model(points(5)).shape == (5, 2)
    assert model(points(5)).isfinite().all()
    if name in WITH_A_VARIANCE.split():
        mean, variance = model.moments(points(5))
        assert mean.shape == variance.shape == (5, 2)
        assert (variance >= 0).all()


@pytest.mark.parametrize("name", CLASSIFIERS)
def test_a_classifier_by_its_class_and_options(name):
    model = getattr(ts.surrogates, name)(**CLASSIFIERS[name])
    X = points(40)
    model.fit(X, (X[:, :1] - 0.5).sign())
    assert model.is_classifier
    assert model(X.new_tensor([[0.1, 0.5], [0.9, 0.5]])).sign().tolist() == [[-1], [1]]


class Linear(torch.nn.Module):
    """A surrogate with no base class. It has the optional methods, and its buffer is made in `fit`."""

    def fit(self, X, Y):
        self.register_buffer("weights", torch.linalg.pinv(X) @ Y)

    def forward(self, X):
        return X @ self.weights

    def moments(self, X):
        return self(X), torch.ones_like(self(X))

    def output_predictor(self, outputs):
        return lambda X: X @ self.weights.T[outputs, :, None]


class Side(Linear):
    is_classifier = True


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("asf_de", {"surrogate": Linear(), "search": "gradient", "generations": 2}),
        ("k_rvea", {"surrogate": Linear(), "generations": 2, "infill": 2}),
        ("mcea_d", {"surrogate": Side()}),
        (
            "aof_de",
            {"surrogate": "reduced:method=pca,surrogate.kernel=cubic", "scalarizing": "signed", "in_order": True},
        ),
    ],
)
def test_a_surrogate_of_ones_own_is_resumed(name, options, tmp_path):
    algorithm = getattr(ts.algorithms, name)(population=6, **options)
    ts.minimize(two_bowls(), algorithm, budget=8, path=tmp_path)
    result = ts.minimize(two_bowls(), algorithm, budget=10, path=tmp_path)
    assert len(np.unique(result.history.X, axis=0)) == 10


@pytest.mark.filterwarnings("ignore:The option in_order has no effect")
def test_a_part_of_ones_own_keeps_its_attributes(tmp_path):
    turns = []

    class Counting:
        def __init__(self):
            self.turns = 0

        def __call__(self, turn, score):
            self.turns += 1
            turns.append(self.turns)
            assert score is None
            return turn.rng.uniform(len(turn), turn.task.n_var)

    algorithm = ts.algorithms.Decomposition(search=Counting(), target="none", population=6, in_order=True)
    ts.minimize(two_bowls(), algorithm, budget=8, path=tmp_path)
    ts.minimize(two_bowls(), algorithm, budget=10, path=tmp_path)
    assert turns == [1, 2, 3, 4]


def test_the_whole_contract_of_an_algorithm():
    class Screening(ts.algorithms.Algorithm):
        def start(self):
            self.n_initial = 8
            self.model = self.make_model("rbf", gradient=True)

        def propose(self, archive, n):
            task = self.task
            assert archive.candidates is None
            assert 0 < self.progress(archive) < 1
            assert len(archive.ids) == len(archive.violation) == len(archive.ranked) <= archive.next_id
            X = task.snap(task.confine(task.sample(self.rng, 20)))
            self.refit(self.model, archive.X, archive.measured)
            F = task.composition(X, self.predict(self.model, X))[:, : task.n_obj]
            best = self.steer(archive, X, F).sum(1).argsort()[:n]
            self.forecast(archive, F[best])
            return X[best]

    assert ts.minimize(nose(), Screening(), budget=10).history.ok.sum() == 10


def test_an_acquisition_function_of_ones_own():
    from botorch.acquisition import qSimpleRegret

    shapes = []

    def make(model, X, Y):
        shapes.append((X.shape, Y.shape))
        return qSimpleRegret(model)

    options = {"initial": 4, "restarts": 1, "raw_samples": 4, "iterations": 2}
    algorithm = ts.algorithms.Bayesian(acquisition=make, surrogate="gp:steps=2", **options)
    ts.minimize(ts.Problem(lambda x: [x.sum()], [(0, 1)] * 2, n_obj=1), algorithm, budget=5)
    assert shapes == [((4, 2), (4, 1))]


@pytest.mark.filterwarnings("ignore:The option (local|trust|recombination|novelty) has no effect")
def test_the_switches_of_auto():
    switches = "gradient=false,climb=false,mutation=true,recombination=false,cliffs=false,warp=false,choice=random"
    result = ts.minimize(two_bowls(), f"auto:surrogate=rbf,{switches},novelty=0,local=true,trust=true", budget=8)
    assert len(np.unique(result.history.X, axis=0)) == 8
