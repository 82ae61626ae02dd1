"""The loop that the BoTorch baselines share: fit a model, and maximise an acquisition function for each point.

BoTorch maximises and works in float64, so the objectives change sign and precision on their way in.
"""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.exceptions import UnsupportedError
from botorch.models import SingleTaskGP
from botorch.models.model import Model
from linear_operator.settings import cholesky_max_tries
from torch import Tensor

from torchsaea.algorithms.baselines import acquisition_search
from torchsaea.algorithms.built_in import BuiltIn
from torchsaea.algorithms.task import Archive
from torchsaea.common.errors import InputError
from torchsaea.common.options import ADDED, Natural
from torchsaea.operators.scaling import mean_and_deviation
from torchsaea.surrogates.adapters.botorch_adapter import botorch_units, train_botorch
from torchsaea.surrogates.adapters.posterior import botorch_model, has_independent_points
from torchsaea.surrogates.base import has_moments, is_differentiable

# This many of the latest failed designs count as pending, so that BoTorch expects nothing more of them. More make each
# sample of the acquisition function slower. With fewer, the search may return to an old failure.
MAX_FAILURES = 50
# A surrogate is asked about each raw sample together with the whole baseline, so it gets this many at a time.
# More need more memory, and fewer need more calls.
RAW_SAMPLES_AT_ONCE = 64


class Data(NamedTuple):
    """What a model learns, in float64."""

    X: Tensor  # (n, n_var)
    Y: Tensor  # (n, m): the objectives, with the sign that makes them maximised, and then any constraints
    is_baseline: Tensor  # (n,): whether the row is one of those that a new point should improve on


@dataclass(kw_only=True)
class BayesianLoop(BuiltIn):
    """Bayesian optimisation by BoTorch. The model is refitted for each batch, whose points are chosen one by one.

    Args:
        initial: The size of the initial sample. The default is 2(D + 1), for D variables.
        restarts: The starting points from which each acquisition function is maximised.
        raw_samples: The random points from which those starting points are chosen.
        mc_samples: The Monte Carlo samples that estimate the acquisition function.
        iterations: The most iterations of each local search.
        steered: Whether the shared model of constraints and failures moves the proposals. By default it does not,
            because BoTorch models the constraints itself.
        surrogate: Any model that has `posterior` or `moments`, such as "gp". The default is BoTorch's SingleTaskGP.
    """

    initial: Natural | None = None
    restarts: Natural = 10
    raw_samples: Natural = 512
    mc_samples: Natural = 128
    iterations: Natural = 200
    steered: bool = field(default=False, metadata=ADDED)
    surrogate: Any = field(default=None, metadata=ADDED)

    def start(self) -> None:
        """Make the surrogate, if there is one, and refuse one that has no uncertainty."""
        self.n_initial = self.initial or 2 * (self.task.n_var + 1)
        self._search_options: dict[str, Any] = {"maxiter": self.iterations}
        if self.surrogate is None:
            return
        self.model = self.make_model(self.surrogate).double()
        if not hasattr(self.model, "posterior") and not has_moments(self.model):
            raise InputError(
                "An acquisition function needs a model with uncertainty (posterior or moments), such as gp, "
                f"not {self.model}."
            )
        self._search_options["init_batch_limit"] = RAW_SAMPLES_AT_ONCE
        self._search_options["with_grad"] = is_differentiable(self.model)

    def propose(self, archive: Archive, n: int) -> Tensor:
        """Choose n points (n, n_var), each given the pending designs and the points chosen before it."""
        pending = torch.cat([archive.failed[-MAX_FAILURES:], archive.pending]).double()
        with _ready_for_botorch():
            data = self.training_data(archive)
            model = self._fit_model(data)
            with self.meter.predicting(self.task.device), _jitter_for_units_of(data.Y):
                chosen = []
                for _ in range(n):
                    acquisition = self._acquisition_given(pending, archive, model, data)
                    if acquisition is None:
                        data = self._with_believed_results(data, model, pending)
                        model = self._fit_model(data)
                        pending = pending[:0]
                        acquisition = self.make_acquisition(archive, model, data, None)
                    point = self._maximise(acquisition)
                    chosen.append(point)
                    pending = torch.cat([pending, point])

            points = torch.cat(chosen)
            if self.meter.forecasts is not None:
                objectives = _posterior_mean(model, points)[:, : self.task.n_obj]
                self.forecast(archive, -objectives * objective_units(archive))
        return points

    def training_data(self, archive: Archive) -> Data:
        """The designs of the archive, with their objectives and constraints."""
        objectives = -archive.F.double() / objective_units(archive)
        # A constraint is scaled but not centred, because its zero is its boundary.
        G = archive.G.double()
        _, constraint_stds = mean_and_deviation(G)
        Y = torch.cat([objectives, G / constraint_stds], dim=1)

        # A row that is excluded from the front is used for training, but it is not something to improve on.
        # BoTorch needs a baseline, so if every row is excluded, they all count.
        if archive.excluded is None or archive.excluded.all():
            is_baseline = torch.ones_like(Y[:, 0], dtype=torch.bool)
        else:
            is_baseline = archive.excluded == 0
        return Data(archive.X.double(), Y, is_baseline)

    def make_acquisition(
        self, archive: Archive, model: Model, data: Data, pending: Tensor | None
    ) -> AcquisitionFunction:
        """The acquisition function for one point. `model` is fitted to `data`, and `pending` is (k, n_var) or None."""
        raise NotImplementedError

    def _fit_model(self, data: Data) -> Model:
        """A BoTorch model of `data`. The fit is counted and timed in the meter."""
        if self.surrogate is not None:
            self.refit(self.model, data.X, data.Y)
            return botorch_model(self.model, data.Y)
        with self.meter.fitting(self.task.device):
            model = SingleTaskGP(data.X, data.Y)
            train_botorch(model)
        self.meter.fits += data.Y.shape[1]
        return model

    def _acquisition_given(
        self, pending: Tensor, archive: Archive, model: Model, data: Data
    ) -> AcquisitionFunction | None:
        """The acquisition function given the `pending` points (k, n_var), or None if it could not take them in."""
        if len(pending) == 0:
            return self.make_acquisition(archive, model, data, None)
        if has_independent_points(model):
            return None
        try:
            return self.make_acquisition(archive, model, data, pending)
        except UnsupportedError:
            # BoTorch's analytic acquisition functions refuse pending points in this way.
            return None

    def _with_believed_results(self, data: Data, model: Model, pending: Tensor) -> Data:
        """`data`, and the pending points with their predictions as results.

        This is the Kriging believer of Ginsbourger et al. (2010), which keeps the points of a batch apart.
        """
        believed = _posterior_mean(model, pending)
        self.meter.predictions += believed.numel()
        return Data(
            X=torch.cat([data.X, pending]),
            Y=torch.cat([data.Y, believed]),
            is_baseline=torch.cat([data.is_baseline, data.is_baseline.new_ones(len(pending))]),
        )

    def _maximise(self, acquisition: AcquisitionFunction) -> Tensor:
        """The best point (1, n_var) that BoTorch's search finds. Each point that it scores is counted in the meter."""

        def count_predictions(module: Any, arguments: Any, values: Tensor) -> None:
            self.meter.predictions += values.numel() * acquisition.model.num_outputs

        acquisition.register_forward_hook(count_predictions)
        return acquisition_search.maximise(
            acquisition, self.task, self.rng, self.restarts, self.raw_samples, self._search_options
        )


