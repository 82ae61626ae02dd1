"""The components that `Reduced` finds, and its options."""

import numpy as np
import pytest
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA

from tests.surrogates.regression_data import X, Y, fitted, unexplained
from torchsaea.algorithms.names import make_algorithm
from torchsaea.operators.random import Random
from torchsaea.surrogates import Reduced


@pytest.mark.parametrize("method", ["pca", "pls"])
def test_the_components_are_scikit_learns(method):
    ours = fitted(Reduced("rbf", 2, method), X, Y[:, :1])
    pls = PLSRegression(2, scale=False).fit(X, Y[:, 0])
    theirs = PCA(2).fit(X).components_.T if method == "pca" else pls.x_weights_
    assert np.allclose((ours.axes / ours.axes.norm(dim=0)).abs(), abs(theirs))
    assert (ours.project(X) - 0.5).abs().max() == pytest.approx(0.5)


def test_pls_keeps_a_ridge_that_the_principal_components_lose():
    X = Random(2).uniform(400, 30)
    Y = (X.sum(1, keepdim=True) / 2).exp().log1p()
    pls, pca = (fitted(Reduced("polynomial", 5, method), X[:100], Y[:100]) for method in ("pls", "pca"))
    assert unexplained(pls(X[100:]), Y[100:]) < 0.02 and unexplained(pca(X[100:]), Y[100:]) > 0.5


def test_options_reach_the_surrogate_within_reduced():
    spec = "asf-de:surrogate=reduced,surrogate.components=3,surrogate.surrogate=gp,surrogate.surrogate.kernel=matern"
    model = make_algorithm(spec).surrogate
    assert (model.components, model.surrogate.kernel) == (3, "matern")
