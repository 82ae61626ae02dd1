"""What the rows of a history count as, and what they say of each design.

Each of these sets of rows lies within the one before it:

    ok        the evaluation gave values
    counted   and it is neither discarded nor a penalty
    eligible  and its design is within the bounds and rules, and has all the values that are needed
    feasible  and it meets every constraint and limit
    front     and no other feasible design dominates it
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from torchsaea.evidence import far_values
from torchsaea.evidence.growing import Growing
from torchsaea.evidence.history import History
from torchsaea.evidence.repeats import ranks
from torchsaea.evidence.values import Values, judged_values
from torchsaea.indicators import is_non_dominated
from torchsaea.operators.violation import total_violation, typical_sizes
from torchsaea.problems.trial import EARLIER

if TYPE_CHECKING:
    from torchsaea.evidence.models.output_models import OutputModels

STATUSES = ("front", "dominated", "infeasible", "incomplete", "outside", "penalty", "failed", "discarded")
# Whole numbers below this size are taken for counts. Above it, a measurement is often printed with no decimals.
LARGEST_COUNT = 1e6
# An output that keeps taking at most this many values is a flag or a grade. Allowing more would include coarsely
# rounded measurements, whose noise should be smoothed.
MOST_GRADES = 5
# The first this many trials are taken to be spread over the designs. More would include those that gather at an
# optimum, and fewer would show the range of an output poorly.
SPREAD_TRIALS = 30


@dataclass(eq=False)
class Verdicts:
    """A cache of what has been worked out about a run's rows so far, such as which of them are feasible.

    Each new result makes a new `Evidence`. `EvidenceReader` passes this cache on to it if the new rows cannot change
    anything about the old ones. Each verdict then has to be worked out for the new rows alone.
    """

    # True if it is already known that no row holds a penalty.
    free_of_penalties: bool = False
    has_repeats: bool | None = None
    # The arrays that `Evidence._row_by_row` has made, by their names.
    columns: dict[str, Growing] = field(default_factory=dict)
    # The front of the first `front_covers` rows.
    front: np.ndarray | None = None
    front_covers: int = 0


@dataclass(eq=False, repr=False)
class Evidence(History):
    """A history, with what each row counts as. The result, the report, the stop rules and the search all use it."""

    verdicts: Verdicts = field(default_factory=Verdicts)

    @cached_property
    def penalties(self) -> np.ndarray:
        """(n, n_outputs): marks the values such as 1e10 that stand for a failure. With `fail_if` there are none."""
        found = np.zeros(self.Y.shape, bool)
        if self.problem.fail_if is not None or self.verdicts.free_of_penalties:
            return found
        for column, y in enumerate(self.Y.T):
            is_huge = far_values.penalties(np.where(self.succeeded, y, np.nan))
            if is_huge.any():
                found[:, column] = is_huge & self._is_bad(column, ordinary=self.succeeded & ~is_huge)
        return found

    @cached_property
    def succeeded(self) -> np.ndarray:
        """(n,): the rows that have values and were not discarded."""
        return self.ok & ~self.discarded

    @cached_property
    def failed(self) -> np.ndarray:
        """(n,): the failures that were not discarded."""
        return ~self.ok & ~self.discarded

    @cached_property
    def counted(self) -> np.ndarray:
        """(n,): the rows whose values count as measurements."""
        if self.verdicts.free_of_penalties:
            return self.succeeded
        return self.succeeded & ~self.penalties.any(1)

    @cached_property
    def measured(self) -> dict[str, np.ndarray]:
        """(n,) by name: `outputs` without the derived ones, and with NaN in the rows that are not counted."""
        derived = set(self.problem.reported_names) - set(self.problem.outputs)
        return {name: np.where(self.counted, y, np.nan) for name, y in self.outputs.items() if name not in derived}

    @cached_property
    def measurements(self) -> np.ndarray:
        """(n,): how many counted rows have the same design as each row."""
        counts = np.bincount(self.designs[self.counted], minlength=len(self))
        return counts[self.designs]

    @property
    def has_repeats(self) -> bool:
        """Whether any design has been measured more than once."""
        if self.verdicts.has_repeats is None:
            self.verdicts.has_repeats = bool((self.measurements > 1).any())
        return self.verdicts.has_repeats

    @cached_property
    def noisy(self) -> list[str]:
        """The names of the outputs whose values are estimated by a model.

        With `noisy=True`, an output that looks like a flag or a count is left out, unless it came with standard errors.
        If the user has listed the noisy outputs, it is exactly those.
        """
        if self.problem.noisy is not True:
            return self.problem.noisy or []
        return [name for name in self.problem.outputs if f"{name}_sem" in self.extras or not self._is_discrete(name)]

    @cached_property
    def models(self) -> "OutputModels":
        """A model of each output, which is fitted when it is first used."""
        # The import is late because it loads SciPy, which takes longer than everything else here.
        from torchsaea.evidence.models.output_models import OutputModels

        return OutputModels(self, self.counted, self.measured, self.noisy)

    @cached_property
    def values(self) -> Values:
        """The values by which each row's design is judged."""
        return judged_values(self)

    @cached_property
    def complete(self) -> np.ndarray:
        """(n,): whether all that the objectives and requirements need of the row's design is known."""
        return self._row_by_row("complete", self._is_complete)

    @cached_property
    def eligible(self) -> np.ndarray:
        """(n,): counted, complete, and within the bounds and rules. No other row can be on the front."""
        return self.counted & self.inside & self.complete

    @cached_property
    def feasible(self) -> np.ndarray:
        """(n,): eligible, and within every constraint and limit."""

        def meets_all(rows: slice) -> np.ndarray:
            return np.all(self.values.G[rows] <= 0, axis=1)

        return self.eligible & self._row_by_row("feasible", meets_all)

    @cached_property
    def violation_is_relative(self) -> bool:
        """Whether the eligible rows, taken together, violate several constraints. `violation` then has no unit."""
        is_violated = (self.values.G[self.eligible] > 0).any(0)
        return int(np.count_nonzero(is_violated)) > 1

    @cached_property
    def violation(self) -> np.ndarray:
        """(n,): the total violation of each row's design: 0 if it is feasible, and infinite if it is not eligible.

        If the run's designs violate several constraints, each is divided by its typical size, since their units differ.
        If they only ever violate one, it is not divided, and the violation is in that constraint's unit.
        """
        G = self.values.G[self.eligible]
        sizes = typical_sizes(G) if self.violation_is_relative else 1.0
        violation = np.full(len(self), np.inf)
        violation[self.eligible] = total_violation(G, sizes)
        return violation

    @cached_property
    def minimised(self) -> np.ndarray:
        """(n, n_obj): the objectives of the feasible rows, with the signs turned to minimise. Other rows are NaN."""

        def objectives(rows: slice) -> np.ndarray:
            F = self.values.F[rows] * self.problem.signs
            return np.where(self.feasible[rows, None], F, np.nan)

        return self._row_by_row("minimised", objectives)

    @cached_property
    def candidates(self) -> np.ndarray:
        """The first row of each feasible design."""
        return self.distinct(self.feasible)

    @cached_property
    def front(self) -> np.ndarray:
        """The first row of each design that is feasible and non-dominated."""
        verdicts = self.verdicts
        # The cached front is extended row by row where possible. That compares values exactly, so it cannot be used
        # with repeats: their means must tie if they differ only by rounding, and only `non_dominated` allows for that.
        if verdicts.front is None or verdicts.front_covers > len(self) or self.has_repeats:
            front = self.non_dominated(self.candidates)
        else:
            front = verdicts.front
            for row in range(verdicts.front_covers, len(self)):
                if self.feasible[row]:
                    front = _front_with(self.minimised, front, row)
        verdicts.front = front
        verdicts.front_covers = len(self)
        return front

    @cached_property
    def status(self) -> np.ndarray:
        """(n,): one of `STATUSES`. It is the first reason, in the order below, why the row is not on the front."""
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
        """(n,): the least violation among the designs up to each row."""
        return np.minimum.accumulate(self.violation)

    def distinct(self, mask: np.ndarray) -> np.ndarray:
        """Of the rows in a mask (n,), the first one of each design."""
        rows = np.flatnonzero(mask)
        _, firsts = np.unique(self.designs[rows], return_index=True)
        return np.sort(rows[firsts])

    def non_dominated(self, rows: np.ndarray) -> np.ndarray:
        """Of some feasible `rows`, those that none of the others dominates."""
        F = self.minimised[rows]
        if self.has_repeats:
            F = np.column_stack([ranks(objective) for objective in F.T])
        return rows[is_non_dominated(F)]

    def earliest(self, mask: np.ndarray, trials: int = SPREAD_TRIALS) -> np.ndarray:
        """(n,): of the rows in a mask (n,), marks all earlier data, and the `trials` rows with the lowest trial ids.

        These designs are spread out, while later ones gather where the search leads. Trials are chosen by id, so the
        order in which their results came does not matter.
        """
        own_ids = self.ids[mask & (self.ids != EARLIER)]
        if len(own_ids) <= trials:
            return mask
        last_id = np.partition(own_ids, trials - 1)[trials - 1]
        # The id of earlier data is negative, so this includes it.
        return mask & (self.ids <= last_id)

    def _row_by_row(self, name: str, judge: Callable[[slice], np.ndarray]) -> np.ndarray:
        """An array with an entry for every row, cached under `name`. `judge(rows)` computes the missing entries."""
        columns = self.verdicts.columns
        if name not in columns:
            columns[name] = Growing(judge(slice(None)))
        known = len(columns[name].array)
        if known < len(self):
            columns[name].extend(judge(slice(known, None)))
        return columns[name].array[: len(self)]

    def _is_complete(self, rows: slice) -> np.ndarray:
        """The entries of `complete` for a slice of the rows."""
        problem = self.problem
        values = self.values
        lacks_an_output = (np.isnan(values.Y[rows]) & problem.is_needed).any(1)
        if not problem.is_composite:
            return ~(lacks_an_output | np.isnan(values.G[rows]).any(1))
        # An output may be missing if the formulas that need it have recorded values of their own.
        lacks_a_name = np.any([np.isnan(values.outputs[name][rows]) for name in problem.judged_names], axis=0)
        is_undefined = np.isnan(values.F[rows]).any(1) | np.isnan(values.G[rows]).any(1)
        return ~((lacks_an_output & lacks_a_name) | is_undefined)

    def _is_bad(self, column: int, ordinary: np.ndarray) -> np.ndarray:
        """(n,): whether each row is a bad result, judged only by what depends on the output in this `column` of Y.

        If objectives depend on the output, a bad row is worse in each of those than all the `ordinary` (n,) rows. If
        none does, a bad row breaks a constraint or a limit that depends on it.
        """
        problem = self.problem
        output = problem.outputs[column]
        in_objectives = [output in problem.formulas.outputs([name]) for name in problem.objectives]
        if any(in_objectives):
            F = (self.F * problem.signs)[:, in_objectives]
            worst_ordinary = np.fmax.reduce(F[ordinary], initial=-np.inf)
            return (worst_ordinary < F).all(1)
        in_margins = [output in problem.formulas.outputs(names) for names in problem.margin_names]
        return np.asarray((self.G[:, in_margins] > 0).any(1))

    def _is_discrete(self, name: str) -> bool:
        """Whether an output looks like a flag, a grade or a count, which a model should not smooth."""
        y = self.measured[name]
        y = y[~np.isnan(y)]
        levels = np.unique(y)
        is_flag = len(levels) <= 2 < len(y)
        # Each grade must have occurred four times on average, or the values may simply be few so far.
        is_grade = len(levels) <= min(MOST_GRADES, len(y) / 4)
        is_count = (levels == levels.round()).all() and (np.abs(levels) < LARGEST_COUNT).all()
        return is_flag or is_grade or bool(is_count)


def _front_with(F: np.ndarray, front: np.ndarray, row: int) -> np.ndarray:
    """The non-dominated rows among those of a `front` and one more `row`, by the minimised objectives F (n, M)."""
    rivals = F[front]
    rival_is_as_good = (rivals <= F[row]).all(1)
    row_is_as_good = (rivals >= F[row]).all(1)
    if (rival_is_as_good & ~row_is_as_good).any():
        return front
    is_beaten = row_is_as_good & ~rival_is_as_good
    return np.append(front[~is_beaten], row)
