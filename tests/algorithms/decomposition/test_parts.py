"""A user's own parts in `Decomposition`."""

import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

import torchsaea as ts
from torchsaea.algorithms import Decomposition
from torchsaea.common.options import label

EXAMPLES = Path(__file__).parents[3] / "docs/examples/parts"
PROBLEM = ts.get_problem("dtlz2", 2, 6)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def small(**parts):
    """A quick optimiser with these parts. It is given no option that they would not read."""
    sizes = {}
    if callable(parts.get("weights", ts.operators.simplex_weights)):
        sizes["population"] = 12
    if "search" not in parts:
        sizes["generations"] = 3
    return Decomposition(**sizes | parts)


def history(budget=30, batch_size=1, path=None, **parts):
    algorithm = small(**parts)
    return ts.minimize(PROBLEM, algorithm, budget=budget, batch_size=batch_size, path=path).history.X


def test_own_parts_that_equal_ours_give_our_history():
    parts = {
        "scalarizing": lambda offsets, weights: (offsets.abs() * weights).max(-1).values,
        "weights": ts.operators.simplex_weights(2, 12).tolist(),
    }
    assert np.array_equal(history(**parts), history())
    assert np.array_equal(history(weights=ts.operators.simplex_weights), history())
    assert np.array_equal(history(scalarizing="torchsaea.operators:pbi"), history(scalarizing="pbi"))
    own = history(training=lambda turn: turn.values.argsort(stable=True)[:, :12], batch_size=3)
    assert np.array_equal(own, history(training="subproblem", batch_size=3))


def test_a_learning_target_gets_a_variance_from_a_surrogate_that_has_one():
    def lower_bound(turn, rows):
        X = turn.archive.X[rows]
        model = turn.fit(X, turn.values[:1, rows].T)
        assert model.moments(X)[1].mean() < model.moments(1 - X)[1].mean()

        def score(candidates):
            mean, variance = model.moments(candidates)
            assert torch.allclose(mean, model(candidates))
            return (mean - variance.sqrt())[..., 0]

        return score

    assert len(history(14, target=lower_bound, surrogate="gp:steps=3")) == 14
    with pytest.raises(ts.InputError, match="uncertainty"):
        history(14, target=lower_bound, surrogate="rbf")


def test_the_scalarizing_example_reaches_the_front():
    algorithm = ts.algorithms.asf_de(
        scalarizing=runpy.run_path(EXAMPLES / "scalarizing.py")["four_norm"], population=20
    )
    ours, blind = (ts.minimize(PROBLEM, one, budget=120).F for one in (algorithm, "random"))
    assert ts.igd(ours, PROBLEM.pareto_front()) < 0.7 * ts.igd(blind, PROBLEM.pareto_front())


@pytest.mark.parametrize("batch_size", [1, 5])
def test_the_pairwise_example_guides_the_search(batch_size):
    pairwise = runpy.run_path(EXAMPLES / "pairwise.py")["pairwise"]

    def backwards(turn, rows):
        score = pairwise(turn, rows)
        return lambda X: -score(X)

    def distance_from_front(target):
        return np.square(history(60, batch_size, target=target, population=20)[20:, 1:] - 0.5).sum(1).mean()

    assert len((EXAMPLES / "pairwise.py").read_text().splitlines()) < 30
    assert distance_from_front(pairwise) < 0.7 * distance_from_front(backwards)


def test_own_weights_set_where_the_search_goes():
    F = {}
    for side in (0, 1):
        W = np.roll([[1, w] for w in np.linspace(0, 0.1, 8)], side, axis=1)
        F[side] = PROBLEM.evaluate(history(50, weights=W)[-16:]).mean(0)
    assert F[0][0] < F[0][1] and F[1][1] < F[1][0]


class Shrinking:
    """A plain object, whose every step depends on all before it."""

    def __init__(self, step=0.3):
        self.step = step

    def __call__(self, turn, score):
        self.step *= 0.9
        X = (turn.population + self.step * turn.rng.normal(*turn.population.shape)).clamp(0, 1)
        return X[range(len(X)), score(X).argmin(1) if score else 0]


