"""The kinds of variable. In a design vector x each is one float; a choice is the index of its option."""

import math
import numbers
import sys
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np

from torchsaea.common import limits
from torchsaea.common.errors import InputError
from torchsaea.problems.variables.encoding import Axis, OneHot, Points
from torchsaea.problems.variables.properties import Properties, options_of

# So that the distance between two bounds is finite too.
_LARGEST = sys.float_info.max / 2
# The share of a step by which floating point may have moved a value off it.
_OFF_STEP = 1e-6


class _Number:
    """What a `Real` and an `Integer` share."""

    low: Any
    high: Any
    log: bool
    step: Any
    options: tuple[Any, ...] = ()
    properties: Properties | None = None
    is_numeric = True

    @property
    def count(self) -> int | None:
        """How many values it has, or None if they are a continuum."""
        if self.step is None:
            return None if self.low < self.high else 1
        return round((self.high - self.low) / self.step) + 1

    def encoding(self, covered: list[float] | None = None) -> Axis | None:
        """Its axis, which spans the bounds or else the `covered` values. With one value only, it has none."""
        if covered is not None:
            return Axis(covered[0], covered[1], self.log)
        if self.low == self.high:
            return None
        # Values on steps sit at the centres of bins. On a log scale those are not equal, and are left to rounding.
        half = (self.step or 0) / 2
        if self.log:
            return Axis(max(self.low - half, self.low / 2), self.high + half, log=True)
        return Axis(self.low - half, self.high + half, bins=self.count)


@dataclass(frozen=True)
class Real(_Number):
    """A number from `low` to `high`, in whole `step`s if given. With `log` every decade gets the same attention.

    `when` is a condition on other variables, without which this one means nothing. `unit` is a label.
    """

    low: float
    high: float
    log: bool = False
    step: float | None = None
    _: KW_ONLY
    when: str | None = None
    unit: str | None = None

    def __post_init__(self) -> None:
        _set_range(self, float)

    def value(self, number: float) -> float:
        return float(number)

    def number(self, value: Any, anywhere: bool = False) -> float:
        """`value`, checked. With `anywhere` it may lie beyond the bounds or between two steps."""
        return _checked(self, value, anywhere)

    def describe(self) -> dict[str, Any]:
        more = _given(step=self.step, when=self.when, unit=self.unit)
        return {"type": "real", "low": self.low, "high": self.high, "log": bool(self.log)} | more


@dataclass(frozen=True)
class Integer(_Number):
    """A whole number from `low` to `high`, both included, with the keywords of a `Real`."""

    low: int
    high: int
    log: bool = False
    step: int = 1
    _: KW_ONLY
    when: str | None = None
    unit: str | None = None

    def __post_init__(self) -> None:
        _set_range(self, int)

    def value(self, number: float) -> int:
        return round(number)

    def number(self, value: Any, anywhere: bool = False) -> float:
        if _is_number(value) and abs(value) <= _LARGEST and value % 1:
            raise InputError(f"{value} is not a whole number")
        return _checked(self, value, anywhere)

    def describe(self) -> dict[str, Any]:
        more = _given(log=bool(self.log), step=self.step > 1 and self.step, when=self.when, unit=self.unit)
        return {"type": "integer", "low": self.low, "high": self.high} | more


@dataclass(frozen=True, init=False)
class Choice:
    """One of several options: strings, numbers, booleans or None. If `ordered`, neighbours in the list are alike.

    Options may have properties, which are then what models see of them: give a dict of dicts, a DataFrame whose
    index names the options, or the `Path` of a table whose first column does.
    """

    options: tuple[Any, ...]
    ordered: bool
    properties: Properties | None = field(repr=False)
    when: str | None
    unit: str | None
    low, log, step = 0, False, 1

    def __init__(
        self, options: Any, ordered: bool | None = None, *, when: str | None = None, unit: str | None = None
    ) -> None:
        options, properties = options_of(options)
        if isinstance(options, str | set | frozenset) or not isinstance(options, Iterable):
            raise InputError(
                f"Choice takes a list of options, such as ['al', 'ti'], or the Path of a table; not {options!r}."
            )
        if ordered not in (None, True, False):
            raise InputError(f"ordered must be true or false, not {ordered!r}.")
        most = limits.CHOICES if properties is None else limits.CANDIDATES
        plain = tuple(map(plain_value, limits.at_most("options", options, most)))
        limits.whole_number("The number of options", len(plain), 1, most)
        places: dict[Any, int] = {}
        for place, option in enumerate(plain):
            if not isinstance(option, str | int | float | None) or option != option:
                raise InputError(f"An option must be a string, number, boolean or None, not {option!r}.")
            if places.setdefault(option, place) != place:
                raise InputError(f"The options must all differ, but {option!r:.100} is there twice.")
        vars(self).update(options=plain, ordered=bool(ordered), properties=properties, when=when, unit=unit)
        vars(self).update(_order_stated=ordered is not None, _places=places)
        _check_texts(self)

    @property
    def high(self) -> int:
        return len(self.options) - 1

    @property
    def count(self) -> int | None:
        return len(self.options)

    @cached_property
    def is_numeric(self) -> bool:
        return all(map(_is_number, self.options))

    @property
    def looks_ordered(self) -> bool:
        """Whether it is a long sorted list of numbers, and its maker has not said whether the order counts."""
        if vars(self)["_order_stated"] or self.properties or len(self.options) < 6 or not self.is_numeric:
            return False
        return sorted(self.options) in (list(self.options), list(self.options[::-1]))

    def value(self, number: float) -> Any:
        return self.options[round(number)]

    def number(self, value: Any, anywhere: bool = False) -> float:
        place = vars(self)["_places"].get(value) if isinstance(value, Hashable) else None
        if place is None:
            raise InputError(f"{value!r} is not one of {', '.join(map(repr, self.options[:100])):.1000}")
        return float(place)

    def encoding(self, covered: list[float] | None = None) -> Axis | Points | None:
        """An axis if the options have an order, as any two do. Otherwise each has a point."""
        if self.high == 0:
            return None
        if self.ordered or self.high == 1:
            return Axis(-0.5, self.high + 0.5, bins=self.count)
        return self._points

    def describe(self) -> dict[str, Any]:
        more = _given(ordered=self.ordered, properties=self.properties and self.properties.describe())
        return {"type": "choice", "options": list(self.options)} | more | _given(when=self.when, unit=self.unit)

    @cached_property
    def _points(self) -> Points:
        if self.properties is not None and (points := self.properties.points()) is not None:
            return Points(points)
        limits.whole_number(
            "With no number that tells them apart, the number of options", self.count, 1, limits.CHOICES
        )
        return OneHot(len(self.options))


