"""What a design must satisfy: rules on its variables, and limits on its outputs."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from typing import Any

import numpy as np

from torchsaea import limits as sizes
from torchsaea.errors import InputError
from torchsaea.problems.expressions import Expression, Linear, combined, comparisons
from torchsaea.problems.variables import Choice, Variable

# The share of a rule's terms that floating point may have lost: 0.1 + 0.2 <= 0.3 holds.
ROUNDING = 1e-13


@dataclass(frozen=True)
class Comparison:
    """`small` <= `large`, or < or == as `sign` says. A chain such as 1 <= a <= 2 is two, with one `text`."""

    text: str
    small: Expression
    sign: str
    large: Expression

    @cached_property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.small.names, *self.large.names]))

    @cached_property
    def linear(self) -> Linear | None:
        """`small` - `large` as coefficients, if it has that form."""
        with np.errstate(all="ignore"):
            form = combined(np.subtract, self.small.linear(), self.large.linear())
        return form if form and np.isfinite([form.constant, *form.coefficients.values()]).all() else None

    def margin(self, values: Mapping[str, Any]) -> np.ndarray:
        """By how much the values break it, in their own units: at most 0 if it holds, NaN if it is not defined."""
        with np.errstate(all="ignore"):
            difference = np.subtract(self.small(values), self.large(values))
        if self.sign == "<":
            return np.where(difference == 0, np.finfo(float).eps, difference)
        return np.abs(difference) if self.sign == "==" else difference

    def excess(self, values: Mapping[str, Any]) -> np.ndarray:
        """The `margin` of a rule, less what rounding explains."""
        with np.errstate(all="ignore"):
            small, large = self.small(values), self.large(values)
            slack = ROUNDING * np.nan_to_num(np.abs(small) + np.abs(large), posinf=0)
            if self.sign == "<":
                return small - large + np.maximum(slack, 1e-300)
            return (np.abs(small - large) if self.sign == "==" else small - large) - slack


@dataclass(frozen=True)
class FunctionRule:
    """A rule in Python. A run folder keeps only its name, so a problem read from there has no `function`."""

    name: str
    function: Callable[[Any], Any] | None
    names: list[str]

    @staticmethod
    def name_of(rule: Any) -> str:
        return rule.name if isinstance(rule, FunctionRule) else getattr(rule, "__name__", type(rule).__name__)

    @property
    def text(self) -> str:
        return f"the function {self.name}"

    def margin(self, design: Any) -> float:
        if self.function is None:
            raise InputError(
                f"One of this run's rules is {self.text}, so only your Python program can ask for designs."
            )
        try:
            returned = self.function(design)
            returned = np.asarray(returned.detach().cpu() if hasattr(returned, "detach") else returned)
            if returned.dtype.kind in "iuf":
                return float(returned.max())
        except Exception as error:
            raise InputError(f"The rule {self.name} raised {type(error).__name__}: {error}, at {design}") from error
        raise InputError(
            f"The rule {self.name} must return a number that is at most 0 where it holds, not {returned.tolist()!r}."
        )


Rule = Comparison | FunctionRule


def sort_requirements(
    require: Any, variables: Mapping[str, Variable], outputs: Collection[str]
) -> tuple[list[Rule], list[Comparison]]:
    """The rules, which name only variables, and the limits, which name something else."""
    rules, limits = list[Rule](), list[Comparison]()
    for entry in require:
        if isinstance(entry, FunctionRule):
            rules.append(FunctionRule(entry.name, entry.function, list(variables)))
        elif callable(entry):
            rules.append(FunctionRule(FunctionRule.name_of(entry), entry, list(variables)))
        elif isinstance(entry, str):
            chain = comparisons(entry, {*variables, *outputs})
            count = len(rules) + len(limits) + len(chain)
            sizes.whole_number("The number of comparisons in the requirements", count, 0, sizes.CONSTRAINTS)
            for left, sign, right in chain:
                small, large = (right, left) if ">" in sign else (left, right)
                one = Comparison(entry, small, sign.replace(">", "<"), large)
                _check(one, variables, outputs)
                (rules if variables.keys() >= {*one.names} else limits).append(one)
        else:
            raise InputError(f"A requirement is text, such as 'a + b <= 1', or a function; not {entry!r:.200}.")
    return rules, limits


def is_linear(rule: Rule, variables: Mapping[str, Variable]) -> bool:
    """Whether it is linear in the design vector, in which a choice is an index and not its value."""
    if isinstance(rule, FunctionRule) or any(isinstance(variables[name], Choice) for name in rule.names):
        return False
    return rule.linear is not None


def _check(one: Comparison, variables: Mapping[str, Variable], outputs: Collection[str]) -> None:
    where = f"In {one.text!r:.200}:"
    if not one.names:
        raise InputError(f"{where} a comparison names no variable and no output.")
    for name in one.names:
        kind = variables.get(name)
        if isinstance(kind, Choice) and not kind.is_numeric:
            raise InputError(f"{where} the options of {name} are not all numbers. In Python, a rule can be a function.")
        if kind is None and name not in outputs and (meant := _meant(name, one.text, variables, outputs)):
            raise InputError(
                f"{where} did you mean {meant!r} by {name!r}? If the simulator does return {name}, write `{name}`."
            )
    if one.sign != "==":
        return
    if others := [name for name in one.names if name not in variables]:
        raise InputError(
            f"{where} {others[0]} is not a variable, and an output cannot be held to one value. "
            f"Give it a range, as in '9.9 <= {others[0]} <= 10.1'."
        )
    if not is_linear(one, variables) and any(variables[name].count is None for name in one.names):
        raise InputError(
            f"{where} an equality with a continuous variable must be linear, and name no choice. "
            "Give it a range, or work one variable out from the others in your simulator."
        )


def _meant(name: str, text: str, variables: Collection[str], outputs: Collection[str]) -> str | None:
    """The known name that `name` looks like a slip for. Otherwise it would pass for a further output."""
    if f"`{name}`" in text and name.isidentifier():
        return None
    stem = name.rstrip("0123456789")
    numbered = [known for known in variables if stem != name and re.fullmatch(re.escape(stem) + r"\d+", known)]
    if len(numbered) > 1:
        return numbered[-1]
    for known in [*variables, *outputs]:
        if name.lower() == known.lower():
            return known
        # Outputs come in families: stress_x beside stress_y is no slip.
        if (
            len(name) < 3
            or name[0].lower() != known[0].lower()
            or (known in outputs and name[:-1] in (known, known[:-1]))
        ):
            continue
        close = abs(len(name) - len(known)) < 2 and get_close_matches(name.lower(), [known.lower()], cutoff=0.81)
        if close or sorted(name.lower()) == sorted(known.lower()):
            return known
    return None
