"""Bayesian optimisation by BoTorch: your acquisition function, or qLogNParEGO and qLogNEHVI as in its tutorial."""

import math
import warnings
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any, NamedTuple

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
from botorch.acquisition.multi_objective.objective import GenericMCMultiOutputObjective
from botorch.acquisition.multi_objective.parego import qLogNParEGO
from botorch.acquisition.multi_objective.utils import get_default_partitioning_alpha
from botorch.exceptions import UnsupportedError
from botorch.models import SingleTaskGP
from botorch.models.model import Model
from botorch.sampling import SobolQMCNormalSampler
from botorch.utils.multi_objective.hypervolume import infer_reference_point
from torch import Tensor

from torchsaea.algorithms.base import Algorithm
from torchsaea.algorithms.baselines import acquisition_search, fused_kernel
from torchsaea.algorithms.task import Archive
from torchsaea.common import options
from torchsaea.common.errors import InputError, warn
from torchsaea.common.options import ADDED, Natural
from torchsaea.operators.ranking import non_dominated
from torchsaea.operators.scaling import mean_and_deviation
from torchsaea.surrogates.adapters.botorch_adapter import LEAST_DEVIATION, botorch_units, train_botorch
from torchsaea.surrogates.adapters.posterior import botorch_model, has_independent_points
from torchsaea.surrogates.adapters.sklearn_adapter import Sklearn

# The latest failed designs count as pending, so that BoTorch expects nothing more of them.
MOST_FAILURES = 50
# A surrogate is asked about each raw sample together with the whole baseline, so it gets this many at a time.
RAW_SAMPLES_AT_ONCE = 64


class Data(NamedTuple):
    """What a model learns, in float64."""

    X: Tensor  # (n, n_var)
    Y: Tensor  # (n, m): the objectives, maximised, and then any constraints
    baseline: Tensor  # (n,): whether the row is something to improve on


