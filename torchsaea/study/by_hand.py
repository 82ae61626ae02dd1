"""A run folder that is worked through tables, with no function and no algorithm at hand."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from torchsaea.common.errors import InputError, warn
from torchsaea.design_tables.added_columns import own_column
from torchsaea.design_tables.designs import read_designs
from torchsaea.design_tables.read import read_table
from torchsaea.problems.problem import Problem
from torchsaea.problems.trial import Trial
from torchsaea.results.result import Result, write_result
from torchsaea.storage import journal
from torchsaea.storage.changes import Revise
from torchsaea.storage.ledger import Ledger, Record
from torchsaea.study.holding import holding_of
from torchsaea.study.importing.merge import Merge
from torchsaea.study.opening import opening
from torchsaea.study.problem_file import Settings, read_config
from torchsaea.study.run import Run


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
    """The run in `folder`, for the command line. If there is none, the first valid change starts it.

    A new run is described by `problem_file`. The workbench holds the folder only while it makes a change, and
    every change is one of `Run`'s.
    """

    def __init__(self, folder: Path, problem_file: Path | None = None, revise: Revise = False) -> None:
        self._folder = folder
        self._settings = Settings.model_validate({})
        found = journal.read(folder)
        self._is_new = found is None
        self._revise: Revise = False
        if problem_file is not None:
            config = read_config(problem_file)
            self._settings = config.run
            self._ledger = found[0] if found else Ledger(config.problem())
            # In memory for now, so that a bad table leaves the folder as it was.
            with warnings.catch_warnings(action="ignore"):
                for record in opening(folder, config.problem(), revise, self._ledger):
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
            self._change(lambda run: [])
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
        table = read_table(source, self.problem, self._ledger.past, **reading)
        counts: dict[str, int] = {}

        def add(run: Run) -> list[Record]:
            merged = run.add(table)
            counts.clear()
            counts.update(_counts_of(merged))
            return merged.records

        receipt = self._change(add)
        if counts["imported"] and not self.problem.allowed.complete:
            warn("The imported rows are checked against the rules that are functions when your program next runs.")
        return counts, receipt

    def enqueue(self, designs: Any, **reading: Any) -> Receipt:
        X = read_designs(designs, self.problem, **reading)
        return self._change(lambda run: run.enqueue(X))

    def amend(self, number: int, is_row: bool, values: Any) -> Receipt:
        return self._change(lambda run: run.amend(*_target(number, is_row), values))

    def discard(self, numbers: Sequence[int], are_rows: bool) -> Receipt:
        targets = [_target(number, are_rows) for number in dict.fromkeys(numbers)]
        return self._change(lambda run: run.discard(targets))

    def redo_failed(self) -> None:
        if not self._is_new:
            self._change(Run.redo_failed)

    def _change(self, change: Callable[[Run], list[Record]]) -> Receipt:
        """Make a change to the run in the folder, and write its front.csv and evaluations.csv again."""
        # Starting or revising a run cannot be undone, so the change is first tried in memory, where it may be refused.
        if self._is_new or self._revise is not False:
            with warnings.catch_warnings(action="ignore"):
                change(Run(self._ledger))
        self._start()
        with closing(Run.open(self._folder, self.problem, self._revise)) as run:
            self._ledger = run.ledger
            self._revise = False
            records = change(run)
            result = run.result(self._folder)
            try:
                front, evaluations = write_result(result, self._folder)
            except OSError as error:
                error.add_note("The journal has the change. Close that file if it is open, and tell again.")
                raise
        return Receipt(records, list(run.ledger.pending), result, front, evaluations)

    def _start(self) -> None:
        """Make the folder if there is none, with the problem file's data and designs, unless those are bad."""
        if not self._is_new:
            return
        # This import loads torch, which a change to an existing run should not wait for.
        from torchsaea.study.study import Study

        settings = self._settings

        def prepare(run: Run) -> None:
            if settings.data:
                run.add(read_table(settings.data, self.problem, run.ledger.past))
            run.enqueue(read_designs(settings.start or [], self.problem, run.ledger.past), once=True)

        with warnings.catch_warnings(action="ignore"):
            prepare(Run(Ledger(self.problem)))
        algorithm = settings.algorithm or "auto"
        with Study(self.problem, algorithm, seed=settings.seed, budget=settings.budget, path=self._folder) as study:
            prepare(study.run)
        self._is_new = False


def _target(number: int, is_row: bool) -> tuple[int | None, int | None]:
    """A trial's id and a row of the history, of which `number` is one and the other is None."""
    return (None, number) if is_row else (number, None)


def _counts_of(merged: Merge) -> dict[str, int]:
    """How many of a table's rows had each fate."""
    events = ["import" if "x" in record and "id" not in record else record["event"] for record in merged.records]
    counts = {
        "told": events.count("tell"),
        "failed": events.count("fail"),
        "imported": events.count("import"),
        "known": merged.known,
        "empty": merged.empty,
    }
    rare = {"completed": events.count("amend"), "discarded": len(merged.discarded) + events.count("withdraw")}
    return counts | {fate: count for fate, count in rare.items() if count}
