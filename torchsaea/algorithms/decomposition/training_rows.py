"""The training sets: which rows of the archive a model learns from."""

import torch
from torch import Tensor

from torchsaea.algorithms.decomposition.contracts import Training, Turn
from torchsaea.algorithms.state import Stateful
from torchsaea.operators.ranking import front_numbers


def everything(turn: Turn) -> Tensor:
    """All the rows (n,) of the archive."""
    return torch.arange(len(turn.archive), device=turn.task.device)


def best_fronts(turn: Turn) -> Tensor:
    """The best N rows (N,) by non-dominated sorting: equation (7) of Horaguchi et al."""
    best_first = front_numbers(turn.archive.ranked).argsort(stable=True)
    return best_first[: len(turn.subproblems)]


def best_for_each(turn: Turn) -> Tensor:
    """For each subproblem, the best N rows (q, N) by its own scalarised value: equation (12) of Horaguchi et al."""
    best_first = turn.values.argsort(stable=True)
    return best_first[:, : len(turn.subproblems)]


class OnceAGeneration(Stateful):
    """Selects the rows at the first turn of a generation, and returns the same rows at its other turns."""

    def __init__(self, select: Training) -> None:
        self._select = select
        self.generation = -1

    def __call__(self, turn: Turn) -> Tensor:
        if turn.generation != self.generation:
            self.generation = turn.generation
            self.rows = self._select(turn)
        return self.rows


def by_name(for_regression: bool) -> dict[str, Training]:
    """A new instance of each built-in training set, by its name.

    Unless it is `for_regression`, every name gives all the rows, since MCEA/D's classifiers learn from all.
    """
    sets: dict[str, Training] = {
        "front": OnceAGeneration(best_fronts),
        "all": OnceAGeneration(everything),
        "subproblem": best_for_each,
    }
    return sets if for_regression else dict.fromkeys(sets, everything)
