"""What the rows of a history count as, and what they say of each design."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from torchsaea.evidence.history import History, HistoryReader
from torchsaea.evidence.models.propagation import propagated
from torchsaea.evidence.penalties import CERTAIN, huge_constants
from torchsaea.evidence.repeats import design_means, ranks
from torchsaea.indicators import is_non_dominated
from torchsaea.problems.problem import Problem
from torchsaea.storage.ledger import Evaluation

if TYPE_CHECKING:
    from torchsaea.evidence.models.output_models import OutputModels

STATUSES = ("front", "dominated", "infeasible", "incomplete", "outside", "penalty", "failed", "discarded")
# Beyond this, being whole says nothing: so is every large float.
LARGEST_COUNT = 1e6
# An output that keeps taking so few values is a flag or a grade, whatever its unit.
FEW_LEVELS = 5


class Values(NamedTuple):
    """What each row's design gives: the mean of its measurements or, of a noisy output, a model's estimate.

    A row that does not count has its own values.
    """

    outputs: dict[str, np.ndarray]  # (n,) by name, as in the history
    deviations: dict[str, np.ndarray]  # (n,) for each output that is said to be noisy; NaN if it cannot be told
    Y: np.ndarray  # (n, n_outputs)
    F: np.ndarray  # (n, n_obj)
    G: np.ndarray  # (n, n_constr)


@dataclass(frozen=True, eq=False, repr=False)
class Evidence(History):
    """The one reading of a history. The result, the report and the search all go by it."""

    @cached_property
    def penalties(self) -> np.ndarray:
        """(n, n_outputs): the values such as 1e10 that stand for a failure. There are none if `fail_if` is given."""
        found = np.zeros(self.Y.shape, bool)
        if self.problem.fail_if is None:
            recorded = self.ok & ~self.discarded
            for column, y in enumerate(self.Y.T):
                if (huge := huge_constants(np.where(recorded, y, np.nan), CERTAIN)).any():
                    found[:, column] = huge & self._is_bad(column, recorded & ~huge)
        return found

    @cached_property
    def counted(self) -> np.ndarray:
        """(n,): the rows whose values count as measurements."""
        return self.ok & ~self.discarded & ~self.penalties.any(1)

    @cached_property
    def failed(self) -> np.ndarray:
        """(n,): the failures, but for those that were discarded."""
        return ~self.ok & ~self.discarded

    @cached_property
    def measured(self) -> dict[str, np.ndarray]:
        """`outputs` but for the derived ones, with NaN in the rows that do not count."""
        derived = set(self.problem.reported_names) - set(self.problem.outputs)
        return {name: np.where(self.counted, y, np.nan) for name, y in self.outputs.items() if name not in derived}

    @cached_property
    def measurements(self) -> np.ndarray:
        """(n,): how often each row's design has been measured."""
        return np.bincount(self.designs[self.counted], minlength=len(self))[self.designs]

    @cached_property
    def has_repeats(self) -> bool:
        return bool((self.measurements > 1).any())

    @cached_property
    def noisy(self) -> list[str]:
        """The outputs that a model estimates. Flags and counts are among them only if the user has named them."""
        if self.problem.noisy is not True:
            return self.problem.noisy or []
        return [name for name in self.problem.outputs if f"{name}_sem" in self.extras or not self._is_discrete(name)]

    @cached_property
    def models(self) -> "OutputModels":
        # SciPy takes longer to load than all else here.
        from torchsaea.evidence.models.output_models import OutputModels

        return OutputModels(self, self.measured, self.noisy)

    @cached_property
    def values(self) -> Values:
        problem = self.problem
        if not self.has_repeats and not problem.noisy:
            return Values(self.outputs, {}, self.Y, self.F, self.G)
        outputs = {name: design_means(y, self.designs) for name, y in self.measured.items()}
        said_noisy = problem.outputs if problem.noisy is True else self.noisy
        deviations = {name: np.full(len(self), np.nan) for name in said_noisy}
        for name in self.noisy:
            if rows := self.models.rows_of(name).tolist():
                outputs[name][rows], deviations[name][rows] = self.models.estimate(name, rows)
        outputs = {name: np.where(self.counted, y, self.outputs[name]) for name, y in outputs.items()}
        Y = np.column_stack([outputs[name] for name in problem.outputs])
        recorded = {
            name: np.where(self.counted, design_means(np.where(self.counted, y, np.nan), self.designs), y)
            for name, y in self.extras.items()
            if name in problem.formulas.texts
        }
        Q = problem.derive(self.X, Y, recorded)
        deviations |= propagated(problem, self.X, outputs, deviations)
        outputs = dict(zip(problem.reported_names, Q.T, strict=True)) | outputs
        return Values(outputs, deviations, Y, Q[:, : problem.n_obj], problem.margins(self.X, Y, recorded))

    @cached_property
    def complete(self) -> np.ndarray:
        """(n,): all that the objectives and requirements need of the row's design is known."""
        values = self.values
        is_measured = ~np.isnan(values.Y[:, self.problem.is_needed]).any(1)
        if self.problem.is_composite:
            is_measured |= ~np.any([np.isnan(values.outputs[name]) for name in self.problem.judged_names], axis=0)
        return is_measured & ~np.isnan(values.F).any(1) & ~np.isnan(values.G).any(1)

    @cached_property
    def eligible(self) -> np.ndarray:
        """(n,): counted, complete, and within the bounds and rules. No other row can be on the front."""
        return self.counted & self.inside & self.complete

    @cached_property
    def violation(self) -> np.ndarray:
        """(n,): the sum of the violated constraints of each row's design. Infinite for a row that is not eligible."""
        return np.where(self.eligible, self.values.G.clip(min=0).sum(1), np.inf)

    @cached_property
    def feasible(self) -> np.ndarray:
        return self.violation == 0

    @cached_property
    def minimised(self) -> np.ndarray:
        """(n, n_obj): the objectives of the feasible rows, to be minimised, and NaN in all others."""
        return np.where(self.feasible[:, None], self.values.F * self.problem.signs, np.nan)

    @cached_property
    def candidates(self) -> np.ndarray:
        """One row for each feasible design."""
        return self.distinct(self.feasible)

    @cached_property
    def front(self) -> np.ndarray:
        """One row for each design that is feasible and non-dominated."""
        return self.non_dominated(self.candidates)

    @cached_property
    def status(self) -> np.ndarray:
        """(n,): one of `STATUSES`. It is the first reason, in this order, why the row is not on the front."""
        reasons = {
            "discarded": self.discarded,
            "failed": ~self.ok,
            "penalty": ~self.counted,
            "outside": ~self.inside,
            "incomplete": ~self.complete,
            "infeasible": ~self.feasible,
            "dominated": ~np.isin(self.designs, self.designs[self.front]),
        }
        return np.select(list(reasons.values()), list(reasons), "front")

    @property
    def best_so_far(self) -> np.ndarray:
        """(n, n_obj): each objective's best value among the feasible designs up to each row, or NaN."""
        return np.fmin.accumulate(self.minimised) * self.problem.signs

    @property
    def least_violation_so_far(self) -> np.ndarray:
        """(n,)"""
        return np.minimum.accumulate(self.violation)

    def distinct(self, mask: np.ndarray) -> np.ndarray:
        """The first row of each design among those of a mask (n,)."""
        rows = np.flatnonzero(mask)
        return np.sort(rows[np.unique(self.designs[rows], return_index=True)[1]])

    def non_dominated(self, rows: np.ndarray) -> np.ndarray:
        """Those of some feasible rows that none of the others beats."""
        F = self.minimised[rows]
        if self.has_repeats:
            F = np.column_stack(list(map(ranks, F.T)))
        return rows[is_non_dominated(F)]

    def _is_bad(self, column: int, ordinary: np.ndarray) -> np.ndarray:
        """(n,): whether a huge value of an output is bad, for an objective or else for a requirement that it breaks."""
        problem = self.problem
        name = problem.outputs[column]

        def uses(names: list[str]) -> bool:
            return name in problem.formulas.outputs(names)

        if any(objectives := [uses([objective]) for objective in problem.objectives]):
            F = (self.F * problem.signs)[:, objectives]
            return (np.fmax.reduce(F[ordinary], initial=-np.inf) < F).all(1)
        return np.asarray((self.G[:, list(map(uses, problem.margin_names))] > 0).any(1))

    def _is_discrete(self, name: str) -> bool:
        values = np.unique(y := self.measured[name][~np.isnan(self.measured[name])])
        has_levels = len(values) <= 2 < len(y) or len(values) <= min(FEW_LEVELS, len(y) / 4)
        return has_levels or bool(((values == values.round()) & (np.abs(values) < LARGEST_COUNT)).all())


def evidence_of(problem: Problem, evaluations: Sequence[Evaluation], breaking: Sequence[int] = ()) -> Evidence:
    """`breaking` lists the rows that break a rule which is a function."""
    return Evidence(**vars(HistoryReader(problem).read(evaluations, breaking)))
