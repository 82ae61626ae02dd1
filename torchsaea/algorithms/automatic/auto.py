"""`auto`: a model, an acquisition function that scores any design, and sources of candidates that take turns.

Each call of `propose` is one *round*, which may make several proposals from one fit:

1. Scale the objectives to the current front (`objective_scale`).
2. Fit the surrogate to the objectives and constraints (`model`, or `composite` for a problem with formulas).
3. Let the sources take turns (`schedule`). The source `climb` maximises the acquisition function,
   `gradient` minimises random subproblems on the model's mean, and `mutation` makes random moves (`candidate_sources`).
4. For each proposal, take the candidate with the highest acquisition value (`acquisition`). It then counts as pending.

With one objective, some rounds do the same with a model of the best design's `neighbourhood` alone. `stagnation` has
the cases in which a round leaves out some results, or fills the space.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal

import torch
from torch import Tensor

from torchsaea.algorithms.automatic import neighbourhood, schedule, stagnation
from torchsaea.algorithms.automatic.acquisition import Acquisition
from torchsaea.algorithms.automatic.candidate_sources import CandidateSources, is_best_design_crowded
from torchsaea.algorithms.automatic.climb import climb_in_frame
from torchsaea.algorithms.automatic.composite import CompositeModel
from torchsaea.algorithms.automatic.front import front_to_improve
from torchsaea.algorithms.automatic.model import LINEAR_WARP, MILD_WARP, Model
from torchsaea.algorithms.automatic.objective_scale import ObjectiveScale
from torchsaea.algorithms.automatic.selection import is_nearest_to, select
from torchsaea.algorithms.built_in import LearnsConstraints
from torchsaea.algorithms.task import Archive, Task
from torchsaea.common import options
from torchsaea.common.errors import InputError
from torchsaea.common.options import NonNegative
from torchsaea.operators import ranking
from torchsaea.operators.profiles import has_profiles, random_profiles
from torchsaea.operators.sampling import progressive_latin_hypercube
from torchsaea.surrogates.base import has_own_leave_one_out, is_differentiable

# The share of the model's standard deviations that counts when each source's candidates are scored. A larger share
# favours designs that the model knows little about, and a smaller one those that it predicts to be good. Mutations are
# there to try the first kind, and the gradient search to use the second.
EXPLORATION = {"climb": 0.6, "local": 0.3, "list": 1.0, "mutation": 1.0, "gradient": 0.1}
# A round chooses among this many of the best rows of a list of candidates. With fewer, its proposals are more alike.
# With more, each takes longer.
SHORTLIST = 1000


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
        novelty: Does nothing. Giving it causes a warning.
        trust: Does nothing. Giving it causes a warning.
        local: Whether, with one objective, some proposals come from a model of the best design's neighbourhood.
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
    # These two do nothing. They are here so that programs which give them still run.
    novelty: NonNegative = 0.3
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

        is_switched_on = {"climb": self.climb, "gradient": self.gradient, "mutation": self.mutation}
        self._turns = schedule.turns_of(is_switched_on)
        if not self._turns:
            raise InputError("auto needs at least one of climb, gradient and mutation.")

        first_warps = [LINEAR_WARP] * task.n_obj + [MILD_WARP] * task.n_constr
        self.warps = torch.tensor(first_warps, dtype=task.dtype, device=task.device)
        self.results_at_last_warps = 0
        # The proposals of the rounds over the whole cube. Ids cannot count them, since a user's designs take ids too.
        self.n_proposed: int | None = None
        # The archive's first row since the search last started again.
        self.first_row = 0

        if self.local and task.n_obj == 1:
            self.local_model = self.make_model(self.surrogate, gradient=self.gradient)
            self.local_warps = self.warps
        self.local_rounds_due = 0

    def _initial_sample(self) -> Tensor:
        """The points (n_initial, n_var) that open a run. With many variables, a third of them are smooth profiles.

        Every point of a Latin hypercube has about the same mean over any long run of variables. So such points alone
        show nothing of what a design's overall shape does.
        """
        task = self.task
        # A sample of a given size is the one that every algorithm gets, so that they can be compared from one start.
        if self.initial is not None or not has_profiles(task.n_var):
            return super()._initial_sample()
        n_profiles = self.n_initial // 3
        hypercube = progressive_latin_hypercube(task.random(), self.n_initial - n_profiles, task.n_var)
        profiles = random_profiles(task.random(3, 4), n_profiles, task.n_var)
        return task._adapted(torch.cat([hypercube, profiles]))

    def propose(self, archive: Archive, n: int) -> Tensor:
        """The proposals (k, n_var) of one round. There may be more or fewer than the `n` that are wanted."""
        # The study excludes the designs that lack the values which the user has fixed. With a new fixed value, that may
        # leave no feasible design to start from. The search then ranks the excluded designs as if they were allowed.
        all_excluded = archive.excluded is not None and bool((archive.violation > 0).all())
        if all_excluded:
            archive = replace(archive, excluded=None)
        recent = self._since_last_start(archive)
        is_starting_again = self.first_row > 0 and len(recent) < schedule.initial_size(self.task)
        if is_starting_again or stagnation.should_fill_space(self.rng, recent):
            self.learn_failures(archive)
            return stagnation.filling_point(self.task, self.rng, archive)

        on_plateau = stagnation.plateau_to_avoid(self.rng, recent)
        if on_plateau is not None:
            return self._round_off_plateau(recent, on_plateau)
        if archive.candidates is not None:
            return self._global_round(recent, min(n, schedule.LARGEST_ROUND), all_excluded)

        may_search_neighbourhood = self._may_search_neighbourhood(recent)
        if may_search_neighbourhood and self.local_rounds_due and not is_best_design_crowded(recent):
            self.local_rounds_due -= 1
            return self._local_round(recent, all_excluded)
        size = schedule.round_size(len(recent), n)
        self.local_rounds_due = schedule.LOCAL_PER_GLOBAL * size if may_search_neighbourhood else 0
        return self._global_round(recent, size, all_excluded)

    def options_without_effect(self) -> dict[str, str]:
        """The options that cannot affect any run with these settings, each with a clause that gives the reason."""
        reasons = super().options_without_effect()
        reasons["novelty"] = "the expected improvement alone spreads a front"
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
            sources = ["climb", "local", "mutation", "recombination"]
            # A surrogate that has no gradient needs gradient=false to be accepted, so then the option has an effect.
            if is_differentiable(self.model):
                sources.append("gradient")
            reasons |= dict.fromkeys(sources, "the problem lists its candidates, and all of them are scored")

        if task.n_obj > 1:
            reasons["local"] = "a neighbourhood is searched only with one objective"
        self.warn_of_options(reasons)

    def _since_last_start(self, archive: Archive) -> Archive:
        """The results since the search last started again. This also decides whether it does so now."""
        # Noise hides small gains, and a search with fixed values or a list needs all that is known.
        is_restricted = archive.candidates is not None or archive.excluded is not None
        if self.task.n_obj > 1 or self.task.noisy or is_restricted:
            return archive
        rows = torch.arange(len(archive), device=self.task.device)
        recent = select(archive, rows[self.first_row :]) if self.first_row else archive
        if not stagnation.has_stalled(recent):
            return recent
        self.first_row = len(archive)
        return select(archive, rows[:0])

    def _may_search_neighbourhood(self, archive: Archive) -> bool:
        """Whether the task and the results so far allow a model of the best design's neighbourhood."""
        is_early = len(archive) < schedule.OPENING_RESULTS
        return self.local and self.task.n_obj == 1 and not is_early and neighbourhood.has_enough_rows(archive)

    def _global_round(
        self, archive: Archive, size: int, all_excluded: bool, is_avoided: Callable[[Tensor], Tensor] | None = None
    ) -> Tensor:
        """At most `size` proposals (k, n_var) from the sources, by a model of the whole cube."""
        scale = ObjectiveScale(archive)
        front_numbers = ranking.front_numbers(archive.ranked)

        model = self._fit_models(archive, scale, front_numbers)
        front = front_to_improve(self.rng, archive, scale, front_numbers, model, all_excluded)
        acquisition = self._acquisition(archive, model, front, is_avoided)
        sources = CandidateSources(self, archive, scale, front_numbers, model)

        proposals: list[Tensor] = []
        for source, candidates in self._candidate_sets(archive, size, sources, acquisition):
            new_candidates = sources.without_repeats(candidates, acquisition.pending)
            proposal = self._choose(new_candidates, acquisition, EXPLORATION[source])
            proposals.append(proposal)
            acquisition.add_pending(proposal)
        X = torch.cat(proposals)
        predicted_objectives, _ = model(X)
        self.forecast(archive, scale.undo(predicted_objectives))
        return X

    def _round_off_plateau(self, archive: Archive, on_plateau: Tensor) -> Tensor:
        """One proposal (1, n_var) that improves on the other results, away from the rows `on_plateau` (n,)."""
        others = select(archive, (~on_plateau).nonzero()[:, 0])
        if len(others) <= stagnation.CHANCE_TIES:
            return stagnation.filling_point(self.task, self.rng, archive)
        is_avoided = partial(is_nearest_to, designs=archive.X[on_plateau], others=others.X)
        return self._global_round(others, 1, all_excluded=False, is_avoided=is_avoided)

    def _local_round(self, archive: Archive, all_excluded: bool) -> Tensor:
        """One proposal (1, n_var) from a climb on a model of the best design's neighbourhood."""
        self.learn_failures(archive)
        around_best = neighbourhood.Neighbourhood(archive)
        nearest = around_best.archive
        frame = around_best.frame
        scale = ObjectiveScale(nearest)
        scale.fit_to_better_half(nearest.F)
        front_numbers = ranking.front_numbers(nearest.ranked)
        model = self._model_class(archive)(
            self, self.local_model, nearest, scale, front_numbers, self.local_warps, frame
        )
        if self.warp and has_own_leave_one_out(self.local_model):
            self.local_warps = model.best_warps()

        front = front_to_improve(self.rng, nearest, scale, front_numbers, model, all_excluded)
        acquisition = self._acquisition(archive, model, front, around_best.is_unlearnt)
        log_acquisition = partial(acquisition, exploration=EXPLORATION["local"])
        candidates = climb_in_frame(self.task, self.rng, around_best.search_box(), log_acquisition, self.gradient)
        sources = CandidateSources(self, nearest, scale, front_numbers, model)
        new_candidates = sources.without_repeats(candidates, archive.pending)
        X = self._choose(new_candidates, acquisition, EXPLORATION["local"])
        predicted_objectives, _ = model(X)
        self.forecast(archive, scale.undo(predicted_objectives))
        return X

    def _acquisition(
        self, archive: Archive, model: Model, front: Tensor | None, is_avoided: Callable[[Tensor], Tensor] | None
    ) -> Acquisition:
        """The round's acquisition function, which knows the archive's pending designs."""
        # The chance of being feasible is the best guide with few constraints. With many, it is highest where the model
        # knows least. So once the opening has found nothing feasible, half of the rounds go by the expected violation.
        is_long_infeasible = front is None and len(archive) >= schedule.OPENING_RESULTS
        by_violation = is_long_infeasible and self.rng.numpy.random() < 0.5
        acquisition = Acquisition(model, front, self.feasibility, by_violation, is_avoided)
        if len(archive.pending):
            acquisition.add_pending(archive.pending)
        return acquisition

    def _model_class(self, archive: Archive) -> type[Model]:
        """The kind of model to fit. The formulas cannot be used if an output that they need has never been measured."""
        can_use_formulas = self.task.composition is not None and archive.measured is not None
        return CompositeModel if can_use_formulas else Model

    def _fit_models(self, archive: Archive, scale: ObjectiveScale, front_numbers: Tensor) -> Model:
        """Fit the shared model of failures, and fit and return the round's model of the outputs.

        This may also choose new warps (see `model`), which are first used in the next round.
        """
        self.learn_failures(archive)

        model = self._model_class(archive)(self, self.model, archive, scale, front_numbers, self.warps)
        # Choosing warps takes a cross-validation. That is cheap in closed form, and otherwise is done only at times.
        is_cheap = has_own_leave_one_out(self.model)
        if self.warp and (is_cheap or schedule.are_folds_due(len(archive), self.results_at_last_warps)):
            self.warps = model.best_warps()
            self.results_at_last_warps = len(archive)
        return model

    def _candidate_sets(
        self, archive: Archive, size: int, sources: CandidateSources, acquisition: Acquisition
    ) -> Iterator[tuple[str, Tensor]]:
        """For each proposal of a round of this `size`: the name of its source, and its candidates (k, n_var).

        A set is made only when it is asked for, so that `acquisition` already knows the proposals before it.
        """
        if archive.candidates is not None:
            shortlist = _shortlist(archive.candidates, acquisition)
            for _ in range(min(size, len(shortlist))):
                yield "list", shortlist
            return

        if self.n_proposed is None:
            self.n_proposed = archive.next_id
        counts = Counter(schedule.sources_in_round(self._turns, len(archive), self.n_proposed, size))
        self.n_proposed += size
        for _ in range(counts["climb"]):
            candidates = sources.climb_starts(acquisition.pending, self.recombination)
            if self.gradient:
                candidates = sources.climb(candidates, partial(acquisition, exploration=EXPLORATION["climb"]))
            yield "climb", candidates
        for source, make_candidates in [("gradient", sources.gradient), ("mutation", sources.mutation)]:
            if counts[source]:
                candidates = self.task.snap(make_candidates(counts[source]))
                yield from [(source, candidates)] * counts[source]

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
