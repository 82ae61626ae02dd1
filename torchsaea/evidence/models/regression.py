"""A Gaussian process (GP) of one measured output, with learnt noise.

Notation, with the kernel k of the module `kernel`:

    y     the standardised mean measurements at the known points.
    K     their covariance, noise included, and L its lower Cholesky factor.
    α     K⁻¹ y.
    k_x   the covariances between a point x and the known points.

The noise-free value at x has the posterior mean k_x · α, and the posterior variance k(x, x) - ‖L⁻¹ k_x‖².
"""

from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from torchsaea.evidence.models.kernel import (
    curve_basis,
    fitted_kernel,
    inverse_from_cholesky,
    matern,
    noisy_cholesky,
    prior_kernel,
    scaled_distances,
)
from torchsaea.evidence.models.observations import Observations

# The most designs that set the kernel's parameters, and the most that a model should learn from. More make it more
# accurate, but a factorisation costs the cube of their number, and the parameters need one at every step.
TUNING_POINTS = 250
MOST_POINTS = 1000
# The cap on a standardised standard error. Such a measurement has no weight anyway, and a square could overflow.
LARGEST_ERROR = 1e4
# Points are predicted about this many at a time. Larger blocks leave the processor's cache, and smaller ones spend
# their time in Python.
BLOCK = 128


