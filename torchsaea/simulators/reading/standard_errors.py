"""A printed standard error, such as mass_sem, must end up in the unit of its output."""

from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal

from torchsaea.common.errors import InputError
from torchsaea.simulators.reading import units
from torchsaea.simulators.reading.entries import Output
from torchsaea.simulators.reading.readings import Reading


def with_units(entries: Mapping[str, Output], errors: Mapping[str, str]) -> dict[str, Output]:
    """The entries, and one for each standard error whose output has a unit. `errors` gives the output of each."""
    completed = dict(entries)
    for name, output in errors.items():
        entry = entries.get(name, Output())
        if unit := entries.get(output, Output()).unit:
            if units.differ(entry.unit or "", unit):
                raise InputError(f"outputs.{name}: A standard error has the unit of its output, which is {unit}.")
            completed[name] = entry.model_copy(update={"unit": unit})
    return completed


def in_unit_of(error: Reading, entry: Output, output: Reading, unit: str | None) -> Reading:
    """The standard error, whose own `entry` is given, in the `unit` that its output is converted to, if any."""
    if unit is None and units.differ(own := entry.unit or error.unit, output.unit):
        raise InputError(f"It is in {own}, but its output is in {output.unit}. Give the output a unit in [outputs].")
    if unit is None or error.unit or entry.unit or entry.each or not isinstance(error.value, int | float):
        return error
    # It is printed with no unit, and so in that which its output is printed in.
    quantity = units.converted(Decimal(repr(error.value)), f" {output.unit}", unit, is_difference=True)
    return replace(error, value=quantity.value)
