"""What a table adds to a run: answers to its open trials, values that were missing, and earlier data."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from torchsaea.common.errors import InputError, plural, warn
from torchsaea.design_tables.formatting import percent_doubt
from torchsaea.design_tables.rows import Row, Table
from torchsaea.problems.trial import EARLIER
from torchsaea.storage.evaluations import Evaluation
from torchsaea.storage.ledger import Ledger, Record
from torchsaea.study.importing.other_units import check_origin, in_former_units

# Shares of a variable's range. A difference beyond the first is never taken for a rounding, whatever the digits.
COARSEST = 0.05
# One within this is too small to doubt, and a copy of earlier data has no more.
COARSEST_COPY = 0.01
# For a row to be another measurement of a trial's design.
COARSEST_REPEAT = 0.001


@dataclass
class Merge:
    """The records to commit, and how many rows gave none."""

    records: list[Record] = field(default_factory=list)
    known: int = 0
    empty: int = 0
    # The rows of the history, old or new, that the table marks as discarded.
    discarded: list[int] = field(default_factory=list)


def merge(table: Table, ledger: Ledger) -> Merge:
    """Check all of `table` against `ledger`, which is left as it is."""
    _check_percentages(table, ledger)
    check_origin(table, ledger)
    merger = _Merger(table, ledger)
    last = {row.id: row for row in table.rows}
    for row in table.rows:
        # An export repeats the id of a trial that was retried, and only the last row is its answer.
        retried = table.is_export and row.error and last[row.id] is not row
        try:
            merger.take(replace(row, id=EARLIER) if retried else row)
        except InputError as error:
            raise InputError(f"{row.where}: {error}") from None
    merger.give_notice()
    if rows := sorted(set(merger.outcome.discarded)):
        merger.outcome.records.append({"event": "discard", "rows": rows})
    first_units = {name: unit for name, unit in table.units.items() if name not in ledger.past.units}
    if first_units and merger.outcome.records:
        merger.outcome.records.append({"event": "units", "table": first_units})
    return merger.outcome


def _check_percentages(table: Table, ledger: Ledger) -> None:
    """A column in percent holds fractions. That is in doubt if the run's values are more like what it shows."""
    for name in table.percentages:
        place = ledger.problem.outputs.index(name)
        rows = [row for row in table.rows if abs(row.values[place]) > 0]
        if not rows:
            continue
        value = rows[0].values[place]
        known = [abs(one.values[place]) for one in ledger.evaluations if one.values is not None]
        if np.nanmax([0, *known]) > max(1, 10 * max(abs(row.values[place]) for row in rows)):
            raise InputError(f"{rows[0].where}, column {name}: {percent_doubt(value)}.")
        warn(f"{rows[0].where} has {100 * value:g}% for {name}. That was read as {value:g}, and its column likewise.")


