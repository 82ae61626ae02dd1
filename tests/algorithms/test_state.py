import json
from collections import Counter, defaultdict, deque
from dataclasses import dataclass

import numpy as np
import pytest
import torch

import torchsaea as ts
from torchsaea.algorithms.state import Stateful, capture, remember_fit, restore
from torchsaea.operators.random import Random
from torchsaea.surrogates.names import make_surrogate


class Walker(ts.algorithms.Algorithm):
    """Its next point depends on every earlier one, through an array alone."""

    n_initial = 2

    def start(self):
        self.position, self.labels = np.zeros(self.task.n_var), np.array([None])

    def propose(self, archive, n):
        self.position += self.rng.numpy.random(self.task.n_var) / 10
        return torch.tensor(self.position).unsqueeze(0)


def test_an_array_is_resumed_and_one_of_objects_is_left_out(tmp_path):
    problem = ts.get_problem("dtlz2", 2, 3)
    ts.minimize(problem, Walker(), budget=5, path=tmp_path)
    resumed = ts.minimize(problem, Walker(), budget=9, path=tmp_path).history.X
    assert (np.diff(resumed[2:], axis=0) > 0).all()
    assert np.array_equal(resumed, ts.minimize(problem, Walker(), budget=9).history.X)


def test_values_come_back_with_their_types():
    def made():
        owner = Stateful()
        owner.seen, owner.tally, owner.recent = defaultdict(list), Counter(), deque(maxlen=2)
        owner.draws = np.random.default_rng(0)
        return owner

    old, new, arrays = made(), made(), {}
    old.log = [np.int64(3), np.float32(0.1), np.float64(0.2), np.True_, (1, ("a", None)), {2, 5}, {(1, 2): [3]}]
    old.seen["a"].append(1)
    old.tally.update("aab")
    old.recent += [1, 2, 3]
    old.draws.random(5)
    restore(new, json.loads(json.dumps(capture(old, arrays))), arrays, torch.device("cpu"))
    assert new.draws.random() == old.draws.random()
    for name in ("log", "seen", "tally", "recent"):
        assert repr(getattr(new, name)) == repr(getattr(old, name))


def owner_of(model):
    owner = Stateful()
    owner.model = model
    return owner


@pytest.mark.parametrize(("spec", "sizes"), [("rbf", []), ("mlp:steps=1", []), ("reduced:surrogate=kriging", [6])])
def test_a_checkpoint_stores_only_a_models_warm_start(spec, sizes):
    model, arrays, X = make_surrogate(spec), {}, Random(0).uniform(20, 3)
    model.fit(X, X[:, :2])
    capture(owner_of(model), arrays)
    assert [array.size for array in arrays.values()] == sizes


def test_a_model_is_told_of_noise_before_its_fit_is_repeated():
    old, new, arrays = owner_of(make_surrogate("quadratic-gp")), owner_of(make_surrogate("quadratic-gp")), {}
    X = Random(0).uniform(12, 3)
    old.model.noisy = True
    old.model.fit(X, X.sin())
    remember_fit(old.model, X, X.sin())
    restore(new, json.loads(json.dumps(capture(old, arrays))), arrays, torch.device("cpu"))
    assert torch.equal(new.model(X / 2), old.model(X / 2))


class Lazy(torch.nn.Module):
    """Its layer is made by its first fit, and each later fit starts from the last."""

    def fit(self, X, Y):
        if not hasattr(self, "layer"):
            self.layer = torch.nn.Linear(X.shape[1], Y.shape[1], dtype=X.dtype)
        self.layer.zero_grad()
        (self(X) - Y).square().mean().backward()
        self.layer.weight.data -= self.layer.weight.grad

    def forward(self, X):
        return self.layer(X)


@dataclass
class Thrifty(ts.algorithms.Algorithm):
    """It refits only now and then, and keeps its model in a list."""

    surrogate: object
    n_initial = 10

    def start(self):
        self.models = [self.make_model(self.surrogate)]

    def propose(self, archive, n):
        if len(archive) % 5 == 0:
            self.fit(self.models[0], archive.X, archive.F)
        X = self.rng.uniform(50, self.task.n_var)
        return X[self.predict(self.models[0], X).sum(1).argmin(0, keepdim=True)]


@pytest.mark.parametrize("surrogate", ["rbf", "svr", "mlp:steps=2", Lazy()], ids=str)
def test_a_fit_that_is_kept_between_proposals_is_resumed(surrogate, tmp_path):
    problem = ts.get_problem("dtlz2", 2, 3)
    ts.minimize(problem, Thrifty(surrogate), budget=17, path=tmp_path)
    resumed = ts.minimize(problem, Thrifty(surrogate), budget=24, path=tmp_path).history.X
    assert np.array_equal(resumed, ts.minimize(problem, Thrifty(surrogate), budget=24).history.X)
