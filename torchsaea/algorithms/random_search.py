"""The floor that every algorithm should beat."""

from dataclasses import dataclass

from torch import Tensor

from torchsaea.algorithms.built_in import BuiltIn
from torchsaea.algorithms.task import Archive


@dataclass
class RandomSearch(BuiltIn):
    """Uniform random points after a small Latin hypercube. As a floor, it learns nothing unless `steered`.

    Example:
        >>> import torchsaea as ts
        >>> len(ts.minimize(ts.get_problem("dtlz2", 2, 3), ts.algorithms.random(), budget=5).history)
        5
    """

    steered: bool = False

    def propose(self, archive: Archive, n: int) -> Tensor:
        return self.task.sample(self.rng, n)
