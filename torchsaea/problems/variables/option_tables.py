"""Reading a choice's options and their properties from a file, a DataFrame or a dict of dicts."""

import math
import numbers
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from torchsaea.common import limits
from torchsaea.common.errors import InputError, warn
from torchsaea.problems.variables.properties import Properties
from torchsaea.spreadsheets.cells import SUMMARIES, fold, readings
from torchsaea.spreadsheets.plain_table import Columns

# A number that is written as text, perhaps with a currency or a unit.
_QUANTITY = re.compile(r"[$€£¥]? ?[-+−]?\d[\d.,]*( ?[%€]| [^\d\s]\S{0,7})?")


@dataclass
class OptionTable:
    """A table in which one column names the options, and the others are their properties.

    That column is the one with the variable's name, or else the first. A DataFrame's index is its first column.
    """

    title: str
    headings: list[str]
    # Each column twice: as it would name the options, and as it would be a property.
    as_options: list[Sequence[Any]]
    as_properties: list[Any]
    # For a file, where each row is. Its cells are text, which may stand for numbers.
    wheres: list[str] | None = None

    def key_for(self, variable: str | None) -> int:
        """The place of the column that names the options. `variable` is None while its name is not known yet."""
        if variable is None:
            # Repeated suppliers in the first column are no mistake if another column turns out to have the name.
            return next(filter(self._all_differ, range(len(self.headings))), 0)
        named = [place for place, heading in enumerate(self.headings) if heading == variable]
        named = named or [place for place, heading in enumerate(self.headings) if fold(heading) == fold(variable)]
        if not named:
            return 0
        if not self._all_differ(named[0]) and self._all_differ(0):
            warn(f"The column {variable} of {self.title} has gaps or repeats, so the first column names the options.")
            return 0
        return named[0]

    def read(self, key: int) -> tuple[list[Any], Properties]:
        """The options that the column at `key` names, and their properties."""
        options = list(self.as_options[key])
        if self.wheres is not None:
            _check_cells(options, self.wheres, self.headings[key] if key else "its first column")
        places = [place for place, heading in enumerate(self.headings) if place != key and heading]
        _check_names([self.headings[place] for place in places])
        properties = _checked(options, {self.headings[place]: self.as_properties[place] for place in places})
        if self.wheres is None:
            return options, properties
        as_numbers = _as_numbers(options)
        names = [name for name, column in properties.texts.items() if len(set(column)) == len(column)]
        if as_numbers is not options and key == 0 and names:
            warn(
                f"The options of {self.title} are the numbers in its first column. To use {names[0]}, put that first, "
                "or give the variable that name."
            )
        return as_numbers, properties

    def _all_differ(self, place: int) -> bool:
        texts = list(map(str, self.as_options[place]))
        return "" not in texts and len(set(texts)) == len(texts)


def table_of(given: Any, variable: str | None = None) -> OptionTable | None:
    """The table, if a path or a DataFrame was given. `variable` is the choice's name, if that is known."""
    if isinstance(given, PathLike):
        return _from_file(given, variable)
    if hasattr(given, "itertuples"):
        return _from_frame(given)
    return None


def options_of(given: Any) -> tuple[Any, Properties | None]:
    """The options and their properties, from a dict of dicts or from that pair. Anything else is just options."""
    if isinstance(given, tuple) and given and isinstance(given[-1], Properties):
        return given
    if isinstance(given, Mapping) and given and all(map(_is_record, given.values())) and not _are_unrelated(given):
        names = dict.fromkeys(name for record in given.values() for name in record)
        _check_size(len(given), len(names))
        columns = {name: [record.get(name) for record in given.values()] for name in names}
        if any(isinstance(value, numbers.Real | str) for column in columns.values() for value in column):
            return list(given), _checked(list(given), columns)
    return given, None


def _is_record(given: Any) -> bool:
    return isinstance(given, Mapping) and all(
        isinstance(name, str) and isinstance(value, numbers.Real | np.bool_ | str | None)
        for name, value in given.items()
    )


def _are_unrelated(given: Mapping[Any, Any]) -> bool:
    """Whether each option has keys, but none is common to all: those are settings of its own, and not properties."""
    return all(given.values()) and not set.intersection(*map(set, given.values()))


def _from_frame(frame: Any) -> OptionTable:
    _check_size(*frame.shape)
    names = [str(name) for name in frame.columns]
    _check_names(names)
    index = frame.index.tolist()
    index_name = "" if frame.index.name is None or str(frame.index.name) in names else str(frame.index.name)
    table = OptionTable("the DataFrame", [index_name, *names], [index], [index])
    for _, column in frame.items():
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
            table.as_options.append(column.to_numpy())
            table.as_properties.append(column.to_numpy(float))
        else:
            cells = column.astype(object).where(column.notna(), None).tolist()
            table.as_options.append(cells)
            table.as_properties.append(cells)
    return table


