"""Sharing each round among the sources of candidates, by how much each has lately improved the front."""

import numpy as np
import torch
from torch import Tensor

from torchsaea.algorithms.state import Stateful
from torchsaea.operators.coverage import lead
from torchsaea.operators.random import Random

# The share of a source's record that is kept when new results arrive. With more, the shares are slow to follow the
# phases of a search. With less, they follow luck.
MEMORY = 0.9
# About the least share of a source. A smaller one wastes less, but a source that starts to work is noticed later.
LEAST_SHARE = 0.1
# These are added to each source's gains and tries, so that one that has not been tried lately looks worth a try.
# Larger ones would even out the shares, whatever the results.
PRIOR_GAIN = 0.02
PRIOR_TRIES = 0.1
# A share goes as the mean gain to this power. A higher one favours the better source more, and is more easily misled.
GREEDINESS = 2


class Portfolio(Stateful):
    """The recent record of each of `size` sources, which are numbered from 0.

    Attributes:
        gains: For each source, the sum of its proposals' improvements of the front. Old ones fade by `MEMORY`.
        tries: For each source, the count of its proposals that have a result or have failed. It fades in the same way.
        sources: The source of each proposal that has no result yet, by the proposal's id.
    """

    def __init__(self, size: int) -> None:
        self.gains = [1.0] * size
        self.tries = [1.0] * size
        self.sources: dict[int, int] = {}

    def credit(self, Y: Tensor, ids: list[int], n_pending: int) -> None:
        """Add the proposals that have ended to their sources' records.

        Y (n, M) has the archive's scaled objectives, and `ids` the proposal of each row.
        """
        # The first row has no earlier ones to improve on.
        new_rows = [row for row in range(1, len(ids)) if ids[row] in self.sources]
        if new_rows:
            self.gains = [MEMORY * gain for gain in self.gains]
            self.tries = [MEMORY * count for count in self.tries]
            for row, gain in zip(new_rows, _relative_improvements(Y, new_rows), strict=True):
                source = self.sources.pop(ids[row])
                self.gains[source] += gain
                self.tries[source] += 1
        # If more proposals lack a result than are pending, the oldest are taken to have failed.
        n_failed = max(0, len(self.sources) - n_pending)
        for failed_id in list(self.sources)[:n_failed]:
            source = self.sources.pop(failed_id)
            self.tries[source] += 1

    def allot(self, rng: Random, count: int, first_id: int) -> list[int]:
        """How many of `count` proposals each source makes. They get the ids from `first_id` on, source by source."""
        mean_gains = (np.array(self.gains) + PRIOR_GAIN) / (np.array(self.tries) + PRIOR_TRIES)
        weights = mean_gains**GREEDINESS
        shares = np.maximum(weights / weights.sum(), LEAST_SHARE)
        # This is systematic sampling: evenly spaced positions with one random offset, so each count is near its share.
        cumulative = shares.cumsum()
        boundaries = cumulative[:-1] / cumulative[-1]
        positions = (np.arange(count) + rng.numpy.random()) / count
        drawn_sources = np.searchsorted(boundaries, positions)
        self.sources.update(enumerate(drawn_sources.tolist(), start=first_id))
        return np.bincount(drawn_sources, minlength=len(shares)).tolist()


def _relative_improvements(Y: Tensor, rows: list[int]) -> list[float]:
    """How far each of some `rows` of Y (n, M) improved on all rows before it, as a share of the largest of those."""
    margins = torch.cat([lead(Y[row : row + 1], Y[:row]) for row in rows])
    # A dominated row has a negative margin, and improves nothing.
    improvements = margins.clamp_min(0)
    largest = improvements.max().clamp_min(1e-12)
    return (improvements / largest).tolist()
