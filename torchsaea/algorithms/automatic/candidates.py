"""`auto`'s sources of candidates. Each starts from the designs that are best for a few random subproblems."""

import torch
from torch import Tensor

from torchsaea.algorithms.automatic import moves
from torchsaea.algorithms.automatic.frame import Frame
from torchsaea.algorithms.automatic.outlook import Outlook
from torchsaea.algorithms.automatic.targets import Targets
from torchsaea.algorithms.base import Algorithm
from torchsaea.algorithms.task import Archive
from torchsaea.operators.descent import descend

SUBPROBLEMS, FEWEST_STARTS, DESCENT_STEPS = 24, 12, 10
SMALLEST_RADIUS = 0.03
# What a unit of predicted violation costs in the gradient search, where the front spans 1.
PENALTY = 20
SLIDE_CHANCE = 0.4


class Candidates:
    """The sources in one round. Each returns many points (k, n_var), of which `count` will be chosen."""

    def __init__(
        self, owner: Algorithm, archive: Archive, frame: Frame, fronts: Tensor, outlook: Outlook, radius: float
    ) -> None:
        self._task, self._rng, self._failures = owner.task, owner.rng, owner.feasibility
        self._outlook, self._radius, scaled = outlook, radius, frame(archive.ranked)
        # A row that only teaches may lie outside the cube.
        X = archive.X.clamp(0, 1)
        self._designs, self._front, self._core = X[frame.rows], scaled[frame.rows], scaled[frame.core]
        self._donors = X[fronts.argsort(stable=True)[: max(20, len(frame.rows))]]
        self.feasible = bool((archive.violation == 0).any()) or not archive.G.shape[1]

    def gradient(self, count: int) -> Tensor:
        """Descent in boxes of any size, from a kick."""
        return self._descend(SMALLEST_RADIUS ** self._rng.uniform(max(FEWEST_STARTS, 2 * count), 1), kicked=1)

    def trust(self, count: int) -> Tensor:
        """Descent within the trust region. Beside larger boxes, whose promises are larger, it would never be chosen."""
        return self._descend(self._radius * 0.5 ** self._rng.uniform(max(FEWEST_STARTS, 2 * count), 1), kicked=0.3)

    def recombination(self, count: int) -> Tensor:
        return moves.recombine(self._rng, self._incumbents(SUBPROBLEMS)[1].repeat(5, 1), self._donors)

    def mutation(self, count: int) -> Tensor:
        """Few, so that the model has little say in which are tried."""
        rng, X = self._rng, self._incumbents(4 * count)[1]
        return torch.where(rng.bernoulli(SLIDE_CHANCE, len(X), 1), moves.slide(rng, X), moves.mutate(rng, X))

    def local(self, count: int) -> Tensor:
        return moves.perturb(self._rng, self._incumbents(SUBPROBLEMS)[1].repeat(6, 1))

    def _incumbents(self, count: int) -> tuple[Targets, Tensor]:
        targets = Targets(self._rng, self._core, count)
        return targets, self._designs[targets(self._front).argmin(1)]

    def _descend(self, radii: Tensor, kicked: float) -> Tensor:
        """Each subproblem's best point within its radius (k, 1). Until a design is feasible, that is the only aim."""
        task, rng, k = self._task, self._rng, len(radii)
        targets, X = self._incumbents(k)
        # Each start keeps a random part of the model's doubt, at about its distance, from the constraints.
        margins = X.new_zeros(k, 0)
        if task.n_constr:
            beside = (X + radii / 2 * rng.normal(*X.shape)).clamp(0, 1)
            margins = rng.uniform(k, 1) * self._outlook.belief(beside).doubts
        discrete = X.new_zeros(task.n_var)
        discrete[list(task.bins)] = 1
        for options in task.one_hot:
            discrete[options] = 1

        def score(X: Tensor) -> Tensor:
            # Rounding has no gradient, so the discrete coordinates get the model's at the rounded point.
            Y, G = self._outlook(task.snap(X) + discrete * (X - X.detach()))
            violation = (G + margins).clamp_min(0).sum(1)
            if self._failures.active:
                violation = violation + self._failures.violation(X)
            return targets(Y.unsqueeze(1)) * self.feasible + PENALTY * violation.unsqueeze(1)

        X = moves.switch(rng, torch.where(rng.bernoulli(kicked, k, 1), moves.kick(rng, X), X), task.one_hot)
        return descend(score, task.snap(X), radii, DESCENT_STEPS)[0]
