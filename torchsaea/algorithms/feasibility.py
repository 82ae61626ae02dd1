"""The shared model of where the constraints are violated and where evaluations fail.

It has two regressors. One learns the constraints g_j. The other learns a label that is 1 for a failed evaluation and 0
for a successful one; its prediction is called the risk. The predicted violation at a point x is

    Σ_j [μ_j(x) + CAUTION σ_j(x)]₊  +  [risk(x) - accepted risk]₊  +  [d_success(x)² - d_failure(x)²]₊

    μ_j, σ_j               the predicted mean and standard deviation of g_j. σ_j is 0 if the regressor has no variance
    d_success, d_failure   the distances to the nearest successful and the nearest failed evaluation
    [v]₊                   max(v, 0)
"""

import math
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor, nn

from torchsaea.algorithms.constraint_scale import scaled_constraints
from torchsaea.algorithms.recency import latest_rows
from torchsaea.algorithms.state import Stateful
from torchsaea.algorithms.task import Archive, Task
from torchsaea.common.errors import InputError
from torchsaea.operators.random import Random
from torchsaea.operators.scaling import squared_distances
from torchsaea.surrogates.base import has_moments, leave_one_out, tell_of_noise

if TYPE_CHECKING:
    from torchsaea.algorithms.base import Algorithm

DEFAULT_REGRESSOR = "quadratic-gp"
# The key of the random stream of these fits, so that they take no numbers from the search.
STREAM = 5

# Only this many of the latest successes are used for training, and half as many failures. More would make a better
# model, but a fit costs the cube of their number.
MOST_POINTS = 300
# How many standard deviations inside a constraint a point must be predicted to lie. If it is larger, the search keeps
# away from the boundary, where the best designs often are. If it is smaller, more proposals are infeasible.
CAUTION = 0.25
# How much more risk than a typical successful design a point may have. If it is larger, more evaluations fail.
# If it is smaller, good designs near a failure are never tried.
EXTRA_RISK = 0.1
# Failures steer the search only if they can be predicted this many standard errors better than by chance. If it is
# smaller, failures that strike at random close off good regions. If it is larger, a real region is avoided later.
SIGNIFICANCE = 2

# A repair moves a point towards one of this many near anchors, and tries this many places on each line.
# More of either finds a smaller move, and costs more predictions.
ANCHORS_TRIED = 4
PLACES_TRIED = 16
# While few evaluations are feasible, at least this many of the least violating ones serve as anchors.
FEWEST_ANCHORS = 3


