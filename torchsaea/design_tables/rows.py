"""What reading a table gives."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np


@dataclass
class Row:
    where: str
    id: int | None
    # The design and its outputs. NaN where the table gives nothing.
    x: np.ndarray
    values: np.ndarray
    # How far each of those may be from what it was rounded from: at most, and judged by its column.
    widest: np.ndarray
    likely: np.ndarray
    error: str | None
    extras: dict[str, float] = field(default_factory=dict)
    # The table and the id, if the row has an id of its own.
    source: str | None = None
    # Whether it has a value that the variable can no longer hold, such as a removed option.
    is_retired: bool = False
    is_discarded: bool = False
    # The values that were given for inactive variables. They count again if a revision drops the condition.
    inactive: dict[str, Any] = field(default_factory=dict)


@dataclass
class Table:
    rows: list[Row]
    # The evaluations.csv or front.csv of some run, perhaps another.
    is_export: bool = False
    # The variables that it has no column for, which have been given their values from before they were added.
    assumed: list[str] = field(default_factory=list)
    # The outputs whose cells are all formatted as percentages, and were read as fractions.
    percentages: list[str] = field(default_factory=list)
    # The units that it states, by name. Its numbers have been converted from those to the run's.
    units: dict[str, str] = field(default_factory=dict)
    # Its file, if it has one.
    path: Path | None = None
