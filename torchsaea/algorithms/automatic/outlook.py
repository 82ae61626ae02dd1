"""What `auto` expects of a design in one round: its objectives in the round's frame, and its constraints."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from torchsaea.algorithms.automatic.frame import Frame
from torchsaea.algorithms.base import Algorithm
from torchsaea.algorithms.feasibility import learnable
from torchsaea.algorithms.task import Archive

# The model learns from this many points at most: the latest third, and the best of the others.
MOST_POINTS = 400
# The model learns asinh(c y): y itself, its logarithm beyond the front, or its logarithm on the front too.
WARPS = (1e-6, 1.0, 8.0)
# The warps are judged on the front, or on this many of the best points if it is smaller.
FEWEST_JUDGES = 5
# A constraint counts as much as an objective once this share of the points break it, and never less than the floor.
OFTEN, LEAST_SAY = 0.2, 0.1


class Belief(NamedTuple):
    objectives: Tensor  # (k, M)
    hoped: Tensor  # (k, M): one deviation better
    constraints: Tensor  # (k, C)
    doubts: Tensor  # (k, C): their deviations


class Outlook:
    """Fits one surrogate to the objectives, each through its entry of `warps` (M,), and to the constraints."""

    def __init__(
        self, owner: Algorithm, model: nn.Module, archive: Archive, frame: Frame, fronts: Tensor, warps: Tensor
    ) -> None:
        age = torch.arange(len(archive), 0, -1, device=fronts.device)
        rows = (fronts * len(archive) + age).masked_fill(age <= MOST_POINTS // 3, 0).argsort(stable=True)[:MOST_POINTS]
        self._owner, self._model, self._warps, self._fronts = owner, model, warps, fronts[rows]
        self._X, self._Y, G = archive.X[rows], frame(archive.F[rows]), archive.G[rows]
        # The default model attends to the outputs with the largest errors, so a constraint that never binds is shrunk.
        self._says = ((G > 0).to(G.dtype).mean(0) / OFTEN).sqrt().clamp(LEAST_SAY, 1)
        self._G = self._says * learnable(G)
        owner.refit(model, self._X, self._targets(warps))

    def __call__(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The objectives (k, M) and constraints (k, C) at X (k, n_var), with a gradient."""
        return self._split(self._owner.predict(self._model, X), self._warps)

    def belief(self, X: Tensor) -> Belief:
        if hasattr(self._model, "moments"):
            mean, variance = self._owner.predict(self._model.moments, X)  # type: ignore[arg-type]
            deviation = variance.clamp_min(1e-12).sqrt()
        else:
            # Two random points of the cube are about √(D/6) apart, and differ by about the outputs' deviation.
            mean, remoteness = self._owner.predict(self._model, X), torch.cdist(X, self._X).amin(1, keepdim=True)
            deviation = remoteness / (X.shape[1] / 6) ** 0.5 * self._targets(self._warps).std(0) + 1e-6
        (Y, G), (hoped, lower) = self._split(mean, self._warps), self._split(mean - deviation, self._warps)
        return Belief(Y, hoped, G, (G - lower).clamp_min(1e-6))

    def best_warps(self) -> Tensor:
        """(M,): for each objective, the warp through which the model foresees the front best in cross-validation."""
        if not hasattr(self._model, "leave_one_out"):
            return self._warps
        judges = self._fronts.argsort(stable=True)[: max(FEWEST_JUDGES, int((self._fronts == 0).sum()))]
        warps, left_out = self._Y.new_tensor(WARPS), self._model.leave_one_out
        guesses = torch.stack([self._split(left_out(self._targets(c)), c)[0] for c in warps])  # type: ignore[operator]
        errors = (guesses - self._Y)[:, judges].abs().clamp_max(1).mean(1)
        errors[0] *= 0.9  # a warp has to earn its place
        return warps[errors.argmin(0)]

    def _targets(self, warps: Tensor) -> Tensor:
        return torch.cat([(warps * self._Y).asinh() / warps.asinh(), self._G], dim=1)

    def _split(self, T: Tensor, warps: Tensor) -> tuple[Tensor, Tensor]:
        warped, G = T.tensor_split([self._Y.shape[1]], dim=1)
        return (warped * warps.asinh()).clamp(-30, 30).sinh() / warps, G / self._says
