"""What the published baselines share.

The baselines use this notation. "The reference" is an algorithm's implementation in PlatEMO.

    M, D   objectives, and variables (coordinates of the unit cube)
    N      the size of the population
    P, F   a population's points (N, D), and their objectives (N, M), which may be a model's predictions
"""

from dataclasses import dataclass
from typing import Annotated, Any

import torch
from torch import Tensor

from torchsaea.algorithms.built_in import BuiltIn
from torchsaea.algorithms.task import Archive
from torchsaea.common.options import Natural, Population, Range
from torchsaea.operators.weights import simplex_weights

Generations = Annotated[int, Range(1, 10_000)]
Infill = Natural


@dataclass(kw_only=True)
class Baseline(BuiltIn):
    """An algorithm with a population.

    Args:
        population: N, the size of the population. The default size of the initial sample follows from it.
    """

    population: Population = 100

    def weights(self, count: int) -> Tensor:
        """The largest lattice of up to `count` weight vectors, as (k, M) on the task's device."""
        return simplex_weights(self.task.n_obj, count).to(self.task.device, self.task.dtype)

    def indices(self, numbers: range) -> Tensor:
        """Consecutive whole numbers, such as rows of the archive, as a tensor on the task's device."""
        return torch.arange(numbers.start, numbers.stop, device=self.task.device)


@dataclass(kw_only=True)
class ModelBased(Baseline):
    """A baseline with a `model`, which is asked about points as they would be evaluated: rounded and within the rules.

    Args:
        surrogate: The model: a name with options, a module or a scikit-learn estimator.
    """

    surrogate: Any

    def use_model(self, *, classifier: bool = False, uncertainty: bool = False) -> None:
        """Make `self.model` from the option `surrogate`, and ask for an initial sample of N points."""
        self.model = self.make_model(self.surrogate, classifier=classifier, uncertainty=uncertainty)
        self.n_initial = self.population

    def mean(self, X: Tensor) -> Tensor:
        """The model's outputs (k, m) at X (k, D)."""
        return self.predict(self.model, self.task.snap(X))

    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The model's means and variances, both (k, m), at X (k, D)."""
        return self.predict(self.model.moments, self.task.snap(X))

    def steered_mean(self, archive: Archive, X: Tensor) -> Tensor:
        """The predicted objectives (k, M) at X (k, D), ranked last where X is predicted to be infeasible or to fail."""
        return self.steer(archive, X, self.mean(X))

    def submit(self, archive: Archive, X: Tensor) -> Tensor:
        """Note the objectives that the model expects of the proposals X (k, D), and return X within the rules."""
        self.forecast(archive, self.mean(X))
        return self.task.confine(X)
