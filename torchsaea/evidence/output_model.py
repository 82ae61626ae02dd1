"""The model of one output: its scale, its errors on designs that it did not see, and deviations that match them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from torchsaea.evidence.regression import MOST_ROWS, Regression, thinned

FOLDS = 5
# Further folds are not run once this many rows have been held out.
ENOUGH_HELD_OUT = 160
# A model is reliable if it explains this share of the variance, among at least so many unseen designs.
RELIABLE_R2, FEWEST_DESIGNS = 0.5, 10


@dataclass(frozen=True)
class Scale:
    """asinh((y - centre) / unit), which is linear near the centre and logarithmic far from it. Or y itself."""

    name: str = "linear"
    centre: float = 0.0
    unit: float = 0.0

    def __call__(self, y: np.ndarray) -> np.ndarray:
        return np.arcsinh((y - self.centre) / self.unit) if self.unit else y

    def inverse(self, t: np.ndarray) -> np.ndarray:
        return self.centre + self.unit * np.sinh(t.clip(-300, 300)) if self.unit else t

    def log_slope(self, y: np.ndarray) -> np.ndarray:
        return -np.log(np.hypot(y - self.centre, self.unit)) if self.unit else np.zeros(len(y))


@dataclass(frozen=True)
class Validation:
    """Predictions of rows by models that were fitted, parameters and all, without them."""

    actual: np.ndarray
    predicted: np.ndarray
    rmse: float
    r2: float  # on the model's scale
    # Among the quarter that lie farthest from all others. A run's designs gather, and those in a crowd are easy.
    r2_remote: float
    reliable: bool
    # What the model's deviations must be multiplied by, for two of them to cover 95% of these errors.
    stretch: float


class OutputModel:
    """A model of finite values y (n,) at cube points U (n, d), with n ≥ 1."""

    def __init__(self, U: np.ndarray, y: np.ndarray, noisy: bool) -> None:
        self._U, self._y, self._noisy = U, y, noisy
        self.low, self.high = float(y.min()), float(y.max())
        self._learnt = thinned(np.arange(len(y)), MOST_ROWS)
        U, y = U[self._learnt], y[self._learnt]
        self.scale, self.regression = Scale(), Regression(U, y, noisy)
        if scale := _other_scale(y):
            rival = Regression(U, t := scale(y), noisy)
            is_likelier = rival.evidence + scale.log_slope(y).sum() > self.regression.evidence
            # Many values near 0 make a logarithm look likely, however badly it predicts the others.
            errors = y - scale.inverse(t - rival.surprises()).clip(self.low, self.high)
            if is_likelier and np.abs(errors).mean() < 1.2 * np.abs(self.regression.surprises()).mean():
                self.scale, self.regression = scale, rival

    def mean(self, U: np.ndarray) -> np.ndarray:
        """The expected value (q,) at points (q, d): on a scale that is not linear, the median."""
        return self.scale.inverse(self.regression.mean(U))

    def predict(self, U: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`mean`, and the deviation of an evaluation about it, noise included."""
        mean, deviation = _forecast(self.regression, U)
        reach = 2 * self.validation.stretch * deviation
        return self.scale.inverse(mean), (self.scale.inverse(mean + reach) - self.scale.inverse(mean - reach)) / 4

    @cached_property
    def validation(self) -> Validation:
        U, y, t = self._U, self._y, self.scale(self._y)
        # Repeats of a design share a fold, or they would give each other away.
        design = np.unique(U, axis=0, return_inverse=True)[1].ravel()
        count = len(set(design[self._learnt]))
        if count < 3:
            return Validation(y[:0], y[:0], np.nan, np.nan, np.nan, False, np.nan)
        mean, deviation = np.full((2, len(y)), np.nan)
        for regression, out in self._hold_outs(design):
            mean[out], deviation[out] = _forecast(regression, U[out])
        held = np.isfinite(mean)
        errors, predicted = (mean - t)[held], self.scale.inverse(mean[held])
        gaps = np.where(design[held, None] == design[self._learnt], np.inf, cdist(U[held], U[self._learnt])).min(1)
        remote = gaps >= np.quantile(gaps, 0.75)
        r2, r2_remote = _r2(errors, t[held]), _r2(errors[remote], t[held][remote])
        rmse = _size(predicted - y[held])
        # A small error on a logarithmic scale can be a huge one in the user's units.
        is_good = self.low == self.high or (r2 >= RELIABLE_R2 and rmse < 2 * _size(y - y.mean()))
        # A fold whose other rows are all equal has no deviation.
        ratios = np.abs(errors) / np.where(deviation[held] > 0, deviation[held], np.ptp(t) or 1)
        stretch = np.quantile(ratios, 0.95, method="weibull") / 2
        return Validation(
            y[held], predicted, rmse, r2, r2_remote, bool(is_good and count >= FEWEST_DESIGNS), float(stretch)
        )

    def _hold_outs(self, design: np.ndarray) -> Iterator[tuple[Regression, np.ndarray]]:
        """Models, each with rows that it has not seen. `design` (n,) is the same for the rows of one design."""
        if len(spare := np.flatnonzero(~np.isin(design, design[self._learnt]))) >= ENOUGH_HELD_OUT:
            yield self.regression, thinned(spare, 2 * ENOUGH_HELD_OUT)
            return
        rows, held = self._learnt, 0
        distinct, numbers = np.unique(design[rows], return_inverse=True)
        folds = np.random.default_rng(0).permutation(len(distinct))[numbers] % FOLDS
        for fold in np.unique(folds):
            seen, out = rows[folds != fold], rows[folds == fold]
            yield Regression(self._U[seen], self.scale(self._y[seen]), self._noisy), out
            if (held := held + len(out)) >= ENOUGH_HELD_OUT:
                return


def _other_scale(y: np.ndarray) -> Scale | None:
    """Stresses, costs and times have a long tail, which hides the rest on a linear scale."""
    low, middle, high = np.quantile(y, [0, 0.5, 1])
    near, far = sorted([low, high], key=lambda end: abs(end - middle))
    if low > 0 and high > 3 * low and far == high:
        return Scale("logarithmic", 0.0, middle / 1000)
    if 0 < 2 * abs(middle - near) < abs(far - middle):
        return Scale("compressed", near, abs(middle - near) / 2)
    return None


def _forecast(regression: Regression, U: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean, deviation = regression.predict(U)
    return mean, np.hypot(deviation, regression.noise)


def _r2(errors: np.ndarray, values: np.ndarray) -> float:
    return 1 - (_size(errors) / _size(values - values.mean())) ** 2 if np.ptp(values) else np.nan


def _size(values: np.ndarray) -> float:
    """The root mean square, without overflow."""
    return float(np.hypot.reduce(np.abs(values)) / len(values) ** 0.5)
