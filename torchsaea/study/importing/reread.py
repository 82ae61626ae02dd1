"""Reading the kept files of a run's designs again, by today's [outputs] and fail_on."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from torchsaea.common.errors import EvaluationError, InputError, plural, warn
from torchsaea.problems.problem import Problem
from torchsaea.problems.trial import MESSAGE_LENGTH
from torchsaea.problems.verdict import verdict_on
from torchsaea.simulators.command.command import UNITS, Command
from torchsaea.simulators.reading.files import NoFile
from torchsaea.storage.evaluations import Evaluation
from torchsaea.storage.ledger import Ledger, Record
from torchsaea.study.importing.kept_files import KeptFiles, design_of, has_ended


class _Outcome(NamedTuple):
    """What a design's folder gives today, as an amendment has it."""

    values: np.ndarray | None
    extras: dict[str, float]
    error: str | None = None
    # Some of its files are gone, and their old values stand.
    is_partial: bool = False
    # The outputs that it was read without, and why. That may be the entry's fault, and not the design's.
    unread: dict[str, str] = {}  # noqa: RUF012


def checked_command(problem: Problem) -> Command:
    if not isinstance(problem, Command):
        raise InputError("Only a command's results can be read again: a function leaves no files.")
    return problem


def rereading(problem: Command, ledger: Ledger) -> list[Record]:
    """Amend each row whose files now give other results, and say what was done."""
    with _noting_units_afresh(problem.folder):
        return _amendments(problem, ledger)


@contextmanager
def _noting_units_afresh(parent: Path | None) -> Iterator[None]:
    """The printed units were noted under the old entries. If the new reading is refused, they still hold."""
    if parent is None or not parent.is_dir():
        yield
        return
    path = parent / UNITS
    noted = path.read_bytes() if path.is_file() else None
    path.unlink(missing_ok=True)
    try:
        yield
    except BaseException:
        path.unlink(missing_ok=True)
        if noted is not None:
            path.write_bytes(noted)
        raise


def _amendments(problem: Command, ledger: Ledger) -> list[Record]:
    files = KeptFiles(problem.folder, ledger)
    outcomes: dict[int, _Outcome] = {}
    gone = corrected = 0
    for row, one in enumerate(ledger.evaluations):
        if not has_ended(one):
            continue
        if row in ledger.corrected:
            corrected += 1
        elif (folder := files.folder_of(one)) is None:
            gone += 1
        else:
            outcomes[row] = _read(problem, one, folder)
    _check_entries([outcome for row, outcome in outcomes.items() if ledger.evaluations[row].values is not None])
    changed = {row: outcome for row, outcome in outcomes.items() if _is_news(ledger, row, outcome)}
    failing = sum(outcome.values is None for outcome in changed.values())
    gone += sum(outcome.is_partial for outcome in outcomes.values())
    parts = [
        f"Read {plural(len(outcomes), 'design')} again: {len(changed):,} changed",
        f", of which {failing:,} now failed." if failing else ".",
        f" The files of {plural(gone, 'design')} are gone, in whole or in part, so those values stay." if gone else "",
        f" {plural(corrected, 'result')} that you amended stay as you gave them." if corrected else "",
    ]
    warn("".join(parts))
    return [_amendment(row, outcome) for row, outcome in changed.items()]


def _read(problem: Command, one: Evaluation, folder: Path) -> _Outcome:
    reader = problem.reader
    old = {} if one.values is None else one.numbers(problem)
    try:
        reader.check_ending(folder)
    except NoFile:
        # The log that would show the success is gone, so nothing new is known.
        return _Outcome(one.values, dict(one.extras), one.error, is_partial=True)
    except EvaluationError as error:
        return _Outcome(None, {}, f"{error} See {folder}")
    if one.values is None and not (folder / problem.steps[-1].stdout).is_file():
        return _Outcome(None, {}, one.error)
    survey = reader.survey(folder, design_of(problem, one), folder.parent / UNITS)
    absent = [name for name, fault in survey.faults.items() if isinstance(fault, NoFile)]
    unread = {name: f"{fault} See {folder}" for name, fault in survey.faults.items() if name in reader.needed}
    kept = {name: value for name, value in old.items() if name in absent or (absent and name not in reader.names)}
    for name in unread:
        # An output that is new to the problem may be one that the program was not yet asked to write.
        is_new = one.values is not None and name not in old and isinstance(survey.faults[name], InputError | NoFile)
        if name not in kept and not is_new:
            return _Outcome(None, {}, unread[name], unread=unread)
    reader.warn_of(survey)
    results = dict.fromkeys(problem.outputs) | kept | survey.values
    try:
        values, extras, _ = verdict_on(problem, results)
    except InputError as error:
        return _Outcome(None, {}, f"{error} See {folder}")
    is_read = np.array([name in survey.values for name in problem.outputs])
    if fault := problem.fault(np.where(is_read, values, 0)):
        return _Outcome(None, {}, fault)
    lacks_log = one.values is not None and not (folder / problem.steps[-1].stdout).is_file()
    is_partial = lacks_log or any(name in kept or name in unread for name in absent)
    return _Outcome(values, extras, None, is_partial, unread)


def _check_entries(outcomes: list[_Outcome]) -> None:
    """Of the designs that had results. If all would now fail for one output, its entry is wrong, and not they."""
    counts = Counter(name for outcome in outcomes for name in outcome.unread)
    for name, count in counts.items():
        first = next(outcome for outcome in outcomes if name in outcome.unread)
        if count == len(outcomes) and first.values is None:
            raise InputError(f"{name} can be read for no design, so no result was changed. {first.unread[name]}")
        if first.values is not None:
            warn(f"{name} cannot be read for {plural(count, 'design')}, and stays as it was. {first.unread[name]}")


def _is_news(ledger: Ledger, row: int, outcome: _Outcome) -> bool:
    """Whether the outcome differs from the row, or is the first reading of it in today's units."""
    one = ledger.evaluations[row]
    if one.values is None or outcome.values is None:
        return (one.values is None) != (outcome.values is None)
    if not outcome.is_partial and (row in ledger.converted or row in ledger.unconverted):
        return True
    return not np.array_equal(one.values, outcome.values, equal_nan=True) or dict(one.extras) != outcome.extras


def _amendment(row: int, outcome: _Outcome) -> Record:
    result = {"error": outcome.error[:MESSAGE_LENGTH]} if outcome.error else {"values": outcome.values}
    return {"event": "amend", "row": row, **result, "extras": outcome.extras, "reread": True}
