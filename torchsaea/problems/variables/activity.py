"""Conditional variables: which ones mean something in a design, by their `when`."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from torchsaea.common.errors import InputError, unknown
from torchsaea.problems.expressions.logic import Condition, condition
from torchsaea.problems.variables.kinds import Variable, places_of


class Dependence(NamedTuple):
    condition: Condition
    # The places of the variables that it names.
    parents: list[int]


def dependences(variables: Mapping[str, Variable]) -> dict[int, Dependence]:
    """By the place of each conditional variable, and after those of its parents."""
    names = list(variables)
    places = places_of(variables)
    found = {}
    for place, (name, kind) in enumerate(variables.items()):
        if kind.when is not None:
            try:
                when = _checked(condition(kind.when, variables), variables, places)
            except InputError as error:
                raise InputError(f"The condition of {name}: {error}") from None
            found[place] = Dependence(when, [places[other] for other in when.names])
    try:
        order = list(TopologicalSorter({place: one.parents for place, one in found.items()}).static_order())
    except CycleError as error:
        cycle = ", which depends on ".join(names[place] for place in error.args[1][-2::-1])
        raise InputError(f"The conditions form a cycle: {names[error.args[1][0]]} depends on {cycle:.500}.") from None
    return {place: found[place] for place in order if place in found}


def _checked(when: Condition, variables: Mapping[str, Variable], places: Mapping[str, int]) -> Condition:
    for one in when.comparisons:
        if not one.names:
            raise InputError(f"{when.text!r:.200} has a comparison that names no variable.")
        for name in one.names:
            if name not in places:
                raise unknown("variable", name, variables)
            if one.sign == "==" and name in variables and variables[name].count is None:
                raise InputError(f"{name} is continuous, and would hardly ever be equal. Give it a range or a step.")
    return when
