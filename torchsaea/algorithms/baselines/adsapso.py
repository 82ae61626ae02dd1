"""ADSAPSO: Lin, He and Cheng, Complex & Intelligent Systems 8(1), 2022.

The swarm has N particles, and moves in only d of the D variables. A particle at x with velocity v moves by

    v ← INERTIA v + r₁ (its own best position - x) + r₂ (its leader - x),    x ← x + v

where r₁ and r₂ are uniform in [0, 1].
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from torchsaea.algorithms.baselines.baseline import Generations, Infill, ModelBased
from torchsaea.algorithms.task import Archive
from torchsaea.operators.random import Random
from torchsaea.operators.ranking import crowded_order, crowding_distance, non_dominated
from torchsaea.operators.scaling import extent
from torchsaea.operators.variation import polynomial_mutation

# The paper's β: the share of the variables that is searched. More are harder to model, and fewer limit each step.
SEARCHED_SHARE = 0.5
# The share of its velocity that a particle keeps. With more, the swarm ranges further. With less, it settles sooner.
INERTIA = 0.5
# The swarm's results are also mutated once this share of the budget is spent, as in the reference.
MUTATION_FROM = 0.75


@dataclass(kw_only=True)
class ADSAPSO(ModelBased):
    """A swarm searches a model of the variables that differ most between good and poor solutions.

    The results are written into copies of the `infill` best solutions. The model learns from the best 2N.
    As in the reference and its published figures, the leaders are evaluated points and never move.

    Args:
        generations: The length of the swarm's search on the model.
        infill: How many points a round evaluates.

    Example:
        >>> import torchsaea as ts
        >>> ts.Study(ts.get_problem("dtlz2", 3, 10), ts.algorithms.adsapso(population=20)).algorithm.n_initial
        20
    """

    surrogate: Any = "linear-rbf"
    generations: Generations = 100
    infill: Infill = 5

    def start(self) -> None:
        self.use_model()

    def propose(self, archive: Archive, n: int) -> Tensor:
        """Choose the variables, search a model of them, and write the best results into the best solutions."""
        N = self.population
        rows = crowded_order(archive.ranked)[: 2 * N]
        X = archive.X[rows]
        searched = _most_telling_variables(X, group_size=min(N, len(rows)) // 2)
        self.refit(self.model, X[:, searched], archive.F[rows])

        def estimate(positions: Tensor) -> Tensor:
            """Objectives (N, M) at `positions` (N, d). Constraints need whole designs, so the rest is the start's."""
            designs = self.task.snap(X[:N].index_copy(1, searched, positions))
            return self.steer(archive, designs, self.predict(self.model, designs[:, searched]))

        positions = self._fly(X[:N, searched], archive.ranked[rows[:N]], estimate)
        if self.progress(archive) >= MUTATION_FROM:
            positions = polynomial_mutation(self.rng, positions)

        best_particles = crowded_order(estimate(positions))[: self.infill]
        best_positions = positions[best_particles.sort().values].clamp(0, 1)
        templates = X[: len(best_positions)]
        proposals = self.task.confine(templates.index_copy(1, searched, best_positions))
        self.forecast(archive, self.predict(self.model, proposals[:, searched]))
        return proposals

    def _fly(self, start: Tensor, F: Tensor, estimate: Callable[[Tensor], Tensor]) -> Tensor:
        """The last positions (N, d), perhaps outside the cube, of a swarm from `start` (N, d) with objectives F."""
        # Each particle follows one of the elite, which is the best tenth of the first front.
        front = non_dominated(F).nonzero()[:, 0]
        scores = leader_scores(self.rng, F[front])
        elite = front[scores.topk(math.ceil(len(front) / 10)).indices]
        leaders = elite[self.rng.integers(len(elite), len(start))]

        positions = start
        velocities = torch.zeros_like(start)
        own_best = start
        own_best_F = F
        for _ in range(self.generations):
            r1, r2 = self.rng.uniform(2, len(positions), 1)
            velocities = INERTIA * velocities + r1 * (own_best - positions) + r2 * (start[leaders] - positions)
            positions = positions + velocities

            predicted = estimate(positions)
            is_better = (predicted < own_best_F).any(1, keepdim=True)
            own_best = torch.where(is_better, positions, own_best)
            own_best_F = torch.where(is_better, predicted, own_best_F)
            if len(elite) > 1:
                # The leaders are dealt to the particles again, the least crowded first.
                least_crowded_first = crowding_distance(F[leaders]).argsort(descending=True, stable=True)
                leaders = leaders[least_crowded_first]
        return positions


def _most_telling_variables(X: Tensor, group_size: int) -> Tensor:
    """The variables (d,) whose means differ most between the first and the last rows of X (n, D), best first."""
    contrast = (X[:group_size].mean(0) - X[-group_size:].mean(0)).abs()
    count = math.ceil(SEARCHED_SHARE * len(contrast))
    # A variable that ties with the last one is searched too.
    threshold = contrast.topk(count).values[-1]
    return (contrast >= threshold).nonzero()[:, 0]


def leader_scores(rng: Random, F: Tensor) -> Tensor:
    """The balanceable fitness (n,) of a front F (n, M): a × spacing + b × convergence. The greatest is the best.

    The weights a and b depend on whether a point is above the mean in each of four measures. Their values are the
    reference's.
    """
    if len(F) == 1:
        return F.new_zeros(1)
    U = _normalised(F)
    # The distance from a point to another counts only the objectives in which the other is worse.
    shifted_distances = (U - U.unsqueeze(1)).clamp_min(0).norm(dim=2).fill_diagonal_(torch.inf)
    spacing = _normalised(shifted_distances.amin(1, keepdim=True))[:, 0]
    convergence = 1 - U.norm(dim=1)
    # These two are measured along and across the diagonal of the normalised objectives.
    along = U.sum(1)
    across = (U - U.mean(1, keepdim=True)).norm(dim=1)

    is_sparse = spacing > spacing.mean()
    is_converged = convergence > convergence.mean()
    is_far = along > along.mean()
    is_at_edge = ~is_far & (across > across.mean())
    random_a, random_b = 0.8 + 0.3 * rng.uniform(2, len(F))
    one = torch.ones_like(spacing)

    a_if_sparse = torch.where(is_converged & is_far, 0.9, one)
    a_if_crowded_and_converged = torch.where(is_far, 0.6, random_a)
    a_if_crowded_and_behind = torch.where(is_at_edge, random_a, 0.2)
    a_if_crowded = torch.where(is_converged, a_if_crowded_and_converged, a_if_crowded_and_behind)
    a = torch.where(is_sparse, a_if_sparse, a_if_crowded)

    b_if_behind_at_edge = torch.where(is_sparse, one, random_b)
    b_if_behind = torch.where(is_at_edge, b_if_behind_at_edge, 0.2)
    b = torch.where(is_converged, one, b_if_behind)
    return a * spacing + b * convergence


def _normalised(F: Tensor) -> Tensor:
    """F (n, m), with each column scaled to run from 0 to 1."""
    low, span = extent(F)
    return (F - low) / span
