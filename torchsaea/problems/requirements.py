"""What a design must satisfy: rules on its variables, and limits on its outputs."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np

from torchsaea.common import limits as sizes
from torchsaea.common.errors import InputError
from torchsaea.problems.domains.candidates import Candidates
from torchsaea.problems.expressions.formulas import Formulas
from torchsaea.problems.expressions.logic import Comparison, Condition, condition, conditions
from torchsaea.problems.variables.kinds import Variable, places_of
from torchsaea.problems.variables.space import Space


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


class Active:
    """The rule that the conditional variable at `place` means something."""

    def __init__(self, space: Space, place: int) -> None:
        names = list(space.variables)
        self._space = space
        self._place = place
        self._ancestors = sorted(space.ancestors([place]))
        self.names = [names[index] for index in self._ancestors]
        self.text = f"the condition of {names[place]}, {space.conditional[place].condition.text!r:.100}"

    def excess(self, X: np.ndarray) -> np.ndarray:
        """It falls as the variable's ancestors become active, which leads a search down to it."""
        active = self._space.active(X)
        return np.where(active[:, self._place], 0.0, 1.0 + (~active[:, self._ancestors]).sum(1))


Rule = Condition | FunctionRule | Candidates | Active


def sort_requirements(
    require: Any,
    variables: Mapping[str, Variable],
    outputs: Collection[str],
    formulas: Formulas,
    declared: Collection[str],
) -> tuple[list[Rule], list[Condition]]:
    """The rules, which need no output, and the limits, which do. `outputs` includes the derived names."""
    rules = list[Rule]()
    limits = list[Condition]()
    places = places_of(variables)
    for entry in require:
        if isinstance(entry, FunctionRule):
            rules.append(FunctionRule(entry.name, entry.function, list(variables)))
        elif callable(entry):
            rules.append(FunctionRule(FunctionRule.name_of(entry), entry, list(variables)))
        elif isinstance(entry, str):
            chain = conditions(entry, variables, outputs)
            count = len(rules) + len(limits) + len(chain)
            sizes.whole_number("The number of comparisons in the requirements", count, 0, sizes.CONSTRAINTS)
            for one in chain:
                if not formulas.outputs(one.names):
                    one = formulas.written_out(one)
                for comparison in one.comparisons:
                    unknown = [name for name in comparison.names if name not in places and name not in declared]
                    refuse_slips(entry, unknown, variables, outputs)
                    _check(comparison, variables, places, is_alone=comparison is one)
                (rules if places.keys() >= {*one.names} else limits).append(one)
        else:
            raise InputError(f"A requirement is text, such as 'a + b <= 1', or a function; not {entry!r:.200}.")
    return rules, limits


def is_linear(rule: Rule, variables: Mapping[str, Variable]) -> bool:
    """Whether it is linear in the design vector, in which a choice is an index and not its value."""
    if not isinstance(rule, Comparison) or rule.linear is None:
        return False
    return all(name in variables and not variables[name].options for name in rule.names)


def _check(
    one: Comparison,
    variables: Mapping[str, Variable],
    places: Collection[str],
    is_alone: bool,
) -> None:
    """`places` has the variables and their properties. One that is not alone is part of an `or`."""
    where = f"In {one.text!r:.200}:"
    if not one.names:
        raise InputError(f"{where} a comparison names no variable and no output.")
    others = [name for name in one.names if name not in places]
    if one.sign in ("==", "!=") and others:
        raise InputError(
            f"{where} {others[0]} is not a variable, and an output cannot be held to one value, or from one. "
            f"Give it a range, as in '9.9 <= {others[0]} <= 10.1'."
        )
    if one.sign != "==" or one.small.counted or one.large.counted:
        return
    is_continuous = any(name in variables and variables[name].count is None for name in one.names)
    # A search meets a bound exactly, as in "a == 0 or a >= 0.05".
    is_bound = one.small.leaf in variables and one.large.leaf == variables[str(one.small.leaf)].low
    if is_continuous and not is_bound and not (is_alone and is_linear(one, variables)):
        raise InputError(
            f"{where} an equality with a continuous variable must be linear, name no choice, and be no part of an or. "
            "Give it a range, use count(...), or work one variable out from the others in your simulator."
        )


def failure_conditions(
    texts: Iterable[Any],
    variables: Mapping[str, Variable],
    outputs: Collection[str],
    formulas: Formulas,
    declared: Collection[str],
) -> list[Condition]:
    """Those of `fail_if`. `outputs` includes the derived names."""
    found = []
    for text in sizes.at_most("conditions in fail_if", texts, sizes.CONSTRAINTS):
        found.append(one := condition(text, variables, outputs))
        others = formulas.outputs(one.names)
        refuse_slips(text, [name for name in others if name not in declared], variables, outputs)
        if not others:
            raise InputError(
                f"In {text!r:.200}: a condition of fail_if must name an output. "
                "To keep the search from such designs, put its opposite in require."
            )
    return found


def refuse_slips(text: str, names: list[str], variables: Collection[str], outputs: Collection[str]) -> None:
    """A name that is not known is taken for a further output, unless it looks like a known one misspelt."""
    for name in names:
        if name not in outputs and (meant := _meant(name, text, variables, outputs)):
            raise InputError(
                f"In {text!r:.200}: did you mean {meant!r} by {name!r}? "
                f"If the simulator does return {name}, write `{name}`."
            )


def _meant(name: str, text: str, variables: Collection[str], outputs: Collection[str]) -> str | None:
    """The known name that `name` looks like a slip for."""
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
