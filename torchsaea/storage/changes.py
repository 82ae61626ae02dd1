"""The records by which a user changes a run. Each function checks its input, and leaves the ledger as it is."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from torchsaea.common import limits
from torchsaea.common.errors import InputError, plural, unknown, warn
from torchsaea.problems.problem import Problem
from torchsaea.problems.verdict import check_standard_errors, verdict_on
from torchsaea.storage.evaluations import Evaluation
from torchsaea.storage.ledger import Ledger, Record
from torchsaea.storage.provenance import abridged

# Whether to accept another problem. A mapping accepts it, and gives each added variable its value so far.
Revise = bool | Mapping[str, Any]
REREAD = "To read their kept files again, add --reread."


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
    if parts == ledger.simulator and ledger.provenance.setup:
        return []
    changed = [part for part in ledger.simulator | parts if ledger.simulator.get(part) != parts.get(part)]
    if ledger.spent and changed == ["how its output is read"]:
        warn(
            f"Changed since this folder was last run: {changed[0]}. Its {plural(ledger.spent, 'evaluation')} keep "
            f"the values that were read then. {REREAD}"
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
        extras = problem.extras(_without_outdated(problem, old, values) | dict(given))
        check_standard_errors(problem, {name: extras[name] for name in given if name in extras})
        if wrong := [name for name in given if given[name] is not None and name not in (*extras, *problem.outputs)]:
            raise InputError(f"{wrong[0]} must be a finite number, not {given[wrong[0]]!r}.")
        # Blanks are no failure, but nor do they replace one.
        still_failed = old.values is None and np.isnan(values).all()
        error = problem.fault(values) if np.isinf(values).any() or still_failed else None
    else:
        values, new_extras, error = verdict_on(problem, given)
        extras = _without_outdated(problem, old, values) | new_extras
    # A failure that stays one keeps its own message.
    outcome = {"error": old.error or "Amended to a failure."} if error else {"values": values}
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


def _without_outdated(problem: Problem, old: Evaluation, values: np.ndarray) -> dict[str, float]:
    """A row's extras, less any formula's value that went with inputs which are now replaced by `values`."""
    before = old.numbers(problem)
    after = dict(zip(problem.outputs, values.tolist(), strict=True))
    extras = dict(old.extras)
    for name in problem.formulas.texts.keys() & extras.keys():
        inputs = problem.formulas.outputs([name])
        if all(one in before for one in inputs) and any(before[one] != after[one] for one in inputs):
            del extras[name]
    return extras


def _has_failed(problem: Problem, one: Evaluation) -> bool:
    return one.values is None or bool(problem.failures(one.x[None], one.values[None]))


def _taken(ledger: Ledger) -> set[bytes]:
    return {x.tobytes() for x in [*ledger.queue, *(trial._x for trial in ledger.pending.values())]}
