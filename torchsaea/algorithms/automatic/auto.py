"""`auto`: a model, an acquisition function that scores any design, and sources of candidates that take turns."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal

import torch
from torch import Tensor

from torchsaea.algorithms.automatic.acquisition import Acquisition, damped
from torchsaea.algorithms.automatic.candidate_sources import Candidates
from torchsaea.algorithms.automatic.composite import CompositeModel
from torchsaea.algorithms.automatic.frame import Frame
from torchsaea.algorithms.automatic.model import WARPS, Model
from torchsaea.algorithms.automatic.portfolio import Portfolio
from torchsaea.algorithms.base import Algorithm
from torchsaea.algorithms.task import Archive
from torchsaea.common import options
from torchsaea.common.errors import InputError, warn
from torchsaea.common.options import NonNegative
from torchsaea.operators.ranking import front_numbers, non_dominated

# The initial sample is long enough to try every option of a choice, if there are no more than this.
MOST_OPTIONS = 24
LARGEST_ROUND = 24
# Until there are this many results, every proposal is a climb. After that, one in so many is.
OPENING = 24
CLIMB_EVERY = 2
# The share of the model's deviations that counts for each source. Random moves are there to try what the model does
# not know, and the search on its mean to use what it does.
EXPLORATION = {"climb": 0.6, "list": 1.0, "mutation": 1.0, "gradient": 0.1}
# The most points of a front that a design is compared with, and of a list that a batch is chosen from.
MOST_RIVALS = 500
SHORTLIST = 1000


@dataclass(kw_only=True)
class Auto(Algorithm):
    """The default: Bayesian optimisation on a committee of GPs, in turns with gradient search and random moves.

    It needs no settings, and does not look at the budget. The options switch its parts off, for ablations.
    """

    surrogate: Any = "committee"
    gradient: bool = True
    recombination: bool = True
    mutation: bool = True
    warp: bool = True
    choice: Literal["greedy", "random"] = "greedy"
    novelty: NonNegative = 0.3
    # These two do nothing. They are here so that programs which give them still run.
    trust: bool = field(default=True, metadata=options.ADDED)
    local: bool = field(default=True, metadata=options.ADDED)
    cliffs: bool = field(default=True, metadata=options.ADDED)
    climb: bool = field(default=True, metadata=options.ADDED)

    # Its own model learns the constraints. The shared one is asked about failures alone.
    steered = False

    @property
    def takes_cliffs_for_failures(self) -> bool:
        """Whether the study should give this algorithm the results beyond a jump in the objectives as failures."""
        return self.cliffs

    def start(self) -> None:
        D = self.task.n_var
        counts = [len(points) for _, points in self.task.choices if len(points) <= MOST_OPTIONS]
        self.n_initial = max([min(D + 3, 10) + min(D, 144) // 16 * 2, *counts])
        self.model = self.make_model(self.surrogate, gradient=self.gradient)
        self._sources = [name for name in ("gradient", "mutation") if getattr(self, name)]
        if not self._sources and not self.climb:
            raise InputError("auto needs at least one of climb, gradient and mutation.")
        if not self.local:
            warn("auto's option local no longer does anything: small steps are now a part of climb.")
        if not self.trust:
            warn("auto's option trust no longer does anything: the gradient search has boxes of every size.")
        self.portfolio = Portfolio(len(self._sources))
        self.warps = self.rng.uniform(0).new_tensor([WARPS[0]] * self.task.n_obj + [WARPS[1]] * self.task.n_constr)

    def propose(self, archive: Archive, n: int) -> Tensor:
        # As with a variable held at a new value: no design that is known to be feasible is allowed now.
        all_excluded = archive.excluded is not None and bool((archive.violation > 0).all())
        if all_excluded:
            archive = replace(archive, excluded=None)
        frame = Frame(archive)
        fronts = front_numbers(archive.ranked)
        self.portfolio.credit(frame(archive.ranked), archive.ids, len(archive.pending))
        self.feasibility.update(replace(archive, G=archive.G[:, :0]))

        kind = Model if self.task.composition is None else CompositeModel
        model = kind(self, self.model, archive, frame, fronts, self.warps)
        if self.warp:
            self.warps = model.best_warps()
        front = self._front(archive, frame, fronts, model, all_excluded)
        # A front of many objectives is harder to cover than to reach. With two or three, the improvement spreads it.
        novelty = self.novelty * (self.task.n_obj - 1) ** 2 / 10
        acquisition = Acquisition(model, front, self.feasibility, novelty)
        if len(archive.pending):
            acquisition.add_pending(archive.pending)
        candidates = Candidates(self, archive, frame, fronts, model)

        batch: list[Tensor] = []
        for source, X in self._turns(archive, n, candidates, acquisition):
            new = candidates.new_among(X, acquisition.pending)
            x = self._best(new, acquisition, EXPLORATION[source])
            batch.append(x)
            acquisition.add_pending(x)
        points = torch.cat(batch)
        self.forecast(archive, frame.undo(model(points)[0]))
        return points

    def _front(self, archive: Archive, frame: Frame, fronts: Tensor, model: Model, all_excluded: bool) -> Tensor | None:
        """(n, M): what a design must improve on, if anything is feasible."""
        if (archive.violation > 0).all():
            return None
        if all_excluded:  # any design is a gain, and the best one the greatest
            return frame(archive.F).amax(0, keepdim=True)
        if archive.estimates is not None:
            # With noise, the model that scores new designs scores the old too, or their repeats would seem to gain.
            best = fronts.argsort(stable=True)[:MOST_RIVALS]
            Y = model(archive.X[best[archive.violation[best] == 0]])[0]
            return damped(Y[non_dominated(Y)])
        rows = frame.rows
        if len(rows) > MOST_RIVALS:
            rows = rows[self.rng.permutation(len(rows))[:MOST_RIVALS]]
        # Where the model takes a good result for luck, it could promise nothing as good, even next to it.
        return torch.maximum(frame(archive.ranked[rows]), model(archive.X[rows])[0])

    def _turns(
        self, archive: Archive, n: int, candidates: Candidates, acquisition: Acquisition
    ) -> Iterator[tuple[str, Tensor]]:
        """For each proposal of the round, its source and its candidates (k, n_var). They heed those before them."""
        if (listed := archive.candidates) is not None:
            if len(listed) > SHORTLIST:
                listed = listed[acquisition(listed, EXPLORATION["list"]).topk(SHORTLIST).indices]
            yield from [("list", listed)] * min(n, len(listed), LARGEST_ROUND)
            return
        size = self._round_size(archive, n)
        climbs = self._climbs(archive, size)
        worth = partial(acquisition, exploration=EXPLORATION["climb"])
        for _ in range(climbs):
            X = candidates.starts(acquisition.pending, self.recombination)
            yield "climb", candidates.climb(X, worth) if self.gradient else X
        if climbs == size:
            return
        counts = self.portfolio.allot(self.rng, size - climbs, archive.next_id + climbs)
        for source, count in zip(self._sources, counts, strict=True):
            if not count:
                continue
            X = self.task.snap(getattr(candidates, source)(count))
            is_finished = self.climb and source == "gradient"
            for _ in range(count):
                yield source, candidates.climb.finish(X, acquisition) if is_finished else X

    def _best(self, X: Tensor, acquisition: Acquisition, exploration: float) -> Tensor:
        """(1, n_var): the worthiest of X (k, n_var)."""
        worth = acquisition(X, exploration) if self.choice == "greedy" else self.rng.uniform(len(X))
        return X[worth.nan_to_num(-torch.inf).argmax(0, keepdim=True)]

    def _round_size(self, archive: Archive, n: int) -> int:
        """Rounds grow as each point comes to teach the model less, which keeps the cost of a proposal level."""
        usual = min(10, max(1, len(archive) // 40)) + len(archive) // 500 * 2
        return min(max(n, usual), LARGEST_ROUND)

    def _climbs(self, archive: Archive, size: int) -> int:
        """How many of a round's proposals are climbs."""
        if not self.climb:
            return 0
        if len(archive) < OPENING or not self._sources:
            return size
        return (archive.next_id + size) // CLIMB_EVERY - archive.next_id // CLIMB_EVERY