Variable = Real | Integer | Choice


def on_step(variable: Variable, numbers: Any) -> np.ndarray:
    """The nearest values that a variable with a step has, as they would be typed: 0.15, not 0.15000000000000002."""
    low, high, step = variable.low, variable.high, variable.step or 1
    steps, last = np.floor((numbers - low) / step + 0.5), round((high - low) / step)
    values = low + steps * step
    decimals = max(-int(Decimal(repr(part)).as_tuple().exponent) for part in (low, step))
    if 0 < decimals <= 22:  # such a power of ten is exact
        values = np.round(values, decimals) + 0.0
    return np.where(steps >= last, high, np.where(steps <= 0, low, values))


def from_description(description: dict[str, Any]) -> Variable:
    """The inverse of `describe`."""
    kind = {"real": Real, "integer": Integer, "choice": Choice}[description["type"]]
    settings = {key: value for key, value in description.items() if key != "type"}
    if "properties" in settings:
        settings["options"] = settings["options"], Properties.from_description(settings.pop("properties"))
    return kind(**({"ordered": False} if kind is Choice else {}) | settings)


def places_of(variables: Mapping[str, Variable]) -> dict[str, int]:
    """The names that arithmetic may use, each with its variable's place: the variables, then those like alloy.rho."""
    places = {name: place for place, name in enumerate(variables)}
    for place, (name, kind) in enumerate(variables.items()):
        for key in kind.properties.numbers if kind.properties else ():
            if places.setdefault(f"{name}.{key}", place) != place:
                raise InputError(f"The name {name}.{key} is both a variable and a property of {name}.")
    return places


def plain_value(value: Any) -> Any:
    """A NumPy or torch scalar as Python's own, and anything else as it is."""
    return value.item() if getattr(value, "ndim", None) == 0 else value


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real)


def _given(**settings: Any) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if value}


def _check_texts(variable: Variable) -> None:
    for key, example in {"when": "head == 'cone'", "unit": "mm"}.items():
        if not isinstance(text := getattr(variable, key), str | None):
            raise InputError(f"{key} must be text, such as {example!r}, not {text!r:.200}.")


def _set_range(variable: Real | Integer, kind: type) -> None:
    _check_texts(variable)
    low, high = plain_value(variable.low), plain_value(variable.high)
    if not all(_is_number(bound) and abs(bound) <= _LARGEST for bound in (low, high)):
        raise InputError(f"Bounds must be finite numbers, not ({low!r}, {high!r}).")
    if low > high:
        raise InputError(f"The bounds ({low}, {high}) are reversed: the lower one comes first.")
    if kind is int and (low % 1 or high % 1 or max(abs(low), abs(high)) > 2**50):
        raise InputError(f"An integer's bounds must be whole numbers within ±2^50, not ({low}, {high}).")
    if variable.log and low <= 0:
        raise InputError(f"A log-scaled variable needs a lower bound above 0, not {low}.")
    vars(variable).update(low=kind(low), high=kind(high))
    step = plain_value(variable.step)
    if step is None:
        vars(variable)["step"] = 1 if kind is int else None
        return
    if not _is_number(step) or isinstance(step, bool) or not 0 < step <= _LARGEST or (kind is int and step % 1):
        raise InputError(f"A step must be a {'whole ' if kind is int else ''}number above 0, not {step!r}.")
    steps = (high - low) / step
    if kind is float and max(abs(low), abs(high)) / step > 1e9:
        raise InputError(f"A step of {step} is too fine for the bounds ({low}, {high}). Leave it out.")
    if ((high - low) % step if kind is int else abs(steps - round(steps)) > _OFF_STEP) or 0 < steps < 0.5:
        fitting = " or ".join(f"{low + count * step:.12g}" for count in (math.floor(steps), math.ceil(steps)))
        raise InputError(f"Steps of {step} from {low} do not end at {high}. Make the upper bound {fitting}.")
    vars(variable)["step"] = kind(step)


def _checked(variable: Real | Integer, value: Any, anywhere: bool) -> float:
    if not _is_number(value):
        raise InputError(f"{value!r} is not a number")
    low, high, finite = variable.low, variable.high, abs(value) <= _LARGEST
    if finite:
        nearest = float(on_step(variable, value) if variable.step else min(max(float(value), low), high))
        # Data that went through float32 can lie just beyond a bound, or beside a step.
        if abs(nearest - value) <= (1e-7 * abs(nearest) if isinstance(variable, Real) else 0):
            return nearest
    if finite and anywhere:
        return float(value)
    if low <= value <= high:
        raise InputError(f"{value} is not on a step of {variable.step} from {low}")
    raise InputError(f"{value} is outside the bounds ({low}, {high})")
