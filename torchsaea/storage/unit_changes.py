"""What a change of unit means for the numbers that a run has stored. They are converted, or the change is refused."""

from collections.abc import Mapping

import numpy as np

from torchsaea.common.errors import InputError, plural, warn
from torchsaea.problems.meanings import Meanings
from torchsaea.problems.problem import Problem
from torchsaea.problems.revision import Revision
from torchsaea.problems.scales import SAME, Scale, Scales, scale_between
from torchsaea.storage.ledger import Ledger

NEW_FOLDER = "import evaluations.csv into a new folder, with a row of the right units under its header"


class UnitChanges:
    """The units of `problem` that differ from the last ones that the run knew.

    `settled` has the scale of each output for which a program's kept files have decided already. `printed` has the
    unit that the program printed for an output that had none.
    """

    def __init__(self, ledger: Ledger, problem: Problem, settled: Scales, printed: Mapping[str, str]) -> None:
        self._ledger = ledger
        self._old = ledger.problem
        self._new = problem
        self._settled = settled
        self._old_units = ledger.past.units | dict(printed)
        # For each name, its old unit and its new one.
        self.pairs = {
            name: (self._old_units[name], unit)
            for name, unit in problem.units.items()
            if self._old_units.get(name, unit) != unit
        }

    @property
    def needs_revise(self) -> bool:
        """Whether the user must accept the changes. Another spelling of a unit, or a first unit, is only a label."""
        undecided = (pair for name, pair in self.pairs.items() if name not in self._settled)
        return bool(self._ledger.evaluations) and any(scale_between(*pair) != SAME for pair in undecided)

    def scales(self) -> dict[str, Scale]:
        """The scale of every name that is converted, and of each formula that is rewritten with the same meaning."""
        ledger = self._ledger
        if not (ledger.evaluations or ledger.pending or ledger.withdrawn or ledger.queue):
            return {}
        scales = dict(self._settled)
        for name in self.pairs:
            if name in self._old.variables:
                scales[name] = self._of_variable(name)
            elif name not in scales and not self._is_formula(name):
                scales[name] = self._of_output(name)
        scales |= self._of_standard_errors(scales)
        scales = {name: scale for name, scale in scales.items() if scale != SAME}
        return scales | Meanings(self._old, self._new, scales, self._labels(), self._old_units).formula_scales()

    def check_designs(self, revision: Revision, scales: Scales) -> None:
        """Refuse a conversion after which a variable could not hold a value that it holds now, such as 2.5 ribs."""
        ledger = self._ledger
        rows = [(f"Row {row} of the history", one.x) for row, one in enumerate(ledger.evaluations)]
        rows += [(f"Trial {trial.id}", trial.x) for trial in ledger.pending.values()]
        rows += [("A queued design", x) for x in ledger.queue]
        names = [name for name in self._old.variables if name in scales]
        if not rows or not names:
            return
        before = np.array([x for _, x in rows])
        after, set_aside = revision.designs(list(before), [{}] * len(rows))
        for name in names:
            old_column = self._old.space.masked(before)[:, self._old.space.places[name]]
            is_lost = np.isnan(after[:, self._new.space.places[name]]) & ~np.isnan(old_column)
            for row in np.flatnonzero(is_lost).tolist():
                old, new = self.pairs[name]
                raise InputError(
                    f"{rows[row][0]} has {name} = {self._old.variables[name].value(old_column[row])} {old}, which is "
                    f"{set_aside[row][name]} {new}. The new {name} cannot take that value. Make it a real variable, "
                    f"give it that option, or keep it in {old}."
                )

    def announce(self, scales: Scales) -> None:
        for name, (old, new) in self.pairs.items():
            if scales.get(name, SAME) == SAME or self._is_formula(name):
                continue
            if name in self._old.variables:
                rest = f"Your function, template or laboratory now gets it in {new}."
            else:
                rest = f"New results, and any target for it, must be in {new}."
            warn(f"The stored values of {name} were converted from {old} to {new}. {rest}")

    def _is_formula(self, name: str) -> bool:
        """Whether it is derived in both problems, so that its unit is only a label."""
        return name in self._old.formulas.texts and name in self._new.formulas.texts

    def _labels(self) -> dict[str, Scale]:
        names = [name for name in self._new.units if self._is_formula(name) and name in self._old_units]
        found = {name: scale_between(self._old_units[name], self._new.units[name]) for name in names}
        return {name: scale for name, scale in found.items() if scale is not None}

    def _of_variable(self, name: str) -> Scale:
        old, new = self.pairs[name]
        before = self._old.variables[name]
        after = self._new.variables[name]
        scale = scale_between(old, new)
        if scale == SAME or not before.is_numeric:
            return SAME
        has_same_range = (before.low, before.high, before.options) == (after.low, after.high, after.options)
        if not before.unit and (has_same_range or scale is None):
            warn(f"{name} was last known to be in {old}. Its numbers stay as they are, and are now taken to be {new}.")
            return SAME
        relabel = f"If {old} was a wrong label, revise once with no unit for {name}, and then give it {new}."
        if scale is None:
            raise InputError(
                f"The unit of {name} was {old}, which cannot be converted to {new}. {self._example(name)} may be in "
                f"either. {relabel} Otherwise keep {old}."
            )
        if has_same_range or self._has_same_candidates():
            unchanged = "range is" if has_same_range else "candidates are"
            raise InputError(
                f"The unit of {name} goes from {old} to {new}, but its {unchanged} unchanged. "
                f"{self._example(name)} may be in either. To have the old designs converted, change those numbers to "
                f"{new} too. {relabel}"
            )
        return scale

    def _has_same_candidates(self) -> bool:
        old = self._old.candidates
        new = self._new.candidates
        return old is not None and new is not None and np.array_equal(old.X, new.X)

    def _of_output(self, name: str) -> Scale:
        old, new = self.pairs[name]
        scale = scale_between(old, new)
        if scale is None and self._ledger.column(name):
            raise InputError(
                f"The unit of {name} was {old}, which cannot be converted to {new}. {self._example(name)} may be in "
                f"either. If it is in {old}, keep that unit. If {old} was a wrong label, {NEW_FOLDER}."
            )
        return scale or SAME

    def _of_standard_errors(self, scales: Scales) -> dict[str, Scale]:
        """A standard error is in its output's unit unless it has one of its own, and never has an offset."""
        found = {}
        old_units = self._old_units
        new_units = self._new.units
        for name in dict.fromkeys([*scales, *new_units]):
            error = f"{name}_sem"
            if name in self._new.variables or error in self._new.variables:
                continue
            if error in scales:
                found[error] = scales[error].of_differences
            elif error not in old_units and error not in new_units:
                found[error] = scales.get(name, SAME).of_differences
            else:
                old = old_units.get(error) or old_units.get(name)
                new = new_units.get(error) or new_units.get(name)
                found[error] = ((old and new and scale_between(old, new)) or SAME).of_differences
        return found

    def _example(self, name: str) -> str:
        """The first stored value of a quantity, as the subject of a sentence."""
        for row, value in self._ledger.column(name).items():
            return f"The {value!r} in row {row} of the history"
        return "The open designs"


def warn_of_unconverted(ledger: Ledger) -> None:
    """Tell the user of the rows that release 0.4 left in an earlier unit."""
    for name, recorded_in in ledger.unconverted.units.items():
        unit = ledger.past.units.get(name, "")
        values = ledger.column(name) if recorded_in and unit else {}
        rows = [row for row in recorded_in if row in values and scale_between(recorded_in[row], unit) != SAME]
        if not rows:
            continue
        old = recorded_in[rows[0]]
        remedy = "correct them in evaluations.csv, and import that into a new folder"
        if name not in ledger.problem.variables:
            remedy = "run with --reread, or amend them"
        warn(
            f"An earlier release changed the unit of {name} from {old} to {unit}, and did not convert "
            f"{plural(len(rows), 'result')}. The {values[rows[0]]!r} in row {rows[0]} may be in either. If they are "
            f"in {old}, {remedy}. If they are in {unit}, say so once with --revise."
        )
