import pytest
import torch

from torchsaea.operators.radial import radial_selection
from torchsaea.operators.random import Random
from torchsaea.operators.ranking import front_numbers


def test_a_line_gives_its_middle_and_its_ends():
    t = torch.linspace(0, 1, 21, dtype=torch.float64)
    assert radial_selection(torch.stack([t, 1 - t], dim=1), 3).tolist() == [0, 10, 20]


@pytest.mark.parametrize("n_obj", [1, 2, 5])
def test_better_fronts_come_first(n_obj):
    F = Random(0).uniform(40, n_obj)
    chosen = radial_selection(F, 17)
    assert front_numbers(F)[chosen].sort().values.equal(front_numbers(F).sort().values[:17])


def test_equal_rows():
    assert len(radial_selection(torch.ones(9, 3), 4).unique()) == 4
