"""`auto`'s model: the scales that it chooses, with any learner, and the data that it must cope with."""

import numpy as np
import pandas as pd
import pytest
import torch

import torchsaea as ts
from tests.watcher import Watcher
from torchsaea.algorithms.automatic.model import LINEAR_WARP, MILD_WARP, MOST_POINTS_IN_FOLDS, WARPS, Model
from torchsaea.algorithms.automatic.objective_scale import ObjectiveScale
from torchsaea.operators.random import Random
from torchsaea.operators.ranking import front_numbers
from torchsaea.surrogates.base import FOLDS


def sampled(algorithm, count):
    """A study with the results of `count` uniform designs, under one linear constraint and one steep one."""
    variables = dict.fromkeys("abc", ts.Real(0, 1))
    study = ts.Study(
        ts.Problem(None, variables=variables, objectives=["f"], constraints=["linear", "steep"]), algorithm
    )
    X = pd.DataFrame(np.random.default_rng(0).random((count, 3)), columns=list(variables))
    study.add(X.assign(f=((X - 0.6) ** 2).sum(axis=1), linear=X.sum(axis=1) - 1, steep=np.sinh(12 * (X.c - X.b))))
    return study


def plane_that_notes_its_fits(sizes):
    class Plane(torch.nn.Module):
        def fit(self, X, Y):
            sizes.append(len(X))
            self.weights = torch.linalg.lstsq(torch.nn.functional.pad(X, (0, 1), value=1), Y).solution

        def forward(self, X):
            return X @ self.weights[:-1] + self.weights[-1]

    return Plane()


@pytest.mark.parametrize("surrogate", ["committee", "rbf", "reduced"])
def test_every_learner_takes_a_linear_constraint_as_it_is_and_a_steep_one_by_its_logarithm(surrogate):
    study = sampled(f"auto:surrogate={surrogate}", 30)
    study.ask()
    assert study.algorithm.warps[1] == LINEAR_WARP
    assert study.algorithm.warps[2] >= MILD_WARP


def test_fits_by_folds_are_counted_small_and_rare():
    sizes = []
    study = sampled(ts.algorithms.auto(surrogate=plane_that_notes_its_fits(sizes), local=False), 200)
    study.ask()
    assert sizes[0] == 200
    assert len(sizes) == 1 + len(WARPS) * FOLDS
    assert max(sizes[1:]) < MOST_POINTS_IN_FOLDS
    assert study.algorithm.meter.fits == 3 * len(sizes)

    sizes.clear()
    study.ask(10)
    assert set(sizes) == {200}


def test_a_wrapped_model_is_told_of_noise():
    problem = ts.Problem(None, [(0, 1)] * 2, 2, noisy=True)
    algorithm = ts.algorithms.auto(surrogate=ts.surrogates.Reduced("quadratic-gp"))
    study = ts.Study(problem, algorithm)
    study.ask()
    assert study.algorithm.model.surrogate.noisy


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("huge", [1e10, 1e30])
def test_a_huge_margin_in_part_of_the_box_does_not_hide_a_linear_limit(huge, dtype):
    problem = ts.Problem(None, [(0, 1)] * 3, 1, 1, fail_if=[])
    study = ts.Study(problem, dtype=dtype)
    study.ask()
    X, unseen = Random(0).uniform(2, 80, 3).to(getattr(torch, dtype))
    G = torch.where(X[:, :1] > 0.8, huge, X[:, 1:].sum(1, keepdim=True) - 1)
    watched = ts.Study(problem, Watcher(), dtype=dtype)
    watched.add(X, X[:, :1], G)
    watched.ask()
    archive = watched.algorithm.archive
    owner = study.algorithm
    warps = X.new_full((2,), LINEAR_WARP)
    model = Model(owner, owner.model, archive, ObjectiveScale(archive), front_numbers(archive.ranked), warps)

    unseen = unseen[unseen[:, 0] < 0.7]
    is_right = (model(unseen)[1][:, 0] > 0) == (unseen[:, 1:].sum(1) > 1)
    assert is_right.double().mean() > 0.85


def test_a_formula_whose_input_was_never_measured_is_learnt_directly():
    variables = dict.fromkeys("ab", ts.Real(0, 1))
    study = ts.Study(ts.Problem(None, variables=variables, derived={"miss": "abs(ph - 7.4)"}, objectives=["miss"]))
    table = pd.DataFrame(np.random.default_rng(0).random((12, 2)), columns=["a", "b"])
    study.add(table.assign(miss=(table.a - 0.3) ** 2 + (table.b - 0.6) ** 2))
    (trial,) = study.ask()
    assert trial.x == pytest.approx([0.3, 0.6], abs=0.1)
    # Once it has been measured, the surrogate has one more output to learn.
    study.tell(trial, {"ph": 7.39})
    assert len(study.ask()) == 1
