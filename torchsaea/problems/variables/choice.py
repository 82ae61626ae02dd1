"""The variable that is one of several options: `Choice`."""

import copy
import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from torchsaea.common import limits
from torchsaea.common.errors import InputError
from torchsaea.problems.variables.encoding import Axis, OneHot, Points
from torchsaea.problems.variables.option_tables import options_of, table_of
from torchsaea.problems.variables.properties import Properties
from torchsaea.problems.variables.values import check_texts, is_number, only_given, plain_value

# A sorted list of at least this many numbers gets a hint that it may be `ordered`. With fewer, the hint would also
# come where the order helps little. With more, it would miss lists that the search handles badly.
FEWEST_FOR_HINT = 6


@dataclass(frozen=True, init=False)
class Choice:
    """A variable that is one of several options. In a design vector it is the index of its option.

    Args:
        options: A list of strings, numbers, booleans or None, which must all differ. Options may have properties,
            which are then what models see of them. For that, give a dict of dicts, a DataFrame whose index names
            the options, or the `Path` of a table whose first column does. A column with the variable's name wins.
        ordered: Whether neighbours in the list behave alike, as sizes do. If so, saying so gives a better search.
        when: A condition on other variables, such as "head == 'cone'". Where it does not hold, this variable is
            inactive, and stays at its first option.
        unit: Its unit, such as "mm". If a run is revised to another unit, its stored designs are converted.

    Raises:
        InputError: If there is no option, an option is there twice, or a table cannot be read.

    Example:
        >>> import torchsaea as ts
        >>> ts.Choice(["M4", "M5", "M6"], ordered=True).count
        3
        >>> alloy = ts.Choice({"al": {"density": 2.7}, "ti": {"density": 4.5}})
        >>> alloy.options
        ('al', 'ti')
    """

    options: tuple[Any, ...]
    ordered: bool
    properties: Properties | None = field(repr=False)
    when: str | None
    unit: str | None
    # The index of an option is an integer from `low` to `high`, so callers need not ask for a variable's kind.
    low = 0
    log = False
    step = 1

    def __init__(
        self, options: Any, ordered: bool | None = None, *, when: str | None = None, unit: str | None = None
    ) -> None:
        table = table_of(options)
        options, properties = options_of(options) if table is None else table.read(table.key_for(None))
        most = limits.CHOICES if properties is None else limits.CANDIDATES
        options = _checked_options(options, most)
        if ordered not in (None, True, False):
            raise InputError(f"ordered must be true or false, not {ordered!r}.")
        check_texts(when, unit)
        # The dataclass is frozen, so its attributes cannot be assigned.
        vars(self).update(options=options, ordered=bool(ordered), properties=properties, when=when, unit=unit)
        vars(self).update(_is_order_stated=ordered is not None, _table=table)

    def named(self, name: str) -> "Choice":
        """This choice as the variable `name` of a problem. If its table has such a column, that names the options."""
        table = vars(self)["_table"]
        if table is None:
            return self
        key = table.key_for(name)
        if key != table.key_for(None):
            ordered = self.ordered if vars(self)["_is_order_stated"] else None
            return Choice(table.read(key), ordered, when=self.when, unit=self.unit)
        # The table may be large, and a problem is sent to every worker.
        settled = copy.copy(self)
        vars(settled).update(_table=None)
        return settled

    @property
    def high(self) -> int:
        """The index of the last option."""
        return len(self.options) - 1

    @property
    def count(self) -> int | None:
        """How many options it has."""
        return len(self.options)

    @cached_property
    def is_numeric(self) -> bool:
        """Whether every option is a number, so that a formula may name the variable."""
        return all(map(is_number, self.options))

    @property
    def looks_ordered(self) -> bool:
        """Whether it is a long sorted list of numbers, and the user has not said whether the order counts."""
        if vars(self)["_is_order_stated"] or self.properties:
            return False
        if len(self.options) < FEWEST_FOR_HINT or not self.is_numeric:
            return False
        ascending = tuple(sorted(self.options))
        return self.options in (ascending, ascending[::-1])

    def value(self, number: float) -> Any:
        """The option that an entry of a design vector stands for."""
        return self.options[round(number)]

    def value_list(self, numbers: np.ndarray) -> list[Any]:
        """`value` of each of the finite numbers (n,)."""
        indices = np.rint(numbers).astype(np.int64)
        return [self.options[index] for index in indices.tolist()]

    def number(self, value: Any, anywhere: bool = False) -> float:
        """The index of an option, as an entry of a design vector. `anywhere` matters only to the other kinds."""
        if isinstance(value, Hashable) and value in self._indices:
            return float(self._indices[value])
        known = ", ".join(map(repr, self.options[:100]))
        raise InputError(f"{value!r} is not one of {known:.1000}")

    def number_array(self, values: Sequence[Hashable]) -> np.ndarray:
        """(n,): `number` of each value. It has NaN for a value that is not an option."""
        indices = self._indices
        return np.array([indices.get(value, math.nan) for value in values], dtype=np.float64)

    def encoding(self, covered: list[float] | None = None) -> Axis | Points | None:
        """Its place in the unit cube: one axis, a point for each option, or None if it has a single option."""
        if len(self.options) == 1:
            return None
        # Two options are always in order, so one axis is enough for them.
        if self.ordered or len(self.options) == 2:
            return Axis(-0.5, self.high + 0.5, bins=self.count)
        return self._points

    def describe(self) -> dict[str, Any]:
        """The variable as plain data, for a run's journal."""
        always = {"type": "choice", "options": list(self.options)}
        properties = self.properties.describe() if self.properties else None
        return always | only_given(ordered=self.ordered, properties=properties, when=self.when, unit=self.unit)

    @cached_property
    def _indices(self) -> dict[Any, int]:
        return {option: index for index, option in enumerate(self.options)}

    @cached_property
    def _points(self) -> Points:
        """The options' points: from their properties if those tell them apart, and otherwise one-hot."""
        points = None if self.properties is None else self.properties.points()
        if points is not None:
            return Points(points)
        subject = "With no number that tells them apart, the number of options"
        limits.whole_number(subject, self.count, 1, limits.CHOICES)
        return OneHot(len(self.options))


def _checked_options(given: Any, most: int) -> tuple[Any, ...]:
    """From 1 to `most` different options, as Python's own values."""
    # A set has no fixed order, so an option's index could differ from one run to the next.
    if isinstance(given, str | set | frozenset) or not isinstance(given, Iterable):
        raise InputError(
            f"Choice takes a list of options, such as ['al', 'ti'], or the Path of a table; not {given!r}."
        )
    options = tuple(map(plain_value, limits.at_most("options", given, most)))
    limits.whole_number("The number of options", len(options), 1, most)
    seen = set()
    for option in options:
        is_nan = isinstance(option, float) and math.isnan(option)
        if is_nan or not isinstance(option, str | int | float | None):
            raise InputError(f"An option must be a string, number, boolean or None, not {option!r}.")
        if option in seen:
            raise InputError(f"The options must all differ, but {option!r:.100} is there twice.")
        seen.add(option)
    return options
