import pytest
import torch

import torchsaea as ts

PROBLEM = ts.get_problem("dtlz2", 3, 4)


def run(preset, forward):
    model = type("Mine", (torch.nn.Module,), {"fit": lambda self, X, Y: None, "forward": lambda self, X: forward(X)})
    return ts.minimize(PROBLEM, preset(surrogate=model(), population=10, generations=2), budget=12)


@pytest.mark.parametrize("preset", [ts.algorithms.asf_de, ts.algorithms.aof_de])
@pytest.mark.parametrize(
    ("forward", "message"),
    [(lambda X: X[:, 0], "shape"), (lambda X: X[:, :1], "shape"), (lambda X: X.numpy(), "must return a tensor")],
)
def test_a_prediction_of_the_wrong_form_is_named(preset, forward, message):
    with pytest.raises(ts.InputError, match=rf"Mine\.forward.*{message}") as stop:
        run(preset, forward)
    assert len(stop.value.result.history) == 10


def test_predicting_only_nan_is_warned_of():
    with pytest.warns(UserWarning, match="Mine predicts nothing but NaN"):
        run(ts.algorithms.aof_de, lambda X: X[:, :3] * torch.nan)


def test_one_output_may_come_as_a_vector():
    assert len(run(ts.algorithms.sfa_de, lambda X: X[:, 0]).history) == 12


@pytest.mark.parametrize(
    ("algorithm", "message"),
    [
        (ts.algorithms.asf_de, r"asf_de\(\)"),
        (ts.algorithms.asf_de(surrogate=ts.surrogates.RBF), r"instance of it: RBF\(\)"),
        (ts.algorithms.asf_de(surrogate=torch.nn.Linear(4, 3)), "fit.*Linear lacks"),
    ],
)
def test_a_slip_in_passing_an_object_is_named(algorithm, message):
    with pytest.raises(ts.InputError, match=message):
        ts.minimize(PROBLEM, algorithm, budget=5)
