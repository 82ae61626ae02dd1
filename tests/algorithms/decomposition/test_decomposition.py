from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC, SVR

import torchsaea as ts
from torchsaea.algorithms.decomposition import schedule, search
from torchsaea.algorithms.decomposition.contracts import Learnt
from torchsaea.algorithms.decomposition.subproblems import Subproblems
from torchsaea.operators import evolution
from torchsaea.operators.random import Random
from torchsaea.operators.scalarizing import SCALARIZING, tchebycheff
from torchsaea.operators.weights import simplex_weights

PROBLEM = ts.get_problem("dtlz2", 2, 10)


@pytest.mark.parametrize(("name", "published"), [("asf-de", 0.2154), ("mcea-d", 0.4235)])
def test_near_the_published_mean_on_maf1(name, published):
    problem = ts.get_problem("maf1", 3, 50)
    assert 0.5 < ts.igd(ts.minimize(problem, name, budget=500).F, problem.pareto_front()) / published < 1.5


def test_every_option_changes_the_search():
    variants = {
        "asf-de": "cr=0.9 mutation=rand/1 origin=lhs training=all training=subproblem target=objectives neighbours=6 "
        "scalarizing=pbi scalarizing=augmented normalize=true surrogate.constant=none search=screen f=0.7",
        "aof-de": "training=subproblem",
        "mcea-d": "r_max=10 r_max=1 n_r=1 delta=0.1 surrogate=rbf search=de",
    }
    specs = [f"{name}:population=12,{option}" for name, options in variants.items() for option in options.split()]
    assert len({ts.minimize(PROBLEM, spec, budget=36, batch_size=3).history.X.tobytes() for spec in specs}) == len(
        specs
    )


class Quadratic(torch.nn.Module):
    """A user's module: no base class, no batches, plain attributes, and the global generator."""

    def features(self, X):
        return torch.cat([X, X**2, torch.ones_like(X[:, :1])], dim=1)

    def fit(self, X, Y):
        self.weights = torch.linalg.pinv(self.features(X)) @ (Y + 1e-3 * torch.randn_like(Y))

    def forward(self, X):
        return self.features(X) @ self.weights


@pytest.mark.parametrize(
    ("preset", "surrogate"),
    [
        (ts.algorithms.asf_de, Quadratic()),
        (ts.algorithms.sfa_de, Quadratic()),
        (ts.algorithms.asf_de, SVR()),
        (ts.algorithms.aof_de, ts.surrogates.Sklearn(SVR())),
        (ts.algorithms.aof_de, "gp:steps=5"),
        (ts.algorithms.mcea_d, SVC()),
        (ts.algorithms.mcea_d, KNeighborsClassifier(3)),
    ],
)
def test_any_surrogate_drops_in_and_resumes(preset, surrogate, tmp_path):
    shorter = {} if preset is ts.algorithms.mcea_d else {"generations": 3}
    run = partial(ts.minimize, PROBLEM, preset(surrogate=surrogate, population=12, **shorter))
    run(budget=17, path=tmp_path)
    assert np.array_equal(run(budget=26, path=tmp_path).history.X, run(budget=26).history.X)


