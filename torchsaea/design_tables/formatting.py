"""Where a workbook shows its reader something else than its cells hold."""

from collections.abc import Collection, Mapping

from torchsaea.common.errors import InputError, plural, warn
from torchsaea.problems.variables.kinds import Choice, Variable
from torchsaea.spreadsheets.cells import Cell, as_cell, readings

# The cells under a name, each with its row as a message names it.
Column = list[tuple[str, str]]


def check(
    kinds: Mapping[str, Variable],
    variables: Mapping[str, Column],
    outputs: Mapping[str, Column],
    with_unit: Collection[str],
) -> list[str]:
    """Refuse the cells that could mean two things, and return the outputs that are all in percent.

    The names `with_unit` have the unit %.
    """
    hidden: dict[str, None] = {}
    percentages = []
    for name, column in {**variables, **outputs}.items():
        filled = [(where, as_cell(text)) for where, text in column if text]
        numbers = [(where, cell) for where, cell in filled if readings(cell)]
        in_percent = all(cell.is_percent for _, cell in numbers)
        for where, cell in filled:
            if doubt := _doubt(cell, kinds.get(name), in_percent and name not in with_unit):
                raise InputError(f"{where}, column {name}: {doubt}.")
        hidden |= {where: None for where, cell in filled if cell.is_hidden and not cell.merged_from}
        if numbers and in_percent and name in outputs:
            percentages.append(name)
    if hidden:
        first, *others = hidden
        more = f" The same goes for {plural(len(others), 'more row')}." if others else ""
        warn(f"{first} is hidden, but was read like the others.{more}")
    return percentages


def percent_doubt(value: float) -> str:
    return f"{100 * value:g}% may be {100 * value:g} or {value:g}. Format it as a plain number, and check its value"


def _doubt(cell: Cell, kind: Variable | None, all_in_percent: bool) -> str | None:
    """`kind` is None for an output."""
    if cell.is_struck_out:
        return f"{cell:.60} is struck out, so it may count or not. Delete it, or remove the line"
    if cell.merged_from and readings(cell) and (kind is None or cell.is_merged_across):
        return (
            f"{cell:.60} is merged over {cell.merged_from}, so it may hold for each of those cells or for the first "
            "alone. Unmerge them, and fill in those that it holds for"
        )
    if cell.is_percent and float(cell) and (not all_in_percent or _takes(kind, 100 * float(cell))):
        return percent_doubt(float(cell))
    return None


def _takes(kind: Variable | None, shown: float) -> bool:
    """Whether a variable that is not just a fraction could have the value that a percentage shows."""
    if isinstance(kind, Choice):
        return round(shown, 9) in kind.options and shown > 1
    return kind is not None and kind.high > 1 and kind.low <= shown <= kind.high
