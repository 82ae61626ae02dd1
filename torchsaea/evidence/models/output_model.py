"""The model of one output, in its own units: of estimates at evaluated designs, and of predictions at any."""

from functools import cached_property

import numpy as np

from torchsaea.evidence.far_values import wild_measurements
from torchsaea.evidence.models.regression import MOST_POINTS, Observations, Regression
from torchsaea.evidence.models.scales import Scale, other_scales
from torchsaea.evidence.models.validation import FEWEST_DESIGNS, Validation, cross_validate, root_mean_square
from torchsaea.evidence.repeats import design_means

# By so many deviations a model must miss a measurement to contradict it.
CONTRADICTION = 4
# How many times the range of the measurements a prediction may lie beyond them.
FARTHEST = 10
# The most values that each coordinate of a coarse grid has.
COARSE = 5


class OutputModel:
    """A model of finite values y (n,) at cube points U (n, d), with n ≥ 1. `sem` (n,) has standard errors, or NaN.

    At an evaluated design it gives the mean measurement, unless the output is noisy and the model agrees with that.
    Neither the order of the rows nor the unit of y matters.
    """

    def __init__(self, U: np.ndarray, y: np.ndarray, noisy: bool, sem: np.ndarray | None = None) -> None:
        sem = np.full(len(y), np.nan) if sem is None else np.where(sem >= 0, sem, np.nan)
        points, designs = np.unique(U + 0.0, axis=0, return_inverse=True)
        # The designs in a random order that depends on them alone, so that the first ones are a fair sample.
        shuffle = np.random.default_rng(0).permutation(len(points))
        designs = shuffle.argsort()[designs.ravel()]
        order = np.lexsort([sem, y, designs])
        self._points = points[shuffle]
        self._places = {point.tobytes(): place for place, point in enumerate(self._points)}
        self._designs = designs[order]
        self._y = y[order]
        self._sem = sem[order]
        self._noisy = noisy
        self.low = float(y.min())
        self.high = float(y.max())
        # One wild value would pass for noise in all the others, so it is left out unless they lead up to it.
        self._wild = wild = wild_measurements(self._y, FEWEST_DESIGNS) if noisy else np.zeros(len(y), bool)
        self._fit()
        if wild.any():
            t, deviation = self.regression.predict(self._points[self._designs[wild]])
            slack = CONTRADICTION * np.hypot(deviation, self.regression.noise)
            wild[wild] = is_missed = np.abs(t - self.scale(self._y[wild])) > slack
            if not is_missed.all():
                self._fit()

    @property
    def wild_values(self) -> np.ndarray:
        """The noisy measurements that lie so far from all others that the regression has not learnt from them."""
        return self._y[self._wild]

    def mean(self, U: np.ndarray) -> np.ndarray:
        """The regression's value (q,) at points (q, d): on a scale that is not linear, the median."""
        return self._in_units(self.regression.mean(U))

    def estimate(self, U: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The noise-free value and its deviation, both (q,), at evaluated points (q, d)."""
        places = self._find(U)
        mean, deviation = self._estimates
        return mean[places], deviation[places]

    def predict(self, U: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The expected value, and the deviation of an evaluation about it, noise included, at points (q, d)."""
        t, deviation = self.regression.predict(U)
        mean = self._in_units(t)
        deviation = self._deviation(t, self.validation.stretch * np.hypot(deviation, self.regression.noise))
        places = self._find(U)
        if (known := places >= 0).any():
            places = places[known]
            missed = np.where(self._contradicted[places], self._measured[places] - mean[known], 0)
            deviation[known] = np.hypot(deviation[known], missed)
            mean[known] = self._estimates[0][places]
        return mean, deviation

    def around(self, origin: np.ndarray, U: np.ndarray) -> tuple[np.ndarray, float, float]:
        """The noise-free values (q,) at points (q, d) near `origin` (d,), and the errors of their level and changes.

        If the origin has been evaluated, they pass through the value that it is judged by.
        """
        (centre,), (deviation,) = self.regression.predict(origin[None])
        stretch = np.nan_to_num(self.validation.stretch, nan=1)
        level = stretch * self._deviation(centre, deviation)
        t = self.regression.mean(U)
        if (place := self._find(origin[None])[0]) >= 0:
            value, level = (part[place] for part in self._estimates)
            t += self.scale(value) - centre
        changes = self.regression.change_deviation(U, origin)
        if not self._noisy:
            # What passes for noise in an exact output is detail that the model has not resolved.
            changes = np.hypot(changes, self.regression.noise * (origin != U).any(1))
        changes = self._deviation(t, stretch * changes)
        return self._in_units(t), float(np.nan_to_num(level)), root_mean_square(changes)

    def contradicts(self, U: np.ndarray) -> np.ndarray:
        """(q,): whether the regression cannot explain the measurements at evaluated points (q, d)."""
        return self._contradicted[self._find(U)]

    @cached_property
    def validation(self) -> Validation:
        tame = ~self._wild
        designs = self._designs[tame]

        def fit(seen: np.ndarray) -> Regression:
            return self._regression(self.scale, np.flatnonzero(tame)[seen])

        U = self._points[designs]
        return cross_validate(U, self._y[tame], designs, self.scale, self.regression, fit, self._in_units)

    def _fit(self) -> None:
        """Take the likeliest scale of those that predict better than a linear one in the user's units."""
        rows = np.flatnonzero(~self._wild)
        self._learnt = np.unique(self._designs[rows])[:MOST_POINTS]
        rows = rows[self._designs[rows] <= self._learnt[-1]]
        y = self._y[rows]
        places = np.searchsorted(self._learnt, self._designs[rows])
        self.scale = Scale()
        self.regression = linear = self._regression(self.scale, rows)
        likeliest = linear.log_likelihood
        linear_error = root_mean_square(y - linear.left_out()[places])
        # A plateau at the least value makes a logarithm look likely, however badly it predicts the others.
        has_plateau = (np.abs(y) == np.abs(y).min()).sum() > max(2, len(y) / 10)
        for scale in other_scales(y):
            rival = self._regression(scale, rows)
            likelihood = rival.log_likelihood + np.log(scale.slope(y)).sum()
            error = root_mean_square(y - scale.inverse(rival.left_out()[places]).clip(y.min(), y.max()))
            # Where the noise grows with the values, the small ones can be estimated on no other scale.
            is_decisive = likelihood - linear.log_likelihood > len(y) and not has_plateau
            tolerance = 1 if not is_decisive else np.inf if self._noisy else 2
            if likelihood > likeliest and error / tolerance < linear_error:
                self.scale = scale
                self.regression = rival
                likeliest = likelihood

    def _regression(self, scale: Scale, rows: np.ndarray) -> Regression:
        return Regression(self._observations(scale, rows), self._noisy)

    def _observations(self, scale: Scale, rows: np.ndarray) -> Observations:
        y = self._y[rows]
        places, designs = np.unique(self._designs[rows], return_inverse=True)
        return Observations.of(self._points[places], designs, scale(y), self._sem[rows] * scale.slope(y))

    @cached_property
    def _measured(self) -> np.ndarray:
        """(k,): the mean measurement of each design."""
        means = np.empty(len(self._points))
        means[self._designs] = design_means(self._y, self._designs)
        return means

    @cached_property
    def _on_scale(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean measurement of each design on the model's scale, and its standard error."""
        observed = self._observations(self.scale, np.arange(len(self._y)))
        learnt = self.regression.noise / np.sqrt(observed.counts)
        return observed.means, np.where(np.isnan(observed.errors), learnt, observed.errors)

    @cached_property
    def _posterior(self) -> tuple[np.ndarray, np.ndarray]:
        return self.regression.predict(self._points)

    @cached_property
    def _contradicted(self) -> np.ndarray:
        t, deviation = self._posterior
        measured, error = self._on_scale
        missed = np.abs(t - measured) > CONTRADICTION * np.hypot(deviation, error) + 1e-6 * np.ptp(t)
        missed[self._designs[self._wild]] = True
        return missed

    @cached_property
    def _estimates(self) -> tuple[np.ndarray, np.ndarray]:
        if not self._noisy or self.low == self.high:
            return self._measured, self._observations(Scale(), np.arange(len(self._y))).errors
        t, deviation = self._posterior
        measured, error = self._on_scale
        # A design that the regression has not learnt from is weighed against its own measurements.
        total = np.hypot(deviation, error)
        gain = (deviation / np.where(total > 0, total, 1)) ** 2
        gain[self._learnt] = 0
        t = t + gain * (measured - t)
        deviation = deviation * np.sqrt(1 - gain)
        if self._is_noise_in_doubt():
            t = (t + measured) / 2
            deviation = np.hypot(deviation, error) / 2
        stands = self._contradicted | (error == 0)
        t = np.where(stands, measured, t)
        deviation = np.where(stands, error, deviation)
        # The noise of the others says nothing of a wild value.
        deviation[self._designs[self._wild & np.isnan(self._sem)]] = np.nan
        return np.where(stands, self._measured, self._in_units(t)), self._deviation(t, deviation)

    def _is_noise_in_doubt(self) -> bool:
        """On a coarse grid with no repeats, noise looks just like what is peculiar to a design. Each gets half."""
        has_repeats = len(self._y) - len(self._points) >= FEWEST_DESIGNS / 2
        is_coarse = all(len(np.unique(column)) <= COARSE for column in self._points.T)
        return is_coarse and not has_repeats and bool(np.isnan(self._sem).all())

    def _in_units(self, t: np.ndarray) -> np.ndarray:
        """What has only ever been positive stays so."""
        y = self._unscaled(t)
        return y if self.low < 0 else np.maximum(y, self.low / 1000)

    def _unscaled(self, t: np.ndarray) -> np.ndarray:
        """The end of a logarithmic scale must not run away."""
        reach = FARTHEST * (self.high - self.low) if self.scale.unit else np.inf
        return self.scale.inverse(t).clip(self.low - reach, self.high + reach)

    def _deviation(self, t: np.ndarray, deviation: np.ndarray) -> np.ndarray:
        """From the model's scale to the user's units. It includes whatever `_in_units` has had to move."""
        lower, middle, upper = (self._unscaled(t + shift * deviation) for shift in (-2, 0, 2))
        is_cut = middle != self.scale.inverse(t)
        return np.where(is_cut, np.abs(middle), (upper - lower) / 4 + self._in_units(t) - middle)

    def _find(self, U: np.ndarray) -> np.ndarray:
        """(q,): the places of U (q, d) among the designs, or -1."""
        return np.array([self._places.get(point.tobytes(), -1) for point in U + 0.0], dtype=np.int64)
