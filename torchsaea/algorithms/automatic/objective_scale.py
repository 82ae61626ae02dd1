"""The scale on which `auto` measures objectives, so that their units and offsets do not matter.

Throughout `auto`, F holds minimised objectives in the user's units, and Y the *scaled objectives*:

    Y = (F - ideal) / span

`ideal` has the best value of each objective on the current front, and `span` is the front's extent.
"""

import torch
from torch import Tensor

from torchsaea.algorithms.task import Archive
from torchsaea.operators.ranking import non_dominated
from torchsaea.operators.scaling import extent

# A point that gives up more than about 1 / 0.05 = 20 in the other objectives to gain 1 is no real trade-off, and does
# not set the span. A larger value cuts off real ends of the front. A smaller one lets one poor point squeeze the rest.
LEAST_TRADE_OFF = 0.05
# Dropping such points changes the span, which may expose more. More passes could shrink the span to a front's knee.
TRIMMING_PASSES = 3
# An extent below this share of the last span is a rounding error, and would magnify noise if it became the span.
LEAST_EXTENT = 1e-9


class ObjectiveScale:
    """Scales objectives so that the real trade-offs on the archive's front run from 0 to 1.

    Attributes:
        ideal: (M,): the objectives that become 0.
        span: (M,): the differences that become 1.
        front_rows: The archive's rows that are on its front.
        trade_off_rows: Those of them that are real trade-offs, and so set the span.
    """

    def __init__(self, archive: Archive) -> None:
        F = archive.ranked
        n_obj = F.shape[1]
        self.front_rows = non_dominated(F).nonzero()[:, 0]
        self.trade_off_rows = self.front_rows
        self.ideal = F[self.front_rows].amin(0)
        # The span starts as the range of all results. It keeps that value for an objective in which the front has no
        # extent, as when the front is a single point.
        _, ranges = extent(archive.F)
        self.span = ranges[0]
        for _ in range(TRIMMING_PASSES):
            trade_offs = F[self.trade_off_rows]
            front_extent = trade_offs.amax(0) - self.ideal
            self.span = torch.where(front_extent > LEAST_EXTENT * self.span, front_extent, self.span)
            kept_rows = self.trade_off_rows[_is_real_trade_off(self(trade_offs))]
            if len(kept_rows) == len(self.trade_off_rows) or len(kept_rows) <= n_obj:
                break
            self.trade_off_rows = kept_rows

    def __call__(self, F: Tensor) -> Tensor:
        """The scaled objectives (..., M) of objectives F (..., M)."""
        return (F - self.ideal) / self.span

    def fit_to_better_half(self, F: Tensor) -> None:
        """Let the span end at the median of F (n, 1), so that a logarithmic warp can draw in the worse half."""
        median_gap = (F - self.ideal).abs().median(0).values
        self.span = torch.where(median_gap > LEAST_EXTENT * self.span, median_gap, self.span)

    def undo(self, Y: Tensor) -> Tensor:
        """The objectives (..., M) of scaled objectives Y (..., M)."""
        return torch.addcmul(self.ideal, Y, self.span)


def _is_real_trade_off(Y: Tensor) -> Tensor:
    """(n,): which points of a front Y (n, M) are real trade-offs.

    A small share of each point's mean is added to all its objectives. A point that gains very little in one objective,
    at a great cost in the others, then becomes dominated.
    """
    return non_dominated(Y + LEAST_TRADE_OFF * Y.mean(1, keepdim=True))
