"""The noise-free values of an output at the designs where it was measured.

A design's value is its mean measurement, unless the output is noisy and its model has shown skill. Then it is the
model's posterior mean, except where the model contradicts the measurements.
"""

from functools import cached_property

import numpy as np

from torchsaea.evidence.models.fit import CONTRADICTION, Fit
from torchsaea.evidence.models.observations import Observations
from torchsaea.evidence.models.regression import TUNING_POINTS, Regression
from torchsaea.evidence.models.scales import Scale
from torchsaea.evidence.models.validation import FEWEST_DESIGNS, r_squared, student_factor

# A model of k designs may smooth them if its cross-validated r² is above this over k, which chance seldom gives. With
# a larger number, noise that could be averaged away is left in. With a smaller one, detail is taken for noise.
CHANCE_R2 = 3
# If a model with no tuning beats that by this much, cross-validation is skipped. A smaller margin saves more time, and
# would more often disagree with it.
SAFE_MARGIN = 0.2
# A grid is coarse if each coordinate has at most this many values. With more, neighbours show what is noise.
COARSE_LEVELS = 5
# So many repeats show the size of the noise. Fewer would often be close together by chance.
ENOUGH_REPEATS = 5
# A miss of this share of the output's range is rounding, and contradicts nothing.
ROUNDING = 1e-6


