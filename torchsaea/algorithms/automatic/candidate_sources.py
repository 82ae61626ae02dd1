"""`auto`'s sources of candidates.

Each draws a few random subproblems, and starts from their *incumbents*: for each subproblem, the design on the front
that has its best value.
"""

import torch
from torch import Tensor

from torchsaea.algorithms.automatic import climb, moves
from torchsaea.algorithms.automatic.model import Model
from torchsaea.algorithms.automatic.objective_scale import ObjectiveScale
from torchsaea.algorithms.automatic.subproblems import Subproblems
from torchsaea.algorithms.base import Algorithm
from torchsaea.algorithms.task import Archive
from torchsaea.operators.descent import descend
from torchsaea.operators.scaling import distances

# The incumbents that a climb's candidates are moved from, and the moves of each kind for each of them. More cover the
# front and the space better, and take longer to score.
INCUMBENTS = 24
PERTURBATIONS = 5
OTHER_MOVES = 2
# Recombination draws on the front, or on this many of the best designs if that is more. With fewer, its steps shrink
# before the search has found the right region. With more, poor designs keep them long.
FEWEST_DONORS = 20
# The share of the climbs that keep to a rarely tried option of a choice. With more, evaluations go to poor options.
# With fewer, an option that had a bad start is never tuned.
RARE_OPTION_SHARE = 0.3

# What a unit of predicted violation costs in a gradient search, on the scale where the front spans 1. With less, a
# search trades feasibility for objectives. With more, it only bounces off the limits.
VIOLATION_COST = 20

# The mutants for each proposal. With more, the model would choose only what it already expects to be good.
MUTANTS_PER_PROPOSAL = 4
# The share of them made by `moves.slide`. That helps where neighbouring variables are alike, and is wasted elsewhere.
SLIDE_SHARE = 0.4

# A candidate nearer than this to a pending design counts as a repeat. A larger distance spreads a batch more, but keeps
# it from closing in on an optimum.
LEAST_DISTANCE_TO_PENDING = 0.02


