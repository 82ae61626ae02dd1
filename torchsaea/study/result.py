"""What a run found, as NumPy arrays in the user's units and signs."""

from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from torchsaea.errors import InputError, plural, unknown
from torchsaea.indicators import is_non_dominated
from torchsaea.problems.problem import Problem
from torchsaea.storage import journal
from torchsaea.storage.ledger import Ledger
from torchsaea.tables.columns import own_column
from torchsaea.tables.write import write_csv

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True)
class History:
    """Every evaluation, in the order of the results. A failure has `ok` False, NaN values and an error."""

    X: np.ndarray  # (n, n_var)
    F: np.ndarray  # (n, n_obj)
    G: np.ndarray  # (n, n_constr)
    ok: np.ndarray  # (n,)
    ids: np.ndarray  # (n,): the trial, or -1 for earlier data. A retry repeats its id.
    errors: list[str | None]
    seconds: np.ndarray  # (n,), NaN if not timed

    def __len__(self) -> int:
        return len(self.X)

    @property
    def violation(self) -> np.ndarray:
        """(n,): the sum of the violated constraints. Infinite for a failure."""
        return np.where(self.ok, self.G.clip(min=0).sum(1), np.inf)

    @property
    def feasible(self) -> np.ndarray:
        return self.violation == 0


@dataclass(frozen=True)
class Design:
    """One evaluated design. `values` holds its objectives and constraints by name."""

    params: dict[str, Any]
    values: dict[str, float]
    x: np.ndarray = field(repr=False)
    f: np.ndarray = field(repr=False)
    g: np.ndarray = field(repr=False)


