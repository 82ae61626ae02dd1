"""The contract between the study and an algorithm."""

from collections.abc import Callable
from typing import Any, TypeVar

import torch
from torch import Tensor, nn

from torchsaea.algorithms.feasibility import Feasibility
from torchsaea.algorithms.meter import Forecast, Meter
from torchsaea.algorithms.state import Stateful, remember_fit
from torchsaea.algorithms.task import Archive, Task
from torchsaea.common import options
from torchsaea.common.errors import InputError
from torchsaea.operators.random import Random
from torchsaea.surrogates.base import (
    Surrogate,
    check_sizes,
    has_moments,
    is_classifier,
    is_differentiable,
    is_ranker,
    tell_of_noise,
)
from torchsaea.surrogates.names import make_surrogate
from torchsaea.surrogates.output_check import expect_outputs

Prediction = TypeVar("Prediction", Tensor, tuple[Tensor, Tensor])

# A schedule, such as RVEA's, assumes this budget if the run has none. It is the budget of the papers' experiments.
ASSUMED_BUDGET = 500


class Algorithm(Stateful):
    """Proposes points in the unit cube. A subclass writes `propose`, and perhaps `start` and `observe`.

    The study does the rest: the initial sample, rounding, duplicates, the budget, and moving proposals out of regions
    that are predicted to be infeasible or to fail. Public attributes are saved with the run and restored when it is
    resumed. If the subclass is a dataclass, its fields are checked and can be given as options in its name.

    Attributes:
        n_initial: The size of the initial sample. `propose` is called once at least two points have results.
        steered: Whether the study moves proposals that are predicted to be infeasible or to fail.
        nudge: The first step by which the study moves a proposal that has been evaluated already.
        task: The sizes of the problem, the budget, and the device and dtype of all tensors.
        rng: Random numbers that the seed fixes. Each call of `propose` gets a new stream.

    Example:
        >>> import torchsaea as ts
        >>> class Mutation(ts.algorithms.Algorithm):
        ...     n_initial = 4
        ...
        ...     def propose(self, archive, n):
        ...         best = archive.X[archive.ranked.sum(1).argmin()]
        ...         return best + 0.1 * self.rng.normal(n, self.task.n_var)
        >>> len(ts.minimize(ts.get_problem("dtlz2", 2, 3), Mutation(), budget=6).history)
        6
    """

    n_initial: int = 20
    steered = True
    nudge: float = 0.05

    # The study sets these four before it calls `start`.
    task: Task
    rng: Random
    feasibility: Feasibility
    meter: Meter

    def __post_init__(self) -> None:
        options.check(type(self), vars(self))

    def start(self) -> None:
        """Make models and constants for `self.task`. Nothing has been evaluated yet.

        Raises:
            InputError: To refuse a task that the algorithm cannot serve.

        Example:
            >>> import torchsaea as ts
            >>> class Mine(ts.algorithms.Algorithm):
            ...     def start(self):
            ...         self.n_initial = 2 * self.task.n_var
            >>> ts.Study(ts.get_problem("dtlz2", 2, 3), Mine()).algorithm.n_initial
            6
        """

    def observe(self, archive: Archive, rows: range) -> None:
        """Take in new results. The study calls this before `propose`, whenever there are some.

        Args:
            archive: All that is known so far.
            rows: The rows of `archive` that are new since the last call. They need not be your own proposals.

        Example:
            >>> import torchsaea as ts
            >>> class Mine(ts.algorithms.Algorithm):
            ...     step = 0.3
            ...
            ...     def observe(self, archive, rows):
            ...         self.step *= 0.98 ** len(rows)
        """

    def propose(self, archive: Archive, n: int) -> Tensor:
        """Choose the next points to evaluate. Gradients are off, except inside `fit` and `refit`.

        Args:
            archive: All that is known so far. It has at least two rows.
            n: How many points are wanted.

        Returns:
            Points (k, n_var) for any k ≥ 1. If k < n you are called again, and if k > n the rest wait in a queue.

        Example:
            >>> import torchsaea as ts
            >>> class Uniform(ts.algorithms.Algorithm):
            ...     def propose(self, archive, n):
            ...         return self.task.sample(self.rng, n)
        """
        raise NotImplementedError

    def make_model(
        self,
        spec: Any,
        *,
        classifier: bool = False,
        ranker: bool = False,
        uncertainty: bool = False,
        gradient: bool = False,
    ) -> Any:
        """Make a surrogate for this run, and tell it whether the problem is noisy. Call this in `start`.

        Args:
            spec: A name with options, an import path, a module or a scikit-learn estimator.
            classifier: Whether a classifier will do, as well as a regressor.
            ranker: Whether a ranker will do. Only the order of a ranker's outputs means anything.
            uncertainty: Whether the model must have `moments`.
            gradient: Whether its predictions must have a gradient in the inputs.

        Returns:
            A new, unfitted module on the task's device.

        Raises:
            InputError: If the model is not of the kind that was asked for.

        Example:
            >>> import torchsaea as ts
            >>> algorithm = ts.Study(ts.get_problem("dtlz2", 2, 3), "random").algorithm
            >>> type(algorithm.make_model("rbf")).__name__
            'RBF'
        """
        model = make_surrogate(spec).to(self.task.device, self.task.dtype)
        if is_classifier(model) and not classifier:
            raise InputError(f"This algorithm needs a regressor, such as rbf, gp or svr; {model} is a classifier.")
        if is_ranker(model) and not ranker:
            raise InputError(
                f"This algorithm needs a model's values, but {model} is a ranker, of which only the order means "
                "anything. A ranker can be the surrogate of asf-de, sfa-de or mcea-d."
            )
        if uncertainty and not has_moments(model):
            raise InputError(f"This algorithm needs a model with uncertainty (moments), such as gp, not {model}.")
        if gradient and not is_differentiable(model):
            raise InputError(
                f"The gradient search needs a torch model with a gradient, not {model}. Choose another search."
            )
        check_sizes(model, self.task.n_var, self.task.n_obj)

        # A model that the user has set to expect noise keeps that setting.
        tell_of_noise(model, self.task.noisy or getattr(model, "noisy", False) is True)
        for part in model.modules():
            if isinstance(part, Surrogate):
                part.run_seed = self.task.random(0, 1).seed()
        return model

    def fit(self, model: nn.Module, X: Tensor, Y: Tensor, rng: Random | None = None) -> None:
        """Call `model.fit(X, Y)`, seeded, timed and counted.

        A resumed run repeats this fit, so the model may serve several proposals.

        Args:
            model: A surrogate from `make_model`.
            X: Inputs (n, d).
            Y: Targets (n, m).
            rng: The random numbers for the fit. The default is `self.rng`.

        Example:
            >>> import torchsaea as ts
            >>> algorithm = ts.Study(ts.get_problem("dtlz2", 2, 3), "random").algorithm
            >>> X = algorithm.rng.uniform(8, 3)
            >>> algorithm.fit(algorithm.make_model("rbf"), X, X[:, :2])
            >>> algorithm.meter.fits
            2
        """
        self._train(model, X, Y, rng or self.rng)
        remember_fit(model, X, Y)

    def refit(self, model: nn.Module, X: Tensor, Y: Tensor, rng: Random | None = None) -> None:
        """Like `fit`, for a model that is fitted again before each use.

        The data is not saved with the run, and the shape of the model's next prediction is checked.

        Args:
            model: A surrogate from `make_model`.
            X: Inputs (n, d).
            Y: Targets (n, m).
            rng: The random numbers for the fit. The default is `self.rng`.

        Example:
            >>> import torchsaea as ts
            >>> algorithm = ts.Study(ts.get_problem("dtlz2", 2, 3), "random").algorithm
            >>> X = algorithm.rng.uniform(8, 3)
            >>> algorithm.refit(algorithm.make_model("rbf"), X, X[:, :2])
        """
        self._train(model, X, Y, rng or self.rng)
        expect_outputs(model, Y.shape[-1])

    def predict(self, predictor: Callable[[Tensor], Prediction], X: Tensor) -> Prediction:
        """Call `predictor(X)`, timed and counted.

        Args:
            predictor: A fitted model, or one of its methods, such as `model.moments`.
            X: Points (k, d).

        Returns:
            What the predictor returns: values (k, m), or a mean and a variance.

        Example:
            >>> import torchsaea as ts
            >>> algorithm = ts.Study(ts.get_problem("dtlz2", 2, 3), "random").algorithm
            >>> model = algorithm.make_model("rbf")
            >>> X = algorithm.rng.uniform(8, 3)
            >>> algorithm.fit(model, X, X[:, :2])
            >>> algorithm.predict(model, X[:5]).shape
            torch.Size([5, 2])
        """
        # A search calls this thousands of times, so it reads the clocks without the cost of a `with` block.
        wall_start, cpu_start = self.meter.read_clocks(self.task.device)
        result = predictor(X)
        wall_end, cpu_end = self.meter.read_clocks(self.task.device)

        values = result[0] if isinstance(result, tuple) else result
        self.meter.predictions += values.numel()
        self.meter.predict_seconds += wall_end - wall_start
        self.meter.predict_cpu_seconds += cpu_end - cpu_start
        return result

    def clock(self) -> float:
        """Read the wall clock, once the device has finished the work in its queue.

        Returns:
            A time in seconds. Only differences between two readings mean anything.

        Example:
            >>> import torchsaea as ts
            >>> algorithm = ts.Study(ts.get_problem("dtlz2", 2, 3), "random").algorithm
            >>> algorithm.clock() <= algorithm.clock()
            True
        """
        wall_time, _ = self.meter.read_clocks(self.task.device)
        return wall_time

    def steer(self, archive: Archive, X: Tensor, F: Tensor) -> Tensor:
        """Rank last the candidates that are predicted to be infeasible or to fail.

        Args:
            archive: All that is known so far.
            X: Candidates (..., n_var).
            F: Their predicted objectives (..., n_obj).

        Returns:
            F, with the rows of those candidates put beyond the archive's worst values.

        Example:
            >>> import torchsaea as ts
            >>> class Mine(ts.algorithms.Algorithm):
            ...     def best_of(self, archive, X):
            ...         F = self.steer(archive, X, self.predict(self.model, X))
            ...         return X[F.sum(1).argmin()]
        """
        if not self.feasibility.active:
            return F
        return archive.penalise(F, self.feasibility.violation(X))

    def forecast(
        self, archive: Archive, predicted: Tensor, truth: Callable[[int, Tensor], Tensor] = lambda index, f: f
    ) -> None:
        """Note what the model predicts for the points that `propose` is about to return. It never changes the run.

        Args:
            archive: The archive that `propose` was given.
            predicted: The predictions (k, m). By default they are taken to be the objectives.
            truth: `truth(index, f)` is what should have been predicted (m,) for point `index`, whose true
                objectives are f (n_obj,).

        Example:
            >>> import torchsaea as ts
            >>> class Mine(ts.algorithms.Algorithm):
            ...     def propose(self, archive, n):
            ...         X = self.task.sample(self.rng, n)
            ...         self.forecast(archive, self.predict(self.model, X))
            ...         return X
        """
        if self.meter.forecasts is not None:
            self.meter.forecasts.append(Forecast(archive.next_id, predicted, truth))

    def progress(self, archive: Archive) -> float:
        """How far the run has come.

        Args:
            archive: All that is known so far.

        Returns:
            The share of the budget that is spent, from 0 to 1. With no budget, 500 evaluations are assumed.

        Example:
            >>> import torchsaea as ts
            >>> class Mine(ts.algorithms.Algorithm):
            ...     def propose(self, archive, n):
            ...         step = 0.3 * (1 - self.progress(archive))
            ...         return archive.X[-1] + step * self.rng.normal(n, self.task.n_var)
        """
        budget = self.task.budget or ASSUMED_BUDGET
        return min(1.0, archive.next_id / budget)

    def _train(self, model: nn.Module, X: Tensor, Y: Tensor, rng: Random) -> None:
        """Fit the model with the random stream `rng` and with gradients on, and add the fit to the meter."""
        for part in model.modules():
            if isinstance(part, Surrogate):
                part.rng = rng
        # A model may call itself while it learns, with other shapes than a prediction has.
        expect_outputs(model, None)
        with self.meter.fitting(self.task.device), torch.enable_grad():
            model.fit(X, Y)  # type: ignore[operator]
        # Y is (..., n, m), and each output of each member of the batch counts as one model.
        self.meter.fits += Y.numel() // Y.shape[-2]
