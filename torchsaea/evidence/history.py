"""Every evaluation of a run as arrays, and what they say of each design."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from torchsaea.evidence.outliers import wild
from torchsaea.problems.problem import Problem
from torchsaea.problems.trial import EARLIER
from torchsaea.storage.ledger import Evaluation


@dataclass(frozen=True)
class History:
    """In the order of the results. A failure has `ok` False and an error. A value that is not known is NaN."""

    X: np.ndarray  # (n, n_var)
    F: np.ndarray  # (n, n_obj)
    G: np.ndarray  # (n, n_constr): the constraints, then the margins of the limits
    ok: np.ndarray  # (n,)
    ids: np.ndarray  # (n,): the trial, or -1 for earlier data. A retry repeats its id.
    errors: list[str | None]
    seconds: np.ndarray  # (n,), NaN if not timed
    outputs: dict[str, np.ndarray]  # (n,) for each of the problem's outputs, then for every other recorded name
    inside: np.ndarray  # (n,): within today's bounds and rules
    sources: list[str | None]  # where an imported row came from
    former: list[Mapping[str, Any]]  # the values that X cannot hold, such as an option that has been removed

    def __len__(self) -> int:
        return len(self.X)

    @property
    def eligible(self) -> np.ndarray:
        """(n,): inside, with every output measured. No other row can be on the front."""
        return self.inside & ~np.isnan(self.F).any(1) & ~np.isnan(self.G).any(1)

    @property
    def violation(self) -> np.ndarray:
        """(n,): the sum of the violated constraints. Infinite for a row that is not eligible."""
        return np.where(self.eligible, self.G.clip(min=0).sum(1), np.inf)

    @property
    def feasible(self) -> np.ndarray:
        return self.violation == 0


def history_of(problem: Problem, evaluations: Sequence[Evaluation], breaking: Sequence[int] = ()) -> History:
    """`breaking` lists the rows that break a rule which is a function."""
    missing = np.full(len(problem.outputs), np.nan)
    values = np.array([missing if one.values is None else one.values for one in evaluations]).reshape(-1, len(missing))
    X = np.array([one.x for one in evaluations]).reshape(-1, problem.n_var)
    ids = np.array([one.id for one in evaluations], dtype=np.int64)
    inside = problem.allowed.inside(X, ids == EARLIER)
    inside[list(breaking)] = False
    extras = dict.fromkeys(name for one in evaluations for name in one.extras if name not in problem.variables)
    outputs = dict(zip(problem.outputs, values.T, strict=True))
    outputs |= {
        name: np.array([one.extras.get(name, np.nan) for one in evaluations]) for name in extras if name not in outputs
    }
    return History(
        X=X,
        F=values[:, : problem.n_obj],
        G=problem.margins(X, values),
        ok=np.array([one.values is not None for one in evaluations], dtype=bool),
        ids=ids,
        errors=[one.error for one in evaluations],
        seconds=np.array([one.seconds for one in evaluations], dtype=np.float64),
        outputs=outputs,
        inside=inside,
        sources=[one.source for one in evaluations],
        former=[one.former for one in evaluations],
    )


class Judgement(NamedTuple):
    """What each row's design is thought to give: the mean of its measurements, or for a noisy problem an estimate."""

    outputs: dict[str, np.ndarray]  # (n,) by name, as in the history
    deviations: dict[str, np.ndarray]  # of the estimates; empty if there are none
    F: np.ndarray
    G: np.ndarray
    # (n,): the first row with the same design, and how often that design was measured.
    designs: np.ndarray
    measurements: np.ndarray


def judge(problem: Problem, history: History) -> Judgement:
    first: dict[Any, int] = {}
    keys = (
        row if former and np.isnan(x).any() else x.tobytes()
        for row, (x, former) in enumerate(zip(history.X + 0.0, history.former, strict=True))
    )
    designs = np.array([first.setdefault(key, row) for row, key in enumerate(keys)], dtype=np.int64)
    table = np.column_stack(list(history.outputs.values()))
    table, deviations = np.where(history.ok[:, None], design_means(table, designs), table), {}
    if problem.noisy and history.ok.any():
        from torchsaea.evidence.regression import Regression

        U = problem.space.with_strays(history.X[history.ok]).encode(history.X)
        usable = history.ok & teaches(U, history.X)
        for name, column in zip(problem.outputs, table.T, strict=False):
            y, deviations[name] = history.outputs[name], np.full(len(history), np.nan)
            if (rows := usable & ~np.isnan(y) & ~wild(y)).any():
                # A design whose only values are wild keeps them: the model has not seen what happens there.
                estimated = usable & np.isin(designs, designs[rows])
                column[estimated], deviations[name][estimated] = Regression(U[rows], y[rows]).predict(U[estimated])
    values = table[:, : len(problem.outputs)]
    return Judgement(
        dict(zip(history.outputs, table.T, strict=True)),
        deviations,
        values[:, : problem.n_obj],
        problem.margins(history.X, values),
        designs,
        np.bincount(designs, history.ok, len(history))[designs].astype(np.int64),
    )


def design_means(Y: np.ndarray, designs: np.ndarray) -> np.ndarray:
    """Y (n, m) with each value replaced by the mean of those measured for its design. `designs` (n,) are rows."""
    if (designs == np.arange(len(designs))).all():
        return Y
    known, least, most = ~np.isnan(Y), np.full(Y.shape, np.nan), np.full(Y.shape, np.nan)
    sums, counts = np.zeros(Y.shape), np.zeros(Y.shape)
    np.add.at(sums, designs, np.where(known, Y, 0))
    np.add.at(counts, designs, known)
    np.fmin.at(least, designs, Y)
    np.fmax.at(most, designs, Y)
    # Clipping keeps the mean of equal values exact, and is NaN where nothing was measured.
    return np.clip(sums / np.maximum(counts, 1), least, most)[designs]


# How many widths of the bounds a design may lie beyond them, and still be learnt from.
REACH = 4


def teaches(U: np.ndarray, X: np.ndarray) -> np.ndarray:
    """(n,): whether the designs X, at the points U (n, n_dim), have a place in or near the cube."""
    return (np.abs(U - 0.5) <= REACH + 0.5).all(1) & ~np.isnan(X).any(1)
