"""`auto`'s acquisition function: the one measure of any design's worth."""

import math

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid, softplus

from torchsaea.algorithms.automatic.model import Model, Prediction
from torchsaea.algorithms.feasibility import Feasibility
from torchsaea.operators.coverage import lead
from torchsaea.operators.improvement import expected_improvement

# The improvement is rounded over this share of its samples' deviation, so that a hopeless design still has a slope.
SMOOTHING = 0.2
# Beyond the best known value, where the front spans 1, a gain of more than this is mostly the model's error.
HOPE = 0.1
# A design is new enough at this distance from the front's designs, in objectives.
MOST_NOVELTY = 0.3
# The share of the constraints' deviations that counts. Good designs lie on limits, which a near miss locates.
CONSTRAINT_DOUBT = 0.5
# If so many results have no feasible one, a design's chance says more of the model's ignorance than of the design.
HOPEFUL_RESULTS = 24
# What a unit of the risk of failure costs, in log worth.
RISK_COST = 1e3
# Designs are scored in blocks of this many, which bounds the memory for a long list.
BLOCK = 1024


class Acquisition:
    """The logarithm of the expected improvement of the front, times the chance of being feasible.

    The improvement is `lead`: the least distance by which a design beats a point of the front, as IGD+ measures it. It
    needs no reference point, serves any number of objectives, and with one is that of Jones et al. (1998). Its
    expectation is a mean over fixed samples, smoothed as by Ament et al. (2023).

    `front` (n, M) is what a design must improve on. If None, nothing is feasible yet: at first the chance alone
    counts, and later the expected violation. A design that improves also earns `novelty` times its distance from the
    front, which spreads many objectives.
    """

    def __init__(self, model: Model, front: Tensor | None, failures: Feasibility, novelty: float) -> None:
        self.front = front
        self.pending = model.X[:0]
        self._model = model
        self._failures = failures
        self._novelty = novelty

    def __call__(self, X: Tensor, exploration: float) -> Tensor:
        """(k,) at X (k, n_var), with a gradient. The share `exploration` of the objectives' deviations counts."""
        return torch.cat([self._log_worth(block, exploration) for block in X.split(BLOCK)])

    def add_pending(self, X: Tensor) -> None:
        """Take the designs X (p, n_var) to turn out as predicted: the Kriging believer of Ginsbourger et al. (2010)."""
        self.pending = torch.cat([self.pending, X])
        if self.front is not None:
            Y, G = self._model(X)
            self.front = torch.cat([self.front, damped(Y)[(G <= 0).all(1)]])

    def _log_worth(self, X: Tensor, exploration: float) -> Tensor:
        unknown = self._unknown_share(X)
        prediction = self._model.predict(X, exploration * unknown)
        worth = self._log_feasibility(prediction) + unknown.log()
        if self._failures.active:
            worth = worth - RISK_COST * self._failures.violation(X)
        if self.front is None:
            return worth
        return worth + self._log_improvement(damped(prediction.samples), self.front)

    def _log_feasibility(self, prediction: Prediction) -> Tensor:
        """(k,): of the chance of being feasible, or of the reciprocal of the expected violation."""
        G = prediction.constraints
        deviations = CONSTRAINT_DOUBT * prediction.deviations
        if self.front is not None or len(self._model.X) < HOPEFUL_RESULTS:
            return torch.special.log_ndtr(-G / deviations).sum(1)
        violations = expected_improvement(-G, deviations.square(), torch.zeros_like(G))
        return -(violations.sum(1) + 1e-12).log()

    def _unknown_share(self, X: Tensor) -> Tensor:
        """(k,): how much of a design's deviation the pending ones will leave. It grows with the distance from data."""
        if not len(self.pending):
            return X.new_ones(len(X))
        to_pending = torch.cdist(X, self.pending).amin(1)
        to_known = torch.cdist(X, self._model.X).amin(1)
        return (to_pending / to_known.clamp_min(1e-9)).clamp(1e-3, 1)

    def _log_improvement(self, samples: Tensor, front: Tensor) -> Tensor:
        """(k,), from samples (k, s, M) of the objectives."""
        leads = lead(samples.flatten(0, 1), front).view(samples.shape[:2])
        width = SMOOTHING * (leads.var(1, keepdim=True) + 1e-18).sqrt()
        z = leads / width
        gains = torch.where(z > -20, softplus(z.clamp_min(-20)).log(), z) + width.log()
        if self._novelty:
            distance = torch.cdist(samples.mean(1), front).amin(1, keepdim=True).clamp(1e-12, MOST_NOVELTY)
            gains = torch.logaddexp(gains, (self._novelty * distance).log() + logsigmoid(z))
        return gains.logsumexp(1) - math.log(gains.shape[1])


def damped(Y: Tensor) -> Tensor:
    """Objectives in the frame, with what lies beyond the best known values on a logarithmic scale."""
    return torch.where(Y < 0, HOPE * (Y / HOPE).asinh(), Y)