@dataclass(frozen=True, repr=False)
class Result:
    """The feasible non-dominated designs `X`, `F` and `G`, and the `history` that they came from."""

    problem: Problem
    history: History
    algorithm: str
    seed: int
    path: Path | None = None
    # Why the run ended short of its budget, if it did.
    stop_reason: str | None = None

    @cached_property
    def front(self) -> np.ndarray:
        """The rows of the history that are feasible and non-dominated."""
        rows = np.flatnonzero(self.history.feasible)
        return rows[is_non_dominated(self.history.F[rows] * self.problem.signs)]

    @property
    def X(self) -> np.ndarray:
        return self.history.X[self.front]

    @property
    def F(self) -> np.ndarray:
        return self.history.F[self.front]

    @property
    def G(self) -> np.ndarray:
        return self.history.G[self.front]

    @property
    def feasible(self) -> bool:
        """Whether any feasible design is known. If not, the front is empty: see `least_violating`."""
        return len(self.front) > 0

    @property
    def least_violating(self) -> Design | None:
        """The design nearest to feasibility while none is feasible, and otherwise None."""
        if self.feasible or not self.history.ok.any():
            return None
        return self._design(int(self.history.violation.argmin()))

    @property
    def message(self) -> str:
        """The outcome in a sentence or two."""
        failed = int((~self.history.ok).sum())
        count = plural(len(self.history), "evaluation") + (f", of which {failed} failed" if failed else "")
        if self.feasible:
            text = f"{plural(len(self.front), 'design')} on the front after {count}."
        elif self.least_violating is None:
            text = f"No result yet after {count}."
        else:
            least = self.history.violation.min()
            text = f"No feasible design after {count}; the least total violation is {least:.4g}."
        return f"{text} {self.stop_reason}" if self.stop_reason else text

    def compromise(self, weights: ArrayLike | dict[str, float] | None = None) -> Design:
        """The design on the front whose worst weighted shortfall is least.

        A shortfall is the distance from an objective's best value, as a share of the front's range.
        `weights`, in order or by name, are 1 by default; a larger one asks for a smaller shortfall.
        """
        if not self.feasible:
            raise InputError(f"There is no front to choose from. {self.message}")
        names = list(self.problem.objectives)
        if isinstance(weights, dict):
            for name in weights.keys() - set(names):
                raise unknown("objective in weights", name, names)
            weights = [weights.get(name, 1) for name in names]
        w = np.ones(len(names)) if weights is None else np.asarray(weights)
        if (
            w.dtype.kind not in "iuf"
            or w.shape != (len(names),)
            or not (np.isfinite(w) & (w >= 0)).all()
            or not w.any()
        ):
            raise InputError(f"weights must be numbers of at least 0, not all 0, for {', '.join(names)}.")
        F = self.F * self.problem.signs
        shortfall = w * (F - F.min(0)) / np.where(np.ptp(F, axis=0) > 0, np.ptp(F, axis=0), 1)
        return self._design(self.front[(shortfall.max(1) + 1e-6 * shortfall.sum(1)).argmin()])

    def to_dataframe(self, front_only: bool = False) -> "pandas.DataFrame":
        """A row for each evaluation, with the columns of `columns`."""
        import pandas

        return pandas.DataFrame(self.columns(front_only))

    def columns(self, front_only: bool = False) -> dict[str, list[Any]]:
        """id, the variables, objectives and constraints, then ok, feasible, front, seconds and error.

        Where the problem uses one of those names itself, ours gets an underscore in front.
        """
        history, problem = self.history, self.problem
        rows = self.front if front_only else np.arange(len(history))
        named = {
            name: [kind.value(number) for number in column]
            for (name, kind), column in zip(problem.variables.items(), history.X[rows].T, strict=True)
        } | dict(zip(problem.outputs, np.hstack([history.F, history.G])[rows].T.tolist(), strict=True))
        status = {
            "ok": history.ok[rows].tolist(),
            "feasible": history.feasible[rows].tolist(),
            "front": np.isin(rows, self.front).tolist(),
            "seconds": history.seconds[rows].tolist(),
            "error": [history.errors[row] for row in rows],
        }
        first = {own_column("id", problem): history.ids[rows].tolist()}
        return first | named | {own_column(name, problem): column for name, column in status.items()}

    def __repr__(self) -> str:
        return f"<Result: {self.message}>"

    def _design(self, row: int) -> Design:
        x, f, g = self.history.X[row].copy(), self.history.F[row].copy(), self.history.G[row].copy()
        values = dict(zip(self.problem.outputs, [*f.tolist(), *g.tolist()], strict=True))
        return Design(self.problem.space.params(x), values, x, f, g)


def result_of(ledger: Ledger, path: Path | None, stop_reason: str | None = None) -> Result:
    problem, evaluations = ledger.problem, ledger.evaluations
    missing = np.full(len(problem.outputs), np.nan)
    values = np.array([missing if one.values is None else one.values for one in evaluations]).reshape(-1, len(missing))
    history = History(
        X=np.array([one.x for one in evaluations]).reshape(-1, problem.n_var),
        F=values[:, : problem.n_obj],
        G=values[:, problem.n_obj :],
        ok=np.array([one.values is not None for one in evaluations], dtype=bool),
        ids=np.array([one.id for one in evaluations], dtype=np.int64),
        errors=[one.error for one in evaluations],
        seconds=np.array([one.seconds for one in evaluations], dtype=np.float64),
    )
    return Result(
        problem, history, ledger.settings.get("algorithm", ""), ledger.settings.get("seed", 0), path, stop_reason
    )


def write_result(result: Result, folder: str | PathLike[str]) -> tuple[Path, Path]:
    """Write front.csv and evaluations.csv, and return their paths."""
    front, evaluations = Path(folder, "front.csv"), Path(folder, "evaluations.csv")
    write_csv(result.columns(front_only=True), front)
    write_csv(result.columns(), evaluations)
    return front, evaluations


def load(path: str | PathLike[str]) -> Result:
    """The result so far of the run in a folder, even while it is running. None of its code is needed."""
    folder = Path(path).expanduser()
    return result_of(journal.require(folder), folder)
