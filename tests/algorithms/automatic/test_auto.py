import numpy as np
import pytest
import torch
from scipy.optimize import minimize, rosen, rosen_der
from scipy.stats import norm

import torchsaea as ts
from torchsaea.algorithms.automatic import moves
from torchsaea.algorithms.automatic.acquisition import (
    CONSTRAINT_STD_SHARE,
    Acquisition,
    discount_large_gains,
)
from torchsaea.algorithms.automatic.model import Prediction
from torchsaea.algorithms.feasibility import Feasibility
from torchsaea.operators.coverage import lead
from torchsaea.operators.descent import descend
from torchsaea.operators.quasi_newton import refine
from torchsaea.operators.random import Random
from torchsaea.operators.sampling import latin_hypercube
from torchsaea.surrogates import QuadraticGP

SHIFTED = ts.get_problem("dtlz2", 2, 10, shift=5)


def igd(X, problem=SHIFTED):
    return ts.igd(problem.evaluate(X), problem.pareto_front())


def test_far_ahead_of_asf_de_off_centre_whatever_the_scales_and_offsets():
    def scaled(x):
        return SHIFTED.evaluate((x - 100) / 50)[0] * [1e6, 1e-3] + [-5e6, 2]

    plain = ts.minimize(SHIFTED, budget=12).history.X
    other = (ts.minimize(ts.Problem(scaled, [(100, 150)] * 10, 2), budget=100).history.X - 100) / 50
    # Rounding errors grow from round to round, so only the first rounds are the very same.
    assert other[:12] == pytest.approx(plain, abs=1e-5)
    assert igd(other) < 0.03 < igd(ts.minimize(SHIFTED, "asf-de:population=20", budget=100).X) / 2


@pytest.mark.usefixtures("short_climbs")
def test_noisy_values():
    rng = np.random.default_rng(0)
    noisy = ts.Problem(lambda x: SHIFTED.evaluate(x)[0] + rng.normal(0, 0.05, 2), SHIFTED.bounds, 2)
    assert igd(ts.minimize(noisy, budget=120).X) < 0.5 * igd(ts.minimize(SHIFTED, "random", budget=120).X)


@pytest.mark.usefixtures("short_climbs")
def test_with_noise_the_front_to_beat_is_the_models_own(monkeypatch):
    fronts = []

    def noted(model, front, *others):
        fronts.append((front, discount_large_gains(model(model.X)[0])))
        return Acquisition(model, front, *others)

    monkeypatch.setattr("torchsaea.algorithms.automatic.auto.Acquisition", noted)
    rng = np.random.default_rng(0)
    problem = ts.Problem(lambda x: rng.normal([x[0], 1 - x[0] + x[1]], 0.1), [(0, 1)] * 2, 2, noisy=True)
    study = ts.Study(problem)
    for _ in range(16):
        (trial,) = study.ask()
        study.tell(trial, problem.evaluate(trial.x))
    assert study.algorithm.model.noisy
    front, known = fronts[-1]
    # Each known design is on the front or behind it, so repeating one promises nothing.
    assert lead(known, front).max() < 1e-9 and torch.cdist(front, known).amin(1).max() < 1e-6


@pytest.mark.usefixtures("short_climbs")
def test_a_heavy_tailed_objective():
    heavy = ts.Problem(lambda x: np.exp([1, 8] * SHIFTED.evaluate(x)[0]), SHIFTED.bounds, 2)
    assert igd(ts.minimize(heavy, budget=120).X) < 0.15


def test_an_easy_objective_does_not_hide_the_variables_of_a_hard_one():
    model, (X, Q) = QuadraticGP(steps=30), Random(0).uniform(2, 100, 20)

    def outputs(X):
        return torch.stack([X[:, 0], X[:, 1], (X[:, 2:] - 0.3).norm(dim=1)], dim=1)

    model.fit(X, outputs(X))
    assert ((model(Q) - outputs(Q)).std(0) < 0.2 * outputs(Q).std(0)).all()


def test_one_variable_and_one_objective():
    result = ts.minimize(ts.Problem(lambda x: (6 * x - 2) ** 2 * np.sin(12 * x - 4), [(0, 1)], 1), budget=30)
    assert result.F.item() == pytest.approx(-6.02074, abs=0.01)  # Forrester's function


@pytest.mark.usefixtures("short_climbs")
def test_300_variables_and_15_objectives_on_a_budget_of_30():
    history = ts.minimize(ts.get_problem("dtlz2", 15, 300), budget=30).history
    assert len(np.unique(history.X, axis=0)) == 30


