"""The subproblems of one round: random directions from the ideal point, in a `Frame`."""

import torch
from torch import Tensor
from torch.nn.functional import normalize, one_hot

from torchsaea.operators.random import Random
from torchsaea.operators.scalarizing import pbi

# The Tchebycheff function's reference point lies this far beyond the ideal, and its corner is rounded this much.
UTOPIA = 0.3
ROUNDING = 0.03
# The share of the subproblems that push one objective, and the weight that all the objectives then share.
EXTREMES = 0.25
TIE_BREAK = 0.03


class Targets:
    """Half of the directions are uniform. The others follow the front's own shape, and reach a little beyond it.

    Half are solved by a smooth Tchebycheff function, which converges on any front. The others use PBI, which
    also rewards making an objective worse, and so finds the parts of a front that lie beyond its known extent.
    A few give up their direction and push one objective alone, to stretch the front.
    """

    def __init__(self, rng: Random, front: Tensor, count: int) -> None:
        uniform = normalize(-(1 - rng.uniform(count, front.shape[1])).log(), dim=1)
        a, b, c = front[rng.integers(len(front), 3, count)]
        nearby = (a + 0.7 * rng.uniform(count, 1) * (b - c)).clamp_min(0)
        self._directions = torch.where(rng.bernoulli(0.5, count, 1), nearby, uniform).unsqueeze(1) + 1e-3
        self._weights = 1 / (self._directions + UTOPIA)
        self._by_pbi = rng.bernoulli(0.5, count, 1)
        M = front.shape[1]
        self._extreme = rng.bernoulli(EXTREMES, count, 1)
        self._pushed = one_hot(rng.integers(M, count, 1), M).to(front.dtype) + TIE_BREAK / M

    def __call__(self, Y: Tensor) -> Tensor:
        """The values (count, k) of objectives Y, which are (count, k, M), or (k, M) for all subproblems alike."""
        terms = (Y + UTOPIA) * self._weights
        smooth = ROUNDING * (terms / ROUNDING).logsumexp(-1) + 0.01 * terms.mean(-1)
        # Shifted back along its ray, so that PBI goes on rewarding points that pass the ideal.
        along = torch.where(self._by_pbi, pbi(Y + normalize(self._directions, dim=2), self._directions), smooth)
        return torch.where(self._extreme, (Y * self._pushed).sum(-1), along)
