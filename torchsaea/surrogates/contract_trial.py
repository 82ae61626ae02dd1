"""The data, copies and comparisons with which `check` tries a model."""

import copy
from typing import Any

import torch
from torch import Tensor, nn

from torchsaea.operators.random import Random, seeded_globally
from torchsaea.surrogates.base import has_moments, has_own_leave_one_out, is_classifier

# The sizes of the trial's data. They all differ, so that a model that mixes up two dimensions fails.
ROWS = 24
INPUTS = 4
QUERIES = 9
OUTPUTS = 2


class Broken(Exception):
    """One part of the contract does not hold. The message says how."""


class Trial:
    """Copies of one model, and an easy problem for them: output j rises with input j.

    Attributes:
        X: The training inputs (ROWS, INPUTS).
        Y: Their targets (ROWS, OUTPUTS), which are labels for a classifier.
        Q: Other points (QUERIES, INPUTS).
        fitted: A copy that is fitted to X and Y. The checks predict with it, and never fit it again.
        predicted: What it predicts at Q.
    """

    def __init__(self, model: nn.Module) -> None:
        self._model = model
        rng = Random(0)
        self.X = rng.uniform(ROWS, INPUTS)
        self.Q = rng.uniform(QUERIES, INPUTS)
        values = self.X[:, :OUTPUTS] + 0.3 * self.X[:, OUTPUTS:] ** 2
        # The quantile lies between two values, so half of the labels are +1 and none is 0.
        self.Y = (values - values.quantile(0.5, dim=0)).sign() if is_classifier(model) else values
        self.fitted = self.fit(self.X, self.Y)
        self.predicted = predict(self.fitted, self.Q)

    def new(self, dtype: torch.dtype = torch.float64) -> Any:
        """Return a copy of the model as it was given, moved as a run on the CPU moves it."""
        return copy.deepcopy(self._model).to("cpu", dtype)

    def fit(self, X: Tensor, Y: Tensor, model: Any = None, seed: int = 0) -> Any:
        """Fit `model`, or else a new copy, as a run does: with gradients on, and torch's generator seeded."""
        if model is None:
            model = self.new(X.dtype)
        with seeded_globally(seed, X.device), torch.enable_grad():
            model.fit(X.clone(), Y.clone())
        return model

    def answers(self, model: Any) -> dict[str, Tensor]:
        """Return all that a model fitted at X says, by the name of the method."""
        answers = {"forward": predict(model, self.Q)}
        with torch.no_grad():
            if has_moments(model):
                answers["moments"] = torch.cat([part.flatten() for part in model.moments(self.Q.clone())])
            if has_own_leave_one_out(model):
                answers["leave_one_out"] = model.leave_one_out(self.Y.clone())
        return answers


def predict(model: Any, X: Tensor) -> Tensor:
    """Return the model's predictions at a copy of X, which a faulty model therefore cannot change."""
    with torch.no_grad():
        predicted = model(X.clone())
    if not isinstance(predicted, Tensor):
        raise Broken(f"forward must return a tensor, not {type(predicted).__name__}.")
    return predicted


def agree(A: Tensor, B: Tensor, tolerance: float = 1e-4) -> bool:
    """True if two predictions have one shape and nearly the same values. The default allows for float32's rounding."""
    if A.shape != B.shape:
        return False
    return torch.allclose(A.double(), B.double(), rtol=tolerance, atol=tolerance, equal_nan=True)


def correlations(A: Tensor, B: Tensor) -> Tensor:
    """Return Pearson's correlation (m,) between each column of A (n, m) and that of B, or 0 for a constant column."""
    return torch.cosine_similarity(A - A.mean(0), B - B.mean(0), dim=0)


def require(holds: Any, message: str) -> None:
    """Raise `Broken` with the message unless the condition holds."""
    if not holds:
        raise Broken(message)


def require_shape(value: Any, shape: tuple[int, ...], what: str) -> None:
    """Raise `Broken` unless `value` is a tensor of this shape, with finite values. `what` names it."""
    require(isinstance(value, Tensor), f"{what} must be a tensor, not {type(value).__name__}.")
    require(value.shape == shape, f"{what} must have the shape {shape}, not {tuple(value.shape)}.")
    require(value.isfinite().all(), f"{what} must be finite, but has NaN or infinite values.")
