import numpy as np
import pytest
import torch
from botorch import test_functions
from botorch.test_functions.synthetic import AckleyMixed
from pymoo.core import variable
from pymoo.core.problem import ElementwiseProblem
from pymoo.problems import get_problem

import torchsaea as ts
from torchsaea.problems.adapters import as_problem


def sample(problem):
    return problem.space.decode(np.random.default_rng(0).random((20, problem.space.n_dim)))


@pytest.mark.parametrize("name", ["zdt1", "bnh", "sphere"])
def test_pymoo_values_and_constraints_are_kept(name):
    source = get_problem(name)
    problem = as_problem(source)
    X = sample(problem)
    np.testing.assert_allclose(problem.evaluate(X), np.hstack(source.evaluate(X, return_values_of=["F", "G"])))
    assert set(problem.objectives.values()) == {"min"}


class Mixed(ElementwiseProblem):
    def __init__(self, **more):
        kinds = {
            "on": variable.Binary(),
            "way": variable.Choice(options=["a", "bbb"]),
            "n": variable.Integer(bounds=(0, 5)),
            "r": variable.Real(bounds=(0, 1)),
        }
        super().__init__(vars=kinds, n_obj=2, **more)

    def _evaluate(self, x, out):
        out["F"] = [x["n"] + x["r"], len(x["way"]) * x["on"]]


def test_pymoo_mixed_variables_keep_their_kinds():
    problem = as_problem(Mixed())
    assert problem.variables["n"] == ts.Integer(0, 5)
    assert problem.evaluate([[1, 1, 2, 0.5]]).tolist() == [[2.5, 3]]


@pytest.mark.parametrize("negate", [False, True])
@pytest.mark.parametrize(
    ("kind", "sign"),
    [(test_functions.BraninCurrin, 1), (test_functions.Branin, 1), (test_functions.Cosine8, -1)],
)
def test_botorch_negate_flips_values_and_direction_together(kind, sign, negate):
    problem = as_problem(kind(negate=negate))
    X = sample(problem)
    true = kind().evaluate_true(torch.tensor(X)).reshape(len(X), -1).numpy()
    np.testing.assert_allclose(problem.evaluate(X), -true if negate else true)
    np.testing.assert_allclose(problem.evaluate(X) * problem.signs, true * sign)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("negate", [False, True])
def test_botorch_constraints_hold_at_zero_and_below(negate, dtype):
    source = test_functions.ConstrainedBraninCurrin(negate=negate, dtype=dtype)
    problem = as_problem(source)
    X = sample(problem)
    feasible = (problem.evaluate(X)[:, 2:] <= 0).all(1)
    assert feasible.tolist() == source.is_feasible(torch.tensor(X)).tolist()
    assert 0 < feasible.sum() < len(X)


def test_botorch_discrete_variables_are_whole():
    problem = as_problem(AckleyMixed(dim=5))
    assert problem.variables["x1"] == ts.Integer(0, 1)
    assert np.isfinite(problem.evaluate(sample(problem))).all()


@pytest.mark.parametrize(
    ("source", "message"),
    [(Mixed(n_eq_constr=1), "Equality"), (Mixed, "is a class"), (len, "must be a torchsaea.Problem")],
)
def test_what_cannot_be_adapted_is_refused(source, message):
    with pytest.raises(ts.InputError, match=message):
        as_problem(source)
