"""Torch's conventions, beyond the round trips that `check` makes for every surrogate."""

import copy

import pytest
import torch
from torch import nn

import torchsaea as ts
from torchsaea.operators.random import Random
from torchsaea.surrogates import RBF, SVM, Kriging, Reduced, Surrogate
from torchsaea.surrogates.names import make_surrogate

rng = Random(0)
X, Q = rng.uniform(16, 3), rng.uniform(5, 3)
Y = torch.stack([X.sum(1).sin(), X[:, 0] - 0.5], 1)
TRAINED = ["kriging", "selection", "dropout:steps=1", "logistic-network:steps=2", "mlp:steps=1"]


def fitted(spec, X=X, Y=Y):
    model = make_surrogate(spec)
    model.fit(X, Y)
    return model


class Plain(nn.Module):
    def fit(self, X, Y):
        self.register_buffer("inputs", X)
        self.register_buffer("targets", Y)

    def forward(self, X):
        return (X @ self.inputs.mT).softmax(-1) @ self.targets


class Cached(Surrogate):
    """A subclass as 0.4.0 allowed: a layer of its own, `keep`, and a cache that `resume` rebuilds."""

    def __init__(self, width=2):
        super().__init__()
        self.layer = nn.Linear(3, width, dtype=torch.float64)

    def fit(self, X, Y):
        self.keep(level=Y.mean())
        self.resume()

    def resume(self):
        self.cache = self.layer.weight.sum().item()

    def forward(self, X):
        return self.layer(X) + self.level + self.cache


@pytest.mark.parametrize("spec", ["rbf", "heterogeneous", "mlp:steps=1", Reduced(Plain(), 2), Cached()], ids=str)
def test_a_batch_loads_inside_a_users_module_and_shares_no_memory(spec):
    source = nn.ModuleDict({"model": fitted(spec, torch.stack([X, X / 2]), torch.stack([Y, -Y]))})
    wanted = source.model(Q)
    targets = [nn.ModuleDict({"model": model}) for model in (make_surrogate(spec), fitted(spec, X[:7], Y[:7]))]
    for target in targets:
        target.load_state_dict(source.state_dict())
    for tensor in source.state_dict().values():
        tensor.zero_()
    assert all(torch.equal(target.model(Q), wanted) for target in targets)


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize(
    ("saved", "spec", "message"),
    [
        ("svm", "rbf", r"is of SVM\(gamma=2.0, c=1.0\).*into RBF"),
        ("rbf:kernel=cubic", "rbf", "kernel='cubic'.*kernel='gaussian'"),
        ("reduced:surrogate.kernel=cubic", "reduced", r"at '.*surrogate'\) is of RBF"),
        (Reduced(Plain()), "reduced", r"is of Reduced\(Plain"),
        ("mlp:steps=1,hidden=3", "mlp:steps=1", "hidden=3,"),
    ],
)
def test_another_kind_or_other_options_are_refused_and_change_nothing(saved, spec, message, nested):
    source, model = fitted(saved), fitted(spec, X / 2)
    if nested:
        source, model = nn.Sequential(source), nn.Sequential(model)
    before = model(Q)
    with pytest.raises(ts.InputError, match=message):
        model.load_state_dict(source.state_dict())
    assert torch.equal(model(Q), before)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda state: {}, "holds no fit of Kriging"),
        (lambda state: nn.Linear(2, 2).state_dict(), "another kind"),
        (lambda state: {key: value for key, value in state.items() if key != "beta"}, "lacks beta"),
        (lambda state: state | {"more": X}, "Unexpected.*more"),
        (lambda state: state | {"_header": X}, "damaged"),
        (lambda state: state | {"_header": torch.tensor(list(b'{"format": 1}'))}, "damaged"),
        (lambda state: state | {"_header": torch.tensor(list(b'{"format": 2}'))}, "newer release"),
    ],
)
def test_a_faulty_state_dict_is_refused_and_changes_nothing(change, message):
    model = fitted("kriging", X[:9], Y[:9, :1])
    before, twin = model(Q), copy.deepcopy(model)
    with pytest.raises(ts.InputError, match=message):
        model.load_state_dict(change(fitted("kriging").state_dict()))
    assert torch.equal(model(Q), before) and torch.equal(model.log_theta, twin.log_theta)


