import math

import numpy as np
import pytest
import torch
from scipy.interpolate import RBFInterpolator
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, PolynomialFeatures
from sklearn.svm import SVR
from torch.nn.functional import pad

from torchsaea import surrogates
from torchsaea.operators.random import Random
from torchsaea.surrogates.published import dropout, ensemble

X, Q = Random(0).uniform(40, 3), Random(1).uniform(9, 3)
Y = torch.stack([(5 * X[:, 0]).sin() + X[:, 1], (X - 0.3).square().sum(1)], dim=1)
LABELS = (Y - Y.mean(0)).sign()


def fitted(model, targets=Y):
    model.fit(X, targets)
    return model


@pytest.mark.parametrize("degree", [1, 2])
def test_polynomial_is_least_squares(degree):
    expected = make_pipeline(PolynomialFeatures(degree), LinearRegression()).fit(X, Y).predict(Q)
    np.testing.assert_allclose(fitted(surrogates.Polynomial(degree))(Q), expected, atol=1e-5)


def test_linear_rbf_is_scipys():
    scale = MinMaxScaler((-1, 1)).fit(X).transform
    expected = RBFInterpolator(scale(X), Y, kernel="gaussian", epsilon=math.log(2) ** 0.5, degree=1)(scale(Q))
    np.testing.assert_allclose(fitted(surrogates.LinearRBF())(Q), expected, atol=1e-7)


def test_neighbours_vote_as_scikit_learns():
    expected = 2 * KNeighborsClassifier(5).fit(X, LABELS[:, 0]).predict_proba(Q)[:, 1] - 1
    np.testing.assert_allclose(fitted(surrogates.NearestNeighbours(), LABELS)(Q)[:, 0], expected)


def test_selection_chooses_for_each_output():
    def truth(points):
        return torch.stack([(9 * points[:, 0]).sin(), (points - 0.3).square().sum(1)], dim=1)

    errors = (fitted(surrogates.Selection(), truth(X))(Q) - truth(Q)).abs().amax(0)
    assert errors[0] < 0.2  # no polynomial comes close
    assert errors[1] < 1e-5  # only the quadratic is this exact


def test_logistic_network_takes_the_primal_levenberg_marquardt_step():
    rng, labels = Random(0), (LABELS[:, 0] + 1) / 2
    start = 0.01 * torch.cat([rng.normal(8), rng.normal(3)])

    def outputs(w):
        hidden = (pad(X, (0, 1), value=1.0) @ w[:8].view(4, 2)).sigmoid()
        return (pad(hidden, (0, 1), value=1.0) @ w[8:]).sigmoid()

    J = torch.autograd.functional.jacobian(outputs, start)
    expected = start - torch.linalg.solve(J.T @ J + torch.eye(11), J.T @ (outputs(start) - labels))
    model = fitted(surrogates.LogisticNetwork(hidden=2, steps=1), LABELS[:, :1])
    torch.testing.assert_close(torch.cat([model.first.flatten(), model.second.flatten()]), expected)


def test_logistic_network_learns_each_output():
    mistakes = (fitted(surrogates.LogisticNetwork(), LABELS)(X).sign() != LABELS).sum(0)
    assert mistakes.max() <= 2  # a saturated point can stay wrong


def test_the_written_out_gradient_is_autograds():
    layers = [layer.double() for layer in dropout.untrained_layers(Random(2), (), 3, 2)]
    inputs, (W1, W2, W3) = pad(X, (0, 1), value=1.0), (layer.clone().requires_grad_() for layer in layers)
    rng = Random(3)
    rows = rng.integers(40, 3)
    H = (inputs[rows] * dropout.dropout_masks(rng, 0.8, 3, 3) @ W1.T).relu() * rng.bernoulli(0.5, 40, 3).T / 0.5
    outputs = pad((pad(H, (0, 1), value=1.0) @ W2.T).tanh(), (0, 1), value=1.0) @ W3.T
    ((outputs - Y[rows]).square().sum() / 2 / 3).backward()
    dropout.descend(Random(3), layers, inputs, Y, steps=1)
    for layer, W in zip(layers, (W1, W2, W3), strict=True):
        torch.testing.assert_close(layer, W - 0.01 * W.grad)


def test_dropout_network_learns_and_carries_on_from_its_weights():
    model = fitted(surrogates.DropoutNetwork(steps=200))
    model.steps = 1
    mean, variance = fitted(model).moments(X)
    assert ((mean - Y).square().mean(0) < 0.6 * Y.var(0)).all()
    assert (variance > 0).all()


def test_the_ensembles_svr_is_scikit_learns():
    inputs, targets = MinMaxScaler().fit(X), MinMaxScaler().fit(Y[:, :1])
    machine = SVR(kernel="sigmoid", gamma="auto").fit(inputs.transform(X), targets.transform(Y[:, :1])[:, 0])
    expected = targets.inverse_transform(machine.predict(inputs.transform(Q))[:, None])
    np.testing.assert_allclose(fitted(ensemble.SigmoidSVR(), Y[:, :1])(Q), expected, atol=1e-6)


def test_greedy_centres_find_the_bump_that_made_the_data():
    bump = 2 ** -(X - X[17]).square().sum(1, keepdim=True)
    assert ensemble.greedy_centres(X, 3 * bump + 1)[0] == 17


def test_the_ensemble_keeps_its_subset_of_variables():
    model, wide = surrogates.HeterogeneousEnsemble(), Random(4).uniform(40, 30)
    model.fit(wide, Y)
    subset, model.rng = model.subset.clone(), Random(5)
    model.fit(wide, Y)
    assert model.subset.equal(subset)
    assert 5 < subset.sum() < 25
