"""A new unit in a program's [outputs], checked against the files that the program has left.

If the program prints its unit, the reader converts to the new one, and the stored values must follow. If it prints a
bare number, the unit is only a label. Reading one old design again shows which of the two it is.
"""

import json
import math
from contextlib import suppress
from typing import NamedTuple

from torchsaea.common.errors import InputError, ProblemChanged, warn
from torchsaea.common.units import is_unit
from torchsaea.problems.scales import SAME, Scale, scale_between
from torchsaea.problems.variables.values import is_number
from torchsaea.simulators.command.command import UNITS, Command
from torchsaea.storage.ledger import READING, Ledger
from torchsaea.study.importing.kept_files import KeptFiles, design_of, has_ended

# The share by which a converted value may differ from the same one read again. It allows for two roundings, and is
# far below the difference between any two units.
TOLERANCE = 1e-9


class _Change(NamedTuple):
    """Either unit may be "", for none. The scale is None if the units cannot be converted."""

    name: str
    old: str
    new: str
    scale: Scale | None

    def __str__(self) -> str:
        return f"The unit of {self.name} was {self.old or 'not given'}, and is now {self.new or 'not given'}."


class PrintedUnits:
    """`command` knows where its designs are kept. `revise` and `reread` are what the user has asked for."""

    def __init__(self, command: Command, ledger: Ledger, revise: bool, reread: bool) -> None:
        self._command = command
        self._ledger = ledger
        self._revise = revise
        self._reread = reread
        old = ledger.problem
        listed = old.output_units | command.output_units
        names = [name for name in listed if old.units.get(name) != command.units.get(name)]
        # Format 2 did not record units. If the entries are the same, so are their units.
        if ledger.simulator.get(READING) == command.fingerprint()[READING] and not old.output_units:
            names = []
        formulas = old.formulas.texts.keys() & command.formulas.texts.keys()
        self._names = [name for name in names if name not in formulas and ledger.column(name)]
        self._files = KeptFiles(command.folder if self._names else None, ledger)
        # The unit that the program printed, for each of those outputs that had none.
        self.printed = {name: unit for name in self._names if name not in old.units and (unit := self._first(name))}

    def scales(self) -> dict[str, Scale]:
        """The scale of each output that has stored values and another unit. Raises InputError if one is in doubt."""
        found = {}
        for name in self._names:
            old = self.printed.get(name) or self._ledger.past.units.get(name, "")
            new = self._command.units.get(name, "")
            found[name] = self._decide(_Change(name, old, new, scale_between(old, new) if old and new else SAME))
        return found

    def _decide(self, change: _Change) -> Scale:
        stored = self._ledger.column(change.name)
        # The latest files come from today's program. A zero would look the same in most units.
        for row in sorted(stored, key=lambda row: (stored[row] != 0, row), reverse=True):
            value = self._read_again(row, change.name)
            if value is None:
                continue
            if change.scale is not None and _is_close(value, change.scale.of(stored[row]), change.scale.offset):
                return change.scale
            return self._despite_the_files(change, row, stored[row], value)
        return self._without_files(change, *next(iter(stored.items())))

    def _without_files(self, change: _Change, row: int, stored: float) -> Scale:
        name, old, new, scale = change
        is_still_read = name in self._command.reader.names
        if not old or (old and new and scale == SAME) or (not new and not is_still_read):
            return SAME
        doubt = f"{change} Row {row} of the history has {stored:.10g}, and no kept file shows how it would be read now."
        if scale is None:
            raise InputError(
                f"{doubt} It may be in {old} or in {new}, which cannot be converted. Keep {old}, or use a new folder."
            )
        if self._revise:
            return scale
        if new:
            raise ProblemChanged(
                f"{doubt} If it is {scale.of(stored):.10g} {new}, add --revise (in Python, revise=True) to convert the "
                f"stored values. If {old} was a wrong label, and it is {stored:.10g} {new}, use a new folder."
            )
        raise ProblemChanged(
            f"{doubt} If the program prints {name} in {old}, add --revise (in Python, revise=True). "
            "If it prints another unit, keep the entry's unit."
        )

    def _despite_the_files(self, change: _Change, row: int, stored: float, value: float) -> Scale:
        """The files of `row` now give `value`, which is not what converting the `stored` one gives."""
        name, old, new, scale = change
        doubt = f"{change} Row {row} of the history has {stored:.10g}, and its files now give {value:.10g}."
        is_label = _is_close(value, stored)
        conversion = scale if old and new and scale != SAME else None
        if self._reread:
            left = [row for row in self._ledger.column(name) if self._read_again(row, name) is None]
            if not left or (self._revise and (is_label or conversion)):
                return SAME if is_label else conversion or SAME
            if is_label:
                remedy = f"If its number is right for {new}, add --revise too. If not, keep {old}."
            elif conversion:
                remedy = f"To have it converted, add --revise too. Or keep {old}."
            else:
                remedy = f"Keep {old}." if old else "Name the unit that it is in first, and change that afterwards."
            raise InputError(
                f"{doubt} But row {left[0]} was amended, imported or has lost its files, so it cannot be read again. "
                f"Its {name} may be in the old unit or the new. {remedy} Or discard that row."
            )
        if conversion and self._revise:
            warn(f"{doubt} The program must print {name} in {new} from now on, or print its unit.")
            return conversion
        remedy = "To go by the files, add --reread (in Python, minimize with reread=True)."
        if conversion:
            remedy += (
                f" If the program prints {new} from now on, add --revise instead, which makes it "
                f"{conversion.of(stored):.10g} {new}."
            )
        raise InputError(f"{doubt} {remedy}")

    def _read_again(self, row: int, name: str) -> float | None:
        """What a row's files give by the new entries, or None if that row's value cannot be read again."""
        ledger = self._ledger
        one = ledger.evaluations[row]
        if row in ledger.corrected or not has_ended(one) or (folder := self._files.folder_of(one)) is None:
            return None
        # An entry may name a new variable or formula. Any value will do, since a wrong one only costs a doubt.
        design = self._command.known(self._command.bounds[:, 0]) | design_of(ledger.problem, one)
        value = self._command.reader.survey(folder, design).values.get(name)
        return value if is_number(value) else None

    def _first(self, name: str) -> str | None:
        """The unit in which the program first printed an output."""
        path = self._command.folder and self._command.folder / UNITS
        for line in path.read_bytes().splitlines() if path and path.is_file() else ():
            with suppress(ValueError, TypeError, KeyError):
                unit = str(json.loads(line)[name])
                return unit if is_unit(unit) else None
        return None


def _is_close(first: float, second: float, offset: float = 0) -> bool:
    return math.isclose(first, second, rel_tol=TOLERANCE, abs_tol=TOLERANCE * abs(offset))
