"""A model of each of a run's outputs, over the user's designs."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from torchsaea.evidence.history import History
from torchsaea.evidence.models.output_model import OutputModel


class OutputModels:
    """Of the values in `measured`, (n,) by name and NaN where they do not count. Each is fitted on first use."""

    def __init__(self, history: History, measured: Mapping[str, np.ndarray], noisy: Collection[str]) -> None:
        self._history = history
        self._measured = measured
        self._noisy = noisy
        self.space = history.problem.space.covering(history.X[~history.discarded])
        # (n,): the rows that have a place in the models.
        self.placed = ~history.discarded & self.space.reaches(history.X)
        self.U = self.space.encode(history.X)
        self._models: dict[str, OutputModel] = {}

    def __getitem__(self, name: str) -> OutputModel:
        """The model of an output that has at least one value."""
        if name not in self._models:
            y = self._measured[name]
            rows = self.placed & ~np.isnan(y)
            is_noisy = name in self._noisy
            sem = self._history.extras.get(f"{name}_sem") if is_noisy else None
            self._models[name] = OutputModel(self.U[rows], y[rows], is_noisy, None if sem is None else sem[rows])
        return self._models[name]

    def rows_of(self, name: str) -> np.ndarray:
        """The rows that count, and whose design has a measurement of this output that its model knows."""
        designs = self._history.designs
        is_known = self.placed & ~np.isnan(self._measured[name])
        has_values = np.any([~np.isnan(y) for y in self._measured.values()], axis=0)
        return np.flatnonzero(self.placed & has_values & np.isin(designs, designs[is_known]))

    def unexplained(self, name: str, suspects: np.ndarray) -> np.ndarray:
        """The rows with a wild measurement of this output, and those of a mask (n,) that its model contradicts."""
        y = self._measured[name]
        rows = np.flatnonzero(self.placed & ~np.isnan(y))
        if not len(rows):
            return rows
        model = self[name]
        return rows[np.isin(y[rows], model.wild_values) | (suspects[rows] & model.contradicts(self.U[rows]))]

    def estimate(self, name: str, rows: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """The noise-free value of an output, and its deviation, for the designs of some rows."""
        return self[name].estimate(self.U[rows])
