"""The kinds of variable. In a design vector x each is one float; a choice is the index of its option."""

import numbers
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from torchsaea import limits
from torchsaea.errors import InputError

# So that the distance between two bounds is finite too.
_LARGEST = sys.float_info.max / 2


@dataclass(frozen=True)
class Real:
    """A number from `low` to `high`. With `log=True` every decade gets the same attention."""

    low: float
    high: float
    log: bool = False

    def __post_init__(self) -> None:
        _set_bounds(self, float)
        if self.log and self.low <= 0:
            raise InputError(f"A log-scaled variable needs a lower bound above 0, not {self.low}.")

    def value(self, number: float) -> float:
        return float(number)

    def number(self, value: Any) -> float:
        return _within(self, value)

    def describe(self) -> dict[str, Any]:
        return {"type": "real", "low": self.low, "high": self.high, "log": bool(self.log)}


@dataclass(frozen=True)
class Integer:
    """A whole number from `low` to `high`, both included."""

    low: int
    high: int

    def __post_init__(self) -> None:
        _set_bounds(self, int)

    def value(self, number: float) -> int:
        return round(number)

    def number(self, value: Any) -> float:
        number = _within(self, value)
        if not number.is_integer():
            raise InputError(f"{value} is not a whole number")
        return number

    def describe(self) -> dict[str, Any]:
        return {"type": "integer", "low": self.low, "high": self.high}


@dataclass(frozen=True, init=False)
class Choice:
    """One of several unordered options: strings, numbers, booleans or None."""

    options: tuple[Any, ...]

    def __init__(self, options: Iterable[Any]) -> None:
        if isinstance(options, str | set | frozenset) or not isinstance(options, Iterable):
            raise InputError(f"Choice takes a list of options, such as ['al', 'ti'], not {options!r}.")
        plain = tuple(map(plain_value, options))
        limits.whole_number("The number of options", len(plain), 1, limits.CHOICES)
        for option in plain:
            if not isinstance(option, str | int | float | None) or option != option:
                raise InputError(f"An option must be a string, number, boolean or None, not {option!r}.")
        if len(set(plain)) < len(plain):
            raise InputError(f"The options {list(plain)} must all differ.")
        object.__setattr__(self, "options", plain)

    @property
    def low(self) -> int:
        return 0

    @property
    def high(self) -> int:
        return len(self.options) - 1

    def value(self, number: float) -> Any:
        return self.options[round(number)]

    def number(self, value: Any) -> float:
        if value not in self.options:
            raise InputError(f"{value!r} is not one of {', '.join(map(repr, self.options))}")
        return float(self.options.index(value))

    def describe(self) -> dict[str, Any]:
        return {"type": "choice", "options": list(self.options)}


Variable = Real | Integer | Choice


def from_description(description: dict[str, Any]) -> Variable:
    """The inverse of `describe`."""
    kind = {"real": Real, "integer": Integer, "choice": Choice}[description["type"]]
    return kind(**{key: value for key, value in description.items() if key != "type"})


def plain_value(value: Any) -> Any:
    """A NumPy or torch scalar as Python's own, and anything else as it is."""
    return value.item() if getattr(value, "ndim", None) == 0 else value


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real)


def _set_bounds(variable: Real | Integer, kind: type) -> None:
    low, high = plain_value(variable.low), plain_value(variable.high)
    if not all(_is_number(bound) and abs(bound) <= _LARGEST for bound in (low, high)):
        raise InputError(f"Bounds must be finite numbers, not ({low!r}, {high!r}).")
    if low > high:
        raise InputError(f"The bounds ({low}, {high}) are reversed: the lower one comes first.")
    if kind is int and (low % 1 or high % 1 or max(abs(low), abs(high)) > 2**50):
        raise InputError(f"An integer's bounds must be whole numbers within ±2^50, not ({low}, {high}).")
    object.__setattr__(variable, "low", kind(low))
    object.__setattr__(variable, "high", kind(high))


def _within(variable: Real | Integer, value: Any) -> float:
    if not _is_number(value):
        raise InputError(f"{value!r} is not a number")
    # Data that went through float32 can lie just beyond a bound.
    slack = 1e-7 * max(abs(variable.low), abs(variable.high)) if isinstance(variable, Real) else 0
    if not variable.low - slack <= value <= variable.high + slack:
        raise InputError(f"{value} is outside the bounds ({variable.low}, {variable.high})")
    return float(min(max(float(value), variable.low), variable.high))
