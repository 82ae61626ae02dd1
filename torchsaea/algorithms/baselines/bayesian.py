"""BoTorch's qLogNParEGO and qLogNEHVI, set up as in its multi-objective tutorial."""

import math
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from itertools import compress
from operator import itemgetter
from time import perf_counter
from typing import Any

import torch
from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
from botorch.acquisition.multi_objective.objective import GenericMCMultiOutputObjective
from botorch.acquisition.multi_objective.parego import qLogNParEGO
from botorch.acquisition.multi_objective.utils import get_default_partitioning_alpha
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from botorch.utils.multi_objective.hypervolume import infer_reference_point
from torch import Tensor

from torchsaea.algorithms.base import Algorithm
from torchsaea.algorithms.baselines import fused_kernel
from torchsaea.algorithms.task import Archive
from torchsaea.errors import InputError
from torchsaea.operators.ranking import non_dominated
from torchsaea.operators.scaling import mean_and_deviation
from torchsaea.options import ADDED, Natural
from torchsaea.surrogates.gp import train_botorch

# The latest failed designs count as pending, so that BoTorch expects nothing more of them.
MOST_FAILURES = 50
# qLogNEHVI holds some tens of tensors with an entry for each candidate, sample, cell and objective.
MOST_ENTRIES = 2**21


@dataclass(kw_only=True)
class _Bayesian(Algorithm):
    """A default SingleTaskGP is refitted for each batch, whose points are chosen one by one.

    The first design has 2(D + 1) points unless `initial` says otherwise. BoTorch maximises, and works in float64.
    """

    initial: Natural | None = None
    restarts: Natural = 10
    raw_samples: Natural = 512
    mc_samples: Natural = 128
    iterations: Natural = 200
    # BoTorch models the constraints itself, and a fair comparison leaves its proposals where they are.
    steered: bool = field(default=False, metadata=ADDED)

    def start(self) -> None:
        self.n_initial = self.initial or 2 * (self.task.n_var + 1)

    def propose(self, archive: Archive, n: int) -> Tensor:
        # BoTorch makes some tensors on the default device. Overriding that slows every operation, so it is rare.
        on_cpu = nullcontext() if torch.get_default_device().type == "cpu" else torch.device("cpu")
        with warnings.catch_warnings(), on_cpu, torch.enable_grad():
            warnings.simplefilter("ignore")  # it warns of every retry of its optimisers
            X, n_obj = archive.X.double(), self.task.n_obj
            # Only a constraint's scale may change: its zero is its boundary.
            G = archive.G.double() / mean_and_deviation(archive.G.double())[1]
            model = self._fitted(X, torch.cat([-archive.F.double(), G], dim=1))
            # Rows that cannot be on the front teach the model, but are nothing to improve on.
            baseline = X if archive.excluded is None or archive.excluded.all() else X[archive.excluded == 0]
            started, chosen = perf_counter(), torch.cat([archive.failed[-MOST_FAILURES:], archive.pending]).double()
            for _ in range(n):
                acquisition = self._acquisition(
                    archive,
                    model=model,
                    X_baseline=baseline,
                    objective=GenericMCMultiOutputObjective(self._objectives),
                    sampler=SobolQMCNormalSampler(torch.Size([self.mc_samples]), seed=self.rng.seed()),
                    constraints=[itemgetter((..., n_obj + j)) for j in range(self.task.n_constr)] or None,
                    X_pending=chosen if len(chosen) else None,
                    prune_baseline=True,
                )
                chosen = torch.cat([chosen, self._maximiser(acquisition, X)])
            self.meter.predict_seconds += perf_counter() - started
            if self.meter.forecasts is not None:
                self.forecast(archive, -model.posterior(chosen[-n:]).mean[:, :n_obj].detach())
            return chosen[-n:]

    def _objectives(self, Y: Tensor, X: Tensor | None = None) -> Tensor:
        return Y[..., : self.task.n_obj]

    def _acquisition(self, archive: Archive, **shared: Any) -> Any:
        raise NotImplementedError

    def _fitted(self, X: Tensor, Y: Tensor) -> SingleTaskGP:
        started, model = perf_counter(), SingleTaskGP(X, Y)
        train_botorch(model)
        self.meter.fits += Y.shape[1]
        self.meter.fit_seconds += perf_counter() - started
        return model

    def _maximiser(self, acquisition: Any, like: Tensor) -> Tensor:
        def count(module: Any, arguments: Any, values: Tensor) -> None:
            self.meter.predictions += values.numel() * (self.task.n_obj + self.task.n_constr)

        acquisition.register_forward_hook(count)
        bounds = like.new_tensor([[0.0], [1.0]]).repeat(1, self.task.n_var)
        options: dict[str, Any] = {"maxiter": self.iterations, "seed": self.rng.seed(), "sample_around_best": True}
        if (cells := getattr(acquisition, "cell_lower_bounds", None)) is not None:
            at_once = max(1, MOST_ENTRIES // cells.numel())
            options |= {"init_batch_limit": at_once, "batch_limit": min(self.restarts, at_once)}
        samples, rules = max(self.raw_samples, self.restarts), self._rules(acquisition, options)
        point, _ = optimize_acqf(acquisition, bounds, 1, self.restarts, samples, options, **rules)
        return self.task.snap(point.detach().to(self.task.dtype)).double()

    def _rules(self, acquisition: Any, options: dict[str, Any]) -> dict[str, Any]:
        """The search starts within the rules and is told the linear ones. For the rest it sees confined points."""
        task = self.task
        if (region := task.region) is None:
            return {}
        acquisition.register_forward_pre_hook(lambda _, arguments: task.confine(arguments[0].to(task.dtype)).double())
        options["sample_around_best"] = False  # those starts would break the rules
        A, b, equal = region.linear_rules()
        # BoTorch's form is Σ coefficients · x[indices] ≥ bound.
        rules = [(a.nonzero()[:, 0], -a[a != 0].double(), -float(end)) for a, end in zip(A, b, strict=True)]
        return {
            "inequality_constraints": list(compress(rules, ~equal)) or None,
            "equality_constraints": list(compress(rules, equal)) or None,
            "generator": lambda n, *_: region.spread(self.rng.numpy, self.rng.uniform(n, task.n_var)).double()[:, None],
        }


@dataclass(kw_only=True)
class QParEGO(_Bayesian):
    """qLogNParEGO (Daulton et al., 2020; Ament et al., 2023), with new random weights for each point."""

    def _acquisition(self, archive: Archive, **shared: Any) -> Any:
        return qLogNParEGO(**shared)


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

    def _acquisition(self, archive: Archive, **shared: Any) -> Any:
        inferred = infer_reference_point(-archive.F[non_dominated(archive.ranked)].double())
        return qLogNoisyExpectedHypervolumeImprovement(
            ref_point=torch.where(self._reference.isfinite(), -self._reference, inferred),
            alpha=get_default_partitioning_alpha(self.task.n_obj),
            **shared,
        )
