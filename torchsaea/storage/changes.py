"""The records by which a user changes a run. Each function checks its input, and leaves the ledger as it is."""

from collections.abc import Mapping
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from torchsaea.common import limits
from torchsaea.common.errors import InputError, ProblemChanged, plural, unknown, warn
from torchsaea.problems.problem import Problem
from torchsaea.problems.revision import Revision, differences, only_annotates
from torchsaea.problems.variables.kinds import plain_value
from torchsaea.problems.verdict import check_standard_errors, verdict_on
from torchsaea.storage.ledger import Evaluation, Ledger, Record
from torchsaea.storage.provenance import abridged

# Whether to accept another problem. A mapping accepts it, and gives each added variable its value so far.
Revise = bool | Mapping[str, Any]
REREAD = "To read their kept files again, add --reread."


def revising(folder: Path, ledger: Ledger, problem: Problem, revise: Revise) -> list[Record]:
    """Make `problem` the run's. Until a result is stored, a misspelt output may be mended without `revise`."""
    if not isinstance(revise, bool | Mapping):
        raise InputError(f"revise must be True, False or a dict of the new variables' values so far, not {revise!r}.")
    old = ledger.problem
    if not (found := differences(old, problem)):
        return []
    is_mended = _outline(old) == _outline(problem) and all(one.values is None for one in ledger.evaluations)
    if revise is False and not (is_mended or only_annotates(old, problem) or _only_adds_formulas(ledger, problem)):
        raise ProblemChanged(
            f"{folder} holds a run of another problem: {'; '.join(found):.1500}. To carry on there with all its "
            "evaluations, repeat the command with --revise (in Python, revise=True). Or use a new folder."
        )
    so_far = {name: plain_value(value) for name, value in revise.items()} if isinstance(revise, Mapping) else {}
    was = Revision(old, problem, so_far).added
    successes = [one for one in ledger.evaluations if one.values is not None]
    for name, is_needed in zip(problem.outputs, problem.is_needed, strict=True):
        is_new = name not in old.outputs and name not in problem.formulas.covered(old.outputs)
        if is_new and is_needed and (lacking := sum(name not in one.extras for one in successes)):
            warn(
                f"{name} was not recorded for {lacking:,} of the {plural(len(successes), 'result')} so far. "
                f"Those are learnt from, but cannot be on the front.{f' {REREAD}' if ledger.simulator else ''}"
            )
    return [{"event": "revise", "problem": problem.describe(), "was": was}]


def reviewing(ledger: Ledger) -> list[Record]:
    """Withdraw the open designs that the problem no longer allows, and note the rows that break a function rule."""
    rules, records = ledger.problem.allowed, list[Record]()
    ids = [trial.id for trial in ledger.pending.values() if rules.objection(trial._x)]
    places = [place for place, x in enumerate(ledger.queue) if rules.objection(x)]
    if ids or places:
        warn(
            f"The problem no longer allows {plural(len(ids) + len(places), 'open design')}, which will not be issued. "
            "The result of one that is under way can still be told."
        )
        records.append({"event": "withdraw", "ids": ids, "places": places})
    X = np.array([one.x for one in ledger.evaluations]).reshape(-1, ledger.problem.n_var)
    if rules.complete and (breaking := np.flatnonzero(rules.break_functions(X)).tolist()) != ledger.breaking:
        records.append({"event": "judge", "rows": breaking})
    return records


def noting_simulator(
    ledger: Ledger, parts: dict[str, str], listed: dict[str, str], setup: dict[str, str]
) -> list[Record]:
    if parts == ledger.simulator and listed == ledger.output_units and ledger.provenance.setup:
        return []
    changed = [part for part in ledger.simulator | parts if ledger.simulator.get(part) != parts.get(part)]
    if ledger.spent and changed == ["how its output is read"]:
        warn(
            f"Changed since this folder was last run: {changed[0]}. Its {plural(ledger.spent, 'evaluation')} keep "
            f"the old values, in the old units. {REREAD}"
        )
    elif ledger.simulator and ledger.spent and changed:
        warn(
            f"Changed since this folder was last run: {', '.join(changed)}. Its {plural(ledger.spent, 'evaluation')} "
            "still count. If they no longer hold, use a new folder; to repeat the failed ones, add --redo-failed."
        )
    texts = {name: abridged(text) for name, text in setup.items()}
    return [{"event": "simulator", "parts": parts, "setup": texts} | ({"units": listed} if listed else {})]


def enqueuing(ledger: Ledger, X: np.ndarray, once: bool = False) -> list[Record]:
    """Have the designs X (n, n_var) issued next. With `once`, only those that the run has not had."""
    known = _taken(ledger) | {one.x.tobytes() for one in ledger.evaluations} if once else set()
    records: list[Record] = []
    for place, x in enumerate(X, start=1):
        if x.tobytes() not in known:
            if objection := ledger.problem.allowed.objection(x):
                raise InputError(f"Design {place} of {len(X)} cannot be issued: {objection}.")
            records.append({"event": "enqueue", "x": x})
    return records


