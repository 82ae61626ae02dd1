"""The surrogate contract, and what its implementations share."""

import inspect
from collections.abc import Callable

import torch
from torch import Tensor, nn

from torchsaea.common.options import label
from torchsaea.operators.random import Random

Predictor = Callable[[Tensor], Tensor]


class Surrogate(nn.Module):
    """A model of m outputs over d inputs. Any module with `fit` and `forward` serves; this base is optional.

    A classifier is fitted on labels of +1 and -1, and returns a score that is positive for +1.
    A model with uncertainty also has `moments(X)`, which returns the mean and the variance.
    """

    is_classifier = False
    # Set by the algorithm before each fit, so that one seed gives one history.
    rng: Random | None = None
    # Fixed by the run's seed. Unlike `rng`, it is the same when a resumed run repeats a fit.
    run_seed = 0

    def fit(self, X: Tensor, Y: Tensor) -> None:
        """Learn from inputs X (..., n, d) and targets Y (..., n, m)."""
        raise NotImplementedError

    def forward(self, X: Tensor) -> Tensor:
        """Predictions (..., q, m) at X (..., q, d)."""
        raise NotImplementedError

    def resume(self) -> None:
        """Called once a checkpoint has put back the parameters and buffers."""

    def extra_repr(self) -> str:
        """The options, by which a run folder tells one surrogate from another."""
        names = inspect.signature(type(self)).parameters
        return ", ".join(f"{name}={label(vars(self)[name], 1)}" for name in names if name in vars(self))

    def keep(self, **tensors: Tensor) -> None:
        """Hold the products of a fit as buffers. `.to()` moves them, but a checkpoint need not store them."""
        for name, tensor in tensors.items():
            if name in self._buffers:
                self._buffers[name] = tensor.detach()  # registering again takes ten times as long
            else:
                self.register_buffer(name, tensor.detach(), persistent=False)

    def random(self, like: Tensor) -> Random:
        """The random stream for a fit on data like this."""
        return self.rng or Random(0, device=like.device, dtype=like.dtype)


def output_predictor(model: nn.Module, outputs: Tensor) -> Predictor:
    """A function from X (b, q, d) to (b, q, 1) that predicts output `outputs[i]` for block i alone.

    A model offers `output_predictor(outputs)` itself if that is cheaper than predicting everything.
    """
    if hasattr(model, "output_predictor"):
        return model.output_predictor(outputs)  # type: ignore[operator]

    def predict(X: Tensor) -> Tensor:
        every = model(X.flatten(0, 1)).unflatten(0, X.shape[:2])
        return every if every.shape[2] == 1 else every.take_along_dim(outputs.view(-1, 1, 1), dim=2)

    return predict


def blocks(T: Tensor) -> Tensor:
    """(..., n, d) as (b, n, d), for a model that takes the members of a batch in turn."""
    return T.reshape(-1, *T.shape[-2:])


def vote(votes: Tensor, dim: int, correction: int) -> tuple[Tensor, Tensor]:
    """The mean and the variance of an ensemble's members, which lie along `dim`."""
    if not votes.numel():  # of which `var_mean` would warn
        return votes.sum(dim), votes.sum(dim)
    return torch.var_mean(votes, dim, correction=correction)[::-1]


def safe_cholesky(K: Tensor) -> Tensor:
    """The lower factor of K (..., n, n), with as little added to the diagonal as it takes."""
    factor, failed = torch.linalg.cholesky_ex(K)
    jitter = torch.finfo(K.dtype).eps * K.shape[-1]
    while failed.any() and jitter < 100:
        jitter *= 10
        diagonal = jitter * K.diagonal(dim1=-2, dim2=-1).mean(-1, keepdim=True).expand(K.shape[:-1])
        factor, failed = torch.linalg.cholesky_ex(K + diagonal.diag_embed())
    return factor
