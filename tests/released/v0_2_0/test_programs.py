"""Python programs written against 0.2.0's reference."""

import inspect
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import torch

import torchsaea as ts

from .write_samples import wing, wing_problem

ALGORITHMS = """auto asf-de aof-de sfa-de mcea-d moead moead-de random qparego qnehvi rvea k-rvea moead-ego parego
    cps-moea csea edn-armoea hee-moea adsapso samao"""
SURROGATES = """GP RBF SVM DropoutNetwork HeterogeneousEnsemble Kriging LinearRBF LogisticNetwork MLPEnsemble
    NearestNeighbours Polynomial QuadraticGP Selection"""


def dtlz2():
    return ts.get_problem("dtlz2", 2, 4)


def parabolas(x):
    return [x[0] ** 2 + x[1], (x[0] - 1) ** 2 + x[1], 0.2 - x[0]]


def test_the_names_are_all_there():
    for name in ALGORITHMS.split():
        assert name in ts.algorithm_names()
        assert isinstance(getattr(ts.algorithms, name.replace("-", "_"))(), ts.algorithms.Algorithm)
    for name in SURROGATES.split():
        assert isinstance(getattr(ts.surrogates, name)(), torch.nn.Module)
    families = {"maf": [*range(1, 8), *range(10, 14)], "dtlz": range(1, 8), "wfg": range(1, 10)}
    families |= {"minus-dtlz": range(1, 5), "minus-wfg": range(1, 10)}
    assert {f"{name}{number}" for name in families for number in families[name]} <= set(ts.problem_names())
    assert issubclass(ts.InputError, ValueError) and issubclass(ts.EvaluationError, RuntimeError)
    assert inspect.isclass(ts.experiments.Grid) and inspect.isclass(ts.experiments.Experiment)


def test_the_short_spelling_by_position_and_by_keyword():
    bounds = [(0, 1), (0, 2)]
    problem = ts.Problem(parabolas, bounds, 2, 1)
    assert (problem.n_var, problem.n_obj, problem.n_constr) == (2, 2, 1)
    np.testing.assert_array_equal(problem.bounds, bounds)
    assert problem.pareto_front() is None
    first = ts.minimize(problem, "random", budget=12)
    defaults = {"seed": None, "batch_size": 1, "workers": 1, "in_flight": None, "retries": 0, "timeout": None}
    defaults |= {"data": None, "path": None, "device": "cpu", "dtype": "float64", "progress": False}
    again = ts.Problem(fn=parabolas, bounds=bounds, n_obj=2, n_constr=1)
    second = ts.minimize(problem=again, algorithm="random", budget=12, **defaults)
    np.testing.assert_array_equal(first.history.X, second.history.X)
    np.testing.assert_allclose(np.c_[first.F, first.G], [parabolas(x) for x in first.X])
    assert first.F.dtype == np.float64 and (first.G <= 0).all() and first.path is None


@pytest.mark.usefixtures("short_climbs")
def test_named_variables_with_the_default_algorithm(tmp_path):
    result = ts.minimize(wing_problem(), budget=30, seed=1, batch_size=2, path=tmp_path)
    history, problem = result.history, result.problem
    assert isinstance(result, ts.Result) and (result.algorithm, result.seed, result.path) == ("auto", 1, tmp_path)
    assert [list(problem.variables), list(problem.constraints)] == [["t", "ribs", "alloy"], ["stress"]]
    assert dict(problem.objectives) == {"mass": "min", "range": "max"}
    assert history.ids.tolist() == list(range(30)) and history.ok.all() and (history.seconds >= 0).all()
    np.testing.assert_array_equal(history.feasible, history.G[:, 0] <= 0)
    np.testing.assert_array_equal(history.violation > 0, ~history.feasible)
    F = history.F[history.feasible] * problem.signs
    front = [f for f in F if not ((f >= F).all(1) & (f > F).any(1)).any()]
    assert sorted((result.F * problem.signs).tolist()) == sorted(f.tolist() for f in front)
    assert result.feasible and result.least_violating is None and result.message and result.stop_reason is None
    best = result.compromise({"range": 1000})
    assert best.values == pytest.approx(wing(best.params)) and best.f[1] == result.F[:, 1].max()
    assert best.x[2] == ["al", "ti", "steel"].index(best.params["alloy"]) and best.g.shape == (1,)
    columns = ["id", "t", "ribs", "alloy", "mass", "range", "stress", "ok", "feasible", "front", "seconds", "error"]
    assert [name for name in result.to_dataframe() if name in columns] == columns
    assert len(result.to_dataframe(front_only=True)) == len(result.F)
    np.testing.assert_array_equal(ts.load(path=tmp_path).history.X, history.X)


