"""The map that takes a quantity's numbers from one unit to another."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from torchsaea.common import units
from torchsaea.problems.variables.numeric import MOST_DECIMALS
from torchsaea.problems.variables.values import is_number

# A converted number keeps this many significant digits. With more, 3 mm would be 0.30000000000000004 cm, and would
# miss a bound or an option. With fewer, digits of a measurement would be lost.
DIGITS = 15


class Scale(NamedTuple):
    """new = factor * old + offset. A journal stores these two numbers, so reading it needs no library of units."""

    factor: float = 1.0
    offset: float = 0.0

    def __call__(self, numbers: Any) -> np.ndarray:
        """The numbers (n,) in the new unit, as they would be typed."""
        numbers = np.asarray(numbers, dtype=np.float64)
        if self == SAME:
            return numbers
        with np.errstate(all="ignore"):
            scaled = numbers * self.factor
            # A sum is only as exact as its larger term: 300 K is 26.85 °C.
            return _rounded(scaled + self.offset, np.maximum(np.abs(scaled), abs(self.offset)))

    def of(self, number: float) -> float:
        """One number in the new unit."""
        return number if self == SAME else float(self([number])[0])

    def of_values(self, values: Sequence[Any]) -> list[Any]:
        """A variable's values in the new unit. Options that are not numbers stay as they are."""
        if np.array(values).dtype.kind in "iuf":
            return self(values).tolist()
        return [self.of(value) if is_number(value) else value for value in values]

    @property
    def of_differences(self) -> "Scale":
        """The scale of a difference or a standard error, which has no offset: 2 °C of error are 2 K."""
        return Scale(self.factor)


SAME = Scale()
# The scale of each quantity that one revision converts, by its name.
Scales = Mapping[str, Scale]


def scale_between(old: str, new: str) -> Scale | None:
    """None if the units measure different things, or if one of them is not known."""
    if old == new:
        return SAME
    found = units.linear_map(old, new)
    return None if found is None else Scale(*found)


def converted(name: str, values: Sequence[Any], steps: Iterable[Scales]) -> list[Any]:
    """The values of one quantity after several revisions.

    The steps are taken one by one, and are not multiplied out. So a value gets the same digits whenever it is
    converted, and two equal designs stay equal.
    """
    for scales in steps:
        if name in scales:
            values = scales[name].of_values(values)
    return list(values)


def rounding_of(numbers: np.ndarray, history: Sequence[Scale]) -> np.ndarray:
    """(n,): how far the numbers (n,) may be from the same values, if some of these conversions lie between them."""
    offsets = [abs(scale.offset) / min(scale.factor, 1) for scale in history]
    sizes = np.abs(np.nan_to_num(numbers)) + max(offsets, default=0)
    # Each conversion rounds both its factor and its result.
    return 10.0 ** (2 - DIGITS) * len(history) * sizes


def _rounded(numbers: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The numbers (n,), each without the digits beyond the first `DIGITS` of its size (n,)."""
    decimals = DIGITS - 1 - np.floor(np.log10(sizes))
    is_usual = (decimals >= 0) & (decimals <= MOST_DECIMALS)
    powers = 10.0 ** np.where(is_usual, decimals, 0)
    rounded = np.where(is_usual, np.rint(numbers * powers) / powers, numbers)
    # For the others, that power of ten is not an exact float. Python's own rounding is exact, but slower.
    for place in np.flatnonzero(~is_usual & np.isfinite(decimals)).tolist():
        rounded[place] = round(float(numbers[place]), int(decimals[place]))
    # Adding 0 turns -0 into 0.
    return rounded + 0.0
