"""`gp`, the adapters for GPyTorch, BoTorch and scikit-learn's variances, and `Reduced`."""

import math
from functools import partial

import gpytorch
import numpy as np
import pytest
import torch
from botorch import fit_gpytorch_mll, models
from botorch.models.utils import gpytorch_modules as defaults
from gpytorch import kernels
from sklearn import gaussian_process
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.ensemble import BaggingRegressor, RandomForestRegressor
from sklearn.linear_model import BayesianRidge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import torchsaea as ts
from torchsaea.algorithms.names import make_algorithm
from torchsaea.operators.random import Random
from torchsaea.surrogates import GP, BoTorch, GPyTorch, Reduced, Sklearn
from torchsaea.surrogates.names import SURROGATES, make_surrogate

rng = Random(0)
X, Q = rng.uniform(30, 4), rng.uniform(50, 4)
PROBLEM = ts.get_problem("dtlz2", 2, 4)


def truth(X):
    return torch.stack([(3 * X[:, 0]).sin() + X[:, 1], 100 * X[:, 2] * X[:, 3]], dim=1)


Y = truth(X)


def fitted(model, X=X, Y=Y):
    model.fit(X, Y)
    return model


def unexplained(predicted, actual):
    return float(((predicted - actual).square().mean(0) / actual.var(0)).max())


class Tutorial(gpytorch.models.ExactGP):
    def __init__(self, X, y, likelihood):
        super().__init__(X, y, likelihood)
        self.mean, self.kernel = gpytorch.means.ZeroMean(), kernels.ScaleKernel(kernels.MaternKernel())

    def forward(self, X):
        return gpytorch.distributions.MultivariateNormal(self.mean(X), self.kernel(X))


@pytest.mark.parametrize(
    ("name", "peer"),
    [("rbf", gaussian_process.kernels.RBF), ("matern", partial(gaussian_process.kernels.Matern, nu=2.5))],
)
def test_gp_equals_scikit_learn_at_its_hyperparameters(name, peer):
    model = fitted(GP(name))
    mean, variance = model.moments(Q)
    (batch,) = model.models
    for k, (y, *ours) in enumerate(zip(Y.T, mean.T, variance.T, strict=True)):
        kernel = peer(batch.covar_module.lengthscale[k, 0].numpy())
        noise = batch.likelihood.noise[k].item()
        oracle = gaussian_process.GaussianProcessRegressor(kernel, alpha=noise, optimizer=None)
        level = y.mean() + y.std() * batch.mean_module.constant[k]
        expected, deviation = oracle.fit(X, (y - level) / y.std()).predict(Q, return_std=True)
        assert ((ours[0] - level) / y.std()).numpy() == pytest.approx(expected, abs=1e-6)
        assert (ours[1].sqrt() / y.std()).numpy() == pytest.approx(deviation, abs=1e-6)


def test_the_fast_path_agrees_with_gpytorch_and_with_botorch():
    ours, peer = fitted(GP()).moments(Q), models.SingleTaskGP(X, Y)
    fit_gpytorch_mll(gpytorch.mlls.ExactMarginalLogLikelihood(peer.likelihood, peer))
    posterior = peer.posterior(Q)
    for mean, variance in [fitted(GPyTorch()).moments(Q), (posterior.mean.detach(), posterior.variance.detach())]:
        assert unexplained(ours[0], mean) < 1e-4 and torch.allclose(ours[1], variance, rtol=0.1)
    assert torch.allclose(fitted(BoTorch(models.SingleTaskGP))(Q), posterior.mean)


def test_gp_finds_the_few_variables_of_each_output_among_many():
    X = Random(1).uniform(420, 40)
    Y = truth(X)
    assert unexplained(fitted(GP(), X[:120], Y[:120])(X[120:]), Y[120:]) < 0.02


@pytest.mark.parametrize("name", ["rbf", "matern"])
def test_an_output_is_fitted_as_if_it_were_alone_and_a_batch_as_its_blocks(name, monkeypatch):
    together = fitted(GP(name, steps=15)).moments(Q)
    alone = fitted(GP(name, steps=15), X, Y[:, 1:]).moments(Q)
    stacked = fitted(GP(name, steps=15), torch.stack([Q[:30], X]), torch.stack([truth(Q[:30]), Y])).moments(Q)
    monkeypatch.setattr("torchsaea.surrogates.gp.gp.MOST_ENTRIES", 1000)
    split = fitted(GP(name, steps=15)).moments(Q)
    for k, ours in enumerate(together):
        for theirs in (alone[k], stacked[k][1], split[k]):
            assert torch.allclose(ours[:, -1], theirs[:, -1], rtol=1e-3, atol=1e-3)