class CandidateSources:
    """The sources in one round. Each returns more points (k, n_var) than will be proposed.

    Args:
        owner: The algorithm, for its task, its random stream and its model of failures.
        archive: All that is known so far.
        scale: The round's scale of objectives.
        front_numbers: (n,): the non-dominated front that each row of the archive is in, from 0 for the best.
        model: The round's fitted model.
    """

    def __init__(
        self, owner: Algorithm, archive: Archive, scale: ObjectiveScale, front_numbers: Tensor, model: Model
    ) -> None:
        self._task = owner.task
        self._rng = owner.rng
        self._failure_model = owner.feasibility
        self._model = model
        # With one objective, the optimum must be located precisely. With several, a precise climb gains little, and
        # gives a worse front in a long run.
        climb_class = climb.PreciseClimb if owner.task.n_obj == 1 else climb.RoughClimb
        self.climb = climb_class(owner.task, owner.rng)

        self._tried = torch.cat([archive.X, archive.failed])
        self._has_candidate_list = archive.candidates is not None
        self._has_feasible = bool((archive.violation == 0).any())

        Y = scale(archive.ranked)
        self._front_objectives = Y[scale.front_rows]
        self._trade_off_objectives = Y[scale.trade_off_rows]
        # A row that is used only for training may lie outside the cube.
        X = archive.X.clamp(0, 1)
        self._front_designs = X[scale.front_rows]
        best_first = front_numbers.argsort(stable=True)
        n_donors = max(FEWEST_DONORS, len(scale.front_rows))
        self._donors = X[best_first[:n_donors]]

    def climb_starts(self, pending: Tensor, recombine: bool) -> Tensor:
        """Random moves of every kind, for a climb to start from. The designs `pending` (p, n_var) count as tried."""
        task = self._task
        rng = self._rng
        _, incumbents = self._draw_subproblems(INCUMBENTS)
        moved = [
            moves.perturb(rng, incumbents.repeat(PERTURBATIONS, 1)),
            moves.mutate(rng, incumbents.repeat(OTHER_MOVES, 1)),
            moves.switch_option(rng, incumbents, task.choices),
        ]
        if recombine:
            # Only these steps shrink as the good designs gather, so only they can find a tiny feasible region.
            moved.append(moves.recombine(rng, incumbents.repeat(OTHER_MOVES, 1), self._donors))
        X = torch.cat(moved)
        if task.choices and rng.numpy.random() < RARE_OPTION_SHARE:
            tried = torch.cat([self._tried, pending])
            X = moves.force_rare_option(rng, X, task.choices, tried)
        return task.snap(X)

    def gradient(self, n_proposals: int) -> Tensor:
        """For each of some random subproblems, the best point by the model's mean in a box around its incumbent.

        Until a design is feasible, the searches minimise only the predicted violation.
        """
        task = self._task
        rng = self._rng
        n_searches = max(climb.STARTS, n_proposals)
        # The radii are log-uniform. Small boxes are safe where the model is poor, but make little progress.
        radii = moves.SMALLEST_STEP ** rng.uniform(n_searches, 1)
        subproblems, incumbents = self._draw_subproblems(n_searches)
        safety_margins = self._safety_margins(incumbents, radii)

        def cost(X: Tensor) -> Tensor:
            """(k, 1): each search's cost at its own row of X (k, n_var)."""
            Y, G = self._model(climb.snap_with_gradient(task, X, options_may_change=True))
            violation = (G + safety_margins).clamp_min(0).sum(1)
            if self._failure_model.active:
                violation = violation + self._failure_model.violation(X)
            penalty = VIOLATION_COST * violation.unsqueeze(1)
            if not self._has_feasible:
                return penalty
            return subproblems(Y.unsqueeze(1)) + penalty

        # Several searches may share an incumbent, so each starts from a small change of it.
        starts = moves.redraw_one(rng, incumbents)
        starts = moves.switch_option(rng, starts, task.choices)
        ends, _ = descend(cost, task.snap(starts), radii, climb.ROUGH_STEPS)
        return ends

    def mutation(self, n_proposals: int) -> Tensor:
        """Incumbents after `moves.mutate` or `moves.slide`. They are few, so that the choice stays mostly random."""
        rng = self._rng
        _, incumbents = self._draw_subproblems(MUTANTS_PER_PROPOSAL * n_proposals)
        is_slide = rng.bernoulli(SLIDE_SHARE, len(incumbents), 1)
        slid = moves.slide(rng, incumbents)
        mutated = moves.mutate(rng, incumbents)
        return torch.where(is_slide, slid, mutated)

    def without_repeats(self, X: Tensor, pending: Tensor) -> Tensor:
        """The candidates X (k, n_var) that repeat no evaluated design, and none of those `pending` (p, n_var).

        If all are repeats, perturbations of incumbents take their place. If those are repeats too, they are returned
        all the same, and the study moves the one that is chosen.
        """
        is_new = self._is_new(X, pending)
        if not is_new.any() and not self._has_candidate_list:
            _, incumbents = self._draw_subproblems(INCUMBENTS)
            perturbed = moves.perturb(self._rng, incumbents.repeat(PERTURBATIONS, 1))
            X = self._task.snap(perturbed)
            is_new = self._is_new(X, pending)
        return X[is_new] if is_new.any() else X

    def _is_new(self, X: Tensor, pending: Tensor) -> Tensor:
        """(k,): whether each of X (k, n_var) is far enough from all designs that are evaluated or `pending`."""
        is_far_from_tried = distances(X, self._tried) > self.climb.least_distance
        is_far_from_pending = distances(X, pending) > LEAST_DISTANCE_TO_PENDING
        return is_far_from_tried.all(1) & is_far_from_pending.all(1)

    def _safety_margins(self, incumbents: Tensor, radii: Tensor) -> Tensor:
        """(k, C): how far inside each constraint a search must stay, given its start (k, n_var) and radius (k, 1).

        It is a random share of the model's standard deviation at about the distance that the search will go. So some
        searches are bold, and others are cautious.
        """
        k = len(incumbents)
        if not self._task.n_constr:
            return incumbents.new_zeros(k, 0)
        steps = radii / 2 * self._rng.normal(*incumbents.shape)
        nearby = (incumbents + steps).clamp(0, 1)
        shares = self._rng.uniform(k, 1)
        prediction = self._model.predict(nearby, exploration=nearby.new_ones(k))
        return shares * prediction.constraint_std

    def _draw_subproblems(self, count: int) -> tuple[Subproblems, Tensor]:
        """`count` random subproblems, and their incumbents (count, n_var)."""
        subproblems = Subproblems(self._rng, self._trade_off_objectives, count)
        best_rows = subproblems(self._front_objectives).argmin(1)
        return subproblems, self._front_designs[best_rows]


def is_best_design_crowded(archive: Archive) -> bool:
    """Whether a pending design is so near the best one that its neighbours count as repeats."""
    best = archive.X[archive.ranked[:, 0].argmin(0, keepdim=True)]
    return bool((distances(best, archive.pending) <= LEAST_DISTANCE_TO_PENDING).any())
