import copy

import pytest
import torch
from scipy.stats import kendalltau
from torch import nn

import torchsaea as ts
from torchsaea.operators.random import Random
from torchsaea.surrogates import MLPEnsemble, Network

rng = Random(0)
X, Q = rng.uniform(40, 3), rng.uniform(30, 3)


def truth(X):
    return torch.stack([X[:, 0] - X[:, 1], X[:, 2] ** 2 - 0.3], 1)


def small(d, m):
    return nn.Sequential(nn.Linear(d, 8), nn.Tanh(), nn.Linear(8, m))


def fitted(model, X=X, Y=None):
    model.fit(X, truth(X) if Y is None else Y)
    return model


class Mine(nn.Module):
    """A linear layer, followed by `then(self, outputs)`."""

    def __init__(self, d, m, then):
        super().__init__()
        self.layer = nn.Linear(d, m)
        self.then = then

    def forward(self, X):
        return self.then(self, self.layer(X))


class Fourier(nn.Module):
    """Each member draws its own frequencies."""

    def __init__(self, d, m, registered=True):
        super().__init__()
        if registered:
            self.register_buffer("frequencies", torch.randn(d, 20) / 3, persistent=False)
        else:
            self.frequencies = torch.randn(d, 20)
        self.layer = nn.Linear(20, m)

    def forward(self, X):
        return self.layer((X @ self.frequencies).sin())


def tied(d, m):
    layers = [nn.Linear(d, 8), nn.Linear(8, 8), nn.Tanh(), nn.Linear(8, 8), nn.Linear(8, m)]
    layers[3].weight = layers[1].weight
    return nn.Sequential(*layers)


@pytest.mark.parametrize("loss", ["mse", "logistic", "pairwise"])
def test_the_batch_equals_a_loop_over_the_members_with_torchs_own_losses(loss):
    made = []

    def make(d, m):
        made.append(small(d, m))
        return made[-1]

    # With two rows there is only one pair to sample.
    points = X[:2] if loss == "pairwise" else X
    Y = truth(points).sign() if loss == "logistic" else truth(points)
    model = fitted(Network(make, members=3, steps=15, loss=loss), points, Y)
    inputs, new = ((T - points.mean(0)) / points.std(0) for T in (points, Q))
    entropy = nn.BCEWithLogitsLoss(reduction="sum")
    losses = {
        "mse": lambda o: (o - (Y - Y.mean(0)) / Y.std(0)).square().sum() / 2,
        "logistic": lambda o: entropy(o, (Y + 1) / 2),
        "pairwise": lambda o: 2 * entropy(o[0] - o[1], (Y[0] > Y[1]).double()),
    }
    votes = []
    for member in made[-3:]:
        optimiser = torch.optim.AdamW(member.double().parameters(), lr=0.01, weight_decay=0.1)
        for _ in range(15):
            optimiser.zero_grad()
            losses[loss](member(inputs)).backward()
            optimiser.step()
        own = {"mse": member(new) * Y.std(0) + Y.mean(0), "pairwise": member(new) - member(inputs).mean(0)}
        votes.append(own.get(loss, member(new)))
    mean, variance = model.moments(Q)
    assert torch.allclose(mean, torch.stack(votes).mean(0)) and torch.allclose(mean, model(Q))
    assert torch.allclose(variance, torch.stack(votes).var(0, correction=0))
    assert (model.is_classifier, model.is_ranker) == (loss == "logistic", loss == "pairwise")


def test_a_ranker_learns_the_order_and_nothing_else():
    model = fitted(Network(small, 2, 80, "pairwise"))
    assert kendalltau(model(Q)[:, 0], truth(Q)[:, 0]).statistic > 0.9
    assert torch.equal(model(Q), fitted(Network(small, 2, 80, "pairwise"), X, (30 * truth(X)).exp())(Q))


@pytest.mark.parametrize(
    "make",
    [
        lambda d, m: nn.Sequential(nn.Linear(d, 16), nn.Dropout(0.2), nn.Linear(16, m)),
        lambda d, m: nn.Sequential(nn.Linear(d, 16), nn.BatchNorm1d(16), nn.Linear(16, m)),
        lambda d, m: nn.Sequential(nn.LazyLinear(8), nn.LayerNorm(8), nn.LazyLinear(m)),
        Fourier,
        tied,
    ],
    ids=["dropout", "batch norm", "lazy", "buffers", "tied"],
)
def test_modules_with_state_learn_repeat_and_are_saved(make):
    state = torch.get_rng_state()
    model, twin, new = fitted(Network(make, 2, 40)), fitted(Network(make, 2, 40)), Network(make, 2, 40)
    new.run_seed = 1
    new.load_state_dict(model.state_dict())
    assert torch.equal(state, torch.get_rng_state())
    assert torch.corrcoef(torch.stack([model(Q)[:, 0], truth(Q)[:, 0]]))[0, 1] > 0.9
    assert torch.equal(model(Q), twin(Q)) and torch.equal(model(Q), new(Q))
    assert torch.allclose(model.train()(Q[:1]), twin(Q)[:1])
    assert not torch.equal(fitted(new)(Q), model(Q))


