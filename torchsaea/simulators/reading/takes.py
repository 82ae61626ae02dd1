"""One value out of many: the rows of a table, or the matches of a pattern."""

import math
from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

Take = Literal["first", "last", "min", "max", "absmax", "mean", "sum", "sd"]
CHOICES = 'take = "first", "last", "min", "max", "absmax", "mean", "sum" or "sd"'
# These need every value. The others choose one.
STATISTICS = ("mean", "sum", "sd")


class Taken(NamedTuple):
    """A value, the line that it stands on, and the number that it was taken from. A statistic has the first line."""

    value: float
    line: int
    among: int


def take_from(chunks: Iterable[np.ndarray], take: Take, tail: int | None = None) -> Taken:
    """The `take` of all the rows, or of the last `tail`. Each chunk (n, 2) has a value and its line in each row.

    A value that is not finite, and would count, is the result. So the caller can name its line.
    """
    kept = []
    count = 0
    for chunk in filter(len, chunks):
        count += len(chunk)
        kept.append(chunk)
        # Rows that can no longer count are dropped, so that a long table needs little memory.
        if tail is not None:
            kept = [np.concatenate(kept)[-tail:]]
        elif take not in STATISTICS:
            rows = np.concatenate(kept)
            kept = [rows[[_chosen(rows[:, 0], take)]]]
    if not count:
        return Taken(math.nan, 0, 0)
    values, lines = np.concatenate(kept).T
    index = _chosen(values, take)
    value = float(abs(values[index]) if take == "absmax" else values[index])
    if take in STATISTICS and math.isfinite(value):
        value = _statistic(values, take)
    return Taken(value, int(lines[index]), min(count, tail or count))


def _chosen(values: np.ndarray, take: Take) -> int:
    if take in ("first", "last"):
        return 0 if take == "first" else -1
    if take in STATISTICS or not np.isfinite(values).all():
        return int(np.isfinite(values).argmin())
    if take == "min":
        return int(values.argmin())
    return int((np.abs(values) if take == "absmax" else values).argmax())


def _statistic(values: np.ndarray, take: Take) -> float:
    """The standard deviation is that of a sample, with n - 1 degrees of freedom. One value has none."""
    try:
        total = math.fsum(values)
    except OverflowError:
        return math.inf
    if take == "sd":
        deviations = values - total / len(values)
        return math.hypot(*deviations) / math.sqrt(len(values) - 1) if len(values) > 1 else math.nan
    return total / len(values) if take == "mean" else total
