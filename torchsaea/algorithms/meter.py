"""How many models a run fitted, how many predictions it made, and how long both took."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from time import perf_counter, process_time

import torch
from torch import Tensor

from torchsaea.algorithms.probes import Probes


@dataclass(frozen=True)
class Forecast:
    """What a model predicted for k consecutive proposals, before they were evaluated."""

    first_id: int
    # (k, m) values, or (k, 1) booleans from a classifier.
    predicted: Tensor
    # truth(index, f) is what the model should have predicted (m,) for proposal `index`, whose objectives are f (M,).
    truth: Callable[[int, Tensor], Tensor]


@dataclass
class Meter:
    """The costs of all the models of one run, including the shared model of constraints and failures.

    As in section VI of Horaguchi et al., a fit to m outputs counts as m fits, and a prediction is one number.
    """

    fit_seconds: float = 0.0
    predict_seconds: float = 0.0
    fits: int = 0
    predictions: int = 0
    # To have forecasts kept, set this to an empty list.
    forecasts: list[Forecast] | None = field(default=None, repr=False)
    fit_cpu_seconds: float = 0.0
    predict_cpu_seconds: float = 0.0
    # How many of `fits` belong to the shared model of constraints and failures.
    constraint_fits: int = 0
    # Set this to have the searches probed. Probes add nothing to the counts and times above.
    probes: Probes | None = field(default=None, repr=False)
    # The CPU times stay 0 unless this is set, as an experiment does. Reading that clock slows a quick search by 4%.
    reads_cpu_clock: bool = False

    def read_clocks(self, device: torch.device) -> tuple[float, float]:
        """The wall-clock time and this process's CPU time, in seconds.

        An accelerator only queues the work that it is given, so this first waits until that work is done.
        """
        if device.type != "cpu":
            torch.accelerator.synchronize(device)
        return perf_counter(), process_time() if self.reads_cpu_clock else 0.0

    @contextmanager
    def fitting(self, device: torch.device) -> Iterator[None]:
        """Add the time of a `with` block to the time of fitting."""
        wall_start, cpu_start = self.read_clocks(device)
        yield
        wall_end, cpu_end = self.read_clocks(device)
        self.fit_seconds += wall_end - wall_start
        self.fit_cpu_seconds += cpu_end - cpu_start

    @contextmanager
    def predicting(self, device: torch.device) -> Iterator[None]:
        """Add the time of a `with` block to the time of predicting, except for any fit inside the block."""
        fit_seconds_before = self.fit_seconds
        fit_cpu_seconds_before = self.fit_cpu_seconds
        wall_start, cpu_start = self.read_clocks(device)
        yield
        wall_end, cpu_end = self.read_clocks(device)
        self.predict_seconds += wall_end - wall_start - (self.fit_seconds - fit_seconds_before)
        self.predict_cpu_seconds += cpu_end - cpu_start - (self.fit_cpu_seconds - fit_cpu_seconds_before)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Leave the work of a `with` block out of every count and time."""
        before = dict(vars(self))
        yield
        vars(self).update(before)