class Feasibility(Stateful):
    """Predicts a violation, which is 0 where a design should be feasible and should not fail.

    It is inactive until it has been given its models and has learnt something.
    """

    def __init__(self, task: Task) -> None:
        self._task = task
        self._knows_constraints = False
        self._knows_failures = False

    @property
    def active(self) -> bool:
        """Whether there is anything to steer away from."""
        return self._knows_constraints or self._knows_failures

    def make_models(self, owner: "Algorithm", regressor: Any) -> None:
        """Make both regressors. They are fitted and asked through `owner`, whose meter counts and times them."""
        self._owner = owner
        self._has_default_regressor = isinstance(regressor, str) and regressor == DEFAULT_REGRESSOR
        try:
            self.constraints = owner.make_model(regressor)
            self.failures = owner.make_model(regressor)
        except InputError as error:
            raise InputError(f"The option constraint_surrogate must be a regressor. {error}") from None
        # Noise in the outputs says nothing about whether an evaluation fails.
        tell_of_noise(self.failures, False)

    def update(self, archive: Archive) -> None:
        """Learn both the constraints and the failures."""
        self.learn_constraints(archive)
        self.learn_failures(archive)

    def learn_constraints(self, archive: Archive) -> None:
        """Fit the regressor of the constraints, if the problem has any."""
        self._knows_constraints = archive.G.numel() > 0
        if not self._knows_constraints:
            return
        self._rng = self._task.random(STREAM, archive.next_id, 0)
        rows = latest_rows(archive, MOST_POINTS)
        self._fit(self.constraints, archive.X[rows], scaled_constraints(archive.G[rows]))

    def learn_failures(self, archive: Archive) -> None:
        """Fit the regressor of the failures, if there are any. Failures that strike at random steer nothing."""
        self._knows_failures = False
        if len(archive.failed) == 0:
            return
        self._succeeded = archive.X[latest_rows(archive, MOST_POINTS)]
        self._failed = archive.failed[-MOST_POINTS // 2 :]
        X = torch.cat([self._succeeded, self._failed])
        labels = torch.cat([X.new_zeros(len(self._succeeded), 1), X.new_ones(len(self._failed), 1)])

        if self._has_default_regressor:
            # Each fit goes on from the last one's hyperparameters. With much data they need only keep up.
            self.failures.steps = 5 if len(labels) < 100 else 1
        self._rng = self._task.random(STREAM, archive.next_id, 1)
        self._fit(self.failures, X, labels)
        self._accepted_risk = self._risk(self._succeeded).median() + EXTRA_RISK
        self._knows_failures = self._are_predictable(X, labels)

    def violation(self, X: Tensor) -> Tensor:
        """The predicted violation (...,) at X (..., n_var). It has a gradient in the real-valued coordinates."""
        points = self._task.snap(X).reshape(-1, X.shape[-1])
        total = points.new_zeros(len(points))
        if self._knows_constraints:
            total = total + self._cautious_constraints(points).clamp_min(0).sum(1)
        if self._knows_failures:
            total = total + (self._risk(points) - self._accepted_risk).clamp_min(0)
            # A smooth model is slow to learn a step, so a point must also be nearer to a success than to a failure.
            to_success = squared_distances(points, self._succeeded).amin(1)
            to_failure = squared_distances(points, self._failed).amin(1)
            total = total + (to_success - to_failure).clamp_min(0)
        return total.view(X.shape[:-1])

    def demote(self, X: Tensor, cost: Tensor) -> Tensor:
        """`cost` (...,) of X (..., n_var), with the violating points ranked last, in the order of their violation."""
        if not self.active:
            return cost
        violation = self.violation(X)
        # This factor is beyond any real cost, and its product with a violation does not overflow.
        huge = torch.finfo(cost.dtype).max ** 0.75
        return torch.where(violation > 0, huge * violation, cost)

    def repair(self, rng: Random, archive: Archive, X: Tensor) -> Tensor:
        """X (k, n_var), with each violating point moved to the nearest of the least violating places that are tried."""
        is_violating = self.violation(X) > 0
        if not is_violating.any():
            return X
        points = X[is_violating]
        # A point is its own first candidate, so it stays where it is if no other place is better.
        candidates = torch.cat([points.unsqueeze(1), _towards_anchors(rng, archive, points)], dim=1)

        violations = self.violation(candidates)
        is_worse = violations > violations.amin(1, keepdim=True)
        moves = (candidates - points.unsqueeze(1)).norm(dim=2)
        choice = moves.masked_fill(is_worse, torch.inf).argmin(1)
        repaired = candidates.take_along_dim(choice.view(-1, 1, 1), dim=1).squeeze(1)
        return X.index_put((is_violating,), repaired)

    def _fit(self, model: nn.Module, X: Tensor, Y: Tensor) -> None:
        self._owner.refit(model, X, Y, self._rng)
        self._owner.meter.constraint_fits += Y.shape[1]

    def _cautious_constraints(self, points: Tensor) -> Tensor:
        """μ + CAUTION σ, of shape (k, n_constr), at `points` (k, n_var)."""
        if has_moments(self.constraints):
            mean, variance = self._owner.predict(self.constraints.moments, points)
            # The square root has no gradient at 0.
            standard_deviation = (variance + 1e-12).sqrt()
            G = mean + CAUTION * standard_deviation
        else:
            G = self._owner.predict(self.constraints, points)
        # A user's module may drop the axis of a single output.
        return G.unsqueeze(1) if G.ndim == 1 else G

    def _risk(self, points: Tensor) -> Tensor:
        """The predicted label (k,) at `points` (k, n_var): near 1 where evaluations fail, and near 0 elsewhere."""
        return self._owner.predict(self.failures, points).reshape(len(points))

    def _are_predictable(self, X: Tensor, labels: Tensor) -> bool:
        """Whether the `labels` (n, 1) at X (n, n_var) are predicted from one another better than by chance."""
        meter = self._owner.meter
        with meter.predicting(self._task.device):
            held_out = leave_one_out(self.failures, X, labels, fit=self._fit)
        meter.predictions += held_out.numel()
        correlation = torch.corrcoef(torch.cat([held_out, labels], dim=1).T)[0, 1]
        # By chance, a correlation of n pairs has a standard error of about 1 / √n.
        return bool(correlation * math.sqrt(len(labels)) > SIGNIFICANCE)


def _towards_anchors(rng: Random, archive: Archive, points: Tensor) -> Tensor:
    """For each of `points` (k, n_var), random places (k, c, n_var) on the lines to its nearest anchors.

    The anchors are the feasible evaluations, or the least violating ones if few are feasible.
    """
    threshold = archive.violation.kthvalue(min(FEWEST_ANCHORS, len(archive))).values
    anchors = archive.X[archive.violation <= threshold]
    count = min(ANCHORS_TRIED, len(anchors))
    nearest = torch.cdist(points, anchors).topk(count, largest=False).indices

    # A share of 0 is the point and 1 is the anchor. Some places lie a little beyond the anchor.
    shares = (rng.uniform(len(points), PLACES_TRIED, count, 1) * 1.1).clamp_min(0.02)
    places = torch.lerp(points[:, None, None], anchors[nearest].unsqueeze(1), shares)
    return places.flatten(1, 2).clamp(0, 1)
