"""Rules: no issued design breaks one, and the designs are spread over what they allow."""

import ctypes
import sys

import numpy as np
import pytest
import torch
from scipy import optimize, stats

import torchsaea as ts
from tests.fakes import QUICK
from torchsaea.problems.domains.polytope import Polytope

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def box(n, *require, kind=ts.Real(0, 1)):  # noqa: B008
    return ts.Problem(None, variables={f"x{index + 1}": kind for index in range(n)}, n_obj=2, require=require)


def total(n):
    return " + ".join(f"x{index + 1}" for index in range(n))


def issued(problem, count, algorithm="random"):
    return np.array([trial.x for trial in ts.Study(problem, algorithm).ask(count)])


def first_design(problem):
    return issued(problem, 100, "moead:population=100")


def random_problem(rng):
    """Rules of every kind about a design that meets them, each as text that Python evaluates alike."""
    kinds = [
        ts.Real(-2, 3),
        ts.Real(1e3, 5e3),
        ts.Real(0.01, 100, log=True),
        ts.Real(0, 1.5, step=0.05),
        ts.Integer(-3, 12),
        ts.Integer(1, 500, log=True),
        ts.Choice([1, 2.2, 4.7, 10], ordered=True),
        ts.Real(2, 2),
    ]
    variables = {"x0": kinds[0]} | {f"x{i}": kinds[rng.integers(len(kinds))] for i in range(1, rng.integers(3, 8))}
    free = ts.Problem(None, variables=variables, n_obj=2)
    known, rules = ts.Study(free, "random", seed=int(rng.integers(1000))).ask()[0].params, []
    for _ in range(rng.integers(1, 5)):
        names = list(rng.choice(list(variables), rng.integers(2, 4), replace=False))
        side = " + ".join(f"{rng.choice([-2, -1, 0.5, 1, 3])} * {name}" for name in names)
        form = rng.integers(3)
        if form == 0 and not any(isinstance(variables[name], ts.Choice) for name in names):
            rules.append(f"{side} == {eval(side, dict(known))!r}")
            continue
        side = side if form == 1 else f"abs({names[0]} * {names[1]}) ** 0.5 + {side}"
        value = eval(side, dict(known))
        rules.append(
            f"{side} {rng.choice(['<=', '<'])} {value + (1 + abs(value)) * rng.choice([0.01, 0.3])!r}".replace(
                "np.float64", ""
            )
        )
    return variables, rules


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.filterwarnings("ignore:Stopped after|No model")
def test_no_issued_design_breaks_a_random_set_of_rules(seed):
    variables, rules = random_problem(rng := np.random.default_rng(seed))
    weights, designs = rng.normal(size=(2, len(variables))), []

    def fn(design):
        designs.append(design)
        return weights @ np.arcsinh(list(design.values()))

    ts.minimize(ts.Problem(fn, variables=variables, n_obj=2, require=rules), QUICK, budget=20, seed=seed)
    assert designs
    for design in designs:
        assert all(kind.value(kind.number(design[name])) == design[name] for name, kind in variables.items())
        for rule in rules:
            left, equals, right = rule.partition("==")
            holds = (
                eval(left, dict(design)) == pytest.approx(float(right), abs=1e-8)
                if equals
                else eval(rule, dict(design))
            )
            assert holds, (rule, design)


def test_a_mixture_starts_spread_over_the_simplex():
    X = first_design(box(7, f"{total(7)} == 1"))
    assert np.abs(X.sum(1) - 1).max() < 1e-14 and X.min() > 0
    # One ingredient of a uniform blend follows Beta(1, 6).
    assert stats.kstest(X.ravel(), stats.beta(1, 6).cdf).statistic < 0.08


def test_a_millionth_of_the_box_is_filled_evenly():
    X = first_design(box(10, " <= ".join(f"x{index + 1}" for index in range(10))))
    assert (np.diff(X) >= 0).all()
    assert X.mean(0) == pytest.approx(np.arange(1, 11) / 11, abs=0.06)  # the order statistics of ten uniforms
    sliver = first_design(box(3, "-5e-7 <= x1 - x2 <= 5e-7"))
    assert np.abs(sliver[:, 0] - sliver[:, 1]).max() <= 5e-7 and stats.kstest(sliver[:, 0], "uniform").statistic < 0.12


