"""The random moves that make `auto`'s candidates. None of them knows where the centre of the cube is."""

import torch
from torch import Tensor

from torchsaea.operators.random import Random

# A local move changes at most about this many coordinates, as in TuRBO (Eriksson et al., 2019), by this much.
MOST_MOVED = 20
SMALLEST_STEP = 0.03
LARGEST_STEP = 0.3
SWITCH_CHANCE = 0.3
RIVAL_OPTIONS = 16

# As `Task.choices`: each unordered choice's coordinates, and its options' points.
Choices = tuple[tuple[slice, Tensor], ...]


def kick(rng: Random, X: Tensor) -> Tensor:
    """X (k, D) with about one coordinate drawn anew, a third of the time on a bound."""
    return torch.where(rng.bernoulli(1 / X.shape[1], *X.shape), (1.5 * rng.uniform(*X.shape) - 0.25).clamp(0, 1), X)


def switch(rng: Random, X: Tensor, choices: Choices) -> Tensor:
    """X (k, D) with, now and then, the option of one of its `choices` drawn anew."""
    X = X.clone()
    for columns, options in choices:
        switched = rng.bernoulli(SWITCH_CHANCE / len(choices), len(X), 1)
        X[:, columns] = torch.where(switched, options[rng.integers(len(options), len(X))], X[:, columns])
    return X


def try_option(rng: Random, X: Tensor, choices: Choices, tried: Tensor) -> Tensor:
    """X (k, D), all with one option of one of the `choices`: of a few, that which `tried` (n, D) has least often."""
    columns, options = choices[rng.numpy.integers(len(choices))]
    options = options[rng.permutation(len(options))[:RIVAL_OPTIONS]]
    uses = (torch.cdist(options, tried[:, columns]) < 1e-3).sum(1)
    X = X.clone()
    X[:, columns] = options[uses.argmin(0, keepdim=True)]
    return X


def recombine(rng: Random, X: Tensor, donors: Tensor) -> Tensor:
    """A differential step of X (k, D) towards `donors` (n, D), in anything from two coordinates to all."""
    k, D = X.shape
    A, B = donors[rng.integers(len(donors), 2, k)]
    crossed = rng.uniform(k, D) < 2 * D ** -rng.uniform(k, 1)
    return (X + crossed * (rng.uniform(k, 1) * (A - X) + rng.uniform(k, 1) * (A - B))).clamp(0, 1)


def mutate(rng: Random, X: Tensor) -> Tensor:
    """X (k, D) with a few coordinates, or now and then many, drawn anew. Half of them land on a bound."""
    k, D = X.shape
    mutated = _some(rng, D ** -rng.uniform(k, 1).sqrt(), D)
    inside = rng.uniform(k, 1).clamp_min(1e-6)
    return torch.where(mutated, ((rng.uniform(k, D) - (1 - inside) / 2) / inside).clamp(0, 1), X)


def slide(rng: Random, X: Tensor) -> Tensor:
    """X (k, D) with a run of neighbouring coordinates moved together towards a bound.

    Neighbours in a real problem are often alike, as are the years of a plan or the bars of a storey.
    """
    k, D = X.shape
    first, last = (D * (1.6 * rng.uniform(2, k, 1) - 0.3)).aminmax(dim=0)
    places = torch.arange(D, device=X.device)
    moved = (places >= first - 1) & (places <= last)
    return torch.lerp(X, rng.integers(2, k, 1).to(X.dtype), moved * rng.uniform(k, 1))


def perturb(rng: Random, X: Tensor) -> Tensor:
    """X (k, D) with a normal step in some of its coordinates."""
    k, D = X.shape
    moved = _some(rng, min(1, MOST_MOVED / D) * 0.1 ** rng.uniform(k, 1), D)
    sizes = LARGEST_STEP * (SMALLEST_STEP / LARGEST_STEP) ** rng.uniform(k, 1)
    return (X + moved * sizes * rng.normal(k, D)).clamp(0, 1)


def _some(rng: Random, chances: Tensor, D: int) -> Tensor:
    """A mask (k, D) with at least one coordinate in each row, and each of the others by the row's chance (k, 1)."""
    draws = rng.uniform(len(chances), D)
    return draws <= torch.maximum(chances, draws.amin(1, keepdim=True))
