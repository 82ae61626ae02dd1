"""Ask and tell."""

import math
from collections.abc import Mapping, Sequence
from itertools import takewhile
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from torchsaea.algorithms.base import Algorithm
from torchsaea.algorithms.names import make_algorithm
from torchsaea.common import limits, options
from torchsaea.common.errors import InputError, warn
from torchsaea.design_tables.added_columns import check_standard_errors
from torchsaea.design_tables.designs import read_designs
from torchsaea.design_tables.read import read_table
from torchsaea.problems.adapters import as_problem
from torchsaea.problems.trial import EARLIER, MESSAGE_LENGTH, Trial
from torchsaea.results.result import Result, result_of
from torchsaea.simulators.attempts import Outcome
from torchsaea.simulators.command.command import Command
from torchsaea.storage import changes
from torchsaea.storage.changes import Revise
from torchsaea.storage.journal import Journal
from torchsaea.storage.ledger import Ledger, Record
from torchsaea.study import devices
from torchsaea.study.checkpoint import Checkpoints
from torchsaea.study.holding import Holding, holding_of
from torchsaea.study.importing.earlier import table_of
from torchsaea.study.importing.merge import merge
from torchsaea.study.importing.reread import checked_command, rereading
from torchsaea.study.proposer import Proposer


class Study:
    """An optimisation whose evaluations you make yourself, in any order.

    With a `path`, every result is on disk before `tell` returns, and an existing run is resumed: its
    unfinished trials are issued again first. `seed` defaults to that run's, or else to 0. With a `budget`,
    `ask` stops at that many evaluations, failed ones and retries included.

    The folder's problem must be this one, unless `revise` is True, or is a dict that gives each added variable
    the value that it has had so far.
    """

    def __init__(
        self,
        problem: Any,
        algorithm: str | Algorithm = "auto",
        *,
        seed: int | None = None,
        budget: int | None = None,
        path: str | PathLike[str] | None = None,
        device: Any = "cpu",
        dtype: Any = "float64",
        revise: Revise = False,
    ) -> None:
        self.problem = as_problem(problem)
        self.budget = None if budget is None else limits.whole_number("budget", budget, 1, limits.EVALUATIONS)
        self.path = None if path is None else Path(path).expanduser()
        self.seed = 0 if seed is None else limits.whole_number("seed", seed, 0)
        self._placement = devices.checked(device, dtype)
        self._algorithm = make_algorithm(algorithm)
        self._label = algorithm if isinstance(algorithm, str) else options.label(algorithm)
        self._ledger, self._journal = Ledger(self.problem), None
        self._checkpoints: Checkpoints | None = None
        self._reported: set[str] = set()
        # Starting the algorithm checks its options, and the rules, before the folder is touched.
        self._start()
        if self.path is not None:
            self._journal = Journal(self.path.absolute(), self.problem, revise)
            self._ledger = self._journal.ledger
        try:
            self._commit(changes.reviewing(self._ledger))
            self._resume(seed is not None)
        except BaseException:
            self.close()
            raise
        # The trials that this object has handed out, with their number of retries at the time.
        self._issued: dict[int, int] = {}
        self._interrupted = False

    @property
    def algorithm(self) -> Algorithm:
        """The study's own, running copy of the algorithm."""
        return self._proposer.driver.algorithm

    @property
    def pending(self) -> list[Trial]:
        """The trials that have no result yet."""
        return list(self._ledger.pending.values())

    @property
    def n_trials(self) -> int:
        """How many trials have been issued, which is also the next one's id."""
        return self._ledger.next_id

    @property
    def spent(self) -> int:
        """The evaluations that count towards the budget."""
        return self._ledger.spent

    @property
    def any_success(self) -> bool:
        """Whether a trial has succeeded. Earlier data does not count."""
        return any(one.id >= 0 and one.values is not None for one in self._ledger.evaluations)

    def ask(
        self,
        n: int = 1,
        *,
        reissue: bool = True,
        fixed: Mapping[str, Any] | None = None,
        same: Sequence[str] | None = None,
    ) -> list[Trial]:
        """`n` trials, or fewer if the budget or the designs run out.

        Trials to retry, and those that an earlier process left unfinished, come first, then enqueued designs. With
        `reissue=False` they are taken to be under way elsewhere, and all trials are new.

        All the trials have the `fixed` values, and share one value, which the search chooses, of each variable in
        `same`. A waiting design that does not fit waits on.
        """
        n = limits.whole_number("n", n, 0, limits.POPULATION)
        if (holding := holding_of(self.problem, fixed, same, n)) is None:
            return self._ask(n, reissue, None)
        trials: list[Trial] = []
        # An algorithm puts the best design of a batch first, so a whole one is planned to decide the shared values.
        while holding.undecided and (first := self._ask(n - len(trials), reissue, holding, at_most=1)):
            holding.take(first[0].x)
            trials += first
        return trials + self._ask(n - len(trials), reissue, holding)

    def tell(self, trial: Trial | int, values: Any, *, seconds: float | None = None) -> None:
        """Record the outputs, in order or by name. Other named numbers are kept too. None, NaN or inf is a failure."""
        numbers = self.problem.values(values)
        extras = self.problem.extras(values)
        check_standard_errors(self.problem, extras)
        outcome = Outcome(numbers, self.problem.fault(numbers, extras), _checked_seconds(seconds), extras=extras)
        self.record(self._own(trial), outcome)

    def fail(
        self, trial: Trial | int, message: object = "", *, retry: bool = False, seconds: float | None = None
    ) -> None:
        """Record a failure. With `retry` the trial is issued again; otherwise the search steers away."""
        self.record(self._own(trial), Outcome(None, str(message), _checked_seconds(seconds)), retry)

    def record(self, trial: Trial, outcome: Outcome, retry: bool = False) -> None:
        """For `Loop`: `tell` or `fail` without their checks, given one of `pending`."""
        if outcome.values is None or outcome.error:
            record: Record = {"event": "fail", "id": trial.id, "error": (outcome.error or "failed")[:MESSAGE_LENGTH]}
        else:
            record = {"event": "tell", "id": trial.id, "values": outcome.values}
        if retry:
            record["retry"] = True
        if outcome.extras:
            record["extras"] = outcome.extras
        if outcome.seconds is not None:
            record["seconds"] = outcome.seconds
        record["x"] = trial._x
        self._commit([record])
        self._issued.pop(trial.id, None)

    def enqueue(self, design: Any, *, once: bool = False) -> int:
        """Have a design of your own issued before any that the algorithm proposes, and return how many were queued.

        It is a dict, or several in a list, a DataFrame or a file. `once` passes over those that the run has had.
        """
        X = read_designs(design, self.problem, self._ledger.past if once else None)
        self._commit(records := changes.enqueuing(self._ledger, X, once))
        return len(records)

    def amend(self, id: Trial | int | None, values: Any, *, row: int | None = None) -> None:
        """Correct a trial's result: all its outputs in order, or some by name. The journal keeps the old values.

        Earlier data has no id, so give None and its `row` of the history.
        """
        trial_id = _id_unless_row(id, row)
        if row is None:
            row = changes.row_of(self._ledger, trial_id)
        self._commit(changes.amending(self._ledger, row, values))

    def discard(self, trial: Trial | int | None = None, *, row: int | None = None) -> None:
        """Have a result count for nothing. It stays in the record, its evaluation stays spent, and `amend` restores it.

        A trial with no result yet is given up. Earlier data has no id, so give its `row` of the history.
        """
        self._commit(changes.discarding(self._ledger, _id_unless_row(trial, row), row))

    def reread(self) -> int:
        """Read the kept files of a `Command`'s designs by its present outputs, and return how many results changed."""
        problem = checked_command(self.problem).in_run(self.path, None)
        self._commit(records := rereading(problem, self._ledger))
        return len(records)

    def redo_failed(self) -> int:
        """Have the failed designs issued again, and return how many. Their old failures no longer steer the search."""
        self._commit(records := changes.redoing(self._ledger))
        return sum(len(record["again"]) for record in records)

    def add(
        self,
        X: Any,
        F: Any = None,
        G: Any = None,
        *,
        encoding: str | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
    ) -> int:
        """Record earlier data, outside the budget, and return how many rows were new.

        X holds designs, as rows or dicts. F holds their objectives, and their other outputs too unless G does.

        Or X alone is a table with named columns: a DataFrame, or the path of a CSV or xlsx file. Its rows
        that answer pending trials are told to them. `encoding`, `decimal` and `sheet` are for a file that
        leaves them in doubt. Bad data changes nothing.
        """
        if F is None and G is None:
            table = read_table(X, self.problem, self._ledger.past, encoding=encoding, decimal=decimal, sheet=sheet)
        else:
            table = table_of(self.problem, X, F, G)
        self._commit(records := merge(table, self._ledger).records)
        self._commit(changes.reviewing(self._ledger))
        for record in records:
            self._issued.pop(record.get("id", EARLIER), None)
        return sum(record["event"] in ("tell", "fail", "amend") for record in records)

    def result(self) -> Result:
        """The front and the history so far."""
        path = self.path if self._journal is not None and self._journal.is_in_place else None
        return result_of(self._ledger, path, None if self._ledger.pending else self._proposer.stop_reason)

    def note_stop(self, reason: str | None) -> None:
        """For `Loop`: record why the run has ended short of its budget, or that it has not."""
        reason = reason or (None if self._ledger.pending else self._proposer.stop_reason)
        if reason != self._ledger.stop_reason:
            self._commit([{"event": "stop", "reason": reason}])

    def check_folder(self) -> None:
        """For `Loop`: raise OSError if the run's folder has gone, or its disk is full."""
        if self._journal is not None:
            self._journal.probe()

    def close(self) -> None:
        """Let another writer have the folder. Ending the process does the same."""
        if self._journal is not None:
            self._journal.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _start(self) -> None:
        self._proposer = Proposer(
            self._ledger, self._algorithm, self.seed, self.budget, self._placement, self._reported
        )

    def _resume(self, seed_given: bool) -> None:
        earlier = self._ledger.settings
        if self._ledger.next_id and earlier:
            if seed_given and earlier["seed"] != self.seed:
                raise InputError(f"{self.path} holds a run with seed {earlier['seed']}. Use that seed or a new folder.")
            if earlier["algorithm"] != self._label:
                warn(f"{self.path} was run with {earlier['algorithm']}; it carries on with {self._label}.")
        started_with, self.seed = self.seed, self.seed if seed_given else earlier.get("seed", 0)
        if started_with != self.seed or self._proposer.is_stale(self._ledger):
            self._start()
        self._restore()
        if earlier != (settings := self._settings() | {"budget": self.budget}):
            self._commit([{"event": "settings", **settings}])
        if isinstance(command := self.problem, Command):
            self._commit(
                changes.noting_simulator(self._ledger, command.fingerprint(), command.output_units, command.setup())
            )

    def _settings(self) -> Record:
        dtype = str(self._placement[1]).removeprefix("torch.")
        return {"algorithm": self._label, "seed": self.seed} | ({} if dtype == "float64" else {"dtype": dtype})

    def _restore(self) -> None:
        """Give the algorithm, which has just been started, its saved state if that still holds."""
        if self._journal is not None:
            settings = self._settings() | {"covered": self._proposer.space.covered}
            self._checkpoints = Checkpoints(self._journal, settings)
            if not self._checkpoints.load(self._proposer.driver, self._placement[0]):
                self._start()

    def _ask(self, n: int, reissue: bool, holding: Holding | None, at_most: int | None = None) -> list[Trial]:
        pending = self._ledger.pending
        waiting = [trial for trial in pending.values() if reissue and self._issued.get(trial.id) != trial.retries]
        under_way = len(pending) - len(waiting)
        room = n if self.budget is None else max(0, min(n, self.budget - self.spent - under_way))
        room = room if at_most is None else min(room, at_most)
        if room and self._journal is not None:
            self._journal.reserve(under_way + room)
        trials = [trial for trial in waiting if holding is None or holding.matches(trial._x)][:room]
        if room > len(trials):
            trials += self._new_trials(n - len(trials), room - len(trials), holding)
        for trial in trials:
            self._issued[trial.id] = trial.retries
        return trials

    def _new_trials(self, n: int, at_most: int, holding: Holding | None) -> list[Trial]:
        # If the last ask failed after the algorithm had moved on, this takes it back to where the ledger is.
        if self._interrupted or self._proposer.is_stale(self._ledger):
            self._start()
            self._restore()
        if holding is None:
            return self._issue(self._ledger.queue[:at_most], n, at_most)
        with self._proposer.holding(holding, self._ledger):
            return self._issue(list(takewhile(holding.matches, self._ledger.queue[:at_most])), n, at_most)

    def _issue(self, queued: list[np.ndarray], n: int, at_most: int) -> list[Trial]:
        self._interrupted = True
        ledger = self._ledger
        first = ledger.next_id
        if queued:
            self._commit(
                [{"event": "ask", "id": first + index, "x": x, "queued": True} for index, x in enumerate(queued)]
            )
            self._proposer.driver.forget_queue()
        start = ledger.next_id
        designs = self._proposer.propose(ledger, n - len(queued), at_most - len(queued))
        if designs and self._checkpoints is not None:
            self._checkpoints.save(self._proposer.driver, start + len(designs))
        self._commit([{"event": "ask", "id": start + index, "x": x} for index, x in enumerate(designs)])
        self._interrupted = False
        if designs and self._checkpoints is not None:
            self._checkpoints.prune()
        return [ledger.pending[trial_id] for trial_id in range(first, ledger.next_id)]

    def _own(self, trial: Trial | int) -> Trial:
        """The pending trial that the user means."""
        trial_id = trial.id if isinstance(trial, Trial) else limits.whole_number("A trial's id", trial, 0)
        if (own := self._ledger.open_trial(trial_id)) is None:
            state = "already has a result" if trial_id < self._ledger.next_id else "was never issued"
            raise InputError(f"Trial {trial_id} {state}.")
        if trial is not own and isinstance(trial, Trial) and not _same_design(trial, own):
            raise InputError(f"This trial {trial_id} belongs to another study: the designs differ.")
        return own

    def _commit(self, records: list[Record]) -> None:
        if self._journal is not None:
            self._journal.commit(records)
        else:
            for record in records:
                self._ledger.apply(record)


def _id_unless_row(trial: Trial | int | None, row: int | None) -> int | None:
    if row is not None and trial not in (None, EARLIER):
        raise InputError("Give either a trial's id or a row, not both.")
    return trial.id if isinstance(trial, Trial) else trial


def _same_design(given: Trial, own: Trial) -> bool:
    """A revision may have come between the two, and have added a variable or removed an option."""
    return bool(np.isnan(own.x).any()) or given.params.items() <= own.params.items()


def _checked_seconds(seconds: Any) -> float | None:
    if seconds is not None and not (isinstance(seconds, Real) and 0 <= float(seconds) < math.inf):
        raise InputError(f"seconds must be a finite number of at least 0, not {seconds!r}.")
    return None if seconds is None else float(seconds)