def test_a_frozen_and_shared_part_is_left_as_it_is():
    shared = nn.Linear(3, 6).requires_grad_(False)
    before = copy.deepcopy(shared)
    model = fitted(Network(lambda d, m: nn.Sequential(shared, nn.Linear(6, m)), 2, 5))
    assert torch.equal(model.state_dict()["networks.0.weight"], before.weight.double().expand(2, 6, 3))
    assert torch.equal(shared.weight, before.weight) and shared.training


def test_each_block_of_a_batch_gets_the_gradient_of_its_own_data():
    def model_of(second):
        return fitted(Network(small, 2, 5), torch.stack([X, X]), torch.stack([truth(X), second]))

    one, other = model_of(truth(X))(Q), model_of(truth(X).flip(0))(Q)
    assert one.shape == (2, 30, 2)
    assert torch.equal(one[0], other[0]) and not torch.allclose(one[1], other[1])


def test_one_member_has_no_variance():
    assert not hasattr(Network(small, members=1), "moments")
    with pytest.raises(ts.InputError, match="uncertainty"):
        ts.Study(ts.get_problem("dtlz2", 2, 4), "k-rvea:surrogate=network,surrogate.members=1")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda d, m: nn.Linear(d, 1), r"shape \(4, 7\), not \(4, 1\)"),
        (lambda d, m: None, "must return a torch.nn.Module, not NoneType"),
        (lambda d, m: nn.LSTM(d, m), "not tuple"),
        (lambda d: nn.Linear(d, 1), r"call with \(d, m\)"),
        (nn.Linear(3, 2), "a model already"),
        (lambda d, m: nn.Linear(d, m).requires_grad_(False), "no parameter to train"),
        (lambda d, m: Fourier(d, m, registered=False), "Fourier.frequencies.*register_buffer"),
        (lambda d, m: Mine(d, m, lambda self, o: o if o.sum() > 0 else -o), "vmap"),
        (lambda d, m: Mine(d, m, lambda self, o: nn.functional.dropout(o)), "evaluation mode"),
        (lambda d, m: nn.Sequential(nn.Linear(d, m), nn.ELU(float(torch.rand(())))), "same architecture"),
    ],
)
def test_a_wrong_make_is_refused_at_once(make, message):
    with pytest.raises(ts.InputError, match=message):
        Network(make)


def test_a_make_for_one_problem_is_refused_only_for_another():
    model = Network(lambda d, m: nn.Linear(3, m), steps=1)
    model.check_sizes(3, 2)
    with pytest.raises(ts.InputError, match=r"make\(4, 1\) failed on an input"):
        model.check_sizes(4, 2)


def test_members_that_start_alike_are_warned_of():
    def make(d, m):
        torch.manual_seed(0)
        return nn.Linear(d, m)

    with pytest.warns(UserWarning, match="same weights"):
        Network(make)


def test_the_fit_of_an_edited_make_is_refused():
    activation = nn.Tanh

    def make(d, m):
        return nn.Sequential(nn.Linear(d, m), activation())

    state = fitted(Network(make, 2, 1)).state_dict()
    activation = nn.ReLU
    model = fitted(Network(make, 2, 1), X / 2)
    before = model(Q)
    with pytest.raises(ts.InputError, match=r"Tanh.*now returns.*ReLU"):
        model.load_state_dict(state)
    assert torch.equal(model(Q), before)


@pytest.mark.parametrize(("preset", "loss"), [("asf-de", "pairwise"), ("mcea-d", "logistic"), ("aof-de", "mse")])
def test_it_runs_by_name_and_resumes(preset, loss, tmp_path):
    spec = f"{preset}:population=6,surrogate=network,surrogate.make=torch.nn:Linear,surrogate.loss={loss}"

    def run(**settings):
        return ts.minimize(ts.get_problem("dtlz2", 2, 4), spec + ",surrogate.steps=2", **settings).history.X

    run(budget=8, path=tmp_path)
    assert (run(budget=10, path=tmp_path) == run(budget=10)).all()


def test_the_preset_keeps_the_label_of_stored_runs():
    assert repr(fitted(MLPEnsemble(steps=1))) == "MLPEnsemble(members=4, hidden=32, steps=1)"
