"""The map between designs in the user's units and the unit cube that algorithms see."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from torchsaea import limits
from torchsaea.errors import InputError
from torchsaea.problems.variables import Choice, Real, Variable, plain_value


class Space:
    """Named variables and their coordinates in the cube.

    A real is one coordinate. So is an integer or a two-way choice, whose values sit at the centres of
    equal bins. A larger choice has one coordinate for each option, the largest of which wins, so that
    models see no order among them. A fixed variable has none.
    """

    def __init__(self, variables: Mapping[str, Variable]) -> None:
        limits.whole_number("The number of variables", len(variables), 1, limits.VARIABLES)
        for name, variable in variables.items():
            if not isinstance(variable, Variable):
                raise InputError(f"The variable {name!r} must be a Real, Integer or Choice, not {variable!r}.")
        self.variables = dict(variables)
        kinds = list(variables.values())
        self.bounds = np.array([(kind.low, kind.high) for kind in kinds], dtype=np.float64)
        self._low, self._high = self.bounds.T.copy()
        free = self._low < self._high
        if not free.any():
            raise InputError("Every variable has equal bounds, so there is nothing to optimise.")
        discrete = np.array([not isinstance(kind, Real) for kind in kinds])
        one_hot = np.array([isinstance(kind, Choice) and kind.high > 1 for kind in kinds])
        self._counts = [int(count) for count in np.where(discrete, self._high - self._low + 1, 1)]
        self.size = math.inf if (free & ~discrete).any() else math.prod(self._counts)

        self._ordered = np.flatnonzero(free & ~one_hot)
        self._binned = np.flatnonzero(discrete[self._ordered])
        self._logged = np.flatnonzero([getattr(kinds[index], "log", False) for index in self._ordered])
        ends = self.bounds[self._ordered].T.copy()
        ends[:, self._logged] = np.log(ends[:, self._logged])
        ends[:, self._binned] += [[-0.5], [0.5]]
        self._origin, self._span = ends[0], ends[1] - ends[0]
        self._plain = len(self._ordered) == len(kinds) and not len(self._binned) + len(self._logged)

        self.bins = {int(column): int(self._span[column]) for column in self._binned}
        self.one_hot: dict[int, slice] = {}
        self.n_dim = len(self._ordered)
        for index in np.flatnonzero(one_hot):
            self.one_hot[int(index)] = slice(self.n_dim, self.n_dim + self._counts[index])
            self.n_dim += self._counts[index]
        limits.whole_number("The number of variables plus options", self.n_dim, 1, limits.VARIABLES)

    def encode(self, X: np.ndarray) -> np.ndarray:
        """Designs (n, n_var) to the cube (n, n_dim)."""
        if self._plain:
            return (X - self._origin) / self._span
        ordered = X[:, self._ordered]
        ordered[:, self._logged] = np.log(ordered[:, self._logged])
        options = [X[:, [index]] == np.arange(self._counts[index]) for index in self.one_hot]
        return np.hstack([(ordered - self._origin) / self._span, *options])

    def decode(self, U: np.ndarray) -> np.ndarray:
        """The valid designs (n, n_var) nearest to points (n, n_dim)."""
        X = ordered = self._origin + U[:, : len(self._ordered)] * self._span
        if not self._plain:
            ordered[:, self._logged] = np.exp(ordered[:, self._logged])
            ordered[:, self._binned] = np.floor(ordered[:, self._binned] + 0.5)
            X = np.tile(self._low, (len(U), 1))
            X[:, self._ordered] = ordered
            for index, columns in self.one_hot.items():
                X[:, index] = U[:, columns].argmax(1)
        return np.minimum(np.maximum(X, self._low), self._high)

    def designs(self) -> Iterator[np.ndarray]:
        """Every design of a finite space, one at a time."""
        for number in range(0 if self.size == math.inf else int(self.size)):
            x = self._low.copy()
            for index, count in enumerate(self._counts):
                number, digit = divmod(number, count)
                x[index] += digit
            yield x

    def params(self, x: np.ndarray) -> dict[str, Any]:
        """A design (n_var,) by name, with ints and options in place of their floats."""
        return {name: kind.value(number) for (name, kind), number in zip(self.variables.items(), x, strict=True)}

    def vector(self, design: Any) -> np.ndarray:
        """A checked design (n_var,), from a mapping like `params` or from a sequence in the variables' order.

        In a sequence, a choice is the index of its option, or the option itself if that is text.
        """
        by_name = isinstance(design, Mapping)
        if by_name and (missing := [name for name in self.variables if name not in design]):
            raise InputError(f"no value for {', '.join(missing)}")
        values = [design[name] for name in self.variables] if by_name else design
        values = values.tolist() if hasattr(values, "tolist") else values
        if not isinstance(values, list | tuple) or len(values) != len(self.variables):
            raise InputError(f"a design is {len(self.variables)} values, not {values!r:.200}")
        values = list(map(plain_value, values))
        x = np.empty(len(values))
        for index, ((name, kind), value) in enumerate(zip(self.variables.items(), values, strict=True)):
            if isinstance(kind, Choice) and not by_name and not isinstance(value, str):
                if value not in range(len(kind.options)):
                    raise InputError(f"{name}: {value} is not an option's index, from 0 to {kind.high}")
                value = kind.value(value)
            try:
                x[index] = kind.number(value)
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
        return x
