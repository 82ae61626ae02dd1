"""Conditions that users write as text: comparisons of numbers or of options, joined by `and` and `or`."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from torchsaea.common import limits
from torchsaea.common.errors import InputError, unknown
from torchsaea.problems.expressions.arithmetic import Chain, Expression, Joined, Linear, Quoted, combined, parse
from torchsaea.problems.variables.kinds import Variable, places_of

# The share of a rule's terms that floating point may have lost: 0.1 + 0.2 <= 0.3 holds.
ROUNDING = 1e-13


@dataclass(frozen=True)
class Comparison:
    """`small` <= `large`, or <, == or != as `sign` says. A chain such as 1 <= a <= 2 is two, with one `text`."""

    text: str
    small: Expression
    sign: str
    large: Expression

    @cached_property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.small.names, *self.large.names]))

    @property
    def comparisons(self) -> list["Comparison"]:
        return [self]

    @cached_property
    def linear(self) -> Linear | None:
        """`small` - `large` as coefficients, if it has that form."""
        if self.sign == "!=":
            return None
        with np.errstate(all="ignore"):
            form = combined(np.subtract, self.small.linear(), self.large.linear())
        return form if form and np.isfinite([form.constant, *form.coefficients.values()]).all() else None

    def as_pattern(self) -> tuple["Comparison", list[float | str]]:
        """Its form, whose `names` are blanks, and the names and numbers that fill those blanks, in the same order."""
        leaves: list[float | str] = []
        small = self.small.with_blanks(leaves)
        large = self.large.with_blanks(leaves)
        return Comparison("", small, self.sign, large), leaves

    def margin(self, values: Mapping[str, Any]) -> np.ndarray:
        """By how much the values break it, in their own units: at most 0 if it holds, NaN if it is not defined."""
        difference = self._difference(values)
        if self.sign == "!=":
            return 1 - np.abs(np.sign(difference))
        if self.sign == "<":
            return np.where(difference == 0, np.finfo(float).eps, difference)
        return np.abs(difference) if self.sign == "==" else difference

    def excess(self, values: Mapping[str, Any]) -> np.ndarray:
        """The `margin` of a rule, less what rounding explains."""
        with np.errstate(all="ignore"):
            small, large = self.small(values), self.large(values)
            slack = ROUNDING * np.nan_to_num(np.abs(small) + np.abs(large), posinf=0)
            if self.sign == "!=":
                return np.where(np.abs(small - large) <= slack, 1, 0 * (small - large))
            if self.sign == "<":
                return small - large + np.maximum(slack, 1e-300)
            return (np.abs(small - large) if self.sign == "==" else small - large) - slack

    def _difference(self, values: Mapping[str, Any]) -> np.ndarray:
        """`small` - `large`, or 0 if the last digits of the values explain it: abs(7.3 - 7.4) is 0.1."""
        with np.errstate(all="ignore"):
            small = self.small(values)
            difference = np.subtract(small, self.large(values))
            size = np.abs(small) + sum(np.abs(values[name]) for name in self.names)
            if not ((difference != 0) & (np.abs(difference) < 1e-6 * size)).any():
                return difference
            slack = ROUNDING * np.abs(small)
            for name in self.names:
                nudged = {other: values[other] for other in self.names} | {name: values[name] * (1 + ROUNDING)}
                slack = slack + np.abs(self.small(nudged) - self.large(nudged) - difference)
            return np.where((np.abs(difference) <= slack) & np.isfinite(slack), 0.0, difference)


@dataclass(frozen=True)
class Junction:
    """Conditions that must all hold, or with the `word` "or" one of which must."""

    text: str
    word: str
    parts: "tuple[Condition, ...]"
    linear = None

    @cached_property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for part in self.parts for name in part.names))

    @property
    def comparisons(self) -> list[Comparison]:
        return [one for part in self.parts for one in part.comparisons]

    def margin(self, values: Mapping[str, Any]) -> np.ndarray:
        return self.joined([part.margin(values) for part in self.parts])

    def excess(self, values: Mapping[str, Any]) -> np.ndarray:
        return self.joined([part.excess(values) for part in self.parts])

    def joined(self, margins: list[np.ndarray]) -> np.ndarray:
        """Its margin, given that of each part."""
        stacked = np.array(np.broadcast_arrays(*margins))
        if self.word == "and":
            return stacked.max(0)
        # One part that holds is enough, even if another is not defined.
        least = np.fmin.reduce(stacked)
        return np.where(least <= 0, least, stacked.min(0))


Condition = Comparison | Junction


def conditions(text: str, variables: Mapping[str, Variable], others: Collection[str] = ()) -> list[Condition]:
    """What `text` asks for, split at each outer `and` and at each link of a chain.

    They are judged on `Space.numbers`, and on the values of the `others` that they may name.
    """
    known = {*places_of(variables), *others}
    return _Reader(text, variables, known).all_of(parse(text, known))


def condition(text: str, variables: Mapping[str, Variable], others: Collection[str] = ()) -> Condition:
    """The same, as one. It holds where its `excess` is at most 0, which a NaN is not."""
    return _junction(text, "and", conditions(text, variables, others))


def condition_among(text: str, variables: Mapping[str, Variable], known: Collection[str]) -> Condition:
    """As `condition`, for a caller that reads many texts, and so has collected all the `known` names once."""
    return _junction(text, "and", _Reader(text, variables, known).all_of(parse(text, known)))


def _junction(text: str, word: str, parts: list[Condition]) -> Condition:
    return parts[0] if len(parts) == 1 else Junction(text, word, tuple(parts))


class _Reader:
    """Turns options into the numbers that stand for them."""

    def __init__(self, text: str, variables: Mapping[str, Variable], known: Collection[str]) -> None:
        self._text = text
        self._variables = variables
        self._known = known

    def all_of(self, parsed: Chain | Joined) -> list[Condition]:
        if isinstance(parsed, Joined):
            parts = [self.all_of(part) for part in parsed.parts]
            if parsed.word == "and":
                return [one for part in parts for one in part]
            return [_junction(self._text, "or", [_junction(self._text, "and", part) for part in parts])]
        if parsed.signs:
            return [self._comparison(*link) for link in parsed.links]
        name = self._choice(parsed.sides[0])
        if name is None or not all(isinstance(option, bool) for option in self._variables[name].options):
            raise InputError(f"{self._text!r:.200} compares nothing. Use <=, >= or ==, as in 'a + b <= 1'.")
        return [self._test(name, "==", self._option(name, "True"))]

    def _comparison(self, left: Expression, sign: str, right: Expression) -> Condition:
        if sign in ("==", "!="):
            first, second = self._choice(left), self._choice(right)
            if first and second and not all(self._variables[name].is_numeric for name in (first, second)):
                return self._same_option(first, sign, second)
            for name, other in ((first, right), (second, left)):
                if name and self._is_option(name, other):
                    return self._test(name, sign, self._option(name, other.leaf if other.names else float(other({}))))
        for name in [*left.as_number(self._text).names, *right.as_number(self._text).names]:
            if name in self._variables and not (kind := self._variables[name]).is_numeric:
                raise InputError(
                    f"In {self._text!r:.200}: the options of {name} are not all numbers. "
                    f"Compare it by == or !=, as in {name} == {kind.options[0]!r}."
                )
        small, large = (right, left) if ">" in sign else (left, right)
        return Comparison(self._text, small, sign.replace(">", "<"), large)

    def _choice(self, side: Expression) -> str | None:
        name = side.leaf
        return name if type(name) is str and name in self._variables and self._variables[name].options else None

    def _is_option(self, name: str, side: Expression) -> bool:
        """A word that names nothing is taken for an option, as in head == cone."""
        if isinstance(side.leaf, str):
            return (
                isinstance(side.leaf, Quoted)
                or side.leaf not in self._known
                or side.leaf in self._variables[name].options
            )
        return not side.names

    def _option(self, name: str, given: Any) -> int:
        options = self._variables[name].options
        if isinstance(given, float):
            found = [isinstance(one, int | float) and abs(one - given) <= ROUNDING * abs(given) for one in options]
        elif not any(found := [one == given for one in options]):
            found = [not isinstance(one, str) and str(one).lower() == given.lower() for one in options]
        if not any(found):
            spelt = f"{given:g}" if isinstance(given, float) else str(given)
            raise InputError(f"In {self._text!r:.200}: {unknown(f'option of {name}', spelt, map(str, options))!s:.600}")
        return found.index(True)

    def _test(self, name: str, sign: str, index: int) -> Comparison:
        kind = self._variables[name]
        number = kind.options[index] if kind.is_numeric else index
        return Comparison(self._text, Expression.of(name), sign, Expression.of(float(number)))

    def _same_option(self, first: str, sign: str, second: str) -> Condition:
        places = {option: index for index, option in enumerate(self._variables[second].options)}
        shared = [(index, places[one]) for index, one in enumerate(self._variables[first].options) if one in places]
        limits.whole_number(f"The number of options that {first} and {second} share", len(shared), 1, limits.CHOICES)
        inner, outer = ("and", "or") if sign == "==" else ("or", "and")
        pairs = [[self._test(first, sign, one), self._test(second, sign, other)] for one, other in shared]
        return _junction(self._text, outer, [_junction(self._text, inner, [*pair]) for pair in pairs])
