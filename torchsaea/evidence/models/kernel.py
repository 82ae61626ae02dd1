"""The kernel of an output's Gaussian process, and the fit of its parameters.

Notation, for points x and x' of the unit cube in d variables, with z = x - ½:

    k(x, x') = a M(r) + φ(x) · φ(x') + 1

    r   the scaled distance, √(5 Σ_i l_i (x_i - x'_i)²).
    M   the Matérn 5/2 function, (1 + r + r²/3) exp(-r). It models how the variables act together.
    φ   the features of a curve in each variable alone: √u_i z_i, √v_i (z_i² - 1/12), and √w_i cos(jπx_i) for each
        frequency j. These curves find the few variables that matter among many.
    σ²  the variance of the noise in one measurement, where the user has not given it.

Each of the four *families* of weights, l, u, v and w, has the form

    log l_i = (the family's level) + (the relevance of variable i) + (the weight's own offset) - log d

so a variable that matters in one way is expected to matter in the others. The vector of log parameters has the 4
levels, log a, log σ², the d relevances and the 4 d offsets, in that order. The output is standardised.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import cho_solve, cholesky, lapack

from torchsaea.evidence.models.observations import Observations
from torchsaea.operators.rprop import Rprop

N_FAMILIES = 4
# The frequencies j. Lower ones are close to the quadratic already, and higher ones would fit noise.
FREQUENCIES = np.arange(3, 6)

# Normal priors of the log parameters, as (mean, standard deviation). A wide prior lets a few points mislead the fit,
# and a narrow one needs many points to overrule it. Short lengths and strong waves could pass for noise, so the priors
# of the levels of l and w are narrow.
LEVEL_PRIORS = [(0.0, 0.5), (1.0, 2.0), (2.0, 2.0), (-3.0, 1.0)]
AMPLITUDE_PRIOR = (0.0, 1.5)
NOISE_PRIOR_IF_NOISY = (-1.5, 1.5)
NOISE_PRIOR_IF_EXACT = (-3.0, 3.0)
RELEVANCE_PRIOR = (0.0, 1.5)
OFFSET_PRIOR = (0.0, 0.7)

# The steps of a fit. More come closer to the optimum, and each costs one factorisation.
STEPS = 28
# The sizes of those steps, in the log parameters. Larger ones reach a distant optimum in time, but end less exactly.
FIRST_STEP = 0.3
STEP_RULE = Rprop(growth=1.3, smallest=0.02, largest=0.8)

# The least variance of the noise, and a share of the prior's variance that is added to it. With less, rounding could
# make the covariance indefinite. With more, an exact output would be smoothed.
NOISE_FLOOR = 1e-8
JITTER = 1e-11
# The cap on r². M is negligible there, and beyond it products could become denormal numbers, which are very slow.
LARGEST_SQUARED_DISTANCE = 2500


class Kernel(NamedTuple):
    """The parameters of the kernel, in the form in which they are used."""

    inverse_lengths: np.ndarray  # (d,): √l
    feature_weights: np.ndarray  # (5 d,): √u, √v, and then √w for each frequency
    amplitude: float  # a
    noise_variance: float  # σ²

    @classmethod
    def from_logs(cls, log_parameters: np.ndarray, d: int) -> Self:
        """The kernel in d variables that has this vector of log parameters (6 + 5 d,)."""
        n_offsets = N_FAMILIES * d
        log_shared, relevances, offsets = np.split(log_parameters, [-n_offsets - d, -n_offsets])
        shared = np.exp(log_shared)
        levels = shared[:N_FAMILIES, None]
        amplitude, noise_variance = shared[N_FAMILIES:]
        weights = levels / d * np.exp(relevances + offsets.reshape(N_FAMILIES, d))
        inverse_lengths, linear, quadratic, waves = np.sqrt(weights)
        feature_weights = np.concatenate([linear, quadratic, np.tile(waves, len(FREQUENCIES))])
        return cls(inverse_lengths, feature_weights, amplitude, noise_variance + NOISE_FLOOR)

    def noise_of_means(self, observed: Observations) -> np.ndarray:
        """(k,): the variance of the noise in each mean. It is σ² over the count, unless its standard error is known."""
        learnt = self.noise_variance / observed.counts
        given = observed.errors**2 + NOISE_FLOOR
        return np.where(np.isnan(observed.errors), learnt, given)


def fitted_kernel(observed: Observations, noisy: bool) -> Kernel:
    """The kernel that is most probable given standardised observations. `noisy` says whether to expect much noise.

    It takes a fixed number of Rprop steps from the prior's mean, so the same data always gives the same kernel.
    """
    d = observed.U.shape[1]
    prior_means, prior_stds = _priors(d, noisy)
    is_constant = not observed.means.any() and not observed.scatter.any()
    if is_constant:
        return prior_kernel(d, noisy)

    basis = curve_basis(observed.U)
    log_parameters = prior_means.copy()
    step = np.full(len(prior_means), FIRST_STEP)
    for _ in range(STEPS):
        kernel = Kernel.from_logs(log_parameters, d)
        prior_gradient = (log_parameters - prior_means) / prior_stds**2
        gradient = likelihood_gradient(kernel, observed, basis) + prior_gradient
        step = STEP_RULE.next_step(step, gradient)
        log_parameters -= step
    return Kernel.from_logs(log_parameters, d)


def prior_kernel(d: int, noisy: bool) -> Kernel:
    """The kernel in d variables that is most probable before anything is measured."""
    prior_means, _ = _priors(d, noisy)
    return Kernel.from_logs(prior_means, d)


def _priors(d: int, noisy: bool) -> np.ndarray:
    """(2, 6 + 5 d): the prior means and standard deviations of the log parameters."""
    noise_prior = NOISE_PRIOR_IF_NOISY if noisy else NOISE_PRIOR_IF_EXACT
    priors = [*LEVEL_PRIORS, AMPLITUDE_PRIOR, noise_prior]
    priors += [RELEVANCE_PRIOR] * d
    priors += [OFFSET_PRIOR] * (N_FAMILIES * d)
    return np.array(priors).T


def likelihood_gradient(kernel: Kernel, observed: Observations, basis: np.ndarray) -> np.ndarray:
    """The gradient of the negative log likelihood in the log parameters. `basis` is `curve_basis(observed.U)`.

    With K the covariance of the means y, α = K⁻¹ y and W = (K⁻¹ - α αᵀ) / 2, the derivative in a parameter θ is the sum
    of the entries of W ∘ ∂K/∂θ. Below, `by_x` is the derivative in log x.
    """
    d = observed.U.shape[1]
    scaled = observed.U * kernel.inverse_lengths
    features = basis * kernel.feature_weights
    r = scaled_distances(scaled, scaled)
    correlation = matern(r)
    covariance = kernel.amplitude * correlation + features @ features.T + 1
    factor = noisy_cholesky(covariance, kernel.noise_of_means(observed))
    alpha = cho_solve((factor, True), observed.means, check_finite=False)
    W = (inverse_from_cholesky(factor) - np.outer(alpha, alpha)) / 2

    # M has the derivative -5/6 (1 + r) exp(-r) in Σ_i l_i (x_i - x'_i)². For a symmetric matrix P, the sum of
    # P_jk (s_j - s_k)² is 2 Σ_j s_j (s_j Σ_k P_jk - Σ_k P_jk s_k), which needs no array of all the differences.
    pair_weights = -5 / 6 * kernel.amplitude * W * (1 + r) * np.exp(-r)
    weighted_differences = pair_weights.sum(1, keepdims=True) * scaled - pair_weights @ scaled
    by_length = 2 * (scaled * weighted_differences).sum(0)

    by_feature = np.einsum("ij,ij->j", features, W @ features).reshape(-1, d)
    by_linear = by_feature[0]
    by_quadratic = by_feature[1]
    by_waves = by_feature[2:].sum(0)
    by_weight = np.stack([by_length, by_linear, by_quadratic, by_waves])

    by_amplitude = kernel.amplitude * np.vdot(W, correlation)
    by_noise = _noise_derivative(kernel, observed, W)
    # A level scales a row of the weights, a relevance scales a column, and an offset scales one of them.
    return np.concatenate([by_weight.sum(1), [by_amplitude, by_noise], by_weight.sum(0), by_weight.ravel()])


def _noise_derivative(kernel: Kernel, observed: Observations, W: np.ndarray) -> float:
    """The derivative of the negative log likelihood in log σ², given the matrix W (k, k) of `likelihood_gradient`."""
    variance = kernel.noise_variance
    is_unknown = np.isnan(observed.errors)
    through_means = (W.diagonal() / observed.counts)[is_unknown].sum()
    # Repeats add (n log σ² + S / σ²) / 2 to the loss, for n degrees of freedom and a sum of squares S.
    degrees_of_freedom, sum_of_squares = observed.repeat_statistics()
    through_repeats = (degrees_of_freedom - sum_of_squares / variance) / variance / 2
    # The floor is a part of the variance that the parameter does not scale.
    return (variance - NOISE_FLOOR) * (through_means + through_repeats)


def curve_basis(U: np.ndarray) -> np.ndarray:
    """(n, 5 d): the features φ of points U (n, d), without their weights. Each has a mean of zero over the cube."""
    z = U - 0.5
    waves = [np.cos(frequency * np.pi * U) for frequency in FREQUENCIES]
    return np.hstack([z, z**2 - 1 / 12, *waves])


def scaled_distances(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """(p, q): r, which is √5 times the distance, between the rows of A (p, d) and B (q, d). Both are scaled by √l."""
    # This is 5 (‖a‖² + ‖b‖² - 2 a · b). It is worked out in place, since a prediction spends most of its time here.
    squares = (-10 * A) @ B.T
    squares += 5 * np.einsum("ij,ij->i", A, A)[:, None]
    squares += 5 * np.einsum("ij,ij->i", B, B)
    squares.clip(0, LARGEST_SQUARED_DISTANCE, out=squares)
    return np.sqrt(squares, out=squares)


def matern(r: np.ndarray) -> np.ndarray:
    """The Matérn 5/2 correlation M(r) = (1 + r + r²/3) exp(-r), where r is √5 times the scaled distance."""
    return (1 + r * (1 + r / 3)) * np.exp(-r)


def noisy_cholesky(covariance: np.ndarray, noise_variances: np.ndarray) -> np.ndarray:
    """The lower Cholesky factor of `covariance` (k, k), once `noise_variances` (k,) are added to it, in place."""
    jitter = JITTER * covariance.diagonal().max()
    covariance[np.diag_indices(len(covariance))] += noise_variances + jitter
    return cholesky(covariance, lower=True, check_finite=False)


def inverse_from_cholesky(factor: np.ndarray) -> np.ndarray:
    """(k, k): the inverse of the matrix that has this lower Cholesky `factor` (k, k)."""
    # LAPACK fills in only the lower triangle.
    lower, _ = lapack.dpotri(factor, lower=True)
    return lower + lower.T - np.diag(lower.diagonal())
