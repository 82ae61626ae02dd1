"""A *climb* is a local maximisation of the acquisition function, from the best of many random candidates."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from torchsaea.algorithms.automatic import moves
from torchsaea.algorithms.automatic.neighbourhood import Frame
from torchsaea.algorithms.task import Task
from torchsaea.operators.descent import descend
from torchsaea.operators.quasi_newton import refine
from torchsaea.operators.random import Random

# How many of the candidates are climbed from. More starts find more peaks, and take longer.
STARTS = 12
# The steps of a rough climb, and how far it may go in each coordinate. With more of either it finds higher values, but
# those lie more often where the model is wrong.
ROUGH_STEPS = 10
ROUGH_RADIUS = 0.4
# With one objective, climbs also start from the best few of many random points. More find more peaks, and take longer.
RANDOM_POINTS = 128
RANDOM_STARTS = 3
# The most steps of a precise climb, and the gain in log acquisition value that is too small to go on for. More steps or
# a smaller tolerance stop closer to the peak, and take longer.
PRECISE_STEPS = 40
PRECISE_TOLERANCE = 0.02
# The most steps of a climb in a neighbourhood, which has less far to go.
LOCAL_STEPS = 15

# From points (k, n_var) to their log acquisition values (k,).
LogAcquisition = Callable[[Tensor], Tensor]


class RoughClimb:
    """A few steps of Rprop, which move every variable. This suits a front, whose points need not be hit exactly."""

    # A candidate nearer than this to an evaluated design counts as a repeat. A larger distance would limit the
    # precision, and a smaller one would spend evaluations that show nothing new.
    least_distance = 1e-3

    def __init__(self, task: Task, rng: Random) -> None:
        self._task = task
        self._rng = rng

    def __call__(self, X: Tensor, log_acquisition: LogAcquisition) -> Tensor:
        """The peaks that are reached from the best of the candidates X (k, n_var), followed by those starts."""
        starts = _best_points(X, log_acquisition, STARTS)
        peaks = self._peaks(starts, log_acquisition)
        return torch.cat([self._task.snap(peaks), starts])

    def _peaks(self, starts: Tensor, log_acquisition: LogAcquisition) -> Tensor:
        """Points of high acquisition value, found from `starts` (k, n_var). They are not rounded yet."""

        def cost_column(X: Tensor) -> Tensor:
            return self._cost(log_acquisition, X).unsqueeze(1)

        peaks, _ = descend(cost_column, starts, radius=ROUGH_RADIUS, steps=ROUGH_STEPS)
        return peaks

    def _cost(self, log_acquisition: LogAcquisition, X: Tensor) -> Tensor:
        """(k,): what a climb minimises at X (k, n_var). It is minus the value of the design that would be evaluated."""
        return -log_acquisition(snap_with_gradient(self._task, X))


class PreciseClimb(RoughClimb):
    """BFGS, which can follow a constraint's limit and stop on it. This suits one objective."""

    least_distance = 1e-4

    def _peaks(self, starts: Tensor, log_acquisition: LogAcquisition) -> Tensor:
        """Points of high acquisition value anywhere in the cube, found from `starts` (k, n_var) and from a few more."""
        # With one objective, all starts are moves of the best design, so they are often alike and never far from it.
        # So every second start is dropped, and a few points from the whole cube are added.
        uniform_points = self._task.snap(self._rng.uniform(RANDOM_POINTS, starts.shape[1]))
        distant_starts = _best_points(uniform_points, log_acquisition, RANDOM_STARTS)
        all_starts = torch.cat([starts[::2], distant_starts])
        cost = partial(self._cost, log_acquisition)
        return refine(cost, all_starts, radius=1, steps=PRECISE_STEPS, tolerance=PRECISE_TOLERANCE)


def climb_in_frame(task: Task, rng: Random, frame: Frame, log_acquisition: LogAcquisition, gradient: bool) -> Tensor:
    """Candidates (k, n_var) near the centre of `frame`: random points and, with a `gradient`, the peaks near the best.

    The climb is made in the frame's coordinates, where a narrow valley is round.
    """

    def log_value(Z: Tensor) -> Tensor:
        return log_acquisition(snap_with_gradient(task, frame.to_cube(Z)))

    Z = moves.scatter(rng, RANDOM_POINTS, task.n_var)
    if gradient:
        starts = _best_points(Z, log_value, RANDOM_STARTS)
        peaks = refine(lambda Z: -log_value(Z), starts, radius=1, steps=LOCAL_STEPS, tolerance=PRECISE_TOLERANCE)
        Z = torch.cat([peaks, Z])
    return task.snap(frame.to_cube(Z))


def snap_with_gradient(task: Task, X: Tensor, options_may_change: bool = False) -> Tensor:
    """`task.snap` of points X (k, n_var), with a gradient that passes straight through the rounding.

    Rounding has no gradient of its own, so a search could never change an integer. The coordinates of unordered choices
    get such a gradient only if `options_may_change`.
    """
    passes_gradient = torch.zeros_like(X[0])
    passes_gradient[list(task.bins)] = 1
    for columns, _ in task.choices:
        passes_gradient[columns] = float(options_may_change)
    # X - X.detach() is zero, but has the gradient of X.
    return task.snap(X) + passes_gradient * (X - X.detach())


def _best_points(X: Tensor, log_acquisition: LogAcquisition, count: int) -> Tensor:
    """The `count` rows of X (k, n_var) with the highest acquisition values, the highest first."""
    return X[log_acquisition(X).topk(count).indices]
