"""The scale on which constraints are learnt."""

import numpy as np
import pytest
import torch

import torchsaea as ts
from tests.watcher import Watcher
from torchsaea.algorithms.constraint_scale import scaled_constraints

ORDINARY = np.random.default_rng(0).normal(size=(41, 1))


@pytest.mark.parametrize("warp", [1e-6, 1, 8])
def test_ordinary_margins_follow_the_formula(warp):
    rng = np.random.default_rng(1)
    settled = np.r_[ORDINARY[:10, 0], 10 ** rng.uniform(-7, -2, 31)]
    with_rounding_errors = np.r_[ORDINARY[:38, 0], 1e-16, -2e-16, 5e-17]
    G = np.c_[ORDINARY, np.sinh(9 * ORDINARY), settled, with_rounding_errors]
    expected = np.arcsinh(warp * G / (2 * np.median(abs(G), axis=0)))
    assert scaled_constraints(torch.tensor(G), warp).numpy() == pytest.approx(expected, rel=1e-12, abs=0)


def test_a_constraint_that_is_clipped_at_zero_is_learnt_as_met():
    learnt = scaled_constraints(torch.tensor([[0.0, 0, 0], [0, -1, 0], [0, 2, 0], [5, 1, 0]]))
    assert learnt.sign().T.tolist() == [[-1, -1, -1, 1], [0, -1, 1, 1], [-1, -1, -1, -1]]
    assert learnt[0, 0] == pytest.approx(-0.25)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("huge", [[1e10], [1e30] * 90, [-1e10, 1e12, 1e30, 1e300], list(1e10 + np.arange(20.0))])
def test_huge_margins_keep_their_signs_and_swamp_nothing(huge, dtype):
    G = np.r_[ORDINARY, np.c_[huge]]
    X = np.linspace(0, 1, len(G))[:, None]
    study = ts.Study(ts.Problem(None, [(0, 1)], n_obj=1, n_constr=1, fail_if=[]), Watcher(), dtype=dtype)
    study.add(X, X, G)
    study.ask()
    learnt = scaled_constraints(study.algorithm.archive.G).numpy()
    assert np.array_equal(np.sign(learnt), np.sign(G))
    assert 1 < abs(learnt).max() / abs(learnt[:41]).max() < 8


def test_neither_the_unit_nor_the_order_of_rows_matters():
    G = torch.tensor(np.r_[ORDINARY, [[1e10], [0], [1e10]]])
    order = np.random.default_rng(2).permutation(len(G))
    learnt = scaled_constraints(G * torch.tensor([1, 1e-12, 1e20], dtype=G.dtype))
    assert torch.allclose(learnt, learnt[:, :1])
    assert torch.equal(scaled_constraints(G[order]), learnt[order, :1])


def test_one_row_no_constraint_and_sizes_whose_ratio_overflows():
    assert scaled_constraints(torch.tensor([[-4.0]])).item() == pytest.approx(np.arcsinh(-0.5))
    assert scaled_constraints(torch.zeros(3, 0)).shape == (3, 0)
    decades = torch.cat([torch.logspace(-30, -29, 90), torch.logspace(-29, 30, 60)])
    assert scaled_constraints(decades.unsqueeze(1), 8).isfinite().all()
