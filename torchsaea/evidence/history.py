"""Every evaluation of a run as arrays, as it was recorded."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from torchsaea.evidence.growing import Growing
from torchsaea.problems.problem import Problem
from torchsaea.problems.trial import EARLIER
from torchsaea.storage.ledger import Evaluation


@dataclass(frozen=True, eq=False)
class History:
    """In the order of the results. A failure has `ok` False and an error. A value that is not known is NaN."""

    problem: Problem
    X: np.ndarray  # (n, n_var)
    Y: np.ndarray  # (n, n_outputs): what was measured
    Q: np.ndarray  # (n, n_quantities): the objectives, the constraints, the other outputs and derived values
    G: np.ndarray  # (n, n_constr): the constraints, then the margins of the limits
    extras: dict[str, np.ndarray]  # (n,) for every other recorded name
    ok: np.ndarray  # (n,)
    errors: list[str | None]
    ids: np.ndarray  # (n,): the trial, or -1 for earlier data. A retry repeats its id.
    seconds: np.ndarray  # (n,), NaN if not timed
    inside: np.ndarray  # (n,): within today's bounds and rules
    discarded: np.ndarray  # (n,)
    retried: np.ndarray  # (n,): a failure that was, or will be, tried again
    designs: np.ndarray  # (n,): the first row with the same design
    sources: list[str | None]  # where an imported row came from
    former: list[Mapping[str, Any]]  # the values that X cannot hold, such as an option that has been removed

    def __len__(self) -> int:
        return len(self.X)

    @property
    def F(self) -> np.ndarray:
        """(n, n_obj)"""
        return self.Q[:, : self.problem.n_obj]

    @property
    def outputs(self) -> dict[str, np.ndarray]:
        """(n,) for each of the problem's quantities, then for every other recorded name."""
        quantities = dict(zip(self.problem.reported_names, self.Q.T, strict=True))
        return quantities | {name: y for name, y in self.extras.items() if name not in quantities}


class HistoryReader:
    """It reads each evaluation once, so it must be made again when old ones are edited."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._first_rows: dict[bytes | int, int] = {}
        self._extras: dict[str, Growing] = {}
        self._lists: dict[str, list[Any]] = {"errors": [], "sources": [], "former": []}
        self._arrays: dict[str, Growing] = {}
        self._count = 0

    def read(self, evaluations: Sequence[Evaluation], breaking: Sequence[int] = ()) -> History:
        """The history of all `evaluations`. `breaking` lists the rows that break a rule which is a function."""
        new = evaluations[self._count :]
        self._read_extras(new)
        for name, column in self._columns(new, breaking).items():
            if name in self._lists:
                self._lists[name] = self._lists[name] + column
            else:
                self._arrays.setdefault(name, Growing(column[:0])).extend(column)
        self._count = len(evaluations)
        arrays = {name: growing.array for name, growing in self._arrays.items()}
        extras = {name: growing.array for name, growing in self._extras.items()}
        columns: dict[str, Any] = arrays | self._lists
        return History(self._problem, extras=extras, **columns)

    def _columns(self, new: Sequence[Evaluation], breaking: Sequence[int]) -> dict[str, Any]:
        problem = self._problem
        rows = range(self._count, self._count + len(new))
        missing = np.full(len(problem.outputs), np.nan)
        X = np.array([one.x for one in new]).reshape(-1, problem.n_var)
        Y = np.array([missing if one.values is None else one.values for one in new]).reshape(-1, len(missing))
        ids = np.array([one.id for one in new], dtype=np.int64)
        recorded = {name: growing.array[self._count :] for name, growing in self._extras.items()}
        failures = problem.failures(X, Y, recorded)
        keys = [
            row if one.former and np.isnan(one.x).any() else design_key(one.x)
            for row, one in zip(rows, new, strict=True)
        ]
        return {
            "X": X,
            "Y": Y,
            "Q": problem.derive(X, Y, recorded),
            "G": problem.margins(X, Y, recorded),
            "ok": np.array([one.values is not None and place not in failures for place, one in enumerate(new)], bool),
            "errors": [one.error or failures.get(place) for place, one in enumerate(new)],
            "ids": ids,
            "seconds": np.array([one.seconds for one in new], dtype=np.float64),
            "inside": problem.allowed.inside(X, ids == EARLIER) & ~np.isin(rows, breaking),
            "discarded": np.array([one.discarded for one in new], bool),
            "retried": np.array([one.retried for one in new], bool),
            "designs": np.array(list(map(self._first_rows.setdefault, keys, rows)), dtype=np.int64),
            "sources": [one.source for one in new],
            "former": [one.former for one in new],
        }

    def _read_extras(self, new: Sequence[Evaluation]) -> None:
        taken = {*self._problem.variables, *self._problem.outputs}
        for name in dict.fromkeys(name for one in new for name in one.extras):
            if name not in self._extras and name not in taken:
                self._extras[name] = Growing(np.full(self._count, np.nan))
        for name, column in self._extras.items():
            column.extend(np.array([one.extras.get(name, np.nan) for one in new], dtype=np.float64))


def design_key(x: np.ndarray) -> bytes:
    """The same for all repeats of a design. Adding 0 turns -0 into 0."""
    return (x + 0.0).tobytes()
