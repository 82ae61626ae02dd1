"""The variables that are numbers: `Real` and `Integer`."""

import math
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass
from decimal import Decimal
from typing import Any, ClassVar

import numpy as np

from torchsaea.common.errors import InputError
from torchsaea.problems.variables.encoding import Axis
from torchsaea.problems.variables.properties import Properties
from torchsaea.problems.variables.values import check_texts, is_number, only_given, plain_value

# The largest size of a bound. It is half of the largest float, so that the distance between two bounds is finite too.
LARGEST = sys.float_info.max / 2
# The largest size of an integer's bound. Beyond it, a float64 could not hold the halves between whole numbers.
LARGEST_INTEGER = 2**50
# The range may miss a whole number of steps by this share of a step. With a smaller share, rounding would refuse
# steps such as 0.1. With a larger one, the last step could be visibly shorter than the others.
STEP_TOLERANCE = 1e-6
# The most steps between 0 and a bound. With more, rounding errors would come near to STEP_TOLERANCE.
MOST_STEPS = 1e9
# A real value this near to a bound or a step, in proportion to its size, is taken to be on it. A smaller share would
# refuse data that has been stored as float32. A larger one would change values that were really measured.
FLOAT32_ERROR = 1e-7
# 10**22 is the largest power of ten that a float64 holds exactly.
MOST_DECIMALS = 22


class _Number:
    """What a `Real` and an `Integer` share."""

    low: Any
    high: Any
    log: bool
    step: Any
    when: str | None
    unit: str | None
    # A `Choice` has these three too, so that callers need not ask for a variable's kind.
    options: tuple[Any, ...] = ()
    properties: Properties | None = None
    is_numeric = True
    # Whether its values are whole numbers.
    _is_whole: ClassVar[bool]

    @property
    def count(self) -> int | None:
        """How many values it has, or None if they are a continuum."""
        if self.step is not None:
            return round((self.high - self.low) / self.step) + 1
        return None if self.low < self.high else 1

    def encoding(self, covered: list[float] | None = None) -> Axis | None:
        """Its axis in the unit cube, which spans the bounds or else the two `covered` values. None if it is fixed."""
        if covered is not None:
            return Axis(covered[0], covered[1], self.log)
        if self.low == self.high:
            return None
        # Each value on a step sits at the centre of a bin, so the axis goes half a step beyond the bounds.
        half_step = (self.step or 0) / 2
        start = self.low - half_step
        end = self.high + half_step
        if self.log:
            # A log scale must start above 0. Its bins are not equally wide, so they are left to rounding.
            return Axis(max(start, self.low / 2), end, log=True)
        return Axis(start, end, bins=self.count)

    def number(self, value: Any, anywhere: bool = False) -> float:
        """A user's `value` as an entry of a design vector, or an `InputError` if the variable cannot take it.

        With `anywhere`, it may lie beyond the bounds or between two steps.
        """
        if not is_number(value):
            raise InputError(f"{value!r} is not a number")
        if abs(value) <= LARGEST:
            if self._is_whole and value % 1:
                raise InputError(f"{value} is not a whole number")
            nearest, is_same = self._nearest(float(value))
            if is_same:
                return float(nearest)
            if anywhere:
                return float(value)
        if self.low <= value <= self.high:
            raise InputError(f"{value} is not on a step of {self.step} from {self.low}")
        raise InputError(f"{value} is outside the bounds ({self.low}, {self.high})")

    def number_array(self, values: Sequence[Any]) -> np.ndarray:
        """(n,): `number` of each value, with `anywhere`. It has NaN where that would raise an error."""
        numbers = np.array(values)
        if numbers.dtype.kind not in "biuf":
            return np.array([self._number_or_nan(value) for value in values])
        numbers = numbers.astype(np.float64)
        numbers[~(np.abs(numbers) <= LARGEST)] = np.nan
        if self._is_whole:
            numbers[numbers != np.floor(numbers)] = np.nan
        nearest, is_same = self._nearest(numbers)
        return np.where(is_same, nearest, numbers)

    def _number_or_nan(self, value: Any) -> float:
        with suppress(InputError):
            return self.number(value, anywhere=True)
        return math.nan

    def _nearest(self, numbers: Any) -> tuple[Any, Any]:
        """For a number or an array: the nearest value that the variable has, and whether only rounding parts them."""
        if self.step:
            nearest = nearest_steps(self.low, self.high, self.step, numbers)
        else:
            nearest = np.minimum(np.maximum(numbers, self.low), self.high)
        tolerance = 0 if self._is_whole else FLOAT32_ERROR * abs(nearest)
        return nearest, abs(nearest - numbers) <= tolerance

    def __post_init__(self) -> None:
        """Check the arguments, and store the bounds and the step as Python's own floats or ints."""
        check_texts(self.when, self.unit)
        low = plain_value(self.low)
        high = plain_value(self.high)
        step = plain_value(self.step)
        _check_bounds(low, high, self.log, self._is_whole)
        if step is not None:
            _check_step(low, high, step, self._is_whole)
        # The dataclass is frozen, so its attributes cannot be assigned.
        if self._is_whole:
            vars(self).update(low=int(low), high=int(high), step=1 if step is None else int(step))
        else:
            vars(self).update(low=float(low), high=float(high), step=None if step is None else float(step))


