"""How many subproblems a turn searches. This is the one fast path of the loop."""

import numpy as np

from torchsaea.algorithms.decomposition.subproblems import Subproblems


def in_turn(first: int, wanted: int) -> int:
    """Where a turn that starts at subproblem `first` ends: after as many as are wanted."""
    return first + wanted


class InRuns:
    """Renumbers the subproblems into runs whose neighbourhoods do not overlap, and searches a run in place of one.

    No result within a run changes the solutions that another of its subproblems starts from. So where a search depends
    on nothing else that results change, this is `in_turn` in a fifth of the tensor operations.
    """

    def __init__(self, subproblems: Subproblems) -> None:
        runs: list[tuple[list[int], set[int]]] = []
        for index, neighbours in enumerate(subproblems.neighbours.tolist()):
            if (run := next((run for run in runs if run[1].isdisjoint(neighbours)), None)) is None:
                runs.append(run := ([], set()))
            run[0].append(index)
            run[1].update(neighbours)
        subproblems.renumber(np.array([index for members, _ in runs for index in members]))
        sizes = [len(members) for members, _ in runs]
        self._ends = np.cumsum(sizes).repeat(sizes).tolist()

    def __call__(self, first: int, wanted: int) -> int:
        return self._ends[first] if wanted == 1 else in_turn(first, wanted)
