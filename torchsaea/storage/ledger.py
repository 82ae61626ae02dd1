"""The state of a run, as its records add up. The same records are the lines of the journal."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from torchsaea.common.errors import plural, printable
from torchsaea.problems.problem import Problem
from torchsaea.problems.revision import Past, Revision, differences
from torchsaea.problems.trial import EARLIER, Trial
from torchsaea.storage.provenance import STAMP_KEYS, Provenance

# In a record, `x` and `values` are float64 arrays, laid out as the problem was stated at the time.
Record = dict[str, Any]


class Evaluation(NamedTuple):
    """One row of the history. Earlier data has the id -1. A failure has no values; one not measured is NaN."""

    id: int
    x: np.ndarray
    values: np.ndarray | None
    error: str | None = None
    seconds: float | None = None
    # A failure that was, or will be, tried again. It does not steer the search.
    retried: bool = False
    # The other numbers that came under a name.
    extras: Mapping[str, float] = {}
    # The table and the id that an imported row had.
    source: str | None = None
    # The values that today's variables cannot take, such as a removed option. `x` has NaN for them.
    former: Mapping[str, Any] = {}
    # The user has said that it counts for nothing.
    discarded: bool = False


class Ledger:
    """Every evaluation in order, and the trials that still wait for one, in the terms of the latest problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.evaluations: list[Evaluation] = []
        self.pending: dict[int, Trial] = {}
        # Trials that the problem no longer allows. They are not issued again, but their results are still taken.
        self.withdrawn: dict[int, Trial] = {}
        # The user's own designs, which are issued before any that the algorithm proposes.
        self.queue: list[np.ndarray] = []
        self.next_id = 0
        # The evaluations that count towards the budget: all but earlier data.
        self.spent = 0
        # The latest algorithm, seed and budget, and the dtype unless it is float64.
        self.settings: Record = {}
        # A hash of each part of the latest command.
        self.simulator: dict[str, str] = {}
        # The names in its [outputs], with their units.
        self.output_units: dict[str, str] = {}
        # The rows that the user has amended, which no reading of their files overrules.
        self.corrected: set[int] = set()
        # The rows that break a rule which is a function, and so cannot be judged from the journal.
        self.breaking: list[int] = []
        # How often old rows have been given a new meaning, and what those that were amended said before.
        self.edits = 0
        self.superseded: list[tuple[int, Evaluation]] = []
        self.past = Past()
        self.provenance = Provenance()
        # Why the run ended short of its budget, until anything more happens.
        self.stop_reason: str | None = None
        self._former: dict[int, dict[str, Any]] = {}

    def apply(self, record: Record) -> None:
        if "error" in record:
            # A simulator's message may hold anything, and is shown in many places.
            record = record | {"error": printable(record["error"])}
        self.stop_reason = None
        getattr(self, f"_on_{record['event']}")(record)

    def open_trial(self, trial_id: int) -> Trial | None:
        return self.pending.get(trial_id) or self.withdrawn.get(trial_id)

    def _note(self, record: Record, text: str, is_revision: bool = False) -> None:
        self.provenance = self.provenance.after(record, len(self.evaluations), text, is_revision)

    def _on_settings(self, record: Record) -> None:
        self.settings = {key: value for key, value in record.items() if key not in ("event", *STAMP_KEYS)}
        budget = f", for {plural(record['budget'], 'evaluation')}" if record.get("budget") else ""
        self._note(record, f"Run with {record['algorithm']} and seed {record['seed']}{budget}.")

    def _on_stop(self, record: Record) -> None:
        self.stop_reason = record["reason"] and printable(record["reason"])

    def _on_simulator(self, record: Record) -> None:
        parts = record["parts"]
        changed = [part for part in self.simulator | parts if self.simulator.get(part) != parts.get(part)]
        if self.simulator and changed:
            self._note(record, f"Changed: {', '.join(changed)}.", is_revision=True)
        self.provenance = replace(self.provenance, setup=record.get("setup", {}))
        self.simulator = parts
        self.output_units = self.problem.output_units = {
            name: str(unit) for name, unit in record.get("units", {}).items()
        }

    def _on_enqueue(self, record: Record) -> None:
        self.queue.append(record["x"])

    def _on_ask(self, record: Record) -> None:
        self.next_id = max(self.next_id, record["id"] + 1)
        self.pending[record["id"]] = Trial(record["id"], record["x"], self.problem.space)
        if record.get("queued"):
            del self.queue[:1]

    def _on_tell(self, record: Record) -> None:
        trial_id, x, retried = record.get("id", EARLIER), record["x"], record.get("retry", False)
        values, extras = record["values"] if record["event"] == "tell" else None, record.get("extras", {})
        outcome = values, record.get("error"), record.get("seconds"), retried, extras, record.get("source")
        self.evaluations.append(Evaluation(trial_id, x, *outcome, self._former.get(trial_id, {})))
        self.next_id, self.spent = max(self.next_id, trial_id + 1), self.spent + (trial_id >= 0)
        self.past.recorded.update(dict.fromkeys(extras))
        if not retried:
            self.pending.pop(trial_id, None)
            self.withdrawn.pop(trial_id, None)
        elif trial_id not in self.withdrawn:
            self.pending.setdefault(trial_id, Trial(trial_id, x, self.problem.space)).retries += 1

    _on_fail = _on_tell

    def _on_amend(self, record: Record) -> None:
        row, extras = record["row"], record.get("extras", {})
        if record.get("reread"):
            self._note(record, "The kept files were read again.", is_revision=True)
        else:
            self.corrected.add(row)
        self.superseded.append((row, old := self.evaluations[row]))
        self.evaluations[row] = old._replace(
            values=record.get("values"), error=record.get("error"), extras=extras, discarded=False
        )
        self.past.recorded.update(dict.fromkeys(extras))
        self.edits += 1

    def _on_discard(self, record: Record) -> None:
        for row in record["rows"]:
            self.evaluations[row] = self.evaluations[row]._replace(discarded=True)
        self.edits += 1

    def _on_redo(self, record: Record) -> None:
        for row in record["rows"]:
            self.evaluations[row] = self.evaluations[row]._replace(retried=True)
        for one in (self.evaluations[row] for row in record["again"]):
            if one.id == EARLIER:
                self.queue.append(one.x)
            else:
                self.pending[one.id] = Trial(one.id, one.x, self.problem.space)
        self.edits += 1

    def _on_withdraw(self, record: Record) -> None:
        self.withdrawn |= {trial_id: self.pending.pop(trial_id) for trial_id in record["ids"]}
        self.queue = [x for place, x in enumerate(self.queue) if place not in record["places"]]

    def _on_judge(self, record: Record) -> None:
        self.breaking = record["rows"]
        self.edits += 1

    def _on_revise(self, record: Record) -> None:
        problem = Problem.from_description(record["problem"])
        problem.output_units = self.output_units
        revision = Revision(self.problem, problem, record["was"])
        self._note(record, f"Revised: {'; '.join(differences(self.problem, problem)):.1500}.", is_revision=True)

        def revised(one: Evaluation) -> Evaluation:
            (x, former), (values, extras) = revision.design(one.x, one.former), revision.results(one.values, one.extras)
            return one._replace(x=x, former=former, values=values, extras=extras)

        self.evaluations = list(map(revised, self.evaluations))
        self.superseded = [(row, revised(one)) for row, one in self.superseded]
        self.queue = [revision.design(x, {})[0] for x in self.queue]
        for trials in (self.pending, self.withdrawn):
            for trial in list(trials.values()):
                x, self._former[trial.id] = revision.design(trial._x, self._former.get(trial.id, {}))
                trials[trial.id] = Trial(trial.id, x, problem.space, trial.retries)
        revision.remember(self.past)
        self.problem, self.edits = problem, self.edits + 1
