import math
import pickle

import numpy as np
import pytest
import torch
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import cdist, pdist
from sklearn.linear_model import Ridge
from sklearn.svm import SVC

from torchsaea.operators.random import Random
from torchsaea.surrogates import RBF, SVM, QuadraticGP, Sklearn, svm
from torchsaea.surrogates.names import make_surrogate

rng = Random(0)
X, Q = rng.uniform(30, 5), rng.uniform(8, 5)
Y = torch.stack([X.sum(1).sin(), X[:, 0] * X[:, 1]], dim=1)


def fitted(model, X=X, Y=Y):
    model.fit(X, Y)
    return model


@pytest.mark.filterwarnings("ignore:`degree`")
@pytest.mark.parametrize(
    ("kernel", "scipy_name"),
    [("gaussian",) * 2, ("cubic",) * 2, ("thin-plate", "thin_plate_spline"), ("multiquadric",) * 2],
)
@pytest.mark.filterwarnings("ignore:The option width has no effect")
def test_rbf_equals_scipy(kernel, scipy_name):
    for constant, degree in [("zero-sum", 0), ("none", -1)]:
        expected = RBFInterpolator(X, Y, kernel=scipy_name, epsilon=1 / 0.8, degree=degree)(Q)
        assert fitted(RBF(kernel, 0.8, constant))(Q).numpy() == pytest.approx(expected, abs=1e-7)


def test_rbf_widths_follow_their_formulas():
    h = pdist(X).max() * (30 * 5) ** (-1 / 5)
    for width, s in [("spread", h / math.sqrt(math.log(2))), ("printed", math.sqrt(h))]:
        A = np.c_[np.exp(-((cdist(X, X) / s) ** 2)), np.ones(30)]
        expected = np.c_[np.exp(-((cdist(Q, X) / s) ** 2)), np.ones(8)] @ np.linalg.lstsq(A, Y.numpy())[0]
        assert fitted(RBF(width=width, constant="minimum-norm"))(Q).numpy() == pytest.approx(expected)


def test_the_basic_solution_interpolates_with_the_constant_in_place_of_one_centre():
    model = fitted(RBF())
    assert torch.allclose(model(X), Y)
    assert (model.weights[:30] == 0).all(1).sum() == 1 and model.bias.all()


def test_svm_equals_svc_as_its_data_grows():
    model, labels = SVM(), (Y - Y.median(0).values + 1e-9).sign()
    for n in (20, 21, 30, 15):
        model.fit(X[:n], labels[:n])
        for column in range(2):
            expected = SVC(gamma=2).fit(X[:n], labels[:n, column]).decision_function(Q)
            assert model(Q)[:, column].numpy() == pytest.approx(expected, abs=1e-6)


def test_svm_does_not_remember_inputs_that_were_changed_in_place():
    inputs, labels = X.clone(), (Y - Y.median(0).values + 1e-9).sign()
    model = fitted(SVM(), inputs, labels)
    model.fit(inputs.mul_(0.5), labels)
    assert torch.equal(model(Q), fitted(SVM(), X * 0.5, labels)(Q))


def test_the_adapter_predicts_what_its_estimator_does():
    assert fitted(Sklearn(Ridge()))(Q).numpy() == pytest.approx(Ridge().fit(X, Y).predict(Q))


def test_quadratic_gp_recovers_an_off_centre_bowl_from_few_points():
    rng = Random(1)
    optimum, X, Q = rng.uniform(30), rng.uniform(50, 30), rng.uniform(100, 30)
    truth = (Q - optimum).square().sum(1, keepdim=True)
    model = fitted(QuadraticGP(), X, (X - optimum).square().sum(1, keepdim=True))
    assert (model(Q) - truth).std() < 0.05 * truth.std()


@pytest.mark.parametrize("change", ["missing", "arguments", "signs"])
def test_the_svm_falls_back_to_the_public_class(change, monkeypatch):
    X = torch.rand(30, 3, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    Y, real = (X[:, :2] - 0.5).sign(), svm.solve_by_libsvm
    fast, slow = svm.SVM(), svm.SVM()
    fast.fit(X, Y)
    assert svm.fastest_solver() is real

    def changed(*arguments):
        if change != "signs":
            raise ImportError if change == "missing" else TypeError
        support, multipliers, intercept = real(*arguments)
        return support, -multipliers, -intercept

    monkeypatch.setattr(svm, "solve_by_libsvm", changed)
    monkeypatch.setattr(svm, "fastest_solver", svm.fastest_solver.__wrapped__)
    slow.fit(X, Y)
    assert svm.fastest_solver() is svm.solve_by_svc and torch.allclose(slow(X), fast(X))


@pytest.mark.parametrize(
    ("spec", "option"),
    [
        ("rbf:kernel=cubic,constant=none", {"width": 0.3}),
        ("rbf:kernel=cubic,constant=zero-sum", {"width": "printed"}),
        ("quadratic-gp:trend=false", {"product": False}),
        ("committee:trend=false", {"product": False}),
    ],
)
def test_an_option_that_is_warned_of_changes_no_prediction(spec, option):
    X = Random(0).uniform(12, 3)
    with pytest.warns(UserWarning, match="has no effect"):
        with_option = make_surrogate(spec, **option)
    without = make_surrogate(spec)
    for model in (with_option, without):
        model.fit(X, X.sin())
    assert torch.allclose(with_option(X / 2), without(X / 2))


@pytest.mark.parametrize("spec", ["gp:steps=1", "gpytorch:steps=1"])
def test_a_fitted_gp_can_be_sent_to_another_process(spec):
    X = Random(0).uniform(8, 2)
    model = make_surrogate(spec)
    model.fit(X, X.sin())
    assert torch.equal(pickle.loads(pickle.dumps(model))(X / 2), model(X / 2))
