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
    """The two-layer lattice of Deb and Jain (2014), as float64 (N, n_obj) on the CPU.

    N is as close to `count` as it can be from below, unless the divisions `h1` of the outer layer
    (and `h2` of the inner one) are given. With one objective there are `count` equal weights.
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
    """Indices (N, size) of the weights nearest to each of `weights` (N, M), its own first."""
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
