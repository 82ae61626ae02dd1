import pytest
import torch

from torchsaea.operators.random import Random
from torchsaea.surrogates import QuadraticGP

X = Random(0).uniform(15, 3)
Y = Random(1).normal(15, 2)


def test_the_gradient_is_that_of_the_likelihood_with_outputs_weighted_by_their_errors():
    model = QuadraticGP()
    model.fit(X, Y)
    theta = model.log_parameters
    gradient = model.likelihood_gradient(X, model.condition(X, Y, theta))
    errors = (model.alpha / model.precision.diagonal().unsqueeze(1)).norm(dim=0)

    def likelihood(log_parameters):
        model.condition(X, Y, log_parameters)
        return 15 * model.amplitude[0].log() @ (errors / errors.sum()) / 2 + model.factor.diagonal().log().sum()

    numeric = [(likelihood(theta + step) - likelihood(theta - step)) / 2e-5 for step in 1e-5 * torch.eye(16).double()]
    assert gradient[0].tolist() == pytest.approx(torch.stack(numeric).tolist(), abs=1e-5)


def test_leave_one_out_is_the_posterior_mean_without_the_row():
    model = QuadraticGP()
    model.fit(X, Y)
    K = model.factor @ model.factor.T
    others = Y**2
    mean = others.mean(0)
    expected = mean + K[0, 1:] @ torch.linalg.solve(K[1:, 1:], others[1:] - mean)
    assert torch.allclose(model.leave_one_out(others)[0], expected)
