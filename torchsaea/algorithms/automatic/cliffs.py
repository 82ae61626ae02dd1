"""Telling a penalty that is folded into the objectives from their real values."""

from dataclasses import replace

import torch

from torchsaea.algorithms.task import Archive
from torchsaea.operators.ranking import non_dominated

# A cliff is a gap in an objective's values that is this many times their range below it, with this many below it.
HEIGHT = 3
FEWEST_BELOW = 8


def without_cliffs(archive: Archive) -> Archive:
    """The archive with the designs that lie beyond a cliff as failures, so that no model has to learn the jump.

    They must all be worse than the whole front in every objective. A dear but light material is no penalty.
    """
    F = archive.F
    if len(F) <= FEWEST_BELOW:
        return archive
    ordered = F.sort(0).values
    edges = ordered[FEWEST_BELOW - 1 : -1]
    above = ordered[FEWEST_BELOW:]
    wide = (above - edges > HEIGHT * (edges - ordered[0])) & (edges > ordered[0])
    if not wide.any():
        return archive
    hopeless = (F.sub(F[non_dominated(archive.ranked)].amax(0)) > 0).all(1, keepdim=True)
    wide &= edges >= F.masked_fill(hopeless, -torch.inf).amax(0)
    kept = F.le(edges.masked_fill(~wide, torch.inf).amin(0)).all(1)
    rows = {
        name: part
        for name in ("X", "F", "G", "excluded", "estimates", "measured")
        if (part := vars(archive)[name]) is not None
    }
    return replace(
        archive,
        **{name: part[kept] for name, part in rows.items()},
        ids=[one for one, keep in zip(archive.ids, kept.tolist(), strict=True) if keep],
        failed=torch.cat([archive.failed, archive.X[~kept]]),
    )
