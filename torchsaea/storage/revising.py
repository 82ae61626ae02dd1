"""The record by which a run goes over to another statement of its problem."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from torchsaea.common.errors import InputError, ProblemChanged, plural, warn
from torchsaea.problems.problem import Problem
from torchsaea.problems.revision import Revision, differences, only_annotates, unit_differences
from torchsaea.problems.scales import Scales
from torchsaea.problems.variables.kinds import plain_value
from torchsaea.storage.changes import REREAD, Revise
from torchsaea.storage.ledger import Ledger, Record
from torchsaea.storage.unit_changes import UnitChanges


def revising(
    folder: Path,
    ledger: Ledger,
    problem: Problem,
    revise: Revise,
    settled: Scales | None = None,
    printed: Mapping[str, str] | None = None,
) -> list[Record]:
    """Make `problem` the run's. The ledger is left as it is. `settled` and `printed` are as for `UnitChanges`."""
    old = ledger.problem
    units = UnitChanges(ledger, problem, settled or {}, printed or {})
    found = differences(old, problem)
    if revise is False and (units.needs_revise or (found and not _is_harmless(ledger, problem))):
        found += unit_differences(old, problem)
        conversion = " Stored values are then converted to the new units." if units.needs_revise else ""
        raise ProblemChanged(
            f"{folder} holds a run of another problem: {'; '.join(found):.1500}. To carry on there "
            f"with all its evaluations, repeat the command with --revise (in Python, revise=True).{conversion} "
            "Or use a new folder."
        )
    if not (found or units.pairs or settled):
        return [] if old.units == problem.units else [{"event": "units", "outputs": problem.output_units}]

    so_far = {name: plain_value(value) for name, value in revise.items()} if isinstance(revise, Mapping) else {}
    # This checks the variables, which the scales rely on.
    was = Revision(old, problem, so_far).added
    scales = units.scales()
    revision = Revision(old, problem, was, scales)
    units.check_designs(revision, scales)
    units.announce(scales)
    _warn_of_missing_outputs(ledger, problem)
    _warn_of_new_formulas(ledger, problem, scales)
    _warn_of_activated(ledger, problem, revision)
    record = {"event": "revise", "problem": problem.describe(), "was": was}
    return [record | {"units": problem.output_units, "scales": scales}]


def _is_harmless(ledger: Ledger, problem: Problem) -> bool:
    """Whether the change needs no `revise`. Until a result is stored, a misspelt output may be corrected freely."""
    old = ledger.problem
    is_corrected = _outline(old) == _outline(problem) and all(one.values is None for one in ledger.evaluations)
    return is_corrected or only_annotates(old, problem) or _only_adds_formulas(ledger, problem)


def _outline(problem: Problem) -> list[Any]:
    """All of a problem but the names of its outputs, and the limits that use them."""
    counts = problem.signs.tolist(), len(problem.constraints)
    rules = [rule.text for rule in problem.rules], problem.candidates and problem.candidates.describe()
    return [problem.name, list(problem.variables.items()), counts, rules]


def _only_adds_formulas(ledger: Ledger, problem: Problem) -> bool:
    """Whether new formulas are all that differs, and give what the run has recorded under their names, if anything."""
    old = ledger.problem
    before = ledger.problem.describe()
    after = problem.describe()
    if not before.pop("derived", {}).items() <= after.pop("derived", {}).items() or before != after:
        return False
    successes = [one for one in ledger.evaluations if one.values is not None]
    results = Revision(old, problem, {}).results([one.values for one in successes], [one.extras for one in successes])
    for one, values, extras in zip(successes, *results, strict=True):
        assert values is not None and one.values is not None
        recorded = {name: np.array([value]) for name, value in extras.items()}
        named = problem.named(one.x[None], values[None], old.outputs, recorded)
        if not np.allclose([named[name][0] for name in old.outputs], one.values, 1e-9, 0, equal_nan=True):
            return False
    return True


def _warn_of_missing_outputs(ledger: Ledger, problem: Problem) -> None:
    old = ledger.problem
    successes = [one for one in ledger.evaluations if one.values is not None]
    for name, is_needed in zip(problem.outputs, problem.is_needed, strict=True):
        is_new = name not in old.outputs and name not in problem.formulas.covered(old.outputs)
        if is_new and is_needed and (lacking := sum(name not in one.extras for one in successes)):
            warn(
                f"{name} was not recorded for {lacking:,} of the {plural(len(successes), 'result')} so far. "
                f"Those are learnt from, but cannot be on the front.{f' {REREAD}' if ledger.simulator else ''}"
            )


def _warn_of_new_formulas(ledger: Ledger, problem: Problem, scales: Scales) -> None:
    for name in ledger.past.redefined_by(problem, scales):
        inputs = set(problem.formulas.outputs([name]))
        numbers = (ledger.evaluations[row].numbers(ledger.problem) for row in ledger.column(name))
        if count := sum(not inputs <= known.keys() for known in numbers):
            warn(
                f"{name} has a new formula, so the value that was given for the old one no longer counts in "
                f"{plural(count, 'result')}. To give it again, use amend."
            )


def _warn_of_activated(ledger: Ledger, problem: Problem, revision: Revision) -> None:
    """A variable that was inactive, and was given no value, has its lowest one once its condition holds."""
    old = ledger.problem
    rows = ledger.evaluations
    if not rows or not old.space.conditional:
        return
    X, _ = revision.designs([one.x for one in rows], [one.former for one in rows])
    was_active = old.space.active(np.array([one.x for one in rows]))
    is_active = problem.space.active(X)
    for place in old.space.conditional:
        name = list(old.variables)[place]
        column = problem.space.places[name]
        activated = np.flatnonzero(is_active[:, column] & ~was_active[:, place] & ~np.isnan(X[:, column]))
        if blank := [row for row in activated.tolist() if name not in rows[row].former]:
            value = problem.variables[name].value(X[blank[0], column])
            warn(
                f"{name} was inactive, and had no value, in {plural(len(blank), 'result')}, such as row {blank[0]}. "
                f"They now count as {name} = {value!r}, which is what a function or a program was given. "
                "If that is wrong, discard them."
            )


def checked_revise(revise: Any) -> Revise:
    if not isinstance(revise, bool | Mapping):
        raise InputError(f"revise must be True, False or a dict of the new variables' values so far, not {revise!r}.")
    return revise
