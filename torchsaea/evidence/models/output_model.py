"""The model of one output, in its own units: of estimates at evaluated designs, and of predictions at any.

On the model's scale, the standard deviation of a prediction at the point x is

    √(w(x)² (s(x)² + σ²) + u(x))

    s   the regression's posterior standard deviation of the noise-free value.
    σ   the standard deviation of the noise.
    w   the widening: the larger of Student's factor for few results, and the factor that cross-validation asks for.
    u   the variance of the effects that the designs could not have shown. See the module `support`.

Small errors in cross-validation say nothing of a region without designs. So they can bring w below 1 only amid designs
that are scattered evenly over the whole space.
"""

from functools import cached_property

import numpy as np

from torchsaea.evidence.models.estimates import Estimates
from torchsaea.evidence.models.fit import Fit
from torchsaea.evidence.models.measurements import Measurements
from torchsaea.evidence.models.support import Support
from torchsaea.evidence.models.validation import FEWEST_DESIGNS, Validation, root_mean_square, student_factor

# The factor that cross-validation asks for is multiplied by this if it would narrow an interval, or if the designs are
# not even. A smaller margin trusts a lucky sample of errors, and a larger one gives needlessly wide intervals.
SAFETY_MARGIN = 1.25
# u is in units of the output's variance among the designs. Designs that leave much of the space empty understate that
# variance, so its root is multiplied by this. A larger factor covers stronger hidden effects, with wider intervals.
UNEVEN_FACTOR = 2


class OutputModel:
    """A model of one output. Neither the order of the rows nor the unit of the output matters to it.

    Args:
        U: The points (n, d) of the unit cube at which it was measured, with n ≥ 1.
        y: The measurements (n,), all finite.
        noisy: Whether measuring a design again would give another value.
        sem: The measurements' standard errors (n,), with NaN where they are not known.
        anywhere: Random points (p, d) of the whole space, which show whether the designs fill it.

    Attributes:
        low: The least measurement.
        high: The greatest measurement.
        scale: The scale on which the output is modelled.
        regression: The model on that scale.
    """

    def __init__(self, U: np.ndarray, y: np.ndarray, noisy: bool, sem: np.ndarray | None, anywhere: np.ndarray) -> None:
        self._anywhere = anywhere
        self._measurements = Measurements(U, y, sem)
        self._fit = Fit(self._measurements, noisy)
        self._estimates = Estimates(self._fit)
        self.low = self._fit.low
        self.high = self._fit.high
        self.scale = self._fit.scale
        self.regression = self._fit.regression

    @property
    def validation(self) -> Validation:
        """The errors on designs that were held out."""
        return self._fit.validation

    @property
    def is_smoothed(self) -> bool:
        """Whether evaluated designs get the model's estimates. If not, they keep their mean measurements."""
        return self._estimates.is_smoothed

    @property
    def wild_values(self) -> np.ndarray:
        """The noisy measurements that lie so far from all others that the regression was not trained on them."""
        return self._measurements.y[self._fit.is_wild]

    @cached_property
    def support(self) -> Support:
        """Where the designs that the regression was trained on lie."""
        relative_noise = self.regression.noise / (self.regression.spread or 1)
        return Support(self._measurements.points[self._fit.trained], relative_noise**2, self._anywhere)

    def mean(self, U: np.ndarray) -> np.ndarray:
        """(q,): the regression's value at points U (q, d). On a scale that is not linear, it is the median."""
        return self._fit.in_units(self.regression.mean(U))

    def estimate(self, U: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The noise-free value and its standard deviation, both (q,), at evaluated points U (q, d)."""
        places = self._measurements.find(U)
        return self._estimates.values[places], self._estimates.stds[places]

    def contradicts(self, U: np.ndarray) -> np.ndarray:
        """(q,): whether the regression cannot explain the measurements at evaluated points U (q, d)."""
        return self._estimates.is_contradicted[self._measurements.find(U)]

    def is_remote(self, U: np.ndarray) -> np.ndarray:
        """(q,): whether points U (q, d) lie far from the data. An evaluated one never does."""
        return self.support.is_remote(U) & (self._measurements.find(U) < 0)

    def predict(self, U: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The expected value, and the standard deviation of an evaluation about it, both (q,), at points U (q, d)."""
        t, posterior_std = self.regression.predict(U)
        mean = self._fit.in_units(t)
        std = self._fit.std_in_units(t, self._widened(U, np.hypot(posterior_std, self.regression.noise)))

        # An evaluated design gets the value that it is judged by. If the regression misses that, the miss counts too.
        places = self._measurements.find(U)
        is_known = places >= 0
        if is_known.any():
            places = places[is_known]
            misses = self._measurements.means[places] - mean[is_known]
            std[is_known] = np.hypot(std[is_known], np.where(self._estimates.is_contradicted[places], misses, 0))
            mean[is_known] = self._estimates.values[places]
        return mean, std

    def around(self, origin: np.ndarray, U: np.ndarray) -> tuple[np.ndarray, float, float]:
        """The noise-free values at points U (q, d) that lie near the point `origin` (d,).

        If the origin has been evaluated, they pass through the value that it is judged by.

        Returns:
            The values (q,), the standard deviation of the origin's value, and the typical standard deviation of the
            changes from that value.
        """
        origins = origin[None]
        t_origin, posterior_std = self.regression.predict(origins)
        t = self.regression.mean(U)
        if self._measurements.find(origins)[0] >= 0:
            value, level_std = self.estimate(origins)
            t += self.scale(value) - t_origin
        else:
            level_std = self._fit.std_in_units(t_origin, self._widened(origins, posterior_std))

        starts = np.broadcast_to(origin, U.shape)
        change_stds = np.hypot(self.change_std(U, starts), self.untested_change_std(U, starts))
        if not self._fit.noisy:
            # What passes for noise in an exact output is detail that the model has not resolved.
            has_moved = (origin != U).any(1)
            change_stds = np.hypot(change_stds, self._widening(U) * self.regression.noise * has_moved)
        typical_change_std = root_mean_square(self._fit.std_in_units(t, change_stds))
        return self._fit.in_units(t), float(np.nan_to_num(level_std[0])), typical_change_std

    def change_std(self, U: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """(q,): w s on the model's scale, for the change from each of `origins` (q, d) to the same row of U (q, d)."""
        return self._widening(U) * self.regression.change_deviation(U, origins)

    def untested_change_std(self, U: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """(q,): √u for the same changes."""
        return self.regression.spread * np.sqrt(self.support.untested_variance_of_changes(U, origins))

    def _widened(self, U: np.ndarray, std: np.ndarray) -> np.ndarray:
        """(q,): the regression's standard deviations (q,) at points U (q, d), with w and u of the module's formula."""
        untested_std = self.regression.spread * np.sqrt(self.support.untested_variance(U))
        if not self.support.is_even:
            untested_std *= UNEVEN_FACTOR
        return np.hypot(self._widening(U) * std, untested_std)

    def _widening(self, U: np.ndarray) -> np.ndarray:
        """(q,): w at points U (q, d). It is NaN if there are too few designs to validate the model."""
        least = np.full(len(U), student_factor(len(self._measurements.y) - 1))
        validated = self.validation.widening_at(self.support.nearest(U))
        if len(self._fit.trained) < FEWEST_DESIGNS or not self.support.is_even:
            return np.maximum(least, SAFETY_MARGIN * validated)
        if self.support.is_grid:
            return np.maximum(least, validated)
        narrowed = np.minimum(least, SAFETY_MARGIN * self.validation.widenings[0])
        return np.maximum(np.where(self.support.is_remote(U), least, narrowed), validated)
