"""The three kinds of variable together. In a design vector x each is one float; a choice is the index of its option.

Every kind has the same members. `number` turns a user's value into that float, and `value` turns it back.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from torchsaea.common.errors import InputError
from torchsaea.problems.variables.choice import Choice
from torchsaea.problems.variables.numeric import Integer, Real, nearest_steps
from torchsaea.problems.variables.properties import Properties
from torchsaea.problems.variables.values import plain_value

__all__ = ["Choice", "Integer", "Real", "Variable", "from_description", "on_step", "places_of", "plain_value"]

Variable = Real | Integer | Choice


def on_step(variable: Variable, numbers: Any) -> np.ndarray:
    """For a number or an array, the nearest entries of a design vector that a variable with a step can have."""
    return nearest_steps(variable.low, variable.high, variable.step or 1, numbers)


def from_description(description: Mapping[str, Any]) -> Variable:
    """The variable whose `describe` gave this plain data."""
    settings = dict(description)
    kind = {"real": Real, "integer": Integer, "choice": Choice}[settings.pop("type")]
    if kind is Choice:
        # The user has already had any hint about the order.
        settings.setdefault("ordered", False)
    if "properties" in settings:
        properties = Properties.from_description(settings.pop("properties"))
        settings["options"] = (settings["options"], properties)
    return kind(**settings)


def places_of(variables: Mapping[str, Variable]) -> dict[str, int]:
    """The names that arithmetic may use, each with the place of its variable in a design vector.

    The variables come first, and then the numeric properties of their options, such as alloy.rho.
    """
    places = {name: place for place, name in enumerate(variables)}
    for place, (name, kind) in enumerate(variables.items()):
        if not kind.properties:
            continue
        for key in kind.properties.numbers:
            dotted = f"{name}.{key}"
            if dotted in places:
                raise InputError(f"The name {dotted} is both a variable and a property of {name}.")
            places[dotted] = place
    return places
