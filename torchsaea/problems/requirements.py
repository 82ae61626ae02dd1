"""What a design must satisfy.

A *rule* needs only the design, so no design that breaks it is ever issued. A *limit* names an output, so it can be
judged only after an evaluation.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from torchsaea.common import limits as sizes
from torchsaea.common.errors import InputError
from torchsaea.problems.domains.candidates import Candidates
from torchsaea.problems.expressions.formulas import Formulas
from torchsaea.problems.expressions.logic import Comparison, Condition, condition, conditions
from torchsaea.problems.typos import refuse_typos
from torchsaea.problems.variables.kinds import Variable
from torchsaea.problems.variables.space import Space


@dataclass(frozen=True)
class FunctionRule:
    """A rule in Python. A run folder keeps only its name, so a problem that is read from there has no `function`."""

    name: str
    function: Callable[[Any], Any] | None
    # The variables that it may depend on, which are all of them.
    names: list[str]

    @staticmethod
    def name_of(rule: Any) -> str:
        """The name under which a function, or a `FunctionRule`, is stored."""
        if isinstance(rule, FunctionRule):
            return rule.name
        return getattr(rule, "__name__", type(rule).__name__)

    @property
    def text(self) -> str:
        """What messages call it."""
        return f"the function {self.name}"

    def margin(self, design: Any) -> float:
        """The largest number that the function returns for this design. The rule holds if that is at most 0."""
        if self.function is None:
            raise InputError(
                f"One of this run's rules is {self.text}, so only your Python program can ask for designs."
            )
        try:
            returned = self.function(design)
            if hasattr(returned, "detach"):
                returned = returned.detach().cpu()
            margins = np.asarray(returned)
            # Booleans are refused, since True would be read as 1, and so as "broken".
            if margins.dtype.kind in "iuf":
                return float(margins.max())
        except Exception as error:
            raise InputError(f"The rule {self.name} raised {type(error).__name__}: {error}, at {design}") from error
        raise InputError(
            f"The rule {self.name} must return a number that is at most 0 where it holds, not {margins.tolist()!r}."
        )


class Active:
    """The rule that the conditional variable at `place` must be active. It applies while `ask` fixes that variable."""

    def __init__(self, space: Space, place: int) -> None:
        self._space = space
        self._place = place
        self._ancestors = sorted(space.ancestors([place]))
        variables = list(space.variables)
        when = space.conditional[place].condition
        self.names = [variables[ancestor] for ancestor in self._ancestors]
        self.text = f"the condition of {variables[place]}, {when.text!r:.100}"

    def excess(self, X: np.ndarray) -> np.ndarray:
        """(n,): 0 for the designs X (n, n_var) in which the variable is active, and at least 1 for the others.

        It falls with each ancestor that becomes active, which leads a search down a chain of conditions.
        """
        active = self._space.active(X)
        inactive_ancestors = (~active[:, self._ancestors]).sum(1)
        return np.where(active[:, self._place], 0.0, 1.0 + inactive_ancestors)


Rule = Condition | FunctionRule | Candidates | Active


def sort_requirements(
    require: Iterable[Any], space: Space, formulas: Formulas, results: Collection[str], declared: Collection[str]
) -> tuple[list[Rule], list[Condition]]:
    """Parse the entries of a problem's `require`, and return its rules and its limits.

    `results` are the outputs and derived values that are known so far. `declared` names are never reported as typos.
    """
    rules: list[Rule] = []
    limits: list[Condition] = []
    for entry in require:
        if not isinstance(entry, str):
            rules.append(_function_rule(entry, list(space.variables)))
            continue
        parts = conditions(entry, space.variables, results)
        count = len(rules) + len(limits) + len(parts)
        sizes.whole_number("The number of comparisons in the requirements", count, 0, sizes.CONSTRAINTS)
        for part in parts:
            is_limit = bool(formulas.outputs(part.names))
            if is_limit:
                _check_requirement(part, space, results, declared)
                limits.append(part)
            else:
                rule = formulas.written_out(part)
                _check_requirement(rule, space, results, declared)
                rules.append(rule)
    return rules, limits


def failure_conditions(
    fail_if: Iterable[Any], space: Space, formulas: Formulas, results: Collection[str], declared: Collection[str]
) -> list[Condition]:
    """Parse the entries of a problem's `fail_if`. The other arguments are those of `sort_requirements`."""
    found = []
    for text in sizes.at_most("conditions in fail_if", fail_if, sizes.CONSTRAINTS):
        failure = condition(text, space.variables, results)
        outputs = formulas.outputs(failure.names)
        if not outputs:
            raise InputError(
                f"In {text!r:.200}: a condition of fail_if must name an output. "
                "To keep the search from such designs, put its opposite in require."
            )
        undeclared = [name for name in outputs if name not in declared]
        refuse_typos(text, undeclared, space.variables, results)
        found.append(failure)
    return found


def is_linear(rule: Rule, variables: Mapping[str, Variable]) -> bool:
    """Whether a rule is linear in the design vector.

    One that names a choice or a property never is, because the vector holds the option's index and not its value.
    """
    if not isinstance(rule, Comparison) or rule.linear is None:
        return False
    return all(name in variables and not variables[name].options for name in rule.names)


def _function_rule(entry: Any, variables: list[str]) -> FunctionRule:
    if isinstance(entry, FunctionRule):
        return FunctionRule(entry.name, entry.function, variables)
    if callable(entry):
        return FunctionRule(FunctionRule.name_of(entry), entry, variables)
    raise InputError(f"A requirement is text, such as 'a + b <= 1', or a function; not {entry!r:.200}.")


def _check_requirement(
    requirement: Condition, space: Space, results: Collection[str], declared: Collection[str]
) -> None:
    """Refuse a requirement that has a typo, or a comparison that a search could not meet."""
    for comparison in requirement.comparisons:
        where = f"In {comparison.text!r:.200}:"
        if not comparison.names:
            raise InputError(f"{where} a comparison names no variable and no output.")
        outputs = [name for name in comparison.names if name not in space.places]
        undeclared = [name for name in outputs if name not in declared]
        refuse_typos(comparison.text, undeclared, space.variables, results)
        if outputs and comparison.sign in ("==", "!="):
            raise InputError(
                f"{where} {outputs[0]} is not a variable, and an output cannot be held to one value, or from one. "
                f"Give it a range, as in '9.9 <= {outputs[0]} <= 10.1'."
            )
        is_part_of_or = comparison is not requirement
        if comparison.sign == "==" and not _can_meet_equality(comparison, space.variables, is_part_of_or):
            raise InputError(
                f"{where} an equality with a continuous variable must be linear, name no choice, and be no part of an "
                "or. Give it a range, use count(...), or work one variable out from the others in your simulator."
            )


def _can_meet_equality(equality: Comparison, variables: Mapping[str, Variable], is_part_of_or: bool) -> bool:
    """Whether a search can meet this equality of variables exactly. With a continuous variable, chance never would."""
    left = equality.small
    right = equality.large
    has_continuous = any(name in variables and variables[name].count is None for name in equality.names)
    if not has_continuous or left.counted or right.counted:
        return True
    # A search lands exactly on a lower bound, as "a == 0 or a >= 0.05" needs.
    if isinstance(left.leaf, str) and left.leaf in variables and right.leaf == variables[left.leaf].low:
        return True
    # A linear equality that must always hold is solved for.
    return not is_part_of_or and is_linear(equality, variables)
