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
    """One evaluated design, with the values that it is judged by.

    Attributes:
        params: The variables' values, by name.
        values: The outputs and derived values, by name.
        x: The design as a vector (n_var,), in which a choice is the index of its option.
        f: Its objectives (n_obj,).
        g: Its constraints, and then its limits' margins. Each holds at 0 and below.
        deviations: For a noisy problem, the standard deviations of `values`, by name. One that the data cannot show
            is NaN.
        row: Its row of the history.
    """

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
    """What a run found. `minimize`, `Study.result` and `load` return one.

    The *front* is the feasible designs that no other feasible design dominates. A design is judged by the mean of its
    measurements or, if the problem is noisy, by a model's estimate. Arrays are NumPy float64, in your units and signs.

    Attributes:
        problem: The problem. That of a loaded run has no function.
        history: Every evaluation, in order, with a row for each in `X`, `F`, `G`, `outputs`, `ok`, `inside`,
            `feasible`, `violation`, `status`, `errors`, `seconds` and `ids`.
        algorithm: The algorithm's name, with its options.
        seed: The run's seed.
        path: The run folder, or None if nothing was saved.
        stop_reason: Why the run ended short of its budget, in a sentence. None if it did not.

    Example:
        >>> import torchsaea as ts
        >>> problem = ts.Problem(lambda x: [x[0], 1 - x[0]], [(0, 1)], n_obj=2)
        >>> result = ts.minimize(problem, "random", budget=12)
        >>> result.X.shape, result.F.shape
        ((12, 1), (12, 2))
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
        """The front's designs (k, n_var). A choice is the index of its option."""
        return self.history.X[self.front]

    @property
    def F(self) -> np.ndarray:
        """The front's objectives (k, n_obj)."""
        return self.history.values.F[self.front]

    @property
    def G(self) -> np.ndarray:
        """The front's constraints and then its limits' margins, a row for each design. Each holds at 0 and below."""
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
        """One design of the front: that whose worst weighted shortfall is least.

        A shortfall is the distance from an objective's best value, as a share of the front's range.

        Args:
            weights: A weight for each objective, in order or by name. A larger one asks for a smaller shortfall. Each
                is 1 by default.
            where: Conditions such as "stress <= 200". The front is found anew among the designs that meet them.

        Returns:
            The design, with its `params` and `values` by name, and its vectors `x`, `f` and `g`.

        Raises:
            InputError: If no design is feasible, or none meets the conditions.

        Example:
            >>> import torchsaea as ts
            >>> problem = ts.Problem(lambda x: [x[0], 1 - x[0]], [(0, 1)], n_obj=2)
            >>> result = ts.minimize(problem, "random", budget=12)
            >>> design = result.compromise({"f1": 2}, where=["f2 <= 0.5"])
            >>> design.values["f2"] <= 0.5
            True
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
        """What a Gaussian process of all the evaluations expects of other designs.

        It warns if a model is poor, or if the run says little about a design, such as one that lies far from the data.

        Args:
            designs: A dict of the variables' values, a list of those, a DataFrame, or the path of a CSV or xlsx file.

        Returns:
            A row for each design. Each output has a column, and its standard deviation has the column NAME_sd.

        Example:
            >>> import torchsaea as ts
            >>> problem = ts.Problem(lambda x: [5 + 3 * x[0]], [(0, 1)] * 2, n_obj=1)
            >>> result = ts.minimize(problem, "random", budget=12)
            >>> predicted = result.predict({"x1": 0.5, "x2": 0.5})
            >>> round(predicted["f1"].item(), 1)
            6.5
        """
        from torchsaea.design_tables.designs import read_designs

        predicted = self.models.predict(read_designs(designs, self.problem))
        keeps_index = hasattr(designs, "itertuples") and len(designs) == len(predicted)
        return predicted.set_axis(designs.index) if keeps_index else predicted

    def importance(self) -> "pandas.DataFrame":
        """Which variables move each output, by Sobol's total indices of its model.

        Returns:
            A row for each variable and a column for each output. A value is the share of the output's variance that the
            variable causes, alone or with others. It is NaN if the variable was never varied. It is also NaN, with a
            warning, if the model is poor or unsure, or if the variable always moved together with others.

        Example:
            >>> import torchsaea as ts
            >>> problem = ts.Problem(lambda x: [5 + 3 * x[0]], [(0, 1)] * 2, n_obj=1)
            >>> result = ts.minimize(problem, "random", budget=12)
            >>> result.importance()["f1"].round(1).to_dict()
            {'x1': 1.0, 'x2': 0.0}
        """
        return self.models.importance()

    def cross_validation(self) -> "pandas.DataFrame":
        """How well each output's model predicts designs that it did not see.

        Returns:
            A row for each output, with these columns. `rmse` is the error in your units, and `r2` the share of the
            variance that is explained. `r2_remote` is `r2` for the designs that lie farthest from all others.
            `reliable` says whether `r2` is at least 0.5, from at least ten designs. `held_out` counts the predicted
            rows, and `scale` names the scale on which the output is modelled.

        Example:
            >>> import torchsaea as ts
            >>> problem = ts.Problem(lambda x: [5 + 3 * x[0]], [(0, 1)] * 2, n_obj=1)
            >>> result = ts.minimize(problem, "random", budget=12)
            >>> result.cross_validation()["reliable"].to_dict()
            {'f1': True}
        """
        return self.models.cross_validation()

    def tolerance(self, design: Any, deviations: Mapping[str, float]) -> "pandas.DataFrame":
        """How the outputs scatter when a design is not made exactly. It warns where the model cannot tell.

        Args:
            design: A dict of the variables' values, or a design such as `compromise` returns.
            deviations: The standard deviation of each variable that scatters, by name and in its units. The errors are
                taken as normal and independent.

        Returns:
            A row for each output: its `mean` and `sd`, its `chance` of meeting its limits, and whether the model is
            `reliable` there. `attrs["chance"]` is the chance of meeting all the limits.

        Example:
            >>> import torchsaea as ts
            >>> problem = ts.Problem(lambda x: [5 + 3 * x[0]], [(0, 1)] * 2, n_obj=1)
            >>> result = ts.minimize(problem, "random", budget=12)
            >>> scatter = result.tolerance({"x1": 0.5, "x2": 0.5}, {"x1": 0.1})
            >>> round(scatter["sd"].item(), 1)
            0.3
        """
        from torchsaea.results.tolerance import tolerance

        x = self.problem.space.vector(design.params if hasattr(design, "params") else design, anywhere=True)
        return tolerance(self.history, self.models, x, deviations)

    def findings(self) -> list[Finding]:
        """What the result means, such as which limit binds, or which variable does nothing.

        Returns:
            A list, in which each finding has a `kind`, a `text` and the next `step`.

        Example:
            >>> import torchsaea as ts
            >>> problem = ts.Problem(lambda x: [5 + 3 * x[0]], [(0, 1)] * 2, n_obj=1)
            >>> result = ts.minimize(problem, "random", budget=30)
            >>> any("x2" in finding.text for finding in result.findings())
            True
        """
        from torchsaea.results.findings import findings

        return findings(self.history, self.models, has_ended=bool(self.stop_reason))

    def to_dataframe(self, front_only: bool = False) -> "pandas.DataFrame":
        """The evaluations as a table.

        Args:
            front_only: If true, there is a row for each design on the front, with the mean or estimate that it is
                judged by. Otherwise there is a row for each evaluation, as it was measured.

        Returns:
            The columns `id`, the variables and every output, and then others such as `status`, `feasible` and `error`.
            `attrs["units"]` has the units, if any are known.

        Example:
            >>> import torchsaea as ts
            >>> problem = ts.Problem(lambda x: [x[0], 1 - x[0]], [(0, 1)], n_obj=2)
            >>> result = ts.minimize(problem, "random", budget=12)
            >>> list(result.to_dataframe().columns[:4])
            ['id', 'x1', 'f1', 'f2']
        """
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

        known = {name: float(column[row]) for name, column in values.outputs.items() if not math.isnan(column[row])}
        return Design(
            params=self.problem.space.params(x),
            values=known,
            x=x,
            f=values.F[row].copy(),
            g=values.G[row].copy(),
            deviations={name: float(column[row]) for name, column in values.deviations.items() if name in known},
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
    """The result so far of a stored run, even while it is running. None of the run's code is needed.

    Args:
        path: The run folder.

    Returns:
        The run's `Result`.

    Raises:
        InputError: If the folder holds no run.

    Example:
        >>> import torchsaea as ts
        >>> problem = ts.Problem(lambda x: [x[0] ** 2], [(-1, 1)], n_obj=1)
        >>> _ = ts.minimize(problem, "random", budget=3, path="runs/square")
        >>> ts.load("runs/square").history.X.shape
        (3, 1)
    """
    folder = Path(path).expanduser()
    return result_of(journal.require(folder), folder)
