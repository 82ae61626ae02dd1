"""Sharing each round among the sources of candidates, by how much each has lately improved the front."""

import numpy as np
import torch
from torch import Tensor

from torchsaea.algorithms.state import Stateful
from torchsaea.operators.coverage import advance
from torchsaea.operators.random import Random

MEMORY = 0.9
LEAST_SHARE = 0.1


class Portfolio(Stateful):
    def __init__(self, size: int) -> None:
        self.gains = [1.0] * size
        self.tries = [1.0] * size
        # The source of each proposal that has no result yet, by id.
        self.sources: dict[int, int] = {}

    def credit(self, Y: Tensor, ids: list[int], waiting: int) -> None:
        """Score the proposals that have results among the scaled objectives Y (n, M) of the archive."""
        rows = [row for row in range(1, len(ids)) if ids[row] in self.sources]
        if rows:
            gains = torch.stack([advance(Y[row : row + 1], Y[:row]).min() for row in rows])
            self.gains = [MEMORY * gain for gain in self.gains]
            self.tries = [MEMORY * count for count in self.tries]
            for row, gain in zip(rows, (gains / gains.max().clamp_min(1e-12)).tolist(), strict=True):
                source = self.sources.pop(ids[row])
                self.gains[source] += gain
                self.tries[source] += 1
        # Any more than are pending have failed.
        for failed in list(self.sources)[: max(0, len(self.sources) - waiting)]:
            self.tries[self.sources.pop(failed)] += 1

    def allot(self, rng: Random, count: int, first_id: int) -> list[int]:
        """How many of the next `count` proposals each source makes, in the sources' order."""
        merit = ((np.array(self.gains) + 0.02) / (np.array(self.tries) + 0.1)) ** 2
        edges = np.maximum(merit / merit.sum(), LEAST_SHARE).cumsum()
        drawn = np.searchsorted(edges[:-1] / edges[-1], (np.arange(count) + rng.numpy.random()) / count)
        self.sources.update(enumerate(drawn.tolist(), start=first_id))
        return np.bincount(drawn, minlength=len(edges)).tolist()
