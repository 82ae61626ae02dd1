"""A Gaussian process of one measured output, with learnt noise."""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import cho_solve, cholesky, lapack, solve_triangular

from torchsaea.evidence.repeats import design_means
from torchsaea.operators.rprop import Rprop

# The most designs that set the parameters, and the most that a model should learn from.
TUNING_POINTS = 250
MOST_POINTS = 1000
STEPS = 28
STEP_RULE = Rprop(growth=1.3, smallest=0.02, largest=0.8)
# Normal priors, as (mean, deviation), of the logarithms of the weights l, u, v and w summed over the variables,
# and of a. The output has unit variance. Short lengths and strong waves would pass for noise, so those are tight.
SHARED_PRIOR = [(0.0, 0.5), (1.0, 2.0), (2.0, 2.0), (-3.0, 1.0), (0.0, 1.5)]
# Of the noise's variance, by whether noise is expected.
NOISE_PRIOR = {True: (-1.5, 1.5), False: (-3.0, 3.0)}
# Of a variable's relevance, which its four weights share, and of each weight beyond that.
RELEVANCE_PRIOR, OWN_PRIOR = (0.0, 1.5), (0.0, 0.7)
WAVES = np.arange(3, 6)
NOISE_FLOOR = 1e-8
# Points are predicted so many at a time, which keeps the arrays in the processor's cache.
_BLOCK = 128


class Observations(NamedTuple):
    """What was measured at k distinct points. It is all that a GP needs to know of their repeats."""

    U: np.ndarray  # (k, d)
    means: np.ndarray  # (k,)
    counts: np.ndarray  # (k,)
    errors: np.ndarray  # (k,): the standard errors of the means where they are known, and NaN elsewhere
    scatter: np.ndarray  # (k,): the root of the sum of the squared deviations from the mean

    @classmethod
    def of(cls, U: np.ndarray, designs: np.ndarray, y: np.ndarray, sem: np.ndarray) -> Self:
        """From values y (n,) at the points U[designs], with standard errors or NaN.

        A value that lacks one gets the largest of its design.
        """
        largest = np.full(len(U), np.nan)
        np.fmax.at(largest, designs, sem)
        shares = np.nan_to_num(sem / np.where(largest > 0, largest, np.nan)[designs], nan=1)
        weights = 1 / (shares**2 + 1e-30)
        means = np.empty(len(U))
        means[designs] = design_means(y, designs, weights)
        errors = largest / np.sqrt(np.bincount(designs, weights))
        errors[designs[sem == 0]] = 0
        scatter = np.zeros(len(U))
        np.hypot.at(scatter, designs, y - means[designs])
        return cls(U, means, np.bincount(designs), errors, scatter)

    def first(self, count: int) -> Self:
        return type(self)(*(part[:count] for part in self))


class _Kernel(NamedTuple):
    lengths: np.ndarray  # (d,): √l
    weights: np.ndarray  # (terms × d,): √u, √v, then √w for each wave
    amplitude: float
    noise: float


