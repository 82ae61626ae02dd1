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


@pytest.mark.parametrize(("vtype", "seen"), [(np.int64, "i"), (np.uint8, "i"), (np.bool_, "b"), (np.float32, "f")])
def test_pymoo_types_may_be_numpys(vtype, seen):
    class Typed(ElementwiseProblem):
        def _evaluate(self, x, out):
            out["F"] = [x.dtype.kind == seen]

    problem = as_problem(Typed(n_var=2, xl=0, xu=1, vtype=vtype))
    assert problem.variables["x1"] == (ts.Real if seen == "f" else ts.Integer)(0, 1)
    assert problem.evaluate(sample(problem)).all()


def test_botorch_noise_follows_the_seed_and_has_its_size():
    def history(seed):
        source = test_functions.ConstrainedBraninCurrin(noise_std=[1.0, 5.0], constraint_noise_std=0.1)
        return ts.minimize(source, "random", budget=150, seed=seed).history

    def noise(run):
        return np.hstack([run.F, run.G]) - as_problem(test_functions.ConstrainedBraninCurrin()).evaluate(run.X)

    first, again, other = (noise(history(seed)) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    np.testing.assert_allclose(first.std(0), [1, 5, 0.1], rtol=0.2)
    assert abs(np.corrcoef(first[:, 0], other[:, 0])[0, 1]) < 0.3


def test_botorch_noise_is_new_when_a_design_is_measured_again():
    problem, x = as_problem(test_functions.Branin(noise_std=1.0)), np.ones(2)
    assert problem.call(x, 0) == problem.call(x, 0) != problem.call(x, 1)


@pytest.mark.parametrize("mended", [False, True])
def test_the_welded_beam_has_pymoos_signs_whatever_botorch_gives(mended):
    class Mended(test_functions.WeldedBeam):
        def _evaluate_slack_true(self, X):
            return -super()._evaluate_slack_true(X)

    problem = as_problem(Mended() if mended else test_functions.WeldedBeam())
    X = sample(problem)
    np.testing.assert_allclose(problem.evaluate(X)[:, 2:], get_problem("welded_beam").evaluate(X)[1])
