"""The scales on which an output may be modelled. Stresses, costs and rates have a long tail, which a GP fits badly."""

from dataclasses import dataclass

import numpy as np

# A logarithmic scale is tried if the largest size is this many times the least. A compressed one is tried if one end
# lies this many times as far from the median as the other. Smaller ratios spend fits on scales that are nearly linear,
# and larger ones miss mild tails. Both are irrational, so that no rounded data lies exactly at one, where the output's
# unit could tip the choice.
LEAST_RANGE_RATIO = np.pi
LEAST_TAIL_RATIO = np.sqrt(4.1)
# A logarithmic scale's unit is the least size over this, which puts every value on its logarithmic part. With a smaller
# divisor, the least values would lie on the bend.
LEAST_SIZE_IN_UNITS = 1000
# These keep the ratios of the sizes, and sinh, from overflowing.
SMALLEST_RELATIVE_SIZE = 1e-100
LARGEST_SCALED = 300


@dataclass(frozen=True)
class Scale:
    """t = asinh((y - centre) / unit), which is linear near the centre and logarithmic far from it.

    A `unit` of 0, the default, stands for the linear scale t = y.
    """

    name: str = "linear"
    centre: float = 0.0
    unit: float = 0.0

    def __call__(self, y: np.ndarray) -> np.ndarray:
        """The t of values y."""
        if not self.unit:
            return y
        return np.arcsinh((y - self.centre) / self.unit)

    def inverse(self, t: np.ndarray) -> np.ndarray:
        """The y of scaled values t."""
        if not self.unit:
            return t
        return self.centre + self.unit * np.sinh(t.clip(-LARGEST_SCALED, LARGEST_SCALED))

    def slope(self, y: np.ndarray) -> np.ndarray:
        """(n,): the derivative dt/dy at values y (n,)."""
        if not self.unit:
            return np.ones(len(y))
        return 1 / np.hypot(y - self.centre, self.unit)


def other_scales(y: np.ndarray) -> list[Scale]:
    """The scales that may suit the values y (n,) better than a linear one."""
    low, median, high = np.quantile(y, [0, 0.5, 1])
    # The tail is on the side of the end that is farther from the median.
    near_end, tail_end = sorted([low, high], key=lambda end: abs(end - median))
    scales = []

    has_one_sign = low >= 0 or high <= 0
    tail_points_away_from_zero = abs(tail_end) > abs(near_end)
    if has_one_sign and tail_points_away_from_zero:
        sizes = np.abs(y[y != 0])
        if sizes.max() / LEAST_RANGE_RATIO > sizes.min():
            least = max(sizes.min(), SMALLEST_RELATIVE_SIZE * sizes.max())
            # If there are zeros, a tiny unit would leave a wide gap between them and the other values.
            unit = least if (y == 0).any() else least / LEAST_SIZE_IN_UNITS
            scales.append(Scale("logarithmic", centre=0.0, unit=unit))

    near_length = abs(median - near_end)
    tail_length = abs(tail_end - median)
    if near_length > 0 and tail_length > LEAST_TAIL_RATIO * near_length:
        scales.append(Scale("compressed", centre=near_end, unit=near_length / 2))
    return scales