class Regression:
    """A GP of observations in the cube. The first `TUNING_POINTS` set its parameters, so their order should be random.

    With z = x - ½, the kernel is a Matérn 5/2 for how the variables act together, plus a curve for each alone:

        k = a M(Σ_i l_i (z_i - z'_i)²) + Σ_i [u_i z_i z'_i + v_i z_i² z'_i² + w_i Σ_k cos kπx_i cos kπx'_i] + 1

    The curves find the few variables that matter among many. The parameters take a fixed number of Rprop
    steps on their log posterior, so the same data always gives the same model. `noisy=False` expects little
    noise, but still learns it.
    """

    def __init__(self, observed: Observations, noisy: bool = True) -> None:
        y = observed.means
        # In two steps, so that the squares of huge values do not overflow.
        self._centre = float(np.median(y))
        span = float(np.ptp(y))
        self._scale = span * float(np.std((y - self._centre) / span)) if span else 0.0
        self._scale = max(self._scale, float((observed.scatter / np.sqrt(observed.counts)).mean()))
        unit = self._scale or 1
        self._observed = observed = observed._replace(
            means=(y - self._centre) / unit,
            errors=(observed.errors / unit).clip(max=1e4),
            scatter=observed.scatter / unit,
        )
        self._kernel = kernel = _tuned(observed.first(TUNING_POINTS), noisy)
        self._scaled = observed.U * kernel.lengths
        self._terms = _terms(observed.U) * kernel.weights
        variances = _variances(kernel, observed)
        self._factor = _factor(self._covariance(self._scaled, self._terms), variances)
        self._alpha = cho_solve((self._factor, True), observed.means, check_finite=False)
        # The deviation of a measurement about the noise-free value, in the units of y.
        is_learnt = np.isnan(observed.errors).any()
        self.noise = self._scale * (kernel.noise if is_learnt else np.median(variances * observed.counts)) ** 0.5
        # Of all the measurements, less a constant.
        repeats, squares = _repeats(observed)
        self.log_likelihood = (
            -observed.means @ self._alpha / 2
            - np.log(self._factor.diagonal()).sum()
            - (repeats * np.log(kernel.noise) + squares / kernel.noise) / 2
            - (len(y) + repeats) * np.log(unit)
        )

    def mean(self, U: np.ndarray) -> np.ndarray:
        """The noise-free value (q,) at points (q, d)."""
        kernel = self._kernel
        curves = kernel.weights * (self._alpha @ self._terms)
        blocks = [
            kernel.amplitude * _matern(_distances(block * kernel.lengths, self._scaled)) @ self._alpha
            + _terms(block) @ curves
            for block in _blocks(U)
        ]
        return self._centre + self._scale * (np.concatenate(blocks) + self._alpha.sum())

    def predict(self, U: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the deviation of the noise-free value, both (q,), at points (q, d)."""
        kernel, variances = self._kernel, []
        for block in _blocks(U):
            terms = _terms(block) * kernel.weights
            cross = self._covariance(block * kernel.lengths, terms)
            explained = solve_triangular(self._factor, cross.T, lower=True, check_finite=False)
            variances.append(kernel.amplitude + (terms**2).sum(1) + 1 - (explained**2).sum(0))
        return self.mean(U), self._scale * np.sqrt(np.concatenate(variances).clip(min=0))

    def change_deviation(self, U: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """(q,): the deviation of the change from the point `origin` (d,) to each of U (q, d)."""
        kernel = self._kernel
        points = np.vstack([origin, U])
        scaled = points * kernel.lengths
        terms = _terms(points) * kernel.weights
        cross = self._covariance(scaled, terms)
        explained = solve_triangular(self._factor, (cross[1:] - cross[0]).T, lower=True, check_finite=False)
        prior = 2 * kernel.amplitude * (1 - _matern(_distances(scaled[1:], scaled[:1])[:, 0]))
        variances = prior + ((terms[1:] - terms[0]) ** 2).sum(1) - (explained**2).sum(0)
        return self._scale * np.sqrt(variances.clip(min=0))

    def left_out(self) -> np.ndarray:
        """(k,): the prediction at each of its points from all the others, with these parameters."""
        surprises = self._alpha / lapack.dpotri(self._factor, lower=True)[0].diagonal()
        return self._centre + self._scale * (self._observed.means - surprises)

    def _covariance(self, scaled: np.ndarray, terms: np.ndarray) -> np.ndarray:
        return self._kernel.amplitude * _matern(_distances(scaled, self._scaled)) + terms @ self._terms.T + 1


def _tuned(observed: Observations, noisy: bool) -> _Kernel:
    d = observed.U.shape[1]
    terms = _terms(observed.U)
    means, spreads = np.array([*SHARED_PRIOR, NOISE_PRIOR[noisy], *[RELEVANCE_PRIOR] * d, *[OWN_PRIOR] * 4 * d]).T
    logs, last = means.copy(), np.full(len(means), 0.3)
    for _ in range(STEPS if observed.means.any() or observed.scatter.any() else 0):
        gradient = _gradient(_kernel(logs, d), observed, terms) + (logs - means) / spreads**2
        last = STEP_RULE.next_step(last, gradient)
        logs -= last
    return _kernel(logs, d)


def _kernel(logs: np.ndarray, d: int) -> _Kernel:
    shared, relevance, own = np.split(logs, [-5 * d, -4 * d])
    shared = np.exp(shared)
    roots = np.sqrt(shared[:4, None] / d * np.exp(relevance + own.reshape(4, d)))
    return _Kernel(roots[0], roots[[1, 2, *[3] * len(WAVES)]].ravel(), shared[4], shared[5] + NOISE_FLOOR)


def _gradient(kernel: _Kernel, observed: Observations, terms: np.ndarray) -> np.ndarray:
    """Of the negative log likelihood, in the logarithms of the parameters: each is the sum of W ∘ ∂K."""
    U = observed.U
    t = observed.means
    scaled = U * kernel.lengths
    terms = terms * kernel.weights
    matern = _matern(r := _distances(scaled, scaled))
    factor = _factor(kernel.amplitude * matern + terms @ terms.T + 1, _variances(kernel, observed))
    alpha, lower = cho_solve((factor, True), t, check_finite=False), lapack.dpotri(factor, lower=True)[0]
    W = (lower + lower.T - np.diag(lower.diagonal()) - np.outer(alpha, alpha)) / 2
    # With M's derivative in the squared distance.
    pull = -5 / 6 * kernel.amplitude * W * (1 + r) * np.exp(-r)
    by_length = 2 * (scaled * (pull.sum(1, keepdims=True) * scaled - pull @ scaled)).sum(0)
    by_term = np.einsum("ij,ij->j", terms, W @ terms).reshape(-1, U.shape[1])
    own = np.stack([by_length, by_term[0], by_term[1], by_term[2:].sum(0)])
    repeats, squares = _repeats(observed)
    by_noise = (W.diagonal() / observed.counts)[np.isnan(observed.errors)].sum()
    by_noise += (repeats - squares / kernel.noise) / kernel.noise / 2
    rest = [kernel.amplitude * np.vdot(W, matern), (kernel.noise - NOISE_FLOOR) * by_noise]
    return np.concatenate([own.sum(1), rest, own.sum(0), own.ravel()])


def _terms(U: np.ndarray) -> np.ndarray:
    z = U - 0.5
    return np.hstack([z, z**2 - 1 / 12, *(np.cos(k * np.pi * U) for k in WAVES)])


def _distances(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """√5 times the distances between the rows of A and B."""
    squares = (-10 * A) @ B.T
    squares += 5 * np.einsum("ij,ij->i", A, A)[:, None]
    squares += 5 * np.einsum("ij,ij->i", B, B)
    # The cap keeps products of tiny values from becoming denormal, which is very slow.
    return np.sqrt(squares.clip(0, 2500, out=squares), out=squares)


def _matern(r: np.ndarray) -> np.ndarray:
    return (1 + r * (1 + r / 3)) * np.exp(-r)


def _variances(kernel: _Kernel, observed: Observations) -> np.ndarray:
    """Of the noise in each mean: by the learnt noise, unless it is known."""
    return np.where(np.isnan(observed.errors), kernel.noise / observed.counts, observed.errors**2 + NOISE_FLOOR)


def _repeats(observed: Observations) -> tuple[int, float]:
    """The degrees of freedom, and the sum of squares, that repeats tell of the learnt noise."""
    learnt = np.isnan(observed.errors)
    return int((observed.counts[learnt] - 1).sum()), float((observed.scatter[learnt] ** 2).sum())


def _factor(K: np.ndarray, noise: np.ndarray) -> np.ndarray:
    # The second term outweighs rounding, however large the prior's variance has grown.
    K[np.diag_indices(len(K))] += noise + 1e-11 * K.diagonal().max()
    return cholesky(K, lower=True, check_finite=False)


def _blocks(U: np.ndarray) -> list[np.ndarray]:
    return np.array_split(U, 1 + len(U) // _BLOCK)
