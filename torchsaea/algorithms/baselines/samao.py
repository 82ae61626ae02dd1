"""After SaMaO: Bhattacharjee, Singh and Ray, Journal of Mechanical Design 140(5), 2018.

This is a reconstruction. Only the paper's abstract and supplement were available, and the steps are
inferred from HSMEA, a later method of the same group. docs/reference/algorithms.md says what is known.

There are N reference vectors. A point's cone is its nearest vector. With u the normalised objectives and w the weights
of a cone, the two measures of a point are

    ED    ‖u‖, the Euclidean distance from the ideal point
    ASF   max_j u_j / w_j, the achievement scalarising function

A point is acceptable if its violation is at most the mean violation times the feasible share of its set.
"""

from dataclasses import dataclass
from typing import Any, Literal

import torch
from torch import Tensor

from torchsaea.algorithms.baselines.baseline import Generations, Infill, ModelBased
from torchsaea.algorithms.built_in import LearnsConstraints
from torchsaea.algorithms.task import Archive
from torchsaea.common.options import Population
from torchsaea.operators import variation
from torchsaea.operators.clustering import best_of_each, kmeans, medoids
from torchsaea.operators.evolution import differential_evolution
from torchsaea.operators.ranking import crowded_order, non_dominated
from torchsaea.operators.reference_vectors import apertures, attach
from torchsaea.operators.scaling import extent
from torchsaea.operators.spreading import novel, unit
from torchsaea.operators.violation import total_violation, typical_sizes

# The models learn from this many of the best points. More would make them better, but a fit costs the cube of them.
MOST_POINTS = 500
# The local search evolves this many points for each start. More search better, and cost more predictions.
SEARCHERS = 20
# The standard deviation with which they are scattered about the start. If it is larger, the search is no longer local.
# If it is smaller, DE's steps are too short to gain much.
SCATTER = 0.1
# Two points count as one if they are closer than this.
SAME_POINT = 1e-6


