"""Variables that a table cannot tell apart, because one of them follows from the others."""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from math import comb
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth
from scipy.sparse.csgraph import connected_components

from torchsaea.problems.variables.space import Space

# A variable is predicted from polynomials of this degree in the others. A higher one finds more winding relations, and
# needs more designs.
DEGREE = 3
# Products of up to so many predictors are tried too, up to this degree. Larger numbers find rarer relations, and take
# longer.
MOST_FACTORS = 3
PRODUCT_DEGREE = 5
# Another predictor is taken only if it explains this share of what is left. A smaller share finds larger groups, such
# as a mixture of many parts, and takes longer.
LEAST_GAIN = 0.08
# Directions below this share of the largest are rounding errors.
RANK_TOLERANCE = 1e-8


class Relation(NamedTuple):
    """Some variables that predict another. All are given by their places."""

    variable: int
    predictors: tuple[int, ...]
    # The share of the variable's variance that they leave, adjusted for the number of fitted terms.
    unexplained: float


def relations(space: Space, U: np.ndarray) -> list[Relation]:
    """For each variable, how well ever more of the others predict it in the distinct designs U (k, n_dim).

    The predictors are added one at a time, the most helpful first.
    """
    coordinates = {variable: U[:, space.owners == variable] for variable in range(len(space.variables))}
    centred = {variable: part - part.mean(0) for variable, part in coordinates.items() if np.ptp(part, axis=0).any()}
    if len(centred) < 2:
        return []
    bases = {variable: _basis(part) for variable, part in centred.items()}
    terms = np.hstack(list(bases.values()))
    owners = np.concatenate([np.full(basis.shape[1], variable) for variable, basis in bases.items()])

    found = []
    for variable, target in centred.items():
        # A conditional variable shows whether it is active, and so gives away those that decide on it.
        children = [child for child in space.conditional if variable in space.ancestors([child])]
        is_allowed = ~np.isin(owners, [variable, *children])
        for predictors, unexplained in _forward_selection(target, terms, owners, is_allowed):
            if len(predictors) > 1:
                unexplained = min(unexplained, _left_by_products(target, [centred[one] for one in predictors]))
            found.append(Relation(variable, predictors, unexplained))
    return found


def groups(found: list[Relation], n_var: int, most_unexplained: float) -> list[list[int]]:
    """The groups of variables that are tied by relations which leave at most this share unexplained."""
    # A variable's first close relation is its shortest.
    shortest: dict[int, tuple[int, ...]] = {}
    for relation in found:
        if relation.unexplained <= most_unexplained:
            shortest.setdefault(relation.variable, relation.predictors)
    is_tied = np.zeros((n_var, n_var), bool)
    for variable, predictors in shortest.items():
        is_tied[variable, list(predictors)] = True
    _, labels = connected_components(is_tied, directed=False)
    shared_labels = np.flatnonzero(np.bincount(labels) > 1)
    return [np.flatnonzero(labels == label).tolist() for label in shared_labels]


def _basis(centred: np.ndarray) -> np.ndarray:
    """(k, t): orthonormal terms with a mean of 0, for predicting from one variable's `centred` coordinates (k, c)."""
    if centred.shape[1] == 1:
        powers = (centred / np.abs(centred).max()) ** np.arange(1, DEGREE + 1)
        centred = powers - powers.mean(0)
    return orth(centred, rcond=RANK_TOLERANCE)


def _left_by_products(target: np.ndarray, predictors: list[np.ndarray]) -> float:
    """The share of the variance of `target` (k, c) that polynomials in all the centred `predictors` together leave.

    They find a product or a ratio, such as an area beside its width and height, which no sum of curves fits.
    """
    coordinates = np.hstack(predictors)
    coordinates = coordinates / (np.abs(coordinates).max(0) + RANK_TOLERANCE)
    n_coordinates = coordinates.shape[1]
    degrees_of_freedom = len(target) - 1
    degrees = [d for d in range(2, PRODUCT_DEGREE + 1) if comb(n_coordinates + d, d) <= degrees_of_freedom / 2]
    if not degrees or n_coordinates > MOST_FACTORS:
        return 1.0
    # Beside a column of ones, the products of the highest degree include all the lower ones.
    columns = np.column_stack([np.ones(len(target)), coordinates])
    choices = combinations_with_replacement(range(n_coordinates + 1), degrees[-1])
    basis = orth(np.column_stack([columns[:, choice].prod(1) for choice in choices]), rcond=RANK_TOLERANCE)
    residual = target - basis @ (basis.T @ target)
    left = len(target) - basis.shape[1]
    return float((residual**2).sum() / (target**2).sum() * degrees_of_freedom / left)


def _forward_selection(
    target: np.ndarray, terms: np.ndarray, owners: np.ndarray, is_allowed: np.ndarray
) -> Iterator[tuple[tuple[int, ...], float]]:
    """Growing sets of predictors of `target` (k, c), each with the share of its variance that they leave.

    `terms` (k, t) belong to the variables `owners` (t,), and only those in the mask `is_allowed` (t,) may be used.
    """
    degrees_of_freedom = len(target) - 1
    total = (target**2).sum()
    residual = target
    predictors: tuple[int, ...] = ()
    while (residual**2).sum() > RANK_TOLERANCE * total:
        explained = np.bincount(owners, is_allowed * ((terms.T @ residual) ** 2).sum(1))
        if explained.max() < LEAST_GAIN * (residual**2).sum():
            return
        predictors += (int(explained.argmax()),)
        basis = orth(terms[:, np.isin(owners, predictors)], rcond=RANK_TOLERANCE)
        # With many terms for few designs, anything can be fitted. One predictor is always tried.
        if len(predictors) > 1 and basis.shape[1] > degrees_of_freedom / 2:
            return
        left = degrees_of_freedom - basis.shape[1]
        residual = target - basis @ (basis.T @ target)
        yield predictors, float((residual**2).sum() / total * degrees_of_freedom / max(left, 1))
