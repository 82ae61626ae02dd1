"""Law 6 for probes: a perfect model scores 1 and a blind one 0, and the run is the same with and without them."""

import random

import numpy as np
import pytest
import torch
from scipy.stats import kendalltau

import torchsaea as ts
from torchsaea.algorithms import Decomposition, Task
from torchsaea.algorithms.probes import ProbedScore, Probes, kendall_tau
from torchsaea.study import minimize

SEARCHES = ["de", "gradient", "screen", "sbx"]
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def objectives(X):
    """Of tensors or arrays (..., 3). The two objectives have different units, so that normalising matters."""
    distance = ((X[..., 1:] - 0.3) ** 2).sum(-1)
    stack = torch.stack if isinstance(X, torch.Tensor) else np.stack
    return stack([X[..., 0] + distance, 50 * (1 - X[..., 0] + distance)], -1)


PLAIN = ts.Problem(objectives, [(0, 1)] * 3, 2)
CONSTRAINED = ts.Problem(lambda x: [*objectives(x), 0.5 - x[1]], [(0, 1)] * 3, 2, 1)


def run(problem=PLAIN, evaluate=objectives, size=12, budget=20, batch_size=1, dtype="float64", **options):
    if options.get("search", "de") in ("de", "gradient"):
        options["generations"] = 3
    study = ts.Study(problem, Decomposition(population=8, **options), seed=1, budget=budget, dtype=dtype)
    meter = study.algorithm.meter
    meter.probes = Probes(size, evaluate) if size else None
    return minimize.run(study, batch_size=batch_size).history.X, meter


def taus(**settings):
    found = [tau for _, tau in run(**settings)[1].probes.records]
    # A neighbourhood that has collapsed to one design gives DE one distinct candidate, and so no record.
    assert len(found) >= 6
    return np.array(found)


class Oracle(torch.nn.Module):
    def fit(self, X, Y):
        pass

    def forward(self, X):
        return objectives(X)


class AlwaysNo(Oracle):
    is_classifier = True

    def forward(self, X):
        return -torch.ones_like(X[:, :1])


def gain_over_incumbent(turn, rows):
    """Exact within a subproblem, but its zero and its unit differ from one subproblem to the next."""
    ideal = turn.archive.F.amin(0)
    incumbent = turn.values.amin(1, keepdim=True)

    def score(X):
        values = ((objectives(X) - ideal).abs() * turn.weights.unsqueeze(1)).amax(-1)
        return (values - incumbent) / (1 + incumbent)

    return score


def own_search(turn, score):
    X = turn.rng.uniform(len(turn), 15, 3)
    scores = score(X)
    best = X[range(len(X)), scores.argmin(1)]
    X.zero_()
    scores.zero_()
    return best


@pytest.mark.parametrize("search", [*SEARCHES, own_search])
def test_a_perfect_model_scores_one(search):
    assert (taus(search=search, target=gain_over_incumbent, batch_size=3) == 1).all()
    assert (taus(search=search, target="objectives", surrogate=Oracle(), normalize=True, scalarizing="pbi") == 1).all()


def test_a_perfect_model_scores_one_in_float32_and_when_the_constraints_demote_its_favourites():
    assert (taus(target="objectives", surrogate=Oracle(), dtype="float32") == 1).all()
    assert (taus(problem=CONSTRAINED, target="objectives", surrogate=Oracle()) == 1).all()


def test_asf_is_judged_by_the_values_that_it_was_asked_to_learn():
    """Its ideal point is fixed for a generation, while the run's moves on."""
    weights = ts.operators.simplex_weights(2, 8)

    class Exact(torch.nn.Module):
        def fit(self, X, Y):
            self.ideal = objectives(X).amin(0)

        def forward(self, X):
            return ((objectives(X) - self.ideal).abs().unsqueeze(1) * weights).amax(-1)

    assert (taus(surrogate=Exact(), training="all", in_order=True, budget=32) == 1).all()