@dataclass(kw_only=True)
class _Bayesian(Algorithm):
    """The model is refitted for each batch, whose points are chosen one by one.

    It is a default SingleTaskGP unless `surrogate` names another. It starts with 2(D + 1) points unless `initial`
    says otherwise. BoTorch maximises, and works in float64.
    """

    initial: Natural | None = None
    restarts: Natural = 10
    raw_samples: Natural = 512
    mc_samples: Natural = 128
    iterations: Natural = 200
    # BoTorch models the constraints itself, and a fair comparison leaves its proposals where they are.
    steered: bool = field(default=False, metadata=ADDED)
    surrogate: Any = field(default=None, metadata=ADDED)

    def start(self) -> None:
        self.n_initial = self.initial or 2 * (self.task.n_var + 1)
        self._search: dict[str, Any] = {"maxiter": self.iterations}
        if self.surrogate is not None:
            self.model = self.make_model(self.surrogate).double()
            if not hasattr(self.model, "posterior") and not hasattr(self.model, "moments"):
                raise InputError(
                    "An acquisition function needs a model with uncertainty (posterior or moments), such as gp, "
                    f"not {self.model}."
                )
            self._search["init_batch_limit"] = RAW_SAMPLES_AT_ONCE
            self._search["with_grad"] = not any(isinstance(part, Sklearn) for part in self.model.modules())

    def propose(self, archive: Archive, n: int) -> Tensor:
        # BoTorch makes some tensors on the default device. Overriding that slows every operation, so it is rare.
        on_cpu = nullcontext() if torch.get_default_device().type == "cpu" else torch.device("cpu")
        with warnings.catch_warnings(), on_cpu, torch.enable_grad():
            warnings.simplefilter("ignore")  # it warns of every retry of its optimisers
            data = self._data(archive)
            model = self._fitted(data)
            pending = torch.cat([archive.failed[-MOST_FAILURES:], archive.pending]).double()
            chosen = []
            started = self.clock() - self.meter.fit_seconds
            for _ in range(n):
                acquisition = self._told_of(pending, archive, model, data)
                if acquisition is None:
                    data = _believed(data, model, pending)
                    model = self._fitted(data)
                    pending = pending[:0]
                    acquisition = self._acquisition(archive, model, data, None)
                chosen.append(self._maximiser(acquisition))
                pending = torch.cat([pending, chosen[-1]])
            self.meter.predict_seconds += self.clock() - self.meter.fit_seconds - started
            points = torch.cat(chosen)
            if self.meter.forecasts is not None:
                self.forecast(archive, -_mean(model, points)[:, : self.task.n_obj] * _units(archive))
            return points

    def _data(self, archive: Archive) -> Data:
        G = archive.G.double()
        # Only a constraint's scale may change: its zero is its boundary.
        Y = torch.cat([-archive.F.double() / _units(archive), G / mean_and_deviation(G)[1]], dim=1)
        # Rows that cannot be on the front teach the model, but are nothing to improve on.
        excluded = torch.zeros_like(Y[:, 0]) if archive.excluded is None else archive.excluded
        return Data(archive.X.double(), Y, (excluded == 0) | excluded.all())

    def _fitted(self, data: Data) -> Model:
        if self.surrogate is not None:
            self.refit(self.model, data.X, data.Y)
            return botorch_model(self.model, data.Y.shape[1])
        started = self.clock()
        model = SingleTaskGP(data.X, data.Y)
        train_botorch(model)
        self.meter.fits += data.Y.shape[1]
        self.meter.fit_seconds += self.clock() - started
        return model

    def _acquisition(self, archive: Archive, model: Model, data: Data, pending: Tensor | None) -> AcquisitionFunction:
        raise NotImplementedError

    def _told_of(self, pending: Tensor, archive: Archive, model: Model, data: Data) -> AcquisitionFunction | None:
        """The acquisition function given the pending points, or None if it or the model can make nothing of them."""
        if not len(pending):
            return self._acquisition(archive, model, data, None)
        try:
            return None if has_independent_points(model) else self._acquisition(archive, model, data, pending)
        except UnsupportedError:  # as an analytic function says
            return None

    def _noisy_improvement(self, data: Data, pending: Tensor | None) -> dict[str, Any]:
        """The arguments that BoTorch's noisy expected improvements share."""
        n_obj = self.task.n_obj

        def objectives(Y: Tensor, X: Tensor | None = None) -> Tensor:
            return Y[..., :n_obj]

        return {
            "X_baseline": data.X[data.baseline],
            "objective": GenericMCMultiOutputObjective(objectives),
            "sampler": SobolQMCNormalSampler(torch.Size([self.mc_samples]), seed=self.rng.seed()),
            "constraints": [itemgetter((..., n_obj + j)) for j in range(self.task.n_constr)] or None,
            "X_pending": pending,
            "prune_baseline": True,
        }

    def _maximiser(self, acquisition: AcquisitionFunction) -> Tensor:
        def count(module: Any, arguments: Any, values: Tensor) -> None:
            self.meter.predictions += values.numel() * acquisition.model.num_outputs

        acquisition.register_forward_hook(count)
        return acquisition_search.maximise(
            acquisition, self.task, self.rng, self.restarts, self.raw_samples, self._search
        )


def _units(archive: Archive) -> Tensor:
    """(n_obj,): what the objectives are divided by."""
    return botorch_units(archive.F.double())[0]


def _mean(model: Model, X: Tensor) -> Tensor:
    """(q, m). A fully Bayesian model has a mean for each of its members."""
    posterior: Any = model.posterior(X)
    return posterior.mean.detach().reshape(-1, len(X), model.num_outputs).mean(0)


def _believed(data: Data, model: Model, pending: Tensor) -> Data:
    """With the predictions at the pending points as results: the Kriging believer (Ginsbourger et al., 2010)."""
    return Data(
        torch.cat([data.X, pending]),
        torch.cat([data.Y, _mean(model, pending)]),
        torch.cat([data.baseline, data.baseline.new_ones(len(pending))]),
    )


