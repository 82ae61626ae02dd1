"""An entry of [outputs]: where an output is, or how it is worked out."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, PositiveInt, model_validator

from torchsaea.common.errors import InputError
from torchsaea.common.schema import validated
from torchsaea.problems.expressions.arithmetic import Expression
from torchsaea.simulators.reading.takes import CHOICES, Take

UNIT_LENGTH = 60


class Output(BaseModel, extra="forbid", strict=True):
    """With no pattern, column or formula, the output is looked for under its name."""

    pattern: str | None = None
    file: str | None = None
    unit: str | None = None
    formula: str | None = None
    column: str | int | None = None
    columns: list[str] | None = None
    each: str | None = None
    where: str | None = None
    after: str | None = None
    tail: PositiveInt | None = None
    take: Take | None = None

    @property
    def is_column(self) -> bool:
        return self.column is not None or self.each is not None

    @property
    def is_answer(self) -> bool:
        """Whether it is read as it would be with no entry: from JSON, a header or the last line with its name."""
        return self.model_dump(exclude_none=True).keys() <= {"file", "unit"}

    @property
    def is_label(self) -> bool:
        """Whether it gives no more than a unit, as it may for a derived value too."""
        return self.model_dump(exclude_none=True).keys() == {"unit"}

    @model_validator(mode="before")
    @classmethod
    def _is_table(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            raise InputError(
                f"Say what {given!r:.200} is: {{ pattern = ... }}, {{ column = ... }} or {{ formula = ... }}."
            )
        column = given.get("column")
        if column is not None and not (
            column.strip() if isinstance(column, str) else type(column) is int and column > 0
        ):
            raise InputError(f"column is a name in the header, or is counted from 1, and cannot be {column!r:.100}.")
        return given

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        given = self.model_dump(exclude_none=True).keys()
        if self.formula is not None and (others := sorted(given - {"formula", "unit"})):
            raise InputError(f"A formula has no {others[0]}. Give what is read a name of its own.")
        if len(kinds := sorted(given & {"pattern", "column", "each"})) > 1:
            raise InputError(f"Give either {kinds[0]} or {kinds[1]}, not both.")
        if not self.is_column and (others := sorted(given & {"columns", "where"})):
            raise InputError(f"{others[0]} goes with a table. Add the column to read, or a formula as each.")
        if self.tail not in (None, 1) and self.take is None:
            raise InputError(f"tail keeps {self.tail:,} values. Say what to make of them: add {CHOICES}.")
        if self.tail == 1 and self.take == "sd":
            raise InputError("A standard deviation needs a tail of at least 2.")
        if self.columns is not None and (not self.columns or len(set(self.columns)) < len(self.columns)):
            raise InputError("columns must give each of the table's columns a name of its own.")
        if self.columns is not None and isinstance(self.column, int) and self.column > len(self.columns):
            raise InputError(f"There is no column {self.column} among the {len(self.columns)} of columns.")
        if self.unit is not None and not 0 < len(self.unit.strip()) <= UNIT_LENGTH:
            raise InputError(f'unit must be a short text, such as "MPa", not {self.unit!r:.100}.')
        return self


def checked_entries(outputs: Any) -> dict[str, Output]:
    if not isinstance(outputs, Mapping) or not all(isinstance(name, str) and name.strip() for name in outputs):
        raise InputError("outputs must map names to how they are read: {'gain': {'pattern': ...}}.")
    return {name: validated(entry, Output, f"outputs.{name}") for name, entry in outputs.items()}


def problem_keywords(entries: Mapping[str, Output], derived: Any) -> dict[str, Any]:
    """What a `Problem` must know of the entries: their formulas, which are derived values, and their names."""
    formulas = {name: entry.formula for name, entry in entries.items() if entry.formula is not None}
    declared = set(entries)
    for name, text in formulas.items():
        try:
            declared.update(Expression(text).names)
        except InputError as error:
            raise InputError(f"outputs.{name}: {error}") from None
    if isinstance(derived, Mapping | None):
        for name in [name for name in derived or () if name in entries and not entries[name].is_label]:
            raise InputError(f"{name} is both in [outputs] and in [derived]. Give it in one place.")
        derived = {**(derived or {}), **formulas}
    return {"derived": derived, "_declared": declared}
