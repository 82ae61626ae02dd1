"""Ask and tell."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from torchsaea.algorithms.base import Algorithm
from torchsaea.common import limits
from torchsaea.common.errors import InputError
from torchsaea.design_tables.designs import read_designs
from torchsaea.design_tables.read import read_table
from torchsaea.problems.adapters import as_problem
from torchsaea.problems.trial import EARLIER, Trial
from torchsaea.problems.verdict import verdict_on
from torchsaea.results.result import Result
from torchsaea.simulators.attempts import Outcome
from torchsaea.simulators.command.command import Command
from torchsaea.storage.changes import Revise
from torchsaea.storage.ledger import Ledger
from torchsaea.study import devices
from torchsaea.study.holding import Holding, holding_of
from torchsaea.study.importing.earlier import table_of
from torchsaea.study.importing.reread import checked_command, rereading
from torchsaea.study.opening import noting_command
from torchsaea.study.run import Run
from torchsaea.study.search import Search


class Study:
    """An optimisation whose evaluations you make yourself, in any order.

    With a `path`, every result is on disk before `tell` returns, and an existing run is resumed: its unfinished trials
    are issued again first. A study is a context manager, and is not thread-safe.

    Args:
        problem: A `Problem`, a `Command`, a pymoo problem or a BoTorch test function.
        algorithm: A name with options, such as "asf-de:surrogate=gp", or an `Algorithm`.
        seed: Fixes the run. By default it is the seed of the run in `path`, or else 0.
        budget: `ask` stops at this many evaluations, failed ones and retries included.
        path: The run's folder. Without one, nothing is saved.
        device: Where models are fitted and searched, such as "cuda".
        dtype: The precision of the search: "float64" or "float32".
        revise: True accepts a problem that differs from the folder's. A dict does too, and gives each added variable
            the value that it has had so far. Stored values are converted to any new units.

    Example:
        >>> import torchsaea as ts
        >>> study = ts.Study(ts.Problem(None, bounds=[(0, 1)], n_obj=1))
        >>> for trial in study.ask(2):
        ...     study.tell(trial, [trial.x[0] ** 2])
        >>> study.spent
        2
    """

    # The kind of search. The command line puts in another when it cannot load the run's own algorithm.
    _search_class = Search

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
        seed = None if seed is None else limits.whole_number("seed", seed, 0)
        # The search starts on an empty run in memory, which checks its options before the folder is touched.
        self.run = Run(Ledger(self.problem))
        self._search = self._search_class(self.run, algorithm, seed, self.budget, devices.checked(device, dtype))
        if self.path is not None:
            self.run = Run.open(self.path.absolute(), self.problem, revise)
            self.problem = self.run.ledger.problem
        try:
            self._search.resume(self.run, self.path)
            if isinstance(self.problem, Command):
                self.run.commit(noting_command(self.problem, self.run.ledger))
        except BaseException:
            self.close()
            raise
        self.seed = self._search.seed
        # The trials that this object has handed out, each with its number of retries at the time.
        self._issued: dict[int, int] = {}

    @property
    def algorithm(self) -> Algorithm:
        """The study's own, running copy of the algorithm."""
        return self._search.algorithm

    @property
    def pending(self) -> list[Trial]:
        """The trials that have no result yet."""
        return list(self.run.ledger.pending.values())

    @property
    def n_trials(self) -> int:
        """How many trials have been issued, which is also the next one's id."""
        return self.run.ledger.next_id

    @property
    def spent(self) -> int:
        """The number of evaluations that count towards the budget."""
        return self.run.ledger.spent

    def ask(
        self,
        n: int = 1,
        *,
        reissue: bool = True,
        fixed: Mapping[str, Any] | None = None,
        same: Sequence[str] | None = None,
    ) -> list[Trial]:
        """Get designs to evaluate.

        Trials to retry, and those that an earlier process left unfinished, come first, and then enqueued designs.
        One that does not fit `fixed` or `same` keeps waiting.

        Args:
            n: How many trials are wanted.
            reissue: If False, unfinished trials are taken to be under way elsewhere, and all trials are new.
            fixed: Values by name that all the trials must have.
            same: Variables whose value all the trials must share. The search chooses it.

        Returns:
            `n` trials, or fewer if the budget or the designs run out.
        """
        n = limits.whole_number("n", n, 0, limits.POPULATION)
        holding = holding_of(self.problem, fixed, same, n)
        trials: list[Trial] = []
        # An algorithm puts the best design of a batch first, so a whole batch is planned to decide the shared values.
        while holding is not None and holding.undecided:
            first = self._ask(n - len(trials), reissue, holding, at_most=1)
            if not first:
                break
            holding.take(first[0].x)
            trials += first
        return trials + self._ask(n - len(trials), reissue, holding)

    def tell(self, trial: Trial | int, values: Any, *, seconds: float | None = None) -> None:
        """Record the result of a trial.

        Args:
            trial: A pending trial, or its id.
            values: The outputs, in order or by name. Other named numbers are kept too. None, NaN or inf is a failure.
            seconds: How long the evaluation took.
        """
        verdict = verdict_on(self.problem, values)
        self.record(self._own(trial), Outcome.of(verdict, _checked_seconds(seconds)))

    def fail(
        self, trial: Trial | int, message: object = "", *, retry: bool = False, seconds: float | None = None
    ) -> None:
        """Record that a trial's evaluation failed.

        Args:
            trial: A pending trial, or its id.
            message: What went wrong.
            retry: If True, the trial is issued again. If False, the search learns to avoid such designs.
            seconds: How long the evaluation took.
        """
        self.record(self._own(trial), Outcome(None, str(message), _checked_seconds(seconds)), retry)

    def record(self, trial: Trial, outcome: Outcome, retry: bool = False) -> None:
        """For the package's own loops: `tell` or `fail` without their checks, for one of `pending`."""
        self.run.record(trial, outcome, retry)
        self._issued.pop(trial.id, None)

    def note_issued(self, trial: Trial, is_issued: bool) -> None:
        """For the package's own loops: say that one of `pending` is under way, or that it waits to be issued again."""
        if is_issued:
            self._issued[trial.id] = trial.retries
        else:
            self._issued.pop(trial.id, None)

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
        """Record earlier data, outside the budget. Bad data changes nothing.

        Args:
            X: Designs, as rows or dicts. Or, with no `F`, a whole table with named columns: a DataFrame, or the path
                of a CSV or xlsx file. A table's rows that answer pending trials are told to them.
            F: The designs' objectives, and their other outputs too unless `G` has those.
            G: The designs' constraints and other outputs.
            encoding: A CSV file's encoding, if the file leaves it in doubt.
            decimal: A file's decimal mark, "." or ",", if the file leaves it in doubt.
            sheet: The name of a workbook's sheet, if several could be meant.

        Returns:
            The number of rows that were new.
        """
        if F is None and G is None:
            past = self.run.ledger.past
            table = read_table(X, self.problem, past, encoding=encoding, decimal=decimal, sheet=sheet)
        else:
            table = table_of(self.problem, X, F, G)
        records = self.run.add(table).records
        for record in records:
            self._issued.pop(record.get("id", EARLIER), None)
        return sum(record["event"] in ("tell", "fail", "amend") for record in records)

    def enqueue(self, design: Any, *, once: bool = False) -> int:
        """Have designs of your own issued before any that the algorithm proposes.

        Args:
            design: A dict of values by name, or several designs in a list, a DataFrame or a file.
            once: If True, designs that the run has already had are passed over.

        Returns:
            The number of designs that were queued.
        """
        X = read_designs(design, self.problem, self.run.ledger.past if once else None)
        return len(self.run.enqueue(X, once))

    def amend(self, id: Trial | int | None, values: Any, *, row: int | None = None) -> None:
        """Correct a result. The journal keeps the old values.

        Args:
            id: The trial, or its id. Earlier data has no id, so give None and its `row`.
            values: All the outputs in order, or some of them by name. None makes the result a failure.
            row: The result's row of the history, from 0.
        """
        self.run.amend(_id_unless_row(id, row), row, values)

    def discard(self, trial: Trial | int | None = None, *, row: int | None = None) -> None:
        """Have a result count for nothing. It stays in the record, its evaluation stays spent, and `amend` restores it.

        Args:
            trial: The trial, or its id. A trial with no result yet is given up.
            row: The result's row of the history, from 0. It is for earlier data, which has no id.
        """
        self.run.discard([(_id_unless_row(trial, row), row)])

    def reread(self) -> int:
        """Read the kept files of a `Command`'s designs again, by its present outputs.

        Returns:
            The number of results that changed. One that was converted to a new unit, and is now read in it, counts.
        """
        problem = checked_command(self.problem).in_run(self.path, None)
        return len(self.run.commit(rereading(problem, self.run.ledger)))

    def redo_failed(self) -> int:
        """Have the failed designs issued again. Their old failures no longer steer the search.

        Returns:
            The number of designs that will be issued again.
        """
        return sum(len(record["again"]) for record in self.run.redo_failed())

    def result(self) -> Result:
        """The front and the history so far, as a `Result`."""
        return self.run.result(self.path, self.why_exhausted)

    @property
    def why_exhausted(self) -> str | None:
        """For the package's own loops: why no design is left to evaluate, or None if some are."""
        return None if self.run.ledger.pending else self._search.stop_reason

    def close(self) -> None:
        """Let another writer have the folder. Ending the process does the same."""
        self.run.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _ask(self, n: int, reissue: bool, holding: Holding | None, at_most: int | None = None) -> list[Trial]:
        """The first `at_most` trials of a batch of `n`, within the budget: waiting trials first, and then new ones."""
        pending = self.pending
        waiting = [trial for trial in pending if reissue and self._issued.get(trial.id) != trial.retries]
        under_way = len(pending) - len(waiting)
        room = n if at_most is None else min(n, at_most)
        if self.budget is not None:
            room = max(0, min(room, self.budget - self.spent - under_way))
        if room and self.run.journal is not None:
            self.run.journal.reserve(under_way + room)

        trials = [trial for trial in waiting if holding is None or holding.matches(trial._x)][:room]
        if room > len(trials):
            trials += self._search.new_trials(n - len(trials), room - len(trials), holding)
        for trial in trials:
            self._issued[trial.id] = trial.retries
        return trials

    def _own(self, trial: Trial | int) -> Trial:
        """The pending trial that the user means."""
        ledger = self.run.ledger
        trial_id = trial.id if isinstance(trial, Trial) else limits.whole_number("A trial's id", trial, 0)
        own = ledger.open_trial(trial_id)
        if own is None:
            state = "already has a result" if trial_id < ledger.next_id else "was never issued"
            raise InputError(f"Trial {trial_id} {state}.")
        # A revision may have changed the design's form since the user got it.
        forms = [own, *ledger.earlier_forms.get(trial_id, ())]
        if isinstance(trial, Trial) and not any(_same_design(trial, form) for form in forms):
            raise InputError(f"This trial {trial_id} belongs to another study: the designs differ.")
        return own


def _id_unless_row(trial: Trial | int | None, row: int | None) -> int | None:
    if row is not None and trial not in (None, EARLIER):
        raise InputError("Give either a trial's id or a row, not both.")
    return trial.id if isinstance(trial, Trial) else trial


def _same_design(given: Trial, own: Trial) -> bool:
    if given is own:
        return True
    # NaN stands for an option that has been removed.
    return np.array_equal(given.x, own.x, equal_nan=True) and (np.isnan(own.x).any() or given.params == own.params)


def _checked_seconds(seconds: Any) -> float | None:
    if seconds is not None and not (isinstance(seconds, Real) and 0 <= float(seconds) < math.inf):
        raise InputError(f"seconds must be a finite number of at least 0, not {seconds!r}.")
    return None if seconds is None else float(seconds)