@dataclass(kw_only=True)
class Bayesian(_Bayesian):
    """Maximises `acquisition(model, X, Y)`, a BoTorch acquisition function that is made anew for each point.

    X (n, D) has the feasible designs in the unit cube, or all while none is feasible. Y (n, M) has their objectives in
    the user's units, with the sign that makes them maximised. The model has learnt those M outputs from every design.
    """

    acquisition: Callable[[Model, Tensor, Tensor], AcquisitionFunction] | str
    # The acquisition function is told nothing of constraints.
    steered: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._make = options.factory(self.acquisition, "model", "X", "Y")

    def propose(self, archive: Archive, n: int) -> Tensor:
        if (_units(archive) != 1).any():
            warn(
                f"An objective's deviation is below {LEAST_DEVIATION:g}, too small for BoTorch, so the acquisition "
                "function gets it divided by that deviation. Take any reference point from Y."
            )
        return super().propose(archive, n)

    def _data(self, archive: Archive) -> Data:
        feasible = archive.violation == 0
        return Data(archive.X.double(), -archive.F.double() / _units(archive), feasible | ~feasible.any())

    def _acquisition(self, archive: Archive, model: Model, data: Data, pending: Tensor | None) -> AcquisitionFunction:
        acquisition = self._make(model, data.X[data.baseline], data.Y[data.baseline])
        if not isinstance(acquisition, AcquisitionFunction):
            raise InputError(
                f"acquisition(model, X, Y) must return a BoTorch acquisition function, not {acquisition!r:.80}."
            )
        if pending is not None:
            acquisition.set_X_pending(pending)
        return acquisition


@dataclass(kw_only=True)
class QParEGO(_Bayesian):
    """qLogNParEGO (Daulton et al., 2020; Ament et al., 2023), with new random weights for each point."""

    def _acquisition(self, archive: Archive, model: Model, data: Data, pending: Tensor | None) -> AcquisitionFunction:
        return qLogNParEGO(model, **self._noisy_improvement(data, pending))


@dataclass(kw_only=True)
class QNEHVI(_Bayesian):
    """qLogNEHVI (Daulton et al., 2021; Ament et al., 2023): noisy expected hypervolume improvement.

    `reference` has the worst useful value of each objective, in the user's units and signs; as text, "1.5/20".
    Without it, a limit on an objective serves. A value that is missing, or NaN, is inferred from the front.
    """

    reference: Sequence[float] | str | None = field(default=None, metadata=ADDED)

    def start(self) -> None:
        super().start()
        if not 2 <= self.task.n_obj <= 8:
            raise InputError(
                f"qnehvi serves 2 to 8 objectives, the limit of BoTorch's hypervolume kernel, not {self.task.n_obj}. "
                "Use qparego or auto."
            )
        self._reference = torch.tensor(self._minimised_reference(), dtype=torch.float64, device=self.task.device)

    def propose(self, archive: Archive, n: int) -> Tensor:
        fused_kernel.load()
        return super().propose(archive, n)

    def _minimised_reference(self) -> list[float]:
        task, given = self.task, self.reference
        if given is None:
            return list(task.reference or [math.nan] * task.n_obj)
        try:
            values = [float(value) for value in (given.split("/") if isinstance(given, str) else given)]
            return [value * sign for value, sign in zip(values, task.signs or [1] * task.n_obj, strict=True)]
        except (TypeError, ValueError):
            raise InputError(
                f"The option reference must be {task.n_obj} numbers, one for each objective, as a list or as text "
                f"such as {'/'.join(['1.5'] * task.n_obj)}; not {given!r}."
            ) from None

    def _acquisition(self, archive: Archive, model: Model, data: Data, pending: Tensor | None) -> AcquisitionFunction:
        units = _units(archive)
        inferred = infer_reference_point(-archive.F[non_dominated(archive.ranked)].double() / units)
        return qLogNoisyExpectedHypervolumeImprovement(
            model,
            ref_point=torch.where(self._reference.isfinite(), -self._reference / units, inferred),
            alpha=get_default_partitioning_alpha(self.task.n_obj),
            **self._noisy_improvement(data, pending),
        )