def test_a_warm_start_carries_on_from_the_last_fit():
    converged = fitted(GP())(Q)
    cold = fitted(fitted(GP(steps=1)))
    warm = fitted(fitted(GP(steps=1, warm_steps=40)))
    assert unexplained(warm(Q), converged) < 1e-4 < unexplained(cold(Q), converged)
    assert fitted(warm, X[:, :2], Y)(Q[:, :2]).isfinite().all()


def test_the_joint_posterior_is_gpytorchs():
    model = fitted(GP())
    mean, covariance = model.joint(Q[:6].view(2, 3, 4))
    expected = model.models[0](Q[3:6])[0]
    assert torch.allclose(mean[1], expected.mean.T * model.deviation + model.mean)
    assert torch.allclose(covariance[1] / model.deviation.view(2, 1, 1) ** 2, expected.covariance_matrix, atol=1e-8)


class Deep(Tutorial):
    def __init__(self, X, y, likelihood):
        super().__init__(X, y, likelihood)
        self.layer = torch.nn.Linear(X.shape[1], 2)

    def forward(self, X):
        return super().forward(self.layer(X))


def test_a_deep_kernels_first_weights_follow_the_runs_seed():
    def weights(seed):
        model = ts.Study(PROBLEM, ts.algorithms.k_rvea(surrogate=GPyTorch(Deep, steps=1)), seed=seed).algorithm.model
        return tuple(fitted(model).members[0][0].layer.weight.flatten().tolist())

    assert len({weights(seed) for seed in (0, 1, 2, 0)}) == 3


@pytest.mark.parametrize("model", [GP(), BoTorch()], ids=["gp", "botorch"])
def test_outputs_near_1e_12_are_learnt_as_in_units_of_1(model):
    mean, variance = fitted(model).moments(Q)
    tiny_mean, tiny_variance = fitted(model, X, 1e-12 * Y).moments(Q)
    assert unexplained(1e12 * tiny_mean, mean) < 1e-6 and torch.allclose(1e24 * tiny_variance, variance, rtol=0.02)


def test_many_outputs_share_one_model():
    mixing = rng.uniform(2, 91) / Y.std(0)[:, None]
    model = fitted(GP(), X, Y @ mixing)
    (batch,) = model.models
    assert batch.batch_shape == (1,) and unexplained(model(Q), truth(Q) @ mixing) < 0.1
    assert torch.allclose(batch(Q).mean[:, 0].T * model.deviation + model.mean, model(Q))


@pytest.mark.parametrize(
    "model",
    [
        GP(kernels.RQKernel()),
        GP(kernels.RQKernel),
        GP(kernels.ScaleKernel(kernels.RBFKernel(active_dims=[0, 1])) + kernels.PolynomialKernel(2)),
        GP(defaults.get_covar_module_with_dim_scaled_prior(4)),
        GPyTorch(Tutorial),
        BoTorch(lambda X, Y: models.ModelListGP(*(models.SingleTaskGP(X, y) for y in Y.split(1, 1)))),
        BoTorch(lambda X, Y: models.SingleTaskGP(X, Y[:, :1])),
        Reduced(GP(), 4),
    ],
    ids=lambda model: type(model).__name__,
)
def test_any_kernel_or_model_learns_and_has_a_gradient_after_a_search_without_one(model):
    model = fitted(make_surrogate(model))
    with torch.inference_mode():
        mean, variance = model.moments(Q)
    assert unexplained(mean, truth(Q)) < 0.1 and (variance.mean(0) > model.moments(X)[1].mean(0)).all()
    model(points := Q.clone().requires_grad_())[:, 0].sum().backward()
    assert points.grad[:, 1].median() == pytest.approx(1, abs=0.3)


