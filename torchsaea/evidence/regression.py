"""A Gaussian process of one measured output, with learnt noise."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, cholesky, lapack, solve_triangular

# The most rows that set the parameters, and the most that the model then learns from.
TUNING_ROWS, MOST_ROWS = 250, 1000
STEPS = 28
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


class _Kernel(NamedTuple):
    lengths: np.ndarray  # (d,): √l
    weights: np.ndarray  # (terms × d,): √u, √v, then √w for each wave
    amplitude: float
    noise: float


class Regression:
    """A GP of y (n,) at cube points U (n, d). Rows with NaN are left out, and at least one must remain.

    With z = x - ½, the kernel is a Matérn 5/2 for how the variables act together, plus a curve for each alone:

        k = a M(Σ_i l_i (z_i - z'_i)²) + Σ_i [u_i z_i z'_i + v_i z_i² z'_i² + w_i Σ_k cos kπx_i cos kπx'_i] + 1

    The curves find the few variables that matter among many. The parameters take a fixed number of Rprop
    steps on their log posterior, so the same data always gives the same model. `noisy=False` expects little
    noise, but still learns it.
    """

    def __init__(self, U: np.ndarray, y: np.ndarray, noisy: bool = True) -> None:
        rows = thinned(np.flatnonzero(np.isfinite(y) & np.isfinite(U).all(1)), MOST_ROWS)
        U, y = U[rows], y[rows]
        # In two steps, so that the squares of huge values do not overflow.
        self._centre, span = float(np.median(y)), float(np.ptp(y))
        self._scale = span * float(np.std((y - self._centre) / span)) if span else 0.0
        t = (y - self._centre) / (self._scale or 1)
        tuning = thinned(np.arange(len(t)), TUNING_ROWS)
        self._kernel = kernel = _tuned(U[tuning], t[tuning], noisy)
        self._scaled, self._terms = U * kernel.lengths, _terms(U) * kernel.weights
        self._factor = _factor(self._covariance(self._scaled, self._terms), kernel.noise)
        self._alpha = cho_solve((self._factor, True), t, check_finite=False)
        # The deviation of a measurement about the noise-free value, in the units of y.
        self.noise = self._scale * kernel.noise**0.5
        # The log likelihood of y, less a constant.
        self.evidence = -t @ self._alpha / 2 - np.log(self._factor.diagonal()).sum() - len(t) * np.log(self._scale or 1)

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

    def surprises(self) -> np.ndarray:
        """By how much each row that it learnt from exceeds its prediction from the others, with these parameters."""
        return self._scale * self._alpha / lapack.dpotri(self._factor, lower=True)[0].diagonal()

    def _covariance(self, scaled: np.ndarray, terms: np.ndarray) -> np.ndarray:
        return self._kernel.amplitude * _matern(_distances(scaled, self._scaled)) + terms @ self._terms.T + 1


def thinned(rows: np.ndarray, most: int) -> np.ndarray:
    """At most `most` of the rows: the first and last quarter of that, which explore and refine, and evenly between."""
    if len(rows) <= most:
        return rows
    end = most // 4
    between = np.linspace(end, len(rows) - end - 1, most - 2 * end).round().astype(int)
    return np.concatenate([rows[:end], rows[between], rows[len(rows) - end :]])


def _tuned(U: np.ndarray, t: np.ndarray, noisy: bool) -> _Kernel:
    d, terms = U.shape[1], _terms(U)
    means, spreads = np.array([*SHARED_PRIOR, NOISE_PRIOR[noisy], *[RELEVANCE_PRIOR] * d, *[OWN_PRIOR] * 4 * d]).T
    logs, last = means.copy(), np.full(len(means), 0.3)
    for _ in range(STEPS if t.any() else 0):
        gradient = _gradient(_kernel(logs, d), U, terms, t) + (logs - means) / spreads**2
        last = np.copysign((np.abs(last) * np.where(gradient * last > 0, 1.3, 0.5)).clip(0.02, 0.8), gradient)
        logs -= last
    return _kernel(logs, d)


def _kernel(logs: np.ndarray, d: int) -> _Kernel:
    shared, relevance, own = np.split(logs, [-5 * d, -4 * d])
    shared = np.exp(shared)
    roots = np.sqrt(shared[:4, None] / d * np.exp(relevance + own.reshape(4, d)))
    return _Kernel(roots[0], roots[[1, 2, *[3] * len(WAVES)]].ravel(), shared[4], shared[5] + NOISE_FLOOR)


def _gradient(kernel: _Kernel, U: np.ndarray, terms: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Of the negative log likelihood, in the logarithms of the parameters: each is the sum of W ∘ ∂K."""
    scaled, terms = U * kernel.lengths, terms * kernel.weights
    matern = _matern(r := _distances(scaled, scaled))
    factor = _factor(kernel.amplitude * matern + terms @ terms.T + 1, kernel.noise)
    alpha, lower = cho_solve((factor, True), t, check_finite=False), lapack.dpotri(factor, lower=True)[0]
    W = (lower + lower.T - np.diag(lower.diagonal()) - np.outer(alpha, alpha)) / 2
    # With M's derivative in the squared distance.
    pull = -5 / 6 * kernel.amplitude * W * (1 + r) * np.exp(-r)
    by_length = 2 * (scaled * (pull.sum(1, keepdims=True) * scaled - pull @ scaled)).sum(0)
    by_term = np.einsum("ij,ij->j", terms, W @ terms).reshape(-1, U.shape[1])
    own = np.stack([by_length, by_term[0], by_term[1], by_term[2:].sum(0)])
    rest = [kernel.amplitude * np.vdot(W, matern), (kernel.noise - NOISE_FLOOR) * W.trace()]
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


def _factor(K: np.ndarray, noise: float) -> np.ndarray:
    # The second term outweighs rounding, however large the prior's variance has grown.
    K[np.diag_indices(len(K))] += noise + 1e-11 * K.diagonal().max()
    return cholesky(K, lower=True, check_finite=False)


def _blocks(U: np.ndarray) -> list[np.ndarray]:
    return np.array_split(U, 1 + len(U) // _BLOCK)
