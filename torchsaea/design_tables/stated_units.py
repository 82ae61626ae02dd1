"""The units that a table states in a row under its header, and how its columns are converted to the run's."""

import re
from dataclasses import dataclass, field

from torchsaea.common.errors import InputError, warn
from torchsaea.common.units import is_unit
from torchsaea.design_tables.body import Body
from torchsaea.design_tables.outcomes import BLANK
from torchsaea.problems.scales import SAME, Scale, scale_between
from torchsaea.problems.variables.kinds import Choice
from torchsaea.problems.verdict import standard_errors
from torchsaea.spreadsheets.cells import fold

# A row with one of these words gives the columns' roles. Its "min" and "in" are then no minutes and no inches.
_ROLES = {"max", "out"}
_BRACKETED = re.compile(r"\[(.*)\]|\(([^()]*(?:\([^()]*\)[^()]*)*)\)")


@dataclass
class StatedUnits:
    """Each column's unit as the table states it, and the scale of each column that must be converted."""

    units: dict[str, str] = field(default_factory=dict)
    scales: dict[str, Scale] = field(default_factory=dict)


def stated_units(body: Body) -> StatedUnits:
    """A column goes to its unit in the problem or, with none there, to the one that an earlier table stated."""
    problem = body.problem
    wanted = body.past.units | problem.units
    stated = StatedUnits()
    wheres = {}
    for where, row in body.legends:
        for name, unit in _units_in(body, row, wanted).items():
            if stated.units.setdefault(name, unit) != unit:
                raise InputError(f"{where} has the unit {unit} for {name}, and the row above has {stated.units[name]}.")
            wheres[name] = where

    errors = standard_errors(problem)
    for name in dict.fromkeys([*stated.units, *(error for error in errors if error in body.header.places)]):
        # A standard error is in the unit of its output, unless it has one of its own.
        output = errors.get(name, name)
        given = stated.units.get(name) or stated.units.get(output)
        target = wanted.get(name) or wanted.get(output) or stated.units.get(output)
        if given and target:
            scale = _scale(body, wheres.get(name) or wheres[output], name, given, target)
            if scale != SAME:
                stated.scales[name] = scale.of_differences if name in errors else scale
                warn(f"{body.header.sheet.name} has {name} in {given}, which was converted to {target}.")
    return stated


def _units_in(body: Body, row: list[str], wanted: dict[str, str]) -> dict[str, str]:
    """By name, the units in a row of words. It has none if it gives the columns' types or roles."""
    problem = body.problem
    header = body.header
    known = {*problem.variables, *problem.reported_names, *body.past.recorded, *standard_errors(problem)}
    places = {cell: place for place, cell in enumerate(header.cells) if cell in wanted}
    places |= {name: header.place(name) for name in header.places if name in known}
    texts = {name: _unbracketed(row[place]) for name, place in places.items() if place < len(row)}
    texts = {name: text for name, text in texts.items() if fold(text) not in {*BLANK, "–", "—"} or is_unit(text)}
    if not _ROLES.isdisjoint(map(fold, texts.values())):
        return {}
    recognised = {name: text for name, text in texts.items() if text == wanted.get(name) or is_unit(text)}
    if not recognised:
        return {}
    # Among units, a word that is not known is one too, and must not be passed over.
    doubted = {
        name: text
        for name, text in texts.items()
        if name in wanted and (name not in problem.variables or problem.variables[name].is_numeric)
    }
    return recognised | doubted


def _unbracketed(text: str) -> str:
    match = _BRACKETED.fullmatch(text)
    return str(text if match is None else match[1] or match[2] or "").strip()


def _scale(body: Body, where: str, name: str, given: str, target: str) -> Scale:
    scale = scale_between(given, target)
    if scale is None:
        raise InputError(
            f"{where} says that {name} is in {given!r:.60}, but the run has it in {target}, and the two cannot be "
            f"converted. If the numbers are in {target}, write that in the cell. If not, convert them."
        )
    if scale != SAME and isinstance(body.problem.variables.get(name), Choice):
        raise InputError(
            f"{where} says that {name} is in {given}, but its options are in {target}. Write the options in that "
            f"column as the problem has them, and {target} in that cell."
        )
    return scale
