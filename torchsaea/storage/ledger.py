"""The state of a run, as its records add up. The same records are the lines of the journal."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from torchsaea.common.errors import plural, printable
from torchsaea.problems.problem import Problem
from torchsaea.problems.revision import Past, Revision, differences, unit_differences
from torchsaea.problems.scales import Scale
from torchsaea.problems.trial import EARLIER, Trial
from torchsaea.storage.evaluations import Evaluation, Evaluations
from torchsaea.storage.provenance import STAMP_KEYS, Provenance
from torchsaea.storage.unconverted import Unconverted

# In a record, `x` and `values` are float64 arrays, laid out as the problem was stated at the time.
Record = dict[str, Any]
# The one part of a program whose change leaves its simulations as they were.
READING = "how its output is read"


class Ledger:
    """Every evaluation in order, and the trials that still wait for one, in the terms of the latest problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._evaluations = Evaluations()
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
        # The rows that the user has amended, which no reading of their files overrules.
        self.corrected: set[int] = set()
        # The rows whose outputs have been converted to another unit since they were last read.
        self.converted: set[int] = set()
        self.unconverted = Unconverted()
        # The rows that break a rule which is a function, and so cannot be judged from the journal.
        self.breaking: list[int] = []
        # How often old rows have been given a new meaning.
        self.edits = 0
        self._superseded = Evaluations()
        self._superseded_rows: list[int] = []
        self.past = Past.of(problem)
        self.provenance = Provenance()
        # Why the run ended short of its budget, until anything more happens.
        self.stop_reason: str | None = None
        self._former: dict[int, dict[str, Any]] = {}
        # Each open trial as it was before each revision. A user may still hold one of those.
        self.earlier_forms: dict[int, list[Trial]] = {}
        # By trial, the variables that `fixed` set.
        self._fixed: dict[int, tuple[str, ...]] = {}
        # The hashes of each version of the program. One that is restored gets its old number back.
        self._programs: list[dict[str, str]] = []
        self._program_version: int | None = None
        # How many revisions have changed a formula or a property that the program is given.
        self._input_changes = 0

    @property
    def evaluations(self) -> list[Evaluation]:
        """Every evaluation, in the order of their results."""
        return self._evaluations.in_terms_of(self.problem, self.past)

    @property
    def superseded(self) -> list[tuple[int, Evaluation]]:
        """For each amendment, the row that it changed and what that row said before."""
        before = self._superseded.in_terms_of(self.problem, self.past)
        return list(zip(self._superseded_rows, before, strict=True))

    def column(self, name: str) -> dict[int, Any]:
        """By row, the value of a variable or a result, wherever it has one and is not discarded."""
        problem = self.problem
        rows = {row: one for row, one in enumerate(self.evaluations) if not one.discarded}
        if name in problem.variables:
            numbers = {row: one.x[problem.space.places[name]] for row, one in rows.items()}
            return {row: problem.variables[name].value(x) for row, x in numbers.items() if not math.isnan(x)}
        found = {row: one.numbers(problem) for row, one in rows.items()}
        return {row: results[name] for row, results in found.items() if name in results}

    def apply(self, record: Record) -> None:
        if "error" in record:
            # A simulator's message may hold anything, and is shown in many places.
            record = record | {"error": printable(record["error"])}
        self.stop_reason = None
        getattr(self, f"_on_{record['event']}")(record)

    def open_trial(self, trial_id: int) -> Trial | None:
        return self.pending.get(trial_id) or self.withdrawn.get(trial_id)

    def _note(self, record: Record, text: str, is_revision: bool = False) -> None:
        self.provenance = self.provenance.after(record, len(self._evaluations.stored), text, is_revision)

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
        self._number_the_program()
        # Release 0.4 changed a unit with this record alone. Now a revision comes first, and it changes none.
        old_units = self.problem.units
        self._label(record.get("units", {}))
        self.unconverted.note(old_units, self.problem.units, len(self._evaluations.stored))

    def _number_the_program(self) -> None:
        program = {part: digest for part, digest in self.simulator.items() if part != READING}
        program["its inputs"] = str(self._input_changes)
        if program not in self._programs:
            self._programs.append(program)
        self._program_version = self._programs.index(program) + 1

    def _on_units(self, record: Record) -> None:
        if "outputs" in record:
            self._label(record["outputs"])
        self.past.units |= {name: str(unit) for name, unit in record.get("table", {}).items()}
        if record.get("confirmed"):
            self.unconverted = Unconverted()

    def _label(self, output_units: Mapping[str, Any]) -> None:
        self.problem.output_units = {name: str(unit) for name, unit in output_units.items()}
        self.past.units |= self.problem.units

    def _on_enqueue(self, record: Record) -> None:
        self.queue.append(record["x"])

    def _on_ask(self, record: Record) -> None:
        self.next_id = max(self.next_id, record["id"] + 1)
        self.pending[record["id"]] = Trial(record["id"], record["x"], self.problem.space)
        if "fixed" in record:
            self._fixed[record["id"]] = tuple(map(str, record["fixed"]))
        if record.get("queued"):
            del self.queue[:1]

    def _on_tell(self, record: Record) -> None:
        trial_id = record.get("id", EARLIER)
        x = record["x"]
        retried = record.get("retry", False)
        evaluation = Evaluation(
            id=trial_id,
            x=x,
            values=record["values"] if record["event"] == "tell" else None,
            error=record.get("error"),
            seconds=record.get("seconds"),
            retried=retried,
            extras=record.get("extras", {}),
            source=record.get("source"),
            folder=record.get("folder"),
            former=self._former.get(trial_id, {}) | record.get("inactive", {}),
            program_version=None if trial_id == EARLIER else self._program_version,
            fixed=self._fixed.get(trial_id, ()),
        )
        self._evaluations.stored.append(evaluation)
        self.next_id = max(self.next_id, trial_id + 1)
        if trial_id != EARLIER:
            self.spent += 1
        self.past.recorded.update(dict.fromkeys(evaluation.extras))
        if not retried:
            self.pending.pop(trial_id, None)
            self.withdrawn.pop(trial_id, None)
        elif trial_id not in self.withdrawn:
            self.pending.setdefault(trial_id, Trial(trial_id, x, self.problem.space)).retries += 1

    _on_fail = _on_tell

    def _on_amend(self, record: Record) -> None:
        row = record["row"]
        old = self.evaluations[row]
        extras = record.get("extras", {})
        new = old._replace(values=record.get("values"), error=record.get("error"), extras=extras, discarded=False)
        before = old.numbers(self.problem)
        after = new.numbers(self.problem)
        changed = {name for name in before | after if before.get(name) != after.get(name)}
        self.unconverted.settle(row, changed)
        if record.get("reread"):
            self._note_reread(record, changed, after)
        elif new.error != old.error or changed - self.problem.formulas.texts.keys():
            # Restoring a discarded row corrects nothing, and nor does a derived value.
            self.corrected.add(row)
        self._supersede(row, new)
        self.past.recorded.update(dict.fromkeys(extras))
        self.edits += 1

    def _note_reread(self, record: Record, changed: set[str], numbers: Mapping[str, float]) -> None:
        self._note(record, "The kept files were read again.", is_revision=True)
        self.converted.discard(record["row"])
        if not changed:
            self.unconverted.settle(record["row"], numbers)
        # An output with no unit is now as it was printed, whatever unit it once had.
        for name in changed - self.problem.units.keys():
            self.past.units.pop(name, None)

    def _supersede(self, row: int, new: Evaluation) -> None:
        self._superseded.stored.append(self.evaluations[row])
        self._superseded_rows.append(row)
        self.evaluations[row] = new

    def _on_discard(self, record: Record) -> None:
        stored = self._evaluations.stored
        for row in record["rows"]:
            stored[row] = stored[row]._replace(discarded=True)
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
        old = self.problem
        problem = Problem.from_description(record["problem"])
        problem.output_units = {name: str(unit) for name, unit in record.get("units", old.output_units).items()}
        scales = {name: Scale(*map(float, pair)) for name, pair in record.get("scales", {}).items()}
        revision = Revision(old, problem, record["was"], scales)
        found = differences(old, problem) + unit_differences(old, problem)
        self._note(record, f"Revised: {'; '.join(found):.1500}.", is_revision=True)

        n_rows = len(self._evaluations.stored)
        if "scales" not in record:
            self.unconverted.note(old.units, problem.units, n_rows)
        if any(name in scales for name in problem.output_units):
            self.converted.update(range(n_rows))
        if record.get("inputs"):
            self._input_changes += 1
            self._number_the_program()

        self._evaluations.outdate(old, self.past)
        self._superseded.outdate(old, self.past)
        queue, _ = revision.designs(self.queue, [{}] * len(self.queue))
        self.queue = list(queue)
        self._revise_trials(self.pending, revision, problem)
        self._revise_trials(self.withdrawn, revision, problem)
        redefined = self.past.redefined_by(problem, scales)
        revision.remember(self.past)
        self.problem = problem
        self._retire_values_of(redefined)
        self.edits += 1

    def _retire_values_of(self, redefined: list[str]) -> None:
        """A value that was given for a formula must not stand in for another formula of the same name."""
        self.past.redefined.update(redefined)
        inputs = {name: set(self.problem.formulas.outputs([name])) for name in redefined if name in self.past.recorded}
        for row, one in enumerate(self.evaluations if inputs else []):
            known = one.numbers(self.problem).keys()
            kept = {name: value for name, value in one.extras.items() if inputs.get(name, set()) <= known}
            if len(kept) < len(one.extras):
                self._supersede(row, one._replace(extras=kept))

    def _revise_trials(self, trials: dict[int, Trial], revision: Revision, problem: Problem) -> None:
        old = list(trials.values())
        X, formers = revision.designs([trial._x for trial in old], [self._former.get(trial.id, {}) for trial in old])
        for trial, x, former in zip(old, X, formers, strict=True):
            trials[trial.id] = Trial(trial.id, x, problem.space, trial.retries)
            self._former[trial.id] = former
            self.earlier_forms.setdefault(trial.id, []).append(trial)