def test_a_variational_model_is_trained(monkeypatch):
    monkeypatch.setattr("torchsaea.surrogates.adapters.botorch_adapter.ELBO_STEPS", 100)
    assert unexplained(fitted(BoTorch("SingleTaskVariationalGP"), X, Y[:, :1])(Q), truth(Q)[:, :1]) < 0.6


def test_a_users_kernel_is_not_changed_and_a_frozen_lengthscale_is_kept():
    kernel = kernels.RBFKernel().initialize(lengthscale=0.5)
    kernel.raw_lengthscale.requires_grad_(False)
    assert fitted(GP(kernel)).models[0].covar_module.lengthscale.flatten().tolist() == pytest.approx([0.5, 0.5])
    assert not list(kernel.named_priors())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: GP("round"), "Valid: rbf, matern"),
        (lambda: GP(math.sin), "GPyTorch kernel"),
        (lambda: GP(kernels.ScaleKernel), "Pass an instance"),
        (lambda: fitted(GP(kernels.RBFKernel(ard_num_dims=7))), "4 inputs"),
        (lambda: GPyTorch(lambda X, y: 0), r"\(X, y, likelihood\)"),
        (lambda: fitted(GPyTorch(lambda X, y, likelihood: 0)), "must return an ExactGP"),
        (lambda: BoTorch("SingleTaskGp"), "SingleTaskGP"),
        (lambda: BoTorch(models.SingleTaskGP(X, Y)), "a model already"),
        (lambda: fitted(BoTorch(lambda X, Y: 0)), "must return a BoTorch model"),
        (lambda: Reduced("rbf", 0), "components"),
        (lambda: ts.Study(PROBLEM, "k-rvea:surrogate=reduced"), "uncertainty"),
        (lambda: ts.Study(PROBLEM, "k-rvea:surrogate=svr"), "uncertainty"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(ts.InputError, match=message):
        make()


def test_scikit_learn_gives_its_own_variances():
    estimator = make_pipeline(StandardScaler(), BayesianRidge())
    mean, variance = fitted(Sklearn(estimator)).moments(Q)
    expected, deviation = estimator.fit(X, Y[:, 1]).predict(Q, return_std=True)
    assert np.allclose(mean[:, 1], expected) and np.allclose(variance[:, 1], deviation**2)
    forest = RandomForestRegressor(5, random_state=0)
    trees = [tree.predict(Q) for tree in forest.fit(X, Y[:, 0]).estimators_]
    assert np.allclose(fitted(Sklearn(forest)).moments(Q)[1][:, 0], np.var(trees, axis=0))
    assert fitted(Sklearn(BaggingRegressor(max_features=2))).moments(Q)[1].all()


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


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("preset", "surrogate"),
    [
        (ts.algorithms.k_rvea, lambda: GP(kernels.RQKernel(), steps=3)),
        (ts.algorithms.k_rvea, lambda: GP(steps=3, warm_steps=2)),
        (ts.algorithms.aof_de, lambda: GP(steps=3, warm_steps=2)),
        (ts.algorithms.k_rvea, lambda: GPyTorch(Deep, steps=3)),
        (ts.algorithms.aof_de, lambda: BoTorch(lambda X, Y: models.SingleTaskGP(X, Y), trainer=lambda model: None)),
        (ts.algorithms.k_rvea, lambda: Reduced("kriging:rounds=1", 2)),
        (ts.algorithms.k_rvea, lambda: RandomForestRegressor(3)),
    ],
)
def test_a_run_with_an_adapter_is_resumed_exactly(preset, surrogate, tmp_path):
    def run(**settings):
        return ts.minimize(PROBLEM, preset(surrogate=surrogate(), population=8, generations=2), **settings).history.X

    run(budget=11, path=tmp_path)
    assert np.array_equal(run(budget=16, path=tmp_path), run(budget=16))


@pytest.mark.parametrize("name", [name for name in SURROGATES if not make_surrogate(name).is_classifier])
def test_auto_runs_on_every_regressor_without_gradients(name):
    quick = ",surrogate.steps=2" * (name in ("gp", "gpytorch", "mlp", "dropout"))
    spec = f"auto:surrogate={name},gradient=false{quick}"
    assert ts.minimize(PROBLEM, spec, budget=ts.Study(PROBLEM, spec).algorithm.n_initial + 1).history.ok.all()
