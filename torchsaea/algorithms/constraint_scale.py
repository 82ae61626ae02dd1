"""The one scale on which models learn constraints.

Notation, for each constraint:

    g   a recorded margin. The constraint is met where g ≤ 0.
    s   the typical size: the median of |g|, without zeros and far values.
    u   the relative margin, g / (2 s).
    c   the warp. A model learns asinh(c u), which is linear where |u| < 1 / c and logarithmic beyond.

The shared model of constraints takes c = 1, and `auto` chooses c by cross-validation. Two kinds of value get another u:

- A *far* value, such as a 1e10 that stands for "no solution", lies beyond a wide gap in the sizes |g|. Even its
  logarithm would swamp the other values, so it is drawn in to a few times the largest of them.
- A *clipped* constraint reports 0 whenever it is met. Those zeros become slightly negative, or a model would put
  half of the feasible designs beyond the limit.

Every sign is kept. Neither the order of the rows nor a constraint's unit matters, and nothing is read from the device.
"""

import math

import torch
from torch import Tensor

from torchsaea.operators.scaling import nonzero

# The ratio of two neighbouring sizes that makes a gap. With a smaller one, a search that has settled on a limit would
# make its ordinary margins look far. With a larger one, a moderate penalty would be learnt as it is.
WIDE_GAP = 1e4
# Sizes that differ by less than this share count as one, since a simulator may add the true value to its penalty.
# A larger share would merge ordinary values too.
SAME_SIZE = 1e-5
# The u of a clipped constraint's zeros, which are -0.25 at c = 1. A deeper one moves the learnt limit into the
# infeasible region, and a shallower one makes feasible designs look doubtful.
CLIPPED_MARGIN = -math.sinh(0.25)
# The largest |u|. Its square still fits in float32.
LARGEST_MARGIN = 1e15


def scaled_constraints(G: Tensor, warp: Tensor | float = 1.0) -> Tensor:
    """(n, C): asinh(c u), which is what a model learns of the margins G (n, C). `warp` is c: one number, or (C,)."""
    return torch.asinh(warp * relative_margins(G))


def relative_margins(G: Tensor) -> Tensor:
    """(n, C): the u of the margins G (n, C), with far values drawn in and clipped zeros made negative."""
    sizes = _sizes(G)
    edge = _largest_ordinary(sizes)
    # The logarithm of a logarithm keeps the far values in order, and puts even 1e30 at about five times the edge.
    excess = sizes.log() - edge.log()
    drawn_in = G.sign() * edge * (1 + excess.log1p())
    margins = in_typical_units(torch.where(sizes > edge, drawn_in, G), _median_up_to(edge, sizes))
    is_clipped = G.amin(0) == 0
    return margins.masked_fill(is_clipped & (G == 0), CLIPPED_MARGIN)


def typical_size(G: Tensor) -> Tensor:
    """(C,): the s of each column of the margins G (n, C), or 1 for a column of zeros."""
    sizes = _sizes(G)
    return _median_up_to(_largest_ordinary(sizes), sizes)


def in_typical_units(G: Tensor, typical: Tensor) -> Tensor:
    """g / (2 s) for any margins G (..., C), given the constraints' `typical` sizes (C,)."""
    return (G / typical / 2).clamp(-LARGEST_MARGIN, LARGEST_MARGIN)


def _sizes(G: Tensor) -> Tensor:
    """|G|. A margin that overflowed when it was converted to float32 counts as the largest finite number."""
    return G.abs().clamp_max(torch.finfo(G.dtype).max)


def _median_up_to(edge: Tensor, sizes: Tensor) -> Tensor:
    """(C,): the median of those `sizes` (n, C) that are above 0 and at most `edge` (C,), or 1 if there are none."""
    is_left_out = (sizes == 0) | (sizes > edge)
    median = sizes.masked_fill(is_left_out, torch.nan).nanmedian(0).values
    return nonzero(median)


def _largest_ordinary(sizes: Tensor) -> Tensor:
    """(C,): the largest of each column of `sizes` (n, C) that is not far.

    The far sizes lie above the lowest wide gap that has at least half of the distinct sizes below it. Counting
    distinct sizes finds a constant penalty even if most rows have it, and ignores the gap above a rounding error.
    """
    ascending = sizes.sort(0).values
    # The largest size is its own successor, so it has no gap above it.
    successors = torch.cat([ascending[1:], ascending[-1:]])
    is_last_of_its_size = (ascending > 0) & (successors - ascending > SAME_SIZE * ascending)
    distinct_below = is_last_of_its_size.cumsum(0)
    distinct_in_all = distinct_below[-1] + 1
    is_below_gap = (successors / WIDE_GAP > ascending) & (2 * distinct_below >= distinct_in_all)
    return torch.where(is_below_gap, ascending, ascending[-1]).amin(0)
