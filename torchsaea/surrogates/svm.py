"""MCEA/D's support vector classifier: equation (14) of Sonoda and Nakata.

score(x) = Σ_j a_j c_j exp(-γ ‖x - x_j‖²) + w_0

x_j, c_j    the n training points, and their labels of +1 or -1
a_j         their Lagrange multipliers, which are 0 but for the support vectors
w_0         the intercept
"""

import contextlib
from collections.abc import Callable
from functools import cache
from importlib import import_module

import numpy as np
import torch
from torch import Tensor

from torchsaea.common import options
from torchsaea.surrogates.base import Surrogate

# From a kernel (n, n or more), labels (n,) of 0 or 1, and C: the support vectors' rows, their a_j c_j, and w_0.
Solver = Callable[[np.ndarray, np.ndarray, float], tuple[np.ndarray, ...]]


class SVM(Surrogate):
    """A support vector classifier with a Gaussian kernel.

    It equals `Sklearn(SVC(gamma=gamma, C=c))`, but it is quicker. All outputs share one Gram matrix, only the rows that
    are new since the last fit are computed, and scoring is one matrix product on the device.

    Args:
        gamma: γ in the kernel exp(-γ ‖x - x'‖²).
        c: The penalty on a point that is on the wrong side of the margin.

    Example:
        >>> import torch
        >>> from torchsaea.surrogates import SVM
        >>> model = SVM()
        >>> model.fit(torch.tensor([[0.0], [1.0]]), torch.tensor([[-1.0], [1.0]]))
        >>> model(torch.tensor([[0.9]])).item() > 0
        True
    """

    is_classifier = True
    inputs: Tensor  # (..., n, d)
    # (..., n + 1, 1 + m). Row j has -γ ‖x_j‖², and then each output's a_j c_j. The last row has each output's w_0.
    # They are one tensor so that they take one copy to the device.
    terms: Tensor

    def __init__(self, gamma: options.Positive = 2.0, c: options.Positive = 1.0) -> None:
        super().__init__()
        options.check(SVM.__init__, locals())
        self.gamma = gamma
        self.c = c
        # A cache for each block of a batch. It speeds up the next fit, and never changes its result.
        self._grams: list[_GrowingGram] = []

    def fit(self, X: Tensor, Y: Tensor) -> None:
        *batch, n, d = X.shape
        m = Y.shape[-1]
        inputs = X.numpy(force=True).reshape(-1, n, d)
        is_positive = Y.numpy(force=True).reshape(-1, n, m) > 0
        if len(self._grams) != len(inputs):
            self._grams = [_GrowingGram() for _ in inputs]

        terms = np.zeros((len(inputs), n + 1, 1 + m))
        for block, gram in enumerate(self._grams):
            kernel, offsets = gram.update(inputs[block], self.gamma)
            terms[block, :n, 0] = offsets
            for output in range(m):
                self._solve(kernel, is_positive[block, :, output], terms[block, :, 1 + output])
        self.keep(inputs=X, terms=torch.from_numpy(terms.reshape(*batch, n + 1, -1)).to(X))

    def forward(self, X: Tensor) -> Tensor:
        terms = self.terms
        offsets = terms[..., None, :-1, 0]
        multipliers = terms[..., :-1, 1:]
        intercepts = terms[..., -1:, 1:]
        # -γ ‖x - x_j‖² = -γ ‖x_j‖² - γ ‖x‖² + 2γ x · x_j
        norms = torch.linalg.vector_norm(X, dim=-1, keepdim=True)
        exponents = torch.addcmul(offsets, norms, norms, value=-self.gamma)
        exponents.add_(X @ self.inputs.mT, alpha=2 * self.gamma)
        return (exponents.exp_() @ multipliers).add_(intercepts)

    def _solve(self, kernel: np.ndarray, is_positive: np.ndarray, solution: np.ndarray) -> None:
        """For one output's labels (n,), write a_j c_j and then w_0 into `solution` (n + 1,), which holds zeros."""
        if np.count_nonzero(is_positive) in (0, len(is_positive)):
            # The solver refuses a single class. The score is then that class everywhere.
            solution[-1] = 1 if is_positive[0] else -1
            return
        support, multipliers, intercept = fastest_solver()(kernel, is_positive.astype(np.float64), self.c)
        solution[support] = multipliers
        solution[-1] = intercept


