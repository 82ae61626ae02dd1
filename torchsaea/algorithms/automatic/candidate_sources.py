"""`auto`'s sources of candidates. Each starts from the designs that are best for a few random subproblems."""

import torch
from torch import Tensor

from torchsaea.algorithms.automatic import moves
from torchsaea.algorithms.automatic.climb import PreciseClimb, RoughClimb, rounded
from torchsaea.algorithms.automatic.directions import Targets
from torchsaea.algorithms.automatic.frame import Frame
from torchsaea.algorithms.automatic.model import Model
from torchsaea.algorithms.base import Algorithm
from torchsaea.algorithms.task import Archive
from torchsaea.operators.descent import descend

SUBPROBLEMS = 24
FEWEST_STARTS = 12
DESCENT_STEPS = 10
SMALLEST_RADIUS = 0.03
# What a unit of predicted violation costs in the gradient search, where the front spans 1.
PENALTY = 20
SLIDE_CHANCE = 0.4
# The share of the climbs that keep to one option of a choice, however poor it has seemed.
OPTION_TRIALS = 0.3
# A candidate is not worth an evaluation any nearer than this to a pending design.
LEAST_SPACING = 0.02


class Candidates:
    """The sources in one round. Each returns many points (k, n_var), of which `count` will be chosen."""

    def __init__(self, owner: Algorithm, archive: Archive, frame: Frame, fronts: Tensor, model: Model) -> None:
        self._task = owner.task
        self._rng = owner.rng
        # One optimum must be hit closely. A front gains little by that, and loses in a long run.
        self.climb = (PreciseClimb if owner.task.n_obj == 1 else RoughClimb)(owner.task, owner.rng)
        self._failures = owner.feasibility
        self._model = model
        self._tried = torch.cat([archive.X, archive.failed])
        self._is_list = archive.candidates is not None
        self._has_feasible = bool((archive.violation == 0).any())
        scaled = frame(archive.ranked)
        self._front = scaled[frame.rows]
        self._core = scaled[frame.core]
        X = archive.X.clamp(0, 1)  # a row that only teaches may lie outside the cube
        self._designs = X[frame.rows]
        self._donors = X[fronts.argsort(stable=True)[: max(20, len(frame.rows))]]

    def starts(self, pending: Tensor, recombine: bool) -> Tensor:
        """Moves of every kind, for a climb to begin from."""
        task = self._task
        rng = self._rng
        X = self._incumbents(SUBPROBLEMS)[1]
        kinds = [
            moves.perturb(rng, X.repeat(5, 1)),
            moves.mutate(rng, X.repeat(2, 1)),
            moves.switch(rng, X, task.choices),
        ]
        if recombine:  # its steps alone shrink as the good designs gather, and so can find a tiny feasible region
            kinds.append(moves.recombine(rng, X.repeat(2, 1), self._donors))
        X = torch.cat(kinds)
        if task.choices and rng.numpy.random() < OPTION_TRIALS:
            X = moves.try_option(rng, X, task.choices, torch.cat([self._tried, pending]))
        return task.snap(X)

    def gradient(self, count: int) -> Tensor:
        """Each subproblem's best point in a box of random size. Until a design is feasible, that is the only aim."""
        task = self._task
        rng = self._rng
        k = max(FEWEST_STARTS, 2 * count)
        radii = SMALLEST_RADIUS ** rng.uniform(k, 1)
        targets, X = self._incumbents(k)
        # Each start keeps a random part of the model's deviation, at about its distance, from the constraints.
        margins = X.new_zeros(k, 0)
        if task.n_constr:
            beside = (X + radii / 2 * rng.normal(*X.shape)).clamp(0, 1)
            margins = rng.uniform(k, 1) * self._model.predict(beside, torch.ones_like(radii[:, 0])).deviations

        def score(X: Tensor) -> Tensor:
            Y, G = self._model(rounded(task, X, options=True))
            violation = (G + margins).clamp_min(0).sum(1)
            if self._failures.active:
                violation = violation + self._failures.violation(X)
            penalty = PENALTY * violation.unsqueeze(1)
            return targets(Y.unsqueeze(1)) + penalty if self._has_feasible else penalty

        X = moves.switch(rng, moves.kick(rng, X), task.choices)
        return descend(score, task.snap(X), radii, DESCENT_STEPS)[0]

    def mutation(self, count: int) -> Tensor:
        """Few, so that the model has little say in which are tried."""
        rng = self._rng
        X = self._incumbents(4 * count)[1]
        return torch.where(rng.bernoulli(SLIDE_CHANCE, len(X), 1), moves.slide(rng, X), moves.mutate(rng, X))

    def new_among(self, X: Tensor, pending: Tensor) -> Tensor:
        """The rows of X (k, n_var) that are worth evaluating. With none, such small steps; failing those, X."""
        new = self._is_new(X, pending)
        if not new.any() and not self._is_list:
            X = self._task.snap(moves.perturb(self._rng, self._incumbents(SUBPROBLEMS)[1].repeat(6, 1)))
            new = self._is_new(X, pending)
        return X[new] if new.any() else X

    def _is_new(self, X: Tensor, pending: Tensor) -> Tensor:
        to_tried = torch.cdist(X, self._tried)
        return (to_tried > self.climb.least_step).all(1) & (torch.cdist(X, pending) > LEAST_SPACING).all(1)

    def _incumbents(self, count: int) -> tuple[Targets, Tensor]:
        targets = Targets(self._rng, self._core, count)
        return targets, self._designs[targets(self._front).argmin(1)]
