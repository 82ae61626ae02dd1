"""Which rows of an archive are the latest, for a model that cannot afford to learn from all of them.

Earlier data has no order in time. A table may well be sorted by a variable or by an output, and then its last rows
would show a model only one part of the problem. So those rows are taken in a scrambled order, which depends only on
their points.
"""

import torch
from torch import Tensor

from torchsaea.algorithms.task import Archive
from torchsaea.problems.trial import EARLIER

# Points that differ by more than the inverse of this get unrelated places. A much larger number would let the rounding
# of float32 decide the order.
SCRAMBLE = 1000


def oldest_first(archive: Archive) -> Tensor:
    """(n,): the archive's rows from the oldest to the latest. Rows of earlier data change places among themselves."""
    device = archive.X.device
    rows = torch.arange(len(archive), device=device)
    if EARLIER not in archive.ids:
        return rows
    earlier = torch.tensor([row for row, id in enumerate(archive.ids) if id == EARLIER], device=device)
    # With irrational weights, the points of a grid get different sums.
    weights = torch.arange(2, archive.X.shape[1] + 2, device=device).to(archive.X.dtype).log1p()
    keys = (SCRAMBLE * (archive.X[earlier] * weights).sum(1)).frac()
    rows[earlier] = earlier[keys.argsort(stable=True)]
    return rows


def latest_rows(archive: Archive, count: int) -> Tensor | slice:
    """An index of the latest `count` rows of the archive, or of all rows if there are no more than that."""
    if len(archive) <= count:
        return slice(None)
    return oldest_first(archive)[-count:]
