"""Many variables whose neighbours act alike."""

import numpy as np
import pandas
import pytest
import torch
from scipy.stats import kstest

import torchsaea as ts
from torchsaea.operators.profiles import random_profiles
from torchsaea.operators.random import Random
from torchsaea.surrogates import Committee, QuadraticGP

D = 100
SMOOTH = 0.5 + 0.4 * torch.linspace(0, 8, D, dtype=torch.float64).sin()


def relative_error(model, slopes, n):
    X, Q = Random(0).uniform(2, 200, D)
    model.fit(X[:n], X[:n] @ slopes.unsqueeze(1))
    return (model(Q)[:, 0] - Q @ slopes).std() / (Q @ slopes).std()


def test_a_smooth_slope_is_learnt_from_fewer_points_than_there_are_inputs():
    assert relative_error(Committee(), SMOOTH, n=30) < 0.25
    # By projection, 30 points can give at best about √(1 - 30/100) = 0.84 without the order of the inputs.
    assert relative_error(QuadraticGP(), SMOOTH, n=30) > 0.7


def test_an_order_that_means_nothing_does_no_harm():
    slopes = Random(1).normal(D)
    assert relative_error(Committee(), slopes, n=80) < 1.1 * relative_error(QuadraticGP(), slopes, n=80)


def test_a_random_profile_is_smooth_and_favours_no_value():
    X = random_profiles(Random(0), 2000, D)
    assert X.diff().abs().mean() < 0.1
    assert min(kstest(X[:, column], "uniform").pvalue for column in (0, D // 2, D - 1)) > 0.01


def test_a_given_initial_size_gives_the_sample_that_all_algorithms_share():
    problem = ts.get_problem("dtlz2", 2, 40)
    ours, theirs = ([t.x for t in ts.Study(problem, f"{name}:initial=15").ask(15)] for name in ("auto", "asf-de"))
    assert np.array_equal(ours, theirs)


def test_the_initial_profiles_obey_rules_and_try_every_option():
    variables = {f"x{index}": ts.Real(0, 1) for index in range(40)} | {"kind": ts.Choice(list("abcdefghijkl"))}
    problem = ts.Problem(lambda d: {"f": d["x0"]}, variables=variables, objectives=["f"], require=["x0 >= x1 + 0.5"])
    designs = pandas.DataFrame([trial.params for trial in ts.Study(problem).ask(16)])
    assert (designs.x0 >= designs.x1 + 0.5).all() and designs.kind.nunique() == 12


@pytest.mark.usefixtures("short_climbs")
def test_a_smooth_optimum_is_approached_with_fewer_evaluations_than_variables():
    problem = ts.Problem(lambda x: [((x - SMOOTH.numpy()) ** 2).mean()], [(0, 1)] * D, 1)
    # The centre of the box has 0.08.
    assert ts.minimize(problem, budget=50, batch_size=4).F.item() < 0.02