def objective_units(archive: Archive) -> Tensor:
    """What the objectives are divided by before BoTorch sees them, as (n_obj,). It is 1 unless they are tiny."""
    return botorch_units(archive.F.double())[0]


def _posterior_mean(model: Model, X: Tensor) -> Tensor:
    """The model's mean (q, m) at X (q, n_var)."""
    posterior: Any = model.posterior(X)
    # A fully Bayesian model has a mean for each of its members. Any other has one member.
    by_member = posterior.mean.detach().reshape(-1, len(X), model.num_outputs)
    return by_member.mean(0)


@contextmanager
def _ready_for_botorch() -> Iterator[None]:
    """Turn gradients on, make the CPU the default device, and hide BoTorch's warnings of each retry."""
    # BoTorch makes some tensors on the default device and expects them on the CPU. Setting that device slows every
    # operation, so it is done only if the user has changed it.
    is_on_cpu = torch.get_default_device().type == "cpu"
    default_device = nullcontext() if is_on_cpu else torch.device("cpu")
    with default_device, warnings.catch_warnings(action="ignore"), torch.enable_grad():
        yield


def _jitter_for_units_of(Y: Tensor) -> Any:
    """A context in which BoTorch can factorise singular covariances of outputs as large as Y (n, m).

    It adds a jitter to such a matrix, ten times larger at each try, but in absolute terms. For an output in pascals,
    even its last jitter is lost in rounding. So it gets one more try for each power of ten in the variance.
    """
    _, stds = mean_and_deviation(Y)
    powers_of_ten = math.floor(2 * math.log10(stds.max().item()))
    return cholesky_max_tries(cholesky_max_tries.value() + max(0, powers_of_ten))
