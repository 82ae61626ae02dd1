"""Groups of points, and one representative of each."""

import torch
from torch import Tensor

from torchsaea.operators.random import Random
from torchsaea.operators.scaling import squared_distances

MOST_PASSES = 100


def kmeans(rng: Random, X: Tensor, k: int) -> tuple[Tensor, Tensor]:
    """Lloyd's algorithm on X (n, d) from a k-means++ start: the groups (n,) and centres (min(k, n), d).

    A group can be empty, as when fewer than k rows differ. It then keeps its last centre.
    """
    origin = X.mean(0)
    X, k = X - origin, min(k, len(X))
    centres = X[_seeds(rng, X, k)]
    groups = squared_distances(X, centres).argmin(1)
    for _ in range(MOST_PASSES):
        members = X.new_zeros(k, len(X)).scatter_(0, groups.unsqueeze(0), 1)
        sizes = members.sum(1, keepdim=True)
        centres = torch.where(sizes > 0, members @ X / sizes, centres)
        previous, groups = groups, squared_distances(X, centres).argmin(1)
        if torch.equal(groups, previous):
            break
    return groups, centres + origin


def _seeds(rng: Random, X: Tensor, k: int) -> Tensor:
    """Rows drawn in proportion to their squared distance from earlier ones, by a race of exponentials."""
    seeds, gaps = [rng.integers(len(X), 1)], X.new_full((len(X),), torch.inf)
    for waits in rng.uniform(k - 1, len(X)).log().abs():
        gaps = torch.minimum(gaps, (X - X[seeds[-1]]).square().sum(1))
        seeds.append((gaps / waits).argmax(0, keepdim=True))
    return torch.cat(seeds)


def fuzzy_centres(rng: Random, X: Tensor, k: int, tolerance: float = 0.05) -> Tensor:
    """The centres (k, d) of fuzzy c-means on X (n, d), with exponent 2, from random memberships."""
    affinity, previous = rng.uniform(k, len(X)), X.new_full((), torch.inf)
    for _ in range(MOST_PASSES):
        weights = (affinity / affinity.sum(0)).square().clamp_min(1e-30)
        centres = weights @ X / weights.sum(1, keepdim=True)
        distances = squared_distances(centres, X).clamp_min(1e-12)
        affinity, cost = 1 / distances, (weights * distances).sum()
        if (cost - previous).abs() < tolerance:
            break
        previous = cost
    return centres


def best_of_each(groups: Tensor, cost: Tensor) -> Tensor:
    """The index of the least `cost` (n,) in each of the `groups` (n,) that has a member, by group."""
    order = cost.argsort(stable=True)
    labels, by_group = groups[order].sort(stable=True)
    return order[by_group][labels.diff(prepend=labels[:1] - 1) != 0]


def medoids(rng: Random, X: Tensor, k: int) -> Tensor:
    """Indices of up to k rows of X (n, d): the nearest to each k-means centre."""
    groups, centres = kmeans(rng, X, k)
    return best_of_each(groups, (X - centres[groups]).square().sum(1))
