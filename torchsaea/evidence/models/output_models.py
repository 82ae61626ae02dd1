"""A model of each of a run's outputs, over the user's designs.

Outputs that are measured together often share their noise, as a well and its control share a plate. A formula of both
may cancel that noise, but only in the measurements: separate estimates no longer hold it in equal parts. So a formula
or a limit that *combines* noisy outputs is worked out for each measurement, and gets a model of its own.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cached_property

import numpy as np

from torchsaea.evidence.history import History
from torchsaea.evidence.models.output_model import OutputModel
from torchsaea.evidence.models.propagation import largest_rise
from torchsaea.problems.expressions.formulas import Formulas
from torchsaea.problems.expressions.logic import Comparison

# The random designs with which a run's own are compared. More judge their spread more steadily, and take longer.
RANDOM_POINTS = 200

Columns = Mapping[str, np.ndarray]
# What has a model: an output or a formula by its name, or the margin of a comparison.
Quantity = str | Comparison


class OutputModels:
    """The models of a run's outputs, by name. Each is fitted when it is first used.

    Args:
        history: The run's n rows.
        counted: (n,): the rows whose values count as measurements.
        measured: Each output's values (n,), by name. A value that does not count is NaN.
        noisy: The names of the outputs that have noise.

    Attributes:
        space: The map from designs to the models' unit cube. It covers designs outside today's bounds too.
        U: (n, d): each row's point in that cube.
        placed: (n,): True for the rows that are not discarded, and whose design the cube can represent.
        combined: The formulas that have models of their own.
        formulas: The other formulas, to which the `combined` ones are outputs.
    """

    def __init__(self, history: History, counted: np.ndarray, measured: Columns, noisy: Collection[str]) -> None:
        problem = history.problem
        self._history = history
        self._counted = counted
        self._outputs = measured
        self._noisy = noisy
        self._models: dict[Quantity, OutputModel] = {}
        is_kept = ~history.discarded
        self.space = problem.space.covering(history.X[is_kept])
        self.placed = is_kept & self.space.reaches(history.X)
        self.U = self.space.encode(history.X)

        expressions = problem.formulas.expressions
        combining = [name for name in problem.formulas.texts if self.combines(expressions[name].names)]
        self.combined = [name for name in combining if self._is_training_row(name).any()]
        self.formulas = problem.formulas
        if self.combined:
            texts = {name: text for name, text in problem.formulas.texts.items() if name not in self.combined}
            self.formulas = Formulas(texts, problem.space, [*problem.outputs, *self.combined])

    def __getitem__(self, quantity: Quantity) -> OutputModel:
        """The model of a quantity that has at least one value."""
        if quantity not in self._models:
            self._models[quantity] = self._fit(quantity)
        return self._models[quantity]

    @property
    def estimated(self) -> list[str]:
        """The noisy outputs, and the `combined` formulas that objectives or requirements depend on."""
        judged = self.formulas.outputs(self._history.problem.judged_names)
        return [*self._noisy, *(name for name in self.combined if name in judged)]

    def combines(self, names: Iterable[str]) -> bool:
        """Whether an expression of these names joins several outputs, one of which is noisy.

        One that involves a flag does not count, since smoothing it would turn a fail into a partial pass.
        """
        formulas = self._history.problem.formulas
        measured_names = [name for name in names if formulas.outputs([name])]
        outputs = formulas.outputs(measured_names)
        if len(measured_names) < 2 or len(outputs) < 2 or not set(outputs) & set(self._noisy):
            return False
        return not any(map(self._is_flag, outputs))

    def measurements(self, quantity: Quantity) -> np.ndarray:
        """(n,): a quantity's value in each row, or NaN if it has none that counts."""
        if isinstance(quantity, str) and quantity in self._outputs:
            return self._outputs[quantity]
        values = self._function(quantity)(self._history.outputs)
        return np.where(self._counted & np.isfinite(values), values, np.nan)

    def rows_of(self, quantity: Quantity) -> np.ndarray:
        """The counted rows at whose designs this quantity can be estimated.

        Such a row has a value of some output, and it or a repeat of its design is used for training this one's model.
        """
        designs = self._history.designs
        is_training_row = self._is_training_row(quantity)
        has_any_value = is_training_row | np.any([~np.isnan(y) for y in self._outputs.values()], axis=0)
        return np.flatnonzero(self.placed & has_any_value & np.isin(designs, designs[is_training_row]))

    def unexplained(self, name: str, suspects: np.ndarray) -> np.ndarray:
        """The rows whose measurement of this output its model cannot explain.

        They are those that lie far from all other values, and those in the mask `suspects` (n,) that it contradicts.
        """
        rows = np.flatnonzero(self._is_training_row(name))
        if not len(rows):
            return rows
        model = self[name]
        is_far = np.isin(self.measurements(name)[rows], model.wild_values)
        is_contradicted = suspects[rows] & model.contradicts(self.U[rows])
        return rows[is_far | is_contradicted]

    def estimate(self, quantity: Quantity, otherwise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The noise-free value of a quantity at each row's design, and its standard deviation, both (n,).

        A row at which it cannot be estimated has its value from `otherwise` (n,), and a standard deviation of NaN.
        """
        values = np.array(otherwise, dtype=np.float64)
        stds = np.full(len(values), np.nan)
        rows = self.rows_of(quantity)
        if len(rows):
            values[rows], stds[rows] = self[quantity].estimate(self.U[rows])
        return values, stds

    def _fit(self, quantity: Quantity) -> OutputModel:
        """A new model. The standard errors that the user gave count only if the quantity is noisy."""
        rows = self._is_training_row(quantity)
        is_noisy = quantity in self._noisy or quantity not in self._outputs
        sem = self._standard_errors(quantity)[rows] if is_noisy else None
        return OutputModel(self.U[rows], self.measurements(quantity)[rows], is_noisy, sem, self._anywhere)

    @cached_property
    def _anywhere(self) -> np.ndarray:
        """(p, d): random points of the space."""
        return self.space.encode(self.space.sample(np.random.default_rng(0), RANDOM_POINTS))

    def _standard_errors(self, quantity: Quantity) -> np.ndarray:
        """(n,): those that were given for a noisy quantity, or that follow from those of its outputs. NaN elsewhere."""
        history = self._history
        if isinstance(quantity, str) and (quantity in self._outputs or f"{quantity}_sem" in history.extras):
            return history.extras.get(f"{quantity}_sem", np.full(len(history), np.nan))
        outputs = history.problem.formulas.outputs([quantity] if isinstance(quantity, str) else quantity.names)
        errors = {name: self._standard_errors(name) for name in outputs if name in self._noisy}
        usable_errors = {name: np.where(sem >= 0, sem, np.nan) for name, sem in errors.items()}
        return largest_rise(self._function(quantity), history.outputs, usable_errors, either_way=True)

    def _function(self, quantity: Quantity) -> Callable[[Columns], np.ndarray]:
        """What works out a formula or a margin (n,) from the outputs' columns."""
        formulas = self._history.problem.formulas
        X = self._history.X
        if isinstance(quantity, str):
            return lambda outputs: formulas.columns(X, outputs, [quantity])[quantity]
        return lambda outputs: quantity.margin(formulas.columns(X, outputs, quantity.names))

    def _is_flag(self, name: str) -> bool:
        """Whether an output is exact, and has only been 0 or one other value."""
        y = self._outputs[name]
        levels = np.unique(y[~np.isnan(y)])
        return name not in self._noisy and len(levels) <= 2 and bool((levels == 0).any())

    def _is_training_row(self, quantity: Quantity) -> np.ndarray:
        """(n,): True for the rows that have a point in the cube, and a value of this quantity."""
        return self.placed & ~np.isnan(self.measurements(quantity))
