"""Writing tables that a spreadsheet opens rightly, and never takes for formulas."""

import csv
import io
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TextIO

from torchsaea.common import files
from torchsaea.common.errors import printable
from torchsaea.spreadsheets.escaping import escape

Columns = Mapping[str, Sequence[Any]]


def csv_bytes(columns: Columns) -> bytes:
    """The table in UTF-8. Beyond ASCII it has a byte-order mark, without which Excel guesses a code page."""
    write_csv(columns, buffer := io.StringIO())
    text = buffer.getvalue()
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def write_csv(columns: Columns, file_or_path: TextIO | str | os.PathLike[str]) -> None:
    """Floats keep every digit; None and NaN are empty. A path is replaced whole or not at all."""
    if isinstance(file_or_path, str | os.PathLike):
        files.replace(Path(file_or_path), csv_bytes(columns))
        return
    writer = csv.writer(file_or_path, lineterminator="\n")
    for row in _rows(columns):
        writer.writerow([escape(cell) if isinstance(cell, str) else cell for cell in row])


def write_xlsx(columns: Columns, path: str | os.PathLike[str]) -> None:
    """The same table as a workbook, in which text is marked as text and needs no escaping."""
    from openpyxl import Workbook

    book = Workbook()
    sheet = book.active
    sheet.freeze_panes = "A2"
    for row, values in enumerate(_rows(columns), start=1):
        for column, value in enumerate(values, start=1):
            if isinstance(value, str):
                sheet.cell(row, column, value).data_type = "s"
            else:
                sheet.cell(row, column, value)
    book.save(buffer := io.BytesIO())
    files.replace(Path(path), buffer.getvalue())


def _rows(columns: Columns) -> list[list[Any]]:
    return [[_plain(cell) for cell in row] for row in (columns, *zip(*columns.values(), strict=True))]


def _plain(cell: Any) -> str | int | float | None:
    cell = cell.item() if hasattr(cell, "item") else cell
    if cell is None or cell != cell:
        return None
    return cell if isinstance(cell, int | float) else printable(str(cell))
