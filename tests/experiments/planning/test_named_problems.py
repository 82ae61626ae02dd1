import urllib.request

import numpy as np
import pytest
from pymoo.problems import get_problem
from pymoo.util.remote import Remote

import torchsaea as ts
from torchsaea import experiments
from torchsaea.experiments.planning.pymoo_fronts import pymoo_front

pytestmark = pytest.mark.usefixtures("in_process")
GRID = {"algorithms": "random", "budget": 12}


@pytest.fixture(autouse=True)
def no_download(monkeypatch, tmp_path):
    asked = []
    monkeypatch.setattr(urllib.request, "urlretrieve", lambda *arguments: asked.append(arguments))
    monkeypatch.setattr(Remote.get_instance(), "folder", tmp_path / "pymoo")
    yield
    assert not asked


def test_pymoos_front_is_used_and_a_reference_point_still_counts(tmp_path):
    name = "pymoo.problems.multi:ZDT1"
    experiments.run(GRID | {"problems": name, "n_var": 5, "reference": {name: [11, 11]}}, tmp_path)
    problem, (row,) = get_problem("zdt1", n_var=5), experiments.load(tmp_path).results.itertuples()
    F = ts.minimize(problem, "random", budget=12).F
    assert (row.igd, row.hv) == pytest.approx((ts.igd(F, problem.pareto_front()), ts.hypervolume(F, [11, 11])))


def test_a_constrained_front_in_many_objectives():
    front = pymoo_front(get_problem("c2dtlz2", n_obj=5))
    assert len(front) > 100 and np.allclose((front**2).sum(1), 1)


def test_a_front_that_was_inherited_from_another_problem_is_not_used():
    assert pymoo_front(get_problem("c3dtlz1")) is None


def test_a_front_that_needs_a_download_is_used_only_once_it_is_here(tmp_path):
    grid = GRID | {"problems": "pymoo.problems.multi:Kursawe"}
    with pytest.warns(UserWarning, match="would have to download"):
        experiments.run(grid, tmp_path / "x")
    assert experiments.load(tmp_path / "x").results.igd.isna().all()
    (folder := tmp_path / "pymoo" / "pymoo" / "pf").mkdir(parents=True)
    np.savetxt(folder / "kursawe.pf", [[-20, 0], [-14, -11]])
    assert experiments.run(grid, tmp_path / "x").reused == 1
    assert experiments.load(tmp_path / "x").results.igd.notna().all()


def test_an_mw_problem_is_scored_by_its_feasible_designs_against_its_constrained_front(tmp_path):
    experiments.run(GRID | {"problems": ["mw3", "mw1"], "n_var": 4, "budget": 60}, tmp_path)
    experiment = experiments.load(tmp_path)
    X = experiment.result("random", "mw3").history.X
    F, G = get_problem("mw3", n_var=4).evaluate(X, return_values_of=["F", "G"])
    is_feasible = (G <= 0).all(1)
    found, hopeless = experiment.results.itertuples()
    assert 0 < found.feasible_share == is_feasible.mean() < 1
    front = ts.indicators.front_of(F[is_feasible])
    assert found.igd == pytest.approx(ts.igd(front, ts.get_problem("mw3").pareto_front()))
    assert hopeless.igd == np.inf and 0 < hopeless.least_violation < np.inf


def test_botorchs_problems_are_given_the_sizes(tmp_path):
    grid = GRID | {"problems": "botorch.test_functions.multi_objective:C2DTLZ2", "n_obj": 3}
    with pytest.raises(ts.InputError, match="Give n_var"):
        experiments.run(grid, tmp_path)
    assert experiments.run(grid | {"n_var": 5}, tmp_path).finished == 1
    history = experiments.load(tmp_path).result("random", "C2DTLZ2").history
    assert (history.X.shape, history.F.shape, history.G.shape) == ((12, 5), (12, 3), (12, 1))
