import math

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from pymoo.decomposition.pbi import PBI
from pymoo.decomposition.tchebicheff import Tchebicheff
from pymoo.operators.survival.rank_and_crowding.metrics import calc_crowding_distance
from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting
from pymoo.util.ref_dirs import get_reference_directions
from scipy import stats

from torchsaea import InputError, operators
from torchsaea.operators import ranking, sampling, scalarizing, variation, weights
from torchsaea.operators.random import Random

quick = settings(max_examples=25, derandomize=True, deadline=None, database=None)


@pytest.mark.parametrize(
    ("arguments", "size"),
    [
        ((3, 100), 91),
        ((7, 100), 91),
        ((11, 100), 77),
        ((3, 50, 8), 45),
        ((7, 50, 2, 2), 56),
        ((11, 50, 2, 0), 66),
    ],
)
def test_lattices_have_the_published_sizes(arguments, size):
    W = weights.simplex_weights(*arguments)
    assert len(W.unique(dim=0)) == size
    assert W.sum(1).numpy() == pytest.approx(1, abs=2e-5)


def test_lattice_equals_pymoo():
    expected = get_reference_directions("das-dennis", 4, n_partitions=5)
    ours = weights.simplex_weights(4, 0, h1=5).numpy()
    assert sorted(ours.round(4).tolist()) == sorted(expected.round(4).tolist())


def test_a_huge_lattice_is_refused():
    with pytest.raises(InputError, match="limit"):
        weights.simplex_weights(11, 100, h1=50)


def test_neighbourhoods_start_with_their_own_weight_even_among_equals():
    assert weights.neighbourhoods(weights.simplex_weights(1, 6), 3)[:, 0].tolist() == list(range(6))
    assert sorted(weights.neighbourhoods(weights.simplex_weights(2, 11), 3)[5].tolist()) == [4, 5, 6]


def test_scalarizing_equals_pymoo():
    rng = Random(0)
    F, w = rng.uniform(20, 4), rng.uniform(4)
    for ours, theirs in [(scalarizing.tchebycheff, Tchebicheff()), (scalarizing.pbi, PBI())]:
        assert ours(F, w).numpy() == pytest.approx(theirs.do(F.numpy(), w.numpy()).ravel())
    assert scalarizing.augmented_tchebycheff(torch.tensor([2.0, -4]), torch.tensor([0.5, 0.5])) == pytest.approx(2.15)


@quick
@given(n=st.integers(1, 70), d=st.integers(1, 6))
def test_latin_hypercubes_fill_every_stratum(n, d):
    for X in (
        sampling.latin_hypercube(Random(n), n, d),
        sampling.progressive_latin_hypercube(Random(n), n, d),
    ):
        assert torch.equal((X * n).long().sort(0).values, torch.arange(n).unsqueeze(1).expand(n, d))


def test_the_start_of_a_progressive_hypercube_is_spread():
    X = sampling.progressive_latin_hypercube(Random(0), 91, 200)[:10]
    # Ten independent points would leave a gap of over 0.4 in about one variable in fifteen.
    assert X.sort(0).values.diff(dim=0).max() < 0.35
    assert X.amin(0).max() < 0.2 and X.amax(0).min() > 0.8


@quick
@given(seed=st.integers(0, 1000), n=st.integers(1, 40), m=st.integers(1, 5))
def test_fronts_equal_pymoo(seed, n, m):
    F = Random(seed).integers(4, n, m).double()
    expected = NonDominatedSorting().do(F.numpy(), return_rank=True)[1].tolist()
    assert ranking.front_numbers(F).tolist() == ranking.peel_fronts(F).tolist() == expected
    assert ranking.non_dominated(F).tolist() == [rank == 0 for rank in expected]


def test_crowding_equals_pymoo_within_each_front():
    F = Random(1).uniform(60, 3)
    fronts = ranking.front_numbers(F)
    ours = ranking.crowding_distance(F, fronts)
    for front in range(3):
        rows = fronts == front
        assert ours[rows].numpy() == pytest.approx(3 * calc_crowding_distance(F[rows].numpy()))


def test_mutation_follows_its_distribution():
    X = torch.full((20_000, 4), 0.5, dtype=torch.float64)
    steps = (variation.polynomial_mutation(Random(0), X) - X).flatten()
    assert (steps != 0).double().mean() == pytest.approx(1 / 4, abs=0.01)
    assert (X == 0.5).all()
    cdf = lambda s: np.where(s < 0, (1 + s) ** 21 / 2, 1 - (1 - s) ** 21 / 2)  # noqa: E731
    assert stats.kstest(steps[steps != 0].numpy(), cdf).pvalue > 0.01


def test_mutation_on_another_device_takes_the_steps_that_it_takes_on_the_cpu():
    class Elsewhere(torch.Tensor):
        is_cpu = False

    X = Random(1).uniform(50, 3)
    here, there = (variation.polynomial_mutation(Random(0), T) for T in (X, X.as_subclass(Elsewhere)))
    assert (here != X).any() and torch.allclose(here, there, rtol=0, atol=1e-12)
    assert variation.polynomial_mutation(Random(0), X.float().to("meta")).is_meta


def test_crossover_keeps_the_mean_and_follows_its_distribution():
    P, Q = torch.full((20_000, 1), 0.4).double(), torch.full((20_000, 1), 0.6).double()
    A, B = variation.simulated_binary_crossover(Random(0), P, Q)
    assert torch.allclose(A + B, P + Q)
    spread = ((A - B) / (P - Q))[A != P].abs().numpy()
    assert len(spread) == pytest.approx(10_000, rel=0.03)
    assert stats.kstest(spread, lambda b: np.where(b < 1, b**21 / 2, 1 - b**-21 / 2)).pvalue > 0.01


@pytest.mark.parametrize("p", [0, 0.3, 1])
def test_bernoulli(p):
    assert Random(0).bernoulli(p, 101, 99).double().mean() == pytest.approx(p, abs=4 * math.sqrt(p * (1 - p) / 9999))


def test_every_public_operator_is_there_and_documented():
    assert all(getattr(operators, name).__doc__ for name in operators.__all__) and len(operators.__all__) < 20
