"""The front that a new design must improve on."""

import torch
from torch import Tensor

from torchsaea.algorithms.automatic.acquisition import discount_large_gains
from torchsaea.algorithms.automatic.model import Model
from torchsaea.algorithms.automatic.objective_scale import ObjectiveScale
from torchsaea.algorithms.task import Archive
from torchsaea.operators import ranking
from torchsaea.operators.random import Random

# The most points of the front that a design is compared with. With fewer, a design may seem to fill a gap that is not
# there. With more, every score takes longer.
MOST_FRONT_POINTS = 500


def front_to_improve(
    rng: Random, archive: Archive, scale: ObjectiveScale, front_numbers: Tensor, model: Model, all_excluded: bool
) -> Tensor | None:
    """(n, M): the scaled objectives that a new design must improve on, or None if no design is feasible.

    `all_excluded` means that no known design is both allowed and feasible, and that the caller has therefore
    removed the exclusions from `archive`.
    """
    if (archive.violation > 0).all():
        return None
    if all_excluded:
        # There is no true front, so any allowed design is a gain. With the worst known values as the front, the
        # acquisition function prefers the design that is predicted to be best.
        return scale(archive.F).amax(0, keepdim=True)

    is_noisy = archive.estimates is not None
    if is_noisy:
        # The front is made of this model's predictions, and not of the archive's estimates. Otherwise, where the
        # two disagree, repeating a known design would seem to be a gain.
        best_rows = front_numbers.argsort(stable=True)[:MOST_FRONT_POINTS]
        feasible_rows = best_rows[archive.violation[best_rows] == 0]
        predicted, _ = model(archive.X[feasible_rows])
        return discount_large_gains(predicted[ranking.non_dominated(predicted)])

    rows = scale.front_rows
    if len(rows) > MOST_FRONT_POINTS:
        rows = rows[rng.permutation(len(rows))[:MOST_FRONT_POINTS]]
    # The model may smooth over a very good result, and then predicts no improvement even next to that design. So
    # each result counts as no better than the model's prediction of it.
    measured = scale(archive.ranked[rows])
    predicted, _ = model(archive.X[rows])
    return torch.maximum(measured, predicted)
