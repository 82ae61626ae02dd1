"""`auto`'s model: what it expects of a design's objectives, in the round's frame, and of its constraints."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchsaea.algorithms.automatic.frame import Frame
from torchsaea.algorithms.base import Algorithm
from torchsaea.algorithms.feasibility import learnable
from torchsaea.algorithms.task import Archive
from torchsaea.operators.sampling import latin_hypercube
from torchsaea.operators.scaling import nonzero
from torchsaea.surrogates.gp.quadratic_gp import QuadraticGP

# The model learns from this many points at most: the latest third, and the best of the others.
MOST_POINTS = 400
# It learns asinh(c y): y itself, its logarithm beyond the front, or its logarithm on the front too.
# A constraint's y is in units of twice its typical size.
WARPS = (1e-6, 1.0, 8.0)
# What an objective's warp must gain in log likelihood to beat none: for each point, and in all.
WARP_COST = 0.05
WARP_EVIDENCE = 15
# The warps are scored on the front, or on this many of the best points if it is smaller.
FEWEST_SCORED = 60
# A constraint counts as much as an objective once this share of the points break it, and never less than the floor.
OFTEN = 0.2
LEAST_WEIGHT = 0.1
LEAST_VARIANCE = 1e-12
SAMPLES = 16


class Prediction(NamedTuple):
    samples: Tensor  # (k, s, M): of the objectives
    constraints: Tensor  # (k, C): their means
    deviations: Tensor  # (k, C): the constraints'


class Model:
    """Fits one surrogate to the objectives and the constraints, each through its entry of `warps` (M + C,)."""

    def __init__(
        self, owner: Algorithm, surrogate: Any, archive: Archive, frame: Frame, fronts: Tensor, warps: Tensor
    ) -> None:
        age = torch.arange(len(archive), 0, -1, device=fronts.device)
        rows = (fronts * len(archive) + age).masked_fill(age <= MOST_POINTS // 3, 0).argsort(stable=True)[:MOST_POINTS]
        self._owner = owner
        self._surrogate = surrogate
        self._warps = warps
        self._rows = rows
        self._fronts = fronts[rows]
        self.X = archive.X[rows]
        self._Y = frame(archive.F[rows])
        # The committee attends to the outputs with the largest errors, so a constraint that never binds is shrunk.
        G = archive.G[rows]
        self._weights = ((G > 0).to(G.dtype).mean(0) / OFTEN).sqrt().clamp(LEAST_WEIGHT, 1)
        self._G = learnable(G).sinh()
        self._learnt = self._targets(warps)
        # The same draws serve every design, so that a search sees a smooth function.
        quantiles = latin_hypercube(owner.rng, SAMPLES, self._learnt.shape[1])
        self._normals = torch.special.ndtri(quantiles.clamp(0.005, 0.995))
        if isinstance(surrogate, QuadraticGP):
            surrogate.noisy = archive.estimates is not None
        owner.refit(surrogate, self.X, self._learnt)

    def __call__(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The likeliest objectives (k, M) and constraints (k, C) at X (k, n_var), with a gradient."""
        return self._likeliest(X, self._owner.predict(self._surrogate, X))

    def predict(self, X: Tensor, exploration: Tensor) -> Prediction:
        """At X (k, n_var), with a gradient. The samples have the share `exploration` (k,) of their deviations."""
        return self._prediction(X, *self._moments(X), exploration)

    def best_warps(self) -> Tensor:
        """(M + C,): for each output, the warp under which its values are likeliest in cross-validation.

        The errors are taken to be Laplace's, and the warp's slope makes its likelihood that of the values themselves.
        """
        if not hasattr(self._surrogate, "leave_one_out"):
            return self._warps
        scored = self._fronts.argsort(stable=True)[: max(FEWEST_SCORED, int((self._fronts == 0).sum()))]
        warps = self._Y.new_tensor(WARPS)
        values = torch.cat([self._Y, self._G], dim=1)[scored]
        costs = []
        for warp in warps.unsqueeze(1).expand(-1, len(self._warps)):
            targets = self._targets(warp)
            errors = (self._surrogate.leave_one_out(targets) - targets)[scored, : len(warp)]
            slopes = self._gains(warp) * warp / (warp * values).hypot(torch.ones_like(values))
            costs.append(errors.abs().mean(0).clamp_min(1e-12).log() - slopes.log().mean(0))
        costs[0][: self._Y.shape[1]] -= WARP_COST + WARP_EVIDENCE / len(self.X)
        return warps[torch.stack(costs).argmin(0)]

    def _likeliest(self, X: Tensor, mean: Tensor) -> tuple[Tensor, Tensor]:
        warped, G = self._split(mean)
        return self._unwarped(warped), G / self._weights

    def _prediction(self, X: Tensor, mean: Tensor, deviation: Tensor, exploration: Tensor) -> Prediction:
        warped, G = self._split(mean)
        spread, G_deviation = self._split(deviation)
        errors = (exploration.unsqueeze(1) * spread).unsqueeze(1) * self._split(self._normals)[0]
        return Prediction(self._unwarped(warped.unsqueeze(1) + errors), G / self._weights, G_deviation / self._weights)

    def _moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and the deviation (k, m) of what the surrogate has learnt."""
        if hasattr(self._surrogate, "moments"):
            mean, variance = self._owner.predict(self._surrogate.moments, X)
            return mean, variance.clamp_min(LEAST_VARIANCE).sqrt()
        # Two random points of the cube are about √(D/6) apart, and differ by about the outputs' deviation.
        remoteness = torch.cdist(X, self.X).amin(1, keepdim=True) / (X.shape[1] / 6) ** 0.5
        return self._owner.predict(self._surrogate, X), remoteness * self._learnt.std(0) + LEAST_VARIANCE**0.5

    def _targets(self, warps: Tensor) -> Tensor:
        return self._gains(warps) * (warps * torch.cat([self._Y, self._G], dim=1)).asinh()

    def _gains(self, warps: Tensor) -> Tensor:
        """(M + C,): the factors under which a warp changes neither the front's span nor a constraint's size."""
        of_Y, of_G = self._split(warps)
        sizes = nonzero(self._G.asinh().norm(dim=0)) / nonzero((of_G * self._G).asinh().norm(dim=0))
        return torch.cat([1 / of_Y.asinh(), self._weights * sizes])

    def _split(self, T: Tensor) -> tuple[Tensor, Tensor]:
        """The objectives' and the constraints' columns of T (..., m)."""
        M = self._Y.shape[1]
        return T[..., :M], T[..., M : M + self._G.shape[1]]

    def _unwarped(self, warped: Tensor) -> Tensor:
        warps, _ = self._split(self._warps)
        return (warped * warps.asinh()).clamp(-30, 30).sinh() / warps
