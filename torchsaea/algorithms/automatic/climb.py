"""Taking candidates up `auto`'s acquisition function."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchsaea.algorithms.automatic.acquisition import Acquisition
from torchsaea.algorithms.task import Task
from torchsaea.operators.quasi_newton import refine


class Climb(NamedTuple):
    starts: slice  # of the candidates, from the worthiest down
    radius: float
    steps: int
    tolerance: float  # a gain in log worth that is too small to go on for

    def __call__(self, task: Task, acquisition: Acquisition, exploration: float, X: Tensor) -> Tensor:
        """The peaks that it reaches from the best of X (k, n_var)."""
        X = X[acquisition(X, exploration).argsort(descending=True, stable=True)[self.starts]]
        peaks = refine(
            lambda X: -acquisition(rounded(task, X), exploration), X, self.radius, self.steps, self.tolerance
        )
        return task.snap(peaks)


# The very best moves are often alike, so every other one is passed over.
WIDE = Climb(slice(0, 12, 2), radius=1.0, steps=40, tolerance=0.02)
# With many variables a wide climb ends in a corner, where the model knows least.
LOCAL = WIDE._replace(radius=0.15)
# From random designs.
FAR = WIDE._replace(starts=slice(3))
# From the ends of descents, whose steps are too coarse to stop on a limit.
POLISH = Climb(slice(2), radius=0.05, steps=12, tolerance=0.1)


def rounded(task: Task, X: Tensor, options: bool = False) -> Tensor:
    """`snap`, with the gradient at the rounded point for integers, and for `options` if they may change."""
    free = torch.zeros_like(X[0])
    free[list(task.bins)] = 1
    for columns, _ in task.choices:
        free[columns] = float(options)
    return task.snap(X) + free * (X - X.detach())
