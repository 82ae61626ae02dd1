"""A model of each of a run's outputs, over the user's designs."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from torchsaea.evidence.history import History
from torchsaea.evidence.models.output_model import OutputModel


class OutputModels:
    """The models of a run's outputs, by name. Each is fitted when it is first used.

    Args:
        history: The run's n rows.
        measured: Each output's values (n,), by name. A value that does not count is NaN.
        noisy: The names of the outputs that have noise.

    Attributes:
        space: The map from designs to the models' unit cube. It covers designs outside today's bounds too.
        U: (n, d): each row's point in that cube.
        placed: (n,): True for the rows that are not discarded, and whose design the cube can represent.
    """

    def __init__(self, history: History, measured: Mapping[str, np.ndarray], noisy: Collection[str]) -> None:
        self._history = history
        self._measured = measured
        self._noisy = noisy
        self._models: dict[str, OutputModel] = {}
        is_kept = ~history.discarded
        self.space = history.problem.space.covering(history.X[is_kept])
        self.placed = is_kept & self.space.reaches(history.X)
        self.U = self.space.encode(history.X)

    def __getitem__(self, name: str) -> OutputModel:
        """The model of an output that has at least one value."""
        if name not in self._models:
            self._models[name] = self._fit(name)
        return self._models[name]

    def rows_of(self, name: str) -> np.ndarray:
        """The rows at whose designs this output can be estimated.

        Such a row has a value of some output, and it or a repeat of its design is used for training this one's model.
        """
        designs = self._history.designs
        measured_designs = designs[self._is_training_row(name)]
        has_any_value = np.any([~np.isnan(y) for y in self._measured.values()], axis=0)
        return np.flatnonzero(self.placed & has_any_value & np.isin(designs, measured_designs))

    def unexplained(self, name: str, suspects: np.ndarray) -> np.ndarray:
        """The rows whose measurement of this output its model cannot explain.

        They are those that lie far from all other values, and those in the mask `suspects` (n,) that it contradicts.
        """
        rows = np.flatnonzero(self._is_training_row(name))
        if not len(rows):
            return rows
        model = self[name]
        is_far = np.isin(self._measured[name][rows], model.wild_values)
        is_contradicted = suspects[rows] & model.contradicts(self.U[rows])
        return rows[is_far | is_contradicted]

    def estimate(self, name: str, rows: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """The noise-free value of an output and its standard deviation, both (k,), at the designs of k `rows`."""
        return self[name].estimate(self.U[rows])

    def _fit(self, name: str) -> OutputModel:
        """A new model of an output. The standard errors that the user gave count only if the output is noisy."""
        rows = self._is_training_row(name)
        is_noisy = name in self._noisy
        standard_errors = self._history.extras.get(f"{name}_sem") if is_noisy else None
        if standard_errors is not None:
            standard_errors = standard_errors[rows]
        return OutputModel(self.U[rows], self._measured[name][rows], is_noisy, standard_errors)

    def _is_training_row(self, name: str) -> np.ndarray:
        """(n,): True for the rows that have a point in the cube, and a value of this output."""
        return self.placed & ~np.isnan(self._measured[name])