def _from_file(path: PathLike[str], variable: str | None) -> OptionTable:
    columns = Columns(path, limits.CANDIDATES)
    _check_size(len(columns), len(columns.names) - 1)
    wheres = [columns.where(row) for row in range(len(columns))]
    table = OptionTable(columns.title, list(map(str, columns.names)), [], [], wheres)
    for place in range(len(columns.names)):
        texts = list(map(str, columns.texts(place)))
        table.as_options.append(texts)
        try:
            table.as_properties.append(_as_property(columns.numbers(place), texts))
        except InputError:
            # The first column is seldom a property, and a name such as 1,234 in it need not be read as a number.
            if place:
                raise
            table.as_properties.append(texts)
    if variable is None or fold(variable) not in map(fold, table.headings):
        _check_header(table)
    _check_names(table.headings[1:])
    return table


def _as_property(found: np.ndarray, texts: list[str]) -> Any:
    """A file's column, from its cells as numbers (k,), NaN where they are none, and as text."""
    if not np.isnan(found).any():
        return found
    if 2 * np.isfinite(found).sum() < sum(map(bool, texts)):
        # Such as catalogue codes, a few of which happen to be numbers.
        return texts
    return [text if math.isnan(number) else number for number, text in zip(found, texts, strict=True)]


def _check_header(table: OptionTable) -> None:
    """Refuse a first row that has a number above every column of numbers, since it may be an option like the rest."""
    pairs = zip(table.headings[1:], table.as_properties[1:], strict=True)
    above_numbers = [heading for heading, column in pairs if isinstance(column, np.ndarray)]
    first = table.headings[0]
    if first and above_numbers and all(map(readings, above_numbers)):
        raise InputError(
            f"The first row of {table.title} may be its header, or the option {first!r:.60}, since it has numbers "
            "too. If it is an option, add a row of names above it. If it is the header, leave its first cell empty."
        )


def _check_cells(options: list[str], wheres: list[str], column: str) -> None:
    if "" in options:
        raise InputError(f"{wheres[options.index('')]} has no name in {column}.")
    if fold(options[-1]).rstrip(":") in SUMMARIES - {"minimum", "maximum", "average", "median"}:
        raise InputError(f"{wheres[-1]} is a summary ({options[-1]}), not an option. Delete that row.")


def _as_numbers(names: list[str]) -> list[Any]:
    """Numbers, if they are all written as Python would write them. So 007 and 1.10 stay names."""
    try:
        found = [int(name) if name.lstrip("-").isdigit() else float(name) for name in names]
    except ValueError:
        return names
    return found if list(map(str, found)) == names and np.isfinite(np.array(found, float)).all() else names


def _check_size(options: int, properties: int) -> None:
    limits.whole_number("The number of options", options, 1, limits.CANDIDATES)
    limits.whole_number("The number of properties", properties, 0, limits.PROPERTIES)
    limits.whole_number("The number of options times properties", options * properties, 0, limits.CELLS)


def _check_names(names: list[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1 or not name.strip():
            raise InputError(f"Each property needs a name of its own, but {count} have the name {name!r}.")


def _checked(options: list[Any], columns: Mapping[str, Any]) -> Properties:
    """A property is all numbers or all text, and every option has it."""
    found = {}
    texts = {}
    for name, column in columns.items():
        if isinstance(column, list):
            is_number = [isinstance(value, numbers.Real | np.bool_) and value == value for value in column]
            if not any(is_number):
                texts[name] = ["" if value is None or value != value else value for value in column]
                if all(map(_QUANTITY.fullmatch, map(str, texts[name]))):
                    warn(f"The property {name} is text, such as {texts[name][0]!r}, which models do not see.")
                continue
            values = np.array([value if ok else np.nan for value, ok in zip(column, is_number, strict=True)], float)
        else:
            values = column
        if np.isnan(values).all():
            continue
        if not np.isfinite(values).all():
            row = int(np.isfinite(values).argmin())
            has = f"{column[row]!r:.60} for" if isinstance(column[row], str) and column[row] else "no finite"
            raise InputError(
                f"The option {options[row]!r:.100} has {has} {name}, where others have a number. "
                "Give it one, or leave that property out."
            )
        found[name] = np.array(values, dtype=np.float64)
    return Properties(found, texts)