def solve_by_svc(kernel: np.ndarray, labels: np.ndarray, c: float) -> tuple[np.ndarray, ...]:
    """A `Solver` that uses scikit-learn's public class."""
    svc = import_module("sklearn.svm").SVC(kernel="precomputed", C=c, shrinking=False)
    svc.fit(kernel[:, : len(labels)], labels)
    return svc.support_, svc.dual_coef_[0], svc.intercept_[0]


def solve_by_libsvm(kernel: np.ndarray, labels: np.ndarray, c: float) -> tuple[np.ndarray, ...]:
    """A `Solver` that calls SVC's private solver, since SVC spends longer on checking its input than on solving."""
    libsvm = import_module("sklearn.svm._libsvm")
    libsvm.set_verbosity_wrap(0)
    support, _, _, multipliers, intercept, *_ = libsvm.fit(kernel, labels, kernel="precomputed", C=c, shrinking=0)
    # Its score is positive for the label 0, and ours for 1.
    return support, -multipliers[0], -intercept[0]


@cache
def fastest_solver() -> Solver:
    """Return the private solver, if it is there and agrees with the public class on a small problem."""
    points = np.arange(8.0)
    labels = np.array([0.0, 1, 0, 0, 1, 1])
    # The kernel has spare columns, as that of `_GrowingGram` does.
    kernel = np.exp(-((points[: len(labels), None] - points) ** 2) / 4)
    with contextlib.suppress(Exception):
        private_answer = solve_by_libsvm(kernel, labels, 3.0)
        public_answer = solve_by_svc(kernel, labels, 3.0)
        if all(np.allclose(*pair) for pair in zip(private_answer, public_answer, strict=True)):
            return solve_by_libsvm
    return solve_by_svc


class _GrowingGram:
    """The Gaussian kernel between points that mostly just grow in number. Its arrays have room to spare."""

    def __init__(self) -> None:
        # How many of the arrays' rows are in use.
        self._count = 0
        self._points = np.empty((0, 0))
        self._offsets = np.empty(0)
        self._kernel = np.empty((0, 0))

    def update(self, points: np.ndarray, gamma: float) -> tuple[np.ndarray, np.ndarray]:
        """For `points` (n, d), return the kernel (n, n or more) and -γ ‖x‖² (n,). The solver ignores spare columns."""
        n = len(points)
        known = self._count
        if not np.array_equal(self._points[:known], points[:known]):
            known = 0
        if not known or n > len(self._points):
            self._make_room(points, known)

        X = self._points
        offsets = self._offsets
        kernel = self._kernel
        X[known:n] = points[known:]
        self._count = n
        # Row by row, so that an entry's rounding does not depend on when it was computed.
        for row in range(known, n):
            products = X[: row + 1] @ X[row]
            offsets[row] = -gamma * products[row]
            values = np.exp(2 * gamma * products + offsets[: row + 1] + offsets[row])
            kernel[row, : row + 1] = values
            kernel[: row + 1, row] = values
        return kernel[:n], offsets[:n]

    def _make_room(self, points: np.ndarray, known: int) -> None:
        """Make arrays for a quarter more than these points, and carry over what is there for the first `known`."""
        added = len(points) + len(points) // 4 - known
        self._points = np.pad(points[:known].astype(np.float64), [(0, added), (0, 0)])
        self._offsets = np.pad(self._offsets[:known], (0, added))
        self._kernel = np.pad(self._kernel[:known, :known], (0, added))
