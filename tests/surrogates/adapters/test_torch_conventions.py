"""`state_dict`, `.to()` and `deepcopy` of the GPs and the adapters, whose fits are in other libraries' modules."""

import copy
import io

import pytest
import torch
from botorch import models
from botorch.models.transforms import Normalize, Warp
from gpytorch import kernels

import torchsaea as ts
from tests.surrogates.regression_data import Deep, Q, Tutorial, X, Y, few_steps, fitted, truth
from torchsaea.surrogates import GP, BoTorch, Committee, GPyTorch, QuadraticGP
from torchsaea.surrogates.names import make_surrogate
from torchsaea.surrogates.state.products import declared_state


def with_input_transform(X, Y):
    return models.SingleTaskGP(X, Y, input_transform=Normalize(X.shape[1]))


def with_learnt_warp(X, Y):
    return models.SingleTaskGP(X, Y[:, :1], input_transform=Warp(X.shape[1], indices=[0, 1]))


MAKERS = {
    "gp": lambda: GP(steps=3),
    "gp, warm": lambda: GP("matern", steps=3, warm_steps=1),
    "gp, a user's kernel": lambda: GP(kernels.ScaleKernel(kernels.RQKernel(active_dims=[0, 1])), steps=3),
    "quadratic-gp": QuadraticGP,
    "committee": Committee,
    "svr": lambda: make_surrogate("svr"),
    "gpytorch": lambda: GPyTorch(steps=2),
    "gpytorch, deep": lambda: GPyTorch(Deep, steps=2),
    "botorch, transformed": lambda: BoTorch(with_input_transform, few_steps),
    "botorch, warped": lambda: BoTorch(with_learnt_warp, few_steps),
    "botorch, variational": lambda: BoTorch("SingleTaskVariationalGP"),
}


@pytest.fixture(scope="module", params=MAKERS)
def case(request):
    """A function that makes a model, and one such model, fitted. A test must not change it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("torchsaea.surrogates.adapters.botorch_adapter.ELBO_STEPS", 2)
        make = MAKERS[request.param]
        yield make, fitted(make())


def answers(model, points=Q[:6]):
    """Everything that a model can say of some points, as one vector."""
    parts = [model(points)]
    if hasattr(model, "moments"):
        parts += model.moments(points)
    if hasattr(model, "posterior"):
        parts.append(model.posterior(points).distribution.covariance_matrix)
    return torch.cat([part.flatten() for part in parts])


def through_a_file(state):
    file = io.BytesIO()
    torch.save(state, file)
    file.seek(0)
    return torch.load(file, weights_only=True)


def assert_gradient_after_a_search(model):
    with torch.inference_mode():
        answers(model, Q[:6].to(next(model.parameters()).dtype))
    if model.is_differentiable:
        points = Q[:6].clone().requires_grad_()
        answers(model, points).sum().backward()
        assert points.grad.isfinite().all() and points.grad.any()


def test_a_state_dict_carries_the_fit_into_a_new_model_and_into_one_of_other_shapes(case):
    make, source = case
    state = through_a_file(source.state_dict())
    for model in (make(), fitted(make(), Q[:9, :3], Q[:9, 3:])):
        model.load_state_dict(state)
        assert_gradient_after_a_search(model)
        assert torch.allclose(answers(model), answers(source), rtol=1e-9, atol=1e-9)


def test_a_copy_is_independent_and_has_a_gradient(case):
    _, source = case
    assert_gradient_after_a_search(source)
    expected = answers(source)
    duplicate = copy.deepcopy(source).train()
    assert_gradient_after_a_search(duplicate)
    assert torch.allclose(answers(duplicate), expected)
    for parameter in duplicate.parameters():
        parameter.data.add_(1)
    assert torch.equal(answers(source), expected)


def test_to_reaches_every_tensor_and_the_result_can_be_saved(case):
    make, source = case
    moved = copy.deepcopy(source).to("meta")
    assert all(tensor.is_meta for tensor in [*moved.parameters(), *moved.buffers()])
    single = copy.deepcopy(source).to(torch.float32)
    assert {parameter.dtype for parameter in single.parameters()} == {torch.float32}
    assert torch.float64 not in {buffer.dtype for buffer in single.buffers()}
    assert_gradient_after_a_search(single)
    assert ((single(Q.float()) - source(Q)).abs() < 0.02 * Y.std(0)).all()
    loaded = make()
    loaded.load_state_dict(through_a_file(single.state_dict()))
    assert ((loaded(Q.float()) - single(Q.float())).abs() < 1e-3 * Y.std(0)).all()


def test_a_checkpoint_holds_only_what_the_next_fit_starts_from(case):
    _, source = case
    assert not [name for name, tensor in declared_state(source).items() if len(X) in tensor.shape]


@pytest.mark.parametrize("make", [MAKERS["gp, warm"], Committee])
def test_a_loaded_model_carries_on_as_the_saved_one_would(make):
    source = fitted(make())
    loaded = make()
    loaded.load_state_dict(source.state_dict())
    assert torch.equal(fitted(loaded, Q, truth(Q))(X), fitted(source, Q, truth(Q))(X))


def with_matern(nu):
    def make(X, y, likelihood):
        model = Tutorial(X, y, likelihood)
        model.kernel.base_kernel.nu = nu
        return model

    return GPyTorch(make, steps=1)


@pytest.mark.parametrize(
    ("saved", "other"),
    [
        (GP(steps=1), GP("matern", steps=1)),
        (GP(kernels.MaternKernel(1.5), steps=1), GP(kernels.MaternKernel(2.5), steps=1)),
        (GP(kernels.RBFKernel().initialize(lengthscale=0.5), steps=1), GP(kernels.RBFKernel(), steps=1)),
        (QuadraticGP(), Committee()),
        (with_matern(0.5), with_matern(2.5)),
    ],
)
def test_the_state_dict_of_another_model_is_refused_and_changes_nothing(saved, other):
    expected = fitted(other, Q[:9], truth(Q[:9]))(X)
    with pytest.raises(ts.InputError, match="state_dict"):
        other.load_state_dict(fitted(saved).state_dict())
    assert torch.equal(other(X), expected)
