"""The contract between the study and an algorithm."""

from collections.abc import Callable
from time import perf_counter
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
from torchsaea.surrogates.adapters.sklearn_adapter import Sklearn
from torchsaea.surrogates.base import Surrogate
from torchsaea.surrogates.checks import expect_outputs
from torchsaea.surrogates.names import make_surrogate

Prediction = TypeVar("Prediction", Tensor, tuple[Tensor, Tensor])


class Algorithm(Stateful):
    """Proposes points in the unit cube. A subclass writes `propose`, and perhaps `start` and `observe`.

    The study does the rest: the initial sample, rounding, duplicates, the budget, checkpoints (see
    `Stateful`), and moving proposals out of regions that are predicted to be infeasible or to fail.
    As a dataclass, a subclass has its fields checked and can be given options by name.
    """

    # The size of the initial sample. `propose` is called once at least two of its points have results.
    n_initial: int = 20
    # Whether the study moves proposals that are predicted to be infeasible or to fail.
    steered = True
    # The first step by which the study moves a proposal that has been evaluated already.
    nudge: float = 0.05

    task: Task
    # A new stream for each call of `propose`, fixed by the seed.
    rng: Random
    feasibility: Feasibility
    meter: Meter

    def __post_init__(self) -> None:
        options.check(type(self), vars(self))

    def start(self) -> None:
        """Make models and constants for `self.task`, or refuse it with an InputError. Nothing is evaluated yet."""

    def observe(self, archive: Archive, rows: range) -> None:
        """Take in the rows of `archive` that are new since the last call. They need not be your proposals."""

    def propose(self, archive: Archive, n: int) -> Tensor:
        """Points (k, n_var) to evaluate, when `n` are wanted.

        Any k ≥ 1 will do: if k < n you are called again, and if k > n the rest wait in a queue.
        """
        raise NotImplementedError

    def make_model(
        self, spec: Any, *, classifier: bool = False, uncertainty: bool = False, gradient: bool = False
    ) -> Any:
        """A surrogate of your own on the task's device. Say if a classifier will do, and what more you need."""
        model = make_surrogate(spec).to(self.task.device, self.task.dtype)
        if getattr(model, "is_classifier", False) and not classifier:
            raise InputError(f"This algorithm needs a regressor, such as rbf, gp or svr; {model} is a classifier.")
        if uncertainty and not hasattr(model, "moments"):
            raise InputError(f"This algorithm needs a model with uncertainty (moments), such as gp, not {model}.")
        if gradient and any(isinstance(part, Sklearn) for part in model.modules()):
            raise InputError(f"The gradient search needs a torch model, not {model}. Choose another search.")
        for part in model.modules():
            if isinstance(part, Surrogate):
                part.run_seed = self.task.random(0, 1).seed()
        return model

    def fit(self, model: nn.Module, X: Tensor, Y: Tensor, rng: Random | None = None) -> None:
        """`model.fit(X, Y)`, seeded, timed and counted. A resumed run repeats it, so the fit can be kept."""
        self._train(model, X, Y, rng or self.rng)
        remember_fit(model, X, Y)

    def refit(self, model: nn.Module, X: Tensor, Y: Tensor, rng: Random | None = None) -> None:
        """`fit` for a surrogate that is fitted again before each use: no data is saved, and its output is checked."""
        self._train(model, X, Y, rng or self.rng)
        expect_outputs(model, Y.shape[-1])

    def predict(self, predictor: Callable[[Tensor], Prediction], X: Tensor) -> Prediction:
        """`predictor(X)`, timed and counted. The predictor is a model, or a method such as `model.moments`."""
        started = self.clock()
        result = predictor(X)
        self.meter.predictions += (result[0] if isinstance(result, tuple) else result).numel()
        self.meter.predict_seconds += self.clock() - started
        return result

    def clock(self) -> float:
        """The time in seconds, once the device has done all that was asked of it. Until then, work is only queued."""
        if self.task.device.type != "cpu":
            torch.accelerator.synchronize(self.task.device)
        return perf_counter()

    def steer(self, archive: Archive, X: Tensor, F: Tensor) -> Tensor:
        """Predicted objectives F (..., n_obj) at X, ranked last where X is predicted to be infeasible or to fail."""
        return archive.penalise(F, self.feasibility.violation(X)) if self.feasibility.active else F

    def forecast(
        self, archive: Archive, predicted: Tensor, truth: Callable[[int, Tensor], Tensor] = lambda index, f: f
    ) -> None:
        """Note what the model says of the points about to be returned: by default, their objectives."""
        if self.meter.forecasts is not None:
            self.meter.forecasts.append(Forecast(archive.next_id, predicted, truth))

    def progress(self, archive: Archive) -> float:
        """The share of the budget that is spent. With no budget, 500 evaluations are assumed."""
        return min(1.0, archive.next_id / (self.task.budget or 500))

    def _train(self, model: nn.Module, X: Tensor, Y: Tensor, rng: Random) -> None:
        started = self.clock()
        for part in model.modules():
            if isinstance(part, Surrogate):
                part.rng = rng
        expect_outputs(model, None)
        with torch.enable_grad():
            model.fit(X, Y)  # type: ignore[operator]
        self.meter.fits += Y.numel() // Y.shape[-2]
        self.meter.fit_seconds += self.clock() - started