@pytest.mark.usefixtures("short_climbs")
def test_every_part_can_be_switched_off_or_used_alone(monkeypatch):
    monkeypatch.setattr("torchsaea.algorithms.automatic.schedule.OPENING_RESULTS", 0)
    parts = "gradient=true gradient=false recombination=false mutation=false choice=random surrogate=rbf"
    parts += " climb=false surrogate=quadratic-gp surrogate.bend=false surrogate.specialists=1"
    specs = [f"auto:{part}" for part in [*parts.split(), "surrogate.trend=false", "surrogate.product=false"]]
    specs.append("aof-de:population=20,surrogate=quadratic-gp,search=gradient,generations=3")
    assert len({ts.minimize(SHIFTED, spec, budget=30, batch_size=10).history.X.tobytes() for spec in specs}) == len(
        specs
    )
    with pytest.raises(ts.InputError, match="gradient search needs a torch model"):
        ts.Study(SHIFTED, "auto:surrogate=svr")


@pytest.mark.parametrize("surrogate", ["svr", "polynomial"])
def test_a_surrogate_without_gradient_or_variance_learns_the_constraints_too(surrogate):
    problem = ts.Problem(lambda x: [x[0], x[1], 1 - x.sum()], [(0, 1)] * 2, 2, 1)
    result = ts.minimize(problem, f"auto:surrogate={surrogate},gradient=false", budget=40)
    assert np.median(result.F.sum(1)) < 1.1


def test_the_front_has_every_material_that_it_needs():
    # Each material is cheapest over its own range of mass, once the other variables suit it.
    materials = {"steel": (3, 1, 0.2), "aluminium": (2, 2, 0.5), "titanium": (1, 3, 0.8)}

    def part(design):
        mass, cost, best = materials[design["material"]]
        waste = 4 * sum((design[name] - best) ** 2 for name in "bcd")
        return [mass + design["a"] + waste, cost - design["a"] + waste]

    variables = {"material": ts.Choice(list(materials)), **dict.fromkeys("abcd", ts.Real(0, 1))}
    result = ts.minimize(ts.Problem(part, variables=variables, n_obj=2), budget=70)
    assert set(result.X[result.F.sum(1) < 4.1, 0]) == {0, 1, 2}


class Known:
    """A model whose objectives are normal about the design itself, with one constraint: x₁ ≤ `limit`."""

    def __init__(self, width, deviation, limit=9.0):
        self.normals = torch.special.ndtri(latin_hypercube(Random(0), 4000, width))
        self.deviation = deviation
        self.limit = limit
        self.X = torch.full((1, width), 9.0).double()

    def __call__(self, X):
        return X, X[:, :1] - self.limit

    def predict(self, X, exploration):
        errors = self.deviation * exploration.view(-1, 1, 1) * self.normals
        return Prediction(X[:, None] + errors, self(X)[1], torch.full_like(X[:, :1], 0.1))


def acquisition_of(model, front, by_violation=False):
    failures = Feasibility(ts.algorithms.Task(1, 1))
    return Acquisition(model, front and torch.tensor(front).double(), failures, by_violation)


def test_with_one_objective_the_acquisition_value_is_the_expected_improvement_times_the_chance(monkeypatch):
    monkeypatch.setattr("torchsaea.algorithms.automatic.acquisition.SMOOTHING", 0.001)
    x = np.array([2.5, 3.0, 3.1])
    z = (3 - x) / 0.3
    chance = norm.cdf((3 - x) / (CONSTRAINT_STD_SHARE * 0.1))
    for front, expected in [([[3.0]], 0.3 * (z * norm.cdf(z) + norm.pdf(z)) * chance), (None, chance)]:
        values = acquisition_of(Known(1, 0.3, limit=3), front)(torch.tensor(x)[:, None], exploration=1).exp()
        assert values.tolist() == pytest.approx(expected, rel=0.02)


def test_the_expected_violation_can_replace_the_chance():
    model = Known(1, 0.3, limit=3)
    x = np.array([2.95, 3.0, 3.4])
    expected = [norm(value - 3, CONSTRAINT_STD_SHARE * 0.1).expect(lambda g: g, lb=0, ub=1) for value in x]
    values = acquisition_of(model, None, by_violation=True)(torch.tensor(x)[:, None], exploration=1)
    assert (-values).exp().tolist() == pytest.approx(expected, rel=1e-4)


def test_the_widest_gap_scores_highest_until_a_design_is_pending_there():
    acquisition = acquisition_of(Known(2, 0.01), [[0.0, 1], [0.2, 0.8], [1, 0]])
    X = torch.tensor([[0.1, 0.9], [0.6, 0.4], [0.61, 0.39], [0.9, 0.9], [1, 1]]).double()
    assert acquisition(X, exploration=1).argsort(descending=True).tolist() == [1, 2, 0, 3, 4]
    acquisition.add_pending(X[1:2])
    assert acquisition(X, exploration=1).argmax() == 0


@pytest.mark.parametrize("n_obj", [1, 2, 11])
def test_the_lead_is_its_definition(n_obj, monkeypatch):
    monkeypatch.setattr("torchsaea.operators.coverage.BLOCK", 500)
    Y, front = 2 * Random(0).uniform(60, n_obj) - 0.2, Random(1).uniform(9, n_obj)
    expected = [min((row - y).clamp_min(0).norm() or (row - y).max() for row in front) for y in Y]
    assert torch.allclose(lead(Y, front), torch.stack(expected))


