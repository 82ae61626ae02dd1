import warnings
from dataclasses import dataclass

import numpy as np
import pytest

import torchsaea as ts
from torchsaea import experiments
from torchsaea.algorithms.names import ALGORITHMS

pytestmark = pytest.mark.usefixtures("in_process")
GRID = {"algorithms": ["random"], "problems": "dtlz2", "n_obj": 2, "n_var": 4, "budget": 12}


def test_a_new_label_keeps_the_runs_and_two_labels_share_them(tmp_path):
    experiments.run(GRID, tmp_path)
    grid = GRID | {"algorithms": {"=Floor": "random", "Again": "random"}, "baseline": "Again"}
    summary = experiments.run(grid, tmp_path)
    experiment = experiments.load(tmp_path)
    assert (summary.finished, summary.reused, experiment.baseline) == (0, 1, "Again")
    assert experiment.results[["algorithm", "spec"]].values.tolist() == [["=Floor", "random"], ["Again", "random"]]
    assert ",'=Floor," in (tmp_path / "results.csv").read_text()
    assert experiments.run(grid, tmp_path, redo=["Again"]).finished == 1


@pytest.mark.parametrize(
    ("algorithms", "labels"),
    [
        (["asf-de:f={f}", "random"], ["asf-de:f=0.3", "asf-de:f=0.7", "random"]),
        ({"F = {f}": "asf-de:f={f}"}, ["F = 0.3", "F = 0.7"]),
        ({"ASF": "asf-de:f={f}"}, ["ASF (f=0.3)", "ASF (f=0.7)"]),
    ],
)
def test_a_sweep_gives_an_algorithm_for_each_value(algorithms, labels):
    grid = experiments.Grid(**GRID | {"algorithms": algorithms, "sweep": {"f": [0.3, 0.7]}})
    assert list(grid.labels()) == labels
    assert list(grid.labels().values())[:2] == ["asf-de:f=0.3", "asf-de:f=0.7"]
    assert grid.labels_of(next(iter(algorithms))) == labels[:2]


def test_settings_that_differ_with_m_and_a_sweep_of_problems(tmp_path):
    (tmp_path / "x.toml").write_text(
        'problems = "dtlz2:shift={s}"\nn_obj = [2, 3]\nn_var = 4\nbudget = { 2 = 12, 3 = 14 }\n'
        '[algorithms]\nM = "moead:population={N}"\n[sweep]\ns = [1, 2]\n[by_n_obj]\nN = { 2 = 8, 3 = 10 }\n'
    )
    experiments.run(tmp_path / "x.toml", tmp_path / "x")
    experiment = experiments.load(tmp_path / "x")
    assert experiment.results.spec.tolist() == ["moead:population=8"] * 2 + ["moead:population=10"] * 2
    alone = ts.minimize(ts.get_problem("dtlz2", 3, 4, shift=2), "moead:population=10", budget=14)
    assert np.array_equal(experiment.result("M", "dtlz2:shift=2", n_obj=3).history.X, alone.history.X)
    with pytest.raises(ts.InputError, match=r"several cases.*n_obj=3"):
        experiment.result("M", "dtlz2:shift=2")


def test_the_dtype_reaches_the_run_and_is_part_of_its_identity(tmp_path):
    spec = "asf-de:population=8"
    grid = GRID | {"algorithms": {"a": spec, "b": f"{spec},dtype=float64"}}
    experiments.run(grid, tmp_path)
    summary = experiments.run(grid | {"dtype": "float32"}, tmp_path)
    assert (summary.finished, summary.reused) == (1, 1)
    X = {label: experiments.load(tmp_path).result(label, "dtlz2").history.X for label in "ab"}
    alone = ts.minimize(ts.get_problem("dtlz2", 2, 4), spec, budget=12, dtype="float32")
    assert np.array_equal(X["a"], alone.history.X) and not np.array_equal(X["a"], X["b"])