class Regression:
    """A GP that is fitted to observations in the unit cube. The same data always gives the same model.

    Args:
        observed: The measurements. The first `TUNING_POINTS` set the parameters, so their order should be random.
        noisy: Whether to expect much noise. The size of the noise is learnt either way.
        tuned: If false, the kernel keeps the prior's parameters.

    Attributes:
        spread: The standard deviation of the measurements.
        noise: The standard deviation of one measurement about the noise-free value, in the output's units.
        log_likelihood: The log marginal likelihood of all the measurements in those units, less a constant.
    """

    def __init__(self, observed: Observations, noisy: bool = True, tuned: bool = True) -> None:
        self._centre, self.spread = _centre_and_spread(observed)
        unit = self.spread or 1
        self._observed = observed._replace(
            means=(observed.means - self._centre) / unit,
            errors=(observed.errors / unit).clip(max=LARGEST_ERROR),
            scatter=observed.scatter / unit,
        )
        tuning = self._observed.first(TUNING_POINTS)
        self._kernel = fitted_kernel(tuning, noisy) if tuned else prior_kernel(observed.U.shape[1], noisy)

        self._scaled_points, self._features = self._kernel_inputs(observed.U)
        covariance = self._covariance_with_known(self._scaled_points, self._features)
        noise_of_means = self._kernel.noise_of_means(self._observed)
        self._factor = noisy_cholesky(covariance, noise_of_means)
        self._alpha = cho_solve((self._factor, True), self._observed.means, check_finite=False)

        if np.isnan(observed.errors).any():
            noise_variance = self._kernel.noise_variance
        else:
            # Every standard error was given, so the learnt noise is only the prior's.
            noise_variance = np.median(noise_of_means * observed.counts)
        self.noise = self.spread * noise_variance**0.5
        self.log_likelihood = self._log_likelihood(unit)

    def mean(self, U: np.ndarray) -> np.ndarray:
        """(q,): the posterior mean of the noise-free value at points U (q, d)."""
        kernel = self._kernel
        # k_x · α is summed term by term, since the curves' share of it needs no matrix of covariances.
        curve_coefficients = kernel.feature_weights * (self._alpha @ self._features)
        constant = self._alpha.sum()
        means = []
        for block in blocks(U):
            r = scaled_distances(block * kernel.inverse_lengths, self._scaled_points)
            interactions = kernel.amplitude * matern(r) @ self._alpha
            curves = curve_basis(block) @ curve_coefficients
            means.append(interactions + curves + constant)
        return self._centre + self.spread * np.concatenate(means)

    def predict(self, U: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The posterior mean and standard deviation of the noise-free value, both (q,), at points U (q, d)."""
        stds = []
        for block in blocks(U):
            scaled_points, features = self._kernel_inputs(block)
            prior_variance = self._kernel.amplitude + (features**2).sum(1) + 1
            covariances = self._covariance_with_known(scaled_points, features)
            stds.append(self._posterior_std(prior_variance, covariances))
        return self.mean(U), np.concatenate(stds)

    def change_deviation(self, U: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """(q,): the posterior standard deviation of the change from each of `origins` (q, d) to its row of U (q, d)."""
        points_after, features_after = self._kernel_inputs(U)
        points_before, features_before = self._kernel_inputs(origins)
        r = np.sqrt(5) * np.linalg.norm(points_after - points_before, axis=1)
        interaction_variance = 2 * self._kernel.amplitude * (1 - matern(r))
        curve_variance = ((features_after - features_before) ** 2).sum(1)
        covariances = self._covariance_with_known(points_after, features_after)
        covariances -= self._covariance_with_known(points_before, features_before)
        return self._posterior_std(interaction_variance + curve_variance, covariances)

    def left_out(self) -> np.ndarray:
        """(k,): the prediction at each known point from all the others, with the same parameters.

        The error at point i has the closed form α_i / (K⁻¹)_ii.
        """
        errors = self._alpha / self._precisions
        return self._centre + self.spread * (self._observed.means - errors)

    def residual_degrees_of_freedom(self) -> float:
        """How many measurements are left to show the noise, once the fit has taken its share.

        Point i, whose mean has the noise variance σ_i², leaves σ_i² (K⁻¹)_ii. Each repeat leaves 1.
        """
        of_means = self._kernel.noise_of_means(self._observed) @ self._precisions
        of_repeats, _ = self._observed.repeat_statistics()
        return float(of_means + of_repeats)

    @cached_property
    def _precisions(self) -> np.ndarray:
        """(k,): the diagonal of K⁻¹."""
        return inverse_from_cholesky(self._factor).diagonal().copy()

    def _kernel_inputs(self, U: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Points U (q, d) divided by the length scales, and their weighted features (q, 5 d)."""
        scaled_points = U * self._kernel.inverse_lengths
        features = curve_basis(U) * self._kernel.feature_weights
        return scaled_points, features

    def _covariance_with_known(self, scaled_points: np.ndarray, features: np.ndarray) -> np.ndarray:
        """(q, k): the prior covariances between q points, as `_kernel_inputs` gives them, and the known points."""
        r = scaled_distances(scaled_points, self._scaled_points)
        return self._kernel.amplitude * matern(r) + features @ self._features.T + 1

    def _posterior_std(self, prior_variance: np.ndarray, covariances: np.ndarray) -> np.ndarray:
        """(q,): the posterior standard deviations of q quantities, in the output's units.

        They have this `prior_variance` (q,), and these `covariances` (q, k) with the known points.
        """
        whitened = solve_triangular(self._factor, covariances.T, lower=True, check_finite=False)
        variance = prior_variance - (whitened**2).sum(0)
        return self.spread * np.sqrt(variance.clip(min=0))

    def _log_likelihood(self, unit: float) -> float:
        """The log marginal likelihood of all the measurements, less a constant. They were divided by `unit`."""
        y = self._observed.means
        half_log_determinant = np.log(self._factor.diagonal()).sum()
        of_means = -y @ self._alpha / 2 - half_log_determinant

        noise_variance = self._kernel.noise_variance
        degrees_of_freedom, sum_of_squares = self._observed.repeat_statistics()
        of_repeats = -(degrees_of_freedom * np.log(noise_variance) + sum_of_squares / noise_variance) / 2

        # The density of each value is divided by the unit too, so that models on different scales can be compared.
        n_values = len(y) + degrees_of_freedom
        return of_means + of_repeats - n_values * np.log(unit)


def _centre_and_spread(observed: Observations) -> tuple[float, float]:
    """What standardises an output: the median of its means, and their standard deviation or that of its repeats."""
    centre = float(np.median(observed.means))
    span = float(np.ptp(observed.means))
    spread_of_means = 0.0
    if span:
        # The values are divided by their span first, so that the squares of huge ones do not overflow.
        spread_of_means = span * float(np.std((observed.means - centre) / span))
    spreads_of_repeats = observed.scatter / np.sqrt(observed.counts)
    return centre, max(spread_of_means, float(spreads_of_repeats.mean()))


def blocks(U: np.ndarray) -> list[np.ndarray]:
    """The rows of U in blocks of at most `BLOCK`. If it has no rows, there is one empty block."""
    return np.array_split(U, 1 + len(U) // BLOCK)
