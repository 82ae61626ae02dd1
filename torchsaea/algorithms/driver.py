"""Runs an algorithm for the study: the initial sample, the queue of proposals, and their steering."""

import copy
import math

import torch
from torch import Tensor

from torchsaea.algorithms.base import Algorithm
from torchsaea.algorithms.built_in import BuiltIn, LearnsConstraints
from torchsaea.algorithms.feasibility import DEFAULT_REGRESSOR, Feasibility
from torchsaea.algorithms.meter import Meter
from torchsaea.algorithms.state import Stateful
from torchsaea.algorithms.task import Archive, Task
from torchsaea.common.errors import InputError
from torchsaea.operators.random import seeded_globally
from torchsaea.operators.ranking import non_dominated
from torchsaea.problems.trial import EARLIER


class Driver(Stateful):
    """Owns a started copy of the algorithm, so that the user's object can serve many runs."""

    def __init__(self, algorithm: Algorithm, task: Task) -> None:
        self._task = task
        self.algorithm = _started_copy(algorithm, task)
        self._initial_sample = _initial_sample_of(self.algorithm)
        # The points (k, n_var) that have been planned, but not yet taken.
        self.queue = self._initial_sample[:0]
        # How many rows the algorithm has observed, and the study's checksum of those rows.
        self.observed = 0
        self.checksum = 0
        self.coverage_checked = False

    def plan(self, archive: Archive, n: int) -> None:
        """Fill the empty queue with one or more points, when a batch of `n` is wanted.

        The batch is planned whole even if the budget cuts it, so that a larger budget carries on the same run.
        """
        self.queue = self._next_points(archive, n)

    def queue_initial_sample(self, next_id: int, n: int, n_earlier: int = 0) -> bool:
        """Queue up to `n` points of the initial sample, from the one for `next_id` on. False if none is left.

        Each of the `n_earlier` rows of earlier data replaces one point of the sample.
        """
        left = len(self._initial_sample) - n_earlier - next_id
        if self.observed or left <= 0:
            return False
        self.queue = self._initial_sample[next_id : next_id + min(n, left)]
        return True

    def switch(self, task: Task) -> None:
        """Carry on with a task that has the same cube, but allows another part of it."""
        self._task = task
        self.algorithm.task = task
        self.forget_queue()

    def take(self, at_most: int) -> Tensor:
        """Remove the first points (k, n_var) from the queue, and return them."""
        points, self.queue = self.queue.tensor_split([at_most])
        return points

    def forget_queue(self) -> None:
        """Empty the queue, for when other designs have taken the ids that its points were meant for."""
        self.queue = self.queue[:0]

    def _next_points(self, archive: Archive, n: int) -> Tensor:
        """Points (k, n_var) from the initial sample while it lasts, and then from the algorithm."""
        is_opening = self.observed == 0
        if is_opening and self.queue_initial_sample(archive.next_id, n, archive.ids.count(EARLIER)):
            return self.queue

        self.algorithm.rng = self._task.random(archive.next_id)
        if self._has_too_few_results(archive):
            return self._task.sample(self.algorithm.rng, n)

        if is_opening and not self.coverage_checked:
            self.coverage_checked = True
            points = self._points_for_unexplored_variables(archive)
            if len(points):
                return points
        return self._ask_algorithm(archive, n)

    def _has_too_few_results(self, archive: Archive) -> bool:
        """Whether to keep filling the space. With many workers, most of the initial sample may still be pending."""
        if len(archive) < 2:
            return True
        if self.observed:
            return False
        return len(archive) < min(len(archive.pending), len(self._initial_sample) / 2)

    def _ask_algorithm(self, archive: Archive, n: int) -> Tensor:
        """The algorithm's proposals (k, n_var), moved out of regions that are predicted to be infeasible or to fail."""
        algorithm = self.algorithm
        rng = algorithm.rng
        with torch.no_grad(), seeded_globally(rng.seed(), self._task.device):
            if algorithm.steered:
                algorithm.feasibility.learn_constraints(archive)
                # An algorithm that learns its own constraints also decides for itself which rows are failures.
                if not isinstance(algorithm, LearnsConstraints):
                    algorithm.feasibility.learn_failures(archive)

            if self.observed < len(archive):
                algorithm.observe(archive, range(self.observed, len(archive)))
                self.observed = len(archive)

            points = self._checked(algorithm.propose(archive, n))
            if algorithm.feasibility.active:
                points = algorithm.feasibility.repair(rng, archive, points)
            return points

    def _points_for_unexplored_variables(self, archive: Archive) -> Tensor:
        """Copies (k, n_var) of good designs, with new values for the variables that the known designs hardly vary.

        A variable that was added or widened, or that earlier data never varied, gives a model nothing to learn from.
        It counts as unexplored if the known designs span less than half of what the initial sample would span.
        The new values come from the initial sample. Usually no variable is unexplored, and k is 0.
        """
        sample = self._task.snap(self._initial_sample)
        if not len(sample):
            return sample
        known = torch.cat([archive.X, archive.failed, archive.pending])
        low, high = known.aminmax(dim=0)
        sample_span = sample.amax(0) - sample.amin(0)
        unexplored = 2 * (high - low) < sample_span
        if not unexplored.any():
            return sample[:0]

        is_new_value = (sample != sample.clamp(low, high)) & unexplored
        # Two points for each variable can show its slope and its curvature. More would be taken from the search.
        most_points = 3 + 2 * int(unexplored.sum())
        donors = sample[is_new_value.any(1)][:most_points]

        # The coordinates of an unordered choice have a meaning only together.
        for columns, _ in self._task.choices:
            unexplored[columns] = unexplored[columns].any()
        front = archive.X[non_dominated(archive.ranked)].clamp(0, 1)
        good_designs = front[self.algorithm.rng.integers(len(front), len(donors))]
        return torch.where(unexplored, donors, good_designs)

    def _checked(self, points: Tensor) -> Tensor:
        """What `propose` returned, clipped to the cube and on the task's device. A wrong shape or NaN is refused."""
        task = self._task
        is_table = isinstance(points, Tensor) and points.ndim == 2
        if not is_table or points.shape[1] != task.n_var or points.shape[0] == 0:
            found = tuple(points.shape) if isinstance(points, Tensor) else type(points).__name__
            raise InputError(f"propose must return a tensor of shape (k, {task.n_var}) with k ≥ 1, not {found}.")

        points = points.to(task.device, task.dtype).clamp(0, 1).detach()
        if math.isnan(points.sum().item()):
            raise InputError(f"{type(self.algorithm).__name__} proposed NaN: check what its surrogate predicts.")
        return points


