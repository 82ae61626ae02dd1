"""Choosing a batch that pushes a front forward and fills its gaps. Objectives are scaled to the front's extent."""

import torch
from torch import Tensor


def advance(Y: Tensor, front: Tensor) -> Tensor:
    """(k, n): how far each row of Y (k, M) beats each of `front` (n, M), over the objectives in which it does."""
    return torch.linalg.vector_norm((front - Y.unsqueeze(1)).clamp_min_(0), dim=2)


def choose_batch(Y: Tensor, front: Tensor, allowed: Tensor, count: int, novelty: float) -> Tensor:
    """Indices (count,) of rows of Y (k, M), each the most valuable given the front and those before it.

    A row's value is its least advance on any known point plus, if that is positive, `novelty` times its
    distance from the nearest one. A dominated row's value is minus its lag. Rows that are not `allowed` come last.
    """
    gain, between = advance(Y, front).amin(1), advance(Y, Y)
    distance, apart = torch.cdist(Y, front).amin(1), torch.cdist(Y, Y)
    lag = torch.zeros_like(gain)
    lag[gain == 0] = (front - Y[gain == 0].unsqueeze(1)).amax(2).amin(1)
    chosen = []
    for _ in range(count):
        value = torch.where(gain > 0, gain + novelty * distance, lag)
        chosen.append(best := value.masked_fill(~allowed, -torch.inf).argmax())
        allowed = allowed & (apart[best] > 0).index_fill(0, best, False)
        gain, distance = torch.minimum(gain, between[:, best]), torch.minimum(distance, apart[best])
    return torch.stack(chosen)
