"""The one step rule, against torch's own optimiser and against its definition."""

import numpy as np
import pytest
import torch

from torchsaea.operators.rprop import Rprop


def test_steps_grow_as_those_of_torchs_rprop_do():
    point = torch.tensor([50.0, -80.0], dtype=torch.float64, requires_grad=True)
    optimiser = torch.optim.Rprop([point], lr=0.13, etas=(0.5, 1.3), step_sizes=(0.01, 0.7))
    rule = Rprop(growth=1.3, smallest=0.01, largest=0.7)
    ours = point.detach().numpy().copy()
    step = 0.1 * np.sign(ours)
    for _ in range(12):
        point.grad = 2 * point.detach()
        optimiser.step()
        step = rule.next_step(step, 2 * ours)
        ours -= step
    assert ours == pytest.approx(point.tolist())


@pytest.mark.parametrize("array", [np.array, torch.tensor])
def test_a_turn_shrinks_a_step_down_to_the_smallest(array):
    rule = Rprop(growth=1.5, shrinkage=0.25, smallest=0.125)
    assert rule.next_step(array([1.0, -0.25]), array([-3.0, 3.0])).tolist() == [-0.25, 0.125]
    assert rule.next_sizes(array([2.0, 2.0, 2.0]), array([-1.0, 0.0, 1.0])).tolist() == [0.5, 2.0, 3.0]
