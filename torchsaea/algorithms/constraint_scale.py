"""The one scale on which models learn constraints.

Notation, for each constraint:

    g   a margin in the archive. The constraint is met where g ≤ 0.
    s   the typical size: the median of |g|, without zeros.
    u   the relative margin, g / (2 s).
    c   the warp. A model learns asinh(c u), which is linear where |u| < 1 / c and logarithmic beyond.

The shared model of constraints takes c = 1, and `auto` chooses c by cross-validation. A value such as 1e10 needs no
care here, since `evidence.cleaning` has already removed or damped it.

A *clipped* constraint reports 0 whenever it is met. Those zeros become slightly negative, or a model would put half of
the feasible designs beyond the limit.

Every sign is kept. Neither the order of the rows nor a constraint's unit matters, and nothing is read from the device.
"""

import math

import torch
from torch import Tensor

from torchsaea.operators.scaling import nonzero

# The u that replaces a clipped constraint's zeros. At c = 1, a model learns it as -0.25. A more negative u moves the
# learnt limit into the infeasible region, and one nearer to 0 makes feasible designs look doubtful.
CLIPPED_MARGIN = -math.sinh(0.25)
# The largest |u|. Its square still fits in float32.
LARGEST_MARGIN = 1e15


def scaled_constraints(G: Tensor, warp: Tensor | float = 1.0) -> Tensor:
    """(n, C): asinh(c u), which is what a model learns of the margins G (n, C). `warp` is c: one number, or (C,)."""
    return torch.asinh(warp * relative_margins(G))


def relative_margins(G: Tensor) -> Tensor:
    """(n, C): the u of the margins G (n, C), with the zeros of a clipped constraint made negative."""
    margins = in_typical_units(G, typical_size(G))
    is_clipped = G.amin(0) == 0
    return margins.masked_fill(is_clipped & (G == 0), CLIPPED_MARGIN)


def typical_size(G: Tensor) -> Tensor:
    """(C,): the s of each column of the margins G (n, C), or 1 for a column of zeros."""
    # A margin that overflowed when it was converted to float32 counts as the largest finite number.
    sizes = G.abs().clamp_max(torch.finfo(G.dtype).max)
    median = sizes.masked_fill(sizes == 0, torch.nan).nanmedian(0).values
    return nonzero(median)


def in_typical_units(G: Tensor, typical: Tensor) -> Tensor:
    """g / (2 s) for any margins G (..., C), given the constraints' `typical` sizes (C,)."""
    return (G / typical / 2).clamp(-LARGEST_MARGIN, LARGEST_MARGIN)
