"""A list of the only designs that exist, such as a supplier's stock. It is a rule like any other."""

from collections.abc import Collection, Mapping
from os import PathLike
from typing import Any

import numpy as np

from torchsaea.common import limits
from torchsaea.common.errors import InputError
from torchsaea.problems.variables.kinds import Variable
from torchsaea.problems.variables.packing import packed, unpacked
from torchsaea.problems.variables.space import Space
from torchsaea.spreadsheets.cells import Spellings, as_cell
from torchsaea.spreadsheets.plain_table import Columns, columns_of

# The share of a number by which one program's reading of its digits may differ from another's.
PARSING_ERROR = 1e-12


class Candidates:
    """X (k, n_var) holds each design once, in an order that does not depend on the table's."""

    text = "the list of candidates"

    def __init__(self, source: Any, space: Space) -> None:
        self.names = list(space.variables)
        try:
            X = _read(source, space)
        except InputError as error:
            raise InputError(f"candidates: {error}") from None
        self._listed, rows = np.unique(_keys(X), return_index=True)
        self.X = X[rows]

    def excess(self, X: np.ndarray) -> np.ndarray:
        """(n,): 0 for the designs X (n, n_var) that are listed, and 1 for others."""
        keys = _keys(X)
        places = np.searchsorted(self._listed, keys).clip(max=len(self.X) - 1)
        return (self._listed[places] != keys).astype(np.float64)

    def matched(self, x: np.ndarray, slack: np.ndarray | float = 0) -> np.ndarray:
        """The one candidate that x (n_var,) is a rounding of, within `slack`; or else x."""
        rows = np.arange(len(self.X))
        for column, value, most in zip(self.X.T, x, slack + PARSING_ERROR * np.abs(x), strict=True):
            rows = rows[np.abs(column[rows] - value) <= most]
        if len(rows) > 1 and np.any(slack):
            return self.matched(x)
        return self.X[rows[0]].copy() if len(rows) == 1 else x

    def describe(self) -> list[Any]:
        return [packed(column) for column in self.X.T]

    @staticmethod
    def rows_of(description: list[Any]) -> np.ndarray:
        return np.column_stack([unpacked(column) for column in description])


def _keys(X: np.ndarray) -> np.ndarray:
    # Adding 0 makes -0 into 0.
    return np.ascontiguousarray(X + 0.0, dtype="<f8").view(f"S{8 * X.shape[1]}").ravel()


def _read(source: Any, space: Space) -> np.ndarray:
    if isinstance(source, str | PathLike) or hasattr(source, "itertuples"):
        words = [str(option) for kind in space.variables.values() for option in kind.options[: limits.CHOICES]]
        return _from_table(columns_of(source, limits.CANDIDATES, list(space.variables), words), space)
    if not isinstance(source, Collection) or isinstance(source, Mapping) or getattr(source, "ndim", 2) != 2:
        raise InputError(f"give a DataFrame, the path of a table or a list of designs; not {source!r:.100}.")
    limits.whole_number("their number", len(source), 1, limits.CANDIDATES)
    limits.whole_number("their number times the variables", len(source) * len(space.variables), 1, limits.CELLS)
    is_matrix = isinstance(source, np.ndarray) and source.dtype == float and source.shape[1] == len(space.variables)
    if is_matrix and np.array_equal(X := np.asarray(source), space.nearest(X)):
        return X
    designs = []
    for place, design in enumerate(source, start=1):
        try:
            designs.append(space.vector(design))
        except InputError as error:
            raise InputError(f"design {place}: {error}.") from None
    return np.array(designs)


def _from_table(table: Columns, space: Space) -> np.ndarray:
    """A cell may hold anything where its variable is inactive."""
    kinds = list(space.variables.values())
    places = [table.place(name) for name in space.variables]
    columns = [
        _indices(table, place, kind) if kind.options else table.numbers(place)
        for place, kind in zip(places, kinds, strict=True)
    ]
    X = space.canonical(np.column_stack(columns))
    with np.errstate(invalid="ignore"):
        doubtful = np.argwhere(~(space.nearest(X) == X) & space.active(X))
    for row, index in doubtful.tolist():
        kind = kinds[index]
        place = places[index]
        try:
            if np.isnan(X[row, index]):
                _refuse(kind, table.texts(place)[row])
            X[row, index] = kind.number(X[row, index])
        except InputError as error:
            raise table.error(row, place, str(error)) from None
    return X


def _indices(table: Columns, place: int, kind: Variable) -> np.ndarray:
    """(k,), NaN where a cell is no option."""
    spellings = Spellings(kind.options)
    keys = [(text, as_cell(text).is_stored) for text in table.texts(place)]
    found = {}
    for key in dict.fromkeys(keys):
        # The option None is written as an empty cell.
        text = "None" if not key[0] and None in kind.options else key[0]
        try:
            found[key] = float(spellings.index(text))
        except InputError:
            found[key] = np.nan
    return np.array([found[key] for key in keys])


def _refuse(kind: Variable, text: str) -> None:
    if text and kind.options:
        Spellings(kind.options).index(text)
    raise InputError(f"{text!r:.60} is not a number" if text else "the cell is empty")