def laser(d):
    return {
        "peak": 500 + 80 * d["a"] + 30 * np.sin(3 * d["b"]) - 25 * d["c"],
        "width": 25 + 20 * d["b"] * d["c"] + 8 * d["a"],
    }


@pytest.mark.parametrize("seed", range(3))
def test_targets_that_are_formulas_are_hit_in_few_runs(seed):
    problem = ts.Problem(
        laser,
        variables=dict.fromkeys("abc", ts.Real(0, 1)),
        derived={"miss": "abs(peak - 550) + abs(width - 35) / 0.3"},
        objectives={"miss": "min"},
    )
    assert ts.minimize(problem, budget=20, seed=seed).F.item() < 1


def test_a_known_cost_and_a_limit_on_a_formula_that_is_not_always_defined():
    problem = ts.Problem(
        laser,
        variables=dict.fromkeys("abc", ts.Real(0, 1)),
        derived={"cost": "a + 2 * b", "excess": "sqrt(peak - 490)"},
        objectives={"cost": "min"},
        require=["excess >= 8"],
    )
    # At the optimum c = 0 and b is about 0.
    assert ts.minimize(problem, budget=18).F.min() == pytest.approx(54 / 80, abs=0.01)


def test_a_batch_with_one_objective_is_spread():
    problem = ts.Problem(lambda x: [((x - 0.3) ** 2).sum()], [(0, 1)] * 3, 1)
    result = ts.minimize(problem, budget=32, batch_size=8)
    batches = torch.tensor(result.history.X).view(4, 8, 3)
    assert min(torch.pdist(batch).min() for batch in batches) > 0.01 and result.F.item() < 1e-3


def test_moves_have_no_pull_towards_the_centre():
    rng = Random(0)
    corners = rng.integers(2, 2000, 10).double()
    for X in (
        moves.redraw_one(rng, corners),
        moves.mutate(rng, corners),
        moves.recombine(rng, corners, corners),
        moves.slide(rng, corners),
    ):
        inside = X[(X > 0) & (X < 1)]
        assert ((inside - 0.5).abs() < 0.1).double().mean() < 0.24  # uniform: 0.2


def test_descent_solves_an_ill_conditioned_bowl_within_its_box():
    start, optimum = torch.full((1, 3), 0.4).double(), torch.tensor([0.3, 0.55, 0.9]).double()
    found, _ = descend(lambda X: (X - optimum).square() @ X.new_tensor([[1e6], [1], [1e-3]]), start, 0.2, 40)
    assert found[0].tolist() == pytest.approx([0.3, 0.55, 0.6], abs=1e-3)


@pytest.mark.parametrize("radius", [1, 0.1])
def test_bfgs_follows_a_narrow_valley_to_scipys_optimum_within_its_box(radius):
    def valley(X):
        Z = 1.5 * X
        return (100 * (Z[:, 1:] - Z[:, :-1] ** 2) ** 2 + (1 - Z[:, :-1]) ** 2).sum(1)

    starts = Random(0).uniform(5, 4)
    for start, found in zip(starts.numpy(), refine(valley, starts, radius, 80, tolerance=-1), strict=True):
        box = 1.5 * np.c_[start - radius, start + radius].clip(0, 1)
        expected = minimize(rosen, 1.5 * start, jac=rosen_der, bounds=box, tol=1e-14).x / 1.5
        assert found.tolist() == pytest.approx(expected, abs=1e-4)


def test_bfgs_stops_when_it_gains_nothing_and_keeps_out_of_where_the_score_is_undefined():
    calls = []

    def score(X):
        calls.append(len(X))
        return (X[:, 0] - 0.5).sqrt()

    found = refine(score, torch.tensor([[0.93, 0.3]]).double(), 1, 500, tolerance=1e-3)
    assert found[0].tolist() == pytest.approx([0.5, 0.3], abs=1e-3) and found[0, 0] >= 0.5 and len(calls) < 50


@pytest.mark.parametrize("seed", range(2))
def test_an_optimum_on_curved_limits_is_found_closely(seed):
    def himmelblau(x):
        u = 85.334407 + 0.0056858 * x[1] * x[4] + 0.0006262 * x[0] * x[3] - 0.0022053 * x[2] * x[4]
        v = 80.51249 + 0.0071317 * x[1] * x[4] + 0.0029955 * x[0] * x[1] + 0.0021813 * x[2] ** 2
        w = 9.300961 + 0.0047026 * x[2] * x[4] + 0.0012547 * x[0] * x[2] + 0.0019085 * x[2] * x[3]
        cost = 5.3578547 * x[2] ** 2 + 0.8356891 * x[0] * x[4] + 37.293239 * x[0] - 40792.141
        return [cost, u - 92, -u, v - 110, 90 - v, w - 25, 20 - w]

    problem = ts.Problem(himmelblau, [(78, 102), (33, 45), *[(27, 45)] * 3], 1, 6)
    assert ts.minimize(problem, budget=24, seed=seed).F.min() == pytest.approx(-30665.539, abs=2)  # CEC 2006's g04
