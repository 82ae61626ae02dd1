"""`check` passes sound models, and names what is wrong with broken ones."""

import itertools
import re
import threading

import pytest
import torch
from torch import nn

import torchsaea as ts
from torchsaea.surrogates import Surrogate, check


def features(X):
    return nn.functional.pad(X, (0, 1), value=1.0)


def solved(X, Y):
    return torch.linalg.pinv(features(X)) @ Y


class Linear(Surrogate):
    def fit(self, X, Y):
        self.keep(weights=solved(X, Y))

    def forward(self, X):
        return features(X) @ self.weights


class Plain(nn.Module):
    forward = Linear.forward

    def fit(self, X, Y):
        self.register_buffer("weights", solved(X, Y))


class Layered(nn.Module):
    """It makes its layer in `fit`, draws from torch's generator, and refuses a batch."""

    def fit(self, X, Y):
        (_, d), (_, m) = X.shape, Y.shape
        self.layer = nn.Sequential(nn.Dropout(0.1), nn.Linear(d, m)).to(X)
        optimiser = torch.optim.SGD(self.parameters(), lr=0.1)
        (self(X) - Y).square().mean().backward()
        optimiser.step()
        self.eval()

    def forward(self, X):
        return self.layer(X)


def variant(base=Linear, **members):
    return type("Mine", (base,), members)()


def predicting(change, **members):
    return variant(forward=lambda self, X: change(Linear.forward(self, X), X), **members)


def learning(change, **members):
    return variant(fit=lambda self, X, Y: Linear.fit(self, X, change(Y)), **members)


def fit_once(self, X, Y):
    if not hasattr(self, "weights"):
        Linear.fit(self, X, Y)


def fit_into_closure(self, X, Y):
    Linear.fit(self, X, Y)
    self.scale = lambda: self.weights.sum()


def broken_parts(model):
    with pytest.raises(ts.InputError, match=r"^Mine breaks the surrogate contract") as refusal:
        check(model)
    return dict(re.findall(r"^- ([\w ]+): (.*)", str(refusal.value), re.M))


@pytest.mark.parametrize(
    "model",
    [
        Linear(),
        Plain(),
        Layered(),
        variant(is_classifier=True),
        learning(lambda Y: Y.argsort(-2).argsort(-2).to(Y), is_ranker=True),
        predicting(lambda P, X: P.detach(), is_differentiable=False),
        ts.surrogates.Reduced(Plain(), 3),
        "polynomial:degree=1",
    ],
    ids=["subclass", "plain", "layers", "classifier", "ranker", "no gradient", "wrapped", "name"],
)
def test_a_sound_model_passes(model):
    check(model)


COUNTER = itertools.count()
BROKEN = [
    ("fit and forward", "ZeroDivisionError", variant(fit=lambda self, X, Y: 1 / 0)),
    ("fit and forward", "not ndarray", predicting(lambda P, X: P.numpy())),
    ("declarations", "both", variant(is_classifier=True, is_ranker=True)),
    ("declarations", "True or False", variant(is_ranker=lambda self: False)),
    ("shapes", r"\(9, 2\), not \(9, 1\)", predicting(lambda P, X: P[..., :1])),
    ("shapes", r"\(1, 2\), not \(2,\)", predicting(lambda P, X: P.squeeze())),
    ("shapes", "finite", predicting(lambda P, X: P * torch.nan)),
    ("prediction", "two calls", predicting(lambda P, X: nn.functional.dropout(P))),
    ("prediction", "other points", predicting(lambda P, X: P + X.sum())),
    ("determinism", "one seed", learning(lambda Y: Y + next(COUNTER))),
    ("inputs", "fit changed", learning(lambda Y: Y.mul_(2) / 2)),
    ("inputs", "forward changed", variant(forward=lambda self, X: Linear.forward(self, X.mul_(0.5) * 2))),
    ("learning", "ignores", learning(torch.ones_like)),
    ("learning", "fall", learning(torch.neg)),
    ("learning", "units", learning(lambda Y: Y - Y.mean(-2, keepdim=True))),
    ("learning", "signs are reversed", learning(torch.neg, is_classifier=True)),
    ("learning", "probability", predicting(lambda P, X: P.sigmoid(), is_classifier=True)),
    ("learning", "order is reversed", learning(torch.neg, is_ranker=True)),
    ("refit", "as they were", variant(fit=fit_once)),
    ("batches", "separate", variant(fit=lambda self, X, Y: Linear.fit(self, X.flatten(0, -2), Y.flatten(0, -2)))),
    ("moments", "negative", variant(moments=lambda self, X: (self(X), -self(X).abs()))),
    ("moments", "not what forward", variant(moments=lambda self, X: (self(X) + 1, self(X).abs()))),
    ("moments", "variance must have", variant(moments=lambda self, X: (self(X), X[:, 0]))),
    ("leave_one_out", "own target", variant(leave_one_out=lambda self, Y: Y)),
    ("output_predictor", "what forward", variant(output_predictor=lambda self, _: lambda X: self(X)[..., :1])),
    ("gradient", "is_differentiable = False", predicting(lambda P, X: P.detach())),
    ("gradient", "finite differences", predicting(lambda P, X: (P + P.detach()) / 2)),
    ("state_dict", "forward differs", variant(Plain, fit=lambda self, X, Y: setattr(self, "weights", solved(X, Y)))),
    ("state_dict", "rebuild_modules", variant(fit=Layered.fit, forward=Layered.forward)),
    (
        "deepcopy",
        "share",
        variant(fit=fit_into_closure, forward=lambda self, X: Linear.forward(self, X) + self.scale()),
    ),
    ("dtype", "must reach", variant(fit=lambda self, X, Y: setattr(self, "weights", solved(X, Y)))),
    ("dtype", "Take X's dtype", predicting(lambda P, X: P.float())),
]


@pytest.mark.parametrize(("part", "message", "model"), BROKEN, ids=[f"{part}: {text}" for part, text, _ in BROKEN])
def test_a_broken_part_is_named(part, message, model):
    assert re.search(message, broken_parts(model)[part])


def test_one_error_names_every_broken_part_and_no_other():
    model = predicting(lambda P, X: P.detach(), moments=lambda self, X: (self(X), -self(X).abs()))
    assert broken_parts(model).keys() == {"moments", "gradient"}


def test_a_model_that_cannot_be_copied_is_named():
    model = variant()
    model.lock = threading.Lock()
    assert broken_parts(model).keys() == {"deepcopy"}


def test_the_model_and_the_global_generator_are_left_alone():
    fitted, new, X = Layered(), Layered(), torch.rand(8, 3)
    fitted.fit(X, X)
    before, state = fitted(X), torch.get_rng_state()
    check(fitted)
    check(new)
    assert torch.equal(fitted(X), before) and not new.state_dict()
    assert torch.equal(state, torch.get_rng_state())
