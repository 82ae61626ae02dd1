"""Designs with so few digits that a program reads exactly what the run records."""

from collections.abc import Iterator
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np

from torchsaea.problems.domains.rules import Rules
from torchsaea.problems.variables.space import Space
from torchsaea.simulators.command.templates import DIGITS, shortened

# A variable keeps all its digits if its range is less than this share of its values.
NARROW = 1e-6
# Of rounding each value up or down, for a design that lies on the edge of a rule.
TRIES = 64


def short_design(x: np.ndarray, space: Space, rules: Rules) -> np.ndarray:
    """The allowed design x (n_var,), with its continuous values rounded such that it is still allowed."""
    low, high = space.bounds.T
    rounded = np.flatnonzero((space.steps == 0) & (high - low > NARROW * np.abs(x)))
    # A sum that must be exact can need a digit or two more, which still fit.
    for digits in range(DIGITS, DIGITS + 3):
        for values in _roundings(x[rounded].tolist(), digits, low[rounded], high[rounded]):
            short = x.copy()
            short[rounded] = values
            short = space.canonical(short[None])
            if (space.active(short) == space.active(x[None])).all() and rules.hold(short)[0]:
                return short[0]
    return x


def _roundings(values: list[float], digits: int, low: np.ndarray, high: np.ndarray) -> Iterator[np.ndarray]:
    """The nearest values within the bounds, and then others of the two that are next to each."""
    down, up = (
        np.array([float(Context(digits, way).create_decimal(repr(value))) for value in values])
        for way in (ROUND_FLOOR, ROUND_CEILING)
    )
    down, up = np.where(down < low, up, down), np.where(up > high, down, up)
    yield np.clip([shortened(value, digits) for value in values], down, up)
    for is_up in np.random.default_rng(0).random((TRIES, len(values))) < 0.5:
        yield np.where(is_up, up, down)
