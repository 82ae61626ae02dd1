"""Filling a command's placeholders once, so that a mistake in one is found before any evaluation."""

from collections.abc import Mapping, Sequence
from typing import Any

from torchsaea.common.errors import InputError, warn
from torchsaea.problems.variables.kinds import Choice, Variable
from torchsaea.simulators.command import shells
from torchsaea.simulators.command.steps import Step
from torchsaea.simulators.command.templates import fill, placeholders


def check_texts(texts: Sequence[tuple[str, str]], variables: Mapping[str, Variable], values: dict[str, Any]) -> None:
    """Fill each named text with the `values` of one design, and with an option of each other type that a choice has."""
    designs = [values]
    for name, options in _choices(variables).items():
        one_of_each_type = {type(option): option for option in options}.values()
        designs += [values | {name: option} for option in one_of_each_type if type(option) is not type(values[name])]
    for place, text in texts:
        if "{{" not in text and (meant := [name for name in variables if f"{{{name}}}" in text]):
            warn(f"In {place}, {{{meant[0]}}} is left as it is. A placeholder has two braces: {{{{{meant[0]}}}}}.")
        try:
            for design in designs:
                fill(text, design)
        except InputError as error:
            hint = "" if placeholders(text, values) else " If it is no placeholder, write it with a space: { {"
            raise InputError(f"In {place}: {error}{hint}") from None


def check_batch_files(steps: Sequence[Step], variables: Mapping[str, Variable], values: dict[str, Any]) -> None:
    """On Windows, refuse an option that could not safely be the argument of a batch file."""
    for step in steps:
        if shells.batch_call([step.program, *step.arguments]):
            shells.launch_line(step.words(values))
            for name, options in _choices(variables).items():
                for option in options:
                    shells.launch_line(step.words(values | {name: option}))


def _choices(variables: Mapping[str, Variable]) -> dict[str, Sequence[Any]]:
    return {name: kind.options for name, kind in variables.items() if isinstance(kind, Choice)}
