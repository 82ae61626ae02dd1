"""What a table adds to a run: answers to its pending trials, and earlier data."""

from dataclasses import dataclass, field, replace

import numpy as np

from torchsaea.errors import InputError, warn
from torchsaea.problems.trial import EARLIER
from torchsaea.storage.ledger import Ledger, Record
from torchsaea.tables.read import Row, Table

# With no id to vouch for it, a difference beyond this share of a variable's range is not taken for rounding.
COARSEST = 0.05
# The share of its range by which rounding may have carried a value over a bound.
OVERSHOOT = 0.01


@dataclass
class Merge:
    """The records to commit, and how many rows gave none."""

    records: list[Record] = field(default_factory=list)
    known: int = 0
    empty: int = 0


def merge(table: Table, ledger: Ledger) -> Merge:
    """Check all of `table` against `ledger`, which is left as it is."""
    merger = _Merger(table, ledger)
    last = {row.id: row for row in table.rows}
    for row in table.rows:
        # An export repeats the id of a trial that was retried, and only the last row is its answer.
        retried = table.is_export and row.error and last[row.id] is not row
        try:
            merger.take(replace(row, id=EARLIER) if retried else row)
        except InputError as error:
            raise InputError(f"{row.where}: {error}") from None
    if merger.left_out:
        more = f" The same goes for {len(merger.left_out) - 1} more rows." if merger.left_out[1:] else ""
        warn(merger.left_out[0] + more)
    return merger.outcome


