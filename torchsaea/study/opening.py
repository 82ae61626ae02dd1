"""What opening a run folder with a problem adds to its journal: a revision, and perhaps a new reading of its files.

These records are all worked out before any is written, so a refusal leaves the run as it was.
"""

import copy
import re
import warnings
from pathlib import Path

import numpy as np

from torchsaea.common.errors import listed, plural, warn
from torchsaea.problems.problem import Problem
from torchsaea.problems.revision import Revision, only_changes_results
from torchsaea.problems.scales import SAME
from torchsaea.simulators.command.command import Command
from torchsaea.simulators.command.templates import placeholders
from torchsaea.storage import changes, journal
from torchsaea.storage.changes import REREAD, Revise
from torchsaea.storage.ledger import Ledger, Record
from torchsaea.storage.revising import checked_revise, revising
from torchsaea.storage.unit_changes import warn_of_unconverted
from torchsaea.study.importing.printed_units import PrintedUnits
from torchsaea.study.importing.reread import rereading


def with_units_of_run(problem: Problem, ledger: Ledger) -> Problem:
    """The problem, or a copy with the units of the run's outputs. Only a `Command` can take such a unit away."""
    if isinstance(problem, Command):
        return problem
    known = ledger.problem.output_units
    # A first unit for a program's output waits until the program is at hand, since its files must be checked.
    stated = {
        name: unit for name, unit in problem.output_units.items() if unit and (known.get(name) or not ledger.simulator)
    }
    if problem.output_units == known | stated:
        return problem
    labelled = copy.copy(problem)
    labelled.output_units = known | stated
    return labelled


def opening(folder: Path, problem: Problem, revise: Revise, ledger: Ledger, reread: bool = False) -> list[Record]:
    """The records that make `problem` the run's. With `reread`, the kept files are about to be read again."""
    is_accepted = checked_revise(revise) is not False
    if is_accepted or not reread:
        warn_of_unconverted(ledger)
    records: list[Record] = []
    if is_accepted and any(ledger.unconverted.units.values()):
        records.append({"event": "units", "confirmed": True})
    if not isinstance(problem, Command):
        return records + revising(folder, ledger, with_units_of_run(problem, ledger), revise)

    units = PrintedUnits(problem.in_run(folder, None), ledger, is_accepted, reread)
    settled = units.scales()
    # Other outputs and limits are what reading again is for, so they need no `revise`.
    if reread and not is_accepted and only_changes_results(ledger.problem, problem):
        revise = True
    for record in revising(folder, ledger, problem, revise, settled, units.printed):
        inputs = _changed_inputs(problem, ledger, record) if record["event"] == "revise" else []
        records.append(record | ({"inputs": inputs} if inputs else {}))
    return records


def opening_to_reread(folder: Path, command: Command, revise: Revise, ledger: Ledger) -> list[Record]:
    """The records of `opening`, and then those of reading the kept files again."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", f"(?s).*{re.escape(REREAD)}")
        records = opening(folder, command, revise, ledger, reread=True)
        # The files are read against a ledger of their own, since the reading may still be refused.
        found = journal.read(folder)
        assert found is not None
        revised, _ = found
        for record in records:
            revised.apply(record)
        records += noting_command(command, revised)
    return records + rereading(command.in_run(folder, None), revised)


def noting_command(command: Command, ledger: Ledger) -> list[Record]:
    """Record which program a `Command` runs, so that a later change to it can be noticed."""
    return changes.noting_simulator(ledger, command.fingerprint(), command.output_units, command.setup())


def _changed_inputs(command: Command, ledger: Ledger, record: Record) -> list[str]:
    """The formulas and properties that the program is given, and that now have other values for its old designs."""
    old = ledger.problem
    rows = [one for one in ledger.evaluations if one.id >= 0 and not np.isnan(one.x).any()]
    names = [name for name in old.known(old.bounds[:, 0]) if name not in old.variables]
    used = dict.fromkeys(name for _, text in command.texts() for name, _ in placeholders(text, names))
    if not rows or not used:
        return []
    scales = record["scales"]
    X, _ = Revision(old, command, record["was"], scales).designs([one.x for one in rows], [one.former for one in rows])
    changed: dict[str, None] = {}
    for one, x in zip(rows, X, strict=True):
        if not np.isnan(x).any():
            before = old.known(one.x)
            after = command.known(x)
            changed |= dict.fromkeys(name for name in used if _differ(before[name], after.get(name)))
    if changed:
        warn(
            f"The program is now given other values of {listed(changed)} for the same designs. Its "
            f"{plural(len(rows), 'evaluation')} still count. If they no longer hold, use a new folder."
        )
    # A value that has only changed its unit describes the same design.
    return [name for name in changed if scales.get(name, SAME) == SAME]


def _differ(before: object, after: object) -> bool:
    if isinstance(before, int | float) and isinstance(after, int | float):
        return not np.isclose(before, after, rtol=1e-12, atol=0, equal_nan=True)
    return before != after
