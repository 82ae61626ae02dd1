"""Where a run's failures lie."""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from torchsaea.problems.problem import Problem
from torchsaea.problems.variables.kinds import Choice

# Of a pattern that chance could explain.
SIGNIFICANCE = 0.01


class Region(NamedTuple):
    """The designs with one variable above, below or equal to a value."""

    variable: str
    side: str
    value: float
    designs: int
    failures: int
    # The log likelihood that a failure rate of its own gains over one rate for all.
    gain: float


def failure_regions(problem: Problem, X: np.ndarray, failed: np.ndarray) -> list[Region]:
    """For each variable that varies in X (n, n_var), the region that best sets the failures apart. Best first."""
    regions = []
    for (name, kind), column in zip(problem.variables.items(), problem.space.masked(X).T, strict=True):
        known = np.isfinite(column)
        values, places = np.unique(column[known], return_inverse=True)
        if len(values) < 2:
            continue
        counts = np.stack([np.bincount(places), np.bincount(places, failed[known])])
        total, up_to = counts.sum(1, keepdims=True), counts.cumsum(1)[:, :-1]
        # A threshold is the nearest value outside its region.
        sides = {"above": (values[:-1], total - up_to), "below": (values[1:], up_to)}
        candidates = []
        for side, (ends, inside) in ({"equal to": (values, counts)} if isinstance(kind, Choice) else sides).items():
            gains = _likelihood(*inside) + _likelihood(*(total - inside)) - _likelihood(*total)
            best = int((gains := np.where(inside[1] * total[0] > total[1] * inside[0], gains, 0)).argmax())
            candidates.append(Region(name, side, ends[best], int(inside[0, best]), int(inside[1, best]), gains[best]))
        regions.append(max(candidates, key=lambda region: region.gain))
    return sorted(regions, key=lambda region: -region.gain)


def is_telling(region: Region, X: np.ndarray) -> bool:
    """Whether chance is unlikely to give so clear a region. By Chernoff's bound, over all the tests that were made.

    Near thresholds cut the designs almost alike, so each side of a variable counts as log(n) tests.
    """
    tests = 2 * X.shape[1] * np.log(len(X))
    return region.gain > np.log(tests / SIGNIFICANCE)


def _likelihood(designs: np.ndarray, failures: np.ndarray) -> np.ndarray:
    return xlogy(failures, failures / designs) + xlogy(designs - failures, 1 - failures / designs)
