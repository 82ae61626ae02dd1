"""What a run found, as NumPy arrays in the user's units and signs."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from torchsaea.errors import InputError, plural, unknown
from torchsaea.evidence.history import History, Judgement, history_of, judge, teaches
from torchsaea.evidence.outliers import tame
from torchsaea.indicators import is_non_dominated
from torchsaea.problems.problem import Problem
from torchsaea.storage import journal
from torchsaea.storage.ledger import Ledger
from torchsaea.tables.columns import RESERVED, own_column
from torchsaea.tables.write import write_csv

if TYPE_CHECKING:
    import pandas

    from torchsaea.results.findings import Finding
    from torchsaea.results.models import Models


@dataclass(frozen=True)
class Design:
    """One evaluated design. `values` holds its outputs by name, and for a noisy problem `deviations` their errors."""

    params: dict[str, Any]
    values: dict[str, float]
    x: np.ndarray = field(repr=False)
    f: np.ndarray = field(repr=False)
    g: np.ndarray = field(repr=False)
    deviations: dict[str, float] = field(default_factory=dict, repr=False)
    # Its row of the history.
    row: int = field(default=-1, repr=False)


@dataclass(frozen=True, repr=False)
class Result:
    """The feasible non-dominated designs `X`, `F` and `G`, and the `history` that they came from.

    A design is judged by the mean of its measurements or, if the problem is noisy, by a model's estimate.
    """

    problem: Problem
    history: History
    algorithm: str
    seed: int
    path: Path | None = None
    # Why the run ended short of its budget, if it did.
    stop_reason: str | None = None

    @cached_property
    def judged(self) -> Judgement:
        return judge(self.problem, self.history)

    @cached_property
    def candidates(self) -> np.ndarray:
        """One row of the history for each feasible design."""
        rows = np.flatnonzero(self._violation == 0)
        return np.sort(rows[np.unique(self.judged.designs[rows], return_index=True)[1]])

    @cached_property
    def front(self) -> np.ndarray:
        """One row of the history for each design that is feasible and non-dominated."""
        return self.candidates[is_non_dominated(self.judged.F[self.candidates] * self.problem.signs)]

    @cached_property
    def _penalties(self) -> np.ndarray:
        """(n, n_obj): the values such as 1e10 that stand for a failure."""
        return tame(self.history.F * self.problem.signs, self.problem.n_obj).penalties

    @property
    def _violation(self) -> np.ndarray:
        return np.where(self.history.eligible & ~self._penalties.any(1), self.judged.G.clip(min=0).sum(1), np.inf)

    @property
    def X(self) -> np.ndarray:
        return self.history.X[self.front]

    @property
    def F(self) -> np.ndarray:
        return self.judged.F[self.front]

    @property
    def G(self) -> np.ndarray:
        return self.judged.G[self.front]

    @property
    def feasible(self) -> bool:
        """Whether any feasible design is known. If not, the front is empty: see `least_violating`."""
        return len(self.front) > 0

    @property
    def least_violating(self) -> Design | None:
        """The design nearest to feasibility while none is feasible, and otherwise None."""
        if self.feasible or np.isinf(self._violation).all():
            return None
        return self.design(int(self._violation.argmin()))

    @property
    def message(self) -> str:
        """The outcome in a sentence or two."""
        failed = int((~self.history.ok).sum())
        count = plural(len(self.history), "evaluation") + (f", of which {failed} failed" if failed else "")
        if self.feasible:
            text = f"{plural(len(self.front), 'design')} on the front after {count}."
        elif self.least_violating is None and self.history.ok.any():
            text = f"No design within the bounds and rules has all its outputs measured, after {count}."
        elif self.least_violating is None:
            text = f"No result yet after {count}."
        else:
            least = self._violation.min()
            text = f"No feasible design after {count}; the least total violation is {least:.4g}."
        if len(rows := np.flatnonzero(self._penalties.any(1))):
            column = self._penalties[rows[0]].argmax()
            example = f"{self.problem.outputs[column]} = {self.history.F[rows[0], column]:.6g}"
            text += f" {len(rows):,} gave what looks like a penalty, such as {example}, and cannot be on the front."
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
        return self.design(self.front[(shortfall.max(1) + 1e-6 * shortfall.sum(1)).argmin()])

    @cached_property
    def models(self) -> "Models":
        from torchsaea.results.models import Models

        history = self.history
        space = self.problem.space.with_strays(history.X[history.ok])
        rows = teaches(space.encode(history.X), history.X)
        return Models(self.problem, space, history.X[rows], {name: y[rows] for name, y in history.outputs.items()})

    def predict(self, designs: Any) -> "pandas.DataFrame":
        """Each output and its deviation NAME_sd, for dicts, a DataFrame or a table's path. It warns where unsure."""
        from torchsaea.tables.designs import read_designs

        predicted = self.models.predict(read_designs(designs, self.problem))
        keeps_index = hasattr(designs, "itertuples") and len(designs) == len(predicted)
        return predicted.set_axis(designs.index) if keeps_index else predicted

    def importance(self) -> "pandas.DataFrame":
        """The share of each output's variance that each variable has a hand in. NaN where the model is poor."""
        return self.models.importance()

    def cross_validation(self) -> "pandas.DataFrame":
        """Each output's error on designs that the model did not see."""
        return self.models.cross_validation()

    def findings(self) -> list["Finding"]:
        """What the result means, in a few sentences. Each has a `kind`, a `text` and the next `step`."""
        from torchsaea.results.findings import findings

        return findings(self)

    def to_dataframe(self, front_only: bool = False) -> "pandas.DataFrame":
        """A row for each evaluation, with the columns of `columns`."""
        import pandas

        return pandas.DataFrame(self.columns(front_only))

    def columns(self, front_only: bool = False) -> dict[str, list[Any]]:
        """id, the variables and all outputs, then ok, feasible, front, seconds and error, and others where needed.

        The front's table has the values that its designs are judged by. Where the problem uses one of our
        names itself, ours gets an underscore in front; a recorded output that does gets one behind.
        """
        history, judged, problem = self.history, self.judged, self.problem
        rows = self.front if front_only else np.arange(len(history))
        outputs = dict(judged.outputs if front_only else history.outputs)
        for name, deviation in judged.deviations.items():
            estimate = {} if front_only else {f"{name}_estimate": judged.outputs[name]}
            outputs = outputs | estimate | {f"{name}_sd": deviation} | outputs
        ours = {own_column(name, problem) for name in RESERVED}
        named = {
            name: [
                history.former[row].get(name) if math.isnan(history.X[row, place]) else cell
                for row, cell in zip(rows, column, strict=True)
            ]
            for place, (name, column) in enumerate(problem.space.cells(history.X[rows]).items())
        } | {
            name + "_" * (name.casefold() in ours and name not in problem.outputs): column[rows].tolist()
            for name, column in outputs.items()
        }
        status = {
            "ok": history.ok[rows].tolist(),
            "feasible": (self._violation == 0)[rows].tolist(),
            "front": np.isin(rows, self.front).tolist(),
            "seconds": history.seconds[rows].tolist(),
            "error": [history.errors[row] for row in rows],
        }
        if not history.inside[rows].all():
            status["outside"] = (~history.inside[rows]).tolist()
        if any(sources := [history.sources[row] for row in rows]):
            status["source"] = sources
        if front_only and (problem.noisy or (judged.measurements[rows] > 1).any()):
            status["measurements"] = judged.measurements[rows].tolist()
        first = {own_column("id", problem): history.ids[rows].tolist()}
        return first | named | {own_column(name, problem): column for name, column in status.items()}

    def __repr__(self) -> str:
        return f"<Result: {self.message}>"

    def design(self, row: int) -> Design:
        """The design in an eligible row of the history, with the values that it is judged by."""
        judged, x = self.judged, self.history.X[row].copy()
        values, deviations = (
            {name: float(column[row]) for name, column in columns.items() if not math.isnan(column[row])}
            for columns in (judged.outputs, judged.deviations)
        )
        return Design(
            self.problem.space.params(x), values, x, judged.F[row].copy(), judged.G[row].copy(), deviations, int(row)
        )


def result_of(ledger: Ledger, path: Path | None, stop_reason: str | None = None) -> Result:
    problem, history = ledger.problem, history_of(ledger.problem, ledger.evaluations, ledger.breaking)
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
