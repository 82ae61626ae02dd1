"""`Sklearn`, and the built-in `svr`."""

import numpy as np
import pytest
import torch
from sklearn.ensemble import BaggingRegressor, RandomForestRegressor
from sklearn.linear_model import BayesianRidge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR

import torchsaea as ts
from tests.surrogates.regression_data import Q, X, Y, fitted
from torchsaea.surrogates import Reduced, Sklearn
from torchsaea.surrogates.base import output_predictor
from torchsaea.surrogates.names import make_surrogate


def test_scikit_learn_gives_its_own_variances():
    estimator = make_pipeline(StandardScaler(), BayesianRidge())
    mean, variance = fitted(Sklearn(estimator)).moments(Q)
    expected, deviation = estimator.fit(X, Y[:, 1]).predict(Q, return_std=True)
    assert np.allclose(mean[:, 1], expected) and np.allclose(variance[:, 1], deviation**2)
    forest = RandomForestRegressor(5, random_state=0)
    trees = [tree.predict(Q) for tree in forest.fit(X, Y[:, 0]).estimators_]
    assert np.allclose(fitted(Sklearn(forest)).moments(Q)[1][:, 0], np.var(trees, axis=0))
    assert fitted(Sklearn(BaggingRegressor(max_features=2))).moments(Q)[1].all()


@pytest.mark.parametrize("wrap", [lambda model: model, Reduced, torch.nn.Sequential])
def test_an_arbitrary_estimator_refuses_a_state_dict(wrap):
    model = wrap(fitted(Sklearn(BayesianRidge())))
    with pytest.raises(ts.InputError, match=r"Sklearn\(BayesianRidge\) has no state_dict"):
        model.state_dict()
    with pytest.raises(ts.InputError, match="state_dict"):
        model.load_state_dict({})
    with pytest.raises(ts.InputError, match="only a pickle could hold it"):
        Sklearn(BayesianRidge()).load_state_dict({})


def test_svr_is_scikit_learns_for_each_block_and_output():
    inputs = torch.stack([X, Q[:30] / 2])
    targets = torch.stack([Y, torch.stack([Q[:30, 0], torch.full((30,), 7.0)], dim=1)])
    predicted = fitted(make_surrogate("svr"), inputs, targets)(Q)
    for block in range(2):
        y = targets[block, :, 0]
        expected = SVR().fit(inputs[block], (y - y.mean()) / y.std()).predict(Q)
        # libsvm stops at a tolerance of 1e-3, so the rounding of y changes its answer by about that much.
        assert ((predicted[block, :, 0] - y.mean()) / y.std()).numpy() == pytest.approx(expected, abs=2e-3)
    assert predicted[1, :, 1].numpy() == pytest.approx(7)


def test_svr_has_the_label_and_the_predictions_of_the_adapter_that_stored_runs_used():
    ours = fitted(make_surrogate("svr"))
    adapter = fitted(Sklearn(SVR(), standardize=True))
    assert repr(ours) == repr(adapter)
    outputs = torch.tensor([1, 0])
    points = Q.view(2, 25, 4)
    assert torch.allclose(output_predictor(ours, outputs)(points), output_predictor(adapter, outputs)(points))
