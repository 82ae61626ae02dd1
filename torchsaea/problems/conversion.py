"""What becomes of designs and results that were recorded under an earlier statement of the problem.

No value is ever lost: what the new vectors cannot hold is set aside by name. So one conversion across several
revisions gives the same as a conversion at each of them.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from torchsaea.problems.domains.candidates import PARSING_ERROR
from torchsaea.problems.problem import Problem
from torchsaea.problems.scales import Scales, converted
from torchsaea.problems.variables.kinds import Integer, Variable
from torchsaea.problems.variables.values import is_number


class Conversion:
    """From the terms of `old` to those of `new`.

    `so_far` has the earlier value of each variable that `old` lacks, in the units of `new`. `steps` has the scales of
    each revision between the two.
    """

    def __init__(self, old: Problem, new: Problem, so_far: Mapping[str, Any], steps: Sequence[Scales] = ()) -> None:
        self._old = old
        self._new = new
        self._steps = steps
        self._scaled = dict.fromkeys(name for scales in steps for name in scales)
        self.added = {name: so_far[name] for name in new.variables if name not in old.variables}
        self._keeps_outputs = old.outputs == new.outputs
        self._new_outputs = set(new.outputs)

    def designs(
        self, designs: Sequence[np.ndarray], formers: Sequence[Mapping[str, Any]]
    ) -> tuple[np.ndarray, list[dict[str, Any]]]:
        """The new vectors (n, n_var) of n old designs, and for each the values that were set aside, by name.

        A value is set aside if its variable can no longer take it, and the vector then has NaN. It is also set aside
        if its variable has become inactive, or if it was moved by a rounding error onto a step, bound or candidate.
        `formers` are the values that earlier conversions set aside.
        """
        if not designs:
            return np.empty((0, self._new.n_var)), []
        values = self._values_by_variable(designs, formers)
        variables = self._new.variables
        X = np.column_stack([kind.number_array(values[name]) for name, kind in variables.items()])
        canonical = self._new.space.canonical(X)
        if (candidates := self._new.candidates) is not None:
            # Candidates that the user has converted may differ from the converted designs in their last digits.
            for row in np.flatnonzero(candidates.excess(canonical)).tolist():
                canonical[row] = candidates.matched(canonical[row])
        set_aside: list[dict[str, Any]] = [{} for _ in designs]
        for place, (name, kind) in enumerate(variables.items()):
            column = values[name]
            is_lost = canonical[:, place] != X[:, place]
            if not kind.options:
                is_lost |= X[:, place] != np.array(column, dtype=object)
            for row in np.flatnonzero(is_lost).tolist():
                set_aside[row][name] = column[row]
        return canonical, set_aside

    def _values_by_variable(
        self, designs: Sequence[np.ndarray], formers: Sequence[Mapping[str, Any]]
    ) -> dict[str, list[Any]]:
        """For each of the new variables, the value that it had in each design, as a user would give it."""
        X = np.nan_to_num(np.array(designs))
        values = {name: [value] * len(X) for name, value in self.added.items()}
        for (name, kind), column in zip(self._old.variables.items(), X.T, strict=True):
            values[name] = kind.value_list(column)
        for row, former in enumerate(formers):
            for name, value in former.items():
                values[name][row] = value
        for name in self._scaled.keys() & self._old.variables.keys():
            values[name] = _on_own_values(self._new.variables[name], converted(name, values[name], self._steps))
        return values

    def results(
        self, values: Sequence[np.ndarray | None], extras: Sequence[Mapping[str, float]]
    ) -> tuple[list[np.ndarray | None], list[Mapping[str, float]]]:
        """For each of n results, the new outputs, NaN where they were not recorded, and the other named numbers."""
        pairs = [self._rearranged(*pair) for pair in zip(values, extras, strict=True)]
        return self._scaled_outputs([pair[0] for pair in pairs]), self._scaled_extras([pair[1] for pair in pairs])

    def _rearranged(
        self, values: np.ndarray | None, extras: Mapping[str, float]
    ) -> tuple[np.ndarray | None, Mapping[str, float]]:
        if values is None or (self._keeps_outputs and self._new_outputs.isdisjoint(extras)):
            return values, extras
        others = dict(extras)
        for name, value in zip(self._old.outputs, values.tolist(), strict=True):
            if not math.isnan(value):
                others.setdefault(name, value)
        outputs = [others.pop(name, math.nan) for name in self._new.outputs]
        return np.array(outputs), others

    def _scaled_outputs(self, values: list[np.ndarray | None]) -> list[np.ndarray | None]:
        successes = [one for one in values if one is not None]
        if not successes or self._new_outputs.isdisjoint(self._scaled):
            return values
        Y = np.array(successes)
        for place, name in enumerate(self._new.outputs):
            Y[:, place] = converted(name, Y[:, place].tolist(), self._steps)
        rows = iter(Y)
        return [None if one is None else next(rows) for one in values]

    def _scaled_extras(self, extras: list[Mapping[str, float]]) -> list[Mapping[str, float]]:
        names = self._scaled.keys() - self._new.variables.keys()
        if not names:
            return extras
        copies = [dict(one) for one in extras]
        for name in names:
            having = [one for one in copies if name in one]
            column = converted(name, [one[name] for one in having], self._steps)
            for one, value in zip(having, column, strict=True):
                one[name] = value
        return list(copies)


def _on_own_values(kind: Variable, values: list[Any]) -> list[Any]:
    """Converted values, with each that only a rounding error parts from a whole number or an option replaced by it."""
    if not (isinstance(kind, Integer) or kind.options):
        return values
    options = [option for option in kind.options if is_number(option)]
    replacements = {}
    for value in filter(is_number, set(values)):
        for own in options if kind.options else [np.rint(value).item()]:
            if math.isclose(value, own, rel_tol=PARSING_ERROR):
                replacements[value] = own
    return [replacements.get(value, value) for value in values]
