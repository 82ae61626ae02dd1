import pytest
import torch

from torchsaea.operators import igd_ns
from torchsaea.operators.random import Random
from torchsaea.operators.spreading import unit
from torchsaea.operators.weights import simplex_weights


def indicator(distances):
    idle = [x for x in range(distances.shape[1]) if x not in distances.argmin(1)]
    return distances.amin(1).sum() + distances[:, idle].amin(0).sum()


def without(distances, x):
    return distances[:, torch.arange(distances.shape[1]) != x]


@pytest.mark.parametrize("shape", [(20, 6), (6, 20), (5, 2)])
def test_removal_costs_follow_the_definition(shape):
    distances = Random(0).uniform(*shape)
    expected = [indicator(without(distances, x)) - indicator(distances) for x in range(shape[1])]
    torch.testing.assert_close(igd_ns.removal_costs(distances), torch.stack(expected))


def test_survivors_are_those_of_deleting_one_at_a_time():
    F, R = unit(Random(1).uniform(14, 3)), simplex_weights(3, 10)
    distances, rows = igd_ns.adjusted_distances(F, R), list(range(14))
    while len(rows) > 5:
        rows.pop(min(range(len(rows)), key=lambda x: indicator(without(distances[:, rows], x))))
    assert igd_ns.survivors(torch.cat([F, F + 1]), R, 5).nonzero()[:, 0].tolist() == rows


def test_references_move_to_a_front_that_covers_few_weights():
    W, t = simplex_weights(2, 11), torch.linspace(0.46, 0.54, 50, dtype=torch.float64)
    remembered, points, share = igd_ns.adapt_references(torch.stack([t, 1 - t], dim=1), W)
    assert (int(remembered.sum()), len(points), share) == (33, 11, 1 / 11)
    assert (points - 0.5).abs().max() < 0.05
