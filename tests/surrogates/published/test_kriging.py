import numpy as np
import pytest
import torch
from scipy.spatial.distance import cdist

from torchsaea.operators.random import Random
from torchsaea.surrogates import Kriging
from torchsaea.surrogates.base import output_predictor


def data(n=25, d=3):
    X = Random(0).uniform(n, d)
    return X, torch.stack([(9 * X[:, 0]).sin() + X[:, 1], (7 * X[:, 1] * X[:, 2]).cos()], dim=1)


def standardised(A, like):
    return ((A - like.mean(0)) / like.std(0)).numpy()


def closed_form(S, y, theta, Q, linear=False):
    """ψ, and the mean and MSE at Q, by explicit inverses."""
    F, f = (np.c_[np.ones(len(A)), A if linear else A[:, :0]] for A in (S, Q))
    R, r = (np.exp(-cdist(S, A, "sqeuclidean", w=theta)) for A in (S, Q))
    inverse = np.linalg.inv(R)
    gram = np.linalg.inv(F.T @ inverse @ F)
    beta = gram @ F.T @ inverse @ y
    residual, v = y - F @ beta, F.T @ inverse @ r - f.T
    variance = residual @ inverse @ residual / len(y)
    mse = variance * (1 + (v * (gram @ v)).sum(0) - (r * (inverse @ r)).sum(0))
    return variance * np.linalg.det(R) ** (1 / len(y)), f @ beta + r.T @ inverse @ residual, mse


def pattern_search(psi, d, start, low, high):
    """The search one trial at a time."""
    theta, steps = np.full(d, start), 2 ** (np.arange(1, d + 1) / (d + 2))

    def accepts(trial):
        if better := psi(trial) < psi(theta) * (1 - 2e-14):
            theta[:] = trial
        return better

    for _ in range(min(d, 4)):
        before = theta.copy()
        for j, step in enumerate(steps):
            factors = [step**-0.5] if theta[j] == high else [step**0.5] if theta[j] == low else [step, 1 / step]
            any(accepts(np.where(np.arange(d) == j, theta * factor, theta).clip(low, high)) for factor in factors)
        ratio = theta / before
        moved = (ratio != 1).any()
        while moved and accepts((theta * ratio).clip(low, high)) and low < theta.min() and theta.max() < high:
            ratio = ratio**2
        steps = np.roll(steps, -1) ** (0.25 if moved else 0.2)
    return theta


@pytest.mark.parametrize("trend", ["constant", "linear"])
def test_moments_are_the_closed_form(trend):
    (X, Y), Q, model = data(), Random(1).uniform(7, 3), Kriging(trend, theta=0.8, rounds=0)
    model.fit(X, Y)
    for j, y in enumerate(Y.T.numpy()):
        expected = closed_form(standardised(X, X), y, np.full(3, 0.8), standardised(Q, X), trend == "linear")
        np.testing.assert_allclose([moment[:, j] for moment in model.moments(Q)], expected[1:], rtol=1e-5)


@pytest.mark.parametrize(("d", "close_pairs"), [(3, 0), (12, 0), (30, 3)])
def test_the_batched_search_is_the_plain_one(d, close_pairs):
    X, Y = data(d=d)
    X[:close_pairs, 4:] = X[10 : 10 + close_pairs, 4:]
    S, model = standardised(X, X), Kriging(theta=2, theta_max=3)
    model.fit(X, Y)
    for j, y in enumerate(standardised(Y, Y).T):
        expected = pattern_search(lambda theta, y=y: closed_form(S, y, theta, S[:1])[0], d, 2.0, 1e-5, 3.0)
        assert (expected != 2).any()
        np.testing.assert_allclose(model.log_theta[j, 0].exp(), expected, rtol=1e-9)


def test_in_many_dimensions_the_published_start_leaves_only_the_trend():
    (X, Y), model = data(d=60), Kriging(theta=5)
    model.fit(X, Y)
    torch.testing.assert_close(model(Random(1).uniform(1, 60))[0], Y.mean(0))
    torch.testing.assert_close(model(X), Y)


def test_a_repeated_input_is_ignored():
    (X, Y), model = data(), Kriging()
    model.fit(torch.cat([X, X[:1], X[1:2] + 1e-10]), torch.cat([Y, Y[:2] + 1]))
    torch.testing.assert_close(model(X), Y, atol=1e-4, rtol=0)


def test_a_linear_trend_with_too_few_points_is_constant():
    (X, Y), Q, linear, constant = data(n=4), Random(1).uniform(5, 3), Kriging("linear"), Kriging()
    linear.fit(X, Y)
    constant.fit(X, Y)
    assert linear(Q).equal(constant(Q))


def test_single_outputs_agree_with_the_whole():
    Q, model = Random(1).uniform(2, 5, 3), Kriging("linear")
    model.fit(*data())
    single = output_predictor(model, torch.tensor([1, 0]))(Q)[..., 0]
    torch.testing.assert_close(single, torch.stack([model(Q[0])[:, 1], model(Q[1])[:, 0]]))
