"""Space-filling designs in the unit cube."""

import numpy as np
import torch
from torch import Tensor

from torchsaea.operators.random import Random


def latin_hypercube(rng: Random, *shape: int) -> Tensor:
    """Latin hypercubes in the unit cube: each variable's range is cut into n equal strata, and each gets one point.

    Args:
        rng: The random stream.
        *shape: The sizes (..., n, d), for n points of d variables. Leading sizes give independent hypercubes.

    Returns:
        Designs (..., n, d).

    Example:
        >>> import torchsaea as ts
        >>> X = ts.operators.latin_hypercube(ts.operators.Random(0), 4, 2)
        >>> sorted((4 * X[:, 0]).int().tolist())
        [0, 1, 2, 3]
    """
    *batch, n, d = shape
    return (rng.permutation(*batch, d, n).mT + rng.uniform(*shape)) / n


def progressive_latin_hypercube(rng: Random, n: int, d: int) -> Tensor:
    """A Latin hypercube (n, d) whose first rows, however few, are spread over every variable too.

    Each doubling halves the strata and fills the empty halves. So a short budget, or earlier data that
    replaces part of the design, needs no other design than the full run's.
    """
    draw, each = rng.numpy.random, np.arange(d)[:, None]
    strata = draw((d, 1)).astype(np.int64)  # at first there is one, 0
    while strata.shape[1] < n:
        taken = 2 * strata + (draw(strata.shape) >= 0.5)
        strata = np.hstack([taken, (taken ^ 1)[each, rng.shuffles(*strata.shape)]])
    ranks = strata[:, :n].argsort().argsort()
    return (torch.from_numpy(ranks.T.copy()).to(rng.device) + rng.uniform(n, d)) / n