@dataclass(frozen=True)
class Real(_Number):
    """A variable that is a number in a range.

    Args:
        low: The lower bound, which is included.
        high: The upper bound, which is included. Equal bounds fix the variable.
        log: Whether to search on a log scale, where every decade gets the same attention. It needs `low` above 0.
        step: If given, the values are `low`, `low + step` and so on. They must end at `high`.
        when: A condition on other variables, such as "head == 'cone'". Where it does not hold, this variable is
            inactive, and stays at `low`.
        unit: Its unit, such as "mm". If a run is revised to another unit, its stored designs are converted.

    Raises:
        InputError: If the bounds are reversed or not finite, or the steps do not end at `high`.

    Example:
        >>> import torchsaea as ts
        >>> thickness = ts.Real(0.5, 3.0, step=0.25, unit="mm")
        >>> thickness.count
        11
    """

    low: float
    high: float
    log: bool = False
    step: float | None = None
    _: KW_ONLY
    when: str | None = None
    unit: str | None = None
    _is_whole: ClassVar[bool] = False

    def value(self, number: float) -> float:
        """An entry of a design vector as the value that users see."""
        return float(number)

    def value_list(self, numbers: np.ndarray) -> list[Any]:
        """`value` of each of the finite numbers (n,)."""
        return numbers.tolist()

    def describe(self) -> dict[str, Any]:
        """The variable as plain data, for a run's journal."""
        always = {"type": "real", "low": self.low, "high": self.high, "log": bool(self.log)}
        return always | only_given(step=self.step, when=self.when, unit=self.unit)


@dataclass(frozen=True)
class Integer(_Number):
    """A variable that is a whole number in a range.

    Args:
        low: The lower bound, which is included.
        high: The upper bound, which is included. Equal bounds fix the variable.
        log: Whether to search on a log scale, where every decade gets the same attention. It needs `low` above 0.
        step: The values are `low`, `low + step` and so on. They must end at `high`.
        when: A condition on other variables, such as "head == 'cone'". Where it does not hold, this variable is
            inactive, and stays at `low`.
        unit: Its unit, such as "mm". If a run is revised to another unit, its stored designs are converted.

    Raises:
        InputError: If the bounds are reversed or not whole, or the steps do not end at `high`.

    Example:
        >>> import torchsaea as ts
        >>> blades = ts.Integer(2, 12, step=2)
        >>> blades.count
        6
    """

    low: int
    high: int
    log: bool = False
    step: int = 1
    _: KW_ONLY
    when: str | None = None
    unit: str | None = None
    _is_whole: ClassVar[bool] = True

    def value(self, number: float) -> int:
        """An entry of a design vector as the value that users see."""
        return round(number)

    def value_list(self, numbers: np.ndarray) -> list[Any]:
        """`value` of each of the finite numbers (n,)."""
        return list(map(round, numbers.tolist()))

    def describe(self) -> dict[str, Any]:
        """The variable as plain data, for a run's journal."""
        always = {"type": "integer", "low": self.low, "high": self.high}
        step = self.step if self.step > 1 else None
        return always | only_given(log=bool(self.log), step=step, when=self.when, unit=self.unit)


def nearest_steps(low: float, high: float, step: float, numbers: Any) -> np.ndarray:
    """The nearest of `low`, `low + step`, ..., `high`, as they would be typed: 0.15, not 0.15000000000000002."""
    steps = np.floor((numbers - low) / step + 0.5)
    values = low + steps * step
    decimals = max(_decimals(low), _decimals(step))
    if 0 < decimals <= MOST_DECIMALS:
        # Adding 0.0 turns -0.0 into 0.0.
        values = np.round(values, decimals) + 0.0
    last_step = round((high - low) / step)
    values = np.where(steps <= 0, low, values)
    return np.where(steps >= last_step, high, values)


def _decimals(number: float) -> int:
    """How many digits follow the decimal point in the shortest text for this number."""
    exponent = Decimal(repr(number)).as_tuple().exponent
    return -int(exponent)


def _check_bounds(low: Any, high: Any, log: bool, is_whole: bool) -> None:
    if not all(is_number(bound) and abs(bound) <= LARGEST for bound in (low, high)):
        raise InputError(f"Bounds must be finite numbers, not ({low!r}, {high!r}).")
    if low > high:
        raise InputError(f"The bounds ({low}, {high}) are reversed: the lower one comes first.")
    if is_whole and any(bound % 1 or abs(bound) > LARGEST_INTEGER for bound in (low, high)):
        raise InputError(f"An integer's bounds must be whole numbers within ±2^50, not ({low}, {high}).")
    if log and low <= 0:
        raise InputError(f"A log-scaled variable needs a lower bound above 0, not {low}.")


def _check_step(low: float, high: float, step: Any, is_whole: bool) -> None:
    """Refuse a step that is not a number above 0, or that does not lead from `low` to `high`."""
    is_positive = is_number(step) and not isinstance(step, bool) and 0 < step <= LARGEST
    if not is_positive or (is_whole and step % 1):
        noun = "whole number" if is_whole else "number"
        raise InputError(f"A step must be a {noun} above 0, not {step!r}.")
    steps = (high - low) / step
    if is_whole:
        ends_at_high = (high - low) % step == 0
    elif max(abs(low), abs(high)) / step > MOST_STEPS:
        raise InputError(f"A step of {step} is too fine for the bounds ({low}, {high}). Leave it out.")
    else:
        ends_at_high = abs(steps - round(steps)) <= STEP_TOLERANCE
    # A range that is a tiny share of one step is within the tolerance of no steps at all.
    is_too_long = 0 < steps < 0.5
    if is_too_long or not ends_at_high:
        below = low + math.floor(steps) * step
        above = low + math.ceil(steps) * step
        raise InputError(
            f"Steps of {step} from {low} do not end at {high}. Make the upper bound {below:.12g} or {above:.12g}."
        )