class Drifting(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.register_buffer("aim", torch.zeros(6).double())

    def forward(self, turn, rows):
        self.aim += 0.05
        return lambda X: (X - self.aim).square().sum(2)


class Window:
    start = 0

    def rows(self, turn):
        self.start += 1
        return torch.arange(self.start // 2, len(turn.archive))


@pytest.mark.parametrize(
    "parts",
    [
        lambda: {"search": Shrinking()},
        lambda: {"search": Shrinking, "target": "none"},
        lambda: {"target": Drifting()},
        lambda: {"training": Window().rows},
        lambda: {"training": Window().rows, "target": "class", "surrogate": "svm", "search": "screen"},
        lambda: {"scalarizing": lambda F, w: (F * w).sum(-1), "weights": torch.linspace(0, 1, 24).view(12, 2)},
    ],
)
def test_own_parts_are_resumed_with_no_warning(parts, tmp_path):
    history(19, path=tmp_path, **parts())
    assert np.array_equal(history(path=tmp_path, **parts()), history(**parts()))


def test_a_part_with_other_settings_is_noticed_and_keeps_them(tmp_path):
    history(15, path=tmp_path, search=Shrinking(0.3))
    with pytest.warns(UserWarning, match=r"Shrinking\(step=0.5\)"):
        study = ts.Study(PROBLEM, small(search=Shrinking(0.5)), path=tmp_path)
    with study:
        assert study.algorithm.search.step == 0.5


def test_a_label_tells_large_tensors_apart_and_is_the_same_in_another_process():
    W = torch.ones(2000, 2)
    assert label(Decomposition(weights=W)) != label(Decomposition(weights=W.index_fill(0, torch.tensor(999), 2)))
    assert "weights" not in label(Decomposition())
    code = "from torchsaea.common.options import label; print(label({'a', 'b', 'c', 'd', 'e'}), label(lambda: 0))"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert printed == "{'a', 'b', 'c', 'd', 'e'} <function <lambda>>\n"


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"search": 3}, r"called as search\(turn, score\)"),
        ({"target": lambda turn: 0}, r"called as target\(turn, rows\)"),
        ({"scalarizing": "chebyshev"}, "Did you mean 'tchebycheff'"),
        ({"scalarizing": lambda F, w: F * w}, r"shape \(3, 12\), not \(3, 12, 2\)"),
        ({"scalarizing": lambda F, w: (F * w).max()}, "last axis"),
        ({"scalarizing": lambda F, w: (F * w).amax(1)}, "last axis"),
        ({"scalarizing": lambda F, w: F @ w}, "failed on two tensors"),
        ({"scalarizing": lambda F, w: (-F).log().sum(-1)}, "NaN"),
        ({"weights": np.ones((8, 3))}, r"shape \(N, 2\)"),
        ({"weights": [[1, 0], [1]]}, "table of numbers"),
        ({"weights": [[1, -1]] * 8}, "at least 0"),
        ({"weights": [[0, 0]] * 8}, "every row"),
        ({"weights": np.eye(2)}, "more weights"),
        ({"weights": np.ones((8, 2)), "h1": 5}, "one or the other"),
    ],
)
def test_bad_parts_are_refused_before_any_evaluation(parts, message):
    problem = ts.Problem(lambda x: pytest.fail("evaluated"), [(0, 1)] * 3, 2)
    with pytest.raises(ts.InputError, match=message):
        ts.minimize(problem, small(**parts), budget=20)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"training": lambda turn: turn.archive.X}, "whole numbers from 0 to 11"),
        ({"training": lambda turn: torch.tensor([0, 12])}, "whole numbers from 0 to 11"),
        ({"target": lambda turn, rows: None}, "must return a function"),
        ({"target": lambda turn, rows: lambda X: X[..., :1]}, r"shape \(1, 4\), not \(1, 4, 1\)"),
        ({"target": lambda turn, rows: turn.fit(turn.archive.X, turn.values[0])}, r"Y \(n, m\)"),
        ({"search": lambda turn, score: turn.population}, r"shape \(1, 6\)"),
        ({"search": lambda turn, score: score(turn.population[0])}, r"\(1, k, 6\)"),
    ],
)
def test_a_result_of_the_wrong_shape_names_the_part(parts, message):
    with pytest.raises(ts.InputError, match=message):
        history(13, **parts)
