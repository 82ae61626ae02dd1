"""One model, shared by all algorithms, of where the constraints are violated and where evaluations fail."""

import torch
from torch import Tensor

from torchsaea.algorithms.state import Stateful
from torchsaea.algorithms.task import Archive, Task
from torchsaea.operators.random import Random
from torchsaea.operators.scaling import nonzero, squared_distances
from torchsaea.surrogates.gp.quadratic_gp import QuadraticGP

# A fit costs the cube of its points, so only the latest are used.
MOST_POINTS = 300
# How many standard deviations inside a constraint a point must be predicted to lie.
CAUTION = 0.25
# How much likelier to fail than a typical successful design a point may be.
EXTRA_RISK = 0.1
# How many standard errors better than chance the failures must be foreseen, before they steer.
SIGNIFICANCE = 2
# How far inside its limit a constraint is taken to be, if it reports 0 whenever it is met.
CLIPPED_MARGIN = 0.25


def learnable(G: Tensor) -> Tensor:
    """Constraints G (n, k) in units of their typical size. asinh keeps each sign and tames heavy tails."""
    typical = nonzero(G.abs().masked_fill(G == 0, torch.nan).nanmedian(0).values)
    return torch.asinh(G / typical / 2).masked_fill((G == 0) & (G.amin(0) == 0), -CLIPPED_MARGIN)


class Feasibility(Stateful):
    """Predicts a violation that is 0 where a design should be feasible and should not fail.

    Failures that strike at random cannot be foreseen from the others, and so steer nothing.
    """

    def __init__(self, task: Task) -> None:
        self._task = task
        self.constraints, self.failures = QuadraticGP(), QuadraticGP()
        self._constrained = self._failing = False

    @property
    def active(self) -> bool:
        return self._constrained or self._failing

    def update(self, archive: Archive) -> None:
        self._constrained, self._failing = archive.G.numel() > 0, len(archive.failed) > 0
        if not self.active:
            return
        X, G = archive.X[-MOST_POINTS:], archive.G[-MOST_POINTS:]
        if self._constrained:
            self.constraints.fit(X, learnable(G))
        if self._failing:
            failed = archive.failed[-MOST_POINTS // 2 :]
            labels = torch.cat([X.new_zeros(len(X), 1), X.new_ones(len(failed), 1)])
            self.failures.steps = 5 if len(labels) < 100 else 1  # by then, its parameters need only keep up
            self.failures.fit(torch.cat([X, failed]), labels)
            self._outcomes = X, failed
            self._accepted_risk = self.failures(X).median() + EXTRA_RISK
            correlation = torch.corrcoef(torch.cat([self.failures.leave_one_out(labels), labels], dim=1).T)[0, 1]
            self._failing = bool(correlation * len(labels) ** 0.5 > SIGNIFICANCE)

    def violation(self, X: Tensor) -> Tensor:
        """(...,) at X (..., n_var). It has a gradient in the real coordinates."""
        points = self._task.snap(X).reshape(-1, X.shape[-1])
        total = points.new_zeros(len(points))
        if self._constrained:
            mean, variance = self.constraints.moments(points)
            total = total + (mean + CAUTION * (variance + 1e-12).sqrt()).clamp_min(0).sum(1)
        if self._failing:
            total = total + (self.failures(points)[:, 0] - self._accepted_risk).clamp_min(0)
            # The model is slow to believe in a step, so a point must also be nearer to a success than to a failure.
            to_success, to_failure = (squared_distances(points, known).amin(1) for known in self._outcomes)
            total = total + (to_success - to_failure).clamp_min(0)
        return total.view(X.shape[:-1])

    def demote(self, X: Tensor, cost: Tensor) -> Tensor:
        """`cost` (...,), beyond any other value where X (..., n_var) has a violation, and in the order of that."""
        if not self.active:
            return cost
        violation = self.violation(X)
        return torch.where(violation > 0, torch.finfo(cost.dtype).max ** 0.75 * violation, cost)

    def repair(self, rng: Random, archive: Archive, X: Tensor) -> Tensor:
        """X (k, n_var), with each point of positive violation moved to the nearest acceptable point found.

        The search is along the lines to the nearest of the least violating evaluations.
        """
        bad = self.violation(X) > 0
        if not bad.any():
            return X
        points, violation = X[bad], archive.violation
        anchors = archive.X[violation <= violation.kthvalue(min(3, len(archive))).values]
        nearest = torch.cdist(points, anchors).topk(min(4, len(anchors)), largest=False).indices
        shares = (rng.uniform(len(points), 16, nearest.shape[1], 1) * 1.1).clamp_min(0.02)
        lines = torch.lerp(points[:, None, None], anchors[nearest].unsqueeze(1), shares).flatten(1, 2)
        candidates = torch.cat([points.unsqueeze(1), lines.clamp(0, 1)], dim=1)
        predicted = self.violation(candidates)
        moves = (candidates - points.unsqueeze(1)).norm(dim=2)
        choice = moves.masked_fill(predicted > predicted.amin(1, keepdim=True), torch.inf).argmin(1)
        return X.index_put((bad,), candidates.take_along_dim(choice.view(-1, 1, 1), dim=1)[:, 0])
