"""The MW problems against pymoo's. The fronts are checked with designs that are built here and that pymoo evaluates."""

import json

import numpy as np
import pytest
from pymoo.problems import get_problem as pymoo_problem

import torchsaea as ts
from torchsaea.indicators import front_of
from torchsaea.report.run.true_front import true_front

SCALABLE = ["mw4", "mw8", "mw14"]
TWO = [f"mw{number}" for number in range(1, 15) if f"mw{number}" not in SCALABLE]
CASES = [(name, 2) for name in TWO + SCALABLE] + [(name, 3) for name in SCALABLE]


def reference(name, n_obj, n_var=15):
    return pymoo_problem(name, n_var=n_var, n_obj=n_obj)


def outputs(problem, X):
    return problem.evaluate(X, return_values_of=["F", "G"])


def optimal_designs(name, problem, positions):
    """The designs on the unconstrained front at the positions (n, M - 1)."""
    D, M = problem.n_var, problem.n_obj
    columns = list(positions.T)
    for i in range(M - 1, D):
        if name in ("mw1", "mw4", "mw5", "mw9", "mw12"):
            best = (0.5 + i / (2 * D)) ** (1 / (D - M))
        elif name in ("mw2", "mw6", "mw8", "mw10", "mw13"):
            best = i / D
        else:
            best = 1 - (columns[-1] - 0.5) ** 2
        columns.append(np.broadcast_to(best, len(positions)))
    return np.column_stack(columns)


def nearly_optimal_designs(name, problem, count):
    """Random designs within the reach of the constraints, which uniform ones almost never are."""
    rng = np.random.default_rng(0)
    positions = rng.uniform(0, problem.xu[0], (count, problem.n_obj - 1))
    if name == "mw10":
        positions **= 1 / problem.n_var
    X = optimal_designs(name, problem, positions)
    X[:, -1] *= 1 - 0.7 * rng.random(count) ** 3
    return X


def bisect(is_past, start, end):
    """Where `is_past` turns true, between the arrays `start` and `end`."""
    for _ in range(55):
        middle = (start + end) / 2
        past = is_past(middle)
        start = np.where(past, start, middle)
        end = np.where(past, middle, end)
    return start


def designs_for(name, problem, front):
    """The designs that should have these objectives."""
    if name == "mw14":
        return optimal_designs(name, problem, front[:, :-1])
    if name == "mw4":
        return optimal_designs(name, problem, (front / front.cumsum(axis=1))[:, :0:-1])
    if name == "mw8":
        sines = front / np.sqrt((front**2).cumsum(axis=1))
        return optimal_designs(name, problem, 2 / np.pi * np.arcsin(sines[:, :0:-1]))

    def is_past_position(first):
        F, _ = outputs(problem, optimal_designs(name, problem, first[:, None]))
        if name in ("mw1", "mw2", "mw3"):
            return F[:, 0] > front[:, 0]
        return F[:, 0] * front[:, 1] > F[:, 1] * front[:, 0]

    zeros = np.zeros(len(front))
    first = bisect(is_past_position, zeros, zeros + problem.xu[0])
    X = optimal_designs(name, problem, first[:, None])

    def is_past_distance(last):
        F, _ = outputs(problem, np.column_stack([X[:, :-1], last]))
        return F.sum(axis=1) > front.sum(axis=1)

    # The multimodal distance has its ridge 0.26 from the optimum.
    reach = 0.25 if name in ("mw2", "mw6", "mw10", "mw13") else X[:, -1]
    X[:, -1] = bisect(is_past_distance, X[:, -1], X[:, -1] - reach)
    return X