class _Merger:
    def __init__(self, table: Table, ledger: Ledger) -> None:
        self._table, self._ledger, self._problem = table, ledger, ledger.problem
        self.outcome = Merge()
        # The rows that the user should hear of, by what is to be said.
        self._notices: dict[str, list[str]] = {}
        self._added: list[Row] = []
        problem, evaluations = ledger.problem, ledger.evaluations
        self._n_var = problem.n_var
        # Of the history, with the rows that have been taken so far.
        self._length = len(evaluations)
        self._span = np.ptp(problem.bounds, axis=1)
        self._log_span = np.array(
            [np.log(kind.high / kind.low) if kind.log else 0 for kind in problem.variables.values()]
        )
        # Each row of the history as it is, and as it was before it was amended.
        self._versions = [*enumerate(evaluations), *ledger.superseded]
        self._history = _matrix([one.x for _, one in self._versions], problem.n_var)
        self._designs = {one.id: one.x for one in evaluations if one.id != EARLIER}
        self._designs |= {trial.id: trial.x for trial in (ledger.pending | ledger.withdrawn).values()}
        self._ids, self._X = list(self._designs), _matrix(list(self._designs.values()), problem.n_var)
        # The row of the history that answers each finished trial, and the table's row that answers each open one.
        self._answers = {one.id: row for row, one in enumerate(evaluations) if not ledger.open_trial(one.id)}
        self._told: dict[int, Row] = {}
        self._retried = {(one.id, one.error) for one in evaluations if one.retried}
        # A row of the history stands for one row of the table. Any more that are like it are repeated measurements.
        self._claimed = {self._answers[row.id] for row in table.rows if row.id in self._answers and self._is_of(row)}

    def take(self, row: Row) -> None:
        self._check_former_units(row)
        named = self._named_trial(row)
        if row.error and self._problem.failures(row.x[None], row.values[None]):
            # It fails by this run's fail_if too, and so keeps its numbers.
            row = replace(row, error=None)
        if row.is_discarded and not row.error and np.isnan(row.values).all():
            self._give_up(row, self._pending_trial(row) if named is None else named)
            return
        if not row.error and np.isnan(row.values).all() and not self._problem.formulas.covered(row.extras):
            self.outcome.empty += 1
            if named is None and not row.is_retired and self._pending_trial(row) is None:
                self._note(
                    "has no results, and was left out. To have such designs evaluated, use start or enqueue", row
                )
        elif named is not None:
            self._answer(named, row)
        elif row.is_retired:
            self.outcome.known += 1
            self._note("has a value that a revision has since ruled out, and was passed over", row)
        elif not self._recognise(row):
            trial_id = self._pending_trial(row)
            if trial_id is None:
                self._add(row)
            else:
                self._answer(trial_id, row)

    def give_notice(self) -> None:
        problem = self._problem
        if self._added:
            X = np.array([row.x for row in self._added])
            inside = problem.allowed.inside(X, np.ones(len(X), bool))
            exact = problem.allowed.inside(X, np.zeros(len(X), bool))
            designs = np.array([*X, *(one.x for one in self._ledger.evaluations if not one.discarded)])
            near = problem.space.covering(designs).reaches(designs)
            for index in np.flatnonzero(~exact):
                fate = "is learnt from, but cannot be on the front" if near[index] else "is too far out to learn from"
                fate = "counts as inside, since a measurement's error explains that" if inside[index] else fate
                where = "bounds, steps or rules" if problem.candidates is None else "candidates, bounds or rules"
                self._note(f"lies outside the {where}. It is kept, and {fate}", self._added[index])
            for name in self._table.assumed:
                warn(
                    f"The table has no column for {name}, so its new rows were given {self._ledger.past.added[name]!r}."
                )
        for text, (first, *others) in self._notices.items():
            warn(f"{first} {text}." + (f" The same goes for {plural(len(others), 'more row')}." if others else ""))

    def _check_former_units(self, row: Row) -> None:
        """Refuse a row that is new as it stands, but that the run has if its table is older than a change of unit."""
        if not self._ledger.past.scales or self._like(row):
            return
        if row.id is not None and self._is_of(row) and self._ledger.open_trial(row.id):
            return
        for former, doubt in in_former_units(row, self._table, self._ledger):
            is_moved = (np.abs(former.x - row.x) > 0).any() and self._pending_trial(row) is None
            if self._like(former) or (is_moved and self._pending_trial(former) is not None):
                raise InputError(doubt)

    def _note(self, text: str, row: Row) -> None:
        self._notices.setdefault(text, []).append(row.where)

    def _give_up(self, row: Row, trial_id: int | None) -> None:
        """A row that is marked as discarded, and has no results."""
        if trial_id in self._ledger.pending and trial_id not in self._told:
            self._told[trial_id] = row
            self.outcome.records.append({"event": "withdraw", "ids": [trial_id], "places": []})
        elif trial_id in self._answers:
            self._complete(self._answers[trial_id], row)
        else:
            self.outcome.empty += 1
            if trial_id is None and len(_near(self._history, row.x, self._slack(row, COARSEST_COPY))):
                self._note("is marked as discarded, but has no results by which to find it. Use discard", row)

    def _ranges(self, row: Row) -> np.ndarray:
        """(n_var,): the variables' ranges. On a log scale, a share of one is in proportion to the value."""
        return np.where(self._log_span > 0, np.abs(row.x) * self._log_span, self._span)

    def _slack(self, row: Row, share: float) -> np.ndarray:
        """(n_var,): how far the design may be from one that it is a rounding of, within a share of the ranges."""
        steps = self._problem.space.steps
        ranges = self._ranges(row)
        # A number that is as near to another step may well mean that step.
        within_step = np.where(steps > 0, np.maximum(0.49 * steps, COARSEST_COPY * ranges), np.inf)
        return np.minimum(row.likely[: self._n_var], np.minimum(share * ranges, within_step))

    def _differing(self, row: Row) -> np.ndarray:
        """(n_var,): where the row cannot be taken for a rounding of the trial whose id it has."""
        assert row.id is not None
        slack = row.widest[: self._n_var]
        if self._ledger.open_trial(row.id) and (row.error or not np.isnan(row.values).all()):
            slack = np.minimum(slack, np.maximum(self._slack(row, COARSEST), COARSEST_COPY * self._ranges(row)))
        return np.abs(row.x - self._designs[row.id]) > slack

    def _is_of(self, row: Row) -> bool:
        """Whether the row has the design of the trial whose id it has."""
        return row.id in self._designs and not self._differing(row).any()

    def _named_trial(self, row: Row) -> int | None:
        if self._is_of(row):
            return row.id
        if row.id in self._designs and not self._table.is_export and not self._like(row):
            place = int(self._differing(row).argmax())
            name, kind = list(self._problem.variables.items())[place]
            planned, typed = self._designs[row.id][place], row.x[place]
            advice = "Fix the id or the design"
            if abs(typed - planned) <= row.widest[place]:
                advice = "That may be a coarse rounding, or what was really run. If it is a rounding, give more digits"
            raise InputError(
                f"trial {row.id} has {name} = {kind.value(planned)}, not {kind.value(typed)}. {advice}; "
                f"if this is another design, give it the id {EARLIER}."
            )
        if np.isnan(row.x).any() and not row.is_retired:
            name = list(self._problem.variables)[int(np.isnan(row.x).argmax())]
            raise InputError(f"it has neither the id of a trial of this run nor a column for {name}.")
        return None

    def _trials_near(self, row: Row, coarsest: float) -> list[int]:
        near = [self._ids[index] for index in _near(self._X, row.x, self._slack(row, coarsest))]
        return [trial_id for trial_id in near if (self._designs[trial_id] == row.x).all()] or near

    def _pending_trial(self, row: Row) -> int | None:
        """The one open trial that the row's design is a rounding of."""
        near = [] if row.id == EARLIER else self._trials_near(row, COARSEST)
        near = [trial_id for trial_id in near if self._ledger.open_trial(trial_id) and trial_id not in self._told]
        if len(near) > 1 and (self._designs[near[0]] != self._designs[near[1]]).any():
            raise InputError(f"its design fits trials {near[0]} and {near[1]}. Give its id, or more digits.")
        return near[0] if near else None

    def _like(self, row: Row) -> list[int]:
        """The rows of the history that have, or once had, the row's design and outcome."""
        slack = self._slack(row, COARSEST)
        tight = self._slack(row, COARSEST_COPY)
        # Earlier data is stored as it was typed, but a trial's design was rounded on its way into the table.
        versions = [self._versions[index] for index in _near(self._history, row.x, slack)]
        versions = [(at, one) for at, one in versions if one.id != EARLIER or (np.abs(one.x - row.x) <= tight).all()]
        return [index for index, one in versions if not self._conflict(one.values, row) and self._overlap(one, row)]

    def _overlap(self, one: Evaluation, row: Row) -> bool:
        """Whether two results share a value. Where they share no output, it is one recorded in a formula's place."""
        if one.values is None or not np.isnan(one.values + row.values).all():
            return True
        shared = one.extras.keys() & row.extras.keys() & self._problem.formulas.texts.keys()
        return bool(shared) and all(math.isclose(one.extras[name], row.extras[name]) for name in shared)

    def _recognise(self, row: Row) -> bool:
        """Whether the run had this row before the table came."""
        index = next((index for index in self._like(row) if index not in self._claimed), None)
        if index is not None:
            self._claimed.add(index)
            self._complete(index, row)
        return index is not None

    def _answer(self, trial_id: int, row: Row) -> None:
        if (trial_id, row.error) in self._retried:
            if self._ledger.open_trial(trial_id) and not self._table.is_export:
                self._note("was taken for its trial's old failure. If it has failed again, say so under error", row)
            self.outcome.known += 1
            return
        if trial_id in self._told:
            first = self._told[trial_id]
            conflict = self._conflict(None if first.error else first.values, row)
            if not conflict and (np.isnan(first.values) > np.isnan(row.values)).any():
                conflict = f"has its results in {first.where}"
            self.outcome.known += not conflict
        elif self._ledger.open_trial(trial_id):
            self._told[trial_id], conflict = row, None
            self._record(row, {"id": trial_id}, self._designs[trial_id])
        else:
            index = self._answers[trial_id]
            conflict = self._conflict(self._ledger.evaluations[index].values, row)
            if not conflict or any(
                not self._conflict(one.values, row) for at, one in self._ledger.superseded if at == index
            ):
                conflict = None
                self._complete(index, row)
        if conflict:
            raise InputError(
                f"trial {trial_id} already {conflict}. To correct that, use amend. "
                f"To record a repeat measurement, give the row the id {EARLIER}."
            )

    def _conflict(self, old: np.ndarray | None, row: Row) -> str | None:
        if row.error and old is not None and (np.abs(old - row.values) <= row.likely[self._n_var :]).all():
            # It met a fail_if that has been revised since.
            return None
        if old is None or row.error:
            return None if old is None and row.error else "counts as failed" if old is None else "has a result"
        for place in np.flatnonzero(np.abs(old - row.values) > row.likely[self._n_var :]):
            return f"has {self._problem.outputs[place]} = {old[place]}, not {row.values[place]}"
        return None

    def _complete(self, index: int, row: Row) -> None:
        """Fill in the values that a row of the history lacks, unless an amendment has taken them out."""
        one = self._ledger.evaluations[index]
        if row.is_discarded and not one.discarded:
            self.outcome.discarded.append(index)
            return
        if one.discarded:
            self.outcome.known += 1
            if not row.is_discarded:
                self._note("has been discarded in this run, and stays so. To restore it, use amend", row)
            return
        gaps, extras = np.zeros(len(row.values), bool), dict[str, float]()
        if one.values is not None:
            gaps = np.isnan(one.values) & ~np.isnan(row.values)
            extras = self._new_extras(one, row)
        for at, old in self._ledger.superseded:
            if at == index and old.values is not None:
                gaps &= ~(np.abs(old.values - row.values) <= row.likely[self._n_var :])
                extras = {
                    name: value
                    for name, value in extras.items()
                    if not math.isclose(old.extras.get(name, math.nan), value)
                }
        if one.values is not None and (gaps.any() or extras):
            values, extras = np.where(gaps, row.values, one.values), dict(one.extras) | extras
            self.outcome.records.append({"event": "amend", "row": index, "values": values, "extras": extras})
        else:
            self.outcome.known += 1

    def _new_extras(self, one: Evaluation, row: Row) -> dict[str, float]:
        """The row's further numbers that a result lacks. It does not lack a formula that can be worked out."""
        known = one.numbers(self._problem).keys()
        formulas = self._problem.formulas
        derived = [name for name in formulas.texts if known >= set(formulas.outputs([name]))]
        extras = {name: value for name, value in row.extras.items() if name not in known and name not in derived}
        for name in extras.keys() & self._ledger.past.redefined:
            self._note(f"has a {name} that may be from an earlier formula. To record it, use amend", row)
            del extras[name]
        return extras

    def _add(self, row: Row) -> None:
        space = self._problem.space
        if near := self._trials_near(row, COARSEST_REPEAT):
            x = self._designs[near[0]]
        else:
            # A table's digits cannot hold a bound such as 1/3.
            nearest = space.nearest(row.x[None])[0]
            slack = self._slack(row, COARSEST_REPEAT)
            x = space.vector(np.where(np.abs(row.x - nearest) <= slack, nearest, row.x), anywhere=True)
            if self._problem.candidates is not None:
                x = self._problem.candidates.matched(x, self._slack(row, COARSEST_COPY))
        if not row.error and not row.is_discarded and len(_near(self._history, x, np.zeros(len(x)))):
            self._note("is another measurement of a known design. If it was meant to correct one, see amend", row)
        if not row.is_discarded:
            self._added.append(replace(row, x=x))
        self._record(row, {"source": row.source} if row.source else {}, x)

    def _record(self, row: Row, origin: Record, x: np.ndarray) -> None:
        outcome: Record = (
            {"event": "fail", **origin, "error": row.error}
            if row.error
            else {"event": "tell", **origin, "values": row.values}
        )
        if row.is_discarded:
            self.outcome.discarded.append(self._length)
        self._length += 1
        if row.extras:
            outcome["extras"] = row.extras
        if row.inactive:
            outcome["inactive"] = row.inactive
        self.outcome.records.append(outcome | {"x": x})
        problem = self._problem
        gaps = (
            np.isnan(row.values) & problem.is_needed & ~np.isin(problem.outputs, problem.formulas.covered(row.extras))
        )
        if not row.error and not row.is_discarded and gaps.any():
            name = problem.outputs[gaps.argmax()]
            self._note(f"has no {name}. It is kept and learnt from, but cannot be on the front", row)


def _matrix(rows: list[np.ndarray], width: int) -> np.ndarray:
    return np.asfortranarray(np.array(rows).reshape(-1, width))


def _near(matrix: np.ndarray, point: np.ndarray, slack: np.ndarray) -> np.ndarray:
    """The rows of `matrix` that are `point`, within `slack`."""
    rows = np.flatnonzero(np.abs(matrix[:, 0] - point[0]) <= slack[0])
    return rows[(np.abs(matrix[rows] - point) <= slack).all(1)]
