"""Bayesian optimisation by BoTorch: your acquisition function, or qLogNParEGO and qLogNEHVI as in its tutorial."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
from botorch.acquisition.multi_objective.objective import GenericMCMultiOutputObjective
from botorch.acquisition.multi_objective.parego import qLogNParEGO
from botorch.acquisition.multi_objective.utils import get_default_partitioning_alpha
from botorch.models.model import Model
from botorch.sampling import SobolQMCNormalSampler
from botorch.utils.multi_objective.hypervolume import infer_reference_point
from torch import Tensor

from torchsaea.algorithms.baselines import fused_kernel
from torchsaea.algorithms.baselines.bayesian_loop import BayesianLoop, Data, objective_units
from torchsaea.algorithms.task import Archive, Task
from torchsaea.common import options
from torchsaea.common.errors import InputError, warn
from torchsaea.common.options import ADDED
from torchsaea.operators.ranking import non_dominated
from torchsaea.surrogates.adapters.botorch_adapter import MIN_STD

# BoTorch's compiled hypervolume kernel takes no more objectives than this.
MAX_HYPERVOLUME_OBJECTIVES = 8


@dataclass(kw_only=True)
class Bayesian(BayesianLoop):
    """Bayesian optimisation with your own BoTorch acquisition function.

    The model learns the objectives from every design, and is refitted for each batch. The acquisition function is made
    anew for each point, and is told of the pending points if it can take them.

    Args:
        acquisition: A function `(model, X, Y)` that returns a BoTorch acquisition function, or its import path.
            X (n, D) has the feasible designs in the unit cube, or all the designs while none is feasible. Y (n, M) has
            their objectives in your units, with the sign that makes them maximised.
        steered: Whether the shared model of constraints and failures moves the proposals. By default it does, because
            the acquisition function is told nothing of constraints.
        constraint_surrogate: The regressor of that shared model.
        surrogate: Any model that has `posterior` or `moments`, such as "gp". The default is BoTorch's SingleTaskGP.
        initial: The size of the initial sample. The default is 2(D + 1), for D variables.
        restarts: The starting points from which each acquisition function is maximised.
        raw_samples: The random points from which those starting points are chosen.
        iterations: The most iterations of each local search.
        mc_samples: It has no effect here, because your acquisition function makes its own sampler.

    Example:
        >>> import torchsaea as ts
        >>> from botorch.acquisition import LogExpectedImprovement
        >>> def improvement(model, X, Y):
        ...     return LogExpectedImprovement(model, best_f=Y.max())
        >>> algorithm = ts.algorithms.Bayesian(acquisition=improvement, restarts=1, raw_samples=8, iterations=2)
        >>> problem = ts.Problem(lambda x: [(x[0] - 0.3) ** 2], [(0, 1)], n_obj=1)
        >>> len(ts.minimize(problem, algorithm, budget=5).history)
        5
    """

    acquisition: Callable[[Model, Tensor, Tensor], AcquisitionFunction] | str
    steered: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._acquisition_factory = options.factory(self.acquisition, "model", "X", "Y")

    def options_without_effect(self) -> dict[str, str]:
        """The options that cannot affect a run, each with the reason."""
        return super().options_without_effect() | {"mc_samples": "your acquisition function makes its own sampler"}

    def propose(self, archive: Archive, n: int) -> Tensor:
        """Choose n points (n, n_var). Warn if the acquisition function cannot be given the user's units."""
        units = objective_units(archive)
        if (units != 1).any():
            warn(
                f"An objective's standard deviation is below {MIN_STD:g}, too small for BoTorch, so the acquisition "
                "function gets it divided by that standard deviation. Take any reference point from Y."
            )
        return super().propose(archive, n)

    def training_data(self, archive: Archive) -> Data:
        """The designs of the archive with their objectives, but not their constraints."""
        is_baseline = archive.violation == 0
        if not is_baseline.any():
            is_baseline = torch.ones_like(is_baseline)
        objectives = -archive.F.double() / objective_units(archive)
        return Data(archive.X.double(), objectives, is_baseline)

    def make_acquisition(
        self, archive: Archive, model: Model, data: Data, pending: Tensor | None
    ) -> AcquisitionFunction:
        """Call the user's function on the baseline of `data`, and tell the result of any `pending` points."""
        acquisition = self._acquisition_factory(model, data.X[data.is_baseline], data.Y[data.is_baseline])
        if not isinstance(acquisition, AcquisitionFunction):
            raise InputError(
                f"acquisition(model, X, Y) must return a BoTorch acquisition function, not {acquisition!r:.80}."
            )
        if pending is not None:
            acquisition.set_X_pending(pending)
        return acquisition


