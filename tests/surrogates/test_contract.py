"""What every surrogate must do."""

import pytest
import torch
from sklearn.ensemble import RandomForestClassifier
from sklearn.neighbors import KNeighborsRegressor

from torchsaea.operators.random import Random
from torchsaea.surrogates import BoTorch, check
from torchsaea.surrogates.base import output_predictor
from torchsaea.surrogates.names import SURROGATES, make_surrogate

QUICK = {
    "network": "network:steps=25,members=2",
    "mlp": "mlp:steps=25,members=2",
    "gp": "gp:steps=12",
    "dropout": "dropout:steps=200",
    "gpytorch": "gpytorch:steps=8",
}
SPECS = [
    *(QUICK.get(name, name) for name in SURROGATES),
    *(f"rbf:kernel={kernel}" for kernel in ("cubic", "thin-plate", "multiquadric")),
    "gp:kernel=matern,steps=12",
    "gp:kernel=gpytorch.kernels:RQKernel,steps=12",
    "reduced:surrogate=kriging,method=pca",
    "reduced:surrogate=svm,components=2",
    "sklearn.linear_model:BayesianRidge",
    KNeighborsRegressor(2),
    RandomForestClassifier(10),
]
STOCHASTIC = [spec for spec in SPECS if str(spec).startswith("dropout")]
pytestmark = pytest.mark.usefixtures("short_botorch_fits")
every_spec = pytest.mark.parametrize("spec", SPECS, ids=str)


def data(model, *shape, dtype=torch.float64, seed=0):
    X = Random(seed, dtype=dtype).uniform(*shape, 3)
    Y = torch.stack([X[..., 0] + 0.3 * X[..., 1] ** 2 - 0.6, 100 * (X[..., 2] - X[..., 1])], dim=-1)
    return X, Y.sign() if model.is_classifier else Y


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32], ids=str)
@every_spec
def test_learns_on_the_device_and_dtype_of_its_data(spec, dtype):
    model = make_surrogate(spec)
    (X, Y), (Q, truth) = data(model, 60, dtype=dtype), data(model, 50, dtype=dtype, seed=1)
    # A tensor made on the default device would be "meta", and could not mix with the data.
    with torch.device("meta"):
        model.fit(X, Y)
        predicted = model(Q)
        own = output_predictor(model, torch.tensor([1, 0], device="cpu"))(Q.view(2, 25, 3))
    assert (predicted.shape, predicted.dtype) == ((50, 2), dtype)
    for column in range(2):
        assert torch.corrcoef(torch.stack([predicted[:, column], truth[:, column]]))[0, 1] > 0.6
    if spec not in STOCHASTIC:
        expected = torch.cat([predicted[:25, 1], predicted[25:, 0]])
        assert torch.allclose(own.flatten(), expected, atol=1e-6 if dtype is torch.float64 else 0.5)
    if hasattr(model, "moments"):
        mean, variance = model.moments(Q)
        assert mean.shape == variance.shape == (50, 2) and (variance >= 0).all()


@every_spec
def test_batches_are_separate_models(spec):
    model = make_surrogate(spec)
    X, Y = data(model, 2, 40)
    Y[1] = -Y[1]
    model.fit(X, Y)
    predicted = model(X)
    assert predicted.shape == (2, 40, 2)
    for block in range(2):
        assert torch.corrcoef(torch.stack([predicted[block, :, 1], Y[block, :, 1]]))[0, 1] > 0.6


@every_spec
def test_repeats_itself_and_leaves_the_global_generator_alone(spec):
    state, models = torch.get_rng_state(), [make_surrogate(spec), make_surrogate(spec)]
    X, Y = data(models[0], 15)
    for model in models:
        model.fit(X, Y)
    assert torch.equal(models[0](X), models[1](X))
    assert torch.equal(state, torch.get_rng_state())
    assert models[0].to(torch.float32)(X.float()).dtype == torch.float32


@every_spec
def test_hard_data_gives_finite_values_and_no_points_give_no_rows(spec):
    model = make_surrogate(spec)
    X, Y = data(model, 12)
    X[1], X[3], X[:, 2] = X[0], X[2] + 1e-10, 0.5
    Y[0, 0], Y[1, 0], Y[:, 1] = 1, -1, 1
    for n in (12, 2):
        model.fit(X[:n], Y[:n])
        assert model(data(model, 9, seed=1)[0]).isfinite().all()
    assert model(X[:0]).shape == (0, 2)
    if hasattr(model, "moments"):
        assert [part.shape for part in model.moments(X[:0])] == [(0, 2)] * 2
    assert output_predictor(model, torch.tensor([1]))(X[None, :0]).shape == (1, 0, 1)


def one_step(model):
    """It stands in for BoTorch's training, which the tests above run, so that the parameters depend on the data."""
    for parameter in model.parameters():
        parameter.data += model.train_targets.abs().max() / 10


# `check` does not judge accuracy, so one step of training is enough.
BRIEF = {name: f"{name}:steps=1" for name in ("gp", "gpytorch", "network", "mlp", "dropout", "logistic-network")}


@pytest.mark.parametrize(
    "spec",
    [
        *(BRIEF.get(name, name) for name in SURROGATES if name != "botorch"),
        BoTorch(trainer=one_step),
        "network:steps=3,members=1,loss=logistic",
        "network:steps=3,members=2,loss=pairwise",
        "gp:steps=2,warm_steps=1,kernel=matern",
        "reduced:surrogate=quadratic-gp,components=2",
        "reduced:surrogate=neighbours",
        "reduced:surrogate=sklearn.linear_model:BayesianRidge",
        "sklearn.linear_model:RidgeClassifier",
    ],
    ids=str,
)
def test_passes_the_check(spec):
    check(spec)
