"""The adapters for GPyTorch and BoTorch, and what they share with `gp` and with `Reduced` around it."""

import math

import numpy as np
import pytest
import torch
from botorch import models
from botorch.models.utils import gpytorch_modules as defaults
from gpytorch import kernels
from sklearn.ensemble import RandomForestRegressor

import torchsaea as ts
from tests.surrogates.regression_data import Deep, Q, Tutorial, X, Y, fitted, truth, unexplained
from torchsaea.operators.random import Random
from torchsaea.surrogates import GP, BoTorch, GPyTorch, Reduced
from torchsaea.surrogates.names import SURROGATES, make_surrogate

PROBLEM = ts.get_problem("dtlz2", 2, 4)


def test_a_deep_kernels_first_weights_follow_the_runs_seed():
    def weights(seed):
        model = ts.Study(PROBLEM, ts.algorithms.k_rvea(surrogate=GPyTorch(Deep, steps=1)), seed=seed).algorithm.model
        return tuple(fitted(model).members[0][0].layer.weight.flatten().tolist())

    assert len({weights(seed) for seed in (0, 1, 2, 0)}) == 3


@pytest.mark.parametrize("model", [GP(), BoTorch()], ids=["gp", "botorch"])
@pytest.mark.usefixtures("rough_botorch_fits")
def test_outputs_near_1e_12_are_learnt_as_in_units_of_1(model):
    mean, variance = fitted(model).moments(Q)
    tiny_mean, tiny_variance = fitted(model, X, 1e-12 * Y).moments(Q)
    assert unexplained(1e12 * tiny_mean, mean) < 1e-6 and torch.allclose(1e24 * tiny_variance, variance, rtol=0.02)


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
@pytest.mark.usefixtures("short_botorch_fits")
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
    quick = ",surrogate.steps=2" * (name in ("gp", "gpytorch", "mlp", "network", "dropout"))
    spec = f"auto:surrogate={name},gradient=false{quick}"
    assert ts.minimize(PROBLEM, spec, budget=ts.Study(PROBLEM, spec).algorithm.n_initial + 1).history.ok.all()


@pytest.mark.filterwarnings("ignore:A not p.d.")
@pytest.mark.parametrize("kind", [GP, GPyTorch])
@pytest.mark.parametrize("unit", [1e-9, 1e7])
def test_samples_of_a_singular_posterior_scale_with_the_units(kind, unit):
    repeated = torch.cat([Q[:3], Q[:3], X[:3]])
    normals = Random(1).normal(5, 9, 2)
    usual = fitted(kind(steps=2)).posterior(repeated)
    scaled = fitted(kind(steps=2), X, unit * Y).posterior(repeated)
    expected = usual.rsample_from_base_samples(torch.Size([5]), normals)
    samples = scaled.rsample_from_base_samples(torch.Size([5]), normals)
    assert ((samples / unit - expected).abs() < 1e-3 * Y.std(0)).all()
    assert torch.allclose(scaled.variance / unit**2, usual.variance)
    with torch.random.fork_rng():
        torch.manual_seed(0)
        assert torch.allclose(scaled.rsample(torch.Size([2000])).var(0) / unit**2, usual.variance, rtol=0.2)