@pytest.mark.filterwarnings("ignore:aimed will only sample")
def test_the_reference_point_reaches_those_that_take_one_and_is_part_of_their_identity(tmp_path, monkeypatch):
    seen = []

    @dataclass
    class Aimed(ts.algorithms.Algorithm):
        reference: list | None = None

        def start(self):
            seen.append(self.reference)
            self.n_initial = 12

    monkeypatch.setattr(ts, "Aimed", Aimed, raising=False)
    monkeypatch.setitem(ALGORITHMS, "aimed", "torchsaea:Aimed")
    grid = GRID | {"algorithms": ["random", "aimed"]}
    assert experiments.run(grid | {"reference": {"dtlz2": [[9, 9, 9], [2, 3]]}}, tmp_path).finished == 2
    assert seen[-1] == [2, 3]
    assert experiments.run(grid | {"reference": {"dtlz2": [2, 4]}}, tmp_path).finished == 1
    assert seen[-1] == [2, 4] and len(experiments.load(tmp_path).results) == 2


def test_the_runs_warnings_are_told_once_with_their_place(tmp_path, monkeypatch):
    def fn(x):
        warnings.warn(f"The mesh is coarse at {x[0]}.", stacklevel=1)
        return x

    monkeypatch.setattr(ts, "coarse", ts.Problem(fn, [(0, 1)] * 2, 2), raising=False)
    with pytest.warns(UserWarning, match=r"First in random on torchsaea:coarse .*seed 0: The mesh") as told:
        experiments.run(GRID | {"problems": "torchsaea:coarse", "seeds": 2}, tmp_path)
    assert len(told) == 1


def test_a_part_of_the_grid_is_run_and_the_rest_is_kept(tmp_path):
    grid = GRID | {"problems": ["dtlz1", "dtlz2", "maf1"], "n_var": [4, 5], "seeds": [7, 3, 5]}
    assert experiments.run(grid, tmp_path, only={"problems": "DTLZ", "n_var": 5, "seeds": 2}).finished == 4
    assert experiments.run(grid, tmp_path, only={"problems": "maf1", "seeds": 1}).finished == 2
    experiment = experiments.load(tmp_path)
    assert experiment.results.seed.tolist() == [7, 3, 7, 3, 7, 7]
    assert experiment.select(n_var=5, seeds=1).results.problem.tolist() == ["dtlz1", "dtlz2", "maf1"]
    assert experiments.run(GRID, tmp_path, only={"seeds": 2}).finished == 2


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        ({"sweep": {"f": [1]}}, {}, "nothing uses the values of f"),
        ({"algorithms": ["asf-de:f={f}"]}, {}, "needs its values"),
        ({"algorithms": ["asf-de:f={f}"], "sweep": {"f": [0.5, "x"]}}, {}, "option f must be"),
        ({"algorithms": ["asf-de:f={f}"], "by_n_obj": {"f": {3: 0.5}}}, {}, "no value for 2 objectives"),
        ({"algorithms": {"F1": "random", "F{f}": "asf-de:f={f}"}, "sweep": {"f": [1]}}, {}, "label of its own"),
        ({"algorithms": {"Ours": 3}}, {}, "other keys above"),
        ({"budget": {3: 20}}, {}, "budget has no value for 2"),
        ({"device": "cuda:99"}, {}, "not available"),
        ({"algorithms": "random:dtype=half"}, {}, "Unknown dtype"),
        ({"reference": {"dtlz2": [1, 1, 1]}}, {}, "must have 2 numbers"),
        ({"make": {"../t": {"show": "means"}}}, {}, "names a file"),
        ({"make": {"t": {"show": "means", "n_var": 5}}}, {}, r"make.t\]: No case has n_var = 5"),
        ({"make": {"t": {"show": "means"}}}, {"make": ["u"]}, "Valid: t"),
        ({}, {"only": {"problems": "wfg"}}, "Unknown problem or suite"),
        ({"seeds": [1, 2]}, {"only": {"seeds": 3}}, "only 2 seeds"),
    ],
)
def test_a_mistake_is_refused_before_any_run(change, arguments, message, tmp_path):
    with pytest.raises(ts.InputError, match=message):
        experiments.run(GRID | change, tmp_path / "x", **arguments)
    assert not (tmp_path / "x").exists()