@dataclass(kw_only=True)
class SaMaO(LearnsConstraints, ModelBased):
    """Evolution along adapted reference vectors, with the best of several models for each output.

    Each round, the best point of each of `infill` groups of vectors starts a local search on the models. It models the
    constraints itself, and welcomes slight violations. The initial sample has 11D - 1 points, but at most 1.2 N.

    Args:
        variant: The measure of the local search and then that of selection: `asf-ed`, `asf-asf` or `ed-ed`.
        generations: The length of the local search.
        infill: The most points that a round evaluates.

    Example:
        >>> import torchsaea as ts
        >>> ts.Study(ts.get_problem("dtlz2", 3, 10), ts.algorithms.samao(population=20)).algorithm.n_initial
        24
    """

    surrogate: Any = "selection"
    population: Population = 105
    variant: Literal["asf-ed", "asf-asf", "ed-ed"] = "asf-ed"
    generations: Generations = 50
    infill: Infill = 5

    def start(self) -> None:
        self.use_model()
        self._first_population = min(11 * self.task.n_var - 1, 6 * self.population // 5)
        self.n_initial = self._first_population
        self._weights = self.weights(self.population)
        self._search_measure, self._selection_measure = self.variant.split("-")
        # The members and children (k, D) of the last round that have only predicted values.
        self.untried = self.rng.uniform(0, self.task.n_var)

    def propose(self, archive: Archive, n: int) -> Tensor:
        """One round: select, mate, search locally on the models, and return up to `infill` of the points found."""
        self.learn_failures(archive)
        rows = crowded_order(archive.ranked)[:MOST_POINTS]
        outputs = torch.cat([archive.F, archive.G], dim=1)
        self.refit(self.model, archive.X[rows], outputs[rows])

        # The evaluated points come first, so an index from len(archive) on is that of an untried point.
        known = _Points(archive.X, archive.F, archive.violation)
        if len(self.untried):
            known += self._estimate(archive, self.untried)
            survivors = self._survivors(known)
        else:
            survivors = rows[: self._first_population]
        children = self._estimate(archive, self._children(known.X[survivors]))
        members = survivors.unique()
        pool = known[members] + children

        frame = _Frame(pool, self._weights)
        starts, cones = self._starts(pool, frame)
        improved = self._estimate(archive, self._local_search(archive, starts, cones, frame))
        chosen = self._choose_infill(archive, improved + starts, children, frame)

        untried_members = known.X[members[members >= len(archive)]]
        untried = torch.cat([untried_members, children.X])
        self.untried = untried[novel(untried, chosen, SAME_POINT)]
        self.forecast(archive, self.mean(chosen)[:, : self.task.n_obj])
        return self.task.confine(chosen)

    def _estimate(self, archive: Archive, X: Tensor) -> "_Points":
        """X (k, D) with its predicted objectives and violations. A predicted failure counts as a violation too."""
        F, G = self.mean(X).tensor_split([self.task.n_obj], dim=1)
        violation = total_violation(G, typical_sizes(archive.G))
        return _Points(X, F, violation + self.feasibility.violation(X))

    def _survivors(self, points: "_Points") -> Tensor:
        """The index of one of `points` for each vector. A point may serve several vectors.

        If no more than N points are acceptable, the N least violating survive.
        """
        N = len(self._weights)
        frame = _Frame(points, self._weights)
        acceptable = frame.accepts(points).nonzero()[:, 0]
        if len(acceptable) <= N:
            return points.violation.argsort(stable=True)[:N]

        F = points.F[acceptable]
        cosines = unit(frame.offsets(F)) @ unit(frame.vectors).T
        unserved = self.indices(range(N))
        survivors = []
        # Each pass attaches all the points to the vectors that have no point yet, and keeps the best of each cone.
        while len(unserved):
            cones = unserved[cosines[:, unserved].argmax(1)]
            cost = frame.measure(self._selection_measure, F, cones)
            survivors.append(best_of_each(cones, cost))
            unserved = unserved[~torch.isin(unserved, cones)]
        return acceptable[torch.cat(survivors)]

    def _children(self, P: Tensor) -> Tensor:
        """N mutated children (N, D) of random parents from P (k, D). A coin chooses crossover or DE for each."""
        N = len(self._weights)
        A, B, C = P[self.rng.integers(len(P), 3, N)]
        by_crossover, _ = variation.simulated_binary_crossover(self.rng, A, B, eta=30)
        by_de = A + (B - C) / 2
        children = torch.where(self.rng.bernoulli(0.5, N, 1), by_crossover, by_de)
        return variation.polynomial_mutation(self.rng, children)

    def _starts(self, pool: "_Points", frame: "_Frame") -> tuple["_Points", Tensor]:
        """Up to `infill` starts for the local search, and the cone of each.

        The vectors that hold an acceptable point are clustered. Each cluster gives the point that is best by the
        cluster's middle vector. If few points are acceptable, the least violating ones are the starts.
        """
        _, cones = attach(frame.offsets(pool.F), frame.vectors)
        acceptable = frame.accepts(pool).nonzero()[:, 0]
        if len(acceptable) <= self.infill:
            least_violating = pool.violation.argsort(stable=True)[: self.infill]
            return pool[least_violating], cones[least_violating]

        active_cones, place_of_cone = cones[acceptable].unique(return_inverse=True)
        directions = unit(frame.vectors[active_cones])
        cluster_of_cone, centres = kmeans(self.rng, directions, self.infill)
        middle_cones = active_cones[(centres @ directions.T).argmax(1)]

        clusters = cluster_of_cone[place_of_cone]
        cost = frame.measure(self._selection_measure, pool.F[acceptable], middle_cones[clusters])
        best = acceptable[best_of_each(clusters, cost)]
        return pool[best], cones[best]

    def _local_search(self, archive: Archive, starts: "_Points", cones: Tensor, frame: "_Frame") -> Tensor:
        """The best point (k, D) that DE finds near each of k `starts`, whose `cones` (k,) it should stay in.

        It minimises first the violation, then the angle outside the cone, and then the measure of the search.
        """
        k, D = starts.X.shape
        cone_of_searcher = cones.repeat_interleave(SEARCHERS)
        axes = unit(frame.vectors)[cone_of_searcher]
        least_cosine = apertures(frame.vectors).cos()[cone_of_searcher]

        def cost(X: Tensor) -> Tensor:
            points = self._estimate(archive, X.flatten(0, 1))
            cosine = (unit(frame.offsets(points.F)) * axes).sum(1)
            outside_cone = least_cosine - cosine
            # Each of the three aims has its own range of values, so that an earlier aim outweighs the later ones.
            value = frame.measure(self._search_measure, points.F, cone_of_searcher).clamp_max(1e10)
            value = torch.where(outside_cone > 0, 1e10 * (1 + outside_cone), value)
            value = torch.where(points.violation > 0, 1e11 * (1 + points.violation), value)
            return value.view(k, SEARCHERS)

        searchers = (starts.X.unsqueeze(1) + SCATTER * self.rng.normal(k, SEARCHERS, D)).clamp(0, 1)
        searchers[:, 0] = starts.X
        return differential_evolution(self.rng, searchers, cost, self.generations, f=0.7, cr=0.9, to_best=True)

    def _choose_infill(self, archive: Archive, found: "_Points", children: "_Points", frame: "_Frame") -> Tensor:
        """Up to `infill` of the points `found` that are new, acceptable and spread out.

        If there is none, it is the least violating new point of `found` and `children`.
        """
        points = found + children
        is_new = novel(self.task.snap(points.X), torch.cat([archive.X, archive.pending]), SAME_POINT)
        eligible = found[is_new[: len(found)] & frame.accepts(found)]
        if len(eligible) == 0:
            violation = points.violation.masked_fill(~is_new, torch.inf)
            return points.X[violation.argmin(0, keepdim=True)]
        if len(eligible) > self.infill:
            eligible = eligible[non_dominated(eligible.F)]
        return eligible.X[medoids(self.rng, eligible.F, self.infill)]


@dataclass(frozen=True)
class _Points:
    """Designs (n, D) with their objectives (n, M) and violations (n,), whether evaluated or predicted.

    Indexing selects rows, and + joins two sets.
    """

    X: Tensor
    F: Tensor
    violation: Tensor

    def __len__(self) -> int:
        return len(self.X)

    def __getitem__(self, rows: Tensor) -> "_Points":
        return _Points(self.X[rows], self.F[rows], self.violation[rows])

    def __add__(self, other: "_Points") -> "_Points":
        X = torch.cat([self.X, other.X])
        F = torch.cat([self.F, other.F])
        return _Points(X, F, torch.cat([self.violation, other.violation]))


class _Frame:
    """What a set of points is judged by: its tolerated violation, and vectors adapted to its acceptable points."""

    def __init__(self, points: _Points, weights: Tensor) -> None:
        feasible_share = (points.violation == 0).to(weights.dtype).mean()
        self._tolerance = points.violation.mean() * feasible_share
        acceptable_F = points.F[self.accepts(points)]
        self._ideal, self._span = extent(acceptable_F if len(acceptable_F) > 1 else points.F)
        self._weights = weights
        self.vectors = weights * self._span

    def accepts(self, points: _Points) -> Tensor:
        """Whether each of the points (n,) is acceptable."""
        return points.violation <= self._tolerance

    def offsets(self, F: Tensor) -> Tensor:
        """The offsets (n, M) of objectives F from the ideal point. They are kept above 0, so each has a direction."""
        return torch.maximum(F - self._ideal, 1e-6 * self._span)

    def measure(self, name: str, F: Tensor, cones: Tensor) -> Tensor:
        """The measure "ed" or "asf" (n,) of objectives F (n, M). ASF uses the weights of `cones` (n,)."""
        normalised = (F - self._ideal) / self._span
        if name == "ed":
            return normalised.norm(dim=1)
        return (normalised / self._weights[cones]).amax(1)
