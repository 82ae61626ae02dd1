"""`auto`'s acquisition function: the expected improvement of the front, times the chance of being feasible.

Notation, for one design, with M scaled objectives (see `objective_scale`):

    y_1 ... y_S   samples of its objectives, from the model.
    P             the front that it must improve on.
    d(y)          the margin of y over the front, which `coverage.lead` computes: min over p in P of ‖max(p - y, 0)‖.
                  This is the distance of IGD+. If a point of P dominates y, d(y) is negative, and says by how much.
    w             the width of the smoothing: a share of the standard deviation of d over the samples.
    μ_j, σ_j      the mean of constraint j, and a share of its standard deviation.

    expected improvement    EI = mean_s w softplus(d(y_s) / w)
    acquisition value       α = EI × Π_j Φ(-μ_j / σ_j)

The improvement needs no reference point, and serves any number of objectives. With one objective it is that of Jones et
al. (1998). As in Ament et al. (2023), softplus stands for max(0, ·) and the work is done in logarithms, so that a
design that is unlikely to improve still has a gradient.
"""

import math
from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn.functional import softplus

from torchsaea.algorithms.automatic.model import Model, Prediction
from torchsaea.algorithms.feasibility import Feasibility
from torchsaea.operators.coverage import lead
from torchsaea.operators.improvement import expected_improvement

# w is this share of the standard deviation of d. A larger share gives a smoother search, but overrates designs that are
# uncertain and poor.
SMOOTHING = 0.2
# A predicted gain beyond an objective's best known value counts in full up to about this size, where the front spans 1.
# A larger one chases the model's errors, and a smaller one is slow to extend the front.
CREDIBLE_GAIN = 0.1
# σ is this share of a constraint's standard deviation. Good designs lie on limits, and a near miss shows where those
# are. A larger share keeps the search away from the limits, and a smaller one spends more evaluations beyond them.
CONSTRAINT_STD_SHARE = 0.5
# What a unit of the risk of failure costs, in log α. It is so large that a risky design comes last. With a smaller one,
# the unknown objectives in a failing region would draw the search back to it.
FAILURE_RISK_COST = 1e3
# The least share of a design's uncertainty that pending designs leave. It keeps the logarithm finite.
LEAST_REMAINING_UNCERTAINTY = 1e-3
# Below this z, log softplus(z) equals z to within rounding, and computing it would soon underflow.
SOFTPLUS_TAIL = -20
# Designs are scored in blocks of this many. Larger blocks are faster, but a long list would not fit in memory.
BLOCK = 1024


class Acquisition:
    """log α, for the proposals of one round. Call `add_pending` with each, so that the next goes elsewhere.

    Args:
        model: The round's fitted model.
        front: (n, M): the scaled objectives that a design must improve on. None if nothing is feasible yet, and then
            only the constraints count.
        failure_model: The shared model, which predicts where evaluations fail. With `steered=true` it predicts
            violated constraints too.
        by_violation: Whether the expected violation replaces the chance of being feasible. It needs `front` to be None.
        is_avoided: From points (k, n_var) to whether each should come last (k,), if any should.
    """

    def __init__(
        self,
        model: Model,
        front: Tensor | None,
        failure_model: Feasibility,
        by_violation: bool = False,
        is_avoided: Callable[[Tensor], Tensor] | None = None,
    ) -> None:
        self._by_violation = by_violation
        self._is_avoided = is_avoided
        self.front = front
        self.pending = model.X[:0]
        self._model = model
        self._failure_model = failure_model

    def __call__(self, X: Tensor, exploration: float) -> Tensor:
        """log α (k,) at X (k, n_var), with a gradient.

        `exploration` is the share of the objectives' standard deviations that counts.
        """
        return torch.cat([self._log_value(block, exploration) for block in X.split(BLOCK)])

    def add_pending(self, X: Tensor) -> None:
        """Note the pending designs X (p, n_var), and assume that their results will be as predicted.

        Those that are predicted to be feasible join the front. This is the Kriging believer of Ginsbourger et al.
        (2010).
        """
        self.pending = torch.cat([self.pending, X])
        if self.front is None:
            return
        Y, G = self._model(X)
        is_feasible = (G <= 0).all(1)
        self.front = torch.cat([self.front, discount_large_gains(Y)[is_feasible]])

    def _log_value(self, X: Tensor, exploration: float) -> Tensor:
        """log α (k,) at one block of points X (k, n_var). It is lowered near pending designs and likely failures."""
        remaining_uncertainty = self._remaining_uncertainty(X)
        prediction = self._model.predict(X, exploration * remaining_uncertainty)
        log_value = self._log_feasibility(prediction) + remaining_uncertainty.log()
        if self._failure_model.active:
            log_value = log_value - FAILURE_RISK_COST * self._failure_model.violation(X)
        if self._is_avoided is not None:
            log_value = log_value - FAILURE_RISK_COST * self._is_avoided(X)
        if self.front is None:
            return log_value
        samples = discount_large_gains(prediction.objective_samples)
        return log_value + self._log_expected_improvement(samples, self.front)

    def _log_feasibility(self, prediction: Prediction) -> Tensor:
        """(k,): the log of the chance of being feasible, or minus the log of the expected violation."""
        mean = prediction.constraint_mean
        std = CONSTRAINT_STD_SHARE * prediction.constraint_std
        if not self._by_violation:
            return torch.special.log_ndtr(-mean / std).sum(1)
        # The expected violation E max(g, 0) is the expected improvement of -g on 0.
        violations = expected_improvement(-mean, std.square(), best=torch.zeros_like(mean))
        total_violation = violations.sum(1) + 1e-12
        return -total_violation.log()

    def _remaining_uncertainty(self, X: Tensor) -> Tensor:
        """(k,): the share of the standard deviation at X (k, n_var) that will remain once the pending results are in.

        A standard deviation is taken to be proportional to the distance from the nearest known design. So the share is
        the distance to the nearest pending design over the distance to the nearest training point, and at most 1.
        """
        if not len(self.pending):
            return X.new_ones(len(X))
        distance_to_pending = torch.cdist(X, self.pending).amin(1)
        distance_to_data = torch.cdist(X, self._model.X).amin(1)
        share = distance_to_pending / distance_to_data.clamp_min(1e-9)
        return share.clamp(LEAST_REMAINING_UNCERTAINTY, 1)

    def _log_expected_improvement(self, samples: Tensor, front: Tensor) -> Tensor:
        """(k,): log EI on `front` (n, M), from S `samples` (k, S, M) of each design."""
        n_designs, n_samples, _ = samples.shape
        margins = lead(samples.flatten(0, 1), front).view(n_designs, n_samples)
        margin_std = (margins.var(1, keepdim=True) + 1e-18).sqrt()
        width = SMOOTHING * margin_std
        z = margins / width
        log_gains = _log_softplus(z) + width.log()
        return log_gains.logsumexp(1) - math.log(n_samples)


def discount_large_gains(Y: Tensor) -> Tensor:
    """Predicted scaled objectives Y (..., M), with gains beyond the best known values put on a logarithmic scale.

    The best known values are 0. A prediction far below that is mostly the model's error.
    """
    discounted = CREDIBLE_GAIN * (Y / CREDIBLE_GAIN).asinh()
    return torch.where(Y < 0, discounted, Y)


def _log_softplus(z: Tensor) -> Tensor:
    """log(log(1 + exp(z))), with a finite value and gradient for very negative z too."""
    exact = softplus(z.clamp_min(SOFTPLUS_TAIL)).log()
    return torch.where(z > SOFTPLUS_TAIL, exact, z)