def test_a_blind_model_scores_zero_and_a_backward_one_minus_one():
    def by_chance(turn, rows):
        return lambda X: turn.rng.uniform(*X.shape[:2])

    def backwards(turn, rows):
        score = gain_over_incumbent(turn, rows)
        return lambda X: -score(X)

    assert taus(target="class", surrogate=AlwaysNo(), search="screen").tolist() == [0] * 12
    # One τ of 10 random scores has a standard deviation of 0.25, so the mean of 72 has 0.03.
    assert abs(taus(target=by_chance, search="screen", budget=80, batch_size=8).mean()) < 0.1
    assert (taus(target=backwards, search="screen") == -1).all()


def test_tau_is_scipys_unless_the_truth_has_ties():
    rng = np.random.default_rng(0)
    truth = rng.random(30)
    for scores in (truth + rng.random(30), (3 * truth + rng.random(30)).round()):
        assert kendall_tau(scores, truth) == pytest.approx(kendalltau(scores, truth).statistic)
    assert kendall_tau(truth, truth.round(1)) == 1
    assert kendall_tau(np.array([np.nan, 1, 2]), np.array([3.0, 1, 2])) == 1
    assert kendall_tau(np.full(30, np.nan), truth) == 0
    assert kendall_tau(truth[:2], np.array([0.1 + 0.2, 0.3])) is None


def test_what_the_truth_cannot_show_is_not_recorded_and_failures_are_left_out():
    def failing(keep):
        return lambda X: np.where(keep(X)[:, None], objectives(X), np.nan)

    perfect = {"target": "objectives", "surrogate": Oracle(), "search": "screen"}
    assert run(evaluate=lambda X: np.ones((len(X), 2)), **perfect)[1].probes.records == []
    assert run(evaluate=failing(lambda X: np.arange(len(X)) == 0), **perfect)[1].probes.records == []
    assert (taus(evaluate=failing(lambda X: np.arange(len(X)) % 2 == 0), **perfect) == 1).all()


@pytest.mark.parametrize("options", [{}, {"target": "class", "surrogate": "svm", "search": "screen", "delta": 0.5}])
def test_probes_change_neither_a_noisy_run_nor_its_counts(options):
    def noisy(X):
        return objectives(X) + 0.01 * (np.random.random() + random.random() + torch.rand(()).item())

    def seeded_run(size):
        np.random.seed(0)
        random.seed(0)
        torch.manual_seed(0)
        problem = ts.Problem(lambda x: [*noisy(x), 0.2 - x[1]], [(0, 1)] * 3, 2, 1)
        return run(problem, noisy, size, batch_size=5, **options)

    X, meter = seeded_run(0)
    probed_X, probed_meter = seeded_run(5)
    assert np.array_equal(X, probed_X)
    assert (meter.fits, meter.predictions) == (probed_meter.fits, probed_meter.predictions)
    assert {8, 19} <= {count for count, _ in probed_meter.probes.records} <= set(range(8, 20))
    assert probed_meter.probes.seconds > 0


def test_a_probe_samples_the_distinct_candidates_of_the_whole_search_evenly():
    seen = []
    probes = Probes(4, lambda X: seen.append(X[:, 0]) or X)
    for first_id in range(200):
        score = ProbedScore(lambda X: X[..., 0], probes, Task(1, 1))
        for batch in ([0] * 9 + [1], [0, 2, 3, 4], [5, 6, 7, 7]):
            score(torch.tensor(batch).double().view(1, -1, 1))
        score.record(first_id, lambda index, F: F[:, 0])
    assert all(len(set(sample)) == 4 for sample in seen)
    # Each of the 8 is drawn 100 times on average, with a standard deviation of 7.
    assert np.bincount(np.concatenate(seen).astype(int)) == pytest.approx([100] * 8, abs=25)


def test_candidates_are_probed_as_they_would_be_evaluated():
    variables = {"a": ts.Real(0, 1), "b": ts.Real(0, 1), "n": ts.Integer(0, 1)}
    problem = ts.Problem(lambda d: [d["a"] + d["n"], d["b"] - d["a"]], variables=variables, n_obj=2)
    seen = []
    run(problem, lambda X: seen.append(X) or objectives(X))
    assert set(np.concatenate(seen)[:, 2]) == {0.25, 0.75}
