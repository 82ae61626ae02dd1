"""Crossover and mutation in the unit cube."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsaea.operators.random import Random


def polynomial_mutation(rng: Random, X: Tensor, eta: float = 20.0) -> Tensor:
    """Clip X (..., d) to the cube, then mutate each variable with probability 1/d (Deb and Goyal, 1996)."""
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
    x, down = flat[sites], r < 0
    sign = 1 - 2 * down
    behind = down + sign * x
    step = 1 - (1 - abs(r) * (1 - behind ** (eta + 1))) ** (1 / (eta + 1))
    flat[sites] = (x + sign * step).clip(0, 1)


def simulated_binary_crossover(rng: Random, P: Tensor, Q: Tensor, eta: float = 20.0) -> tuple[Tensor, Tensor]:
    """The two children of each pair of parents P, Q (..., d). Each variable is crossed with probability ½."""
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
    """base + f (A - B) in each variable with probability `cr`, then mutation. All broadcast to (..., d)."""
    step = A - B
    if cr < 1:
        step = step * rng.bernoulli(cr, *step.shape)
    return polynomial_mutation(rng, base.add(step, alpha=f))
