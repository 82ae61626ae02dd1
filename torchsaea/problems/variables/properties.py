"""What is known of a choice's options, such as an alloy's density, and the coordinates that models see of that."""

import math
import numbers
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np

from torchsaea.common import limits
from torchsaea.common.errors import InputError, warn
from torchsaea.problems.variables.packing import packed, unpacked
from torchsaea.spreadsheets.cells import SUMMARIES, fold
from torchsaea.spreadsheets.plain_table import Columns

# A property whose correlation with an earlier one is beyond this says nothing new.
ALIKE = 0.99
# More properties than this give way to their principal components: enough for this share of the variance, at most.
MOST_COORDINATES = 20
EXPLAINED = 0.9
# A positive property whose values span this ratio is seen by its logarithm.
WIDE_RATIO = 1000

# A number that is written as text, perhaps with a currency or a unit.
_QUANTITY = re.compile(r"[$€£¥]? ?[-+−]?\d[\d.,]*( ?[%€]| [^\d\s]\S{0,7})?")


class Properties:
    """For each property its values (k,), in the order of the options. Models see the `numbers`, not the `texts`."""

    def __init__(self, numbers: Mapping[str, np.ndarray], texts: Mapping[str, Sequence[str]]) -> None:
        self.numbers = dict(numbers)
        self.texts = {name: list(map(str, column)) for name, column in texts.items()}

    def of(self, index: int) -> dict[str, float | str]:
        """Those of one option. A whole number is an int, as a template needs it."""
        found = {name: float(column[index]) for name, column in self.numbers.items()}
        whole = {name: int(value) for name, value in found.items() if value.is_integer() and abs(value) < 2**53}
        return found | whole | {name: column[index] for name, column in self.texts.items()}

    def describe(self) -> dict[str, Any]:
        return {"numbers": {name: packed(column) for name, column in self.numbers.items()}, "texts": self.texts}

    @staticmethod
    def from_description(description: Mapping[str, Any]) -> "Properties":
        numbers = {name: unpacked(column) for name, column in description["numbers"].items()}
        return Properties(numbers, description["texts"])

    def __eq__(self, other: object) -> bool:
        if (
            not isinstance(other, Properties)
            or self.texts != other.texts
            or self.numbers.keys() != other.numbers.keys()
        ):
            return False
        return all(np.array_equal(column, other.numbers[name]) for name, column in self.numbers.items())

    def __hash__(self) -> int:
        return hash(frozenset(self.numbers))

    def points(self) -> np.ndarray | None:
        """(k, d): a point of the unit cube for each option, no two the same. None if no number varies."""
        # Sorted, so that the order of the columns changes nothing.
        columns = [self.numbers[name] for name in sorted(self.numbers)]
        scaled = [_unit(column) for column in columns if np.ptp(column) > 1e-12 * np.abs(column).max()]
        if not scaled:
            return None
        points = _distinct(np.column_stack(scaled))
        if points.shape[1] > min(MOST_COORDINATES, len(points) - 1):
            points = _principal_components(points)
        return _with_twins_apart(points)


def options_of(given: Any) -> tuple[Any, Properties | None]:
    """The options and their properties, from a table, a dict of dicts, or that pair. Anything else is just options."""
    if isinstance(given, tuple) and given and isinstance(given[-1], Properties):
        return given
    if isinstance(given, PathLike):
        return _from_file(given)
    if hasattr(given, "itertuples"):
        return _from_frame(given)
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


def _from_frame(frame: Any) -> tuple[list[Any], Properties]:
    _check_size(*frame.shape)
    names = [str(name) for name in frame.columns]
    _check_names(names)
    options = frame.index.tolist()
    columns = {}
    for name, (_, column) in zip(names, frame.items(), strict=True):
        is_numeric = isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf"
        columns[name] = (
            column.to_numpy(float) if is_numeric else column.astype(object).where(column.notna(), None).tolist()
        )
    return options, _checked(options, columns)


def _from_file(path: PathLike[str]) -> tuple[list[Any], Properties]:
    """The first column names the options."""
    table = Columns(path, limits.CANDIDATES)
    _check_size(len(table), len(table.names) - 1)
    _check_names(table.names[1:])
    options = list(map(str, table.texts(0)))
    if "" in options:
        raise InputError(f"{table.where(options.index(''))} has no name in its first column.")
    if fold(options[-1]).rstrip(":") in SUMMARIES - {"minimum", "maximum", "average", "median"}:
        raise InputError(f"{table.where(len(table) - 1)} is a summary ({options[-1]}), not an option. Delete that row.")
    columns: dict[str, Any] = {}
    for place, name in enumerate(table.names[1:], start=1):
        found = table.numbers(place)
        texts = table.texts(place)
        if not np.isnan(found).any():
            columns[name] = found
        elif 2 * np.isfinite(found).sum() < sum(map(bool, texts)):
            # Such as catalogue codes, a few of which happen to be numbers.
            columns[name] = list(texts)
        else:
            columns[name] = [text if math.isnan(number) else number for number, text in zip(found, texts, strict=True)]
    properties = _checked(options, columns)
    named = _as_numbers(options)
    if named is not options and (
        texts := [name for name, one in properties.texts.items() if len(set(one)) == len(one)]
    ):
        warn(f"The options of {table.title} are the numbers in its first column. To use {texts[0]}, put that first.")
    return named, properties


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


def _unit(column: np.ndarray) -> np.ndarray:
    if column.min() > 0 and column.max() / WIDE_RATIO > column.min():
        column = np.log(column)
    return (column - column.min()) / np.ptp(column)


def _distinct(points: np.ndarray) -> np.ndarray:
    """The columns of points (k, p), less those that are nearly an earlier one."""
    alike = np.abs(np.atleast_2d(np.corrcoef(points.T))) > ALIKE
    kept = np.ones(len(alike), bool)
    for column in range(len(alike)):
        if kept[column]:
            kept[column + 1 :] &= ~alike[column, column + 1 :]
    return points[:, kept]


def _principal_components(points: np.ndarray) -> np.ndarray:
    """All share one scale, on which the first spans 1: so together they weigh about as much as a few variables."""
    left, values, _ = np.linalg.svd((points - points.mean(0)) / points.std(0), full_matrices=False)
    shares = np.cumsum(values**2) / np.sum(values**2)
    count = min(MOST_COORDINATES, int(np.searchsorted(shares, EXPLAINED)) + 1)
    scores = left[:, :count] * values[:count]
    # The signs are LAPACK's whim.
    scores *= np.sign(scores[np.abs(scores).argmax(0), np.arange(count)])
    return 0.5 + (scores - (scores.min(0) + scores.max(0)) / 2) / np.ptp(scores, axis=0).max()


def _with_twins_apart(points: np.ndarray) -> np.ndarray:
    """Options that look the same may still behave otherwise. One more coordinate counts them off."""
    seen: Counter[bytes] = Counter()
    ranks = np.zeros(len(points))
    for row, point in enumerate(np.round(points * 1e6).astype(np.int64)):
        ranks[row] = seen[key := point.tobytes()]
        seen[key] += 1
    return np.column_stack([points, ranks / ranks.max()]) if ranks.any() else points
