"""The rows whose unit was changed by release 0.4, which changed the label and left the numbers as they were."""

from collections.abc import Iterable, Mapping


class Unconverted:
    """The journal cannot show whether the old label was wrong or the old numbers now are. So the user is told."""

    def __init__(self) -> None:
        # For each name, the unit that each of those rows was recorded in.
        self.units: dict[str, dict[int, str]] = {}

    def __contains__(self, row: int) -> bool:
        return any(row in recorded_in for recorded_in in self.units.values())

    def note(self, old_units: Mapping[str, str], new_units: Mapping[str, str], n_rows: int) -> None:
        """The units were replaced after so many rows of the history."""
        for name, old in old_units.items():
            new = new_units.get(name)
            if old and new and old != new:
                recorded_in = dict.fromkeys(range(n_rows), old) | self.units.get(name, {})
                self.units[name] = {row: unit for row, unit in recorded_in.items() if unit != new}

    def settle(self, row: int, names: Iterable[str]) -> None:
        """These values of a row have been given again, in today's units."""
        for name in names:
            self.units.get(name, {}).pop(row, None)
