"""The searches on a model. Each works on q subproblems at once; a score maps (q, k, D) to (q, k, 1), least best."""

import numpy as np
import torch
from torch import Tensor

from torchsaea.operators.random import Random
from torchsaea.surrogates.base import Predictor

# The most crossover decisions that are drawn in one go.
BLOCK = 2**17


@torch.inference_mode()
def differential_evolution(
    rng: Random, P: Tensor, score: Predictor, generations: int, f: float, cr: float, to_best: bool
) -> tuple[Tensor, Tensor]:
    """Algorithm 3 of Horaguchi et al. on populations P (q, T, D): the best points (q, D) and their scores (q, 1).

    The mutation is current-to-best/1, or else rand/1. Tensors this small are bound by the number of
    operations, so the random numbers are drawn in advance and the mutation is one batched product.
    """
    q, T, D = P.shape
    mixing = _mixing_matrices(rng, generations, q, T, f, to_best)
    pull = P.new_full((q, T, 1), f)
    P, values = P.clone(), score(P)
    best, better = P.new_empty(q, 1, 1, dtype=torch.long), P.new_empty(q, T, 1)
    best_for_all, steps, trials = best.expand(q, T, 1), torch.empty_like(P), torch.empty_like(P)
    for block in mixing.split(max(1, BLOCK // P.numel())):
        crossed = rng.bernoulli(cr, len(block), q, T, D).view(torch.uint8)
        crossed.scatter_(3, rng.integers(D, len(block), q, T, 1), 1)
        for mix, cross in zip(block, crossed, strict=True):
            if to_best:
                torch.argmin(values, 1, keepdim=True, out=best)
                mix.scatter_add_(2, best_for_all, pull)
            torch.addcmul(P, torch.bmm(mix, P, out=steps), trials.copy_(cross), out=trials)
            scores = score(trials.clamp_(0, 1))
            P.lerp_(trials, torch.le(scores, values, out=better))
            values = torch.fmin(values, scores)
    return best_of(P, values)


def screen(children: Tensor, score: Predictor, accept: float) -> tuple[Tensor, Tensor]:
    """Algorithm 4 of Sonoda and Nakata on children (q, R, D): the first scored below `accept`, or else the best."""
    scores = score(children)
    return best_of(children, scores.masked_fill(scores < accept, -torch.inf))


def best_of(P: Tensor, scores: Tensor) -> tuple[Tensor, Tensor]:
    """The first best of each population (q, k, D), as (q, D), and its score (q, 1)."""
    least, index = scores.min(1, keepdim=True)
    return P.gather(1, index.expand(-1, 1, P.shape[2])).squeeze(1), least.squeeze(1)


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
