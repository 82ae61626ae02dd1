"""What the published baselines share."""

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
    """A population size N, from which the size of the initial sample follows."""

    population: Population = 100

    def weights(self, count: int) -> Tensor:
        """Up to `count` weight vectors (N, M), on the task's device."""
        return simplex_weights(self.task.n_obj, count).to(self.task.device, self.task.dtype)

    def rows(self, rows: range) -> Tensor:
        """Rows of the archive as an index."""
        return torch.arange(rows.start, rows.stop, device=self.task.device)


@dataclass(kw_only=True)
class ModelBased(Baseline):
    """A baseline with a `model`, made from the option `surrogate`, which is asked about valid designs."""

    surrogate: Any

    def use_model(self, *, classifier: bool = False, uncertainty: bool = False) -> None:
        self.model = self.make_model(self.surrogate, classifier=classifier, uncertainty=uncertainty)
        self.n_initial = self.population

    def mean(self, X: Tensor) -> Tensor:
        """The model's outputs (q, m) at X (q, D)."""
        return self.predict(self.model, self.task.snap(X))

    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The model's means and variances, both (q, m), at X (q, D)."""
        return self.predict(self.model.moments, self.task.snap(X))

    def submit(self, archive: Archive, X: Tensor) -> Tensor:
        """X (k, D) within the rules, after noting the objectives that the model expects of it."""
        self.forecast(archive, self.mean(X))
        return self.task.confine(X)
