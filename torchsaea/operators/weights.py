"""Weight vectors on the unit simplex, and their neighbourhoods."""

from itertools import combinations
from math import comb

import numpy as np
import torch
from torch import Tensor

from torchsaea.common import limits
from torchsaea.common.errors import InputError
from torchsaea.operators.scaling import distances

WEIGHT_FLOOR = 1e-6


def simplex_weights(n_obj: int, count: int, h1: int | None = None, h2: int | None = None) -> Tensor:
    """Evenly spread weight vectors that sum to 1: the two-layer lattice of Deb and Jain (2014).

    An inner layer is added only if the outer one has fewer divisions than there are objectives, since all its vectors
    then lie on the simplex's boundary. A weight of 0 becomes 1e-6.

    Args:
        n_obj: The number of objectives, M. With one there are `count` equal weights.
        count: The most vectors that are wanted. The lattice is the largest within that, but has at least M.
        h1: The divisions of the outer layer, in place of `count`.
        h2: The divisions of the inner layer. It needs `h1`.

    Returns:
        The weights (N, M), as float64 on the CPU.

    Example:
        >>> import torchsaea as ts
        >>> ts.operators.simplex_weights(3, 100).shape
        torch.Size([91, 3])
    """
    if n_obj == 1:
        return torch.ones(count, 1, dtype=torch.float64, device="cpu")
    if h1 is None:
        if h2 is not None:
            raise InputError("The inner layer's h2 needs the outer layer's h1 as well.")
        h1 = max(1, _most_divisions(n_obj, count))
        h2 = _most_divisions(n_obj, count - _size(n_obj, h1)) if h1 < n_obj else 0
    size = _size(n_obj, h1) + (_size(n_obj, h2) if h2 else 0)
    if size > limits.POPULATION:
        raise InputError(
            f"h1={h1}, h2={h2 or 0} with {n_obj} objectives make {size:,} weight vectors; "
            f"the limit is {limits.POPULATION:,}."
        )
    weights = _lattice(n_obj, h1)
    if h2:
        weights = torch.cat([weights, _lattice(n_obj, h2) / 2 + 1 / (2 * n_obj)])
    return weights.clamp_min(WEIGHT_FLOOR)


def neighbourhoods(weights: Tensor, size: int) -> Tensor:
    """The nearest weight vectors of each, by Euclidean distance.

    Args:
        weights: The weight vectors (N, M).
        size: The number of neighbours, T, with the vector itself.

    Returns:
        Row indices (N, T), nearest first. So row i starts with i.

    Example:
        >>> import torchsaea as ts
        >>> weights = ts.operators.simplex_weights(2, 5)
        >>> ts.operators.neighbourhoods(weights, 3)[0].tolist()
        [0, 1, 2]
    """
    return distances(weights, weights).fill_diagonal_(-1).argsort(stable=True)[:, :size].contiguous()


def _size(n_obj: int, divisions: int) -> int:
    return comb(divisions + n_obj - 1, n_obj - 1)


def _most_divisions(n_obj: int, count: int) -> int:
    divisions = 0
    while _size(n_obj, divisions + 1) <= count:
        divisions += 1
    return divisions


def _lattice(n_obj: int, divisions: int) -> Tensor:
    slots = divisions + n_obj - 1
    bars = [(-1, *inner, slots) for inner in combinations(range(slots), n_obj - 1)]
    return torch.from_numpy((np.diff(bars) - 1) / divisions)
