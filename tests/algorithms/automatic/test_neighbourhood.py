"""The model of the best design's neighbourhood."""

import numpy as np
import pytest
import torch
from scipy.stats import ortho_group

import torchsaea as ts
from torchsaea.algorithms.automatic import neighbourhood
from torchsaea.algorithms.task import Archive


def tilted_hessian(n_var, condition):
    rotation = ortho_group.rvs(n_var, random_state=0)
    return rotation @ np.diag(np.geomspace(1, condition, n_var)) @ rotation.T


@pytest.mark.parametrize("seed", range(3))
def test_a_quadratic_is_separable_in_the_local_coordinates(seed):
    hessian = torch.tensor(tilted_hessian(4, 100))
    X = torch.tensor(np.random.default_rng(seed).random((80, 4)))
    F = (((X - 0.4) @ hessian) * (X - 0.4)).sum(1, keepdim=True)
    around_best = neighbourhood.Neighbourhood(Archive(X, F, F[:, :0], list(range(80)), X[:0], X[:0], 80))
    nearest, frame = around_best.archive, around_best.frame
    local_hessian = frame.back @ hessian @ frame.back.T
    off_diagonal = local_hessian - local_hessian.diag().diag()
    assert off_diagonal.norm() < 0.02 * local_hessian.norm()
    assert nearest.F.min() == F.min() and torch.allclose(frame.to_cube(frame.to_local(X)), X)


def test_a_narrow_valley_across_the_axes_is_followed():
    hessian = tilted_hessian(4, 1e5)
    problem = ts.Problem(lambda x: [(x - 0.3) @ hessian @ (x - 0.3)], [(0, 1)] * 4, 1)
    with_local = ts.minimize(problem, budget=40, batch_size=1).F.min()
    without = ts.minimize(problem, "auto:local=false", budget=40).F.min()
    assert with_local < without / 20


def test_choices_integers_rules_and_formulas_in_a_neighbourhood():
    def simulate(d):
        return {"gap": d["a"] - d["b"], "size": (d["a"] + d["b"] - 1) ** 2 + (d["n"] - 3) ** 2 + (d["kind"] != "u")}

    variables = {"kind": ts.Choice(["u", "v"]), "n": ts.Integer(0, 5), "a": ts.Real(0, 1), "b": ts.Real(0, 1)}
    problem = ts.Problem(
        simulate,
        variables=variables,
        derived={"loss": "size + 100 * gap ** 2"},
        objectives=["loss"],
        require=["a + b <= 0.8"],
    )
    result = ts.minimize(problem, "auto:surrogate=quadratic-gp", budget=36, batch_size=2)
    assert result.F.item() == pytest.approx(0.2**2, abs=1e-3)


@pytest.mark.parametrize(("latest", "shrinks"), [(0.9, True), (0.401, False)])
def test_the_search_keeps_near_the_best_designs_after_a_poor_result(latest, shrinks):
    rng = np.random.default_rng(0)
    X = torch.tensor(np.vstack([rng.random((8, 2)), rng.normal(0.4, 0.001, (5, 2)), [[latest, latest]]]))
    F = (X - 0.4).square().sum(1, keepdim=True)
    box = neighbourhood.Neighbourhood(Archive(X, F, F[:, :0], list(range(14)), X[:0], X[:0], 14)).search_box()
    farthest = (box.to_cube(torch.tensor(rng.random((100, 2)))) - 0.4).norm(dim=1).max()
    assert farthest < 0.02 if shrinks else farthest > 0.2
