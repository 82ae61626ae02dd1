"""Space-filling designs in the unit cube."""

import torch
from torch import Tensor

from torchsaea.operators.random import Random


def latin_hypercube(rng: Random, *shape: int) -> Tensor:
    """Latin hypercubes of shape (..., n, d): one point in each of n strata of every variable."""
    *batch, n, d = shape
    return (rng.permutation(*batch, d, n).mT + rng.uniform(*shape)) / n


def progressive_latin_hypercube(rng: Random, n: int, d: int) -> Tensor:
    """A Latin hypercube (n, d) whose first rows, however few, are spread over every variable too.

    Each doubling halves the strata and fills the empty halves. So a short budget, or earlier data that
    replaces part of the design, needs no other design than the full run's.
    """
    strata = rng.integers(1, d, 1)
    while strata.shape[1] < n:
        taken = 2 * strata + rng.integers(2, *strata.shape)
        strata = torch.cat([taken, (taken ^ 1).gather(1, rng.permutation(*strata.shape))], dim=1)
    return (strata[:, :n].argsort().argsort().T + rng.uniform(n, d)) / n