@pytest.mark.parametrize("to_best", [True, False])
def test_de_solves_each_subproblem(to_best):
    rng = Random(0)
    targets = rng.uniform(3, 1, 2)
    score = lambda X: (X - targets).square().sum(2)  # noqa: E731
    found = evolution.differential_evolution(rng, rng.uniform(3, 20, 2), score, 60, 0.5, 0.9, to_best)
    assert torch.allclose(found, targets[:, 0], atol=1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_de_returns_no_point_whose_score_is_nan_if_it_has_seen_another(seed):
    def score(X):
        return X.sum(2).masked_fill(X[..., 0] < 0.3, torch.nan)

    rng = Random(seed)
    found = evolution.differential_evolution(rng, rng.uniform(5, 12, 2), score, 1, 0.5, 0.9, True)
    assert (found[:, 0] >= 0.3).all()


@pytest.mark.parametrize(("to_best", "expected"), [(True, [-0.5, 0, 0.5, 0.5]), (False, [-0.5, 0, 0.5, 1])])
def test_a_mutant_mixes_distinct_members(to_best, expected):
    # Member i is a step along axis i from the centre, so a trial's coordinates give its coefficients.
    members = (0.5 + torch.eye(4).double() / 4).expand(100, 4, 4)
    asked = []

    def score(X):
        asked.append(4 * (X - 0.5))
        return X.new_zeros(100, 4)

    evolution.differential_evolution(Random(0), members, score, 1, 0.5, 1.0, to_best)
    # The search runs in inference mode, whose tensors cannot be changed outside it.
    coefficients = asked[1].clone()
    if to_best:
        coefficients[..., 0] -= 0.5  # the pull to the best, which is the first of a tie
    assert (coefficients.sort(-1).values == torch.tensor(expected)).all()
    assert (coefficients.diagonal(dim1=-2, dim2=-1) == (0.5 if to_best else 0)).all()


def test_screening_takes_the_first_positive_child_or_else_the_nearest():
    children = torch.tensor([[3.0, -1, -5], [4, 2, 3]]).unsqueeze(2)
    subproblems = Subproblems(simplex_weights(2, 3), 3, tchebycheff, children)
    turn = SimpleNamespace(rng=Random(0), subproblems=subproblems, chosen=slice(0, 2), archive=archive_of(torch.eye(3)))
    for is_good, expected in [(lambda index, f: f < 0, [-1, 2]), (None, [-5, 2])]:
        score = Learnt(lambda X: X.squeeze(2), tchebycheff, is_good)
        assert search.screen(turn, score, lambda *parents: children, 3).flatten().tolist() == expected


def archive_of(F):
    return ts.algorithms.Archive(F, F, F[:, :0], list(range(len(F))), F[:0], F[:0], len(F))


@pytest.mark.parametrize(("at_most", "rows"), [(None, [3, 1, 3]), (1, [0, 1, 3])])
def test_replacement(at_most, rows):
    F = torch.tensor([[2.0, 2], [0.5, 0.5], [1, 1], [1, 1]]).double()
    subproblems = Subproblems(simplex_weights(2, 3), 3, tchebycheff, F)
    subproblems.ideal = np.zeros(2)
    subproblems.offer(archive_of(F), 3, np.array([1, 2, 0]), at_most)
    assert subproblems.rows.tolist() == rows


@pytest.mark.parametrize("spec", ["asf-de", "asf-de:training=all,normalize=true", "moead"])
def test_searching_in_runs_equals_searching_in_turn(spec, monkeypatch):
    """The two draw their random numbers in another order, so here the searches draw none."""
    sizes = []

    def search_without_chance(turn, score, **settings):
        sizes.append(len(turn))
        P = (turn.population + 0.5 * (turn.population.roll(1, 1) - turn.population.roll(2, 1))).clamp(0, 1)
        return evolution.best_of(P, score(P)) if score else P[:, 0]

    for name in ("evolve", "screen"):
        monkeypatch.setattr(search, name, search_without_chance)
    run = partial(ts.minimize, PROBLEM, f"{spec}{',' if ':' in spec else ':'}population=30", budget=130)
    fast, largest = run().history.X, max(sizes)
    monkeypatch.setattr(schedule.InRuns, "__call__", staticmethod(schedule.in_turn))
    sizes.clear()
    assert np.allclose(run().history.X, fast, rtol=0, atol=1e-12) and largest > 3 and max(sizes) == 1


def test_subproblems_that_are_searched_together_share_no_neighbour():
    subproblems = Subproblems(simplex_weights(3, 100), 10, tchebycheff, torch.empty(0).double())
    before = {tuple(map(tuple, near)) for near in subproblems.weights(subproblems.neighbours).tolist()}
    ends = [*map(schedule.InRuns(subproblems), range(91), [1] * 91)]
    assert {tuple(map(tuple, near)) for near in subproblems.weights(subproblems.neighbours).tolist()} == before
    assert subproblems.neighbours[:, 0].tolist() == list(range(91)) and len(set(ends)) < 30
    for first, end in enumerate(ends):
        assert len(np.unique(subproblems.neighbours[first:end])) == 10 * (end - first)


def test_a_subclass_of_a_plain_model_may_use_autograd_and_the_global_generator():
    class Tuned(ts.surrogates.RBF):
        def fit(self, X, Y):
            scale = torch.rand(1, dtype=Y.dtype).requires_grad_()
            (scale * Y).square().sum().backward()
            super().fit(X, Y + 1e-3 * scale.grad * X[:, :1])

    run = partial(ts.minimize, PROBLEM, ts.algorithms.asf_de(surrogate=Tuned(), population=12), budget=20)
    assert np.array_equal(run().history.X, run().history.X)


def test_counts_follow_the_cost_model():
    """Equations (14) to (17) of Horaguchi et al., for N = 12, T = 4, M = 2 and two generations."""
    for name, fits, per_candidate in [("asf-de", 2 * 12, 1), ("aof-de", 2 * 2, 2)]:
        study = ts.Study(PROBLEM, f"{name}:population=12")
        for _ in range(3):
            for trial in study.ask(12):
                study.tell(trial, PROBLEM.evaluate(trial.x))
        meter = study.algorithm.meter
        assert (meter.fits, meter.predictions) == (fits, 2 * 4 * 12 * 21 * per_candidate)


def test_without_the_absolute_value_only_predictions_beyond_the_ideal_point_count_otherwise():
    offsets = torch.tensor([[-3.0, 1.0], [-3.0, -1.0], [3.0, 1.0]])
    assert SCALARIZING["signed"](offsets, torch.tensor([0.5, 0.5])).tolist() == [0.5, -0.5, 1.5]

    def history(spec):
        return ts.minimize(ts.get_problem("maf3", 3, 10), f"{spec},population=15", budget=45, seed=0).history.X

    assert np.array_equal(history("asf-de:scalarizing=signed"), history("asf-de:scalarizing=tchebycheff"))
    assert not np.array_equal(history("aof-de:scalarizing=signed"), history("aof-de:scalarizing=tchebycheff"))


def test_in_order_keeps_the_weights_order_and_searches_one_subproblem_at_a_time():
    from torchsaea.operators.weights import simplex_weights

    study = ts.Study(ts.get_problem("dtlz2", 3, 5), "asf-de:in_order=true,population=45")
    for trial in study.ask(45):
        study.tell(trial, study.problem.evaluate(trial.x)[0])
    study.ask()
    assert study.algorithm.subproblems.weights().equal(simplex_weights(3, 45))
    assert study.algorithm.meter.predictions == 5 * 21