class _Merger:
    def __init__(self, table: Table, ledger: Ledger) -> None:
        self._table, self._ledger, self._problem = table, ledger, ledger.problem
        self.outcome = Merge()
        self.left_out: list[str] = []
        problem, evaluations = ledger.problem, ledger.evaluations
        self._n_var, self._span = problem.n_var, np.ptp(problem.bounds, axis=1)
        failed = np.full(len(problem.outputs), np.nan)
        self._history = _matrix(
            [np.concatenate([one.x, failed if one.values is None else one.values]) for one in evaluations],
            problem.n_var + len(failed),
        )
        self._designs = {one.id: one.x for one in evaluations if one.id != EARLIER}
        self._designs |= {trial.id: trial.x for trial in ledger.pending.values()}
        self._ids, self._X = list(self._designs), _matrix(list(self._designs.values()), problem.n_var)
        # The values of each finished trial, or None for a failure.
        self._answers = {one.id: one.values for one in evaluations if one.id != EARLIER and not one.retried}
        self._retried = {(one.id, one.error) for one in evaluations if one.retried}
        self._added: set[bytes] = set()

    def take(self, row: Row) -> None:
        named = self._named_trial(row)
        if named is None and self._is_known(row):
            self.outcome.known += 1
            return
        trial_id = self._matching_trial(row) if named is None else named
        lacking = np.isnan(row.numbers[self._n_var :])
        if lacking.any() and not row.error:
            if trial_id is None and self._table.is_frame:
                self.take(replace(row, error=self._problem.fault(row.numbers[self._n_var :])))
                return
            self.outcome.empty += 1
            if trial_id is None or not lacking.all():
                name = self._problem.outputs[lacking.argmax()]
                self.left_out.append(f"{row.where} was left out, as it has no {name}.")
        elif trial_id is None:
            self._add(row)
        else:
            self._answer(trial_id, row)

    def _named_trial(self, row: Row) -> int | None:
        """The trial whose id and design the row has."""
        x = row.numbers[: self._n_var]
        if row.id in self._designs:
            if not (differs := np.abs(x - self._designs[row.id]) > row.widest[: self._n_var]).any():
                return row.id
            if not self._table.is_export and not self._is_known(row):
                name, kind = list(self._problem.variables.items())[place := int(differs.argmax())]
                raise InputError(
                    f"trial {row.id} has {name} = {kind.value(self._designs[row.id][place])}, not "
                    f"{kind.value(x[place])}. Mend the id or the design; "
                    "if this is another design, clear its id."
                )
        elif np.isnan(x).any():
            name = list(self._problem.variables)[int(np.isnan(x).argmax())]
            raise InputError(f"it has neither the id of a trial of this run nor a column for {name}.")
        return None

    def _matching_trial(self, row: Row) -> int | None:
        """The one trial that the row's design is a rounding of, a pending one for choice."""
        if row.id == EARLIER:
            return None
        x, slack = row.numbers[: self._n_var], np.minimum(row.likely[: self._n_var], COARSEST * self._span)
        near = [self._ids[index] for index in _near(self._X, x, slack)]
        exact = [trial_id for trial_id in near if (self._designs[trial_id] == x).all()]
        near = exact or [trial_id for trial_id in near if trial_id in self._ledger.pending] or near[:1]
        if len(near) > 1:
            raise InputError(f"its design fits trials {near[0]} and {near[1]}. Give its id, or more digits.")
        # Another run's results for a design that this run has finished are simply more data.
        return near[0] if near and not (self._table.is_export and near[0] in self._answers) else None

    def _is_known(self, row: Row) -> bool:
        """Whether the run had this design with this outcome before the table came."""
        if not row.error:
            return len(_near(self._history, row.numbers, row.likely)) > 0
        same = _near(self._history, row.numbers[: self._n_var], row.likely)
        return bool(np.isnan(self._history[same, -1]).any())

    def _answer(self, trial_id: int, row: Row) -> None:
        values = None if row.error else row.numbers[self._n_var :]
        if (trial_id, row.error) in self._retried:
            self.outcome.known += 1
        elif trial_id not in self._answers:
            self._answers[trial_id] = values
            self._record(row, {"id": trial_id}, self._designs[trial_id])
        elif conflict := self._conflict(self._answers[trial_id], values, row.likely[self._n_var :]):
            raise InputError(
                f"trial {trial_id} already {conflict}, and a result cannot be changed. "
                f"To record a repeat measurement, give the row the id {EARLIER}."
            )
        else:
            self.outcome.known += 1

    def _conflict(self, old: np.ndarray | None, new: np.ndarray | None, slack: np.ndarray) -> str | None:
        if old is None or new is None:
            return None if old is new else "counts as failed" if old is None else "has a result"
        for name, before, after, allowed in zip(self._problem.outputs, old, new, slack, strict=True):
            if abs(before - after) > allowed:
                return f"has {name} = {before}, not {after}"
        return None

    def _add(self, row: Row) -> None:
        space, x = self._problem.space, row.numbers[: self._n_var]
        inside = x.clip(*space.bounds.T)
        slack = np.minimum(row.likely[: self._n_var], OVERSHOOT * self._span)
        x = space.vector(np.where(np.abs(x - inside) <= slack, inside, x))
        if (key := x.tobytes() + (b"" if row.error else row.numbers[self._n_var :].tobytes())) in self._added:
            self.outcome.known += 1
        else:
            self._added.add(key)
            self._record(row, {}, x)

    def _record(self, row: Row, trial: Record, x: np.ndarray) -> None:
        self.outcome.records.append(
            {"event": "fail", **trial, "error": row.error, "x": x}
            if row.error
            else {"event": "tell", **trial, "values": row.numbers[self._n_var :], "x": x}
        )


def _matrix(rows: list[np.ndarray], width: int) -> np.ndarray:
    return np.asfortranarray(np.array(rows).reshape(-1, width))


def _near(matrix: np.ndarray, point: np.ndarray, slack: np.ndarray) -> np.ndarray:
    """The rows of `matrix` that start with `point`, within `slack`."""
    rows = np.flatnonzero(np.abs(matrix[:, 0] - point[0]) <= slack[0])
    return rows[(np.abs(matrix[rows, : len(point)] - point) <= slack[: len(point)]).all(1)]