def test_variables_by_position_and_by_keyword():
    variables = {"a": ts.Real(1, 100, True), "b": ts.Real(low=2, high=2, log=False)}
    variables |= {"c": ts.Integer(low=1, high=2), "d": ts.Choice(options=[10, 20, 30])}
    study = ts.Study(ts.Problem(None, variables=variables, objectives={"f": "min", "g": "max"}), "random")
    designs = pd.DataFrame([trial.params for trial in study.ask(20)])
    assert 5 < designs.a.median() < 20 and (designs.b == 2).all()
    assert (set(designs.c), set(designs.d)) == ({1, 2}, {10, 20, 30})


def test_failures_retries_and_an_executor():
    tried = set()

    def flaky(x):
        if x[0] > 0.7:
            return None
        if x[0] not in tried:
            tried.add(x[0])
            raise RuntimeError("no licence")
        return parabolas(x)

    with ThreadPoolExecutor(2) as pool:
        problem = ts.Problem(flaky, [(0, 1)] * 2, 2, 1)
        history = ts.minimize(problem, "random", budget=20, retries=1, workers=pool, in_flight=2).history
    assert len(history.ok) == 20 and history.ok.any() and np.isnan(history.F[~history.ok]).all()
    assert any("no licence" in (error or "") for error in history.errors)
    with pytest.raises(ts.EvaluationError, match="division"):
        ts.minimize(ts.Problem(lambda x: 1 / 0, [(0, 1)], 2), "random", budget=50)
    with pytest.raises(ts.InputError, match="asf-de"):
        ts.minimize(problem, "asf-dee", budget=5)


def test_an_interrupted_run_carries_its_result():
    calls = []

    def impatient(x):
        calls.append(x)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return [x[0], 1 - x[0], 1 + x[0]]

    with pytest.raises(KeyboardInterrupt) as stop:
        ts.minimize(ts.Problem(impatient, [(0, 1)], 2, 1), "random", budget=9)
    result = stop.value.result
    assert len(result.history.X) == 3 and not result.feasible and len(result.F) == 0
    assert result.least_violating.x[0] == result.history.X.min()


def test_ask_tell_and_earlier_data(tmp_path):
    design = {"t": 1.0, "ribs": 4, "alloy": "al"}
    table = pd.DataFrame([design | {"ribs": 5} | wing(design)])
    table.assign(ribs=6).to_csv(tmp_path / "old.csv", index=False, sep=";", decimal=",")
    settings = {"seed": 0, "budget": 10, "path": tmp_path / "run", "device": "cpu", "dtype": "float32"}
    with ts.Study(wing_problem(None), "random", **settings) as study:
        assert study.add([design], [wing(design)]) == 1
        assert study.add([[2.0, 3, 1]], [[5.0, 1000.0]], [[-0.5]]) == 1
        assert study.add(X=np.array([[2.5, 3, 2]]), F=np.array([[6.0, 1100.0]]), G=np.array([[-0.5]])) == 1
        assert (study.add(table), study.add(table)) == (1, 0)
        assert study.add(tmp_path / "old.csv", sheet=None, decimal=",", encoding="utf-8") == 1
        a, b, c, d, e = study.ask(n=5, reissue=True)
        assert isinstance(a, ts.Trial) and (a.id, a.x.shape, a.retries) == (0, (3,), 0)
        study.tell(a, wing(a.params))
        study.tell(trial=b.id, values=[1.0, 2.0, 3.0])
        study.tell(c, None)
        study.fail(d, "cracked", retry=True)
        study.fail(trial=e, message="lost", retry=False)
        assert ([trial.id for trial in study.pending], study.spent) == ([d.id], 5)
        assert (study.ask(1, reissue=False)[0].id, study.ask()[0].id) == (5, d.id)
        history = study.result().history
    assert history.ids.tolist() == [-1] * 5 + [0, 1, 2, 3, 4] and history.ok.tolist() == [True] * 7 + [False] * 3
    assert history.F[6].tolist() == [1, 2] and history.errors[-1] == "lost"
    assert ts.minimize(wing_problem(), "random", budget=2, data=table).history.ids.tolist() == [-1, 0, 1]


