"""Sizes beyond which input is refused at once, rather than exhausting the memory later."""

from collections.abc import Iterable
from contextlib import suppress
from itertools import islice
from numbers import Integral
from operator import length_hint
from typing import TypeVar

from torchsaea.common.errors import InputError

Item = TypeVar("Item")

VARIABLES = 10_000
OBJECTIVES = 50
CONSTRAINTS = 1_000
CHOICES = 1_000
# Of the rows in a list of candidates, and of options that have properties.
CANDIDATES = 100_000
PROPERTIES = 5_000
POPULATION = 10_000
EVALUATIONS = 1_000_000
WORKERS = 1_000
RUNS = 1_000_000
FRONT_POINTS = 2_000_000
# Of those that linear rules name.
LINKED_VARIABLES = 1_000
EXPRESSION_LENGTH = 10_000
EXPRESSION_DEPTH = 40
# Of a chain of conditional variables, each of which names the one before it in its `when`.
CONDITION_DEPTH = 500
# Of the further numbers that one evaluation returns.
EXTRAS = 1_000
FILE_BYTES = 100 * 2**20
# Of a worksheet. Empty cells cost a workbook no bytes, so its size alone does not bound them.
CELLS = 5_000_000


def whole_number(name: str, value: object, low: int = 1, high: int | None = None) -> int:
    """`value` as an int, or an error that names the valid range."""
    if isinstance(value, (int, Integral)) and not isinstance(value, bool):
        number = int(value)
        if low <= number and (high is None or number <= high):
            return number
    valid = f"of at least {low}" if high is None else f"from {low} to {high:,}"
    raise InputError(f"{name} must be a whole number {valid}, not {value!r}.")


def at_most(name: str, items: Iterable[Item], most: int) -> list[Item]:
    """`items` as a list, unless they are too many. No more of them are looked at than it takes to tell."""
    with suppress(TypeError, OverflowError):  # it has no length, or one beyond a machine word
        whole_number(f"The number of {name}", length_hint(items), 0, most)
    listed = list(islice(items, most + 1))
    if len(listed) > most:
        raise InputError(f"The number of {name} must be at most {most:,}.")
    return listed
