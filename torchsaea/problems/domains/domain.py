"""The designs that may be proposed. Bounds, rules and a list of candidates each give such a domain."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from torchsaea.common.errors import InputError
from torchsaea.problems.variables.space import Space

# The designs of a finite space are gone through in this many blocks of this size, when all else has failed.
MOST_BLOCKS = 2000
BLOCK = 1024


class Domain(ABC):
    """A set of designs within the bounds of a `space`."""

    space: Space
    # The cube points (k, n_dim) of all its designs, if it is a list of them. A listed design must be issued exactly as
    # it stands, so it can be neither moved a little nor rounded.
    points: np.ndarray | None = None

    @abstractmethod
    def spread(self, rng: np.random.Generator, U: np.ndarray) -> np.ndarray:
        """An initial sample (n, n_dim) over the domain, in place of one over the cube."""

    @abstractmethod
    def admit(self, rng: np.random.Generator, x: np.ndarray) -> np.ndarray:
        """The valid design x (n_var,) or, if it is not allowed, one near it that is."""

    @abstractmethod
    def others(self, rng: np.random.Generator, point: np.ndarray) -> Iterator[np.ndarray]:
        """Blocks (k, n_var) of allowed designs, for when those around a point are used up. All, if they are few."""

    def designs_near(self, U: np.ndarray, streams: Callable[[int], np.random.Generator]) -> np.ndarray:
        """An allowed design (n, n_var) near each point of U (n, n_dim). Row i may draw from `streams(i)`."""
        X = self.space.decode(U)
        for row, x in enumerate(X):
            x[:] = self.admit(streams(row), x)
        return X

    def pool(self, rng: np.random.Generator) -> np.ndarray:
        """Many allowed designs (k, n_var), spread over the domain."""
        return next(self.others(rng, self.space.rest))

    @property
    def allows_small_moves(self) -> bool:
        """Whether a design may be moved a little, or be rounded to fewer digits."""
        return self.points is None

    @property
    def can_be_gone_through(self) -> bool:
        """Whether `others` gives every design that there is."""
        return self.points is not None or self.space.size <= MOST_BLOCKS * BLOCK


class Box(Domain):
    """Every design within the bounds."""

    def __init__(self, space: Space) -> None:
        self.space = space

    def designs_near(self, U: np.ndarray, streams: Callable[[int], np.random.Generator]) -> np.ndarray:
        return self.space.decode(U)

    def spread(self, rng: np.random.Generator, U: np.ndarray) -> np.ndarray:
        return U

    def admit(self, rng: np.random.Generator, x: np.ndarray) -> np.ndarray:
        return x

    def others(self, rng: np.random.Generator, point: np.ndarray) -> Iterator[np.ndarray]:
        yield self.space.sample(rng, BLOCK)
        yield from islice(self.space.designs(BLOCK), MOST_BLOCKS)


class Listed(Domain):
    """The designs X (k, n_var), at the `points` (k, n_dim)."""

    points: np.ndarray

    def __init__(self, space: Space, X: np.ndarray) -> None:
        if not len(X):
            raise InputError("None of the designs that exist is allowed.")
        self.space = space
        self.X = X
        self.points = space.encode(X)

    def spread(self, rng: np.random.Generator, U: np.ndarray) -> np.ndarray:
        """Each has as many untried options as can be, and is drawn by its squared distance from those before it."""
        options = self.X[:, [bool(kind.options) for kind in self.space.variables.values()]]
        untried = np.ones(options.shape, bool)
        gaps = np.ones(len(self.X))
        rows: list[int] = []
        while len(rows) < min(len(U), len(self.X)):
            novelty = np.where(gaps > 0, untried.sum(1), -1)
            weights = np.where(novelty == novelty.max(), gaps + 1e-300, 0)
            row = int(rng.choice(len(gaps), p=weights / weights.sum()))
            gaps = np.minimum(gaps, self._distances(self.points[row])) if rows else self._distances(self.points[row])
            untried &= options != options[row]
            rows.append(row)
        return self.points[np.resize(rows, len(U)).astype(np.int64)]

    def admit(self, rng: np.random.Generator, x: np.ndarray) -> np.ndarray:
        return self.X[self._distances(self.space.encode(x[None])[0]).argmin()]

    def others(self, rng: np.random.Generator, point: np.ndarray) -> Iterator[np.ndarray]:
        order = self._distances(point).argsort(kind="stable")
        for first in range(0, len(order), BLOCK):
            yield self.X[order[first : first + BLOCK]]

    def pool(self, rng: np.random.Generator) -> np.ndarray:
        return self.X

    def _distances(self, point: np.ndarray) -> np.ndarray:
        differences = self.points - point
        return np.einsum("kd,kd->k", differences, differences)
