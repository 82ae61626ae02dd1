"""`auto`: a model, an acquisition function that scores any design, and sources of candidates that take turns.

Each call of `propose` is one *round*, which may make several proposals from one fit:

1. Scale the objectives to the current front (`objective_scale`).
2. Fit the surrogate to the objectives and constraints (`model`, or `composite` for a problem with formulas).
3. Share the proposals among the sources (`portfolio`). The source `climb` maximises the acquisition function,
   `gradient` minimises random subproblems on the model's mean, and `mutation` makes random moves (`candidate_sources`).
4. For each proposal, take the candidate with the highest acquisition value (`acquisition`). It then counts as pending.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal

import torch
from torch import Tensor

from torchsaea.algorithms.automatic import schedule
from torchsaea.algorithms.automatic.acquisition import Acquisition, discount_large_gains
from torchsaea.algorithms.automatic.candidate_sources import CandidateSources
from torchsaea.algorithms.automatic.composite import CompositeModel
from torchsaea.algorithms.automatic.model import LINEAR_WARP, MILD_WARP, Model
from torchsaea.algorithms.automatic.objective_scale import ObjectiveScale
from torchsaea.algorithms.automatic.portfolio import Portfolio
from torchsaea.algorithms.built_in import LearnsConstraints
from torchsaea.algorithms.task import Archive, Task
from torchsaea.common import options
from torchsaea.common.errors import InputError
from torchsaea.common.options import NonNegative
from torchsaea.operators import ranking
from torchsaea.surrogates.base import has_own_leave_one_out, is_differentiable

# The share of the model's standard deviations that counts when each source's candidates are scored. A larger share
# favours designs that the model knows little about, and a smaller one those that it predicts to be good. Mutations are
# there to try the first kind, and the gradient search to use the second.
EXPLORATION = {"climb": 0.6, "list": 1.0, "mutation": 1.0, "gradient": 0.1}
# The most points of the front that a design is compared with. With fewer, a design may seem to fill a gap that is not
# there. With more, every score takes longer.
MOST_FRONT_POINTS = 500
# A round chooses among this many of the best rows of a list of candidates. With fewer, its proposals are more alike.
# With more, each takes longer.
SHORTLIST = 1000
# The reward for novelty is the option's value times (M - 1)² over this, for M objectives. A front of many objectives is
# harder to cover than to reach, while with two or three a larger reward would only slow convergence.
NOVELTY_DIVISOR = 10


@dataclass(kw_only=True)
class Auto(LearnsConstraints):
    """The default: Bayesian optimisation on a committee of GPs, in turns with gradient search and random moves.

    It needs no settings, and does not look at the budget. It proposes designs with a high expected improvement of the
    front, times their chance of being feasible. The options swap its parts or switch them off, for ablations.

    Args:
        surrogate: The regressor of the objectives and constraints: a name with options, or a model. If it has no
            variance, the distance from the evaluated designs stands in for one.
        gradient: Whether to take gradient steps, both in the source of that name and in a climb. A surrogate without
            a gradient needs False.
        recombination: Whether a climb's candidates include steps of differential evolution.
        mutation: Whether to use the source that draws some variables of good designs anew.
        warp: Whether cross-validation chooses between a linear and a logarithmic scale for each output.
        choice: Which of a source's candidates is proposed: "greedy" for the highest acquisition value, or "random".
        novelty: The reward for distance from the front's points. With M objectives it is multiplied by (M - 1)² / 10.
        trust: Does nothing. Giving it causes a warning.
        local: Does nothing. Giving it causes a warning.
        cliffs: Whether results beyond a large jump in the objectives, as from a penalty, count as failures in the
            search.
        climb: Whether to use the source that maximises the acquisition function from the best of many random moves.

    Example:
        >>> import torchsaea as ts
        >>> problem = ts.get_problem("dtlz2", n_obj=2, n_var=3)
        >>> result = ts.minimize(problem, ts.algorithms.auto(mutation=False), budget=8)
        >>> len(result.history.X)
        8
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

    @property
    def takes_cliffs_for_failures(self) -> bool:
        """Whether the study should give this algorithm the results beyond a jump in the objectives as failures."""
        return self.cliffs

    def start(self) -> None:
        """Make the surrogate, and the state that a checkpoint stores."""
        task = self.task
        self.n_initial = schedule.initial_size(task)
        self.model = self.make_model(self.surrogate, gradient=self.gradient)

        is_switched_on = {"gradient": self.gradient, "mutation": self.mutation}
        self._portfolio_sources = [source for source, is_on in is_switched_on.items() if is_on]
        if not self._portfolio_sources and not self.climb:
            raise InputError("auto needs at least one of climb, gradient and mutation.")
        self.portfolio = Portfolio(len(self._portfolio_sources))

        first_warps = [LINEAR_WARP] * task.n_obj + [MILD_WARP] * task.n_constr
        self.warps = torch.tensor(first_warps, dtype=task.dtype, device=task.device)
        self.results_at_last_warps = 0

    def propose(self, archive: Archive, n: int) -> Tensor:
        """The proposals (k, n_var) of one round. There may be more or fewer than the `n` that are wanted."""
        # The study excludes the designs that lack the values which the user has fixed. With a new fixed value, that may
        # leave no feasible design to start from. The search then ranks the excluded designs as if they were allowed.
        all_excluded = archive.excluded is not None and bool((archive.violation > 0).all())
        if all_excluded:
            archive = replace(archive, excluded=None)
        scale = ObjectiveScale(archive)
        front_numbers = ranking.front_numbers(archive.ranked)
        self.portfolio.credit(scale(archive.ranked), archive.ids, len(archive.pending))

        model = self._fit_models(archive, scale, front_numbers)
        front = self._front_to_improve(archive, scale, front_numbers, model, all_excluded)
        novelty = self.novelty * (self.task.n_obj - 1) ** 2 / NOVELTY_DIVISOR
        acquisition = Acquisition(model, front, self.feasibility, novelty)
        if len(archive.pending):
            acquisition.add_pending(archive.pending)
        sources = CandidateSources(self, archive, scale, front_numbers, model)

        proposals: list[Tensor] = []
        for source, candidates in self._candidate_sets(archive, n, sources, acquisition):
            new_candidates = sources.without_repeats(candidates, acquisition.pending)
            proposal = self._choose(new_candidates, acquisition, EXPLORATION[source])
            proposals.append(proposal)
            acquisition.add_pending(proposal)
        X = torch.cat(proposals)
        predicted_objectives, _ = model(X)
        self.forecast(archive, scale.undo(predicted_objectives))
        return X

    def options_without_effect(self) -> dict[str, str]:
        """The options that cannot affect any run with these settings, each with a clause that gives the reason."""
        reasons = super().options_without_effect()
        reasons["local"] = "small steps are now a part of climb"
        reasons["trust"] = "the gradient search has boxes of every size"
        if not self.climb:
            reasons["recombination"] = "only a climb recombines designs, and climb=false"
        return reasons

    def warn_of_task(self, task: Task) -> None:
        """Warn of the options that can affect some runs, but not a run on this task."""
        super().warn_of_task(task)
        reasons: dict[str, str] = {}
        has_candidate_list = task.domain is not None and task.domain.points is not None
        if has_candidate_list:
            sources = ["climb", "mutation", "recombination"]
            # A surrogate that has no gradient needs gradient=false to be accepted, so then the option has an effect.
            if is_differentiable(self.model):
                sources.append("gradient")
            reasons |= dict.fromkeys(sources, "the problem lists its candidates, and all of them are scored")

        uses_acquisition = self.choice == "greedy" or (self.climb and self.gradient) or has_candidate_list
        if task.n_obj == 1:
            reasons["novelty"] = "it spreads a front, and the problem has one objective"
        elif not uses_acquisition:
            reasons["novelty"] = "it is a part of the acquisition function, which these settings never use"
        self.warn_of_options(reasons)

    def _fit_models(self, archive: Archive, scale: ObjectiveScale, front_numbers: Tensor) -> Model:
        """Fit the shared model of failures, and fit and return the round's model of the outputs.

        This may also choose new warps (see `model`), which are first used in the next round.
        """
        self.learn_failures(archive)

        # The formulas cannot be used if an output that they need has never been measured.
        can_use_formulas = self.task.composition is not None and archive.measured is not None
        model_class = CompositeModel if can_use_formulas else Model
        model = model_class(self, self.model, archive, scale, front_numbers, self.warps)
        # Choosing warps takes a cross-validation. That is cheap in closed form, and otherwise is done only at times.
        is_cheap = has_own_leave_one_out(self.model)
        if self.warp and (is_cheap or schedule.are_folds_due(len(archive), self.results_at_last_warps)):
            self.warps = model.best_warps()
            self.results_at_last_warps = len(archive)
        return model

    def _front_to_improve(
        self, archive: Archive, scale: ObjectiveScale, front_numbers: Tensor, model: Model, all_excluded: bool
    ) -> Tensor | None:
        """(n, M): the scaled objectives that a new design must improve on, or None if no design is feasible.

        `all_excluded` means that no known design is both allowed and feasible, and that the caller has therefore
        removed the exclusions from `archive`.
        """
        if (archive.violation > 0).all():
            return None
        if all_excluded:
            # There is no true front, so any allowed design is a gain. With the worst known values as the front, the
            # acquisition function prefers the design that is predicted to be best.
            return scale(archive.F).amax(0, keepdim=True)

        is_noisy = archive.estimates is not None
        if is_noisy:
            # The front is made of this model's predictions, and not of the archive's estimates. Otherwise, where the
            # two disagree, repeating a known design would seem to be a gain.
            best_rows = front_numbers.argsort(stable=True)[:MOST_FRONT_POINTS]
            feasible_rows = best_rows[archive.violation[best_rows] == 0]
            predicted, _ = model(archive.X[feasible_rows])
            return discount_large_gains(predicted[ranking.non_dominated(predicted)])

        rows = scale.front_rows
        if len(rows) > MOST_FRONT_POINTS:
            rows = rows[self.rng.permutation(len(rows))[:MOST_FRONT_POINTS]]
        # The model may smooth over a very good result, and then predicts no improvement even next to that design. So
        # each result counts as no better than the model's prediction of it.
        measured = scale(archive.ranked[rows])
        predicted, _ = model(archive.X[rows])
        return torch.maximum(measured, predicted)

    def _candidate_sets(
        self, archive: Archive, n: int, sources: CandidateSources, acquisition: Acquisition
    ) -> Iterator[tuple[str, Tensor]]:
        """For each proposal of a round in which `n` are wanted: the name of its source, and its candidates (k, n_var).

        A set is made only when it is asked for, so that `acquisition` already knows the proposals before it.
        """
        if archive.candidates is not None:
            shortlist = _shortlist(archive.candidates, acquisition)
            for _ in range(min(n, len(shortlist), schedule.LARGEST_ROUND)):
                yield "list", shortlist
            return

        size = schedule.round_size(len(archive), n)
        n_climbs = self._climb_count(archive, size)
        for _ in range(n_climbs):
            candidates = sources.climb_starts(acquisition.pending, self.recombination)
            if self.gradient:
                candidates = sources.climb(candidates, partial(acquisition, exploration=EXPLORATION["climb"]))
            yield "climb", candidates
        if n_climbs == size:
            return

        counts = self.portfolio.allot(self.rng, size - n_climbs, first_id=archive.next_id + n_climbs)
        for source, count in zip(self._portfolio_sources, counts, strict=True):
            if not count:
                continue
            make_candidates = sources.gradient if source == "gradient" else sources.mutation
            candidates = self.task.snap(make_candidates(count))
            for _ in range(count):
                if source == "gradient" and self.climb:
                    yield source, sources.climb.polish(candidates, acquisition)
                else:
                    yield source, candidates

    def _climb_count(self, archive: Archive, size: int) -> int:
        """How many of a round's `size` proposals are climbs, given which sources are switched on."""
        if not self.climb:
            return 0
        if not self._portfolio_sources:
            return size
        return schedule.climbs_in_round(len(archive), archive.next_id, size)

    def _choose(self, candidates: Tensor, acquisition: Acquisition, exploration: float) -> Tensor:
        """(1, n_var): the one of `candidates` (k, n_var) to propose, by the option `choice`."""
        is_greedy = self.choice == "greedy"
        scores = acquisition(candidates, exploration) if is_greedy else self.rng.uniform(len(candidates))
        best_row = scores.nan_to_num(-torch.inf).argmax(0, keepdim=True)
        return candidates[best_row]


def _shortlist(candidates: Tensor, acquisition: Acquisition) -> Tensor:
    """At most `SHORTLIST` rows of the user's list of `candidates` (k, n_var): those of highest acquisition value."""
    if len(candidates) <= SHORTLIST:
        return candidates
    log_values = acquisition(candidates, EXPLORATION["list"])
    return candidates[log_values.topk(SHORTLIST).indices]