def test_a_command_with_a_template_and_an_answer_file(tmp_path):
    (tmp_path / "deck.template").write_text("{{t:8.3f}} {{id}}")
    (tmp_path / "solver.py").write_text(
        "import json, sys\n"
        "t, number = open(sys.argv[1]).read().split()\n"
        "assert abs(json.load(sys.stdin)['t'] - float(t)) < 1e-3\n"
        "if number == '1': sys.exit(3)\n"
        "open('result.txt', 'w').write(f'{t} {number} -1D+00')\n"
    )
    outputs = {"objectives": {"mass": "min", "range": "max"}, "constraints": ["stress"]}
    files = {"templates": {"deck": "deck.template"}, "answer": "result.txt", "here": tmp_path, "folder": tmp_path / "d"}
    command = [sys.executable, "-S", "{{here}}/solver.py", "deck"]
    problem = ts.Command(command, variables={"t": ts.Real(0.5, 3.0)}, name="wing", timeout=60, **outputs, **files)
    history = ts.minimize(problem, "random", budget=3).history
    assert history.ok.tolist() == [True, False, True]
    np.testing.assert_allclose(np.c_[history.F, history.G][2], [history.X[2, 0], 2, -1], atol=1e-3)
    assert len(list((tmp_path / "d").rglob("design.json"))) == 3


def test_a_subclass_of_problem_that_knows_its_front():
    class Line(ts.Problem):
        def __init__(self):
            super().__init__(lambda x: [x[0], 1 - x[0]], [(0, 1)], 2)

        def pareto_front(self):
            return np.linspace([0, 1], [1, 0], 50)

    result = ts.minimize(Line(), "random", budget=20)
    assert ts.igd(result.F, result.problem.pareto_front()) < 0.05
    np.testing.assert_allclose(Line().evaluate(np.array([[0.25]])), [[0.25, 0.75]])


def test_problems_of_pymoo_and_botorch():
    from botorch.test_functions.multi_objective import BraninCurrin
    from pymoo.problems import get_problem

    assert ts.minimize(BraninCurrin(), "random", budget=5).history.F.shape == (5, 2)
    assert ts.minimize(get_problem("bnh"), "random", budget=5).history.G.shape == (5, 2)


def test_test_problems_and_indicators():
    np.testing.assert_allclose(dtlz2().evaluate(np.full((1, 4), 0.5)), [[0.5**0.5] * 2])
    assert ts.get_problem(name="maf1", n_obj=3, n_var=7, shift=1, rotate=2).n_var == 7
    assert ts.get_problem("wfg4", n_obj=3, n_var=10, n_position=4).pareto_front().shape[1] == 3
    F, front = [[1.0, 0.0]], [[0.0, 1.0]]
    assert ts.igd(F, front) == ts.igd(F=F, front=front) == pytest.approx(2**0.5)
    assert ts.igd_plus(F, front) == ts.igd_plus(F=F, front=front) == pytest.approx(1)
    assert ts.hypervolume(F, [2, 3], exact=True) == ts.hypervolume(F=F, ref=[2, 3], exact=None) == pytest.approx(3)
    assert ts.hypervolume(F, [2, 3]).exact


@dataclass
class ScreenedMutation(ts.algorithms.Algorithm):
    surrogate: str = "rbf"
    children: int = 50

    def start(self):
        self.n_initial, self.observed = 8, 0
        self.model = self.make_model(self.surrogate)
        assert isinstance(self.task, ts.algorithms.Task) and (self.task.n_constr, self.task.device.type) == (1, "cpu")

    def observe(self, archive, rows):
        self.observed += len(archive.X[rows])

    def propose(self, archive, n):
        assert isinstance(archive, ts.algorithms.Archive) and archive.X.dtype == self.task.dtype
        assert self.observed == len(archive.ids) == len(archive.G) == len(archive.violation) == archive.next_id
        assert len(archive.failed) == len(archive.pending) == 0 and 0 < self.progress(archive) <= 1 < self.task.budget
        assert self.rng.integers(3, 2).shape == self.rng.bernoulli(0.5, 2).shape == self.rng.permutation(2).shape
        self.fit(self.model, archive.X, archive.F)
        weights, ideal = self.rng.uniform(self.task.n_obj), archive.F.amin(0)
        parent = archive.X[((archive.ranked - ideal) * weights).amax(-1).argmin()]
        X = self.task.snap(torch.clamp(parent + 0.1 * self.rng.normal(self.children, self.task.n_var), 0, 1))
        F = self.predict(self.model, X)
        best = ((self.steer(archive, X, F) - ideal) * weights).amax(-1).argmin().unsqueeze(0)
        self.forecast(archive, F[best])
        return X[best]


