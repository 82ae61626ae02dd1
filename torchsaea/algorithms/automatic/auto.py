"""`auto`: one GP, three sources of candidates, and a greedy choice of each batch."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import torch
from torch import Tensor

from torchsaea.algorithms.automatic import moves
from torchsaea.algorithms.automatic.frame import Frame
from torchsaea.algorithms.automatic.portfolio import Portfolio
from torchsaea.algorithms.automatic.targets import Targets
from torchsaea.algorithms.base import Algorithm
from torchsaea.algorithms.task import Archive
from torchsaea.errors import InputError
from torchsaea.operators.coverage import choose_batch
from torchsaea.operators.descent import descend
from torchsaea.operators.ranking import front_numbers

Model = Callable[[Tensor], Tensor]

SUBPROBLEMS, DESCENT_STEPS = 24, 12
SMALLEST_RADIUS = 0.03
# A candidate any nearer than this to a known design is not worth an evaluation.
LEAST_STEP = 1e-3
# What a unit of predicted violation costs in the gradient search, where the front spans 1.
PENALTY = 20
# The model learns from this many points at most: the latest third, and the best of the others.
MOST_POINTS = 400
# The model learns asinh(c y): y itself, its logarithm beyond the front, or its logarithm on the front too.
WARPS = (1e-6, 1.0, 8.0)


@dataclass(kw_only=True)
class Auto(Algorithm):
    """The default: a GP with a quadratic trend guides gradient search, recombination and mutation.

    It needs no settings, and does not look at the budget. The options switch its parts off, for ablations.
    """

    surrogate: Any = "quadratic-gp"
    gradient: bool = True
    recombination: bool = True
    mutation: bool = True
    warp: bool = True
    choice: Literal["greedy", "random"] = "greedy"
    novelty: float = 0.3

    def start(self) -> None:
        D = self.task.n_var
        self.n_initial = min(2 * D + 4, 20 + min(D, 64) // 8)
        self.model = self.make_model(self.surrogate, gradient=self.gradient)
        self._sources = [name for name in ("gradient", "recombination", "mutation") if getattr(self, name)]
        if not self._sources:
            raise InputError("auto needs at least one of gradient, recombination and mutation.")
        self.portfolio = Portfolio(len(self._sources))
        self.warps = self.rng.uniform(0).new_full((self.task.n_obj,), WARPS[0])

    def propose(self, archive: Archive, n: int) -> Tensor:
        frame, fronts = Frame(archive), front_numbers(archive.ranked)
        scaled = frame(archive.ranked)
        self.portfolio.credit(scaled, archive.ids, len(archive.pending))
        model, known = self._fitted(archive, frame, fronts), scaled[frame.rows]
        targets = Targets(self.rng, scaled[frame.core], SUBPROBLEMS)
        incumbents = archive.X[frame.rows[targets(known).argmin(1)]]

        def expected(X: Tensor) -> Tensor:
            # A forecast far beyond the front is mostly the model's error.
            return frame(self.steer(archive, X, model(X))).clamp_min(-0.05)

        taken = archive.pending
        known = torch.cat([known, expected(taken)])
        counts = self.portfolio.allot(self.rng, self._round_size(archive, n), archive.next_id)
        for source, count in zip(self._sources, counts, strict=True):
            if not count:
                continue
            if source == "gradient":
                X = self._descend(incumbents, lambda X: targets(frame(model(X)).unsqueeze(1)))
            elif source == "recombination":
                donors = archive.X[fronts.argsort(stable=True)[: max(20, len(frame.rows))]]
                X = moves.recombine(self.rng, incumbents.repeat(8, 1), donors)
            else:
                X = moves.mutate(self.rng, incumbents[self.rng.integers(SUBPROBLEMS, 4 * count)])
            Y = expected(X := self.task.snap(X))
            chosen = self._choose(X, Y, torch.cat([archive.X, archive.failed, taken]), known, count)
            taken, known = torch.cat([taken, X[chosen]]), torch.cat([known, Y[chosen]])
        batch = taken[len(archive.pending) :]
        self.forecast(archive, model(batch))
        return batch

    def _round_size(self, archive: Archive, n: int) -> int:
        """Rounds grow as each point comes to teach the model less, which keeps the cost of a proposal level."""
        usual = min(10, max(2, math.ceil(self.task.n_var / 10), len(archive) // 25)) + len(archive) // 500 * 2
        return min(max(n, usual), SUBPROBLEMS)

    def _fitted(self, archive: Archive, frame: Frame, fronts: Tensor) -> Model:
        """The objectives' model. Each is learnt through the warp that last foresaw the front best."""
        age = torch.arange(len(archive), 0, -1, device=fronts.device)
        rows = (fronts * len(archive) + age).masked_fill(age <= MOST_POINTS // 3, 0).argsort(stable=True)[:MOST_POINTS]
        Y, warps = frame(archive.F[rows]), self.warps
        self.refit(self.model, archive.X[rows], (warps * Y).asinh())
        if self.warp and hasattr(self.model, "leave_one_out"):
            guesses = torch.stack([self.model.leave_one_out((c * Y).asinh()).sinh() / c for c in WARPS])
            errors = (guesses - Y)[:, fronts[rows] == 0].abs().clamp_max(1).mean(1)
            errors[0] *= 0.9  # a warp has to earn its place
            self.warps = Y.new_tensor(WARPS)[errors.argmin(0)]

        def model(X: Tensor) -> Tensor:
            return torch.addcmul(frame.ideal, self.predict(self.model, X).clamp(-30, 30).sinh(), frame.span / warps)

        return model

    def _descend(self, incumbents: Tensor, values: Model) -> Tensor:
        """Each subproblem's best point in a box of random size, about its incumbent after a kick."""

        def score(X: Tensor) -> Tensor:
            if not self.feasibility.active:
                return values(X)
            return values(X) + PENALTY * self.feasibility.violation(X).unsqueeze(1)

        radii = SMALLEST_RADIUS ** self.rng.uniform(SUBPROBLEMS, 1)
        return descend(score, moves.kick(self.rng, incumbents), radii, DESCENT_STEPS)[0]

    def _choose(self, X: Tensor, Y: Tensor, taken: Tensor, known: Tensor, count: int) -> Tensor:
        if self.choice == "random":
            return self.rng.permutation(len(X))[:count]
        # With more objectives, a front is harder to cover than to reach.
        novelty = self.novelty * (self.task.n_obj - 1)
        return choose_batch(Y, known, torch.cdist(X, taken).amin(1) > LEAST_STEP, count, novelty)
