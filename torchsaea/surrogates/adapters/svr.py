"""Support vector regression: scikit-learn trains it, and the fit is kept as tensors.

Notation:
    x_i    the n training points
    β_i    their dual coefficients for one output. They are 0 except at the support vectors
    γ      the kernel's precision: 1 / (d times the variance of all the training coordinates), as in scikit-learn
    f      the standardised prediction, f(x) = Σ_i β_i exp(-γ ‖x - x_i‖²) + intercept
"""

import numpy as np
import torch
from torch import Tensor

from torchsaea.operators.scaling import mean_and_deviation, squared_distances
from torchsaea.surrogates.base import Predictor, Surrogate, blocks


class SVR(Surrogate):
    """scikit-learn's support vector regression with its default settings, on standardised targets.

    It predicts as `Sklearn(sklearn.svm.SVR(), standardize=True)` does. But the fit is held as tensors, so it has a
    `state_dict`, it predicts on any device, and all outputs share one kernel matrix. Training is on the CPU.

    Example:
        >>> import torch
        >>> from torchsaea.surrogates.names import make_surrogate
        >>> X = torch.linspace(0, 1, 9).unsqueeze(1)
        >>> model = make_surrogate("svr")
        >>> model.fit(X, 10 * X)
        >>> round(model(torch.tensor([[0.5]])).item())
        5
    """

    # Like the estimator that it stands for, it offers no gradient.
    is_differentiable = False

    mean: Tensor  # (..., 1, m): of the training targets
    std: Tensor  # (..., 1, m): their standard deviation
    points: Tensor  # (..., n, d)
    gamma: Tensor  # (..., 1, 1)
    coefficients: Tensor  # (..., n, m): β
    intercepts: Tensor  # (..., 1, m)

    def __repr__(self) -> str:
        """The equivalent adapter. Stored runs have this text in their labels, and must match it to be resumed."""
        return "Sklearn(estimator=SVR(), standardize=True)"

    def fit(self, X: Tensor, Y: Tensor) -> None:
        """Learn from inputs X (..., n, d) and targets Y (..., n, m)."""
        X = X.detach().to(torch.float64, copy=True)
        Y = Y.detach().double()
        mean, std = mean_and_deviation(Y)
        inputs_by_block = blocks(X).numpy(force=True)
        targets_by_block = blocks((Y - mean) / std).numpy(force=True)

        gammas = []
        coefficients = []
        intercepts = []
        for inputs, targets in zip(inputs_by_block, targets_by_block, strict=True):
            gamma = _default_gamma(inputs)
            own_coefficients, own_intercepts = _solve(inputs, targets, gamma)
            gammas.append(gamma)
            coefficients.append(own_coefficients)
            intercepts.append(own_intercepts)

        self.keep(mean=mean, std=std, points=X, gamma=X.new_tensor(gammas).view(*X.shape[:-2], 1, 1))
        self.keep_trained(
            coefficients=X.new_tensor(np.array(coefficients)).view(Y.shape),
            intercepts=X.new_tensor(np.array(intercepts)).view(mean.shape),
        )

    def forward(self, X: Tensor) -> Tensor:
        """The predictions (..., q, m) at X (..., q, d)."""
        standardised = self._kernel(X) @ self.coefficients + self.intercepts
        return (standardised * self.std + self.mean).to(X)

    def output_predictor(self, outputs: Tensor) -> Predictor:
        """See `base.output_predictor`. Each block of points is multiplied only by its own output's coefficients."""
        m = self.mean.shape[-1]
        columns = outputs % m  # A single output serves every block.
        coefficients = (self.coefficients * self.std).T[columns].unsqueeze(2)  # (b, n, 1)
        intercepts = (self.intercepts * self.std + self.mean).T[columns].unsqueeze(2)  # (b, 1, 1)
        return lambda X: (self._kernel(X) @ coefficients + intercepts).to(X)

    def _kernel(self, X: Tensor) -> Tensor:
        """exp(-γ ‖x - x_i‖²) between the points X (..., q, d) and the training points, as (..., q, n)."""
        squares = squared_distances(X.detach().to(self.points), self.points)
        return torch.exp(-self.gamma * squares)


def _default_gamma(X: np.ndarray) -> float:
    """The γ that scikit-learn's `gamma="scale"` chooses for the training points X (n, d)."""
    variance = X.var()
    if variance == 0:
        return 1.0
    return float(1 / (X.shape[1] * variance))


def _solve(X: np.ndarray, Y: np.ndarray, gamma: float) -> tuple[np.ndarray, np.ndarray]:
    """Train one SVR for each column of Y (n, m), at X (n, d). Return the coefficients (n, m) and intercepts (m,)."""
    from sklearn import svm

    coefficients = np.zeros(Y.shape)
    intercepts = np.zeros(Y.shape[1])
    for column, y in enumerate(Y.T):
        fitted = svm.SVR(gamma=gamma).fit(X, y)
        coefficients[fitted.support_, column] = fitted.dual_coef_[0]
        intercepts[column] = fitted.intercept_[0]
    return coefficients, intercepts
