"""The map between designs in the user's units and the unit cube that algorithms see."""

import copy
import math
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from torchsaea.common import limits
from torchsaea.common.errors import InputError
from torchsaea.problems import labels
from torchsaea.problems.variables.activity import Activity, dependences
from torchsaea.problems.variables.encoding import Axes, OneHot, OneHots, Points
from torchsaea.problems.variables.kinds import Real, Variable, on_step, places_of, plain_value

# How many widths of the cube a design may lie beyond it, and still be learnt from.
REACH = 4
# Fewer designs than this beyond a bound may be slips of the pen, and do not stretch the cube.
FEWEST_BEYOND = 5


class Space:
    """Named variables, the `bounds` (n_var, 2) within which they may be proposed, and their coordinates in the cube.

    The cube spans the bounds, and also the values that `covered` gives for a variable, so that models can learn from
    designs that may no longer be proposed. The axes come first, and then the coordinates of the `choices`.

    A design has one form: a variable whose `when` does not hold is at its lower bound or first option. In the cube it
    rests in the middle, as near as can be to every value that it has elsewhere.
    """

    def __init__(self, variables: Mapping[str, Variable], covered: Mapping[str, list[float]] | None = None) -> None:
        limits.whole_number("The number of variables", len(variables), 1, limits.VARIABLES)
        for name, variable in variables.items():
            if not isinstance(variable, Variable):
                raise InputError(f"The variable {name!r} must be a Real, Integer or Choice, not {variable!r}.")
        self.variables = dict(variables)
        self.covered = dict(covered or {})
        kinds = list(variables.values())
        # 0 for a continuous variable.
        self.steps = np.array([kind.step or 0 for kind in kinds], dtype=np.float64)
        self._whole = np.flatnonzero([kind.step == 1 and not isinstance(kind, Real) for kind in kinds])
        self._stepped = {int(index): kinds[index] for index in np.setdiff1d(self.steps.nonzero(), self._whole)}
        self._set_bounds(np.array([(kind.low, kind.high) for kind in kinds], dtype=np.float64))
        if not self.free.any():
            raise InputError("Every variable has equal bounds, so there is nothing to optimise.")
        self.places = places_of(variables)
        self.conditional = dependences(variables, self.places)
        self._lowest = self._low
        self._lay_out()

    def covering(self, X: np.ndarray) -> "Space":
        """This space, with a cube that has a place for the designs X (n, n_var) that lie far beyond a bound."""
        covered = {}
        beyond = np.maximum(self._low - X, X - self._high)
        if not (beyond > 0).any():
            return self
        is_near = self.near(self.encode(X))
        named = list(self.variables.items())
        for index in np.flatnonzero((beyond > 0).any(0)):
            name, kind = named[index]
            rows = (beyond[:, index] > 0) & ((X[:, index] > 0) | (not kind.log))
            values = X[rows, index]
            distances = beyond[rows, index]
            if self.free[index]:
                if len(values) < FEWEST_BEYOND or is_near[:, self.owners == index][rows].all():
                    continue
                values = values[distances <= (1 + REACH) * np.median(distances)]
            if len(values):
                covered[name] = [float(min(values.min(), kind.low)), float(max(values.max(), kind.high))]
        return Space(self.variables, covered) if covered else self

    def holding(self, values: Mapping[int, float]) -> "Space":
        """This space with the same cube, in which the variables at these places may only have these values."""
        bounds = self.bounds.copy()
        for index, value in values.items():
            bounds[index] = value
        held = copy.copy(self)
        held._set_bounds(bounds)
        vars(held).pop("box", None)
        return held

    def reaches(self, X: np.ndarray, U: np.ndarray | None = None) -> np.ndarray:
        """(n,): whether the designs X (n, n_var) have a place in or near the cube, where models can learn.

        A caller that has encoded them already may give their points U (n, n_dim).
        """
        U = self.encode(X) if U is None else U
        return self.near(U).all(1) & ~np.isnan(X).any(1)

    @staticmethod
    def near(U: np.ndarray) -> np.ndarray:
        """(n, n_dim): whether each coordinate is in or near the cube."""
        return np.abs(U - 0.5) <= REACH + 0.5

    @cached_property
    def box(self) -> np.ndarray | None:
        """(2, n_dim): the corners of the part of the cube that may be proposed, or None if that is all of it."""
        whole = np.array([(kind.low, kind.high) for kind in self.variables.values()])
        narrowed = (self.bounds != whole).any(1) | np.isin(list(self.variables), list(self.covered))
        return np.where(narrowed[self.owners], self._encode(self.bounds.T), [[0], [1]]) if narrowed.any() else None

    def encode(self, X: np.ndarray) -> np.ndarray:
        """Designs (n, n_var) to the cube (n, n_dim). One beyond the bounds lies outside, and may not be finite."""
        U = self._encode(X)
        return np.where(self.active(X)[:, self.owners], U, self.rest) if self.conditional else U

    def decode(self, U: np.ndarray) -> np.ndarray:
        """The valid designs (n, n_var) nearest to points (n, n_dim)."""
        return self.nearest(self._decode(U))

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Valid designs (count, n_var) at random. Every option is as likely as any other, wherever its point lies."""
        return self.canonical(self.draw(rng, count))

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """As `sample`, but the inactive variables have random values too."""
        U = rng.random((count, self.n_dim))
        for columns, options in self._described.values():
            U[:, columns] = options.points[rng.integers(len(options.points), size=count)]
        if self.box is not None:
            low, high = self.box
            U = low + U * (high - low)
        return self._rounded(self._decode(U))

    def nearest(self, X: np.ndarray) -> np.ndarray:
        """X (n, n_var) within the bounds and on the steps, in its one form."""
        return self.canonical(self._rounded(X))

    def active(self, X: np.ndarray) -> np.ndarray:
        """(n, n_var): whether each variable means something. A comparison that names an inactive one does not hold."""
        return self._activity(X) if self.conditional else np.ones(X.shape, bool)

    def meets_condition(self, X: np.ndarray, index: int) -> np.ndarray:
        """(n,): whether the values in X (n, n_var) meet the `when` of one variable. Only a NaN counts as inactive."""
        when = self.conditional[index].condition
        return when.excess(self.numbers(X, when.names)) <= 0

    def canonical(self, X: np.ndarray) -> np.ndarray:
        """X (n, n_var) with its inactive variables at their lower bounds or first options."""
        return np.where(self.active(X), X, self._lowest) if self.conditional else X

    def masked(self, X: np.ndarray) -> np.ndarray:
        """X (n, n_var) with NaN for its inactive variables."""
        return np.where(self.active(X), X, np.nan) if self.conditional else X

    def ancestors(self, indices: Iterable[int]) -> set[int]:
        """The variables that decide whether these are active."""
        found = set[int]()
        wanted = set(indices)
        for index in reversed(self.conditional):
            if index in wanted or index in found:
                found.update(self.conditional[index].parents)
        return found

    def designs(self, block: int = 1024) -> Iterator[np.ndarray]:
        """Every design of a finite space, in blocks (k, n_var)."""
        if self.conditional and self.size < math.inf:
            yield from self._branching(block)
            return
        for first in range(0, 0 if self.size == math.inf else int(self.size), block):
            numbers = np.arange(first, min(first + block, self.size))
            X = np.tile(self._low, (len(numbers), 1))
            for index, count in enumerate(self._counts):
                numbers, digits = np.divmod(numbers, count)
                X[:, index] += digits * self.steps[index]
            yield self.nearest(X)

    def sources(self, names: Iterable[str]) -> list[str]:
        """The variables that these names are, or are properties of."""
        variables = list(self.variables)
        return list(dict.fromkeys(variables[self.places[name]] for name in names if name in self.places))

    def numbers(self, X: np.ndarray, names: Iterable[str] | None = None) -> dict[str, np.ndarray]:
        """The columns (n,) of X (n, n_var) and its numeric properties by name, for arithmetic; or only some `names`.

        A choice among numbers is its value, and any other its index.
        """
        columns = {}
        for name in self.places if names is None else names:
            if name in self.places:
                column = X[:, self.places[name]]
                table = self._tables.get(name)
                columns[name] = column if table is None else table[np.nan_to_num(column, nan=-1).astype(np.int64)]
        return columns

    def params(self, x: np.ndarray) -> dict[str, Any]:
        """A design (n_var,) by name, with ints and options in place of their floats."""
        return {name: kind.value(number) for (name, kind), number in zip(self.variables.items(), x, strict=True)}

    def active_params(self, x: np.ndarray) -> dict[str, Any]:
        """`params`, less the inactive variables."""
        return dict(compress(self.params(x).items(), self.active(x[None])[0]))

    def cells(self, X: np.ndarray) -> dict[str, list[Any]]:
        """The columns of X (n, n_var) as a table shows them: None where a variable is inactive or not known."""
        shown = self.masked(X).T.tolist()
        return {
            name: [None if math.isnan(number) else kind.value(number) for number in column]
            for (name, kind), column in zip(self.variables.items(), shown, strict=True)
        }

    def named(self, x: np.ndarray) -> dict[str, Any]:
        """`params`, and then the properties of the design's options, with names such as alloy.rho."""
        named = self.params(x)
        for (name, kind), number in zip(self.variables.items(), x, strict=True):
            if kind.properties is not None:
                named |= {f"{name}.{key}": value for key, value in kind.properties.of(round(number)).items()}
        return named

    def vector(self, design: Any, anywhere: bool = False) -> np.ndarray:
        """A checked design (n_var,), from a mapping like `params` or from a sequence in the variables' order.

        In a sequence, a choice is the index of its option, or the option itself if that is text.
        With `anywhere`, a number may lie beyond its bounds or between its steps. An inactive variable may have any
        value, or none.
        """
        x, active = self._as_given(design, anywhere)
        return np.where(active, x, self._lowest)

    def inactive_values(self, design: Any) -> dict[str, Any]:
        """By name, the valid values that a design gives to its inactive variables, which `vector` leaves out."""
        if not self.conditional:
            return {}
        x, active = self._as_given(design, anywhere=True)
        given = compress(zip(self.variables.items(), x, strict=True), ~active & ~np.isnan(x))
        return {name: kind.value(number) for (name, kind), number in given}

    def _as_given(self, design: Any, anywhere: bool) -> tuple[np.ndarray, np.ndarray]:
        """The design (n_var,), with NaN for an inactive variable that has no valid value, and which are active."""
        design = labels.by_name(design, list(self.variables))
        by_name = isinstance(design, Mapping)
        absent = dict.fromkeys(name for name in self.variables if by_name and name not in design)
        if missing := [name for name in absent if self.variables[name].when is None]:
            raise InputError(f"no value for {', '.join(missing)}")
        values = [design.get(name) for name in self.variables] if by_name else design
        values = values.tolist() if hasattr(values, "tolist") else values
        if not isinstance(values, list | tuple) or len(values) != len(self.variables):
            raise InputError(f"a design is {len(self.variables)} values, not {values!r:.200}")
        x = np.full(len(values), np.nan)
        faults = {}
        for index, ((name, kind), value) in enumerate(zip(self.variables.items(), values, strict=True)):
            try:
                if name in absent:
                    raise InputError(f"it needs a value, since {kind.when}")
                x[index] = kind.number(plain_value(value) if by_name else _by_index(kind, value), anywhere)
            except InputError as error:
                faults[index] = f"{name}: {error}"
        active = self.active(x[None])[0]
        for index, fault in faults.items():
            if active[index]:
                raise InputError(fault)
        return x, active

    def _branching(self, block: int) -> Iterator[np.ndarray]:
        """`designs`, by giving each variable in turn all its values in the rows where it is active."""
        order = [*(index for index in range(len(self._low)) if index not in self.conditional), *self.conditional]
        # Rows, how many variables they have had, and the first value that the next one has not yet been given.
        # An inactive variable is NaN in those rows, so that each step needs to judge one condition only.
        stack = [(self._low[None], 0, 0)]
        while stack:
            X, depth, first = stack.pop()
            if depth == len(order):
                yield self.nearest(np.where(np.isnan(X), self._low, X))
                continue
            index = order[depth]
            is_active = self.meets_condition(X, index) if index in self.conditional else np.ones(len(X), bool)
            end = min(self._counts[index], first + max(1, block // len(X)))
            if end < self._counts[index] and is_active.any():
                stack.append((X[is_active], depth, end))
            grown = np.repeat(X[is_active], end - first, axis=0)
            values = self._low[index] + np.arange(first, end) * self.steps[index]
            if index in self._stepped:
                values = on_step(self._stepped[index], values)
            grown[:, index] = np.tile(values, is_active.sum())
            skipped = X[~is_active]
            skipped[:, index] = np.nan
            stack.append((np.vstack([skipped, grown]), depth + 1, 0))

    def _set_bounds(self, bounds: np.ndarray) -> None:
        self.bounds = bounds
        self._low, self._high = bounds.T.copy()
        self.free = self._low < self._high
        kinds = zip(self.variables.values(), self.free, strict=True)
        self._counts = [(kind.count or 1) if is_free else 1 for kind, is_free in kinds]
        self.size = math.inf if (self.free & (self.steps == 0)).any() else math.prod(self._counts)

    def _lay_out(self) -> None:
        """Give the variables their coordinates, and note in `owners` (n_dim,) whose each one is."""
        encodings = [kind.encoding(self.covered.get(name)) for name, kind in self.variables.items()]
        self.axes = Axes({index: one for index, one in enumerate(encodings) if isinstance(one, tuple)})
        self.choices: dict[int, tuple[slice, Points]] = {}
        owners = self.axes.variables.tolist()
        for index, one in enumerate(encodings):
            if isinstance(one, Points):
                self.choices[index] = slice(len(owners), len(owners) + len(one.centre)), one
                owners += [index] * len(one.centre)
        self.owners = np.array(owners)
        self._group_choices()
        self.rest = np.concatenate([np.full(len(self.axes), 0.5), *(one.centre for _, one in self.choices.values())])
        self.n_dim = limits.whole_number("The number of variables plus options", len(owners), 1, limits.VARIABLES)

    def _group_choices(self) -> None:
        """Sort the choices into those that are seen by their properties, and groups of one-hot ones."""
        self._described: dict[int, tuple[slice, Points]] = {}
        by_width: dict[int, dict[int, slice]] = {}
        for index, (columns, options) in self.choices.items():
            if isinstance(options, OneHot):
                by_width.setdefault(len(options.points), {})[index] = columns
            else:
                self._described[index] = columns, options
        self._one_hots = [OneHots(group) for group in by_width.values()]
        self.has_properties = bool(self._described)

    def _decode(self, U: np.ndarray) -> np.ndarray:
        if len(self.axes) == len(self.variables):
            return self.axes.decode(U)
        X = np.tile(self._low, (len(U), 1))
        X[:, self.axes.variables] = self.axes.decode(U[:, : len(self.axes)])
        for group in self._one_hots:
            X[:, group.variables] = group.decode(U)
        for index, (columns, options) in self._described.items():
            X[:, index] = options.decode(U[:, columns])
        return X

    def _rounded(self, X: np.ndarray) -> np.ndarray:
        X = np.minimum(np.maximum(X, self._low), self._high)
        if len(self._whole):
            X[:, self._whole] = np.floor(X[:, self._whole] + 0.5)
        for index, kind in self._stepped.items():
            X[:, index] = on_step(kind, X[:, index])
        return X

    def _encode(self, X: np.ndarray) -> np.ndarray:
        if len(self.axes) == len(self.variables):
            return self.axes.encode(X)
        U = np.empty((len(X), self.n_dim))
        U[:, : len(self.axes)] = self.axes.encode(X[:, self.axes.variables])
        for group in self._one_hots:
            U[:, group.columns] = group.encode(X)
        for index, (columns, options) in self._described.items():
            U[:, columns] = options.encode(X[:, index])
        return U

    @cached_property
    def _activity(self) -> Activity:
        return Activity(self.conditional, self.places, self._tables)

    @cached_property
    def _tables(self) -> dict[str, np.ndarray]:
        """For each name whose number goes with an option: those numbers, and last NaN for a removed option."""
        tables: dict[str, Any] = {}
        for name, kind in self.variables.items():
            if kind.options and kind.is_numeric:
                tables[name] = kind.options
            if kind.properties is not None:
                tables |= {f"{name}.{key}": column for key, column in kind.properties.numbers.items()}
        return {name: np.append(np.asarray(table, float), np.nan) for name, table in tables.items()}


def _by_index(kind: Variable, value: Any) -> Any:
    """The value that an item of a sequence stands for."""
    value = plain_value(value)
    if not kind.options or isinstance(value, str):
        return value
    if value not in range(len(kind.options)):
        raise InputError(f"{value} is not an option's index, from 0 to {kind.high}")
    return kind.value(value)
