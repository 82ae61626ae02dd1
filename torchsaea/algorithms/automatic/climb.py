"""Taking candidates up `auto`'s acquisition function."""

import torch
from torch import Tensor

from torchsaea.algorithms.automatic.acquisition import Acquisition
from torchsaea.algorithms.task import Task
from torchsaea.operators.descent import descend
from torchsaea.operators.quasi_newton import refine

STARTS = 12


class Ascent:
    """Each method takes candidates X (k, n_var), and returns the peaks that it reaches from the worthiest of them."""

    def __init__(self, task: Task, acquisition: Acquisition, exploration: float) -> None:
        self._task = task
        self._acquisition = acquisition
        self._exploration = exploration

    def precise(self, X: Tensor, count: int = STARTS) -> Tensor:
        """By BFGS, which can follow a limit. The best starts are often alike, so it takes every other one."""
        return self._task.snap(refine(self._cost, self._worthiest(X, count)[::2], radius=1, steps=40, tolerance=0.02))

    def rough(self, X: Tensor) -> Tensor:
        """By a few steps that move every variable, even one that the model takes to be idle."""
        peaks, _ = descend(lambda X: self._cost(X).unsqueeze(1), self._worthiest(X, STARTS), radius=0.4, steps=10)
        return self._task.snap(peaks)

    def short(self, X: Tensor) -> Tensor:
        """For the ends of descents, whose steps are too coarse to stop on a limit."""
        return self._task.snap(refine(self._cost, self._worthiest(X, 2), radius=0.05, steps=12, tolerance=0.1))

    def _worthiest(self, X: Tensor, count: int) -> Tensor:
        return X[self._acquisition(X, self._exploration).topk(count).indices]

    def _cost(self, X: Tensor) -> Tensor:
        return -self._acquisition(rounded(self._task, X), self._exploration)


def rounded(task: Task, X: Tensor, options: bool = False) -> Tensor:
    """`snap`, with the gradient at the rounded point for integers, and for `options` if they may change."""
    free = torch.zeros_like(X[0])
    free[list(task.bins)] = 1
    for columns, _ in task.choices:
        free[columns] = float(options)
    return task.snap(X) + free * (X - X.detach())
