"""A run's records, and every change that can be made to them. It has no algorithm, and does not load torch."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from torchsaea.design_tables.rows import Table
from torchsaea.evidence.evidence import Evidence
from torchsaea.evidence.reader import EvidenceReader
from torchsaea.problems.problem import Problem
from torchsaea.problems.trial import MESSAGE_LENGTH, Trial
from torchsaea.results.result import Result, result_of
from torchsaea.simulators.attempts import Outcome
from torchsaea.storage import changes
from torchsaea.storage.changes import Revise
from torchsaea.storage.journal import Journal
from torchsaea.storage.ledger import Ledger, Record
from torchsaea.study.importing.merge import Merge, merge
from torchsaea.study.opening import opening, with_units_of_run

# What gives the records with which a run is opened: from its folder, the problem, `revise` and its ledger.
Plan = Callable[[Path, Any, Revise, Ledger], list[Record]]


class Run:
    """The ledger of a run and, if the run has a folder, its journal. `Study` and the command line both work on one.

    Each change checks its input first, so bad input changes nothing. It returns the records that it has committed.
    """

    def __init__(self, ledger: Ledger, journal: Journal | None = None) -> None:
        self.ledger = ledger
        self.journal = journal
        self._reader: EvidenceReader | None = None
        # How often the ledger had been edited when the reader was made.
        self._edits_read = 0

    @classmethod
    def open(cls, folder: Path, problem: Problem, revise: Revise = False, plan: Plan = opening) -> Self:
        """Become the one writer of the run in `folder`, which is started if there is none."""
        journal = Journal(folder, problem, partial(plan, folder, problem, revise))
        # The journal's own problem has no function.
        journal.ledger.problem = with_units_of_run(problem, journal.ledger)
        run = cls(journal.ledger, journal)
        try:
            run.commit(changes.reviewing(run.ledger))
        except BaseException:
            run.close()
            raise
        return run

    @property
    def evidence(self) -> Evidence:
        """The reading of all results so far, which the search and the stop rules share. It must not be written to."""
        ledger = self.ledger
        if self._reader is None or self._edits_read != ledger.edits:
            self._reader = EvidenceReader(ledger.problem, ledger.breaking)
            self._edits_read = ledger.edits
        return self._reader.read(ledger.evaluations)

    def result(self, path: Path | None, stop_reason: str | None = None) -> Result:
        """The result so far. Its arrays are its own, so a user who changes them cannot harm the run."""
        has_folder = self.journal is not None and self.journal.is_in_place
        return result_of(self.ledger, path if has_folder else None, stop_reason)

    def record(self, trial: Trial, outcome: Outcome, retry: bool = False) -> None:
        """Record how the evaluation of an open trial ended. With `retry`, a failed trial stays open."""
        record: Record
        if outcome.values is None or outcome.error:
            error = outcome.error or "failed"
            record = {"event": "fail", "id": trial.id, "error": error[:MESSAGE_LENGTH]}
        else:
            record = {"event": "tell", "id": trial.id, "values": outcome.values}
        if retry:
            record["retry"] = True
        if outcome.extras:
            record["extras"] = outcome.extras
        if outcome.seconds is not None:
            record["seconds"] = outcome.seconds
        if outcome.folder is not None:
            record["folder"] = outcome.folder
        record["x"] = trial._x
        self.commit([record])

    def add(self, table: Table) -> Merge:
        """Record a table: its answers to open trials, values that were missing, and earlier data."""
        merged = merge(table, self.ledger)
        self.commit(merged.records)
        # The new rows have yet to be checked against the rules that are Python functions.
        self.commit(changes.reviewing(self.ledger))
        return merged

    def enqueue(self, X: np.ndarray, once: bool = False) -> list[Record]:
        """Have the designs X (n, n_var) issued next. With `once`, only those that the run has not had."""
        return self.commit(changes.enqueuing(self.ledger, X, once))

    def amend(self, trial_id: int | None, row: int | None, values: Any) -> list[Record]:
        """Correct the result in a `row` of the history or, if that is None, the result of a trial."""
        if row is None:
            row = changes.row_of(self.ledger, trial_id)
        return self.commit(changes.amending(self.ledger, row, values))

    def discard(self, targets: Iterable[tuple[int | None, int | None]]) -> list[Record]:
        """Have results count for nothing. Each target is a trial's id and None, or None and a row of the history."""
        records: list[Record] = []
        for trial_id, row in targets:
            records += changes.discarding(self.ledger, trial_id, row)
        return self.commit(records)

    def redo_failed(self) -> list[Record]:
        """Have the failed designs issued again."""
        return self.commit(changes.redoing(self.ledger))

    def commit(self, records: list[Record]) -> list[Record]:
        """Put `records` into the journal, if there is one, and into the ledger. Returns them."""
        if self.journal is not None:
            self.journal.commit(records)
        else:
            for record in records:
                self.ledger.apply(record)
        return records

    def close(self) -> None:
        """Let another writer have the folder."""
        if self.journal is not None:
            self.journal.close()
