"""A problem's `derived` values: named formulas of variables, properties, outputs and one another."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from torchsaea.common import limits
from torchsaea.common.errors import InputError
from torchsaea.problems.expressions.arithmetic import Expression
from torchsaea.problems.expressions.logic import Comparison, Condition
from torchsaea.problems.variables.space import Space


class Formulas:
    """They are worked out whenever the journal is read, and never stored. `outputs` are the names known beside them."""

    def __init__(self, texts: Any, space: Space, outputs: Collection[str]) -> None:
        if not isinstance(texts, Mapping):
            raise InputError(f"derived must be a dict, such as {{'area': 'w * t'}}, not {texts!r:.200}.")
        limits.whole_number("The number of derived values", len(texts), 0, limits.CONSTRAINTS)
        self.texts: dict[str, str] = dict(texts)
        self._space = space
        known = {*space.places, *outputs, *texts}
        parsed = {name: _parsed(name, text, space, known) for name, text in texts.items()}
        graph = {name: [other for other in formula.names if other in parsed] for name, formula in parsed.items()}
        try:
            self.expressions = {name: parsed[name] for name in TopologicalSorter(graph).static_order()}
        except CycleError as error:
            cycle = " needs ".join(reversed(error.args[1]))
            raise InputError(f"The formulas go round in a circle: {cycle:.400}.") from None
        # For each formula, the variables, properties and outputs that it comes down to.
        self._inputs: dict[str, list[str]] = {}
        for name, formula in self.expressions.items():
            self._inputs[name] = self.inputs(formula.names)
        # Those that need no output, and so are known exactly.
        self.known = [name for name in self.texts if not self.outputs([name])]

    def inputs(self, names: Iterable[str]) -> list[str]:
        """The variables, properties and outputs that these names are, or come down to."""
        return list(dict.fromkeys(leaf for name in names for leaf in self._inputs.get(name, [name])))

    def outputs(self, names: Iterable[str]) -> list[str]:
        """The outputs among the `inputs`."""
        return [leaf for leaf in self.inputs(names) if leaf not in self._space.places]

    def covered(self, given: Collection[str]) -> list[str]:
        """The outputs that a result may lack, since it gives the values of formulas that need them."""
        return self.outputs(name for name in self.texts if name in given)

    def columns(self, X: np.ndarray, outputs: Mapping[str, np.ndarray], names: Iterable[str]) -> dict[str, np.ndarray]:
        """The outputs (..., n), and at least these other names, for designs (n, n_var). NaN where not defined.

        `outputs` may have recorded values under a formula's name, which stand in where it has none.
        """
        wanted = set(names)
        for name in reversed(self.expressions):
            if name in wanted:
                wanted.update(self.expressions[name].names)
        columns = self._space.numbers(X, wanted) | dict(outputs)
        for name, formula in self.expressions.items():
            if name in wanted:
                values = formula(columns) + np.zeros(len(X))
                columns[name] = np.where(np.isfinite(values), values, outputs.get(name, np.nan))
        return columns

    def written_out(self, condition: Condition) -> Condition:
        """A condition with formulas in place of their names, so that a linear rule is seen to be one."""
        if not isinstance(condition, Comparison):
            return replace(condition, parts=tuple(map(self.written_out, condition.parts)))
        small, large = condition.small, condition.large
        try:
            for name in reversed(self.expressions):
                small, large = (side.replacing(name, self.expressions[name]) for side in (small, large))
                if small.size + large.size > limits.EXPRESSION_LENGTH:
                    raise RecursionError
        except RecursionError:
            raise InputError(f"{condition.text!r:.200} is too long once its formulas are written out.") from None
        return replace(condition, small=small, large=large)


def _parsed(name: Any, text: Any, space: Space, known: Collection[str]) -> Expression:
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"A name must be text that is not blank, not {name!r}.")
    if name in space.places:
        raise InputError(f"{name} is a variable, and cannot be derived too.")
    try:
        formula = Expression(text, known)
    except InputError as error:
        raise InputError(f"The formula of {name}: {error}") from None
    for other in formula.names:
        if other in space.variables and not space.variables[other].is_numeric:
            raise InputError(
                f"The formula of {name}: the options of {other} are not all numbers. "
                f"Give them properties, and name one, as in {other}.cost."
            )
    return formula
