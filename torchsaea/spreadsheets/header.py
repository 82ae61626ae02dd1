"""Finding the row of column names, among a file's sheets, separators and titles."""

import itertools
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace

from torchsaea.common.errors import InputError, printable
from torchsaea.spreadsheets.cells import as_cell, fold
from torchsaea.spreadsheets.sources import TITLE_ROWS, Sheet


@dataclass
class Header:
    """A row of column names. Its sheet has been read up to that row, so `sheet.rows` gives the rows below it."""

    sheet: Sheet
    cells: list[str] = field(default_factory=list)
    # The positions at which each wanted name appears.
    places: dict[str, list[int]] = field(default_factory=dict)
    # The further positions over which one of them is merged.
    spanned: dict[int, str] = field(default_factory=dict)

    @property
    def width(self) -> int:
        """The number of cells, without the empty ones at the end."""
        return max((place + 1 for place, cell in enumerate(self.cells) if cell), default=0)

    def place(self, name: str) -> int:
        """The position of the one column that has this name."""
        places = self.places[name]
        if len(places) > 1:
            raise InputError(f"{self.sheet.name} has {len(places)} columns for {name}. Keep one.")
        return places[0]

    def check_spans(self, where: str, row: list[str]) -> None:
        """Refuse a row that has several values under a name which is merged over several columns."""
        for place, name in self.spanned.items():
            if place < len(row) and row[place] and not as_cell(row[place]).is_merged_across:
                raise InputError(
                    f"{where} has several cells under {name}, which may be repeats or different things. "
                    "Give each column a name of its own, and each measurement a row."
                )


class Wanted:
    """The columns that a reader looks for. A cell may differ from a name in letter case and spacing.

    Args:
        names: The names to look for. With none, the header is the first row whose second cell is filled, since only
            the first column, which names the rows, may lack a name of its own.
        missing: Given the names that a row has, it returns those that the row must also have to be the header.
            By default the header needs all the `names`.
        aliases: Other spellings, each with the name that it stands for.
    """

    def __init__(
        self,
        names: Iterable[str],
        missing: Callable[[Collection[str]], list[str]] | None = None,
        aliases: Mapping[str, str] | None = None,
    ) -> None:
        self.names = list(dict.fromkeys(names))
        self.missing = missing or self._absent
        self._exact = {spelling.strip(): name for name in self.names for spelling in (name, printable(name))}
        self._folded = {fold(alias): name for alias, name in (aliases or {}).items()}
        counts = Counter(map(fold, self.names))
        # Names that differ by letter case alone must be spelt exactly.
        self._folded |= {fold(name): name for name in self.names if counts[fold(name)] == 1}

    def read(self, sheet: Sheet, row: list[str]) -> Header:
        """The row as a header, whether or not it has all that one needs."""
        header = Header(sheet, row)
        spelt_exactly = {self._exact.get(cell) for cell in row}
        for place, cell in enumerate(row):
            name = self._exact.get(cell) or self._folded.get(fold(cell))
            if name is None:
                continue
            if as_cell(cell).is_merged_across:
                header.spanned[place] = name
            elif cell in self._exact or name not in spelt_exactly:
                header.places.setdefault(name, []).append(place)
        return header

    def accepts(self, header: Header) -> bool:
        if self.names:
            return not self.missing(header.places)
        return len(header.cells) > 1 and header.cells[1] != ""

    def _absent(self, found: Collection[str]) -> list[str]:
        return [name for name in self.names if name not in found]


def find_header(sheets: list[Sheet], wanted: Wanted, remedy: str = "Give each a file.") -> Header:
    """The one header among the worksheets of a workbook, or among the ways to split a text file into cells.

    `remedy` tells the user what to do if two worksheets have such a header.
    """
    found = []
    nearest = Header(sheets[0])
    split_errors = []
    for sheet in sheets:
        try:
            header = _best_row(sheet, wanted)
        except InputError as error:
            # At a wrong separator, a quotation mark may seem never to close.
            split_errors.append(error)
            continue
        if header.cells and wanted.accepts(header):
            found.append(header)
            # Two names in one row are proof of the separator.
            if sheet.separator and len(header.places) > 1:
                return header
        elif _is_nearer(header, nearest):
            nearest = header
    if not found:
        raise split_errors[0] if split_errors else _no_header(nearest, wanted)
    if len(found) == 1:
        return found[0]
    if not sheets[0].separator:
        raise InputError(f"Both {found[0].sheet.name} and {found[1].sheet.name} hold such a table. {remedy}")
    return max(found, key=_fit_of_next_rows)


def _best_row(sheet: Sheet, wanted: Wanted) -> Header:
    """The first row that will do as the header, or else the row that has the most of the wanted names."""
    nearest = Header(sheet)
    for _, row in itertools.islice(sheet.rows, TITLE_ROWS):
        header = wanted.read(sheet, row)
        if wanted.accepts(header):
            return header
        if _is_nearer(header, nearest):
            nearest = header
    return nearest


def _is_nearer(header: Header, nearest: Header) -> bool:
    return not nearest.cells or len(header.places) > len(nearest.places)


def _no_header(nearest: Header, wanted: Wanted) -> InputError:
    name = nearest.sheet.name
    if not nearest.cells:
        return InputError(f"{name} is empty.")
    if not wanted.names:
        return InputError(f"{name} has no header with two or more columns.")
    missing = ", ".join(wanted.missing(nearest.places))
    cells = ", ".join(map(repr, nearest.cells))
    return InputError(f"{name} has no column for {missing:.300}. The row nearest to a header has: {cells:.300}.")


def _fit_of_next_rows(header: Header) -> tuple[float, int, int]:
    """The share and the number of the next rows that are as wide as the header, and then that width.

    At a wrong separator, such as a decimal comma, fewer rows fit. The rows are put back into the header's sheet.
    """
    rows = list(itertools.islice(header.sheet.rows, TITLE_ROWS))
    header.sheet = replace(header.sheet, rows=itertools.chain(rows, header.sheet.rows))
    width = header.width
    fitting = sum(len(row) >= width and not any(row[width:]) for _, row in rows)
    return fitting / max(len(rows), 1), fitting, width
