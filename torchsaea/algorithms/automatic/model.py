"""`auto`'s model: what it expects of a design's objectives and constraints.

Notation. There are M objectives and C constraints, which are together called the outputs.

    v   an output's value: a scaled objective (see `objective_scale`), or a relative margin (see `constraint_scale`).
    c   the output's *warp*. asinh(c v) is linear where |v| < 1 / c, and logarithmic beyond.
    a   the output's factor. It keeps the size of the targets the same under every warp.
    t   the target that the surrogate learns: t = a asinh(c v). There are m targets: M + C, unless a subclass adds more.

Predicted objectives are turned back into scaled objectives. Predicted constraints stay warped, which keeps their signs.
"""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchsaea.algorithms.automatic.neighbourhood import Frame
from torchsaea.algorithms.automatic.objective_scale import ObjectiveScale
from torchsaea.algorithms.base import Algorithm
from torchsaea.algorithms.constraint_scale import relative_margins
from torchsaea.algorithms.recency import oldest_first
from torchsaea.algorithms.task import Archive
from torchsaea.operators.sampling import latin_hypercube
from torchsaea.operators.scaling import distances, nonzero
from torchsaea.surrogates.base import has_moments, has_own_leave_one_out, leave_one_out

# The most rows that the model learns from. More make it more accurate, but a GP's cost is the cube of their number.
MOST_POINTS = 400
# This many of those are the latest rows, and the others are the best. With fewer, the model would forget its recent
# mistakes and repeat them. With more, it would know less of the front.
LATEST_POINTS = MOST_POINTS // 3

# The warps to choose from: linear everywhere, logarithmic beyond the front, and logarithmic on the front too.
LINEAR_WARP = 1e-6
MILD_WARP = 1.0
STRONG_WARP = 8.0
WARPS = (LINEAR_WARP, MILD_WARP, STRONG_WARP)
# What an objective's warp must gain over the linear one in log likelihood: for each point, and once for all. With less,
# chance would warp an objective that is simple as it is. With more, a heavy tail would hide the front for longer.
WARP_COST_PER_POINT = 0.05
WARP_COST_IN_ALL = 15
# The warps are scored on the front, or on this many of the best rows if that is more. With fewer, the choice is
# erratic. With more, it suits poor designs, which do not matter.
FEWEST_SCORED = 60
# Cross-validation by folds uses at most this many of the best rows. With more, one proposal could take as long as a
# dozen full fits. With fewer, the copies would be too poor to tell the warps apart.
MOST_POINTS_IN_FOLDS = 100

# A constraint weighs as much as an objective once this share of the rows violate it, and never less than the least
# weight. Heavier constraints take the surrogate's attention from the objectives, and lighter ones are learnt worse.
FULL_WEIGHT_VIOLATED_SHARE = 0.2
LEAST_CONSTRAINT_WEIGHT = 0.1

# The samples of each design's outputs. More give a more exact expectation, and every search takes longer.
SAMPLES = 16
# No sample lies farther out than this quantile. One extreme draw would decide the mean of so few.
TAIL_QUANTILE = 0.005
# These keep a square root's gradient finite, and sinh from overflowing in float32.
LEAST_VARIANCE = 1e-12
LARGEST_WARPED = 30


class Prediction(NamedTuple):
    """What the model expects at k designs."""

    objective_samples: Tensor  # (k, S, M), scaled
    constraint_mean: Tensor  # (k, C), met at 0 and below
    constraint_std: Tensor  # (k, C)