def _initial_sample_of(algorithm: Algorithm) -> Tensor:
    """The points (n_initial, n_var) that open a run. Only our own algorithms may change them."""
    if isinstance(algorithm, BuiltIn):
        return algorithm._initial_sample()
    return algorithm.task.first_sample(algorithm.n_initial)


def _started_copy(original: Algorithm, task: Task) -> Algorithm:
    """A copy of the algorithm that has been given its task, and on which `start` has been called."""
    algorithm = copy.deepcopy(original)
    algorithm.task = task
    algorithm.rng = task.random(0, 0)
    algorithm.meter = Meter()
    algorithm.feasibility = Feasibility(task)
    seed = algorithm.rng.seed()

    # Only our own algorithms have the shared options. A user's field of the same name may mean something else.
    regressor = algorithm.constraint_surrogate if isinstance(algorithm, BuiltIn) else DEFAULT_REGRESSOR
    # The two blocks are seeded apart, so that the choice of this regressor does not change how other models start.
    with seeded_globally(seed, task.device):
        algorithm.feasibility.make_models(algorithm, regressor)
    with seeded_globally(seed, task.device):
        algorithm.start()

    if isinstance(algorithm, BuiltIn):
        algorithm.n_initial = algorithm.initial or algorithm.n_initial
        algorithm.warn_of_task(task)
    return algorithm
