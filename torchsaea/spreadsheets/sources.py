"""CSV files, xlsx workbooks and DataFrames as rows of text."""

import contextlib
import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from os import PathLike
from typing import Any

from torchsaea.common import files, limits
from torchsaea.common.errors import InputError
from torchsaea.spreadsheets.cells import Cell, fold, text_of
from torchsaea.spreadsheets.escaping import unescape
from torchsaea.spreadsheets.workbook import worksheets

# The header is looked for in this many rows that are not blank.
TITLE_ROWS = 100
SEPARATORS = ",;\t|"
CODE_PAGES = [
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gbk", "cp949", "cp950", "mac-roman", "cp850"),
]


@dataclass(frozen=True)
class Sheet:
    """One place where the table may be: a worksheet, or a text file split at one of the separators."""

    name: str
    # The rows that are not blank, each with the number or label by which its author finds it.
    rows: Iterator[tuple[object, list[str]]]
    separator: str | None = None
    # The code page, if it had to be guessed.
    guess: str | None = None
    is_formatted: bool = False
    # The further levels of a DataFrame's column names, which are their units or types.
    legends: tuple[list[str], ...] = ()


def open_sheets(source: Any, words: list[str], encoding: str | None, sheet: str | None) -> list[Sheet]:
    """`words` are those that the table should hold, by which a legacy code page is recognised."""
    if hasattr(source, "itertuples"):
        _check_length("The DataFrame", len(source))
        return [_frame_sheet(source)]
    if not isinstance(source, str | PathLike):
        raise InputError(
            f"A table is a DataFrame or the path of a CSV or xlsx file, not {type(source).__name__}. "
            "Arrays need their results too: add(X, F)."
        )
    data = files.read_bytes(source)
    if data.startswith(b"PK\x03\x04"):
        found = worksheets(str(source), data, sheet)
        for rows in found.values():
            _check_length(str(source), len(rows) - 1)
        return [Sheet(f"{source} (sheet {title!r})", iter(rows), is_formatted=True) for title, rows in found.items()]
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source} is an old .xls file or has a password. Save it as plain xlsx or CSV.")
    guess = None if encoding or files.marked_encoding(data) else _code_page(str(source), data, words)
    text = files.read_text(source, encoding or guess)
    if text.count("\n") > limits.EVALUATIONS:
        with contextlib.suppress(csv.Error):
            _check_length(str(source), sum(map(any, csv.reader(io.StringIO(text)))) - 1)
    declared = re.match(r'"?sep=(.)', text, re.IGNORECASE)
    return [
        Sheet(str(source), _text_rows(str(source), text, separator), separator, guess)
        for separator in (declared[1] if declared and declared[1] != '"' else SEPARATORS)
    ]


def _check_length(name: str, rows: int) -> None:
    """Before the rows are read, which takes far longer than counting them."""
    if rows > limits.EVALUATIONS:
        raise InputError(f"{name} has more than {limits.EVALUATIONS:,} rows.")


def _code_page(name: str, data: bytes, words: list[str]) -> str | None:
    """None for UTF-8, and otherwise the code page in which the most of `words` appear."""
    with contextlib.suppress(UnicodeDecodeError):
        data.decode()
        return None
    telling = {fold(word) for word in words if not word.isascii()}
    found = {}
    for page in CODE_PAGES:
        with contextlib.suppress(UnicodeDecodeError):
            text = unicodedata.normalize("NFKC", data.decode(page)).casefold()
            found[page] = {word for word in telling if word in text}
            if not telling:
                break
    best = max(found, key=lambda page: len(found[page]))
    for page in found:
        if len(found[page]) == len(found[best]) and found[page] != found[best]:
            raise InputError(
                f"{name} may be in {best} or in {page}. Save it as UTF-8, or name it with --encoding "
                "(in Python, encoding=)."
            )
    return best


def _text_rows(name: str, text: str, separator: str) -> Iterator[tuple[object, list[str]]]:
    # An empty line is added at the end: only an unclosed quotation mark keeps it from being a row.
    reader = csv.reader(io.StringIO(text + "\n\n"), delimiter=separator, skipinitialspace=True)
    number, row = 0, list[str]()
    try:
        for number, row in enumerate(reader, start=1):
            if any(cells := [unescape(cell).strip().strip("\0") for cell in row]):
                yield number, cells
    except csv.Error:
        number, row = number + 1, [""]
    if row:
        raise InputError(f"Row {number} of {name} has a quotation mark that is never closed, or a huge cell.")


def _frame_sheet(frame: Any) -> Sheet:
    labels = frame.index
    if any(name is not None and name not in frame.columns for name in labels.names):
        frame = frame.reset_index(allow_duplicates=True)
    levels = (frame.columns.get_level_values(level) for level in range(1, frame.columns.nlevels))
    # Those are the names that pandas gives to empty cells.
    legends = tuple([re.sub(r"^Unnamed: \d+_level_\d+$", "", str(cell)).strip() for cell in level] for level in levels)
    return Sheet("the DataFrame", _frame_rows(frame, labels), legends=legends)


def _frame_rows(frame: Any, labels: Any) -> Iterator[tuple[object, list[str]]]:
    yield "of column names", [str(name).strip() for name in frame.columns.get_level_values(0)]
    rows = frame.astype(object).where(frame.notna(), None).itertuples(index=False, name=None)
    for label, row in zip(labels, rows, strict=True):
        if any(cells := [text_of(cell) for cell in row]):
            yield label, [cell if isinstance(cell, Cell) else unescape(cell) for cell in cells]
