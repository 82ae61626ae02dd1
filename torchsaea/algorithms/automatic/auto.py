"""`auto`: one model, five sources of candidates that compete for each round, and a greedy choice of the batch."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

import torch
from torch import Tensor

from torchsaea import options
from torchsaea.algorithms.automatic.candidates import Candidates
from torchsaea.algorithms.automatic.cliffs import without_cliffs
from torchsaea.algorithms.automatic.frame import Frame
from torchsaea.algorithms.automatic.outlook import WARPS, Belief, Outlook
from torchsaea.algorithms.automatic.portfolio import Portfolio
from torchsaea.algorithms.automatic.trust import TrustRegion
from torchsaea.algorithms.base import Algorithm
from torchsaea.algorithms.feasibility import CAUTION
from torchsaea.algorithms.task import Archive
from torchsaea.errors import InputError
from torchsaea.operators.coverage import choose_batch, expected_advance, lead
from torchsaea.operators.ranking import front_numbers
from torchsaea.options import NonNegative

LARGEST_ROUND = 24
# A candidate any nearer than this to a known design is not worth an evaluation.
LEAST_STEP = 1e-3
# A forecast further than this beyond the best known value, where the front spans 1, is mostly the model's error.
MOST_HOPE = 0.05


@dataclass(kw_only=True)
class Auto(Algorithm):
    """The default: a committee of GPs guides gradient search, recombination, mutation and local moves.

    It needs no settings, and does not look at the budget. The options switch its parts off, for ablations.
    """

    surrogate: Any = "committee"
    gradient: bool = True
    recombination: bool = True
    mutation: bool = True
    warp: bool = True
    choice: Literal["greedy", "random"] = "greedy"
    novelty: NonNegative = 0.3
    trust: bool = field(default=True, metadata=options.ADDED)
    local: bool = field(default=True, metadata=options.ADDED)
    cliffs: bool = field(default=True, metadata=options.ADDED)

    # Its own model learns the constraints. The shared one is asked about failures alone.
    steered = False

    def start(self) -> None:
        D = self.task.n_var
        self.n_initial = min(2 * D + 4, 20 + min(D, 64) // 8)
        self.model = self.make_model(self.surrogate, gradient=self.gradient)
        names = ("gradient", "trust", "recombination", "mutation", "local")
        self._sources = [name for name in names if getattr(self, name) and (self.gradient or name != "trust")]
        if not self._sources:
            raise InputError("auto needs at least one of gradient, recombination, mutation and local.")
        self.portfolio, self.region = Portfolio(len(self._sources)), TrustRegion()
        self.warps = self.rng.uniform(0).new_full((self.task.n_obj,), WARPS[0])

    def propose(self, archive: Archive, n: int) -> Tensor:
        archive = without_cliffs(archive) if self.cliffs else archive
        frame, fronts = Frame(archive), front_numbers(archive.ranked)
        scaled, taken = frame(archive.ranked), archive.pending
        self.portfolio.credit(scaled, archive.ids, len(taken))
        self.region.judge(scaled, archive.ids, len(taken))
        self.feasibility.update(replace(archive, G=archive.G[:, :0]))
        outlook = Outlook(self, self.model, archive, frame, fronts, self.warps)
        self.warps = outlook.best_warps() if self.warp else self.warps
        candidates = Candidates(self, archive, frame, fronts, outlook, self.region.radius)

        def expected(X: Tensor, belief: Belief) -> Tensor:
            """The objectives, ranked last where a design should be infeasible or fail."""
            violation = (belief.constraints + CAUTION * belief.doubts).clamp_min(0).sum(1) + self._risk(X)
            return frame(archive.penalise(frame.undo(belief.objectives), violation)).clamp_min(-MOST_HOPE)

        known = scaled[frame.rows]
        if len(taken):
            known = torch.cat([known, expected(taken, outlook.belief(taken))])
        counts = self.portfolio.allot(self.rng, self._round_size(archive, n), archive.next_id)
        for source, count in zip(self._sources, counts, strict=True):
            if not count:
                continue
            X = self.task.snap(getattr(candidates, source)(count))
            Y = expected(X, belief := outlook.belief(X))
            new = torch.cdist(X, torch.cat([archive.X, archive.failed, taken])).amin(1) > LEAST_STEP
            if self.choice == "random":
                chosen = self.rng.permutation(len(X))[:count]
            elif source in ("mutation", "local"):
                # By the forecast alone, a move into ground that the model does not know would seldom be tried.
                chosen = self._prospects(X, belief, known, candidates.feasible).masked_fill(~new, -torch.inf)
                chosen = chosen.topk(count).indices
            else:
                chosen = choose_batch(Y, known, new, count, self._novelty)
            if source == "trust":
                first_id = archive.next_id + len(taken) - len(archive.pending)
                self.region.promises.update(enumerate(lead(Y[chosen], known).tolist(), start=first_id))
            taken = torch.cat([taken, X[chosen]])
            # Until a design is feasible, what is known is only how near to it the best one came.
            known = torch.cat([known, Y[chosen]]) if candidates.feasible else known
        batch = taken[len(archive.pending) :]
        self.forecast(archive, frame.undo(outlook(batch)[0]))
        return batch

    @property
    def _novelty(self) -> float:
        # With more objectives, a front is harder to cover than to reach.
        return self.novelty * (self.task.n_obj - 1)

    def _round_size(self, archive: Archive, n: int) -> int:
        """Rounds grow as each point comes to teach the model less, which keeps the cost of a proposal level."""
        D, M = self.task.n_var, self.task.n_obj
        usual = min(10, max(2, min(4, D // 3), D // 25, M, len(archive) // 40)) + len(archive) // 500 * 2
        return min(max(n, usual), LARGEST_ROUND)

    def _risk(self, X: Tensor) -> Tensor:
        return self.feasibility.violation(X) if self.feasibility.active else X.new_zeros(len(X))

    def _prospects(self, X: Tensor, belief: Belief, known: Tensor, feasible: bool) -> Tensor:
        """(k,): the logarithm of the expected advance times the chance of being feasible, or of that chance alone."""
        chance = torch.special.log_ndtr(-belief.constraints / belief.doubts).sum(1) - 1e3 * self._risk(X)
        if not feasible:
            return chance
        Y = belief.objectives.clamp_min(-MOST_HOPE)
        gain = expected_advance(Y, Y + belief.hoped - belief.objectives, known, self._novelty)
        return chance + gain.clamp_min(1e-30).log()
