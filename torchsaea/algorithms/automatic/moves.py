"""The random moves that make `auto`'s candidates. None of them knows where the centre of the cube is."""

import torch
from torch import Tensor

from torchsaea.operators.random import Random


def kick(rng: Random, X: Tensor) -> Tensor:
    """X (k, D) with about one coordinate drawn anew, a third of the time on a bound."""
    return torch.where(rng.bernoulli(1 / X.shape[1], *X.shape), (1.5 * rng.uniform(*X.shape) - 0.25).clamp(0, 1), X)


def recombine(rng: Random, X: Tensor, donors: Tensor) -> Tensor:
    """A differential step of X (k, D) towards `donors` (n, D), in anything from two coordinates to all."""
    k, D = X.shape
    A, B = donors[rng.integers(len(donors), 2, k)]
    crossed = rng.uniform(k, D) < 2 * D ** -rng.uniform(k, 1)
    return (X + crossed * (rng.uniform(k, 1) * (A - X) + rng.uniform(k, 1) * (A - B))).clamp(0, 1)


def mutate(rng: Random, X: Tensor) -> Tensor:
    """X (k, D) with a few coordinates, or now and then many, drawn anew. Half of them land on a bound."""
    k, D = X.shape
    draws = rng.uniform(k, D)
    mutated = draws <= torch.maximum(D ** -rng.uniform(k, 1).sqrt(), draws.amin(1, keepdim=True))
    inside = rng.uniform(k, 1).clamp_min(1e-6)
    return torch.where(mutated, ((rng.uniform(k, D) - (1 - inside) / 2) / inside).clamp(0, 1), X)
