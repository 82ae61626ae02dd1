"""The state of a run, as its records add up. The same records are the lines of the journal."""

from typing import Any, NamedTuple

import numpy as np

from torchsaea.problems.problem import Problem
from torchsaea.problems.trial import EARLIER, Trial

# In a record, `x` and `values` are float64 arrays.
Record = dict[str, Any]


class Evaluation(NamedTuple):
    """One row of the history. Earlier data has the id -1, and a failure has no values."""

    id: int
    x: np.ndarray
    values: np.ndarray | None
    error: str | None
    seconds: float | None
    retried: bool


class Ledger:
    """Every evaluation in order, and the trials that still wait for one."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.evaluations: list[Evaluation] = []
        self.pending: dict[int, Trial] = {}
        self.next_id = 0
        # The evaluations that count towards the budget: all but earlier data.
        self.spent = 0
        # The latest algorithm, seed and budget, and the dtype unless it is float64.
        self.settings: Record = {}

    def apply(self, record: Record) -> None:
        if (event := record["event"]) == "settings":
            self.settings = {key: value for key, value in record.items() if key != "event"}
            return
        trial_id, x = record.get("id", EARLIER), record["x"]
        if trial_id >= self.next_id:
            self.next_id = trial_id + 1
        if event == "ask":
            self.pending[trial_id] = Trial(trial_id, x, self.problem.space)
            return
        values, retried = None if event == "fail" else record["values"], record.get("retry", False)
        self.evaluations.append(Evaluation(trial_id, x, values, record.get("error"), record.get("seconds"), retried))
        self.spent += trial_id >= 0
        if retried:
            self.pending.setdefault(trial_id, Trial(trial_id, x, self.problem.space)).retries += 1
        else:
            self.pending.pop(trial_id, None)
