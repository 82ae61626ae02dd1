"""MCEA/D's support vector classifier."""

import contextlib
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsaea.common import options
from torchsaea.surrogates.base import Surrogate


class SVM(Surrogate):
    """A support vector classifier with a Gaussian kernel: equation (14) of Sonoda and Nakata.

    Its score is d(x) = Σ_j a_j c_j exp(-γ ‖x - x_j‖²) + w_0.
    It equals `Sklearn(SVC(gamma=gamma, C=c))`, but all outputs share one Gram matrix, only the rows that
    are new since the last fit are computed, and scoring is one product on the device.
    """

    is_classifier = True
    inputs: Tensor
    # (..., n + 1, 1 + m): -γ ‖x_j‖² and a_j c_j of each point, then w_0. One tensor is one copy to the device.
    terms: Tensor

    def __init__(self, gamma: options.Positive = 2.0, c: options.Positive = 1.0) -> None:
        super().__init__()
        options.check(SVM.__init__, locals())
        self.gamma, self.c = gamma, c
        self._grams: list[_Gram] = []

    def fit(self, X: Tensor, Y: Tensor) -> None:
        (*batch, n, d), m = X.shape, Y.shape[-1]
        inputs, labels = X.numpy(force=True).reshape(-1, n, d), Y.numpy(force=True).reshape(-1, n, m) > 0
        if len(self._grams) != len(inputs):
            self._grams = [_Gram() for _ in inputs]
        terms = np.zeros((len(inputs), n + 1, 1 + m))
        for gram, points, positives, own in zip(self._grams, inputs, labels, terms, strict=True):
            kernel, own[:n, 0] = gram.of(points, self.gamma)
            for output in range(m):
                self._solve(kernel, positives[:, output], own[:, 1 + output])
        self.keep(inputs=X, terms=torch.from_numpy(terms.reshape(*batch, n + 1, -1)).to(X))

    def forward(self, X: Tensor) -> Tensor:
        terms, norms = self.terms, torch.linalg.vector_norm(X, dim=-1, keepdim=True)
        exponents = torch.addcmul(terms[..., None, :-1, 0], norms, norms, value=-self.gamma)
        kernel = exponents.add_(X @ self.inputs.mT, alpha=2 * self.gamma).exp_()
        return (kernel @ terms[..., :-1, 1:]).add_(terms[..., -1:, 1:])

    def _solve(self, kernel: np.ndarray, positive: np.ndarray, solution: np.ndarray) -> None:
        """Write the signed multipliers a_j c_j, then w_0, into the zeros `solution` (n + 1,)."""
        if np.count_nonzero(positive) in (0, len(positive)):
            solution[-1] = 1 if positive[0] else -1
            return
        support, multipliers, solution[-1] = _solver()(kernel, positive.astype(np.float64), self.c)
        solution[support] = multipliers


def _by_svc(kernel: np.ndarray, labels: np.ndarray, c: float) -> tuple[np.ndarray, ...]:
    """The support vectors' rows, their signed multipliers and w_0, for `kernel` (n, n or more) and labels of 0 or 1."""
    svc = import_module("sklearn.svm").SVC(kernel="precomputed", C=c, shrinking=False)
    svc.fit(kernel[:, : len(labels)], labels)
    return svc.support_, svc.dual_coef_[0], svc.intercept_[0]


def _by_libsvm(kernel: np.ndarray, labels: np.ndarray, c: float) -> tuple[np.ndarray, ...]:
    """`_by_svc` through SVC's private solver: SVC spends five times as long on checking as on solving."""
    libsvm = import_module("sklearn.svm._libsvm")
    libsvm.set_verbosity_wrap(0)
    support, _, _, multipliers, intercept, *_ = libsvm.fit(kernel, labels, kernel="precomputed", C=c, shrinking=0)
    return support, -multipliers[0], -intercept[0]


@cache
def _solver() -> Any:
    """The private solver, if it is there and agrees with the public class on a small problem."""
    x = np.arange(8.0)
    trial = np.exp(-((x[:6, None] - x) ** 2) / 4), np.array([0.0, 1, 0, 0, 1, 1]), 3.0
    with contextlib.suppress(Exception):
        if all(np.allclose(*pair) for pair in zip(_by_libsvm(*trial), _by_svc(*trial), strict=True)):
            return _by_libsvm
    return _by_svc


class _Gram:
    """The Gaussian kernel between points that mostly just grow in number."""

    def __init__(self) -> None:
        self._count, self._points, self._offsets, self._kernel = 0, np.empty((0, 0)), np.empty(0), np.empty((0, 0))

    def of(self, points: np.ndarray, gamma: float) -> tuple[np.ndarray, np.ndarray]:
        """For `points` (n, d): the kernel (n, n or more), whose spare columns the solver ignores, and -γ ‖x‖² (n,)."""
        n, known = len(points), self._count
        if not np.array_equal(self._points[:known], points[:known]):
            known = 0
        if not known or n > len(self._points):
            more = n + n // 4 - known
            self._points = np.pad(points[:known].astype(np.float64), [(0, more), (0, 0)])
            self._offsets = np.pad(self._offsets[:known], (0, more))
            self._kernel = np.pad(self._kernel[:known, :known], (0, more))
        X, offsets, kernel = self._points, self._offsets, self._kernel
        X[known:n], self._count = points[known:], n
        # Row by row, so that an entry does not depend on when it was computed.
        for row in range(known, n):
            products = X[: row + 1] @ X[row]
            offsets[row] = -gamma * products[row]
            exponents = 2 * gamma * products + offsets[: row + 1] + offsets[row]
            kernel[row, : row + 1] = kernel[: row + 1, row] = np.exp(exponents)
        return kernel[:n], offsets[:n]
