"""The floor that every algorithm should beat."""

from dataclasses import dataclass

from torch import Tensor

from torchsaea.algorithms.base import Algorithm
from torchsaea.algorithms.task import Archive


@dataclass
class RandomSearch(Algorithm):
    """Uniform random points after a small Latin hypercube. As a floor, it learns nothing unless `steered`."""

    steered: bool = False

    def propose(self, archive: Archive, n: int) -> Tensor:
        return self.task.sample(self.rng, n)
