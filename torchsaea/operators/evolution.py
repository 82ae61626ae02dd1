"""Differential evolution (DE) of q populations at once, on a score that is cheap to compute.

Each population has T members with D coordinates. In each generation, every member x gets a mutant v:

    current-to-best/1   v = x + f (best - x) + f (a - b)
    rand/1              v = c + f (a - b)

The *donors* a, b and c are distinct other members, drawn at random. The *trial* takes each coordinate from v with the
chance cr, and otherwise from x. It replaces x if its score is no higher.

The tensors are so small that the time depends on the number of operations, and hardly on their size. So the random
numbers are drawn in advance, the loop reuses its tensors, and all the steps v - x come from one product A @ P. Here P
is the population, and A is called the *mixing matrix*.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from torchsaea.operators.random import Random

# Crossover decisions are drawn for several generations at once, up to about this many. More take more memory, and
# fewer take more calls.
BLOCK = 2**17


@torch.inference_mode()
def differential_evolution(
    rng: Random, P: Tensor, score: Callable[[Tensor], Tensor], generations: int, f: float, cr: float, to_best: bool
) -> Tensor:
    """Evolve the populations P (q, T, D), and return the best point (q, D) of each: Algorithm 3 of Horaguchi et al.

    `score` maps points (q, T, D) of the unit cube to values (q, T), of which the least is the best. The mutation is
    current-to-best/1 if `to_best`, and otherwise rand/1.
    """
    q, T, D = P.shape
    mixing_matrices = _mixing_matrices(rng, generations, q, T, f, to_best)
    population = P.clone()
    # A member whose score is NaN counts as the worst, or no trial could ever replace it.
    scores = score(P).nan_to_num(torch.inf, torch.inf, -torch.inf)
    weight_of_best = P.new_full((q, T, 1), f)

    # The loop writes into these tensors. The two views change with the tensors that they are made from.
    best = P.new_empty(q, 1, dtype=torch.long)
    is_replaced = P.new_empty(q, T)
    best_for_each_member = best.unsqueeze(2).expand(q, T, 1)
    is_replaced_column = is_replaced.unsqueeze(2)
    steps = torch.empty_like(population)
    trials = torch.empty_like(population)

    generations_at_once = max(1, BLOCK // P.numel())
    for block in mixing_matrices.split(generations_at_once):
        crossover_masks = rng.bernoulli(cr, len(block), q, T, D).view(torch.uint8)
        # Each trial takes at least one coordinate from its mutant.
        always_crossed = rng.integers(D, len(block), q, T, 1)
        crossover_masks.scatter_(3, always_crossed, 1)

        for mixing, is_crossed in zip(block, crossover_masks, strict=True):
            if to_best:
                # The best member is known only now, so the term f * best is added to the matrix here.
                torch.argmin(scores, 1, keepdim=True, out=best)
                mixing.scatter_add_(2, best_for_each_member, weight_of_best)
            torch.bmm(mixing, population, out=steps)

            # Crossover: trials = population + steps * is_crossed. The copy turns the mask into real numbers.
            trials.copy_(is_crossed)
            torch.addcmul(population, steps, trials, out=trials)
            trials.clamp_(0, 1)

            # Selection: `is_replaced` holds 0 or 1, so the interpolation gives either the member or its trial.
            trial_scores = score(trials)
            torch.le(trial_scores, scores, out=is_replaced)
            population.lerp_(trials, is_replaced_column)
            scores = torch.fmin(scores, trial_scores)
    return best_of(population, scores)


def best_of(P: Tensor, scores: Tensor) -> Tensor:
    """The member (q, D) of each population P (q, k, D) with the least of `scores` (q, k). The first wins a tie."""
    best = scores.argmin(1).view(-1, 1, 1)
    return P.gather(1, best.expand(-1, 1, P.shape[2])).squeeze(1)


def _mixing_matrices(rng: Random, generations: int, q: int, T: int, f: float, to_best: bool) -> Tensor:
    """The matrices A (generations, q, T, T) for which A @ P is each member's step v - x to its mutant.

    If `to_best`, the step still lacks the term f * best, which the caller must add in each generation.
    """
    # All the matrices are built as one, with a row for each member of each population in each generation.
    n_rows = generations * q * T
    rows = np.arange(n_rows)
    members = rows % T
    # A donor lies 1 to T - 1 places after the member, going round, so it is never the member itself.
    n_donors = 2 if to_best else 3
    donors = [(members + 1 + offsets) % T for offsets in _distinct_draws(rng, T - 1, n_donors, n_rows)]

    A = np.zeros((n_rows, T))
    A[rows, members] = -f if to_best else -1
    # These are the weights of the donors a, b and c. Only rand/1 has the third.
    for donor, weight in zip(donors, (f, -f, 1), strict=False):
        A[rows, donor] = weight
    return torch.from_numpy(A).view(generations, q, T, T).to(rng.device, rng.dtype)


def _distinct_draws(rng: Random, high: int, k: int, count: int) -> list[np.ndarray]:
    """k arrays (count,) of random whole numbers from 0 to `high` - 1. No two arrays are equal at any position."""
    draws: list[np.ndarray] = []
    for n_taken, uniform in enumerate(rng.numpy.random((k, count))):
        # Draw a place among the numbers that are still free. Stepping over each taken number, from the least to the
        # greatest, then turns that place into the number itself.
        draw = (uniform * (high - n_taken)).astype(np.int64)
        taken_in_order = np.sort(draws, axis=0) if n_taken > 1 else draws
        for taken in taken_in_order:
            draw += draw >= taken
        draws.append(draw)
    return draws
