"""MCEA/D's support vector classifier."""

import numpy as np
import torch
from torch import Tensor

from torchsaea import options
from torchsaea.operators.scaling import squared_distances
from torchsaea.options import Positive
from torchsaea.surrogates.base import Surrogate


class SVM(Surrogate):
    """d(x) = Σ_j a_j c_j exp(-γ ‖x - x_j‖²) + w_0: equation (14) of Sonoda and Nakata.

    It equals `Sklearn(SVC(gamma=gamma, C=c))`, but all outputs share one Gram matrix, only the rows that
    are new since the last fit are computed, and scoring is one product on the device.
    """

    is_classifier = True
    inputs: Tensor
    weights: Tensor
    bias: Tensor

    def __init__(self, gamma: Positive = 2.0, c: Positive = 1.0) -> None:
        super().__init__()
        options.check(SVM.__init__, locals())
        self.gamma, self.c = gamma, c
        self._seen = self._gram = np.empty((0, 0, 0))

    def fit(self, X: Tensor, Y: Tensor) -> None:
        n = X.shape[-2]
        kernels, labels = self._grown_gram(X), (Y.mT > 0).cpu().numpy()
        solutions = [
            [self._solve(kernel, positive) for positive in block]
            for kernel, block in zip(kernels, labels.reshape(len(kernels), -1, n), strict=True)
        ]
        solution = torch.from_numpy(np.array(solutions)).to(X).mT.reshape(*X.shape[:-2], n + 1, -1)
        self.keep(inputs=X, weights=solution[..., :-1, :], bias=solution[..., -1:, :])

    def forward(self, X: Tensor) -> Tensor:
        return (-self.gamma * squared_distances(X, self.inputs)).exp() @ self.weights + self.bias

    def _grown_gram(self, X: Tensor) -> np.ndarray:
        """The Gram matrices (b, n, n or more), on the CPU for the solver, which ignores the spare columns."""
        inputs, n = X.detach().double().cpu().reshape(-1, *X.shape[-2:]), X.shape[-2]
        known = self._seen.shape[1] if np.array_equal(self._seen, inputs.numpy()[:, : self._seen.shape[1]]) else 0
        if not known or n > self._gram.shape[1]:
            old, self._gram = self._gram, np.zeros((len(inputs), n + n // 4, n + n // 4))
            if known:
                self._gram[:, :known, :known] = old[:, :known, :known]
        # Entry by entry, so that a row does not depend on when it was computed.
        distances = torch.cdist(inputs[:, known:], inputs, compute_mode="donot_use_mm_for_euclid_dist")
        rows = np.exp(-self.gamma * distances.numpy() ** 2)
        self._gram[:, known:n, :n], self._gram[:, :n, known:n] = rows, rows.swapaxes(1, 2)
        self._seen = inputs.numpy().copy()
        return self._gram[:, :n]

    def _solve(self, kernel: np.ndarray, positive: np.ndarray) -> np.ndarray:
        """The signed multipliers a_j c_j, then w_0."""
        # SVC's own solver, called directly: SVC spends five times as long on checking as on solving.
        from sklearn.svm import _libsvm

        solution = np.zeros(len(positive) + 1)
        if positive.all() or not positive.any():
            solution[-1] = 1 if positive[0] else -1
            return solution
        _libsvm.set_verbosity_wrap(0)
        support, _, _, multipliers, intercept, *_ = _libsvm.fit(
            kernel, positive.astype(np.float64), kernel="precomputed", C=self.c
        )
        solution[support], solution[-1] = -multipliers[0], -intercept[0]
        return solution
