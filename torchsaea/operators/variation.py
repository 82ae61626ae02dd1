"""Crossover and mutation in the unit cube."""

import torch
from torch import Tensor

from torchsaea.operators.random import Random


def polynomial_mutation(rng: Random, X: Tensor, eta: float = 20.0) -> Tensor:
    """Clip X (..., d) to the cube, then mutate each variable with probability 1/d (Deb and Goyal, 1996)."""
    X = X.clamp(0, 1).contiguous()
    # Drawing the sites, and not a mask, keeps the powers to one variable in d.
    count = rng.numpy.binomial(X.numel(), 1 / X.shape[-1])
    sites = torch.from_numpy(rng.numpy.choice(X.numel(), count, replace=False)).to(X.device)
    x, r = X.take(sites), 2 * rng.uniform(count) - 1
    room = torch.where(r <= 0, x, 1 - x)
    step = 1 - (1 - r.abs() * (1 - (1 - room) ** (eta + 1))) ** (1 / (eta + 1))
    return X.put_(sites, torch.addcmul(x, r.sign(), step).clamp_(0, 1))


def simulated_binary_crossover(rng: Random, P: Tensor, Q: Tensor, eta: float = 20.0) -> tuple[Tensor, Tensor]:
    """The two children of each pair of parents P, Q (..., d). Each variable is crossed with probability ½."""
    r = 2 * rng.uniform(*P.shape)
    beta = torch.where(r <= 1, r, 1 / (2 - r).clamp_min(1e-30)).log().div(eta + 1).exp()
    beta = torch.where(rng.bernoulli(0.5, *P.shape), beta, -beta)
    shift = (beta - 1) * (P - Q) / 2 * rng.bernoulli(0.5, *P.shape)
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
