"""Ask and tell."""

import math
import re
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from torchsaea import limits
from torchsaea.algorithms.base import Algorithm
from torchsaea.algorithms.driver import Driver
from torchsaea.algorithms.names import make_algorithm
from torchsaea.algorithms.task import Task
from torchsaea.errors import InputError, warn
from torchsaea.problems.adapters import as_problem
from torchsaea.problems.trial import MESSAGE_LENGTH, Trial
from torchsaea.storage.journal import Journal
from torchsaea.storage.ledger import Ledger, Record
from torchsaea.study import devices
from torchsaea.study.checkpoint import Checkpoints
from torchsaea.study.earlier import earlier_records
from torchsaea.study.merge import merge
from torchsaea.study.proposer import Proposer
from torchsaea.study.result import Result, result_of
from torchsaea.tables.read import read_table


class Study:
    """An optimisation whose evaluations you make yourself, in any order.

    With a `path`, every result is on disk before `tell` returns, and an existing run is resumed: its
    unfinished trials are issued again first. `seed` defaults to that run's, or else to 0. With a `budget`,
    `ask` stops at that many evaluations, failed ones and retries included.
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
    ) -> None:
        self.problem = as_problem(problem)
        self.budget = None if budget is None else limits.whole_number("budget", budget, 1, limits.EVALUATIONS)
        self.path = None if path is None else Path(path).expanduser()
        self.seed = 0 if seed is None else limits.whole_number("seed", seed, 0)
        self._device, self._dtype = devices.checked(device, dtype)
        self._algorithm = make_algorithm(algorithm)
        self._label = algorithm if isinstance(algorithm, str) else _label_of(algorithm)
        # Starting the algorithm checks its options before the folder is touched.
        self._start()
        self._ledger, self._journal = Ledger(self.problem), None
        self._checkpoints: Checkpoints | None = None
        if self.path is not None:
            self._journal = Journal(self.path.absolute(), self.problem)
            self._ledger = self._journal.ledger
        try:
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

    def ask(self, n: int = 1, *, reissue: bool = True) -> list[Trial]:
        """`n` trials, or fewer if the budget or the designs run out.

        Trials to retry, and those that an earlier process left unfinished, come first. With
        `reissue=False` they are taken to be under way elsewhere, and all trials are new.
        """
        n = limits.whole_number("n", n, 0, limits.POPULATION)
        pending = self._ledger.pending
        waiting = [trial for trial in pending.values() if reissue and self._issued.get(trial.id) != trial.retries]
        under_way = len(pending) - len(waiting)
        room = n if self.budget is None else max(0, min(n, self.budget - self.spent - under_way))
        if room and self._journal is not None:
            self._journal.reserve(under_way + room)
        trials = waiting[:room]
        if room > len(trials):
            trials += self._new_trials(n - len(trials), room - len(trials))
        for trial in trials:
            self._issued[trial.id] = trial.retries
        return trials

    def tell(self, trial: Trial | int, values: Any, *, seconds: float | None = None) -> None:
        """Record the objectives, then the constraints, in order or by name. None, NaN or inf is a failure."""
        numbers = self.problem.values(values)
        if error := self.problem.fault(numbers):
            self.fail(trial, error, seconds=seconds)
        else:
            self._finish(self._own(trial), "tell", {"values": numbers}, _checked_seconds(seconds))

    def record(self, trial: Trial, values: np.ndarray, seconds: float | None) -> None:
        """For `Loop`: `tell` without its checks, given the finite values of one of `pending`."""
        self._finish(trial, "tell", {"values": values}, seconds)

    def fail(
        self, trial: Trial | int, message: object = "", *, retry: bool = False, seconds: float | None = None
    ) -> None:
        """Record a failure. With `retry` the trial is issued again; otherwise the search steers away."""
        outcome = {"error": str(message)[:MESSAGE_LENGTH] or "failed"} | ({"retry": True} if retry else {})
        self._finish(self._own(trial), "fail", outcome, _checked_seconds(seconds))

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

        X holds designs, as rows or dicts. F holds their objectives, and their constraints too unless G does.

        Or X alone is a table with named columns: a DataFrame, or the path of a CSV or xlsx file. Its rows
        that answer pending trials are told to them. `encoding`, `decimal` and `sheet` are for a file that
        leaves them in doubt. Bad data changes nothing.
        """
        if F is None and G is None:
            table = read_table(X, self.problem, encoding=encoding, decimal=decimal, sheet=sheet)
            records = merge(table, self._ledger).records
        else:
            records = earlier_records(self._ledger, X, F, G)
        self._commit(records)
        return len(records)

    def result(self) -> Result:
        """The front and the history so far."""
        done = self._proposer.exhausted and not self._ledger.pending
        return result_of(self._ledger, self.path, "Every possible design has been evaluated." if done else None)

    def close(self) -> None:
        """Let another writer have the folder. Ending the process does the same."""
        if self._journal is not None:
            self._journal.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _start(self) -> None:
        problem, space = self.problem, self.problem.space
        task = Task(
            space.n_dim,
            problem.n_obj,
            problem.n_constr,
            self.budget,
            self.seed,
            self._device,
            self._dtype,
            space.bins,
            tuple(space.one_hot.values()),
        )
        self._proposer = Proposer(problem, task, Driver(self._algorithm, task))

    def _resume(self, seed_given: bool) -> None:
        earlier = self._ledger.settings
        if self._ledger.next_id and earlier:
            if seed_given and earlier["seed"] != self.seed:
                raise InputError(f"{self.path} holds a run with seed {earlier['seed']}. Use that seed or a new folder.")
            if earlier["algorithm"] != self._label:
                warn(f"{self.path} was run with {earlier['algorithm']}; it carries on with {self._label}.")
        if not seed_given and earlier.get("seed", 0) != self.seed:
            self.seed = earlier["seed"]
            self._start()
        settings = {"algorithm": self._label, "seed": self.seed}
        if (dtype := str(self._dtype).removeprefix("torch.")) != "float64":
            settings["dtype"] = dtype
        if self._journal is not None:
            self._checkpoints = Checkpoints(self._journal.folder, self._ledger, settings)
            self._restore()
        if earlier != settings | {"budget": self.budget}:
            self._commit([{"event": "settings", **settings, "budget": self.budget}])

    def _restore(self) -> None:
        if self._checkpoints is not None and not self._checkpoints.load(self._proposer.driver, self._device):
            self._start()

    def _new_trials(self, n: int, at_most: int) -> list[Trial]:
        if self._interrupted:
            # The last ask failed after the algorithm had moved on, so take it back to where the ledger is.
            self._start()
            self._restore()
        self._interrupted = True
        first = self._ledger.next_id
        designs = self._proposer.propose(self._ledger, n, at_most)
        if designs and self._checkpoints is not None:
            self._checkpoints.save(self._proposer.driver, first + len(designs))
        self._commit([{"event": "ask", "id": first + index, "x": x} for index, x in enumerate(designs)])
        self._interrupted = False
        if designs and self._checkpoints is not None:
            self._checkpoints.prune()
        return [self._ledger.pending[trial_id] for trial_id in range(first, self._ledger.next_id)]

    def _own(self, trial: Trial | int) -> Trial:
        """The pending trial that the user means."""
        trial_id = trial.id if isinstance(trial, Trial) else limits.whole_number("A trial's id", trial, 0)
        if (own := self._ledger.pending.get(trial_id)) is None:
            state = "already has a result" if trial_id < self._ledger.next_id else "was never issued"
            raise InputError(f"Trial {trial_id} {state}.")
        if trial is not own and isinstance(trial, Trial) and not np.array_equal(trial.x, own.x):
            raise InputError(f"This trial {trial_id} belongs to another study: the designs differ.")
        return own

    def _finish(self, trial: Trial, event: str, outcome: Record, seconds: float | None) -> None:
        record = {"event": event, "id": trial.id, **outcome}
        if seconds is not None:
            record["seconds"] = seconds
        record["x"] = trial._x
        self._commit([record])
        self._issued.pop(trial.id, None)

    def _commit(self, records: list[Record]) -> None:
        if self._journal is not None:
            self._journal.commit(records)
        else:
            for record in records:
                self._ledger.apply(record)


def _checked_seconds(seconds: Any) -> float | None:
    if seconds is not None and not (isinstance(seconds, Real) and 0 <= float(seconds) < math.inf):
        raise InputError(f"seconds must be a finite number of at least 0, not {seconds!r}.")
    return None if seconds is None else float(seconds)


def _label_of(algorithm: Algorithm) -> str:
    """A description of an algorithm object that is the same in every process."""
    return re.sub(r" at 0x[0-9a-fA-F]+", "", " ".join(repr(algorithm).split()))
