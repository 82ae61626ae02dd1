"""The frame in which `auto` measures objectives, which makes it indifferent to their scales and offsets."""

import torch
from torch import Tensor

from torchsaea.algorithms.task import Archive
from torchsaea.operators.ranking import non_dominated
from torchsaea.operators.scaling import extent

# A point that gives up more than about 20 in the other objectives to gain 1 is no real trade-off.
TRADE_OFF = 0.05


class Frame:
    """Scales objectives so that the real trade-offs on the current front run from 0 to 1."""

    def __init__(self, archive: Archive) -> None:
        F = archive.ranked
        # The rows of the front, and those of them that set the scale.
        self.rows = self.core = non_dominated(F).nonzero()[:, 0]
        self.ideal = F[self.rows].amin(0)
        self.span = extent(archive.F)[1][0]
        for _ in range(3):
            reach = F[self.core].amax(0) - self.ideal
            self.span = torch.where(reach > 1e-9 * self.span, reach, self.span)
            Y = self(F[self.core])
            fewer = self.core[non_dominated(Y + TRADE_OFF * Y.mean(1, keepdim=True))]
            if not F.shape[1] < len(fewer) < len(self.core):
                break
            self.core = fewer

    def __call__(self, F: Tensor) -> Tensor:
        return (F - self.ideal) / self.span

    def undo(self, Y: Tensor) -> Tensor:
        return torch.addcmul(self.ideal, Y, self.span)
