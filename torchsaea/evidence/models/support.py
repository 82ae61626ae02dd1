"""How well a set of designs supports a prediction at other points. It depends on their positions alone.

Cross-validation tests a model only on designs that lie among the others. Each measure below is therefore worked out for
a new point, and also for each design with that design left out. A point is *remote* if it lies much farther from the
data than the designs that were tested, by any of these distances:

    nearest       the distance to the nearest design. It finds gaps, and the corners of a one-factor-at-a-time study.
    Mahalanobis   the distance from the designs' centre, in their own spread along each direction. It finds a point that
                  parts two variables which always moved together. With their squares as further coordinates, it does
                  so for two that moved along a curve.
    outside       the distance from the least box that holds the designs. It finds one new value among many usual ones.

A fitted model is also sure that an effect is absent if the designs could not have shown it: an interaction when one
variable was moved at a time, or a curve between two levels. The *untested variance* allows for that. It is the
posterior variance of a quadratic in z = √12 (x - ½), whose prior covariance in d variables is

    k(x, x') = 1 + z · z' / d + PAIRS Σ_{i ≠ j} z_i z_j z'_i z'_j / d² + CURVES Σ_i (z_i² - 1) (z'_i² - 1) / d

less what that variance is at the designs that were tested. Over the cube, each sum has a variance of about 1.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist

from torchsaea.evidence.models.kernel import NOISE_FLOOR, inverse_from_cholesky, noisy_cholesky
from torchsaea.evidence.models.regression import blocks

# The designs count as tested up to this quantile of a measure. With a higher one, a stray design would vouch for
# everything as far out as itself. With a lower one, more predictions among scattered designs would be doubted.
TESTED_QUANTILE = 0.9
# A point is remote at this many times the tested distance. A smaller ratio gives warnings amid well-spread designs, and
# a larger one lets real extrapolation pass.
REMOTE_RATIO = 1.6
# No point is remote within this distance, in shares of a variable's range. A smaller one gives warnings about tiny gaps
# in a dense table, and a larger one hides jumps.
CLOSE = 0.1
# The designs are taken to have at least this standard deviation along every direction. With less, a rounded value would
# be remote from designs that all share the exact one. With more, variables that moved together would go unnoticed.
LEAST_SPREAD = 0.02
# Curved ties between variables are looked for from this many designs a coordinate. With fewer, chance would give some.
DESIGNS_FOR_CURVES = 5
# The prior variances of the interactions and of the curves, in units of the output's variance. Larger ones cover
# stronger hidden effects, and widen the intervals where there are none.
PAIRS = 2.0
CURVES = 0.4
# Even designs leave at most this share of the space remote. A larger share would admit designs that leave a part of it
# empty, and a smaller one would often refuse a truly random sample.
MOST_REMOTE_IF_EVEN = 0.15


class Support:
    """The support that some designs give.

    Args:
        points: The distinct designs (k, d), in the unit cube.
        noise_variance: That of a measurement, in units of the output's variance. It hides an effect that the designs
            show only faintly.
        anywhere: Random points (p, d) of the whole space.
    """

    def __init__(self, points: np.ndarray, noise_variance: float, anywhere: np.ndarray) -> None:
        self._points = points
        self._anywhere = anywhere
        self._noise_variance = max(noise_variance, NOISE_FLOOR)

    def nearest(self, U: np.ndarray) -> np.ndarray:
        """(q,): the distance from each of U (q, d) to the nearest design."""
        return np.concatenate([cdist(block, self._points).min(1) for block in blocks(U)])

    def is_remote(self, U: np.ndarray) -> np.ndarray:
        """(q,): whether each of U (q, d) lies much farther from the designs than they do from one another."""
        if len(self._points) < 2:
            return self.nearest(U) > CLOSE
        # Among few scattered designs, wide gaps are left by chance.
        least_gap = CLOSE + 1 / len(self._points)
        is_in_a_gap = self.nearest(U) > max(REMOTE_RATIO * _tested(self._isolation), least_gap)
        is_off_the_trend = self._trend.excludes(U) | self._curved_trend.excludes(self._with_squares(U))
        return is_in_a_gap | is_off_the_trend | self.is_outside(U).any(1)

    def is_outside(self, U: np.ndarray) -> np.ndarray:
        """(q, d): whether each coordinate of U (q, d) lies well beyond its values in all the designs."""
        low = self._points.min(0)
        high = self._points.max(0)
        # Scattered designs fall short of the ends by about the mean gap between their values.
        margin = CLOSE + (high - low) / len(self._points)
        return (low - margin > U) | (high + margin < U)

    @cached_property
    def is_even(self) -> bool:
        """Whether the designs are spread over the whole space, so that held-out ones are as isolated as new points."""
        is_crowded = np.median(self.nearest(self._anywhere)) > REMOTE_RATIO * np.median(self._isolation)
        return not is_crowded and bool(self.is_remote(self._anywhere).mean() <= MOST_REMOTE_IF_EVEN)

    @cached_property
    def is_grid(self) -> bool:
        """Whether some coordinate has under half as many different values as it would among random designs."""
        sample = self._anywhere[: len(self._points)]
        columns = zip(self._points.T, sample.T, strict=True)
        return any(2 * len(np.unique(tried)) < len(np.unique(drawn)) for tried, drawn in columns)

    def untested_variance(self, U: np.ndarray) -> np.ndarray:
        """(q,): the variance of the effects that the designs could not show, at U (q, d), in units of the output's."""
        variances = []
        for block in blocks(U):
            features = _features(block)
            prior_variance = _paired_covariance(features, features)
            variances.append(self._posterior_variance(prior_variance, _covariance(features, self._features)))
        return (np.concatenate(variances) - self._tested_variance).clip(min=0)

    def untested_variance_of_changes(self, U: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """(q,): as `untested_variance`, for the change from each of `origins` (q, d) to the same row of U (q, d)."""
        after = _features(U)
        before = _features(origins)
        prior_variance = _paired_covariance(after, after) + _paired_covariance(before, before)
        prior_variance -= 2 * _paired_covariance(after, before)
        covariances = _covariance(after, self._features) - _covariance(before, self._features)
        return (self._posterior_variance(prior_variance, covariances) - self._tested_variance).clip(min=0)

    @cached_property
    def _isolation(self) -> np.ndarray:
        """(k,): the distance from each design to the nearest other one."""
        distances = cdist(self._points, self._points)
        np.fill_diagonal(distances, np.inf)
        return distances.min(1)

    @cached_property
    def _trend(self) -> "_Spread":
        return _Spread(self._points)

    @cached_property
    def _curved_trend(self) -> "_Spread":
        return _Spread(self._with_squares(self._points))

    @cached_property
    def _curved_coordinates(self) -> np.ndarray:
        """The coordinates in which the designs can show a curve. A grid's few levels lie on one by construction."""
        n_designs, d = self._points.shape
        has_many_values = np.array([2 * len(np.unique(column)) > n_designs for column in self._points.T])
        return np.flatnonzero(has_many_values & (n_designs >= DESIGNS_FOR_CURVES * d))

    def _with_squares(self, U: np.ndarray) -> np.ndarray:
        return np.hstack([U, (2 * U[:, self._curved_coordinates] - 1) ** 2])

    @cached_property
    def _features(self) -> np.ndarray:
        return _features(self._points)

    @cached_property
    def _factor(self) -> np.ndarray:
        """(k, k): the lower Cholesky factor of the designs' covariance, noise included."""
        noise_variances = np.full(len(self._points), self._noise_variance)
        return noisy_cholesky(_covariance(self._features, self._features), noise_variances)

    @cached_property
    def _tested_variance(self) -> float:
        """The quadratic's posterior variance that cross-validation has tested. Left out, design i has 1 / (K⁻¹)_ii."""
        left_out = 1 / inverse_from_cholesky(self._factor).diagonal()
        return REMOTE_RATIO * _tested(left_out)

    def _posterior_variance(self, prior_variance: np.ndarray, covariances: np.ndarray) -> np.ndarray:
        """(q,): that of q quantities with this `prior_variance` (q,), and `covariances` (q, k) with the designs."""
        whitened = solve_triangular(self._factor, covariances.T, lower=True, check_finite=False)
        return prior_variance - (whitened**2).sum(0)


class _Spread:
    """The centre of some points (k, c), and their spread along each direction."""

    def __init__(self, points: np.ndarray) -> None:
        self._centre = points.mean(0)
        offsets = points - self._centre
        variances, directions = np.linalg.eigh(offsets.T @ offsets / len(offsets))
        self._whitening = directions / np.sqrt(variances + LEAST_SPREAD**2)
        distances = self._mahalanobis(points)
        # A point adds to the spread along its own direction. The formula of Sherman and Morrison takes that out.
        own_shares = distances**2 / len(distances)
        self._tested_distance = _tested(distances / np.sqrt(1 - own_shares))

    def excludes(self, points: np.ndarray) -> np.ndarray:
        """(q,): whether each of the `points` (q, c) is remote by its Mahalanobis distance."""
        return self._mahalanobis(points) > REMOTE_RATIO * self._tested_distance

    def _mahalanobis(self, points: np.ndarray) -> np.ndarray:
        return np.linalg.norm((points - self._centre) @ self._whitening, axis=1)


def _tested(left_out: np.ndarray) -> float:
    """How far a measure has been tested, given its value (k,) at each design when that is left out."""
    return float(np.quantile(left_out, TESTED_QUANTILE, method="lower"))


def _features(U: np.ndarray) -> np.ndarray:
    """(3, n, d): z, z² and z² - 1 for points U (n, d). The covariance needs only the dot products of each."""
    z = np.sqrt(12) * (U - 0.5)
    return np.stack([z, z**2, z**2 - 1])


def _covariance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(p, q): k between all pairs of p and q points, given their `_features`."""
    return _from_products(first @ second.transpose(0, 2, 1), d=first.shape[2])


def _paired_covariance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(q,): k between the same rows of two sets of q points, given their `_features`."""
    return _from_products((first * second).sum(2), d=first.shape[2])


def _from_products(products: np.ndarray, d: int) -> np.ndarray:
    linear, squares, curves = products / d
    pairs = linear**2 - squares / d
    return 1 + linear + PAIRS * pairs + CURVES * curves