@pytest.mark.parametrize(("name", "n_obj"), CASES + [(name, 6) for name in SCALABLE])
@pytest.mark.parametrize("n_var", [7, 15])
def test_values_and_constraints_equal_pymoo(name, n_obj, n_var):
    ours = ts.get_problem(name, n_obj, n_var)
    theirs = reference(name, n_obj, n_var)
    assert np.array_equal(ours.bounds.T, theirs.bounds())
    assert ours.n_constr == theirs.n_ieq_constr
    uniform = np.random.default_rng(0).uniform(*ours.bounds.T, (50, n_var))
    X = np.vstack([uniform, nearly_optimal_designs(name, theirs, 300)])
    F, G = outputs(theirs, X)
    assert 0 < (G <= 0).all(axis=1).sum() < len(X)
    np.testing.assert_allclose(ours.evaluate(X), np.hstack([F, G]), rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("name", TWO + SCALABLE)
def test_the_default_sizes_are_pymoos_and_the_corners_have_values(name):
    ours = ts.get_problem(name)
    theirs = pymoo_problem(name)
    assert (ours.n_obj, ours.n_var) == (theirs.n_obj, theirs.n_var)
    assert np.isfinite(ours.evaluate(ours.bounds.T)).all()


@pytest.mark.parametrize(("name", "n_obj"), CASES + [(name, 6) for name in SCALABLE])
def test_the_front_is_attained_by_feasible_designs_even_with_the_fewest_variables(name, n_obj):
    front = ts.get_problem(name, n_obj, n_obj + 1).pareto_front()
    front = front[:: 1 + len(front) // 300]
    problem = reference(name, n_obj, n_obj + 1)
    X = designs_for(name, problem, front)
    assert (X >= 0).all() and (problem.xu >= X).all()
    F, G = outputs(problem, X)
    np.testing.assert_allclose(F, front, atol=1e-7)
    assert G.max() < 1e-6


@pytest.mark.parametrize(("name", "n_obj"), CASES)
def test_no_feasible_design_beats_the_front_or_lies_beside_it(name, n_obj):
    front = ts.get_problem(name, n_obj).pareto_front()
    problem = reference(name, n_obj)
    F, G = outputs(problem, nearly_optimal_designs(name, problem, 20_000 if n_obj == 2 else 500))
    found = front_of(F[(G <= 0).all(axis=1)])
    assert len(found) > 10
    found = found[:: 1 + len(found) // 500]

    # The most by which each design is better than each point of the front, and the least.
    gains = [front[:, objective] - found[:, objective, None] for objective in range(n_obj)]
    assert np.minimum.reduce(gains).max() < 1e-3
    assert np.maximum.reduce(gains).min(axis=1).max() < (2e-3 if n_obj == 2 else 0.03)


def test_the_isolated_points_are_there():
    assert np.abs(ts.get_problem("mw11").pareto_front() - 1).sum(axis=1).min() < 1e-12
    assert np.linalg.norm(ts.get_problem("mw5").pareto_front(), axis=1) == pytest.approx([1] * 16)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("mw1", 3), {}, "exactly 2 objectives, not 3"),
        (("mw1", 2, 2), {}, "from 3 to"),
        (("mw4", 5, 5), {}, "from 6 to"),
        (("mw2",), {"shift": 1}, "neither shift nor rotate"),
        (("mw8",), {"rotate": 1}, "neither shift nor rotate"),
        (("mw3",), {"n_position": 2}, "WFG"),
    ],
)
def test_bad_requests(arguments, options, message):
    with pytest.raises(ts.InputError, match=message):
        ts.get_problem(*arguments, **options)


@pytest.mark.parametrize("batch_size", [1, 5])
def test_a_run_records_the_constraints_and_its_folder_knows_the_front(cli, tmp_path, batch_size):
    flags = f"--problem mw3 --n-var 3 --algorithm random --budget 40 --batch-size {batch_size} --json"
    code, out, _ = cli("run", *flags.split(), "--out", tmp_path)
    assert code == 0 and json.loads(out)["feasible"]
    result = ts.load(tmp_path)
    F, G = outputs(reference("mw3", 2, 3), result.history.X)
    np.testing.assert_allclose(np.hstack([result.history.F, result.history.G]), np.hstack([F, G]), atol=1e-12)
    assert result.history.feasible.tolist() == (G <= 0).all(axis=1).tolist()
    assert np.array_equal(true_front(result), ts.get_problem("mw3").pareto_front())


@pytest.mark.usefixtures("in_process")
def test_a_grid_gives_each_problem_its_own_objectives_and_scores_only_feasible_designs(tmp_path):
    grid = {"algorithms": ["random"], "problems": ["mw3", "mw14"], "n_var": [4], "budget": 60}
    assert ts.experiments.run(grid, tmp_path / "own", jobs=1).failed == []
    experiment = ts.experiments.load(tmp_path / "own")
    assert experiment.cases == [("mw3", 2, 4), ("mw14", 3, 4)]
    for (name, n_obj, n_var), igd in zip(experiment.cases, experiment.results.igd, strict=True):
        F, G = outputs(reference(name, n_obj, n_var), experiment.result("random", name).history.X)
        feasible = front_of(F[(G <= 0).all(axis=1)])
        assert 0 < len(feasible) < len(F)
        assert igd == pytest.approx(ts.igd(feasible, experiment.true_front(name)))

    with pytest.raises(ts.InputError, match="mw3 has exactly 2 objectives"):
        ts.experiments.run(grid | {"n_obj": [3]}, tmp_path / "three", jobs=1)
