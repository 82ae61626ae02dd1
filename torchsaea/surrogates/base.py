"""The surrogate contract, and what its implementations share.

Any `nn.Module` with `fit` and `forward` is a surrogate, so callers ask about the rest of the contract through the
functions here. The whole package uses this notation for shapes:

    n      training points
    q      points to predict at
    d      inputs
    m      outputs
    ...    leading batch dimensions. Each block of a batch is a separate model
"""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from torchsaea.common.errors import InputError
from torchsaea.operators.random import Random
from torchsaea.surrogates.state.loading import FitState

Predictor = Callable[[Tensor], Tensor]

# The folds that stand in for leave-one-out. Each costs a fit. With fewer, each fit lacks more of the data,
# and the errors are overstated.
FOLDS = 5


class Surrogate(FitState):
    """A model of m outputs over d inputs. Any module with `fit` and `forward` serves; this base is optional.

    What it adds is a `state_dict` that loads into any model of the same options, fitted or not. Hold what `fit`
    computes in buffers or parameters, or with `keep` and `keep_trained`.

    Two methods are optional. `moments(X)` returns the mean and the variance, both (..., q, m). `leave_one_out(Y)` takes
    targets (..., n, m) at the fitted inputs, and returns what each row would be predicted as from the others.

    Attributes:
        is_classifier: It is fitted on labels of +1 and -1, and its score is positive for +1.
        is_ranker: Only the order of its predictions of each output means anything. It is that of the targets.
        is_differentiable: Autograd gives the gradient of its predictions in X.
        noisy: Whether the targets are known to have noise. The algorithm sets it before a fit.
        rng: The random stream for the next fit. The algorithm sets it, so that one seed gives one history.
        run_seed: A seed that the run's seed fixes. Unlike `rng`, it is the same when a resumed run repeats a fit.

    Example:
        >>> import torch
        >>> from torchsaea.surrogates import Surrogate
        >>> class Linear(Surrogate):
        ...     def fit(self, X, Y):
        ...         self.keep(weights=torch.linalg.pinv(X) @ Y)
        ...
        ...     def forward(self, X):
        ...         return X @ self.weights
        >>> fitted, new = Linear(), Linear()
        >>> fitted.fit(torch.eye(2), torch.tensor([[3.0], [4.0]]))
        >>> new.load_state_dict(fitted.state_dict())
        <All keys matched successfully>
        >>> new(torch.ones(1, 2))
        tensor([[7.]])
    """

    is_classifier = False
    is_ranker = False
    is_differentiable = True
    noisy = False
    rng: Random | None = None
    run_seed = 0

    def fit(self, X: Tensor, Y: Tensor) -> None:
        """Learn from the data, in place of any earlier fit. Gradients are on.

        Args:
            X: Inputs (..., n, d) in the unit cube.
            Y: Targets (..., n, m).
        """
        raise NotImplementedError

    def forward(self, X: Tensor) -> Tensor:
        """Predict with the last fit. Call the model itself, as in `model(X)`.

        Args:
            X: Points (..., q, d). q may be 0.

        Returns:
            The predictions (..., q, m).
        """
        raise NotImplementedError

    def check_sizes(self, d: int, m: int) -> None:
        """Raise an InputError if the model cannot serve a problem of d inputs and m objectives."""

    def random(self, like: Tensor) -> Random:
        """Return the random stream for a fit on data with the device and dtype of `like`."""
        return self.rng or Random(0, device=like.device, dtype=like.dtype)


def is_classifier(model: nn.Module) -> bool:
    """True if the model is fitted on labels of +1 and -1."""
    return bool(getattr(model, "is_classifier", False))


def is_ranker(model: nn.Module) -> bool:
    """True if only the order of the model's predictions means anything."""
    return bool(getattr(model, "is_ranker", False))


def is_differentiable(model: nn.Module) -> bool:
    """True unless the model, or a model inside it, declares that it has no gradient in X."""
    return all(getattr(part, "is_differentiable", True) for part in model.modules())


def has_moments(model: nn.Module) -> bool:
    """True if `model.moments(X)` gives a mean and a variance."""
    return callable(getattr(model, "moments", None))


def has_own_leave_one_out(model: nn.Module) -> bool:
    """True if the model has a closed form for `leave_one_out`, which then costs no further fit."""
    return callable(getattr(model, "leave_one_out", None))


def check_sizes(model: nn.Module, d: int, m: int) -> None:
    """Let the model refuse a problem of d inputs and m objectives, before any evaluation is spent."""
    if isinstance(model, Surrogate):
        model.check_sizes(d, m)


