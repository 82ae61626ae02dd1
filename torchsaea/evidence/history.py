"""Every evaluation of a run as arrays, as it was recorded."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from torchsaea.evidence.growing import Growing
from torchsaea.problems.problem import Problem
from torchsaea.problems.trial import EARLIER
from torchsaea.storage.evaluations import Evaluation


@dataclass(eq=False)
class History:
    """A row for each of n results, in the order in which they came. A value that is not known is NaN.

    Attributes:
        problem: The problem as it is stated now.
        X: (n, n_var): the designs.
        Y: (n, n_outputs): what was measured.
        Q: (n, n_reported): the objectives, the constraints, the other outputs and the derived values.
        G: (n, n_constr): the constraints, then the margins of the limits. Each is met at 0 and below.
        extras: (n,) for every other name that was recorded.
        ok: (n,): False for a failure.
        ids: (n,): the trial, or -1 for earlier data. A retry repeats its trial's id.
        inside: (n,): whether the design is within the problem's current bounds and rules.
        discarded: (n,): whether the user has said that the row counts for nothing.
        retried: (n,): whether it is a failure that was, or will be, tried again.
        designs: (n,): the first row that has the same design.
    """

    problem: Problem
    X: np.ndarray
    Y: np.ndarray
    Q: np.ndarray
    G: np.ndarray
    extras: dict[str, np.ndarray]
    ok: np.ndarray
    ids: np.ndarray
    inside: np.ndarray
    discarded: np.ndarray
    retried: np.ndarray
    designs: np.ndarray
    # These two are shared with the `HistoryReader`, which goes on adding to them, so they may have more than n rows.
    _records: Sequence[Evaluation]
    # For each row that has values but counts as a failure, the reason.
    _failures: Mapping[int, str]

    def __len__(self) -> int:
        return len(self.X)

    @property
    def F(self) -> np.ndarray:
        """(n, n_obj): the objectives, in the user's signs."""
        return self.Q[:, : self.problem.n_obj]

    @property
    def outputs(self) -> dict[str, np.ndarray]:
        """(n,) by name: each value that the problem reports, and then every other one that was recorded."""
        reported = dict(zip(self.problem.reported_names, self.Q.T, strict=True))
        others = {name: y for name, y in self.extras.items() if name not in reported}
        return reported | others

    @cached_property
    def errors(self) -> list[str | None]:
        """For each row, why it failed, or None."""
        return [self._records[row].error or self._failures.get(row) for row in range(len(self))]

    @cached_property
    def seconds(self) -> np.ndarray:
        """(n,): how long each evaluation took, or NaN if it was not timed."""
        return np.array([record.seconds for record in self._records[: len(self)]], dtype=np.float64)

    @cached_property
    def sources(self) -> list[str | None]:
        """For each row, the table that it was imported from, or None."""
        return [record.source for record in self._records[: len(self)]]

    @cached_property
    def program_versions(self) -> list[int | None]:
        """For each row, which version of the command and its templates made it, or None."""
        return [record.program_version for record in self._records[: len(self)]]

    @cached_property
    def fixed(self) -> list[tuple[str, ...]]:
        """For each row, the variables whose values the user gave with `fixed`."""
        return [record.fixed for record in self._records[: len(self)]]

    @cached_property
    def former(self) -> list[Mapping[str, Any]]:
        """For each row, the variables' values that X cannot hold, such as an option that has been removed."""
        return [record.former for record in self._records[: len(self)]]


class HistoryReader:
    """Turns records into arrays. It reads each record once, so a new reader is needed after old ones are edited.

    `breaking` lists the rows whose designs break a rule that is a Python function. A journal cannot store such a
    function, so those rows cannot be found from the records alone.
    """

    def __init__(self, problem: Problem, breaking: Sequence[int] = ()) -> None:
        self._problem = problem
        self._breaking = set(breaking)
        self._records: list[Evaluation] = []
        self._failures: dict[int, str] = {}
        self._first_rows: dict[bytes, int] = {}
        self._columns: dict[str, Growing] = {}
        self._extras: dict[str, Growing] = {}

    def read(self, evaluations: Sequence[Evaluation]) -> dict[str, Any]:
        """The fields of the `History` of all `evaluations`, which must begin with the ones that were read before."""
        new = evaluations[len(self._records) :]
        self._read_extras(new)
        fields: dict[str, Any] = {}
        for name, rows in self._new_rows(new).items():
            if name not in self._columns:
                self._columns[name] = Growing(rows[:0])
            fields[name] = self._columns[name].extend(rows)
        self._records += new
        fields["problem"] = self._problem
        fields["extras"] = {name: column.array for name, column in self._extras.items()}
        fields["_records"] = self._records
        fields["_failures"] = self._failures
        return fields

    def _new_rows(self, new: Sequence[Evaluation]) -> dict[str, np.ndarray]:
        """The rows that the `new` records add to each array of the history, by the array's name."""
        problem = self._problem
        start = len(self._records)
        numbered = list(enumerate(new, start))
        unknown = [np.nan] * len(problem.outputs)
        X = np.array([record.x for record in new]).reshape(-1, problem.n_var)
        Y = np.array([unknown if record.values is None else record.values for record in new])
        Y = Y.reshape(-1, len(unknown))
        ids = np.array([record.id for record in new], dtype=np.int64)
        extras = {name: column.array[start:] for name, column in self._extras.items()}

        for place, error in problem.failures(X, Y, extras).items():
            self._failures[start + place] = error
        ok = [record.values is not None and row not in self._failures for row, record in numbered]

        inside = problem.allowed.inside(X, ids == EARLIER)
        if self._breaking:
            inside &= np.array([row not in self._breaking for row, _ in numbered], bool)

        return {
            "X": X,
            "Y": Y,
            "Q": problem.derive(X, Y, extras),
            "G": problem.margins(X, Y, extras),
            "ok": np.array(ok, bool),
            "ids": ids,
            "inside": inside,
            "discarded": np.array([record.discarded for record in new], bool),
            "retried": np.array([record.retried for record in new], bool),
            "designs": np.array([self._first_row(row, record) for row, record in numbered], dtype=np.int64),
        }

    def _first_row(self, row: int, record: Evaluation) -> int:
        """The first row that has the design of `record`, which is in `row`."""
        # NaN stands for an option that has been removed, so two equal vectors with NaN may be different designs.
        if record.former and np.isnan(record.x).any():
            return row
        # -0 and 0 are equal, but their bytes differ. Adding 0 turns -0 into 0.
        key = (record.x + 0.0).tobytes()
        return self._first_rows.setdefault(key, row)

    def _read_extras(self, new: Sequence[Evaluation]) -> None:
        """Extend the columns of the other recorded names. A name that is new gets NaN in all earlier rows."""
        for record in new:
            for name in record.extras:
                is_known = name in self._extras or name in self._problem.variables or name in self._problem.outputs
                if not is_known:
                    self._extras[name] = Growing(np.full(len(self._records), np.nan))
        for name, column in self._extras.items():
            column.extend(np.array([record.extras.get(name, np.nan) for record in new], dtype=np.float64))
