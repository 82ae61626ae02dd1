"""Runs an algorithm's side of the contract: the initial sample, the queue of proposals and their steering."""

import copy
import math

import torch
from torch import Tensor

from torchsaea.algorithms.base import Algorithm
from torchsaea.algorithms.feasibility import Feasibility
from torchsaea.algorithms.meter import Meter
from torchsaea.algorithms.state import Stateful
from torchsaea.algorithms.task import Archive, Task
from torchsaea.common.errors import InputError
from torchsaea.operators.random import seeded_globally
from torchsaea.operators.ranking import non_dominated


class Driver(Stateful):
    """Owns a started copy of the algorithm, so that the user's object can serve many runs."""

    def __init__(self, algorithm: Algorithm, task: Task) -> None:
        self._task = task
        self.algorithm = algorithm = copy.deepcopy(algorithm)
        algorithm.task, algorithm.rng, algorithm.meter = task, task.random(0, 0), Meter()
        algorithm.feasibility = Feasibility(task)
        with seeded_globally(algorithm.rng.seed(), task.device):
            algorithm.start()
        self._design = task.first_sample(algorithm.n_initial)
        self.queue = self._design[:0]
        # How many rows the algorithm has observed, and the study's checksum of which those were.
        self.observed = self.checksum = 0
        self.probed = False

    def plan(self, archive: Archive, n: int) -> None:
        """Fill the empty queue with one or more points, when a batch of `n` is wanted.

        The batch is planned whole even if the budget cuts it, so that a larger budget carries on the same run.
        """
        self.queue = self._planned(archive, n)

    def switch(self, task: Task) -> None:
        """Carry on with a task that has the same cube, but allows another part of it."""
        self._task = self.algorithm.task = task
        self.forget_queue()

    def take(self, at_most: int) -> Tensor:
        """The first points (k, n_var) of the queue."""
        points, self.queue = self.queue.tensor_split([at_most])
        return points

    def forget_queue(self) -> None:
        """What was queued was meant for ids that other designs have taken."""
        self.queue = self.queue[:0]

    def _planned(self, archive: Archive, n: int) -> Tensor:
        algorithm, task = self.algorithm, self._task
        if not self.observed and (left := len(self._design) - archive.ids.count(-1) - archive.next_id) > 0:
            return self._design[archive.next_id :][: min(n, left)]
        algorithm.rng = rng = task.random(archive.next_id)
        # With many workers, most of the initial sample may still be out: keep filling the space until it is in.
        if len(archive) < 2 or (not self.observed and len(archive) < min(len(archive.pending), len(self._design) / 2)):
            return task.sample(rng, n)
        if not self.observed and not self.probed:
            self.probed = True
            if len(probes := self._probes(archive)):
                return probes
        with torch.no_grad(), seeded_globally(rng.seed(), task.device):
            if algorithm.steered:
                algorithm.feasibility.update(archive)
            if self.observed < len(archive):
                algorithm.observe(archive, range(self.observed, len(archive)))
                self.observed = len(archive)
            points = self._checked(algorithm.propose(archive, n))
            return algorithm.feasibility.repair(rng, archive, points) if algorithm.feasibility.active else points

    def _probes(self, archive: Archive) -> Tensor:
        """Good designs with the initial sample's values where the known ones cover under half as much, if anywhere.

        A variable that was added or widened, or that earlier data never varied, gives a model nothing to go by.
        """
        design, known = self._task.snap(self._design), torch.cat([archive.X, archive.failed, archive.pending])
        low, high = known.aminmax(dim=0)
        lacking = 2 * (high - low) < design.amax(0) - design.amin(0) if len(design) else low > high
        if not lacking.any():
            return design[:0]
        novel = design[((design != design.clamp(low, high)) & lacking).any(1)][: 3 + 2 * int(lacking.sum())]
        for options, _ in self._task.choices:
            lacking[options] = lacking[options].any()
        best = archive.X[non_dominated(archive.ranked)].clamp(0, 1)
        return torch.where(lacking, novel, best[self.algorithm.rng.integers(len(best), len(novel))])

    def _checked(self, points: Tensor) -> Tensor:
        task = self._task
        if not isinstance(points, Tensor) or points.ndim != 2 or points.shape[1] != task.n_var or not len(points):
            got = tuple(points.shape) if isinstance(points, Tensor) else type(points).__name__
            raise InputError(f"propose must return a tensor of shape (k, {task.n_var}) with k ≥ 1, not {got}.")
        points = points.to(task.device, task.dtype).clamp(0, 1).detach()
        if math.isnan(points.sum().item()):
            raise InputError(f"{type(self.algorithm).__name__} proposed NaN: check what its surrogate predicts.")
        return points