class Estimates:
    """The estimates at the k designs of a `fit`, in the order of its measurements' `points`."""

    def __init__(self, fit: Fit) -> None:
        self._fit = fit
        self._measurements = fit.measurements

    @property
    def values(self) -> np.ndarray:
        """(k,): the estimates, in the user's units."""
        return self._values_and_stds[0]

    @property
    def stds(self) -> np.ndarray:
        """(k,): their standard deviations, or NaN where nothing shows the size of the noise."""
        return self._values_and_stds[1]

    @cached_property
    def is_smoothed(self) -> bool:
        """Whether the output is noisy, and its model predicts unseen designs better than chance."""
        fit = self._fit
        least_r2 = CHANCE_R2 / len(fit.trained)
        if not fit.noisy or fit.low == fit.high or least_r2 >= 1:
            return False
        # The search needs estimates after every result, and cross-validation is slow. Two quick tests settle most
        # cases. With fitted parameters, leaving one design out flatters the model. With the prior's, it does not.
        observed = self._observed_in_training
        if not r_squared(fit.regression.left_out(), observed.means) > least_r2:
            return False
        sample = observed.first(TUNING_POINTS)
        untuned = Regression(sample, tuned=False)
        if r_squared(untuned.left_out(), sample.means) > least_r2 + SAFE_MARGIN:
            return True
        return fit.validation.r2 > least_r2 or fit.validation.r2_on_scale > least_r2

    @cached_property
    def is_contradicted(self) -> np.ndarray:
        """(k,): whether the regression cannot explain a design's measurements."""
        t, std = self._posterior
        allowed_error = CONTRADICTION * np.hypot(std, self._standard_errors) + ROUNDING * np.ptp(t)
        is_missed = np.abs(t - self._observed.means) > allowed_error
        is_missed[self._measurements.designs[self._fit.is_wild]] = True
        return is_missed

    @cached_property
    def _observed(self) -> Observations:
        """All the measurements, on the model's scale."""
        return self._measurements.observations(self._fit.scale)

    @cached_property
    def _observed_in_training(self) -> Observations:
        """The measurements that the regression was trained on, on the model's scale."""
        fit = self._fit
        is_used = ~fit.is_wild & (self._measurements.designs <= fit.trained[-1])
        return self._measurements.observations(fit.scale, np.flatnonzero(is_used))

    @cached_property
    def _standard_errors(self) -> np.ndarray:
        """(k,): those of the mean measurements, on the model's scale: as given, or from the learnt noise."""
        learnt = self._fit.regression.noise / np.sqrt(self._observed.counts)
        return np.where(np.isnan(self._observed.errors), learnt, self._observed.errors)

    @cached_property
    def _posterior(self) -> tuple[np.ndarray, np.ndarray]:
        return self._fit.regression.predict(self._measurements.points)

    @cached_property
    def _values_and_stds(self) -> tuple[np.ndarray, np.ndarray]:
        fit = self._fit
        means = self._measurements.means
        if not fit.noisy:
            return means, self._measurements.observations(Scale()).errors

        observed = self._observed
        if self.is_smoothed:
            t, std = self._smoothed()
            stands = self.is_contradicted | (self._standard_errors == 0)
            t = np.where(stands, observed.means, t)
            std = np.where(stands, self._standard_errors, std)
            values = np.where(stands, means, fit.in_units(t))
        else:
            t = observed.means
            std = np.where(np.isnan(observed.errors), self._noise_bound() / np.sqrt(observed.counts), observed.errors)
            values = means

        # The noise of the other designs says nothing of a wild one. Only its own repeats can.
        wild = np.unique(self._measurements.designs[fit.is_wild & np.isnan(self._measurements.sem)])
        std[wild] = _std_bound(observed.scatter[wild], observed.counts[wild] - 1) / np.sqrt(observed.counts[wild])
        return values, np.where(np.isnan(std), np.nan, fit.std_in_units(t, np.nan_to_num(std)))

    def _smoothed(self) -> tuple[np.ndarray, np.ndarray]:
        """The model's estimates and their standard deviations, both (k,), on its scale."""
        t, std = self._posterior
        measured = self._observed.means
        errors = self._standard_errors

        # At a design that the regression was not trained on, its prediction is weighed against the measurements.
        total = np.hypot(std, errors)
        weights = (std / np.where(total > 0, total, 1)) ** 2
        weights[self._fit.trained] = 0
        t = t + weights * (measured - t)
        std = std * np.sqrt(1 - weights)

        if self._may_take_detail_for_noise():
            t = (t + measured) / 2
            std = np.hypot(std, errors) / 2
        # Noise that was learnt from few results may be much larger than it looks.
        factor = student_factor(max(self._fit.regression.residual_degrees_of_freedom(), 1))
        return t, np.where(np.isnan(self._observed.errors), factor * std, std)

    def _may_take_detail_for_noise(self) -> bool:
        """On a coarse grid with few repeats, noise looks just like what is peculiar to a design. Each gets half."""
        measurements = self._measurements
        has_repeats = len(measurements.y) - len(measurements.points) >= ENOUGH_REPEATS
        is_coarse = all(len(np.unique(column)) <= COARSE_LEVELS for column in measurements.points.T)
        return is_coarse and not has_repeats and bool(np.isnan(measurements.sem).all())

    def _noise_bound(self) -> float:
        """A cautious standard deviation of one measurement on the model's scale, which needs no model. It may be NaN.

        The noise is at most the scatter of all the values, and repeats show it directly.
        """
        fit = self._fit
        t = fit.scale(self._measurements.y[~fit.is_wild])
        if not np.ptp(t):
            # A few rounded values may be equal by chance.
            return 0.0 if len(t) >= FEWEST_DESIGNS else np.nan
        of_all = _std_bound(np.hypot.reduce(t - t.mean()), len(t) - 1)

        observed = self._observed_in_training
        scatter = np.hypot.reduce(observed.scatter)
        degrees_of_freedom = (observed.counts - 1).sum()
        if scatter == 0 and degrees_of_freedom < ENOUGH_REPEATS:
            return float(of_all)
        return float(min(of_all, _std_bound(scatter, degrees_of_freedom)))


def _std_bound(scatter: np.ndarray, degrees_of_freedom: np.ndarray | int) -> np.ndarray:
    """The standard deviation of a sample, widened for its size, or NaN if it has no degrees of freedom.

    `scatter` is the root of the sum of the squared differences between its values and their mean.
    """
    known = np.where(np.asarray(degrees_of_freedom) > 0, degrees_of_freedom, np.nan)
    return student_factor(known) * scatter / np.sqrt(known)
