"""What is known of a choice's options, such as an alloy's density, and the coordinates that models see of that."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from torchsaea.problems.variables.packing import packed, unpacked

# A property whose correlation with an earlier one is beyond this says nothing new.
ALIKE = 0.99
# More properties than this give way to their principal components: enough for this share of the variance, at most.
MOST_COORDINATES = 20
EXPLAINED = 0.9
# A positive property whose values span this ratio is seen by its logarithm.
WIDE_RATIO = 1000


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
        scaled = [_unit(column) for column in columns if np.ptp(column / 2) > 1e-12 * np.abs(column / 2).max()]
        if not scaled:
            return None
        points = _distinct(np.column_stack(scaled))
        if points.shape[1] > min(MOST_COORDINATES, len(points) - 1):
            points = _principal_components(points)
        return _with_twins_apart(points)


def _unit(column: np.ndarray) -> np.ndarray:
    if column.min() > 0 and column.max() / WIDE_RATIO > column.min():
        column = np.log(column)
    # The distance between two halves is finite, even for the largest floats.
    halves = column / 2
    return (halves - halves.min()) / np.ptp(halves)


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
