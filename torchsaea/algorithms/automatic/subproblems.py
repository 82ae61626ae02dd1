"""Random single-objective subproblems, which spread `auto`'s searches over the front.

Notation, for scaled objectives y (see `objective_scale`):

    r   a subproblem's direction from the ideal point, which is at y = 0.
    z   how far the reference point lies beyond the ideal point, in every objective.
    t   the Tchebycheff terms, t_i = (y_i + z) / (r_i + z). They are all equal at y = r.

A subproblem minimises one of two functions:

    smooth Tchebycheff   μ log Σ_i exp(t_i / μ) + ρ mean_i t_i. It converges on a front of any shape.
    extreme              One objective, plus a little of all. It ignores r, and stretches the front.
"""

import torch
from torch import Tensor
from torch.nn.functional import normalize, one_hot

from torchsaea.operators.random import Random

# z. A larger one rewards passing the best known values, but makes the subproblems more alike.
REFERENCE_OFFSET = 0.3
# μ. A larger one lets a gradient search follow the function's ridge, but moves the optimum away from r.
SMOOTHING = 0.03
# ρ. It prefers the better of two points with the same largest term. A larger one would miss concave parts of a front.
AUGMENTATION = 0.01
# The share of the directions that follow the known front. They suit a front of any shape, but only the others, which
# are uniform, find parts that are far from it.
NEAR_FRONT_SHARE = 0.5
# Such a direction is a point of the front, moved by up to this share of the difference between two others. A larger
# share reaches farther beyond the front's ends, and more often points at nothing.
LARGEST_DIFFERENCE = 0.7
# This is added to each direction, so that none has a length of zero.
DIRECTION_FLOOR = 1e-3
# The share of the subproblems that are extreme. More of them stretch the front, and leave fewer to fill it.
EXTREME_SHARE = 0.25
# The weight that all objectives share in an extreme subproblem. With less, it ends at points that are very poor in the
# other objectives. With more, it stops short of the front's end.
TIE_BREAK = 0.03


class Subproblems:
    """`count` random subproblems. Some of their directions follow the scaled objectives `front` (n, M)."""

    def __init__(self, rng: Random, front: Tensor, count: int) -> None:
        n_obj = front.shape[1]
        directions = _random_directions(rng, front, count).unsqueeze(1)
        self._weights = 1 / (directions + REFERENCE_OFFSET)
        self._is_extreme = rng.bernoulli(EXTREME_SHARE, count, 1)
        chosen_objectives = one_hot(rng.integers(n_obj, count, 1), n_obj)
        self._extreme_weights = chosen_objectives.to(front.dtype) + TIE_BREAK / n_obj

    def __call__(self, Y: Tensor) -> Tensor:
        """The values (count, k) of scaled objectives Y: (count, k, M), or (k, M) for all subproblems alike."""
        terms = (Y + REFERENCE_OFFSET) * self._weights
        smooth_maximum = SMOOTHING * (terms / SMOOTHING).logsumexp(-1)
        by_tchebycheff = smooth_maximum + AUGMENTATION * terms.mean(-1)
        by_extreme = (Y * self._extreme_weights).sum(-1)
        return torch.where(self._is_extreme, by_extreme, by_tchebycheff)


def _random_directions(rng: Random, front: Tensor, count: int) -> Tensor:
    """(count, M): directions with positive entries. Some are uniform, and the others lie near `front` (n, M)."""
    # Exponential draws are uniform on the simplex once they are divided by their sum. Only their direction is used.
    exponentials = -(1 - rng.uniform(count, front.shape[1])).log()
    uniform = normalize(exponentials, dim=1)
    base, first, second = front[rng.integers(len(front), 3, count)]
    shares = LARGEST_DIFFERENCE * rng.uniform(count, 1)
    near_front = (base + shares * (first - second)).clamp_min(0)
    follows_front = rng.bernoulli(NEAR_FRONT_SHARE, count, 1)
    return torch.where(follows_front, near_front, uniform) + DIRECTION_FLOOR