class Model:
    """The model of one round. Making it fits the surrogate.

    Args:
        owner: The algorithm, which seeds, times and counts the fits and predictions.
        surrogate: The regressor of all outputs.
        archive: All that is known so far.
        scale: The round's scale of objectives.
        front_numbers: (n,): the non-dominated front that each row of the archive is in, from 0 for the best.
        warps: (M + C,): each output's c.
        frame: The coordinates that the surrogate learns in, if they are not the cube's.

    Attributes:
        X: The designs that it has learnt from.
    """

    def __init__(
        self,
        owner: Algorithm,
        surrogate: Any,
        archive: Archive,
        scale: ObjectiveScale,
        front_numbers: Tensor,
        warps: Tensor,
        frame: Frame | None = None,
    ) -> None:
        self._frame = frame
        self._owner = owner
        self._surrogate = surrogate
        self._warps = warps
        self._rows = _training_rows(archive, front_numbers)
        self._front_numbers = front_numbers[self._rows]
        self.X = archive.X[self._rows]
        self._objectives = scale(archive.F[self._rows])
        G = archive.G[self._rows]
        self._margins = relative_margins(G)
        self._constraint_weights = _constraint_weights(G)
        self._values = torch.cat([self._objectives, self._margins], dim=1)
        self._fitted_targets = self._targets(warps)

        # The same draws (S, m) serve every design, so that a search sees a smooth function.
        quantiles = latin_hypercube(owner.rng, SAMPLES, self._fitted_targets.shape[1])
        self._normal_draws = torch.special.ndtri(quantiles.clamp(TAIL_QUANTILE, 1 - TAIL_QUANTILE))
        owner.refit(surrogate, self._inputs(self.X), self._fitted_targets)

    def __call__(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The median scaled objectives (k, M) and constraints (k, C) at X (k, n_var), with a gradient."""
        target_mean = self._owner.predict(self._surrogate, self._inputs(X))
        return self._median_outputs(X, target_mean)

    def predict(self, X: Tensor, exploration: Tensor) -> Prediction:
        """The outputs at X (k, n_var), with their uncertainty and a gradient.

        `exploration` (k,) is the share of the objectives' standard deviations that each design's samples have.
        """
        target_mean, target_std = self._target_mean_and_std(X)
        return self._prediction(X, target_mean, target_std, exploration)

    def best_warps(self) -> Tensor:
        """(M + C,): for each output, the one of `WARPS` under which its values are likeliest in cross-validation.

        If the surrogate has no closed form for that, this fits copies of it: one for each fold and each warp.
        """
        front_size = int((self._front_numbers == 0).sum())
        best_first = self._front_numbers.argsort(stable=True)
        if not has_own_leave_one_out(self._surrogate):
            best_first = best_first[:MOST_POINTS_IN_FOLDS]
        n_scored = max(FEWEST_SCORED, front_size)

        choices = self._values.new_tensor(WARPS)
        losses = []
        for warp in choices:
            warps = warp.expand(len(self._warps))
            errors = self._left_out_errors(warps, best_first)
            losses.append(self._validation_loss(warps, best_first[:n_scored], errors[:n_scored]))
        n_obj = self._objectives.shape[1]
        # An objective stays linear unless a warp is clearly better, so the linear warp's loss gets a discount.
        losses[WARPS.index(LINEAR_WARP)][:n_obj] -= WARP_COST_PER_POINT + WARP_COST_IN_ALL / len(self.X)
        return choices[torch.stack(losses).argmin(0)]

    def _inputs(self, X: Tensor) -> Tensor:
        """The points X (k, n_var) in the surrogate's coordinates."""
        return X if self._frame is None else self._frame.to_local(X)

    def _left_out_errors(self, warps: Tensor, rows: Tensor) -> Tensor:
        """(k, M + C): the errors in the targets of k training `rows` under `warps`, when each row is left out."""
        inputs = self._inputs(self.X)
        targets = self._targets(warps)
        if has_own_leave_one_out(self._surrogate):
            # A closed form needs the rows just as they were fitted.
            predicted = leave_one_out(self._surrogate, inputs, targets)[rows]
        else:
            predicted = leave_one_out(self._surrogate, inputs[rows], targets[rows], fit=self._owner.refit)
        errors = predicted - targets[rows]
        return errors[:, : len(warps)]

    def _validation_loss(self, warps: Tensor, rows: Tensor, errors: Tensor) -> Tensor:
        """(M + C,): each output's negative log likelihood per row, from the `errors` (k, M + C) at k training `rows`.

        The errors are taken to have a Laplace distribution, whose loss is the log of their mean size, plus a constant.
        The slope dt/dv turns a likelihood of the targets into one of the values, so that `warps` can be compared.
        """
        mean_error = errors.abs().mean(0).clamp_min(1e-12)
        stretched = warps * self._values[rows]
        slopes = self._factors(warps) * warps / stretched.hypot(torch.ones_like(stretched))
        return mean_error.log() - slopes.log().mean(0)

    def _median_outputs(self, X: Tensor, target_mean: Tensor) -> tuple[Tensor, Tensor]:
        """The scaled objectives (k, M) and constraints (k, C) that the mean targets (k, m) at X stand for."""
        objective_targets, constraint_targets = self._split(target_mean)
        return self._unwarped_objectives(objective_targets), constraint_targets / self._constraint_weights

    def _prediction(self, X: Tensor, target_mean: Tensor, target_std: Tensor, exploration: Tensor) -> Prediction:
        """What `predict` returns, given the mean and the standard deviation (k, m) of the targets at X."""
        objective_mean, constraint_mean = self._split(target_mean)
        objective_std, constraint_std = self._split(target_std)
        objective_draws, _ = self._split(self._normal_draws)
        counted_std = exploration.unsqueeze(1) * objective_std
        errors = counted_std.unsqueeze(1) * objective_draws
        return Prediction(
            objective_samples=self._unwarped_objectives(objective_mean.unsqueeze(1) + errors),
            constraint_mean=constraint_mean / self._constraint_weights,
            constraint_std=constraint_std / self._constraint_weights,
        )

    def _target_mean_and_std(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and the standard deviation (k, m) of the targets at X (k, n_var)."""
        if has_moments(self._surrogate):
            mean, variance = self._owner.predict(self._surrogate.moments, self._inputs(X))
            return mean, variance.clamp_min(LEAST_VARIANCE).sqrt()
        # The distance from the data stands in for a variance. Two random points of the cube are about √(n_var / 6)
        # apart, and differ by about the targets' standard deviation.
        mean = self._owner.predict(self._surrogate, self._inputs(X))
        distance_to_data = distances(self._inputs(X), self._inputs(self.X)).amin(1, keepdim=True)
        random_distance = math.sqrt(X.shape[1] / 6)
        std = distance_to_data / random_distance * self._fitted_targets.std(0)
        return mean, std + math.sqrt(LEAST_VARIANCE)

    def _targets(self, warps: Tensor) -> Tensor:
        """(n, m): t = a asinh(c v) of the training rows, under `warps` (M + C,). A subclass may add columns."""
        return self._factors(warps) * (warps * self._values).asinh()

    def _factors(self, warps: Tensor) -> Tensor:
        """(M + C,): each output's factor a under `warps` (M + C,).

        An objective's a maps v = 1 to t = 1, so its front still runs from 0 to 1. A constraint's a gives its column of
        targets the same norm as with c = 1, and then multiplies that by the constraint's weight.
        """
        objective_warps, constraint_warps = self._split(warps)
        objective_factors = 1 / objective_warps.asinh()
        wanted_norms = self._margins.asinh().norm(dim=0)
        warped_norms = (constraint_warps * self._margins).asinh().norm(dim=0)
        constraint_factors = self._constraint_weights * (nonzero(wanted_norms) / nonzero(warped_norms))
        return torch.cat([objective_factors, constraint_factors])

    def _unwarped_objectives(self, targets: Tensor) -> Tensor:
        """The scaled objectives (..., M) that have these `targets` (..., M): v = sinh(t / a) / c."""
        warps, _ = self._split(self._warps)
        warped = targets * warps.asinh()
        return warped.clamp(-LARGEST_WARPED, LARGEST_WARPED).sinh() / warps

    def _split(self, columns: Tensor) -> tuple[Tensor, Tensor]:
        """The objectives' part (..., M) and the constraints' part (..., C) of `columns` (..., m)."""
        n_obj = self._objectives.shape[1]
        n_outputs = self._values.shape[1]
        return columns[..., :n_obj], columns[..., n_obj:n_outputs]


def _training_rows(archive: Archive, front_numbers: Tensor) -> Tensor:
    """At most `MOST_POINTS` rows of the archive, given their `front_numbers` (n,): the latest, and then the best."""
    n = len(front_numbers)
    # The latest row has the age 1.
    age = n - oldest_first(archive).argsort()
    # A better front comes first, and within a front the newer row does.
    rank = front_numbers * n + age
    # The latest rows come before all others, however poor they are.
    rank = rank.masked_fill(age <= LATEST_POINTS, 0)
    return rank.argsort(stable=True)[:MOST_POINTS]


def _constraint_weights(G: Tensor) -> Tensor:
    """(C,): a weight of at most 1 for each column of the margins G (n, C), by how often it is violated.

    The default surrogate, a committee of GPs, is influenced most by the outputs with the largest errors. So a
    constraint that is seldom violated, and therefore matters little, is scaled down.
    """
    violated_share = (G > 0).to(G.dtype).mean(0)
    weights = (violated_share / FULL_WEIGHT_VIOLATED_SHARE).sqrt()
    return weights.clamp(LEAST_CONSTRAINT_WEIGHT, 1)
