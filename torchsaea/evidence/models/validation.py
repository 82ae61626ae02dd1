"""Cross-validation: a model's errors on designs that it did not see."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr, stdtrit

from torchsaea.evidence.models.regression import MOST_POINTS, Regression
from torchsaea.evidence.models.scales import Scale

# With fewer designs than this, a fold would be predicted from one point, so nothing is validated.
FEWEST_VALIDATED = 3
# More folds leave each model more of the data, so its errors are more like those of the full model, but each costs a
# fit. Up to this many designs, fits are cheap and a fifth of the data would be missed, so there are more folds.
FEW_DESIGNS = 100
FOLDS_WITH_FEW_DESIGNS = 10
FOLDS = 5
# Further folds are not run once this many designs have been held out. More give steadier figures, and take longer.
ENOUGH_HELD_OUT = 160
# A model is reliable if it explains this share of the variance, among at least so many designs. With lower limits, the
# user is shown findings that are chance. With higher ones, useful models are withheld.
RELIABLE_R2 = 0.5
FEWEST_DESIGNS = 10
# A design is remote if its distance from all others is above this quantile. A higher one leaves too few to score, and a
# lower one takes in designs with close neighbours.
REMOTE_QUANTILE = 0.75
# The intervals that the user is shown reach this many standard deviations, and should cover this share of the errors.
INTERVAL_STDS = 2
INTERVAL_COVERAGE = 0.95
# The errors of the most isolated designs set the intervals far from the data, in groups of at least this many. Smaller
# groups follow the distance more closely, and leave more to chance.
SMALLEST_GROUP = 8
# A group speaks fully for points at this many times its least distance from other designs. With a smaller ratio, one
# large error would widen the intervals amid well-spread designs. With a larger one, a crowd would vouch for far points.
GROUP_REACH = 2


@dataclass(frozen=True)
class Validation:
    """Predictions of rows by models that were fitted without them, parameters included. All are in the user's units.

    Attributes:
        actual: The measurements that were held out.
        predicted: The predictions of them.
        rmse: The root mean square of the errors.
        r2: The share of the variance that the predictions explain.
        r2_remote: The same among the quarter of the rows that lie farthest from all other designs. A run's designs
            gather, and those in a crowd are easy to predict.
        r2_on_scale: The same as `r2`, on the model's scale.
        reliable: True if there are enough designs, and r² is high enough in the user's units.
        has_skill: True if there are enough designs, and r² is high enough in the user's units or on the model's scale.
            Such a model may miss the far end of a long tail, and be right elsewhere.
        widenings: (g,): the factors by which the model's standard deviations must grow, for two of them to cover 95%
            of the errors. The first is for all designs, and the others are for ever more isolated ones.
        distances: (g,): the distance from the nearest design at which each of those factors applies.
    """

    actual: np.ndarray
    predicted: np.ndarray
    rmse: float
    r2: float
    r2_remote: float
    r2_on_scale: float
    reliable: bool
    has_skill: bool
    widenings: np.ndarray
    distances: np.ndarray

    def widening_at(self, distances: np.ndarray) -> np.ndarray:
        """(q,): the factors for points at these `distances` (q,) from the nearest design."""
        return np.interp(distances, self.distances, self.widenings)


def cross_validate(
    U: np.ndarray,
    y: np.ndarray,
    designs: np.ndarray,
    scale: Scale,
    regression: Regression,
    fit: Callable[[np.ndarray], Regression],
    in_units: Callable[[np.ndarray], np.ndarray],
) -> Validation:
    """Measure how well a regression predicts designs that it has not seen.

    Args:
        U: The points (n, d) of the measurements.
        y: The measurements (n,), in the user's units.
        designs: (n,): each row's design. Repeats share a number, and the numbers are in a random order.
        scale: The scale on which the regression has learnt y.
        regression: The model of the first `MOST_POINTS` designs.
        fit: Makes such a model from some rows, given their indices.
        in_units: Turns the model's predictions into the user's units.
    """
    # The designs are numbered again, from 0 and without gaps.
    _, first_rows, designs = np.unique(designs, return_index=True, return_inverse=True)
    n_designs = len(first_rows)
    if n_designs < FEWEST_VALIDATED:
        return _not_validated()

    mean = np.full(len(y), np.nan)
    std = np.full(len(y), np.nan)
    for model, unseen_rows in _hold_outs(designs, regression, fit):
        mean[unseen_rows], noise_free_std = model.predict(U[unseen_rows])
        std[unseen_rows] = np.hypot(noise_free_std, model.noise)
    is_held_out = np.isfinite(mean)
    mean = mean[is_held_out]
    std = std[is_held_out]
    actual = y[is_held_out]
    predicted = in_units(mean)

    r2 = r_squared(predicted, actual)
    r2_on_scale = r_squared(mean, scale(actual))
    isolation = _isolation(U[is_held_out], designs[is_held_out], U[first_rows[:MOST_POINTS]])
    is_remote = isolation >= np.quantile(isolation, REMOTE_QUANTILE)
    is_constant = y.min() == y.max()
    is_good_in_units = is_constant or r2 >= RELIABLE_R2
    is_good_on_scale = r2_on_scale >= RELIABLE_R2
    has_enough_designs = n_designs >= FEWEST_DESIGNS

    # A model of rows that are all equal has a standard deviation of 0. The range of all values stands in for it.
    std = np.where(std > 0, std, np.ptp(scale(y)) or 1)
    errors_in_stds = np.abs(mean - scale(actual)) / std
    widenings, distances = _widenings(errors_in_stds, isolation)
    return Validation(
        actual=actual,
        predicted=predicted,
        rmse=root_mean_square(predicted - actual),
        r2=r2,
        r2_remote=r_squared(predicted[is_remote], actual[is_remote]),
        r2_on_scale=r2_on_scale,
        reliable=bool(has_enough_designs and is_good_in_units),
        has_skill=bool(has_enough_designs and (is_good_in_units or is_good_on_scale)),
        widenings=widenings,
        distances=distances,
    )


def student_factor(degrees_of_freedom: Any) -> Any:
    """How much wider Student's interval is than a normal one, for a standard deviation that few values have shown."""
    return stdtrit(degrees_of_freedom, ndtr(INTERVAL_STDS)) / INTERVAL_STDS


