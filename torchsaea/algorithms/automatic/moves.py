"""The random moves that make `auto`'s candidates.

Each takes k points X (k, D) of the unit cube, and returns k moved points. None is drawn towards the centre of the cube,
where the optimum of many test problems lies.
"""

import torch
from torch import Tensor

from torchsaea.operators.random import Random
from torchsaea.operators.scaling import distances

# `perturb` changes at most about this many coordinates, as in TuRBO (Eriksson et al., 2019). A step in more of them
# rarely improves a good design, and a step in fewer makes slow progress when there are many.
MOST_PERTURBED = 20
# It changes at least this share of that number. A smaller share would mostly repeat moves in one coordinate.
LEAST_PERTURBED_SHARE = 0.1
# The range of the standard deviation of its steps. Smaller steps are left to the gradient, and larger ones to `mutate`.
SMALLEST_STEP = 0.03
LARGEST_STEP = 0.3
# A new value, or the end of a run of coordinates, is drawn up to this share of its range beyond each bound, and then
# clamped. More overshoot tries the bounds more, and the inside less.
OVERSHOOT = 0.25
# The chance that `switch_option` draws an option anew. A larger one finds better options sooner, but a design is
# usually tuned to the option that it has.
SWITCH_CHANCE = 0.3
# `force_rare_option` compares this many options. More would find a rarer one, at a cost that grows with the list.
OPTIONS_COMPARED = 16
# A design has an option if it is this close to the option's point. This allows for rounding errors only.
SAME_OPTION = 1e-3

# As `Task.choices`: each unordered choice's coordinates, and its options' points.
Choices = tuple[tuple[slice, Tensor], ...]


def redraw_one(rng: Random, X: Tensor) -> Tensor:
    """X (k, D) with about one coordinate of each row drawn anew. A third of the new values lie on a bound."""
    k, D = X.shape
    is_redrawn = rng.bernoulli(1 / D, k, D)
    values = _uniform_with_overshoot(rng, k, D).clamp(0, 1)
    return torch.where(is_redrawn, values, X)


def switch_option(rng: Random, X: Tensor, choices: Choices) -> Tensor:
    """X (k, D) with, in some rows, the option of one of the `choices` drawn anew."""
    k = len(X)
    X = X.clone()
    for columns, options in choices:
        is_switched = rng.bernoulli(SWITCH_CHANCE / len(choices), k, 1)
        new_options = options[rng.integers(len(options), k)]
        X[:, columns] = torch.where(is_switched, new_options, X[:, columns])
    return X


def force_rare_option(rng: Random, X: Tensor, choices: Choices, tried: Tensor) -> Tensor:
    """X (k, D) with one random choice set, in every row, to an option that the designs `tried` (n, D) seldom have."""
    columns, options = choices[rng.numpy.integers(len(choices))]
    compared = options[rng.permutation(len(options))[:OPTIONS_COMPARED]]
    has_option = distances(compared, tried[:, columns]) < SAME_OPTION
    rarest = has_option.sum(1).argmin(0, keepdim=True)
    X = X.clone()
    X[:, columns] = compared[rarest]
    return X


def recombine(rng: Random, X: Tensor, donors: Tensor) -> Tensor:
    """X (k, D) after a step of differential evolution, with two random `donors` (n, D) for each row.

    A row moves towards the first donor, and along the difference between the two. Each row has its own rate of
    crossover, so the number of coordinates that change ranges from about two to all.
    """
    k, D = X.shape
    first, second = donors[rng.integers(len(donors), 2, k)]
    draws = rng.uniform(k, D)
    crossover_rates = 2 * D ** -rng.uniform(k, 1)
    is_crossed = draws < crossover_rates
    towards_donor = rng.uniform(k, 1) * (first - X)
    along_difference = rng.uniform(k, 1) * (first - second)
    moved = X + is_crossed * (towards_donor + along_difference)
    return moved.clamp(0, 1)


def mutate(rng: Random, X: Tensor) -> Tensor:
    """X (k, D) with a few coordinates, or now and then many, drawn anew. Half of those land on a bound."""
    k, D = X.shape
    # The rates lie between 1 / D and 1. The square root makes the low ones more common.
    rates = D ** -rng.uniform(k, 1).sqrt()
    is_mutated = _random_coordinates(rng, rates, D)
    # Each row has its own share of values that stay inside the bounds, so some rows go to a corner of the cube.
    inside_share = rng.uniform(k, 1).clamp_min(1e-6)
    share_per_bound = (1 - inside_share) / 2
    values = (rng.uniform(k, D) - share_per_bound) / inside_share
    return torch.where(is_mutated, values.clamp(0, 1), X)


def slide(rng: Random, X: Tensor) -> Tensor:
    """X (k, D) with a run of neighbouring coordinates moved together, a random part of the way to one bound.

    Neighbours in a real problem are often alike, as are the years of a plan or the bars of a storey.
    """
    k, D = X.shape
    ends = D * _uniform_with_overshoot(rng, 2, k, 1)
    first, last = ends.aminmax(dim=0)
    coordinates = torch.arange(D, device=X.device)
    is_in_run = (coordinates >= first - 1) & (coordinates <= last)
    bounds = rng.integers(2, k, 1).to(X.dtype)
    shares = rng.uniform(k, 1)
    return torch.lerp(X, bounds, is_in_run * shares)


def perturb(rng: Random, X: Tensor) -> Tensor:
    """X (k, D) with a normal step in some coordinates. Their number and the step's size are log-uniform."""
    k, D = X.shape
    highest_rate = min(1, MOST_PERTURBED / D)
    rates = highest_rate * LEAST_PERTURBED_SHARE ** rng.uniform(k, 1)
    is_moved = _random_coordinates(rng, rates, D)
    step_sizes = LARGEST_STEP * (SMALLEST_STEP / LARGEST_STEP) ** rng.uniform(k, 1)
    steps = is_moved * step_sizes * rng.normal(k, D)
    return (X + steps).clamp(0, 1)


def scatter(rng: Random, k: int, D: int) -> Tensor:
    """Points (k, D) around the middle of a neighbourhood's local cube, where its best design is, at many distances."""
    step_sizes = LARGEST_STEP * SMALLEST_STEP ** rng.uniform(k, 1)
    return (0.5 + step_sizes * rng.normal(k, D)).clamp(0, 1)


def _random_coordinates(rng: Random, rates: Tensor, D: int) -> Tensor:
    """A mask (k, D) that has each coordinate with its row's chance in `rates` (k, 1), and at least one in each row."""
    draws = rng.uniform(len(rates), D)
    least_draws = draws.amin(1, keepdim=True)
    return draws <= torch.maximum(rates, least_draws)


def _uniform_with_overshoot(rng: Random, *shape: int) -> Tensor:
    """Uniform draws between -`OVERSHOOT` and 1 + `OVERSHOOT`."""
    return (1 + 2 * OVERSHOOT) * rng.uniform(*shape) - OVERSHOOT
