"""The rows of a run's history, and their conversion to the latest statement of its problem."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from torchsaea.problems.conversion import Conversion
from torchsaea.problems.problem import Problem
from torchsaea.problems.revision import Past


class Evaluation(NamedTuple):
    """One row of the history. Earlier data has the id -1. A failure has no values; one not measured is NaN."""

    id: int
    x: np.ndarray
    values: np.ndarray | None
    error: str | None = None
    seconds: float | None = None
    # A failure that was, or will be, tried again. It does not steer the search.
    retried: bool = False
    # The other numbers that came under a name.
    extras: Mapping[str, float] = {}
    # The table and the id that an imported row had.
    source: str | None = None
    # The variables' values that `x` cannot hold: a removed option, for which it has NaN, or that of an inactive one.
    former: Mapping[str, Any] = {}
    # The user has said that it counts for nothing.
    discarded: bool = False
    # Which version of the command and its templates made it, counting from 1. None if the run's program did not.
    program_version: int | None = None
    # The variables whose values the user gave with `fixed`, so that the search did not choose them.
    fixed: tuple[str, ...] = ()
    # The name of the folder in which a program made it. Journals before format 4 do not tell.
    folder: str | None = None

    def numbers(self, problem: Problem) -> dict[str, float]:
        """All the results that it has, by name."""
        outputs = zip(problem.outputs, [] if self.values is None else self.values.tolist(), strict=False)
        return dict(self.extras) | {name: value for name, value in outputs if not math.isnan(value)}


class Evaluations:
    """A list of evaluations that are converted to the latest problem only when they are next wanted.

    A journal with many revisions is then read with one conversion of each row, and not one for each revision.
    """

    def __init__(self) -> None:
        # Each is in the terms of the problem under which it was appended, or last converted.
        self.stored: list[Evaluation] = []
        # The rows that are in the terms of an earlier problem, in groups. The number is how many of the run's
        # changes of unit they have had.
        self._outdated: list[tuple[slice, Problem, int]] = []

    def outdate(self, old: Problem, past: Past) -> None:
        """Note that `old`, which was the latest problem until now, is being replaced."""
        start = self._outdated[-1][0].stop if self._outdated else 0
        if start < len(self.stored):
            self._outdated.append((slice(start, len(self.stored)), old, len(past.scales)))

    def in_terms_of(self, latest: Problem, past: Past) -> list[Evaluation]:
        if self._outdated:
            converted = self.stored.copy()
            for rows, old, steps_done in self._outdated:
                conversion = Conversion(old, latest, past.added, past.scales[steps_done:])
                converted[rows] = _converted(converted[rows], conversion)
            self.stored = converted
            self._outdated = []
        return self.stored


def _converted(evaluations: list[Evaluation], conversion: Conversion) -> list[Evaluation]:
    X, formers = conversion.designs([one.x for one in evaluations], [one.former for one in evaluations])
    results = conversion.results([one.values for one in evaluations], [one.extras for one in evaluations])
    return [
        one._replace(x=x, former=former, values=values, extras=extras)
        for one, x, former, values, extras in zip(evaluations, X, formers, *results, strict=True)
    ]