def test_a_layer_of_another_size_is_refused_and_changes_nothing():
    model = fitted(Cached())
    before = model(Q)
    with pytest.raises(RuntimeError, match="size mismatch"):
        model.load_state_dict(fitted(Cached(3), X, -Y).state_dict())
    assert torch.equal(model(Q), before)


def test_a_subclass_keeps_its_parameters_for_an_optimiser_and_is_resumed():
    model, source = Cached(), fitted(Cached())
    weight = model.layer.weight
    model.load_state_dict(source.state_dict())
    assert model.layer.weight is weight and weight.requires_grad
    assert torch.equal(model(Q), source(Q))


def test_a_subclass_with_no_fit_loads_a_state_dict_of_its_layers_alone():
    model, layer = Cached(), nn.Linear(3, 2, dtype=torch.float64)
    model.load_state_dict(layer.state_dict(prefix="layer."))
    assert torch.equal(model.layer(Q), layer(Q))


def test_the_first_format_loads():
    header = (
        b'{"format": 1, "kind": "NearestNeighbours", "options": "k=1", "dtype": "torch.bfloat16", '
        b'"tensors": {"inputs": "kept buffer", "labels": "kept buffer"}, "values": {}}'
    )
    model = ts.surrogates.NearestNeighbours(1)
    model.load_state_dict({"inputs": X, "labels": Y.sign(), "_header": torch.tensor(list(header), dtype=torch.uint8)})
    assert torch.equal(model(X), Y.sign())


@pytest.mark.parametrize("spec", [*TRAINED, "heterogeneous"])
def test_the_state_of_an_unfitted_model_undoes_a_fit_and_its_warm_start(spec):
    model, empty = fitted(spec, X / 2, -Y), make_surrogate(spec).state_dict()
    model.load_state_dict(empty)
    assert model.state_dict().keys() == empty.keys()
    model.fit(X, Y)
    assert torch.equal(model(Q), fitted(spec)(Q))


@pytest.mark.parametrize("spec", TRAINED)
def test_what_is_trained_is_in_parameters_and_a_warm_start_is_loaded(spec):
    source, model = fitted(spec), make_surrogate(spec)
    model.load_state_dict(source.state_dict())
    assert dict(model.named_parameters()).keys() == dict(source.named_parameters()).keys() != set()
    assert not model(Q).requires_grad
    for one in (source, model.requires_grad_()):
        one.fit(X[2:], Y[2:])
    assert torch.equal(model(Q), source(Q))


@pytest.mark.filterwarnings("ignore:.*non-meta parameter")
@pytest.mark.parametrize("spec", ["rbf", "heterogeneous", "mlp:steps=1"])
def test_a_fit_goes_to_the_device_and_dtype_that_the_model_was_moved_to(spec):
    state = fitted(spec).state_dict()
    model = make_surrogate(spec).to(torch.float32)
    model.load_state_dict(state)
    assert torch.equal(model(Q.float()), fitted(spec).float()(Q.float()))
    model = make_surrogate(spec).to("meta")
    model.load_state_dict(state)
    assert all(tensor.is_meta for tensor in [*model.parameters(), *model.buffers()])


def test_a_fit_in_float64_stays_so_between_models_for_float32():
    source, model = Kriging().float(), Kriging().float()
    source.fit(X.float(), Y.float())
    model.load_state_dict(source.state_dict())
    assert torch.equal(model(Q.float()), source(Q.float()))


def test_the_svm_fits_on_after_a_load():
    model = fitted(SVM(), X[:9], Y[:9])
    model.load_state_dict(fitted(SVM(), X / 2).state_dict())
    model.fit(X, Y)
    assert torch.equal(model(Q), fitted(SVM())(Q))


def test_a_loose_load_reports_a_missing_fit():
    assert nn.Sequential(RBF()).load_state_dict({}, strict=False).missing_keys == ["0._header"]
