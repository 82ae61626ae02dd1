"""One output's regression, with the choice of its scale and of the rows that it is trained on.

Throughout, y is a value in the user's units, and t is the same value on the model's scale.
"""

from functools import cached_property

import numpy as np

from torchsaea.evidence.far_values import wild_measurements
from torchsaea.evidence.models.measurements import Measurements
from torchsaea.evidence.models.regression import MOST_POINTS, Regression
from torchsaea.evidence.models.scales import Scale, other_scales
from torchsaea.evidence.models.validation import (
    FEWEST_DESIGNS,
    INTERVAL_STDS,
    Validation,
    cross_validate,
    root_mean_square,
)

# A model contradicts a measurement if it misses it by this many standard deviations. With fewer, ordinary noise would
# be reported. With more, mistakes would be smoothed away in silence.
CONTRADICTION = 4
# On a scale that is not linear, a prediction may lie this many times the measurements' range beyond them. More allows
# for steeper growth, and lets the exponential give absurd values far from the data.
FARTHEST = 10
# An output that has only been positive is never predicted below this share of its least value. A larger share would
# cut off true values, and zero would break a formula that divides by it.
LEAST_POSITIVE_SHARE = 1e-3


class Fit:
    """A regression of `measurements`. `noisy` says whether to expect much noise.

    Attributes:
        low: The least measurement.
        high: The greatest measurement.
        is_wild: (n,): the rows that were left out, because they lie far from all the others.
        trained: The places of the designs that the regression was trained on, in rising order.
        scale: The scale on which it was trained.
        regression: The model of t.
    """

    def __init__(self, measurements: Measurements, noisy: bool) -> None:
        self.measurements = measurements
        self.noisy = noisy
        y = measurements.y
        self.low = float(y.min())
        self.high = float(y.max())
        # One wild value would pass for noise in all the others, so it is left out at first.
        self.is_wild = wild_measurements(y, FEWEST_DESIGNS) if noisy else np.zeros(len(y), bool)
        self._train()

        # If the other values lead up to a far one, it is not wild after all.
        suspects = np.flatnonzero(self.is_wild)
        if len(suspects):
            t, std = self.regression.predict(measurements.points[measurements.designs[suspects]])
            allowed_error = CONTRADICTION * np.hypot(std, self.regression.noise)
            is_expected = np.abs(t - self.scale(y[suspects])) <= allowed_error
            if is_expected.any():
                self.is_wild[suspects[is_expected]] = False
                self._train()

    @cached_property
    def validation(self) -> Validation:
        """The errors on designs that were held out. It costs up to ten further fits."""
        measurements = self.measurements
        rows = np.flatnonzero(~self.is_wild)
        designs = measurements.designs[rows]

        def fit_without_the_others(seen: np.ndarray) -> Regression:
            return self._regression(self.scale, rows[seen])

        U = measurements.points[designs]
        y = measurements.y[rows]
        return cross_validate(U, y, designs, self.scale, self.regression, fit_without_the_others, self.in_units)

    def in_units(self, t: np.ndarray) -> np.ndarray:
        """The y of values t. An output that has never been negative is not predicted to be."""
        y = self._bounded_inverse(t)
        if self.low < 0:
            return y
        return np.maximum(y, LEAST_POSITIVE_SHARE * self.low)

    def std_in_units(self, t: np.ndarray, std: np.ndarray) -> np.ndarray:
        """The standard deviations of y, given those of t. They include any distance by which `in_units` moves y."""
        lower = self._bounded_inverse(t - INTERVAL_STDS * std)
        middle = self._bounded_inverse(t)
        upper = self._bounded_inverse(t + INTERVAL_STDS * std)
        from_interval = (upper - lower) / (2 * INTERVAL_STDS)
        shift = self.in_units(t) - middle
        # Of a value that had to be cut off, not even the size is known.
        is_cut_off = middle != self.scale.inverse(t)
        return np.where(is_cut_off, np.abs(middle), from_interval + shift)

    def _bounded_inverse(self, t: np.ndarray) -> np.ndarray:
        """The y of values t, within `FARTHEST` of the measurements if the scale is not linear."""
        reach = FARTHEST * (self.high - self.low) if self.scale.unit else np.inf
        return self.scale.inverse(t).clip(self.low - reach, self.high + reach)

    def _train(self) -> None:
        """Fit the rows that are not wild, on the likeliest scale that predicts well enough in the user's units."""
        designs = self.measurements.designs
        self.trained = np.unique(designs[~self.is_wild])[:MOST_POINTS]
        rows = np.flatnonzero(~self.is_wild & (designs <= self.trained[-1]))
        y = self.measurements.y[rows]
        places = np.searchsorted(self.trained, designs[rows])

        self.scale = Scale()
        self.regression = self._regression(self.scale, rows)
        scales = other_scales(y)
        if not scales:
            return
        linear_likelihood = self.regression.log_likelihood
        linear_error = root_mean_square(y - self.regression.left_out()[places])
        best_likelihood = linear_likelihood
        for scale in scales:
            rival = self._regression(scale, rows)
            # The slopes turn a density of t into one of y, so that the scales can be compared.
            likelihood = rival.log_likelihood + np.log(scale.slope(y)).sum()
            predicted = scale.inverse(rival.left_out()[places]).clip(y.min(), y.max())
            error_ratio = self._allowed_error_ratio(y, likelihood - linear_likelihood)
            if likelihood > best_likelihood and root_mean_square(y - predicted) / error_ratio < linear_error:
                self.scale = scale
                self.regression = rival
                best_likelihood = likelihood

    def _allowed_error_ratio(self, y: np.ndarray, likelihood_gain: float) -> float:
        """How many times the linear scale's error another scale may have, given its gain in log likelihood."""
        # A plateau at the least value makes a logarithm look likely, however badly it predicts the other values.
        has_plateau = np.count_nonzero(np.abs(y) == np.abs(y).min()) > max(2, len(y) / 10)
        is_decisive = likelihood_gain > len(y) and not has_plateau
        if not is_decisive:
            return 1
        # Where the noise grows with the values, the small ones can be estimated on no other scale.
        return np.inf if self.noisy else 2

    def _regression(self, scale: Scale, rows: np.ndarray) -> Regression:
        return Regression(self.measurements.observations(scale, rows), self.noisy)
