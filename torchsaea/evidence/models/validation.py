"""A model's errors on designs that it did not see."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from torchsaea.evidence.models.regression import MOST_POINTS, Regression
from torchsaea.evidence.models.scales import Scale

# By whether the designs are so few that fits are cheap, and that a model would miss a fifth of them.
FOLDS = {True: 10, False: 5}
FEW_DESIGNS = 100
# Further folds are not run once this many designs have been held out.
ENOUGH_HELD_OUT = 160
# A model is reliable if it explains this share of the variance, among at least so many unseen designs.
RELIABLE_R2 = 0.5
FEWEST_DESIGNS = 10


@dataclass(frozen=True)
class Validation:
    """Predictions of rows by models that were fitted, parameters and all, without them. All in the user's units."""

    actual: np.ndarray
    predicted: np.ndarray
    rmse: float
    r2: float
    # Among the quarter that lie farthest from all others. A run's designs gather, and those in a crowd are easy.
    r2_remote: float
    reliable: bool
    # It is, or would be on its own scale: it may miss the far end of a long tail, and be right elsewhere.
    has_skill: bool
    # What the model's deviations must be multiplied by, for two of them to cover 95% of these errors.
    stretch: float


def cross_validate(
    U: np.ndarray,
    y: np.ndarray,
    designs: np.ndarray,
    scale: Scale,
    regression: Regression,
    fit: Callable[[np.ndarray], Regression],
    in_units: Callable[[np.ndarray], np.ndarray],
) -> Validation:
    """Of a `regression` of scale(y) (n,) at the first `MOST_POINTS` designs. `fit` makes one from other rows.

    `designs` (n,) numbers the points U (n, d) in a random order.
    """
    distinct, firsts, designs = np.unique(designs, return_index=True, return_inverse=True)
    count = len(distinct)
    if count < 3:
        return Validation(y[:0], y[:0], np.nan, np.nan, np.nan, False, False, np.nan)
    mean, deviation = np.full((2, len(y)), np.nan)
    for model, out in _hold_outs(designs, regression, fit):
        mean[out], latent = model.predict(U[out])
        deviation[out] = np.hypot(latent, model.noise)
    held = np.isfinite(mean)
    actual, predicted = y[held], in_units(mean[held])
    distances = cdist(U[held], U[firsts[:MOST_POINTS]])
    gaps = np.where(designs[held, None] == np.arange(distances.shape[1]), np.inf, distances).min(1)
    remote = gaps >= np.quantile(gaps, 0.75)
    r2 = _r2(predicted, actual)
    is_good = y.min() == y.max() or r2 >= RELIABLE_R2
    # A fold whose other rows are all equal has no deviation.
    deviation = np.where(deviation[held] > 0, deviation[held], np.ptp(scale(y)) or 1)
    stretch = np.quantile(np.abs(mean[held] - scale(actual)) / deviation, 0.95, method="weibull") / 2
    return Validation(
        actual=actual,
        predicted=predicted,
        rmse=root_mean_square(predicted - actual),
        r2=r2,
        r2_remote=_r2(predicted[remote], actual[remote]),
        reliable=bool(is_good and count >= FEWEST_DESIGNS),
        has_skill=bool((is_good or _r2(mean[held], scale(actual)) >= RELIABLE_R2) and count >= FEWEST_DESIGNS),
        stretch=float(stretch),
    )


def root_mean_square(values: np.ndarray) -> float:
    """Without overflow."""
    return float(np.hypot.reduce(np.abs(values)) / len(values) ** 0.5)


def _hold_outs(
    designs: np.ndarray, regression: Regression, fit: Callable[[np.ndarray], Regression]
) -> Iterator[tuple[Regression, np.ndarray]]:
    """Models, each with rows that it has not seen. Repeats share a fold, or they would give each other away."""
    count = designs.max() + 1
    if count >= MOST_POINTS + ENOUGH_HELD_OUT:
        yield regression, np.flatnonzero((designs >= MOST_POINTS) & (designs < 2 * MOST_POINTS))
        return
    rows = np.flatnonzero(designs < MOST_POINTS)
    n_folds = FOLDS[count <= FEW_DESIGNS]
    folds = designs[rows] % n_folds
    for fold in np.unique(folds):
        yield fit(rows[folds != fold]), rows[folds == fold]
        if (fold + 1) * min(count, MOST_POINTS) >= n_folds * ENOUGH_HELD_OUT:
            return


def _r2(predicted: np.ndarray, actual: np.ndarray) -> float:
    if not np.ptp(actual):
        return np.nan
    return 1 - (root_mean_square(predicted - actual) / root_mean_square(actual - actual.mean())) ** 2
