import numpy as np
import pytest
import torch

import torchsaea as ts
from torchsaea.algorithms.baselines.adsapso import leader_scores
from torchsaea.algorithms.driver import Driver
from torchsaea.algorithms.names import make_algorithm
from torchsaea.algorithms.task import Archive, Task
from torchsaea.operators.improvement import expected_improvement, maximum_of_normals
from torchsaea.operators.random import Random


def started(spec, n_var, n_obj):
    return Driver(make_algorithm(spec), Task(n_var, n_obj)).algorithm


def archive_of(X, F):
    return Archive(X, F, F[:, :0], list(range(len(X))), X[:0], X[:0], len(X))


def evaluated(problem, n):
    X, (low, high) = Random(0).uniform(n, len(problem.bounds)), problem.bounds.T
    return archive_of(X, torch.as_tensor(problem.evaluate(low + (high - low) * X.numpy())))


@pytest.mark.parametrize(
    ("names", "n_var", "size"),
    [
        ("rvea k-rvea moead-ego parego", 50, 91),
        ("cps-moea csea edn-armoea hee-moea adsapso", 50, 100),
        ("samao", 10, 109),
        ("samao", 200, 126),
    ],
)
def test_first_designs_have_the_published_sizes(names, n_var, size):
    assert {started(name, n_var, 3).n_initial for name in names.split()} == {size}


def test_moead_ego_has_a_finite_improvement_at_its_training_points():
    algorithm = started("moead-ego:population=30,generations=3", 10, 2)
    archive = evaluated(ts.get_problem("wfg1", n_obj=2, n_var=10), 30)
    assert algorithm.propose(archive, 1).isfinite().all()
    mean, variance = algorithm.moments(archive.X)
    torch.testing.assert_close(mean, archive.F)
    assert (variance >= 0).all()
    assert expected_improvement(*maximum_of_normals(mean, variance), archive.F.amax(1).min()).isfinite().all()


def test_moead_egos_nearest_models_know_the_points_around_them():
    X = torch.cat([0.1 * Random(0).uniform(12, 3), 0.9 + 0.1 * Random(1).uniform(12, 3)])
    archive = archive_of(X, Random(2).uniform(24, 2))
    algorithm = started("moead-ego:population=12,generations=1,training=nearest", 3, 2)
    algorithm.propose(archive, 1)
    torch.testing.assert_close(algorithm.mean(X), archive.F, atol=1e-4, rtol=0)


def test_k_rvea_trains_on_n_points_that_include_the_newest():
    algorithm, archive = started("k-rvea:population=10", 4, 2), evaluated(ts.get_problem("dtlz2", 2, 4), 15)
    algorithm.observe(archive, range(10))
    algorithm.observe(archive, range(10, 15))
    assert len(algorithm.training.unique()) == 10
    assert algorithm.training[5:].tolist() == [10, 11, 12, 13, 14]


def test_adsapso_changes_half_the_variables_of_its_templates():
    archive = evaluated(ts.get_problem("dtlz2", 2, 8), 20)
    X = started("adsapso:population=20,generations=5", 8, 2).propose(archive, 1)
    assert (X.unsqueeze(1) == archive.X).sum(2).amax(1).min() >= 4


def test_adsapso_prefers_the_knee_as_a_leader():
    F = torch.tensor([[0, 1], [0.02, 0.9], [0.2, 0.2], [0.9, 0.02], [1, 0]], dtype=torch.float64)
    assert leader_scores(Random(0), F).argmax() == 2


@pytest.mark.parametrize(
    "spec",
    [
        "k-rvea:generations=5",
        "k-rvea:generations=5,surrogate=gp,surrogate.steps=12",
        "parego:candidates=200,surrogate.rounds=2",
        "samao:generations=10,variant=asf-ed",
        "samao:generations=10,variant=asf-asf",
        "samao:generations=10,variant=ed-ed",
    ],
)
def test_a_model_brings_designs_close_to_the_front(spec):
    # Random points give 0.25. With the GP, single seeds run from 0.07 to 0.23, so four are pooled.
    seeds, limit = (4, 0.18) if "gp" in spec else (1, 0.125)
    problem, spec = ts.get_problem("dtlz2", 2, 4), f"{spec},population=15"
    X = np.array([ts.minimize(problem, spec, budget=50, seed=seed).history.X for seed in range(seeds)])
    assert np.median(abs(X[:, -15:, 1:] - 0.5)) < limit


def test_samao_finds_a_small_feasible_region_by_its_own_models():
    def fn(x):
        return [x[0], 1 - x[0] + x[1], ((x - 0.7) ** 2).sum() - 0.02]

    problem = ts.Problem(fn, bounds=[(0, 1)] * 4, n_obj=2, n_constr=1)
    G = ts.minimize(problem, "samao:population=20,generations=20", budget=44, seed=0).history.G
    assert (G[:24] > 0).all()
    assert (G[24:] <= 1e-6).mean() > 0.5
