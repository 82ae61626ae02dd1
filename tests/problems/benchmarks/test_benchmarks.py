import json
from pathlib import Path

import numpy as np
import pytest
from pymoo.problems import get_problem as pymoo_problem

import torchsaea as ts
from torchsaea.common import options
from torchsaea.problems.benchmarks.benchmark import shifted_optimum

# Values that PlatEMO 4.15 (Tian et al., 2017) computes, for the problems and sizes that pymoo lacks.
PLATEMO = json.loads((Path(__file__).parents[2] / "samples" / "platemo.json").read_text())


def sample(problem, n=20):
    return np.random.default_rng(0).uniform(*problem.bounds.T, (n, problem.n_var))


@pytest.mark.parametrize("name", [f"dtlz{i}" for i in range(1, 8)] + [f"wfg{i}" for i in range(1, 10)])
def test_values_equal_pymoo(name):
    for n_obj, k in [(5, 4), (3, 6)]:
        wfg = name.startswith("wfg")
        ours = ts.get_problem(name, n_obj, 14, n_position=k if wfg else None)
        theirs = pymoo_problem(name, n_var=14, n_obj=n_obj, **({"k": k} if wfg else {}))
        X = sample(ours)
        assert ours.evaluate(X) == pytest.approx(theirs.evaluate(X), rel=1e-4 if name == "wfg1" else 1e-9)


@pytest.mark.parametrize("case", PLATEMO, ids=lambda case: f"{case['problem']}-{case['n_obj']}")
def test_values_and_fronts_equal_platemo(case):
    problem = ts.get_problem(case["problem"], case["n_obj"], len(case["x"]))
    assert problem.evaluate([case["x"]])[0] == pytest.approx(case["f"], rel=1e-6)
    front = problem.pareto_front()
    assert len(front) == case["front_size"]
    assert front.mean(0) == pytest.approx(case["front_mean"], rel=1e-3)


@pytest.mark.parametrize(
    ("name", "worst"), [("dtlz1", 0.04997718), ("dtlz2", 0), ("dtlz3", 0.04997718), ("wfg6", None)]
)
def test_minus_problems_negate_and_reach_their_front(name, worst):
    minus, plain = ts.get_problem(f"minus-{name}", 3, 4), ts.get_problem(name, 3, 4)
    X = sample(minus)
    assert np.array_equal(minus.evaluate(X), -plain.evaluate(X))
    # WFG6's distance is largest when half of its variables are at their best and half at their worst.
    X[:, 2:] = [0.35 * 6, 0] if worst is None else worst
    F = minus.evaluate(X)
    assert ts.igd(minus.pareto_front(), F) < 0.01 * np.abs(F).max()


@pytest.mark.parametrize("name", ["maf1", "maf2", "maf3", "maf6", "maf7", "dtlz6", "wfg2", "wfg4"])
@pytest.mark.parametrize("options", [{"shift": 1}, {"rotate": 2}, {"shift": 1, "rotate": 2}], ids=str)
def test_moving_the_optimum_keeps_the_front(name, options):
    plain, moved = ts.get_problem(name, 3, 12), ts.get_problem(name, 3, 12, **options)
    assert np.array_equal(plain.pareto_front(), moved.pareto_front())
    X = sample(plain)
    high = plain.bounds[2:, 1]
    best = {"maf7": 0, "dtlz6": 0, "wfg2": 0.35, "wfg4": 0.35}.get(name, 0.5)
    moved_best = shifted_optimum(options["shift"], 10) if "shift" in options else best
    is_round_bowl = name in ("maf1", "maf6") and "shift" not in options
    assert np.allclose(plain.evaluate(X), moved.evaluate(X)) == is_round_bowl
    at_plain, at_moved = X.copy(), X.copy()
    at_plain[:, 2:], at_moved[:, 2:] = best * high, moved_best * high
    assert moved.evaluate(at_moved) == pytest.approx(plain.evaluate(at_plain), abs=1e-9)
    assert (moved.evaluate(X) >= plain.evaluate(at_plain) - 1e-9).all() or name in ("maf6", "dtlz6")
    if "shift" in options:
        assert 0.15 <= moved_best.min() < moved_best.max() <= 0.85


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("maf8",), {}, "Valid: maf1, maf2"),
        (("dtlz2", 5, 3), {}, "from 5 to"),
        (("wfg2", 3, 51), {}, "nearest valid n_var is 52"),
        (("wfg4", 3, 10), {"n_position": 3}, "multiple"),
        (("maf13", 2, 10), {}, "at least 3"),
        (("maf13",), {"shift": 0}, "neither shift nor rotate"),
        (("minus-dtlz2",), {"rotate": 0}, "neither shift nor rotate"),
        (("maf1", 3, 10**9), {}, "10,000"),
    ],
)
def test_bad_requests(arguments, options, message):
    with pytest.raises(ts.InputError, match=message):
        ts.get_problem(*arguments, **options)


@pytest.mark.parametrize("name", [*ts.problem_names(), "dtlz3:rotate=1", "wfg4:rotate=1"])
def test_a_design_has_the_same_digits_alone_and_among_others(name):
    name, settings = options.parse(name)
    n_obj = 2 if ts.get_problem(name).n_obj == 2 else 5
    problem = ts.get_problem(name, n_obj, 44, **settings)
    X = np.random.default_rng(0).uniform(*problem.bounds.T, size=(19, 44))
    assert np.array_equal(problem.evaluate(X), np.concatenate([problem.evaluate(x) for x in X]))
