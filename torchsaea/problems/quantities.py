"""What a problem asks of a result, and what it makes of one: objectives, derived values, margins and failures."""

import math
from collections.abc import Collection, Iterable, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from torchsaea.common import limits
from torchsaea.common.errors import InputError
from torchsaea.problems.expressions.formulas import Formulas
from torchsaea.problems.requirements import failure_conditions, refuse_slips, sort_requirements
from torchsaea.problems.variables.kinds import Variable
from torchsaea.problems.variables.space import Space

Recorded = Mapping[str, np.ndarray]
NOTHING: Recorded = MappingProxyType({})


class Quantities:
    """The part of a `Problem` that knows nothing of its function. `declared` names are not taken for slips."""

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
        self.space = space
        self.objectives = objectives
        self.constraints = constraints
        limits.whole_number("The number of objectives", self.n_obj, 1, limits.OBJECTIVES)
        for objective, direction in objectives.items():
            if direction not in ("min", "max"):
                raise InputError(f"The objective {objective!r} must be 'min' or 'max', not {direction!r}.")
        self.signs = np.array([1.0 if direction == "min" else -1.0 for direction in objectives.values()])
        stated = [*objectives, *constraints]
        self.formulas = formulas = Formulas(derived, self.space, stated)
        for name in self.objectives:
            if name in self.variables and not self.variables[name].is_numeric:
                raise InputError(f"The variable {name} cannot be an objective: its options are not all numbers.")
        names = [*stated, *formulas.texts]
        for name, formula in formulas.expressions.items():
            others = [other for other in formula.names if other not in self.space.places and other not in declared]
            refuse_slips(formulas.texts[name], others, self.variables, [other for other in names if other != name])
        names += formulas.outputs(formulas.texts)
        self.rules, self.limits = sort_requirements(require, self.variables, names, formulas, declared)
        required = [*stated, *(name for limit in self.limits for name in limit.names)]
        names += formulas.outputs(required)
        self.fail_if = (
            None if fail_if is None else failure_conditions(fail_if, self.variables, names, formulas, declared)
        )
        required += [name for condition in self.fail_if or () for name in condition.names]
        # What the simulator must return. A design can be on the front without those that only other formulas use.
        needed = formulas.outputs(required)
        self.outputs = formulas.outputs([*(name for name in stated if name in needed), *needed, *formulas.texts])
        self.is_needed = np.isin(self.outputs, needed)
        self.judged_names = [name for name in dict.fromkeys(required) if formulas.outputs([name])]
        if not needed:
            raise InputError("No objective or limit needs an output, so there is nothing to evaluate.")
        # All that a result shows: the objectives, the constraints, the other outputs, then the other derived values.
        self.reported_names = list(dict.fromkeys([*stated, *self.outputs, *formulas.texts]))
        self.is_composite = self.reported_names != self.outputs

    @property
    def variables(self) -> dict[str, Variable]:
        return self.space.variables

    @property
    def n_obj(self) -> int:
        return len(self.objectives)

    @property
    def n_constr(self) -> int:
        """The columns of G: the constraints, then the limits."""
        return len(self.constraints) + len(self.limits)

    @property
    def margin_names(self) -> list[list[str]]:
        """For each column of G, the names that it compares."""
        return [*([name] for name in self.constraints), *(limit.names for limit in self.limits)]

    def known(self, x: np.ndarray) -> dict[str, Any]:
        """One design by name: its variables, its options' properties, and the derived values that need no output."""
        columns = self.formulas.columns(x[None], {}, self.formulas.known)
        return self.space.named(x) | {name: float(columns[name][0]) for name in self.formulas.known}

    def named(
        self, X: np.ndarray, values: np.ndarray, names: Iterable[str], recorded: Recorded = NOTHING
    ) -> dict[str, Any]:
        """Columns (n,) for an expression with these `names`, from designs (n, n_var) and their outputs.

        `recorded` has other columns. One under a formula's name stands in where the formula's inputs are not known.
        """
        given = {name: column for name, column in recorded.items() if name in self.formulas.texts}
        return self.formulas.columns(X, given | dict(zip(self.outputs, values.T, strict=True)), names)

    def derive(self, X: np.ndarray, values: np.ndarray, recorded: Recorded = NOTHING) -> np.ndarray:
        """The `quantities` (n, n_quantities) of designs (n, n_var), from their outputs (n, n_outputs)."""
        if not self.is_composite:
            return values
        named = self.named(X, values, self.reported_names, recorded)
        return np.column_stack([named[name] for name in self.reported_names])

    def minimised(self, X: np.ndarray, values: np.ndarray) -> np.ndarray:
        """(n, n_obj + n_constr): the objectives with their signs turned to minimise, then the `margins`."""
        return np.hstack([self.derive(X, values)[:, : self.n_obj] * self.signs, self.margins(X, values)])

    def failures(self, X: np.ndarray, values: np.ndarray, recorded: Recorded = NOTHING) -> dict[int, str]:
        """The rows that meet a condition of `fail_if`, or whose objective is not defined, each with its error."""
        errors: dict[int, str] = {}
        for condition in self.fail_if or ():
            for row in np.flatnonzero(condition.margin(self.named(X, values, condition.names, recorded)) <= 0).tolist():
                errors.setdefault(row, f"The result meets fail_if: {condition.text}")
        for name in [*self.objectives, *self.constraints] if self.formulas.texts else ():
            if name in self.formulas.texts:
                inputs = self.formulas.inputs([name])
                named = self.named(X, values, [name, *inputs], recorded)
                is_given = np.all([np.isfinite(named[one]) for one in inputs], axis=0)
                for row in np.flatnonzero(is_given & np.isnan(named[name])).tolist():
                    errors.setdefault(row, f"{name} = {self.formulas.texts[name]} is not defined for this result.")
        return errors

    def margins(self, X: np.ndarray, values: np.ndarray, recorded: Recorded = NOTHING) -> np.ndarray:
        """G (n, n_constr) from designs and their outputs. A margin is at most 0 where it holds, and NaN if unknown."""
        G = self.derive(X, values, recorded)[:, self.n_obj : self.n_obj + len(self.constraints)]
        if not self.limits:
            return G
        named = self.named(X, values, {name for limit in self.limits for name in limit.names}, recorded)
        margins = np.column_stack([limit.margin(named) for limit in self.limits])
        # Outputs that are all known, but for which a limit is not defined, do not meet it.
        margins[np.isnan(margins) & np.isfinite(values[:, self.is_needed]).all(1, keepdims=True)] = np.inf
        return np.hstack([G, margins.clip(-1e30, 1e30)])

    def worst_allowed(self) -> tuple[float, ...]:
        """For each minimised objective, the value beyond which a limit such as "gain >= 110" rules it out, or inf."""
        signs = dict(zip(self.objectives, self.signs.tolist(), strict=True))
        worst = dict.fromkeys(self.objectives, math.inf)
        for limit in self.limits:
            name, *others = limit.names
            if (
                limit.linear
                and name in signs
                and not others
                and (slope := limit.linear.coefficients[name] * signs[name]) > 0
            ):
                worst[name] = min(worst[name], -limit.linear.constant / slope)
        return tuple(worst.values())
