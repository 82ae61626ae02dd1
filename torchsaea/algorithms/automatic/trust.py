"""How far from a known design the model is to be believed."""

from torch import Tensor

from torchsaea.algorithms.state import Stateful
from torchsaea.operators.coverage import lead

FIRST_RADIUS = 0.3
GROWTH = 1.4
SHRINKAGE = 0.8
# A step succeeds if it brings this share of the advance that the model promised.
ENOUGH = 0.25
# A region that has shrunk to nothing has stalled, and opens again.
SMALLEST_RADIUS = 0.02
REOPENED = 0.5


class TrustRegion(Stateful):
    """One radius for the whole front, which grows while the model keeps its promises and shrinks when it does not."""

    def __init__(self) -> None:
        self.radius = FIRST_RADIUS
        # The promised lead of each proposal that has no result yet, by id.
        self.promises: dict[int, float] = {}

    def update(self, Y: Tensor, ids: list[int], waiting: int) -> None:
        """Take in the results among the scaled objectives Y (n, M) of the archive."""
        for row in range(1, len(ids)):
            if ids[row] in self.promises:
                kept = lead(Y[row : row + 1], Y[:row]).item() > ENOUGH * max(self.promises.pop(ids[row]), 0)
                radius = min(1.0, self.radius * (GROWTH if kept else SHRINKAGE))
                self.radius = radius if radius >= SMALLEST_RADIUS else REOPENED
        # Any more than are pending have failed.
        self.promises = dict(list(self.promises.items())[max(0, len(self.promises) - waiting) :])
