"""The map between designs in the user's units and the unit cube that algorithms see."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from torchsaea import limits
from torchsaea.errors import InputError
from torchsaea.problems import labels
from torchsaea.problems.variables import Choice, Real, Variable, on_step, plain_value


class Space:
    """Named variables and their coordinates in the cube.

    A real is one coordinate. So is a variable with steps, or an ordered or two-way choice, whose values sit at the
    centres of bins. Any other choice has one coordinate for each option, the largest of which wins, so that
    models see no order among them. A fixed variable has none, unless designs are known with other values of it:
    `strayed` then gives how far those lie from the fixed value, which is the centre of its one bin.
    """

    def __init__(self, variables: Mapping[str, Variable], strayed: Mapping[str, float] | None = None) -> None:
        limits.whole_number("The number of variables", len(variables), 1, limits.VARIABLES)
        for name, variable in variables.items():
            if not isinstance(variable, Variable):
                raise InputError(f"The variable {name!r} must be a Real, Integer or Choice, not {variable!r}.")
        self.variables, self.strayed = dict(variables), dict(strayed or {})
        kinds = list(variables.values())
        self.bounds = np.array([(kind.low, kind.high) for kind in kinds], dtype=np.float64)
        self._low, self._high = self.bounds.T.copy()
        self.free = self._low < self._high
        if not self.free.any():
            raise InputError("Every variable has equal bounds, so there is nothing to optimise.")
        # 0 for a continuous variable.
        self.steps = np.array([kind.step or 0 for kind in kinds], dtype=np.float64)
        self._whole = np.flatnonzero([kind.step == 1 and not isinstance(kind, Real) for kind in kinds])
        self._stepped = {int(index): kinds[index] for index in np.setdiff1d(self.steps.nonzero(), self._whole)}
        self._counts = [kind.count or 1 for kind in kinds]
        self.size = math.inf if (self.free & (self.steps == 0)).any() else math.prod(self._counts)

        one_hot = np.array([isinstance(kind, Choice) and kind.high > 1 and not kind.ordered for kind in kinds])
        reach = np.array([self.strayed.get(name, 0) for name in variables])
        # The variable of each coordinate, but for those of the unordered choices, which come last.
        self.ordered = np.flatnonzero((self.free | (reach > 0)) & ~one_hot)
        self.logged = np.array([kinds[index].log and self.free[index] for index in self.ordered], dtype=bool)
        ends = (self.bounds + np.outer(np.where(reach > 0, reach, self.steps / 2), [-1, 1]))[self.ordered].T.copy()
        ends[0, self.logged] = np.maximum(ends[0], self._low[self.ordered] / 2)[self.logged]
        ends[:, self.logged] = np.log(ends[:, self.logged])
        self._ends = self.bounds[self.ordered].T.copy()
        self.origin, self.span = ends[0], ends[1] - ends[0]
        self._plain = len(self.ordered) == len(kinds) and not self.steps.any() and not self.logged.any()

        # On a log scale the bins are not equal, and are left to `decode`.
        binned = np.array([kinds[index].count is not None for index in self.ordered], dtype=bool) & ~self.logged
        self.bins = {int(column): self._counts[self.ordered[column]] for column in np.flatnonzero(binned)}
        self.one_hot: dict[int, slice] = {}
        self.n_dim = len(self.ordered)
        for index in np.flatnonzero(one_hot):
            self.one_hot[int(index)] = slice(self.n_dim, self.n_dim + self._counts[index])
            self.n_dim += self._counts[index]
        limits.whole_number("The number of variables plus options", self.n_dim, 1, limits.VARIABLES)

    def with_strays(self, X: np.ndarray) -> "Space":
        """This space, with a coordinate for each fixed variable that has another value among X (n, n_var)."""
        reach = np.nan_to_num(np.abs(X - self._low)).max(0, initial=0) * ~self.free
        strayed = {name: far for name, far in zip(self.variables, reach.tolist(), strict=True) if far}
        return Space(self.variables, strayed) if strayed else self

    def encode(self, X: np.ndarray) -> np.ndarray:
        """Designs (n, n_var) to the cube (n, n_dim). One beyond the bounds lies outside, and may not be finite."""
        if self._plain:
            return (X - self.origin) / self.span
        ordered = X[:, self.ordered]
        with np.errstate(all="ignore"):
            ordered[:, self.logged] = np.log(ordered[:, self.logged])
        options = [X[:, [index]] == np.arange(self._counts[index]) for index in self.one_hot]
        return np.hstack([(ordered - self.origin) / self.span, *options])

    def decode(self, U: np.ndarray) -> np.ndarray:
        """The valid designs (n, n_var) nearest to points (n, n_dim)."""
        points = U[:, : len(self.ordered)]
        X = ordered = self.origin + points * self.span
        if not self._plain:
            ordered[:, self.logged] = np.exp(ordered[:, self.logged])
        # So that a bound is hit exactly.
        np.copyto(ordered, self._ends[1], where=points >= 1)
        np.copyto(ordered, self._ends[0], where=points <= 0)
        if not self._plain:
            X = np.tile(self._low, (len(U), 1))
            X[:, self.ordered] = ordered
            for index, columns in self.one_hot.items():
                X[:, index] = U[:, columns].argmax(1)
        return self.nearest(X)

    def nearest(self, X: np.ndarray) -> np.ndarray:
        """X (n, n_var) within the bounds and on the steps."""
        X = np.minimum(np.maximum(X, self._low), self._high)
        if len(self._whole):
            X[:, self._whole] = np.floor(X[:, self._whole] + 0.5)
        for index, kind in self._stepped.items():
            X[:, index] = on_step(kind, X[:, index])
        return X

    def designs(self, block: int = 1024) -> Iterator[np.ndarray]:
        """Every design of a finite space, in blocks (k, n_var)."""
        for first in range(0, 0 if self.size == math.inf else int(self.size), block):
            numbers = np.arange(first, min(first + block, self.size))
            X = np.tile(self._low, (len(numbers), 1))
            for index, count in enumerate(self._counts):
                numbers, digits = np.divmod(numbers, count)
                X[:, index] += digits * self.steps[index]
            yield self.nearest(X)

    def numbers(self, X: np.ndarray) -> dict[str, np.ndarray]:
        """The columns (n,) of X (n, n_var) by name, for arithmetic: a choice among numbers is its value."""
        columns = dict(zip(self.variables, X.T, strict=True))
        for name, kind in self.variables.items():
            if isinstance(kind, Choice) and kind.is_numeric:
                columns[name] = np.array([*kind.options, np.nan])[np.nan_to_num(columns[name], nan=-1).astype(int)]
        return columns

    def params(self, x: np.ndarray) -> dict[str, Any]:
        """A design (n_var,) by name, with ints and options in place of their floats."""
        return {name: kind.value(number) for (name, kind), number in zip(self.variables.items(), x, strict=True)}

    def vector(self, design: Any, anywhere: bool = False) -> np.ndarray:
        """A checked design (n_var,), from a mapping like `params` or from a sequence in the variables' order.

        In a sequence, a choice is the index of its option, or the option itself if that is text.
        With `anywhere`, a number may lie beyond its bounds or between its steps.
        """
        design = labels.by_name(design, list(self.variables))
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
                x[index] = kind.number(value, anywhere)
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
        return x
