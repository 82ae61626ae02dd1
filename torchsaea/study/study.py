"""Ask and tell."""

import re
import warnings
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from torchsaea import limits
from torchsaea.algorithms.base import Algorithm
from torchsaea.algorithms.driver import Driver
from torchsaea.algorithms.names import make_algorithm
from torchsaea.algorithms.task import Task
from torchsaea.errors import InputError
from torchsaea.problems.adapters import as_problem
from torchsaea.study import devices
from torchsaea.study.checkpoint import Checkpoints
from torchsaea.study.journal import Journal
from torchsaea.study.ledger import Ledger, Record, Trial
from torchsaea.study.proposer import Proposer
from torchsaea.study.result import Result, result_of

MESSAGE_LENGTH = 4000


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
        if self.path is not None:
            self._journal = Journal(self.path.absolute(), self.problem)
            self._ledger = self._journal.ledger
        try:
            self._resume(seed is not None)
        except BaseException:
            self.close()
            raise
        self._unissued = list(self._ledger.pending)
        self._issued: set[int] = set()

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

    def ask(self, n: int = 1, *, reissue: bool = True) -> list[Trial]:
        """`n` trials, or fewer if the budget or the designs run out.

        Trials to retry, and those that an earlier process left unfinished, come first. With
        `reissue=False` they are taken to be under way elsewhere, and all trials are new.
        """
        n = limits.whole_number("n", n, 0, limits.POPULATION)
        room = n if self.budget is None else max(0, min(n, self.budget - self.spent - len(self._issued)))
        again = self._unissued[:room] if reissue else []
        if self.budget is not None and not reissue:
            room -= len(self._unissued)
        new = self._new_trials(n - len(again), room - len(again)) if room > len(again) else []
        del self._unissued[: len(again)]
        self._issued.update(again + new)
        return [self._ledger.pending[trial_id] for trial_id in again + new]

    def tell(self, trial: Trial | int, values: Any, *, seconds: float | None = None) -> None:
        """Record the objectives and then the constraints, in order or by name. None, NaN or infinity is a failure."""
        numbers = self.problem.values(values)
        if error := self.problem.fault(numbers):
            self.fail(trial, error, seconds=seconds)
        else:
            self._finish(trial, {"event": "tell", "values": numbers}, seconds)

    def fail(
        self, trial: Trial | int, message: object = "", *, retry: bool = False, seconds: float | None = None
    ) -> None:
        """Record a failure. With `retry` the trial is issued again; otherwise the search is steered away from it."""
        text = str(message)[:MESSAGE_LENGTH] or "failed"
        self._finish(trial, {"event": "fail", "error": text} | ({"retry": True} if retry else {}), seconds)

    def add(self, X: Any, F: Any, G: Any = None) -> int:
        """Record earlier data, outside the budget, and return how many rows were new.

        X holds designs, as rows or dicts. F holds their objectives, and their constraints too unless G does.
        """
        if len(X) != len(F) or (G is not None and len(G) != len(F)):
            raise InputError(f"X has {len(X)} rows, so F and G must have as many.")
        known = {_identity(one.x, one.values) for one in self._ledger.evaluations}
        records = []
        for row, (design, returned) in enumerate(
            zip(X, F if G is None else zip(F, G, strict=True), strict=True)
        ):
            try:
                x, values = self.problem.space.vector(design), self.problem.values(returned)
            except InputError as error:
                raise InputError(f"Row {row} of the data (counted from 0): {error}") from None
            fault = self.problem.fault(values)
            if (identity := _identity(x, None if fault else values)) not in known:
                known.add(identity)
                records.append(
                    {"event": "fail", "x": x, "error": fault}
                    if fault
                    else {"event": "tell", "x": x, "values": values}
                )
        self._commit(records)
        return len(records)

    def result(self) -> Result:
        """The front and the history so far."""
        done = self._proposer.exhausted and not self._ledger.pending
        return result_of(
            self._ledger, self.path, "Every possible design has been evaluated." if done else None
        )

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
                raise InputError(
                    f"{self.path} holds a run with seed {earlier['seed']}. Use that seed or a new folder."
                )
            if earlier["algorithm"] != self._label:
                warnings.warn(
                    f"{self.path} was run with {earlier['algorithm']}; it carries on with {self._label}.",
                    stacklevel=3,
                )
        if not seed_given and earlier.get("seed", 0) != self.seed:
            self.seed = earlier["seed"]
            self._start()
        settings = {"algorithm": self._label, "seed": self.seed}
        if self._journal is not None:
            self._checkpoints = Checkpoints(self._journal.folder, settings | {"dtype": str(self._dtype)})
            driver, results = (
                self._proposer.driver,
                sum(one.values is not None for one in self._ledger.evaluations),
            )
            if (
                not self._checkpoints.load(driver, self._ledger.next_id, self._device)
                or driver.observed > results
            ):
                self._start()
        if earlier != settings | {"budget": self.budget}:
            self._commit([{"event": "settings", **settings, "budget": self.budget}])

    def _new_trials(self, n: int, at_most: int) -> list[int]:
        first = self._ledger.next_id
        designs = self._proposer.propose(self._ledger, n, at_most)
        if self._journal is not None:
            self._journal.reserve()
            self._checkpoints.save(self._proposer.driver, first + len(designs))
        self._commit([{"event": "ask", "id": first + index, "x": x} for index, x in enumerate(designs)])
        if self._journal is not None:
            self._checkpoints.prune(self._ledger.next_id)
        return list(range(first, self._ledger.next_id))

    def _finish(self, trial: Trial | int, outcome: Record, seconds: float | None) -> None:
        trial_id = trial.id if isinstance(trial, Trial) else limits.whole_number("A trial's id", trial, 0)
        if trial_id not in self._ledger.pending:
            state = "already has a result" if trial_id < self._ledger.next_id else "was never issued"
            raise InputError(f"Trial {trial_id} {state}.")
        record = {"event": outcome["event"], "id": trial_id, **outcome}
        if seconds is not None:
            record["seconds"] = float(seconds)
        self._commit([record | {"x": self._ledger.pending[trial_id].x}])
        self._issued.discard(trial_id)
        if trial_id in self._unissued:
            self._unissued.remove(trial_id)
        if trial_id in self._ledger.pending:
            self._unissued.append(trial_id)

    def _commit(self, records: list[Record]) -> None:
        if self._journal is not None and records:
            self._journal.append(records)
        for record in records:
            self._ledger.apply(record)


def _label_of(algorithm: Algorithm) -> str:
    """A description of an algorithm object that is the same in every process."""
    return re.sub(r" at 0x[0-9a-fA-F]+", "", " ".join(repr(algorithm).split()))


def _identity(x: np.ndarray, values: np.ndarray | None) -> tuple[bytes, bytes | None]:
    return x.tobytes(), None if values is None else values.tobytes()