@dataclass(kw_only=True)
class QParEGO(BayesianLoop):
    """BoTorch's qLogNParEGO (Daulton et al., 2020; Ament et al., 2023), for any number of objectives.

    Each point maximises the noisy expected improvement of a Tchebycheff value with new random weights. One model learns
    the objectives and the constraints, and is refitted for each batch.

    Example:
        >>> import torchsaea as ts
        >>> algorithm = ts.algorithms.qparego(initial=6, restarts=1, raw_samples=8, mc_samples=4, iterations=2)
        >>> len(ts.minimize(ts.get_problem("dtlz2", 2, 3), algorithm, budget=7).history)
        7
    """

    def make_acquisition(
        self, archive: Archive, model: Model, data: Data, pending: Tensor | None
    ) -> AcquisitionFunction:
        """qLogNParEGO, which draws its own weights."""
        return qLogNParEGO(model, **_noisy_improvement_arguments(self, data, pending))


@dataclass(kw_only=True)
class QNEHVI(BayesianLoop):
    """BoTorch's qLogNEHVI (Daulton et al., 2021; Ament et al., 2023), for 2 to 8 objectives.

    Each point maximises the noisy expected improvement of the hypervolume. One model learns the objectives and the
    constraints, and is refitted for each batch.

    Args:
        reference: The worst useful value of each objective, in your units and signs. As text it is "1.5/20". Without
            it, a limit on an objective serves. A value that is missing or NaN is inferred from the front.

    Example:
        >>> import torchsaea as ts
        >>> algorithm = ts.algorithms.qnehvi(reference=[1.5, 1.5], surrogate="gp")
        >>> study = ts.Study(ts.get_problem("dtlz2", 2, 3), algorithm)
        >>> study.algorithm.n_initial
        8
    """

    reference: Sequence[float] | str | None = field(default=None, metadata=ADDED)

    def start(self) -> None:
        """Refuse a number of objectives that BoTorch cannot serve, and read the reference point."""
        super().start()
        if not 2 <= self.task.n_obj <= MAX_HYPERVOLUME_OBJECTIVES:
            raise InputError(
                f"qnehvi serves 2 to {MAX_HYPERVOLUME_OBJECTIVES} objectives, the limit of BoTorch's hypervolume "
                f"kernel, not {self.task.n_obj}. Use qparego or auto."
            )
        reference = minimised_reference(self.reference, self.task)
        self._reference = torch.tensor(reference, dtype=torch.float64, device=self.task.device)

    def propose(self, archive: Archive, n: int) -> Tensor:
        """Choose n points (n, n_var), once BoTorch's hypervolume kernel is loaded."""
        fused_kernel.load()
        return super().propose(archive, n)

    def make_acquisition(
        self, archive: Archive, model: Model, data: Data, pending: Tensor | None
    ) -> AcquisitionFunction:
        """qLogNEHVI. The values that the reference point lacks are inferred from the archive's front."""
        units = objective_units(archive)
        front = archive.F[non_dominated(archive.ranked)].double()
        inferred = infer_reference_point(-front / units)
        given = -self._reference / units
        return qLogNoisyExpectedHypervolumeImprovement(
            model,
            ref_point=torch.where(given.isfinite(), given, inferred),
            alpha=get_default_partitioning_alpha(self.task.n_obj),
            **_noisy_improvement_arguments(self, data, pending),
        )


def minimised_reference(given: Sequence[float] | str | None, task: Task) -> list[float]:
    """The reference point for minimised objectives: the user's if `given`, or else the task's.

    A value that is not finite is unknown.
    """
    if given is None:
        return list(task.reference or [math.nan] * task.n_obj)
    values: Any = given.split("/") if isinstance(given, str) else given
    signs = task.signs or [1] * task.n_obj
    try:
        return [float(value) * sign for value, sign in zip(values, signs, strict=True)]
    except (TypeError, ValueError):
        example = "/".join(["1.5"] * task.n_obj)
        raise InputError(
            f"The option reference must be {task.n_obj} numbers, one for each objective, as a list or as text "
            f"such as {example}; not {given!r}."
        ) from None


def _noisy_improvement_arguments(algorithm: BayesianLoop, data: Data, pending: Tensor | None) -> dict[str, Any]:
    """The arguments that qLogNParEGO and qLogNEHVI share, for a model whose outputs are the columns of `data.Y`."""
    n_obj = algorithm.task.n_obj

    def objectives(samples: Tensor, X: Tensor | None = None) -> Tensor:
        return samples[..., :n_obj]

    # Each constraint is a function that picks its own column from the samples (..., m).
    constraints = [itemgetter((..., column)) for column in range(n_obj, data.Y.shape[1])]
    return {
        "X_baseline": data.X[data.is_baseline],
        "objective": GenericMCMultiOutputObjective(objectives),
        "sampler": SobolQMCNormalSampler(torch.Size([algorithm.mc_samples]), seed=algorithm.rng.seed()),
        "constraints": constraints or None,
        "X_pending": pending,
        "prune_baseline": True,
    }