def root_mean_square(values: np.ndarray) -> float:
    """The root mean square of `values` (n,), even if their squares would overflow."""
    norm = np.hypot.reduce(np.abs(values))
    return float(norm / len(values) ** 0.5)


def _not_validated() -> Validation:
    """The result when there are too few designs to hold any out."""
    return Validation(
        actual=np.empty(0),
        predicted=np.empty(0),
        rmse=np.nan,
        r2=np.nan,
        r2_remote=np.nan,
        r2_on_scale=np.nan,
        reliable=False,
        has_skill=False,
        widenings=np.array([np.nan]),
        distances=np.zeros(1),
    )


def _hold_outs(
    designs: np.ndarray, regression: Regression, fit: Callable[[np.ndarray], Regression]
) -> Iterator[tuple[Regression, np.ndarray]]:
    """Models, each with the rows that it has not seen. `designs` (n,) numbers each row's design, from 0.

    `regression` is the model of the first `MOST_POINTS` designs, and `fit` makes a model of the rows that it is given.
    """
    n_designs = designs.max() + 1
    if n_designs >= MOST_POINTS + ENOUGH_HELD_OUT:
        # There are enough designs that the regression itself has not seen, so no further fit is needed.
        is_unseen = (designs >= MOST_POINTS) & (designs < 2 * MOST_POINTS)
        yield regression, np.flatnonzero(is_unseen)
        return

    rows = np.flatnonzero(designs < MOST_POINTS)
    n_used = min(n_designs, MOST_POINTS)
    n_folds = FOLDS_WITH_FEW_DESIGNS if n_designs <= FEW_DESIGNS else FOLDS
    # Repeats of a design share a fold, or they would give each other away.
    folds = designs[rows] % n_folds
    for fold in np.unique(folds):
        yield fit(rows[folds != fold]), rows[folds == fold]
        n_held_out = (fold + 1) * n_used / n_folds
        if n_held_out >= ENOUGH_HELD_OUT:
            return


def _widenings(errors_in_stds: np.ndarray, isolation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `widenings` and `distances` of a `Validation`, from each row's error and `_isolation`, both (n,).

    The groups are all rows, their more isolated half, the more isolated half of that, and so on.
    """
    order = np.argsort(-isolation, kind="stable")
    groups = [order]
    while len(groups[-1]) >= 2 * SMALLEST_GROUP:
        groups.append(order[: len(groups[-1]) // 2])
    covering_stds = [np.quantile(errors_in_stds[group], INTERVAL_COVERAGE, method="weibull") for group in groups]
    least_isolations = np.array([isolation[group[-1]] for group in groups])
    return np.maximum.accumulate(covering_stds) / INTERVAL_STDS, GROUP_REACH * least_isolations


def _isolation(U: np.ndarray, designs: np.ndarray, known_points: np.ndarray) -> np.ndarray:
    """(n,): the distance from each of the points U (n, d) to the nearest other design.

    Row i of `known_points` (k, d) is design i, and `designs` (n,) says which design each of U is.
    """
    distances = cdist(U, known_points)
    is_own_design = designs[:, None] == np.arange(len(known_points))
    return np.where(is_own_design, np.inf, distances).min(1)


def r_squared(predicted: np.ndarray, actual: np.ndarray) -> float:
    """The share of the variance of `actual` (n,) that `predicted` (n,) explains, or NaN if it has no variance."""
    if not np.ptp(actual):
        return np.nan
    error = root_mean_square(predicted - actual)
    spread = root_mean_square(actual - actual.mean())
    return 1 - (error / spread) ** 2
