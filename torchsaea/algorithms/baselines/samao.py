"""After SaMaO: Bhattacharjee, Singh and Ray, Journal of Mechanical Design 140(5), 2018.

This is a reconstruction. Only the paper's abstract and supplement were available, and the steps are
inferred from HSMEA, a later method of the same group. docs/reference/algorithms.md says what is known.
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
from torchsaea.operators.scaling import extent, nonzero
from torchsaea.operators.spreading import novel, unit

# A fit costs the cube of its points, so only the best are used.
MOST_POINTS = 500
# The local search evolves this many points, scattered this far around each start.
SEARCHERS, SCATTER = 20, 0.1


@dataclass(kw_only=True)
class SaMaO(LearnsConstraints, ModelBased):
    """Evolution along adapted reference vectors, with the best of several models for each output.

    Each round, the best point of each of `infill` groups of vectors starts a local search of `generations`
    on the models. `variant` names the measure of that search and then the measure of selection: the
    achievement scalarising function, or the Euclidean distance from the ideal point.
    The initial sample has 11D - 1 points, but at most 1.2 N.
    """

    surrogate: Any = "selection"
    population: Population = 105
    variant: Literal["asf-ed", "asf-asf", "ed-ed"] = "asf-ed"
    generations: Generations = 50
    infill: Infill = 5

    def start(self) -> None:
        self.use_model()
        self._first_parents = self.n_initial = min(11 * self.task.n_var - 1, 6 * self.population // 5)
        self._weights = self.weights(self.population)
        self._search_measure, self._selection_measure = self.variant.split("-")
        # The members and children of the last round that have only predicted values.
        self.untried = self.rng.uniform(0, self.task.n_var)

    def propose(self, archive: Archive, n: int) -> Tensor:
        self.learn_failures(archive)
        rows = crowded_order(archive.ranked)[:MOST_POINTS]
        self.refit(self.model, archive.X[rows], torch.cat([archive.F, archive.G], dim=1)[rows])

        known, survivors = _Points(archive.X, archive.F, archive.violation), rows[: self._first_parents]
        if len(self.untried):
            known += self._estimate(archive, self.untried)
            survivors = self._survivors(known)
        children, members = self._estimate(archive, self._children(known.X[survivors])), survivors.unique()
        pool = known[members] + children

        frame = _Frame(pool, self._weights)
        starts, cones = self._starts(pool, frame)
        improved = self._estimate(archive, self._local_search(archive, starts, cones, frame))
        X = self._infill(archive, improved + starts, children, frame)
        untried = torch.cat([known.X[members[members >= len(archive)]], children.X])
        self.untried = untried[novel(untried, X, 1e-6)]
        self.forecast(archive, self.mean(X)[:, : self.task.n_obj])
        return self.task.confine(X)

    def _estimate(self, archive: Archive, X: Tensor) -> "_Points":
        F, G = self.mean(X).tensor_split([self.task.n_obj], dim=1)
        violation = (G.clamp_min(0) / nonzero(archive.G.abs().mean(0))).sum(1)
        return _Points(X, F, violation + self.feasibility.violation(X))

    def _survivors(self, points: "_Points") -> Tensor:
        """A point for each vector. Points are attached again among the empty vectors until none is left."""
        frame, N = _Frame(points, self._weights), len(self._weights)
        rows = frame.accepts(points).nonzero()[:, 0]
        if len(rows) <= N:
            return points.violation.argsort(stable=True)[:N]
        F, survivors = points.F[rows], []
        cosines, empty = unit(frame.offsets(F)) @ unit(frame.vectors).T, self.rows(range(N))
        while len(empty):
            cones = empty[cosines[:, empty].argmax(1)]
            survivors.append(best_of_each(cones, frame.measure(self._selection_measure, F, cones)))
            empty = empty[~torch.isin(empty, cones)]
        return rows[torch.cat(survivors)]

    def _children(self, P: Tensor) -> Tensor:
        """N children, each by crossover or by DE, and mutated."""
        rng, N = self.rng, len(self._weights)
        A, B, C = P[rng.integers(len(P), 3, N)]
        crossed = variation.simulated_binary_crossover(rng, A, B, eta=30)[0]
        return variation.polynomial_mutation(rng, crossed.where(rng.bernoulli(0.5, N, 1), A + (B - C) / 2))

    def _starts(self, pool: "_Points", frame: "_Frame") -> tuple["_Points", Tensor]:
        """The best acceptable point of each group of active vectors, and its own vector."""
        cones, rows = attach(frame.offsets(pool.F), frame.vectors)[1], frame.accepts(pool).nonzero()[:, 0]
        if len(rows) <= self.infill:
            rows = pool.violation.argsort(stable=True)[: self.infill]
            return pool[rows], cones[rows]
        used, attached = cones[rows].unique(return_inverse=True)
        directions = unit(frame.vectors[used])
        groups, centres = kmeans(self.rng, directions, self.infill)
        middles = used[(centres @ directions.T).argmax(1)]
        groups = groups[attached]
        rows = rows[best_of_each(groups, frame.measure(self._selection_measure, pool.F[rows], middles[groups]))]
        return pool[rows], cones[rows]

    def _local_search(self, archive: Archive, starts: "_Points", cones: Tensor, frame: "_Frame") -> Tensor:
        """From each start, minimise the violation, then the angle outside its cone, then the measure."""
        (k, D), own = starts.X.shape, cones.repeat_interleave(SEARCHERS)
        axes, least_cosine = unit(frame.vectors)[own], apertures(frame.vectors).cos()[own]

        def cost(X: Tensor) -> Tensor:
            points = self._estimate(archive, X.flatten(0, 1))
            stray = least_cosine - (unit(frame.offsets(points.F)) * axes).sum(1)
            value = frame.measure(self._search_measure, points.F, own)
            value = torch.where(stray > 0, 1e10 * (1 + stray), value.clamp_max(1e10))
            return torch.where(points.violation > 0, 1e11 * (1 + points.violation), value).view(k, -1)

        P = (starts.X.unsqueeze(1) + SCATTER * self.rng.normal(k, SEARCHERS, D)).clamp(0, 1)
        P[:, 0] = starts.X
        return differential_evolution(self.rng, P, cost, self.generations, 0.7, 0.9, True)

    def _infill(self, archive: Archive, found: "_Points", children: "_Points", frame: "_Frame") -> Tensor:
        """Up to `infill` new, acceptable and spread-out points, or else the least violating new one."""
        points = found + children
        new = novel(self.task.snap(points.X), torch.cat([archive.X, archive.pending]), 1e-6)
        chosen = found[new[: len(found.X)] & frame.accepts(found)]
        if not len(chosen.X):
            return points.X[points.violation.masked_fill(~new, torch.inf).argmin(0, keepdim=True)]
        if len(chosen.X) > self.infill:
            chosen = chosen[non_dominated(chosen.F)]
        return chosen.X[medoids(self.rng, chosen.F, self.infill)]


@dataclass(frozen=True)
class _Points:
    """Designs (n, D) with their objectives (n, M) and violations (n,), whether evaluated or predicted."""

    X: Tensor
    F: Tensor
    violation: Tensor

    def __getitem__(self, rows: Tensor) -> "_Points":
        return _Points(self.X[rows], self.F[rows], self.violation[rows])

    def __add__(self, other: "_Points") -> "_Points":
        return _Points(*map(torch.cat, zip(vars(self).values(), vars(other).values(), strict=True)))


class _Frame:
    """The tolerated violation of a set, and the reference vectors adapted to its acceptable points."""

    def __init__(self, points: _Points, weights: Tensor) -> None:
        self._tolerance = points.violation.mean() * (points.violation == 0).to(weights.dtype).mean()
        acceptable = points.F[self.accepts(points)]
        self._low, self._span = extent(acceptable if len(acceptable) > 1 else points.F)
        self._weights, self.vectors = weights, weights * self._span

    def accepts(self, points: _Points) -> Tensor:
        return points.violation <= self._tolerance

    def offsets(self, F: Tensor) -> Tensor:
        """From the ideal point, and positive, so that each has an angle."""
        return torch.maximum(F - self._low, 1e-6 * self._span)

    def measure(self, name: str, F: Tensor, cones: Tensor) -> Tensor:
        """ED, or ASF along the vectors `cones` (n,), of the normalised objectives: (n,)."""
        U = (F - self._low) / self._span
        return U.norm(dim=1) if name == "ed" else (U / self._weights[cones]).amax(1)
