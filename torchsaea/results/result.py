"""What a run found, as NumPy arrays in the user's units and signs."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from torchsaea.common.display import Displayed
from torchsaea.common.errors import InputError
from torchsaea.design_tables.write import write_csv
from torchsaea.evidence.evidence import Evidence
from torchsaea.evidence.reader import evidence_of
from torchsaea.problems.problem import Problem
from torchsaea.results import choosing, summary
from torchsaea.results.notices import Finding, notices
from torchsaea.results.tabulation import columns_of
from torchsaea.storage import journal
from torchsaea.storage.ledger import Ledger
from torchsaea.storage.provenance import Provenance

if TYPE_CHECKING:
    import pandas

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
class Result(Displayed):
    """The feasible non-dominated designs `X`, `F` and `G`, and the `history` that they came from.

    A design is judged by the mean of its measurements or, if the problem is noisy, by a model's estimate.
    """

    problem: Problem
    history: Evidence
    algorithm: str
    seed: int
    path: Path | None = None
    # Why the run ended short of its budget, if it did.
    stop_reason: str | None = None
    provenance: Provenance = field(default_factory=Provenance)
    _view = "of_result"

    @property
    def front(self) -> np.ndarray:
        """One row of the history for each design that is feasible and non-dominated."""
        return self.history.front

    @property
    def X(self) -> np.ndarray:
        return self.history.X[self.front]

    @property
    def F(self) -> np.ndarray:
        return self.history.values.F[self.front]

    @property
    def G(self) -> np.ndarray:
        return self.history.values.G[self.front]

    @property
    def feasible(self) -> bool:
        """Whether any feasible design is known. If not, the front is empty: see `least_violating`."""
        return len(self.front) > 0

    @property
    def least_violating(self) -> Design | None:
        """The design nearest to feasibility while none is feasible, and otherwise None."""
        history = self.history
        if self.feasible or not history.eligible.any():
            return None
        # Violations that differ only by rounding tie, so that the order of the rows has no say.
        is_least = np.isclose(history.violation, history.violation.min(), rtol=1e-12, atol=0)
        return self.design(choosing.first_of(history, np.flatnonzero(is_least)))

    @property
    def headline(self) -> str:
        """The outcome, and why the run ended early if it did."""
        return " ".join(filter(None, [summary.headline(self.history), self.stop_reason]))

    @property
    def message(self) -> str:
        """The outcome in a sentence, then whatever must be said of how the results were read."""
        return " ".join([self.headline, *(f"{one.text} {one.step}" for one in notices(self.history))])

    def compromise(self, weights: choosing.Weights = None, *, where: Sequence[str] = ()) -> Design:
        """The design on the front whose worst weighted shortfall is least.

        A shortfall is the distance from an objective's best value, as a share of the front's range.
        `weights`, in order or by name, are 1 by default; a larger one asks for a smaller shortfall.
        `where` lists conditions such as "stress <= 200", which act as limits would have.
        """
        if not self.feasible:
            raise InputError(f"There is no front to choose from. {self.message}")
        front = self.history.non_dominated(choosing.meeting(self.history, where))
        return self.design(choosing.compromise(self.history, front, weights))

    @cached_property
    def models(self) -> "Models":
        from torchsaea.results.models import Models

        return Models(self.history)

    def predict(self, designs: Any) -> "pandas.DataFrame":
        """Each output and its deviation NAME_sd, for dicts, a DataFrame or a table's path. It warns where unsure."""
        from torchsaea.design_tables.designs import read_designs

        predicted = self.models.predict(read_designs(designs, self.problem))
        keeps_index = hasattr(designs, "itertuples") and len(designs) == len(predicted)
        return predicted.set_axis(designs.index) if keeps_index else predicted

    def importance(self) -> "pandas.DataFrame":
        """The share of each output's variance that each variable has a hand in. NaN where the model is poor."""
        return self.models.importance()

    def cross_validation(self) -> "pandas.DataFrame":
        """Each output's error on designs that the model did not see."""
        return self.models.cross_validation()

    def tolerance(self, design: Any, deviations: Mapping[str, float]) -> "pandas.DataFrame":
        """How each output scatters when a design's variables do, by these standard deviations in their units.

        It has a row for each output: its `mean` and `sd`, its `chance` of meeting its limits, and whether the model is
        `reliable` there. `attrs["chance"]` is the chance of meeting all. It warns where the model cannot tell.
        """
        from torchsaea.results.tolerance import tolerance

        x = self.problem.space.vector(design.params if hasattr(design, "params") else design, anywhere=True)
        return tolerance(self.history, self.models, x, deviations)

    def findings(self) -> list[Finding]:
        """What the result means, in a few sentences. Each has a `kind`, a `text` and the next `step`."""
        from torchsaea.results.findings import findings

        return findings(self.history, self.models, has_ended=bool(self.stop_reason))

    def to_dataframe(self, front_only: bool = False) -> "pandas.DataFrame":
        """A row for each evaluation, with the columns of `columns`."""
        import pandas

        table = pandas.DataFrame(self.columns(front_only))
        if units := self.problem.units:
            table.attrs["units"] = units
        return table

    def columns(self, front_only: bool = False) -> dict[str, list[Any]]:
        """The table of all evaluations, or of the front with the values that it is judged by."""
        return columns_of(self.history, front_only)

    def __repr__(self) -> str:
        return f"<Result: {self.message}>"

    def design(self, row: int) -> Design:
        """The design in an eligible row of the history, with the values that it is judged by."""
        values = self.history.values
        x = self.history.X[row].copy()

        def known(columns: dict[str, np.ndarray]) -> dict[str, float]:
            return {name: float(column[row]) for name, column in columns.items() if not math.isnan(column[row])}

        return Design(
            params=self.problem.space.params(x),
            values=known(values.outputs),
            x=x,
            f=values.F[row].copy(),
            g=values.G[row].copy(),
            deviations=known(values.deviations),
            row=int(row),
        )


def result_of(ledger: Ledger, path: Path | None, stop_reason: str | None = None) -> Result:
    history = evidence_of(ledger.problem, ledger.evaluations, ledger.breaking)
    settings = ledger.settings
    stop_reason = ledger.stop_reason or stop_reason
    algorithm = settings.get("algorithm", "")
    seed = settings.get("seed", 0)
    return Result(ledger.problem, history, algorithm, seed, path, stop_reason, ledger.provenance)


def simulation_folders(result: Result) -> dict[int, Path]:
    """By row of the history, the folders in which a command ran. A trial that was run again has its latest."""
    parent = result.path and result.path / "designs"
    names = (re.fullmatch(r"(\d+)(?:-(\d+))?", path.name) for path in parent.glob("*")) if parent else ()
    attempts = sorted((int(name[1]), int(name[2] or 1), name[0]) for name in names if name)
    rows = {trial: row for row, trial in enumerate(result.history.ids.tolist())}
    return {rows[trial]: parent / name for trial, _, name in attempts if parent and trial in rows}


def write_result(result: Result, folder: str | PathLike[str]) -> tuple[Path, Path]:
    """Write front.csv and evaluations.csv, and return their paths."""
    front = Path(folder, "front.csv")
    evaluations = Path(folder, "evaluations.csv")
    write_csv(result.columns(front_only=True), front)
    write_csv(result.columns(), evaluations)
    return front, evaluations


def load(path: str | PathLike[str]) -> Result:
    """The result so far of the run in a folder, even while it is running. None of its code is needed."""
    folder = Path(path).expanduser()
    return result_of(journal.require(folder), folder)
