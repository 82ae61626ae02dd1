"""A run folder that is worked through tables, with no function and no algorithm at hand."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from torchsaea.common.errors import InputError, warn
from torchsaea.design_tables.added_columns import own_column
from torchsaea.design_tables.designs import read_designs
from torchsaea.design_tables.read import read_table
from torchsaea.design_tables.rows import Table
from torchsaea.problems.problem import Problem
from torchsaea.problems.trial import Trial
from torchsaea.results.result import Result, result_of, write_result
from torchsaea.storage import changes, journal
from torchsaea.storage.changes import Revise
from torchsaea.storage.ledger import Ledger, Record
from torchsaea.study.holding import holding_of
from torchsaea.study.importing.merge import merge
from torchsaea.study.problem_file import Settings, read_config


@dataclass(frozen=True)
class Receipt:
    """The records that were committed, and the state of the run after them."""

    records: list[Record]
    pending: list[int]
    result: Result
    front: Path
    evaluations: Path


def blank_table(problem: Problem, trials: Sequence[Trial]) -> dict[str, list[Any]]:
    """The columns id, the variables, and the results left empty."""
    X = np.array([trial.x for trial in trials]).reshape(-1, problem.n_var)
    return (
        {own_column("id", problem): [trial.id for trial in trials]}
        | problem.space.cells(X)
        | {name: [None] * len(trials) for name in problem.outputs}
    )


class Workbench:
    """The run in `folder`. If there is none, the first valid ask or tell starts it from `problem_file`."""

    def __init__(self, folder: Path, problem_file: Path | None = None, revise: Revise = False) -> None:
        self._folder, self._settings = folder, Settings.model_validate({})
        found = journal.read(folder)
        self._is_new = found is None
        self._revise: Revise = False
        if problem_file is not None:
            config = read_config(problem_file)
            self._settings = config.run
            self._ledger = found[0] if found else Ledger(config.problem())
            # In memory for now, so that a bad table leaves the folder as it was.
            with warnings.catch_warnings(action="ignore"):
                for record in changes.revising(folder, self._ledger, config.problem(), revise):
                    self._ledger.apply(record)
                    self._revise = revise or True
        elif revise is not False:
            raise InputError("--revise needs the new problem: add --config with its file.")
        elif found is not None:
            self._ledger = found[0]
        else:
            raise InputError(
                f"{folder} holds no run. To start one, add --config with a problem file; torchsaea init writes one."
            )
        self.problem = self._ledger.problem
        for key in ("algorithm", "seed"):
            given, stored = getattr(self._settings, key), self._ledger.settings.get(key)
            if None not in (given, stored) and given != stored:
                warn(f"{folder} keeps its {key}, {stored}, and not {given}.")

    def pending(self) -> list[Trial]:
        """The trials that were open when the folder was last read. Any revision is recorded first."""
        if self._revise is not False:
            self._change(lambda ledger: [])
        return list(self._ledger.pending.values())

    def ask(self, n: int, fixed: Mapping[str, Any] | None = None, same: Sequence[str] | None = None) -> list[Trial]:
        """`n` new trials, whatever the run's budget, or fewer if the designs run out."""
        from torchsaea.study.reopen import reopen

        if self._is_new and (holding := holding_of(self.problem, fixed, same, n)):
            # So that a value which the rules forbid leaves no new folder.
            holding.domain(self.problem.space, np.random.default_rng(0), [])
        known = self._ledger if self._ledger.settings and self._revise is False else None
        self._start()
        with reopen(self._folder, self._settings.algorithm, known) as study:
            return study.ask(n, reissue=False, fixed=fixed, same=same)

    def tell(self, source: Path, **reading: Any) -> tuple[dict[str, int], Receipt]:
        """Record a table, and say what became of its rows."""
        table, counts = read_table(source, self.problem, self._ledger.past, **reading), dict[str, int]()
        self._start(table)

        def merging(ledger: Ledger) -> list[Record]:
            merged = merge(table, ledger)
            events = ["" if "x" in record and "id" not in record else record["event"] for record in merged.records]
            counts.update(told=events.count("tell"), failed=events.count("fail"), imported=events.count(""))
            counts.update(known=merged.known, empty=merged.empty)
            counts.update({"completed": events.count("amend")} if "amend" in events else {})
            if discarded := len(merged.discarded) + events.count("withdraw"):
                counts.update(discarded=discarded)
            if not self.problem.allowed.complete and counts["imported"]:
                warn("The imported rows are checked against the rules that are functions when your program next runs.")
            return merged.records

        return counts, self._change(merging)

    def enqueue(self, designs: Any, **reading: Any) -> Receipt:
        X = read_designs(designs, self.problem, **reading)
        changes.enqueuing(self._ledger, X)  # so that a bad design leaves no new folder
        self._start()
        return self._change(lambda ledger: changes.enqueuing(ledger, X))

    def amend(self, number: int, is_row: bool, values: Any) -> Receipt:
        return self._change(
            lambda ledger: changes.amending(ledger, number if is_row else changes.row_of(ledger, number), values)
        )

    def discard(self, numbers: Sequence[int], are_rows: bool) -> Receipt:
        def discarding(ledger: Ledger) -> list[Record]:
            targets = [(None, number) if are_rows else (number, None) for number in dict.fromkeys(numbers)]
            return [record for target in targets for record in changes.discarding(ledger, *target)]

        return self._change(discarding)

    def redo_failed(self) -> None:
        if not self._is_new:
            self._change(changes.redoing)

    def _change(self, records_for: Callable[[Ledger], list[Record]]) -> Receipt:
        """Commit the records, and write the run's front.csv and evaluations.csv again."""
        if self._revise is not False:
            with warnings.catch_warnings(action="ignore"):
                records_for(self._ledger)
        with journal.Journal(self._folder, self.problem, self._revise) as writer:
            self._ledger, self._revise = writer.ledger, False
            writer.commit(changes.reviewing(writer.ledger))
            writer.commit(records := records_for(writer.ledger))
            result = result_of(writer.ledger, self._folder)
            try:
                front, evaluations = write_result(result, self._folder)
            except OSError as error:
                error.add_note("The journal has the change. Close that file if it is open, and tell again.")
                raise
        return Receipt(records, list(writer.ledger.pending), result, front, evaluations)

    def _start(self, *coming: Table) -> None:
        """Make a new folder, with the problem file's data and designs, unless those or a `coming` table are bad."""
        if not self._is_new:
            return
        # It loads torch, which telling an existing run does not wait for.
        from torchsaea.study.study import Study

        run = self._settings
        with warnings.catch_warnings(action="ignore"):
            for table in [*coming, *([read_table(run.data, self.problem)] if run.data else [])]:
                merge(table, self._ledger)
            changes.enqueuing(self._ledger, read_designs(run.start or [], self.problem))
        algorithm = run.algorithm or "auto"
        with Study(self.problem, algorithm, seed=run.seed, budget=run.budget, path=self._folder) as study:
            if run.data:
                study.add(run.data)
            study.enqueue(run.start or [], once=True)
        self._is_new = False
