"""Smooth *profiles*: designs, or coefficients, that change gradually from each variable to the next.

A problem with very many variables is often a shape or a schedule that has been cut into steps, such as the strips of a
wing or the months of a plan. Neighbouring variables then act alike, and a few slow waves describe most of a design.
"""

import torch
from torch import Tensor

from torchsaea.operators.random import Random

# With fewer variables than this, a model can learn each one's effect in time, and their order is ignored.
FEWEST_VARIABLES = 32
# The number of waves. More can follow a finer shape, and take longer.
WAVES = 32
# Wave k has an amplitude of 1 / (k + this). With a larger number a profile is rougher, and with a smaller one it is
# nearly a straight line.
SLOW_WAVES = 4


def has_profiles(d: int) -> bool:
    """Whether there are so many variables that it pays to look for profiles."""
    return d >= FEWEST_VARIABLES


def waves(d: int, like: Tensor) -> Tensor:
    """(d, WAVES): cosines along d variables, with the type and the device of `like`. Each row has a norm of 1."""
    places = (torch.arange(d, dtype=like.dtype, device=like.device) + 0.5) / d
    k = torch.arange(WAVES, dtype=like.dtype, device=like.device)
    cosines = (torch.pi * places.unsqueeze(1) * k).cos() / (k + SLOW_WAVES)
    return cosines / cosines.norm(dim=1, keepdim=True)


def random_profiles(rng: Random, n: int, d: int) -> Tensor:
    """Smooth designs (n, d) in the unit cube. Each variable alone is uniform, so no part of its range is favoured."""
    amplitudes = rng.normal(n, WAVES)
    return torch.special.ndtr(amplitudes @ waves(d, amplitudes).T)
