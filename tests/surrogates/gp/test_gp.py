"""`gp`, against scikit-learn, GPyTorch and BoTorch."""

from functools import partial

import gpytorch
import pytest
import torch
from botorch import fit_gpytorch_mll, models
from gpytorch import kernels
from sklearn import gaussian_process

import torchsaea as ts
from tests.surrogates.regression_data import Q, X, Y, fitted, truth, unexplained
from torchsaea.operators.random import Random
from torchsaea.surrogates import GP, BoTorch, GPyTorch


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
    monkeypatch.setattr("torchsaea.surrogates.gp.gp.MAX_ENTRIES", 1000)
    monkeypatch.setattr("torchsaea.surrogates.gp.gp.MAX_PREDICTION_ENTRIES", 500)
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
    assert torch.allclose(mean[1], expected.mean.T * model.std + model.mean)
    assert torch.allclose(covariance[1] / model.std.view(2, 1, 1) ** 2, expected.covariance_matrix, atol=1e-8)


def test_many_outputs_share_one_model():
    mixing = Random(3).uniform(2, 91) / Y.std(0)[:, None]
    model = fitted(GP(), X, Y @ mixing)
    (batch,) = model.models
    assert batch.batch_shape == (1,) and unexplained(model(Q), truth(Q) @ mixing) < 0.1
    assert torch.allclose(batch(Q).mean[:, 0].T * model.std + model.mean, model(Q))


def test_a_users_kernel_is_not_changed_and_a_frozen_lengthscale_is_kept():
    kernel = kernels.RBFKernel().initialize(lengthscale=0.5)
    kernel.raw_lengthscale.requires_grad_(False)
    assert fitted(GP(kernel)).models[0].covar_module.lengthscale.flatten().tolist() == pytest.approx([0.5, 0.5])
    assert not list(kernel.named_priors())


class OwnKernel(kernels.RBFKernel):
    """A class of the user's, which `gp` fits one output at a time."""


@pytest.mark.parametrize(("kernel", "outputs"), [("rbf", 2), ("rbf", 20), (OwnKernel, 2)])
def test_leave_one_out_of_other_targets_is_ordinary_kriging_without_the_row(kernel, outputs):
    model = fitted(GP(kernel, steps=3), X, Y @ Random(1).uniform(2, outputs))
    others = 1e3 + Random(2).normal(30, outputs)
    last = model.models[-1]
    K = last.covar_module(X).to_dense().reshape(-1, 30, 30)[-1] + last.likelihood.noise.flatten()[-1] * torch.eye(30)

    # The weights of the other 29 rows sum to 1, which a Lagrange multiplier enforces.
    system = torch.ones(30, 30, dtype=torch.float64)
    system[0, 0] = 0
    system[1:, 1:] = K[1:, 1:]
    weights = torch.linalg.solve(system, torch.cat([K.new_ones(1), K[0, 1:]]))[1:]
    assert model.leave_one_out(others)[0, -1].item() == pytest.approx((weights @ others[1:, -1]).item(), abs=1e-5)
    with pytest.raises(ts.InputError, match="fitted shape"):
        model.leave_one_out(others[1:])


def test_leave_one_out_keeps_the_blocks_of_a_batch_apart():
    stacked = fitted(GP(steps=2), torch.stack([Q[:30], X]), torch.stack([truth(Q[:30]), Y]))
    alone = fitted(GP(steps=2))
    assert torch.allclose(stacked.leave_one_out(torch.stack([Y, Y**2]))[1], alone.leave_one_out(Y**2))


@pytest.mark.parametrize("kind", [GP, GPyTorch])
def test_declared_noise_is_smoothed_away_from_few_points(kind):
    points = Random(4).uniform(12, 3)
    signal = points.sum(1, keepdim=True).expand(-1, 4)
    measured = signal + 0.3 * Random(5).normal(12, 4)
    errors = []
    for noisy in (False, True):
        model = kind(steps=15)
        model.noisy = noisy
        errors.append((fitted(model, points, measured)(points) - signal).square().mean())
    assert errors[1] < 0.9 * errors[0]
