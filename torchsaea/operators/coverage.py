"""Choosing a batch that pushes a front forward and fills its gaps. Objectives are scaled to the front's extent."""

import math

import torch
from torch import Tensor


def advance(Y: Tensor, front: Tensor) -> Tensor:
    """(k, n): how far each row of Y (k, M) beats each of `front` (n, M), over the objectives in which it does."""
    return torch.linalg.vector_norm((front - Y.unsqueeze(1)).clamp_min_(0), dim=2)


def lead(Y: Tensor, front: Tensor) -> Tensor:
    """(k,): the least advance of each row of Y (k, M) on any of `front` (n, M), or minus its lag if it is dominated."""
    gains = advance(Y, front)
    return torch.where(gains > 0, gains, (front - Y.unsqueeze(1)).amax(2)).amin(1)


def expected_advance(Y: Tensor, hoped: Tensor, front: Tensor, novelty: float) -> Tensor:
    """(k,): `choose_batch`'s value of uncertain rows, with mean Y (k, M) and `hoped` one deviation better.

    The lead is taken to be normal, so this is the expected improvement of Jones et al. (1998) in it.
    """
    mean = lead(Y, front)
    deviation = (lead(hoped, front) - mean).clamp_min(1e-9)
    z = (mean / deviation).double().clamp_min(-6)
    chance, density = torch.special.ndtr(z), (-z.square() / 2).exp() / math.sqrt(2 * math.pi)
    return (deviation * (z * chance + density) + novelty * torch.cdist(Y, front).amin(1) * chance).to(Y.dtype)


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
