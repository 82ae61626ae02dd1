"""One value out of many: the rows of a table, or the matches of a pattern."""

import math
from typing import Literal, NamedTuple

import numpy as np

Take = Literal["first", "last", "min", "max", "absmax", "mean", "sum"]
CHOICES = 'take = "first", "last", "min", "max", "absmax", "mean" or "sum"'


class Printed(NamedTuple):
    """The lines and texts of the matches that count, the number of all, and whether any two of those differ."""

    texts: list[tuple[int, str]]
    matches: int
    differ: bool = False


class Reduction:
    """The value of all that has been added, and the line that it stands on. That of a mean or sum is the first's."""

    def __init__(self, take: Take) -> None:
        self._take = take
        self._sums: list[float] = []
        self.value = math.nan
        self.line = 0
        self.count = 0

    def add(self, values: np.ndarray, lines: np.ndarray) -> None:
        """Further values (n,), and their lines (n,). One that is not finite, and counts, becomes the value."""
        if not len(values):
            return
        is_first = self.count == 0
        self.count += len(values)
        if self._take in ("first", "last"):
            if is_first or self._take == "last":
                self._keep(values, lines, 0 if self._take == "first" else -1)
        elif not is_first and not math.isfinite(self.value):
            return
        elif not np.isfinite(values).all():
            self._keep(values, lines, int(np.isfinite(values).argmin()))
        elif self._take in ("mean", "sum"):
            self._add_up(values)
            self.line = self.line or int(lines[0])
        else:
            values = np.abs(values) if self._take == "absmax" else values
            sign = -1 if self._take == "min" else 1
            best = int(np.argmax(sign * values))
            if is_first or sign * values[best] > sign * self.value:
                self._keep(values, lines, best)

    def _keep(self, values: np.ndarray, lines: np.ndarray, index: int) -> None:
        self.value = float(values[index])
        self.line = int(lines[index])

    def _add_up(self, values: np.ndarray) -> None:
        try:
            self._sums.append(math.fsum(values.tolist()))
            self.value = math.fsum(self._sums) / (self.count if self._take == "mean" else 1)
        except OverflowError:
            self.value = math.inf
