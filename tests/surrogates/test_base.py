"""The parts of the contract that callers ask about, and their way through wrappers."""

import numpy as np
import pytest
import torch
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from torch import nn

import torchsaea as ts
from torchsaea.operators.random import Random
from torchsaea.surrogates import Network, Polynomial, Reduced, Selection, base
from torchsaea.surrogates.names import make_surrogate

X = Random(0).uniform(17, 2)
Y = torch.stack([(4 * X[:, 0]).sin(), X.prod(1)], 1)


@pytest.mark.parametrize("n", [17, 5])
def test_leave_one_out_by_folds_is_scikit_learns_cross_validation(n):
    expected = cross_val_predict(LinearRegression(), X[:n], Y[:n], cv=PredefinedSplit(np.arange(n) % 5))
    model, sizes = Polynomial(1), []
    model.fit(X[:n], Y[:n])
    before = model(X)

    def counted_fit(copy, X, Y):
        sizes.append(X.shape[-2])
        copy.fit(X, Y)

    np.testing.assert_allclose(base.leave_one_out(model, X[:n], Y[:n]), expected, atol=1e-5)
    batch = base.leave_one_out(model, X[:n].expand(2, n, 2), torch.stack([Y[:n], -Y[:n]]), counted_fit)
    np.testing.assert_allclose(batch, [expected, -expected], atol=1e-5)
    assert len(sizes) == 5 and sum(sizes) == 4 * n
    assert torch.equal(model(X), before)


def test_one_point_cannot_be_left_out():
    with pytest.raises(ts.InputError, match="at least 2"):
        base.leave_one_out(Polynomial(), X[:1], Y[:1])


@pytest.mark.parametrize("spec", ["rbf", "svm", "neighbours", "quadratic-gp", "network:loss=pairwise,members=1"])
def test_a_wrapper_is_what_its_surrogate_is(spec):
    questions = [base.is_classifier, base.is_ranker, base.is_differentiable, base.has_moments]
    model = make_surrogate(spec)
    for question in [*questions, base.has_own_leave_one_out]:
        assert question(Reduced(Reduced(model))) == question(model)


def test_a_wrapper_uses_the_closed_form_of_its_surrogate():
    model = Reduced("quadratic-gp")
    model.fit(X, Y)
    assert torch.equal(base.leave_one_out(model, X, Y), model.surrogate.leave_one_out(Y))


def test_a_wrapper_passes_on_noise():
    told, assigned, selection = Reduced("quadratic-gp"), Reduced(Reduced("quadratic-gp")), Selection()
    base.tell_of_noise(told, True)
    assigned.noisy = selection.noisy = True
    selection.fit(X, Y)
    assert told.surrogate.noisy and assigned.surrogate.surrogate.noisy and selection.candidates[0].noisy


def test_a_wrapper_tries_its_surrogate_on_the_components():
    network = Network(lambda d, m: nn.Linear(2, m))
    base.check_sizes(Reduced(network, 2), 30, 3)
    with pytest.raises(ts.InputError, match=r"make\(3, 1\)"):
        base.check_sizes(Reduced(network, 3), 30, 3)
