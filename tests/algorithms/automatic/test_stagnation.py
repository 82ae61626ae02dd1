"""`auto` where its results give a model nothing to follow."""

import numpy as np
import pytest
import torch
from scipy.spatial.distance import cdist, pdist

import torchsaea as ts
from torchsaea.algorithms.automatic import stagnation
from torchsaea.algorithms.automatic.candidate_sources import CandidateSources
from torchsaea.algorithms.task import Archive

# These tests are about where the rounds go, so the quickest model and search will do.
LEAN = "auto:surrogate=quadratic-gp,gradient=false,warp=false"


def chance_of_finding_a_ball(problem, algorithm):
    centres = np.random.default_rng(0).random((4000, problem.n_var))
    runs = [ts.minimize(problem, algorithm, budget=30, seed=seed).history.X for seed in range(3)]
    return np.mean([cdist(centres, X).min(1) < 0.45 for X in runs])


@pytest.mark.parametrize(
    "problem",
    [
        ts.Problem(lambda x: [0.0], [(0, 1)] * 5, 1),
        ts.Problem(lambda x: [3.0, -1.0], [(0, 1)] * 5, 2),
        ts.Problem(lambda x: [x.sum(), 1.0], [(0, 1)] * 5, 1, 1),
    ],
    ids=["no yield", "two objectives", "a test that every design fails"],
)
def test_with_equal_results_it_explores_better_than_chance(problem):
    assert chance_of_finding_a_ball(problem, "auto") > chance_of_finding_a_ball(problem, "random")


# The edge of a plateau in a continuous variable is not known, so some proposals stray over it. How many depends much on
# the seed.
@pytest.mark.parametrize(
    ("mode", "most", "seeds"), [(ts.Choice([0, 1]), 20, 1), (ts.Integer(0, 1), 20, 1), (ts.Real(0, 1), 25, 5)]
)
def test_a_part_of_the_space_whose_result_never_changes_is_left(mode, most, seeds):
    def loss(d):
        return 0.2 if d["mode"] < 0.5 else 0.3 + 8 * (d["a"] - 0.7) ** 2 + 6 * (d["b"] - 0.25) ** 2

    variables = {"mode": mode, "a": ts.Real(0, 1), "b": ts.Real(0, 1)}
    problem = ts.Problem(loss, variables=variables, objectives=["y"])
    runs = [ts.minimize(problem, LEAN, budget=40, seed=seed).history.F for seed in range(seeds)]
    assert np.mean([(F == 0.2).sum() for F in runs]) <= most
    assert np.median([F[F > 0.2].min() for F in runs]) < 0.35


def archive_of(values, ids=None):
    F = torch.tensor(values, dtype=torch.float64)[:, None]
    X = torch.linspace(0, 1, len(F), dtype=torch.float64)[:, None]
    return Archive(X, F, F[:, :0], ids or list(range(len(F))), X[:0], X[:0], len(F))


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_a_search_has_stalled_if_its_second_half_gained_nothing(unit):
    converging = unit * 0.8 ** np.arange(120)
    stuck = converging.copy()
    stuck[50:] = converging[49] * 2
    assert stagnation.has_stalled(archive_of(stuck))
    assert not stagnation.has_stalled(archive_of(converging))
    assert not stagnation.has_stalled(archive_of(stuck, ids=[-1] * 100 + list(range(20))))


def test_a_stalled_search_starts_again_and_resumes_as_it_would_have_gone_on(monkeypatch, tmp_path):
    monkeypatch.setattr(stagnation, "SHORTEST_SEARCH", 20)
    problem = ts.Problem(lambda x: [x.sum()], [(0, 1)] * 2, 1)
    whole = ts.minimize(problem, LEAN, budget=32).history.X
    assert whole[:20].sum(1).min() == 0 and np.linalg.norm(whole[10:20], axis=1).mean() < 0.4
    assert pdist(whole[20:25]).min() > 0.15 and whole[20:25].sum(1).min() > 0.3
    ts.minimize(problem, LEAN, budget=27, path=tmp_path)
    assert np.array_equal(ts.minimize(problem, LEAN, budget=32, path=tmp_path).history.X, whole)


def test_the_mix_of_sources_does_not_depend_on_a_users_own_designs(monkeypatch):
    monkeypatch.setattr("torchsaea.algorithms.automatic.schedule.OPENING_RESULTS", 0)
    climbs = []
    starts = CandidateSources.climb_starts
    monkeypatch.setattr(
        CandidateSources, "climb_starts", lambda *given: climbs.append(len(study.result().history)) or starts(*given)
    )
    problem = ts.get_problem("dtlz2", 2, 3)
    study = ts.Study(problem, LEAN)
    for own in np.random.default_rng(0).random((12, 3)):
        study.enqueue(problem.space.params(own))
        for _ in range(2):
            (trial,) = study.ask()
            study.tell(trial, problem.evaluate(trial.x))
    assert sum(results >= 8 for results in climbs) == 4  # of eight proposals


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.usefixtures("short_climbs")
def test_no_design_nearly_repeats_another(dtype):
    problem = ts.Problem(lambda x: [x.sum(), x[1:].sum() - x[0]], [(0, 1)] * 20, 2)
    X = ts.minimize(problem, "auto:surrogate=quadratic-gp,warp=false", budget=45, dtype=dtype).history.X
    assert pdist(X).min() > 0.99e-3