def tell_of_noise(model: nn.Module, noisy: bool) -> None:
    """Tell the model, and the models inside it, whether the targets of the next fit have noise."""
    for part in model.modules():
        if hasattr(part, "fit"):
            part.noisy = noisy  # type: ignore[assignment]


def leave_one_out(model: Any, X: Tensor, Y: Tensor, fit: Callable[[Any, Tensor, Tensor], None] | None = None) -> Tensor:
    """Predict each row of Y from the other rows. The model is not changed.

    A model with a closed form uses it. Otherwise the rows are dealt into `FOLDS` folds, and each fold is predicted by a
    copy of the model that is fitted to the others.

    Args:
        model: A surrogate that was last fitted at X, though perhaps to other targets.
        X: The inputs (..., n, d).
        Y: The targets (..., n, m).
        fit: Called as `fit(copy, X, Y)` in place of `copy.fit(X, Y)`, so that an algorithm can count the fits.

    Returns:
        The predictions (..., n, m).
    """
    if has_own_leave_one_out(model):
        return model.leave_one_out(Y)
    n = X.shape[-2]
    if n < 2:
        raise InputError(f"Leave-one-out needs at least 2 points, not {n}.")

    folds = min(FOLDS, n)
    predictions = torch.empty_like(Y)
    for fold in range(folds):
        others = torch.tensor([row for row in range(n) if row % folds != fold], device=X.device)
        inputs = X.index_select(-2, others)
        targets = Y.index_select(-2, others)
        learner = copy.deepcopy(model)
        if fit is None:
            with torch.enable_grad():
                learner.fit(inputs, targets)
        else:
            fit(learner, inputs, targets)
        held_out = predictions[..., fold::folds, :]
        held_out.copy_(learner(X[..., fold::folds, :]).detach().reshape(held_out.shape))
    return predictions


def output_predictor(model: nn.Module, outputs: Tensor) -> Predictor:
    """Return a function from X (b, q, d) to (b, q, 1) that predicts only output `outputs[i]` for block i.

    A model offers `output_predictor(outputs)` itself if that is cheaper than predicting everything.
    """
    if hasattr(model, "output_predictor"):
        return model.output_predictor(outputs)  # type: ignore[operator]

    def predict(X: Tensor) -> Tensor:
        every_output = model(X.flatten(0, 1)).unflatten(0, X.shape[:2])
        return pick_outputs(every_output, outputs)

    return predict


def pick_outputs(predictions: Tensor, outputs: Tensor) -> Tensor:
    """From predictions (b, q, m), take column `outputs[i]` of block i, as (b, q, 1). A single column serves all."""
    if predictions.shape[2] == 1:
        return predictions
    return predictions.take_along_dim(outputs.view(-1, 1, 1), dim=2)


def blocks(T: Tensor) -> Tensor:
    """Reshape (..., n, d) to (b, n, d), for a model that takes the blocks of a batch in turn."""
    return T.reshape(-1, *T.shape[-2:])


def points_by_block(X: Tensor, batch: Sequence[int]) -> Tensor:
    """Arrange the points X (..., q, d) as (b, q', d) for the b models of a fit whose batch shape was `batch`.

    A fit with no batch has one model, which gets all the points.
    """
    if batch:
        return X.expand(*batch, -1, -1).flatten(0, -3)
    return X.flatten(0, -2).unsqueeze(0)


def vote(votes: Tensor, dim: int, correction: int) -> tuple[Tensor, Tensor]:
    """Return the mean and the variance of an ensemble's members, which lie along `dim`."""
    if not votes.numel():
        # `var_mean` would warn of an empty tensor.
        return votes.sum(dim), votes.sum(dim)
    variance, mean = torch.var_mean(votes, dim, correction=correction)
    return mean, variance


def diagonal(matrices: Tensor) -> Tensor:
    """Return a view (..., n) of the diagonals of matrices (..., n, n)."""
    return matrices.diagonal(dim1=-2, dim2=-1)


def safe_cholesky(K: Tensor) -> Tensor:
    """Return the lower Cholesky factor of K (..., n, n), with as little added to the diagonal as it takes."""
    factor, failed = torch.linalg.cholesky_ex(K)
    # The jitter is a share of the diagonal's mean. It starts at the size of the rounding errors.
    jitter = torch.finfo(K.dtype).eps * K.shape[-1]
    while failed.any() and jitter < 100:
        jitter *= 10
        mean_diagonal = diagonal(K).mean(-1, keepdim=True)
        added = jitter * mean_diagonal.expand(K.shape[:-1])
        factor, failed = torch.linalg.cholesky_ex(K + added.diag_embed())
    return factor