def test_a_small_curved_region_is_found_and_filled():
    X = first_design(box(8, " + ".join(f"(x{index + 1} - 0.3)**2" for index in range(8)) + " <= 0.01"))
    radii = np.linalg.norm(X - 0.3, axis=1)
    assert radii.max() <= 0.1 and np.median(radii) == pytest.approx(0.1 * 0.5 ** (1 / 8), abs=0.005)
    assert np.abs(X.mean(0) - 0.3).max() < 0.02


def test_a_log_scale_keeps_its_decades_under_a_rule():
    X = first_design(box(6, "x1 <= x2 <= x3 <= x4 <= x5 <= x6", kind=ts.Real(1e-6, 1, log=True)))
    assert np.log10(X).mean(0) == pytest.approx(-6 + 6 * np.arange(1, 7) / 7, abs=0.8)


def test_a_blind_search_does_not_pile_up_on_the_edge():
    X = issued(box(6, f"{total(6)} <= 0.3"), 120)[20:]
    assert X.sum(1).max() <= 0.3 and ((X.sum(1) > 0.3 - 1e-6) | (X.min(1) < 1e-6)).mean() < 0.1


def test_inequalities_that_leave_no_room_are_an_equality():
    X = issued(box(4, "x1 <= x2", "x2 <= x1", "x3 + x4 >= 2"), 30)
    assert X[:, 0] == pytest.approx(X[:, 1], abs=1e-14) and (X[:, 2:] == 1).all() and np.ptp(X[:, 0]) > 0.8


def test_every_blend_on_the_steps_is_issued_once():
    study = ts.Study(box(3, "x1 + x2 + x3 == 0.3", kind=ts.Real(0, 1, step=0.1)), "random")
    blends = {tuple(trial.x) for trial in study.ask(50)}
    assert blends == {(a / 10, b / 10, (3 - a - b) / 10) for a in range(4) for b in range(4 - a)}


def test_an_equality_that_rounding_seldom_meets_is_solved():
    X = issued(box(4, "17 * x1 + 23 * x2 + 31 * x3 + 47 * x4 == 1000", kind=ts.Integer(0, 40)), 25)
    assert (X @ [17, 23, 31, 47] == 1000).all() and len(np.unique(X, axis=0)) == 25


def test_a_rule_may_be_a_function_of_any_variable(tmp_path):
    def thin_if_steel(design):
        return design["t"] - {"al": 3, "steel": 1, "ti": 2}[design["alloy"]]

    variables = {"t": ts.Real(0.5, 3), "alloy": ts.Choice(["al", "steel", "ti"])}
    problem = ts.Problem(
        lambda d: [-d["t"], len(d["alloy"]) * -d["t"]], variables=variables, n_obj=2, require=[thin_if_steel]
    )
    with ts.Study(problem, path=tmp_path) as study:
        study.add([{"t": 3, "alloy": "steel"}], [[-3, -15]])
    result = ts.minimize(problem, budget=16, path=tmp_path)
    assert max(map(thin_if_steel, result.to_dataframe()[1:].to_dict("records"))) <= 0
    assert 0 not in result.front and np.array_equal(ts.load(tmp_path).front, result.front)
    with pytest.raises(ts.InputError, match="thin_if_steel, so only your Python program"):
        ts.Study(ts.load(tmp_path).problem, path=tmp_path)


