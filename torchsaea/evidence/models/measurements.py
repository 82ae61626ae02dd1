"""The rows that one output's model is made from, in an order that depends on their values alone."""

from functools import cached_property

import numpy as np

from torchsaea.evidence.models.observations import Observations
from torchsaea.evidence.models.scales import Scale
from torchsaea.evidence.repeats import design_means


class Measurements:
    """Finite values y (n,) at cube points U (n, d), with n ≥ 1. `sem` (n,) has their standard errors, or NaN.

    Attributes:
        points: (k, d): the distinct designs. Their order is random, so the first ones are a fair sample.
        designs: (n,): each row's place among the `points`, in rising order.
        y: (n,): the values, in the order of `designs`.
        sem: (n,): their standard errors, or NaN.
    """

    def __init__(self, U: np.ndarray, y: np.ndarray, sem: np.ndarray | None = None) -> None:
        sem = np.full(len(y), np.nan) if sem is None else np.where(sem >= 0, sem, np.nan)
        # Adding 0 turns -0 into 0, which has other bytes.
        sorted_points, sorted_places = np.unique(U + 0.0, axis=0, return_inverse=True)
        shuffle = np.random.default_rng(0).permutation(len(sorted_points))
        designs = shuffle.argsort()[sorted_places.ravel()]
        order = np.lexsort([sem, y, designs])
        self.points = sorted_points[shuffle]
        self.designs = designs[order]
        self.y = y[order]
        self.sem = sem[order]
        self._places = {point.tobytes(): place for place, point in enumerate(self.points)}

    @cached_property
    def means(self) -> np.ndarray:
        """(k,): the mean measurement of each design."""
        means = np.empty(len(self.points))
        means[self.designs] = design_means(self.y, self.designs)
        return means

    def find(self, U: np.ndarray) -> np.ndarray:
        """(q,): the places of U (q, d) among the `points`, or -1 for a design that was not measured."""
        return np.array([self._places.get(point.tobytes(), -1) for point in U + 0.0], dtype=np.int64)

    def observations(self, scale: Scale, rows: np.ndarray | slice = slice(None)) -> Observations:
        """Some of the rows, or all, summarised for each of their designs on this scale."""
        y = self.y[rows]
        places, designs = np.unique(self.designs[rows], return_inverse=True)
        return Observations.of(self.points[places], designs, scale(y), self.sem[rows] * scale.slope(y))
