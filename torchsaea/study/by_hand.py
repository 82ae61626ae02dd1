"""A run folder that is worked through tables, with no function and no algorithm at hand."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from torchsaea.errors import InputError, warn
from torchsaea.problems.problem import Problem
from torchsaea.problems.trial import Trial
from torchsaea.storage import journal
from torchsaea.storage.ledger import Ledger
from torchsaea.study.merge import merge
from torchsaea.study.problem_file import Settings, read_config
from torchsaea.study.result import Result, result_of, write_result
from torchsaea.tables.columns import own_column
from torchsaea.tables.read import Table, read_table


@dataclass(frozen=True)
class Receipt:
    """What became of a table's rows, and the state of the run after them."""

    counts: dict[str, int]
    pending: list[int]
    result: Result
    front: Path
    evaluations: Path


def blank_table(problem: Problem, trials: Sequence[Trial]) -> dict[str, list[Any]]:
    """The columns id, the variables, and the results left empty."""
    designs = [trial.params for trial in trials]
    return (
        {own_column("id", problem): [trial.id for trial in trials]}
        | {name: [design[name] for design in designs] for name in problem.variables}
        | {name: [None] * len(trials) for name in problem.outputs}
    )


class Workbench:
    """The run in `folder`. If there is none, the first valid ask or tell starts it from `problem_file`."""

    def __init__(self, folder: Path, problem_file: Path | None = None) -> None:
        self._folder, self._settings = folder, Settings.model_validate({})
        found = journal.read(folder)
        self._is_new = found is None
        if problem_file is not None:
            config = read_config(problem_file)
            self._settings = config.run
            self._ledger = found[0] if found else Ledger(config.problem())
            journal.require_same(folder, self._ledger, config.problem())
            self._ledger.problem = config.problem()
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
        """The trials that were open when the folder was read."""
        return list(self._ledger.pending.values())

    def ask(self, n: int) -> list[Trial]:
        """`n` new trials, whatever the run's budget, or fewer if the designs run out."""
        from torchsaea.study.reopen import reopen

        self._start()
        with reopen(self._folder, trusted=self._settings.algorithm) as study:
            return study.ask(n, reissue=False)

    def tell(self, table: Table) -> Receipt:
        """Record `table`, and write the run's front.csv and evaluations.csv again."""
        self._start(table)
        with journal.Journal(self._folder, self.problem) as writer:
            merged = merge(table, writer.ledger)
            writer.commit(merged.records)
            result = result_of(writer.ledger, self._folder)
            try:
                front, evaluations = write_result(result, self._folder)
            except OSError as error:
                error.add_note("The results are recorded. Close that file if it is open, and tell again.")
                raise
        answers = [record["event"] for record in merged.records if "id" in record]
        counts = {
            "told": answers.count("tell"),
            "failed": answers.count("fail"),
            "imported": len(merged.records) - len(answers),
            "known": merged.known,
            "empty": merged.empty,
        }
        return Receipt(counts, list(writer.ledger.pending), result, front, evaluations)

    def _start(self, *coming: Table) -> None:
        """Make a new folder, with the problem file's earlier data, unless that or a `coming` table is bad."""
        if not self._is_new:
            return
        # It loads torch, which telling an existing run does not wait for.
        from torchsaea.study.study import Study

        run = self._settings
        with warnings.catch_warnings(action="ignore"):
            for table in [*coming, *([read_table(run.data, self.problem)] if run.data else [])]:
                merge(table, self._ledger)
        algorithm = run.algorithm or "auto"
        with Study(self.problem, algorithm, seed=run.seed, budget=run.budget, path=self._folder) as study:
            if run.data:
                study.add(run.data)
        self._is_new = False
