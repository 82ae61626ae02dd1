"""Differential evolution of q populations at once, on a score that is cheap to ask."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from torchsaea.operators.random import Random

# The most crossover decisions that are drawn in one go.
BLOCK = 2**17


@torch.inference_mode()
def differential_evolution(
    rng: Random, P: Tensor, score: Callable[[Tensor], Tensor], generations: int, f: float, cr: float, to_best: bool
) -> Tensor:
    """Algorithm 3 of Horaguchi et al.: the best points (q, D) from populations P (q, T, D). `score` gives (q, T).

    The mutation is current-to-best/1, or else rand/1. Tensors this small are bound by the number of
    operations, so the random numbers are drawn in advance and the mutation is one batched product.
    """
    q, T, D = P.shape
    mixing = _mixing_matrices(rng, generations, q, T, f, to_best)
    P, values, pull = P.clone(), score(P), P.new_full((q, T, 1), f)
    best, better = P.new_empty(q, 1, dtype=torch.long), P.new_empty(q, T)
    best_for_all, replaced = best.unsqueeze(2).expand(q, T, 1), better.unsqueeze(2)
    steps, trials = torch.empty_like(P), torch.empty_like(P)
    for block in mixing.split(max(1, BLOCK // P.numel())):
        crossed = rng.bernoulli(cr, len(block), q, T, D).view(torch.uint8)
        crossed.scatter_(3, rng.integers(D, len(block), q, T, 1), 1)
        for mix, cross in zip(block, crossed, strict=True):
            if to_best:
                torch.argmin(values, 1, keepdim=True, out=best)
                mix.scatter_add_(2, best_for_all, pull)
            torch.addcmul(P, torch.bmm(mix, P, out=steps), trials.copy_(cross), out=trials)
            scores = score(trials.clamp_(0, 1))
            torch.le(scores, values, out=better)
            P.lerp_(trials, replaced)
            values = torch.fmin(values, scores)
    return best_of(P, values)


def best_of(P: Tensor, scores: Tensor) -> Tensor:
    """The first best (q, D) of each population P (q, k, D), by `scores` (q, k)."""
    return P.gather(1, scores.argmin(1).view(-1, 1, 1).expand(-1, 1, P.shape[2])).squeeze(1)


def _mixing_matrices(rng: Random, generations: int, q: int, T: int, f: float, to_best: bool) -> Tensor:
    """A (generations, q, T, T) such that A @ P is each member's step to its mutant, but for the pull to the best."""
    count = generations * q * T
    rows, own = np.arange(count), np.arange(count) % T
    donors = [(own + 1 + offsets) % T for offsets in _distinct(rng, T - 1, 2 if to_best else 3, count)]
    A = np.zeros((count, T))
    A[rows, own] = -f if to_best else -1
    for donor, weight in zip(donors, (f, -f, 1), strict=False):
        A[rows, donor] = weight
    return torch.from_numpy(A).view(generations, q, T, T).to(rng.device, rng.dtype)


def _distinct(rng: Random, high: int, k: int, count: int) -> list[np.ndarray]:
    """k arrays (count,) of numbers below `high`, which differ from each other at every position."""
    draws: list[np.ndarray] = []
    for index, uniform in enumerate(rng.numpy.random((k, count))):
        draw = (uniform * (high - index)).astype(np.int64)
        for earlier in np.sort(draws, axis=0) if index > 1 else draws:
            draw += draw >= earlier
        draws.append(draw)
    return draws
