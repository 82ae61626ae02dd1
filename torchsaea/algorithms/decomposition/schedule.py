"""How many subproblems a turn searches. This is the one fast path of the loop.

A schedule is called as `schedule(first, wanted)`. It returns the end of the turn that starts at subproblem `first`,
when `wanted` proposals are asked for. The turn searches the subproblems from `first` to `end - 1`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from torchsaea.algorithms.decomposition.subproblems import Subproblems

Schedule = Callable[[int, int], int]


def in_turn(first: int, wanted: int) -> int:
    """The papers' schedule: a turn searches as many subproblems as proposals are wanted."""
    return first + wanted


class InRuns:
    """A schedule that searches a whole *run* when one proposal is wanted.

    A run is a group of subproblems whose neighbourhoods do not overlap. Making this object renumbers the subproblems,
    so that the members of each run are consecutive.

    No result within a run changes the solutions that another subproblem of the run starts from. So if a search depends
    on nothing else that results change, this gives the same proposals as `in_turn`, with far fewer tensor operations.
    """

    def __init__(self, subproblems: Subproblems) -> None:
        runs = _disjoint_runs(subproblems.neighbours.tolist())
        subproblems.renumber(np.concatenate(runs))
        # For each subproblem, by its new number, the end of its run.
        self._ends: list[int] = []
        for run in runs:
            end = len(self._ends) + len(run)
            self._ends += [end] * len(run)

    def __call__(self, first: int, wanted: int) -> int:
        if wanted == 1:
            return self._ends[first]
        return in_turn(first, wanted)


@dataclass
class _Run:
    """Subproblems that have no neighbour in common, and the set of all their neighbours."""

    members: list[int] = field(default_factory=list)
    neighbours: set[int] = field(default_factory=set)


def _disjoint_runs(neighbourhoods: list[list[int]]) -> list[list[int]]:
    """Group the subproblems: each joins the first run with which it has no neighbour in common, or starts a new one."""
    runs: list[_Run] = []
    for subproblem, neighbours in enumerate(neighbourhoods):
        for run in runs:
            if run.neighbours.isdisjoint(neighbours):
                break
        else:
            run = _Run()
            runs.append(run)
        run.members.append(subproblem)
        run.neighbours.update(neighbours)
    return [run.members for run in runs]