def test_an_algorithm_of_ones_own_is_resumed(tmp_path):
    whole = ts.minimize(wing_problem(), ScreenedMutation(), budget=13)
    ts.minimize(wing_problem(), ScreenedMutation(), budget=10, path=tmp_path)
    resumed = ts.minimize(wing_problem(), ScreenedMutation(), budget=13, path=tmp_path)
    np.testing.assert_array_equal(resumed.history.X, whole.history.X)


@pytest.mark.parametrize("base", [torch.nn.Module, ts.surrogates.Surrogate])
@pytest.mark.parametrize("preset", ["asf_de", "aof_de"])
def test_a_surrogate_of_ones_own(preset, base):
    calls = []

    class Linear(base):
        def fit(self, X, Y):
            self.register_buffer("weights", torch.linalg.pinv(X) @ Y)

        def forward(self, X):
            calls.append(X.shape[-1])
            return X @ self.weights

    algorithm = getattr(ts.algorithms, preset)(surrogate=Linear(), population=6, generations=2)
    assert len(ts.minimize(dtlz2(), algorithm, budget=9).history.X) == 9
    assert set(calls) == {4}


def test_estimators_of_scikit_learn():
    from sklearn.svm import SVR
    from sklearn.tree import DecisionTreeClassifier

    regressor = ts.algorithms.aof_de(surrogate=ts.surrogates.Sklearn(SVR(), standardize=True), population=6)
    for algorithm in (regressor, ts.algorithms.mcea_d(surrogate=DecisionTreeClassifier(), population=6)):
        assert ts.minimize(dtlz2(), algorithm, budget=8).history.ok.all()


@pytest.mark.parametrize(
    "options",
    [
        {"target": "scalarized", "training": "all", "scalarizing": "augmented", "mutation": "rand/1", "origin": "lhs"},
        {"target": "objectives", "training": "front", "search": "gradient", "scalarizing": "pbi", "normalize": True},
        {"training": "subproblem", "search": "de", "f": 0.7, "cr": 0.5, "nudge": 0.05, "origin": "neighbours"},
        {"target": "class", "surrogate": "svm", "search": "screen", "r_max": 3, "delta": 0.9, "n_r": 2},
        {"target": "none", "search": "sbx", "h1": 5, "h2": 1, "neighbours": 4, "scalarizing": "tchebycheff"},
    ],
)
@pytest.mark.filterwarnings("ignore:The option .* has no effect")
def test_decomposition_takes_its_options_as_words(options):
    options = options | {"population": 8, "generations": 2}
    name = "asf-de:" + ",".join(f"{key}={value}".lower() for key, value in options.items())
    ways = [name, ts.algorithms.asf_de(**options), ts.algorithms.Decomposition(**options), "asf-de:population=8"]
    *same, other = [ts.minimize(dtlz2(), way, budget=12).history.X.tolist() for way in ways]
    assert same[0] == same[1] == same[2] != other


@pytest.mark.parametrize(
    "name",
    [
        "aof-de:population=6,surrogate=gp,surrogate.kernel=matern,surrogate.steps=2",
        "aof-de:population=6,surrogate=mlp,surrogate.members=2,surrogate.hidden=4,surrogate.steps=2",
        "aof-de:population=6,surrogate=quadratic-gp,surrogate.trend=false,surrogate.product=false,surrogate.steps=2",
        "sfa-de:population=6,surrogate.kernel=cubic,surrogate.width=printed,surrogate.constant=zero-sum",
        "mcea-d:population=6,surrogate.gamma=1,surrogate.c=2",
        "k-rvea:population=6,generations=2,infill=2,surrogate=kriging,surrogate.theta=5",
    ],
)
@pytest.mark.filterwarnings("ignore:The option .* has no effect")
def test_options_of_surrogates(name):
    assert len(np.unique(ts.minimize(dtlz2(), name, budget=8).history.X, axis=0)) == 8
