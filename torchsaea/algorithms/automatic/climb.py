"""Taking candidates up `auto`'s acquisition function."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from torchsaea.algorithms.automatic.acquisition import Acquisition
from torchsaea.algorithms.task import Task
from torchsaea.operators.descent import descend
from torchsaea.operators.quasi_newton import refine
from torchsaea.operators.random import Random

STARTS = 12
ROUGH_STEPS = 10
FAR_DESIGNS = 128
FAR_STARTS = 3
# The share of the model's deviations that counts at the end of a descent.
FINISH_EXPLORATION = 0.3

# From designs (k, n_var) to their log worth (k,).
Worth = Callable[[Tensor], Tensor]


class RoughClimb:
    """A few steps by the gradient's sign, which move every variable."""

    # A candidate is not worth an evaluation any nearer than this to a known design.
    least_step = 1e-3

    def __init__(self, task: Task, rng: Random) -> None:
        self._task = task
        self._rng = rng

    def __call__(self, X: Tensor, worth: Worth) -> Tensor:
        """The worthiest of X (k, n_var), and the peaks near them."""
        X = _worthiest(X, worth, STARTS)
        return torch.cat([self._task.snap(self._peaks(X, worth)), X])

    def finish(self, X: Tensor, acquisition: Acquisition) -> Tensor:
        """The candidates, given the ends X (k, n_var) of descents on the model's mean."""
        return X

    def _peaks(self, X: Tensor, worth: Worth) -> Tensor:
        return descend(lambda X: self._cost(worth, X).unsqueeze(1), X, radius=0.4, steps=ROUGH_STEPS)[0]

    def _cost(self, worth: Worth, X: Tensor) -> Tensor:
        return -worth(rounded(self._task, X))


class PreciseClimb(RoughClimb):
    """BFGS, which can follow a constraint's limit and stop on it."""

    least_step = 1e-4

    def finish(self, X: Tensor, acquisition: Acquisition) -> Tensor:
        worth = partial(acquisition, exploration=FINISH_EXPLORATION)
        peaks = refine(partial(self._cost, worth), _worthiest(X, worth, 2), radius=0.05, steps=12, tolerance=0.1)
        return self._task.snap(peaks)

    def _peaks(self, X: Tensor, worth: Worth) -> Tensor:
        # With one objective all moves begin at one design, so they are often alike, and never far from it.
        far = _worthiest(self._task.snap(self._rng.uniform(FAR_DESIGNS, X.shape[1])), worth, FAR_STARTS)
        return refine(partial(self._cost, worth), torch.cat([X[::2], far]), radius=1, steps=40, tolerance=0.02)


def _worthiest(X: Tensor, worth: Worth, count: int) -> Tensor:
    return X[worth(X).topk(count).indices]


def rounded(task: Task, X: Tensor, options: bool = False) -> Tensor:
    """`snap`, with the gradient at the rounded point for integers, and for `options` if they may change."""
    free = torch.zeros_like(X[0])
    free[list(task.bins)] = 1
    for columns, _ in task.choices:
        free[columns] = float(options)
    return task.snap(X) + free * (X - X.detach())
