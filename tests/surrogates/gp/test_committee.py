import pytest
import torch

from torchsaea.operators.random import Random
from torchsaea.surrogates import Committee, QuadraticGP


def errors(model, outputs, n=60, d=8):
    X, Q = Random(0).uniform(2, n, d)
    for _ in range(4):
        model.fit(X, outputs(X))
    return (model(Q) - outputs(Q)).abs().mean(0)


def test_bent_inputs_make_a_reciprocal_simple():
    def compliance(X):
        return (1 / (X + 0.05)).sum(1, keepdim=True)

    assert errors(Committee(), compliance) < 0.3 * errors(Committee(bend=False), compliance)


def test_specialists_learn_outputs_that_depend_on_different_variables():
    def waves(X):
        return (5 * X[:, :3] + 3 * X[:, 3:6]).sin()

    assert (errors(Committee(), waves) < 0.5 * errors(QuadraticGP(steps=4), waves)).all()


def test_each_of_many_smooth_outputs_is_learnt_as_if_it_were_alone():
    def waves(X):
        return (4 * X).sin()

    assert errors(Committee(), waves, n=30, d=6).max() < 0.002 < errors(QuadraticGP(steps=4), waves, n=30, d=6).min()


@pytest.mark.parametrize("seed", range(3))
def test_known_noise_is_not_taken_for_a_rough_function(seed):
    rng, model = Random(seed), Committee()
    model.noisy = True
    X = rng.uniform(40, 3)
    Y = X.sum(1, keepdim=True) + 0.2 * rng.normal(40, 1)
    for n in range(8, 41):
        model.fit(X[:n], Y[:n])
    mean, variance = model.moments(X)
    assert (mean - X.sum(1, keepdim=True)).std() < 0.12 and variance.sqrt().median() < 0.12


def test_a_specialist_moves_to_an_output_that_has_become_hard():
    model, X, noise = Committee(specialists=1), Random(0).uniform(30, 2), Random(1).normal(30)
    for hard in (0, 2):
        Y = X[:, :1].repeat(1, 3)
        Y[:, hard] = noise
        model.fit(X, Y)
        model.fit(X, Y)
        assert model.subjects[-1] == hard


@pytest.mark.parametrize("d", [3, 32])
def test_the_gradient_of_each_members_likelihood_with_inputs_beyond_the_cube(d):
    rng, model = Random(0), Committee()
    X, Y = 1.2 * rng.uniform(15, d) - 0.1, rng.normal(15, 1).repeat(1, 2)
    model.fit(X, Y)
    X = X.expand(5, -1, -1)

    def likelihood(log_parameters):
        model.condition(X, Y, log_parameters)
        return 15 * model.amplitude[:, 0, 0].log() / 2 + model.factor.diagonal(dim1=1, dim2=2).log().sum(1)

    theta = model.log_parameters
    steps = 1e-5 * torch.eye(theta.shape[-1]).double()
    numeric = torch.stack([(likelihood(theta + step) - likelihood(theta - step)) / 2e-5 for step in steps], dim=1)
    gradient = model.likelihood_gradient(X, model.condition(X, Y, theta))
    assert gradient[:, 0].numpy() == pytest.approx(numeric.numpy(), abs=1e-4)
