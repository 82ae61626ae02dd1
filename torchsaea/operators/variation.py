"""Crossover and mutation in the unit cube."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsaea.operators.random import Random


def polynomial_mutation(rng: Random, X: Tensor, eta: float = 20.0) -> Tensor:
    """Polynomial mutation (Deb and Goyal, 1996), of each variable with probability 1/d.

    Args:
        rng: The random stream.
        X: Designs (..., d). They are first clipped to the unit cube.
        eta: The distribution index. A larger one gives smaller steps.

    Returns:
        New designs (..., d) in the unit cube. `X` itself is not changed.

    Example:
        >>> import torchsaea as ts
        >>> rng = ts.operators.Random(0)
        >>> ts.operators.polynomial_mutation(rng, rng.uniform(6, 3)).shape
        torch.Size([6, 3])
    """
    X = X.clamp(0, 1).contiguous()
    # Drawing the sites, and not a mask, keeps the powers to one variable in d.
    sites = rng.coins(1 / X.shape[-1], X.numel()).nonzero()[0]
    r = 2 * rng.numpy.random(len(sites)) - 1
    if X.is_cpu:  # NumPy is several times quicker on so few numbers
        _mutate(X.numpy().reshape(-1), sites, r, eta)
    else:
        _mutate(X.view(-1), torch.from_numpy(sites).to(X.device), torch.from_numpy(r).to(X), eta)
    return X


def _mutate(flat: Any, sites: Any, r: Any, eta: float) -> None:
    """Move `flat[sites]` up or down by the quantiles r in (-1, 1). They are all arrays, or all tensors."""
    x = flat[sites]
    down = r < 0
    sign = 1 - 2 * down
    # This is 1 less the distance to the bound ahead, so that no step passes that bound.
    behind = down + sign * x
    share_within_bound = 1 - behind ** (eta + 1)
    step = 1 - (1 - abs(r) * share_within_bound) ** (1 / (eta + 1))
    flat[sites] = (x + sign * step).clip(0, 1)


def simulated_binary_crossover(rng: Random, P: Tensor, Q: Tensor, eta: float = 20.0) -> tuple[Tensor, Tensor]:
    """Simulated binary crossover, of each variable with probability ½.

    Args:
        rng: The random stream.
        P: The first parent of each pair (..., d).
        Q: The second parent of each pair (..., d).
        eta: The distribution index. A larger one keeps the children nearer to their parents.

    Returns:
        The two children of each pair, both (..., d). They have the parents' mean, and may lie outside the unit cube.

    Example:
        >>> import torchsaea as ts
        >>> rng = ts.operators.Random(0)
        >>> P, Q = rng.uniform(2, 5, 3)
        >>> first, second = ts.operators.simulated_binary_crossover(rng, P, Q)
        >>> (first + second).allclose(P + Q)
        True
    """
    sites = rng.coins(0.5, P.numel()).nonzero()[0]
    # The spread β has a Laplace-distributed logarithm, and a sign that says which child gets which side.
    log_sign, sign = 1 - 2 * rng.coins(0.5, 2, len(sites))
    shares = np.zeros(P.numel())
    shares[sites] = (sign * np.exp(log_sign * rng.numpy.standard_exponential(len(sites)) / (eta + 1)) - 1) / 2
    shift = (P - Q).mul_(torch.from_numpy(shares.reshape(P.shape)).to(P))
    return P + shift, Q - shift


def genetic_variation(rng: Random, parents: Tensor, eta_c: float = 20.0, eta_m: float = 20.0) -> Tensor:
    """Crossover of parent i with parent i + h, then mutation: (2h or 2h + 1, d) to (2h, d)."""
    half = len(parents) // 2
    children = simulated_binary_crossover(rng, parents[:half], parents[half : 2 * half], eta_c)
    return polynomial_mutation(rng, torch.cat(children), eta_m)


def differential_variation(rng: Random, base: Tensor, A: Tensor, B: Tensor, f: float = 0.5, cr: float = 1.0) -> Tensor:
    """The step of differential evolution, base + f (A - B), and then polynomial mutation.

    Args:
        rng: The random stream.
        base: The designs that the steps start from. It broadcasts to (..., d), as `A` and `B` do.
        A: The designs that the differences point to.
        B: The designs that the differences point from.
        f: The scale of the differences.
        cr: The crossover rate: the chance that a variable takes its step.

    Returns:
        New designs (..., d) in the unit cube.

    Example:
        >>> import torchsaea as ts
        >>> rng = ts.operators.Random(0)
        >>> base, A, B = rng.uniform(3, 5, 2)
        >>> ts.operators.differential_variation(rng, base, A, B, f=0.5).shape
        torch.Size([5, 2])
    """
    step = A - B
    if cr < 1:
        step = step * rng.bernoulli(cr, *step.shape)
    return polynomial_mutation(rng, base.add(step, alpha=f))
