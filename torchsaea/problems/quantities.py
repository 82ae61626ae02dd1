"""What a problem asks of a result, and what it makes of one: objectives, derived values, margins and failures.

Notation:
    X (n, n_var): designs, in the user's units.
    values (n, n_outputs): what the simulator returned for them, in the order of `outputs`. NaN is "not measured".
    G (n, n_constr): the margins of the constraints and then of the limits. A margin is at most 0 where it holds.
    recorded: other columns (n,) by name, which the run has recorded beside the outputs.

Take a problem that minimises `miss`, with derived={"miss": "abs(ph - 7.4)", "kelvin": "heat + 273"}. It has:
    outputs = ["ph", "heat"]: what the simulator returns.
    judged_names = ["miss"]: what decides whether a design is on the front.
    reported_names = ["miss", "ph", "heat", "kelvin"]: all that a result shows.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from torchsaea.common import limits
from torchsaea.common.errors import InputError
from torchsaea.problems.expressions.formulas import Formulas
from torchsaea.problems.expressions.logic import Condition
from torchsaea.problems.requirements import failure_conditions, sort_requirements
from torchsaea.problems.typos import refuse_typos
from torchsaea.problems.variables.kinds import Variable
from torchsaea.problems.variables.space import Space

Recorded = Mapping[str, np.ndarray]
NOTHING: Recorded = MappingProxyType({})
# A limit's margin is clipped to this size. A much larger one would overflow float32, and a smaller one would make
# more margins look equal.
LARGEST_MARGIN = 1e30


class Quantities:
    """The part of a `Problem` that knows nothing of its function.

    The arguments are those of `Problem`. The `declared` names are known to be outputs, so they are not reported as
    typos.

    Attributes:
        rules: The requirements that need only the design.
        limits: The requirements that name an output.
        outputs: The names that the simulator returns. Objectives and constraints come first.
        is_needed: (n_outputs,) whether a design needs each output to be on the front. It does not need one that only
            feeds a formula which is merely shown.
        judged_names: The outputs, and formulas of outputs, that are objectives or constraints, or that a limit or a
            condition of `fail_if` names.
        reported_names: The objectives, the constraints, the other outputs, and then the other derived values.
        is_composite: Whether any of the reported names is not an output, but a formula or a variable.
    """

    def __init__(
        self,
        space: Space,
        objectives: dict[str, str],
        constraints: list[str],
        require: Any,
        derived: Any,
        fail_if: Any,
        declared: Collection[str],
    ) -> None:
        _check_objectives(objectives, space.variables)
        self.space = space
        self.objectives = objectives
        self.constraints = constraints
        self.signs = np.array([1.0 if direction == "min" else -1.0 for direction in objectives.values()])

        # Each step may introduce outputs, against which the next step's names are checked for typos.
        stated = [*objectives, *constraints]
        self.formulas = Formulas(derived, space, stated)
        known = [*stated, *self.formulas.texts]
        _refuse_typos_in_formulas(self.formulas, space, known, declared)
        known += self.formulas.outputs(self.formulas.texts)
        self.rules, self.limits = sort_requirements(require, space, self.formulas, known, declared)
        known += self.formulas.outputs(_names_in(self.limits))
        self.fail_if: list[Condition] | None = None
        if fail_if is not None:
            self.fail_if = failure_conditions(fail_if, space, self.formulas, known, declared)

        judged = dict.fromkeys([*stated, *_names_in(self.limits), *_names_in(self.fail_if or [])])
        self.judged_names = [name for name in judged if self.formulas.outputs([name])]
        needed = self.formulas.outputs(judged)
        if not needed:
            raise InputError("No objective or limit needs an output, so there is nothing to evaluate.")
        stated_outputs = [name for name in stated if name in needed]
        self.outputs = self.formulas.outputs([*stated_outputs, *needed, *self.formulas.texts])
        self.is_needed = np.isin(self.outputs, needed)
        self.reported_names = list(dict.fromkeys([*stated, *self.outputs, *self.formulas.texts]))
        self.is_composite = self.reported_names != self.outputs

    @property
    def variables(self) -> dict[str, Variable]:
        """Each variable by its name, in the order of a design vector. With `bounds` they are x1, x2 and so on."""
        return self.space.variables

    @property
    def n_obj(self) -> int:
        """The number of objectives."""
        return len(self.objectives)

    @property
    def n_constr(self) -> int:
        """The number of constraints and limits, which are the columns of G. Rules are not counted."""
        return len(self.constraints) + len(self.limits)

    @property
    def margin_names(self) -> list[list[str]]:
        """For each column of G, the names that it compares."""
        of_constraints = [[name] for name in self.constraints]
        of_limits = [limit.names for limit in self.limits]
        return of_constraints + of_limits

    def known(self, x: np.ndarray) -> dict[str, Any]:
        """All that is known of a design (n_var,) before it is evaluated, by name.

        That is its variables, the properties of its options, and the derived values that need no output.
        """
        columns = self.formulas.columns(x[None], {}, self.formulas.known)
        derived = {name: float(columns[name][0]) for name in self.formulas.known}
        return self.space.named(x) | derived

    def named(
        self, X: np.ndarray, values: np.ndarray, names: Iterable[str], recorded: Recorded = NOTHING
    ) -> dict[str, Any]:
        """Columns (n,) by name, for the designs X (n, n_var) with the outputs `values` (n, n_outputs).

        They include the `names`, which may be variables, properties, outputs or formulas. A column that was
        `recorded` under a formula's name is used in the rows where that formula's inputs are not known.
        """
        fallbacks = {name: column for name, column in recorded.items() if name in self.formulas.texts}
        measured = dict(zip(self.outputs, values.T, strict=True))
        return self.formulas.columns(X, fallbacks | measured, names)

    def derive(self, X: np.ndarray, values: np.ndarray, recorded: Recorded = NOTHING) -> np.ndarray:
        """A column (n,) for each of `reported_names`, from designs (n, n_var) and their outputs (n, n_outputs)."""
        if not self.is_composite:
            return values
        columns = self.named(X, values, self.reported_names, recorded)
        return np.column_stack([columns[name] for name in self.reported_names])

    def minimised(self, X: np.ndarray, values: np.ndarray) -> np.ndarray:
        """(n, n_obj + n_constr): the objectives, negated where they are maximised, and then the `margins`."""
        objectives = self.derive(X, values)[:, : self.n_obj]
        return np.hstack([objectives * self.signs, self.margins(X, values)])

    def margins(self, X: np.ndarray, values: np.ndarray, recorded: Recorded = NOTHING) -> np.ndarray:
        """G (n, n_constr) from designs and their outputs. A margin is at most 0 where it holds, and NaN if unknown."""
        reported = self.derive(X, values, recorded)
        of_constraints = reported[:, self.n_obj : self.n_obj + len(self.constraints)]
        if not self.limits:
            return of_constraints
        columns = self.named(X, values, _names_in(self.limits), recorded)
        of_limits = np.column_stack([limit.margin(columns) for limit in self.limits])
        # If all the outputs were measured, a NaN means that the limit is not defined for them, and so is not met.
        is_measured = np.isfinite(values[:, self.is_needed]).all(1, keepdims=True)
        of_limits[np.isnan(of_limits) & is_measured] = np.inf
        return np.hstack([of_constraints, of_limits.clip(-LARGEST_MARGIN, LARGEST_MARGIN)])

    def failures(self, X: np.ndarray, values: np.ndarray, recorded: Recorded = NOTHING) -> dict[int, str]:
        """The rows whose values count as a failed evaluation, each with the first reason that applies.

        A row fails if it meets a condition of `fail_if`, or if the formula of an objective or a constraint is not
        defined for it.
        """
        errors: dict[int, str] = {}
        for condition in self.fail_if or []:
            columns = self.named(X, values, condition.names, recorded)
            for row in np.flatnonzero(condition.margin(columns) <= 0).tolist():
                errors.setdefault(row, f"The result meets fail_if: {condition.text}")
        for name in [*self.objectives, *self.constraints]:
            if name in self.formulas.texts:
                for row in self._rows_where_undefined(name, X, values, recorded):
                    errors.setdefault(row, f"{name} = {self.formulas.texts[name]} is not defined for this result.")
        return errors

    def worst_allowed(self) -> tuple[float, ...]:
        """For each minimised objective, the value beyond which a limit such as "gain >= 110" rules it out, or inf."""
        signs = dict(zip(self.objectives, self.signs.tolist(), strict=True))
        worst = dict.fromkeys(self.objectives, math.inf)
        for limit in self.limits:
            name = limit.names[0]
            if limit.linear is None or len(limit.names) > 1 or name not in self.objectives:
                continue
            # In terms of the minimised objective f, the limit is slope * f + constant <= 0.
            slope = limit.linear.coefficients[name] * signs[name]
            if slope > 0:
                worst[name] = min(worst[name], -limit.linear.constant / slope)
        return tuple(worst.values())

    def _rows_where_undefined(self, formula: str, X: np.ndarray, values: np.ndarray, recorded: Recorded) -> list[int]:
        """The rows in which all the inputs of a formula are known, but it has no value, as with log(-1)."""
        inputs = self.formulas.inputs([formula])
        columns = self.named(X, values, [formula, *inputs], recorded)
        has_inputs = np.all([np.isfinite(columns[name]) for name in inputs], axis=0)
        return np.flatnonzero(has_inputs & np.isnan(columns[formula])).tolist()


def _names_in(conditions: Iterable[Condition]) -> list[str]:
    return [name for condition in conditions for name in condition.names]


def _check_objectives(objectives: Mapping[str, str], variables: Mapping[str, Variable]) -> None:
    limits.whole_number("The number of objectives", len(objectives), 1, limits.OBJECTIVES)
    for name, direction in objectives.items():
        if direction not in ("min", "max"):
            raise InputError(f"The objective {name!r} must be 'min' or 'max', not {direction!r}.")
        if name in variables and not variables[name].is_numeric:
            raise InputError(f"The variable {name} cannot be an objective: its options are not all numbers.")


def _refuse_typos_in_formulas(formulas: Formulas, space: Space, known: list[str], declared: Collection[str]) -> None:
    """`known` are the names of the objectives, the constraints and the formulas."""
    for own_name, formula in formulas.expressions.items():
        in_doubt = [name for name in formula.names if name not in space.places and name not in declared]
        # A formula cannot name itself, so an input that resembles its name is not a typo for it.
        other_names = [name for name in known if name != own_name]
        refuse_typos(formulas.texts[own_name], in_doubt, space.variables, other_names)
