"""A plain table, such as a catalogue, as named columns. It may be long, so a column is read at once where it can be."""

import re
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from torchsaea.common import limits
from torchsaea.common.errors import InputError
from torchsaea.spreadsheets import cells
from torchsaea.spreadsheets.cells import as_cell
from torchsaea.spreadsheets.header import Wanted, find_header
from torchsaea.spreadsheets.sources import Sheet, open_sheets

_REMEDY = "Save the table as xlsx, or with decimal points and no thousands marks"
_NOT_PLAIN = re.compile(r"[^0-9eE.+-]")


class Columns:
    """The rows under a header, which has the `wanted` names or, with none, is the first row that is full."""

    def __init__(self, source: Any, most_rows: int, wanted: Collection[str] = (), words: Collection[str] = ()) -> None:
        self._header = find_header(open_sheets(source, [*wanted, *words], None, None), Wanted(wanted))
        self._sheet = self._header.sheet
        self.title = self._sheet.name
        self.names = self._header.cells[: self._header.width]
        # Files that were joined repeat the header.
        body = ((label, row) for label, row in self._sheet.rows if row not in (self.names, self._header.cells))
        rows = limits.at_most(f"rows of {self.title}", body, most_rows)
        limits.whole_number(f"The number of cells of {self.title}", len(rows) * len(self.names), 0, limits.CELLS)
        if not rows:
            raise InputError(f"{self.title} has no rows under its header.")
        self._labels = [label for label, _ in rows]
        width = len(self.names)
        for index, (_, row) in enumerate(rows):
            if self._sheet.separator and any(row[width:]):
                raise InputError(f"{self.where(index)} has {len(row)} cells, but the header has {width}.")
            if self._header.spanned:
                self._header.check_spans(self.where(index), row)
            row += [""] * (width - len(row))
        self._columns = list(zip(*(row for _, row in rows), strict=False))

    def __len__(self) -> int:
        return len(self._labels)

    def where(self, row: int) -> str:
        return f"Row {self._labels[row]} of {self.title}"

    def place(self, name: str) -> int:
        """The position of the column for one of the wanted names."""
        return self._header.place(name)

    def texts(self, place: int) -> Sequence[str]:
        if self._sheet.is_formatted:
            for row, cell in enumerate(map(as_cell, self._columns[place])):
                if cell.is_struck_out or cell.is_percent:
                    doubt = "struck out, so it may count or not" if cell.is_struck_out else "shown in percent"
                    raise self.error(row, place, f"{cell:.60} is {doubt}. Make it a plain cell")
        return self._columns[place]

    def numbers(self, place: int) -> np.ndarray:
        """(n,), NaN where a cell is no number."""
        texts = self.texts(place)
        if not _NOT_PLAIN.search("".join(texts)) and self._marks == {"."}:
            try:
                return np.array(texts, dtype=np.float64)
            except ValueError:
                pass
        found = list(map(cells.readings, texts))
        in_column = cells.marks_shown(
            one for one, text in zip(found, texts, strict=True) if not as_cell(text).is_stored
        )
        numbers = np.full(len(texts), np.nan)
        for row, (text, readings) in enumerate(zip(texts, found, strict=True)):
            try:
                if readings:
                    numbers[row] = cells.choose(text, readings, in_column, self._marks, _REMEDY).value
            except InputError as error:
                raise self.error(row, place, str(error)) from None
        return numbers

    def error(self, row: int, place: int, cause: str) -> InputError:
        return InputError(f"{self.where(row)}, column {self.names[place]}: {cause}.")

    @cached_property
    def _marks(self) -> set[str]:
        """The table's decimal marks. With no comma in a cell it is a point, unless semicolons hint otherwise."""
        is_hinted = self._sheet.separator == ";"
        if not is_hinted and not any("," in "".join(column) for column in self._columns):
            return {"."}
        typed = {text for column in self._columns for text in column if not as_cell(text).is_stored}
        return cells.marks_shown(map(cells.readings, typed)) or (set() if is_hinted else {"."})


class _FrameColumns(Columns):
    """A DataFrame's numbers need not go through text."""

    def __init__(self, frame: Any, most_rows: int, wanted: Collection[str]) -> None:
        self.title = "the DataFrame"
        limits.whole_number("The number of rows of the DataFrame", len(frame), 1, most_rows)
        limits.whole_number("The number of cells of the DataFrame", len(frame) * len(wanted), 0, limits.CELLS)
        self._labels = list(frame.index)
        if any(name is not None and name not in frame.columns for name in frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
        self._frame = frame
        self.names = [str(name).strip() for name in frame.columns.get_level_values(0)]
        names_only = Sheet("The DataFrame", iter([(0, self.names)]))
        self._header = find_header([names_only], Wanted(wanted))

    def texts(self, place: int) -> Sequence[str]:
        column = self._frame.iloc[:, place]
        return [cells.text_of(value) for value in column.astype(object).where(column.notna(), None)]

    def numbers(self, place: int) -> np.ndarray:
        column = self._frame.iloc[:, place]
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
            return column.to_numpy(np.float64)
        return super().numbers(place)

    @cached_property
    def _marks(self) -> set[str]:
        return {"."}


def columns_of(source: Any, most_rows: int, wanted: Collection[str], words: Collection[str] = ()) -> Columns:
    """Of a DataFrame or a file. `words` are others that it should hold, by which its code page is recognised."""
    if hasattr(source, "itertuples"):
        return _FrameColumns(source, most_rows, wanted)
    return Columns(source, most_rows, wanted, words)