def redoing(ledger: Ledger) -> list[Record]:
    """Have the failed designs issued again, but for those that have since succeeded or are no longer allowed."""
    counted = {row: one for row, one in enumerate(ledger.evaluations) if not one.discarded}
    failed = {row for row, one in counted.items() if _has_failed(ledger.problem, one)}
    rows = [row for row in sorted(failed) if not counted[row].retried]
    known = _taken(ledger) | {one.x.tobytes() for row, one in counted.items() if row not in failed}
    again = {ledger.evaluations[row].x.tobytes(): row for row in rows}
    allowed = ledger.problem.allowed
    chosen = [
        row for key, row in again.items() if key not in known and not allowed.objection(ledger.evaluations[row].x)
    ]
    return [{"event": "redo", "rows": rows, "again": chosen}] if rows else []


def row_of(ledger: Ledger, trial_id: Any) -> int:
    """The row of the history that holds a trial's result."""
    if trial_id == -1:
        raise InputError("Earlier data has no id. Give its row of the history, from 0: --row N (in Python, row=N).")
    trial_id = limits.whole_number("A trial's id", trial_id, 0)
    rows = [row for row, one in enumerate(ledger.evaluations) if one.id == trial_id]
    if not rows or ledger.open_trial(trial_id):
        raise InputError(
            f"Trial {trial_id} {'has no result yet' if ledger.open_trial(trial_id) else 'was never issued'}."
        )
    return rows[-1]


def amending(ledger: Ledger, row: int, given: Any) -> list[Record]:
    """Correct a row: all its outputs in order, or some by name, where None is "not measured". None alone fails it."""
    problem = ledger.problem
    row = checked_row(ledger, row)
    old = ledger.evaluations[row]
    extras = dict(old.extras)
    if isinstance(given, Mapping):
        formulas = given.keys() & problem.formulas.texts.keys()
        for name in formulas - {*problem.result_order, *ledger.past.recorded}:
            raise InputError(f"{name} is worked out from {', '.join(problem.formulas.inputs([name]))}. Amend those.")
        for name in given.keys() - {*problem.outputs, *formulas, *ledger.past.recorded}:
            raise unknown("output", name, dict.fromkeys([*problem.outputs, *ledger.past.recorded]))
        before = [None] * len(problem.outputs) if old.values is None else old.values
        # A formula's value counts only where what it is worked out from is not known.
        blanks = dict.fromkeys(problem.formulas.covered(formulas))
        values = problem.values(dict(zip(problem.outputs, before, strict=True)) | blanks | dict(given))
        extras = problem.extras(extras | dict(given))
        check_standard_errors(problem, {name: extras[name] for name in given if name in extras})
        if wrong := [name for name in given if given[name] is not None and name not in (*extras, *problem.outputs)]:
            raise InputError(f"{wrong[0]} must be a finite number, not {given[wrong[0]]!r}.")
        # Blanks are no failure, but nor do they mend one.
        still_failed = old.values is None and np.isnan(values).all()
        error = problem.fault(values) if np.isinf(values).any() or still_failed else None
    else:
        values, new_extras, error = verdict_on(problem, given)
        extras |= new_extras
    outcome = {"error": "Amended to a failure."} if error else {"values": values}
    return [{"event": "amend", "row": row, **outcome, "extras": extras}]


def discarding(ledger: Ledger, trial_id: Any, row: int | None = None) -> list[Record]:
    """Have a row, or all attempts at a trial, count for nothing. A trial that has no result yet is withdrawn."""
    records: list[Record] = []
    if row is not None:
        rows = [checked_row(ledger, row)]
    else:
        if not (isinstance(trial_id, Integral) and ledger.open_trial(int(trial_id))):
            row_of(ledger, trial_id)
        rows = [row for row, one in enumerate(ledger.evaluations) if one.id == trial_id]
        if trial_id in ledger.pending:
            records.append({"event": "withdraw", "ids": [int(trial_id)], "places": []})
    if rows := [row for row in rows if not ledger.evaluations[row].discarded]:
        records.append({"event": "discard", "rows": rows})
    return records


def checked_row(ledger: Ledger, row: Any) -> int:
    if not ledger.evaluations:
        raise InputError("The run has no results yet.")
    return limits.whole_number("The row", row, 0, len(ledger.evaluations) - 1)


def _has_failed(problem: Problem, one: Evaluation) -> bool:
    return one.values is None or bool(problem.failures(one.x[None], one.values[None]))


def _only_adds_formulas(ledger: Ledger, problem: Problem) -> bool:
    """Whether new formulas are all that differs, and give what the run has recorded under their names, if anything."""
    old = ledger.problem
    before = ledger.problem.describe()
    after = problem.describe()
    if not before.pop("derived", {}).items() <= after.pop("derived", {}).items() or before != after:
        return False
    revision = Revision(old, problem, {})
    for one in ledger.evaluations:
        values, extras = revision.results(one.values, one.extras)
        if one.values is not None and values is not None:
            recorded = {name: np.array([value]) for name, value in extras.items()}
            named = problem.named(one.x[None], values[None], old.outputs, recorded)
            if not np.allclose([named[name][0] for name in old.outputs], one.values, 1e-9, 0, equal_nan=True):
                return False
    return True


def _taken(ledger: Ledger) -> set[bytes]:
    return {x.tobytes() for x in [*ledger.queue, *(trial._x for trial in ledger.pending.values())]}


def _outline(problem: Problem) -> list[Any]:
    """All of a problem but the names of its outputs, and the limits that use them."""
    counts = problem.signs.tolist(), len(problem.constraints)
    rules = [rule.text for rule in problem.rules], problem.candidates and problem.candidates.describe()
    return [problem.name, list(problem.variables.items()), counts, rules]
