"""The coordinates that variables have in the unit cube: one axis each, or a point for each option."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

# The most distances that are held at once.
BLOCK = 2**22


class Axis(NamedTuple):
    """The values at 0 and at 1, and how many equal bins lie between, if it has any."""

    start: float
    end: float
    log: bool = False
    bins: int | None = None


class Axes:
    """The axes of several variables, by their places in a design, worked together."""

    def __init__(self, axes: Mapping[int, Axis]) -> None:
        self.variables = np.array(list(axes), dtype=np.int64)
        self.logged = np.array([axis.log for axis in axes.values()], dtype=bool)
        self.bins = {column: axis.bins for column, axis in enumerate(axes.values()) if axis.bins}
        self._ends = np.array([axis[:2] for axis in axes.values()], dtype=np.float64).reshape(-1, 2).T.copy()
        self._any_logged = bool(self.logged.any())
        self.origin, end = self._scaled(self._ends)
        self.span = end - self.origin

    def __len__(self) -> int:
        return len(self.variables)

    def encode(self, values: np.ndarray) -> np.ndarray:
        """(n, len(self)) to points of the same shape."""
        return (self._scaled(values) - self.origin) / self.span

    def decode(self, points: np.ndarray) -> np.ndarray:
        values = self.origin + points * self.span
        if self._any_logged:
            values[:, self.logged] = np.exp(values[:, self.logged])
        # So that a bound is hit exactly.
        np.copyto(values, self._ends[1], where=points >= 1)
        np.copyto(values, self._ends[0], where=points <= 0)
        return values

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        if not self._any_logged:
            return values
        values = values.copy()
        with np.errstate(all="ignore"):
            values[:, self.logged] = np.log(values[:, self.logged])
        return values


class Points:
    """A point (d,) for each of k options. Any other point stands for the nearest of them."""

    def __init__(self, points: np.ndarray) -> None:
        self.points = points
        self.centre = points.mean(0)

    def encode(self, indices: np.ndarray) -> np.ndarray:
        """(n,) to (n, d). An option that has been removed is NaN, and lies at the origin."""
        known = ~np.isnan(indices)
        return np.where(known[:, None], self.points[np.where(known, indices, 0).astype(np.int64)], 0)

    def decode(self, U: np.ndarray) -> np.ndarray:
        return nearest_rows(self.points, U)


class OneHot(Points):
    """A coordinate for each option, so that models see no order among them. The largest wins."""

    def __init__(self, count: int) -> None:
        super().__init__(np.eye(count))

    def decode(self, U: np.ndarray) -> np.ndarray:
        return U.argmax(1)


class OneHots:
    """Several `OneHot` choices that have the same number of options, worked together.

    `columns` gives, by the place of each choice in a design, its coordinates in the cube.
    """

    def __init__(self, columns: Mapping[int, slice]) -> None:
        self.variables = np.array(list(columns))
        # (n_choices, n_options)
        self.columns = np.array([np.arange(span.start, span.stop) for span in columns.values()])

    def encode(self, X: np.ndarray) -> np.ndarray:
        """Designs (n, n_var) to their coordinates (n, n_choices, n_options)."""
        return X[:, self.variables, None] == np.arange(self.columns.shape[1])

    def decode(self, U: np.ndarray) -> np.ndarray:
        """Points (n, n_dim) to their options' indices (n, n_choices)."""
        return U[:, self.columns].argmax(2)


def nearest_rows(points: np.ndarray, U: np.ndarray) -> np.ndarray:
    """(n,): the row of points (k, d) that is nearest to each of U (n, d)."""
    halves = np.einsum("kd,kd->k", points, points) / 2
    size = max(1, BLOCK // len(points))
    rows = [(halves - U[first : first + size] @ points.T).argmin(1) for first in range(0, len(U), size)]
    return np.concatenate([np.empty(0, np.int64), *rows])
