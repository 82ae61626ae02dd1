"""The training sets: which rows of the archive a model learns from."""

import torch
from torch import Tensor

from torchsaea.algorithms.decomposition.contracts import Training, Turn
from torchsaea.algorithms.state import Stateful
from torchsaea.operators.ranking import front_numbers


def everything(turn: Turn) -> Tensor:
    return torch.arange(len(turn.archive), device=turn.task.device)


def best_fronts(turn: Turn) -> Tensor:
    """The top N by non-dominated sorting: equation (7) of Horaguchi et al."""
    return front_numbers(turn.archive.ranked).argsort(stable=True)[: len(turn.subproblems)]


def best_for_each(turn: Turn) -> Tensor:
    """Each subproblem's own top N: equation (12)."""
    return turn.values.argsort(stable=True)[:, : len(turn.subproblems)]


class OnceAGeneration(Stateful):
    def __init__(self, select: Training) -> None:
        self._select, self.generation = select, -1

    def __call__(self, turn: Turn) -> Tensor:
        if turn.generation != self.generation:
            self.generation, self.rows = turn.generation, self._select(turn)
        return self.rows


def by_name(regression: bool) -> dict[str, Training]:
    """The names are for regression: MCEA/D's classifiers learn from everything, at every turn."""
    sets: dict[str, Training] = {"front": OnceAGeneration(best_fronts), "all": OnceAGeneration(everything)}
    sets["subproblem"] = best_for_each
    return sets if regression else dict.fromkeys(sets, everything)
