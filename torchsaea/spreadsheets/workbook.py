"""The sheets of an xlsx workbook as rows of cells, with the formatting that changes what a cell means."""

import io
import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from typing import Any

from torchsaea.common import limits
from torchsaea.common.errors import InputError, unknown
from torchsaea.spreadsheets.cells import as_cell, text_of

# Each row that is not blank, with its number.
Rows = list[tuple[int, list[str]]]

# When it streams a sheet, openpyxl reports neither of these. Otherwise it makes an object for every merged cell.
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s[^<>]*?ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_HIDDEN = re.compile(rb"""<(?:\w+:)?row(?=[^<>]*\shidden=["'](?:1|true))[^<>]*?\sr=["'](\d+)""")
# The parts of a number format that are shown as they are, or not at all.
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^]]*]')


def worksheets(name: str, data: bytes, wanted: str | None) -> dict[str, Rows]:
    """The rows of every sheet, or of the `wanted` one, by its title."""
    from openpyxl.reader.excel import ExcelReader

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings(action="ignore"):
            if sum(part.file_size for part in archive.infolist()) > limits.FILE_BYTES:
                raise InputError(f"{name} unpacks to more than the limit of {limits.FILE_BYTES // 2**20} MB.")
            values = ExcelReader(io.BytesIO(data), read_only=True, data_only=True)
            formulas = ExcelReader(io.BytesIO(data), read_only=True)
            values.read()
            formulas.read()
            if wanted is not None and wanted not in values.wb.sheetnames:
                raise unknown("sheet", wanted, values.wb.sheetnames)
            parts = {sheet.name: relation.target for sheet, relation in values.parser.find_sheets()}
            found = {}
            for sheet in values.wb.worksheets:
                if wanted in (None, sheet.title):
                    markup = archive.read(parts[sheet.title])
                    hidden = set(map(int, _HIDDEN.findall(markup)))
                    found[sheet.title] = _rows(name, sheet, formulas.wb[sheet.title], hidden)
                    _fill_merged(name, found[sheet.title], [span.decode() for span in _MERGED.findall(markup)])
            return found
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error type of its own for a damaged file
        raise InputError(f"{name} is not a readable xlsx workbook ({error!s:.100}). Save it as xlsx or CSV.") from None


def _rows(name: str, values: Any, formulas: Any, hidden: set[int]) -> Rows:
    # Some programs store a wrong size, which would cut the table short.
    values.reset_dimensions()
    formulas.reset_dimensions()
    rows: Rows = []
    size = 0
    for number, (row, typed) in enumerate(zip(values.rows, formulas.values, strict=True), start=1):
        size += max(len(row), 1)
        _check_size(name, size)
        cells = [_text(cell, formula, number in hidden) for cell, formula in zip(row, typed, strict=True)]
        if any(cells):
            rows.append((number, cells))
    return rows


def _text(source: Any, formula: Any, is_hidden: bool) -> str:
    # A formula that was never computed must not pass for an empty cell.
    text = text_of(formula if source.value is None and source.data_type == "n" else source.value)
    if not text:
        return text
    cell = as_cell(text)
    if cell.is_stored and "%" in source.number_format and "%" in _LITERAL.sub("", source.number_format):
        cell.is_percent = True
    if source.font.strike:
        cell.is_struck_out = True
    if is_hidden:
        cell.is_hidden = True
    return cell


def _fill_merged(name: str, rows: Rows, spans: list[str]) -> None:
    """Give every cell of a merged range the text of its first. A row with nothing of its own stays blank."""
    from openpyxl.utils import range_boundaries

    numbers = [number for number, _ in rows]
    size = 0
    for span in spans:
        left, top, right, bottom = range_boundaries(span)
        covered = rows[bisect_left(numbers, top) : bisect_right(numbers, bottom)]
        if not covered or covered[0][0] != top or not any(first := covered[0][1][left - 1 : left]):
            continue
        size += len(covered) * right
        _check_size(name, size)
        for number, cells in covered:
            cells += [""] * (right - len(cells))
            for column in range(left + (number == top), right + 1):
                cells[column - 1] = cell = as_cell(first[0]).copy()
                cell.merged_from = span
                cell.is_merged_across = column > left


def _check_size(name: str, cells: int) -> None:
    if cells > limits.CELLS:
        raise InputError(f"{name} has a sheet of more than {limits.CELLS:,} cells.")