@pytest.mark.parametrize(
    ("kind", "rules", "message"),
    [
        (ts.Real(0, 1), ["x1 + x2 >= 2.5"], r"cannot be met.*'x1 \+ x2 >= 2.5'"),
        (ts.Real(0, 1), ["x1 >= x2 + 0.1", "x3 <= 0.5", "x2 >= x1"], r"meets 'x1 >= x2 \+ 0.1' and 'x2 >= x1'"),
        (ts.Real(0, 1), ["x1 + x2 == 1", "2 * x1 + 2 * x2 == 1"], "cannot be met"),
        (ts.Real(0, 1), ["x1 < x2", "x2 < x1"], "cannot be met"),
        (ts.Real(0, 1), ["x1 - x1 >= 1"], "cannot be met"),
        (ts.Integer(0, 9), ["2 * x1 + 2 * x2 == 7"], "on the steps"),
        (ts.Real(0, 1), ["x1 * x2 >= 1.5"], "found no design"),
        (ts.Real(0, 1), ["x1 * x2 == 0.5"], "must be linear"),
        (ts.Real(0, 1), ["f1 == 3"], "an output cannot be held"),
        (ts.Real(0, 1), ["x0 + x1 <= 1"], "did you mean 'x3' by 'x0'"),
        (ts.Real(0, 1), ["1 <= 2"], "names no variable"),
        (ts.Choice(["a", "b"]), ["x1 <= 1"], "not all numbers"),
        (ts.Real(0, 1), [lambda d: d["x1"] < 0.5], "must return a number"),
        (ts.Real(0, 1), [lambda d: d["y"]], "raised KeyError"),
        (ts.Real(0, 1), [3], "A requirement is text"),
    ],
)
def test_bad_rules_are_refused_before_there_is_a_folder(kind, rules, message, tmp_path):
    with pytest.raises(ts.InputError, match=message):
        ts.Study(box(3, *rules, kind=kind), path=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("seed", range(4))
def test_the_nearest_point_is_scipys(seed):
    rng = np.random.default_rng(seed)
    rows, inner, z = rng.normal(size=(5, 6)), rng.random(6), rng.normal(0.5, 1, 6)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    equal = np.arange(5) == 0
    ends = rows @ inner + 0.1 * ~equal
    rules = [optimize.LinearConstraint(rows[:1], ends[:1], ends[:1]), optimize.LinearConstraint(rows[1:], ub=ends[1:])]
    truth = optimize.minimize(
        lambda x: ((x - z) ** 2).sum(), inner, bounds=[(0, 1)] * 6, constraints=rules, tol=1e-12
    ).x
    assert Polytope(rows, ends, equal).nearest(z, np.ones(6, bool)) == pytest.approx(truth, abs=1e-5)


def test_a_search_sees_the_projection_and_its_gradient():
    task = ts.Study(box(3, "x1 + x2 + x3 == 1"), "random").algorithm.task
    X = torch.tensor([[0.5, 0.5, 0.3], [0.9, 0.7, 0.1]], dtype=torch.float64, requires_grad=True)
    inside = task.confine(X)
    assert inside.detach().numpy() == pytest.approx(np.array([[0.4, 0.4, 0.2], [0.6, 0.4, 0]]), abs=1e-6)
    assert torch.autograd.grad(inside[0, 0], X)[0][0].numpy() == pytest.approx([2 / 3, -1 / 3, -1 / 3])
    task = ts.Study(box(2, "x1**2 + x2**2 <= 0.5"), "random").algorithm.task
    X = torch.tensor([[0.51, 0.51]], dtype=torch.float64, requires_grad=True)
    assert torch.autograd.grad(task.confine(X)[0, 0], X)[0][0].numpy() == pytest.approx([0.5, -0.5], abs=0.05)


@pytest.mark.parametrize("rules", [["x1 <= 1e-9"], ["x1 >= 2 * x2", "x2 >= 2 * x3", "x1 <= 1e-9"]])
def test_a_rule_at_the_foot_of_a_log_scale_leaves_its_decades(rules):
    X = issued(box(3, *rules, kind=ts.Real(1e-12, 1, log=True)), 40)
    assert X[:, 0].max() <= 1e-9 and len(set(X[:, 0])) > 35 and np.ptp(np.log10(X[:, 0])) > 1


@pytest.mark.skipif(sys.platform == "win32", reason="calls the C library")
@pytest.mark.parametrize("threads", [1, 2])
def test_what_the_integer_solver_prints_stays_off_the_standard_output(monkeypatch, capfd, threads):
    libc, solve = ctypes.CDLL(None), optimize.milp
    monkeypatch.setattr("threading.active_count", lambda: threads)
    # HiGHS itself does so only on problems that take seconds.
    monkeypatch.setattr(optimize, "milp", lambda *given, **more: libc.puts(b"Highs") and solve(*given, **more))
    variables = dict.fromkeys("abc", ts.Integer(0, 20))
    libc.puts(b"before")
    ts.Study(ts.Problem(None, variables=variables, n_obj=1, require=["7*a + 11*b + 13*c == 301"]), "random")
    libc.puts(b"after")
    libc.fflush(None)
    printed = capfd.readouterr()
    assert printed.out == "before\nafter\n" and ("Highs" in printed.err) == (threads > 1)
