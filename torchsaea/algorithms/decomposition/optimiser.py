"""The one decomposition optimiser, of which ASF/DE, AOF/DE, MCEA/D and MOEA/D are presets."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Annotated, Any, Literal

import numpy as np
from torch import Tensor

from torchsaea.algorithms.base import Algorithm
from torchsaea.algorithms.decomposition.guides import Classification, Regression
from torchsaea.algorithms.decomposition.search import best_of, differential_evolution, screen
from torchsaea.algorithms.decomposition.subproblems import Subproblems
from torchsaea.algorithms.task import Archive
from torchsaea.errors import InputError
from torchsaea.operators import variation
from torchsaea.operators.descent import descend
from torchsaea.operators.sampling import latin_hypercube
from torchsaea.operators.scalarizing import SCALARIZING
from torchsaea.operators.weights import simplex_weights
from torchsaea.options import Count, Population, Probability, Range
from torchsaea.surrogates.base import Predictor

GRADIENT_RADIUS = 0.2
MOST_ELEMENTS = 2**23


@dataclass(kw_only=True)
class Decomposition(Algorithm):
    """Algorithm 2 of Horaguchi et al. and of Sonoda and Nakata. The defaults are ASF/DE's.

    Subproblems take turns. A batch of q searches q consecutive ones from the same population.
    docs/algorithms.md describes each option.
    """

    target: Literal["scalarized", "objectives", "class", "none"] = "scalarized"
    surrogate: Any = "rbf"
    training: Literal["front", "all", "subproblem"] = "front"
    search: Literal["de", "gradient", "screen", "sbx"] = "de"
    mutation: Literal["current-to-best/1", "rand/1"] = "current-to-best/1"
    origin: Literal["neighbours", "lhs"] = "neighbours"
    generations: Annotated[int, Range(1, 10_000)] = 20
    r_max: Annotated[int, Range(1, 100_000)] = 10
    f: float = 0.5
    cr: Probability = 0.9
    delta: Probability = 1.0
    n_r: int | None = None
    population: Population = 100
    h1: int | None = None
    h2: Count | None = None
    neighbours: Population | None = None
    scalarizing: Literal["tchebycheff", "augmented", "pbi"] = "tchebycheff"
    normalize: bool = False
    # The papers evaluate a repeated point again. A slight move keeps their results; a larger one betters them.
    nudge: Annotated[float, Range(1e-8, 1)] = 1e-4

    def start(self) -> None:
        weights = simplex_weights(self.task.n_obj, self.population, self.h1, self.h2)
        self.n_initial = N = len(weights)
        # DE needs a member and three others.
        T = self.neighbours or max(4, math.ceil(N / 10))
        if T > N:
            raise InputError(f"There are {N} subproblems, too few for neighbourhoods of {T}: raise population or h1.")
        self.subproblems = Subproblems(weights, T, SCALARIZING[self.scalarizing], self.rng.uniform(0))
        # With no model, or with ASF's, which is fixed for a generation, a search depends on nothing but its own
        # neighbourhood. Searching independent subproblems together is then the same algorithm in fewer operations.
        unguided = self.target == "none" and self.delta == 1
        self._run_ends = self.subproblems.group_independent() if self.search == "de" or unguided else [*range(1, N + 1)]
        self._by_runs = unguided or (self.target == "scalarized" and self.training != "subproblem")
        self.guide: Regression | Classification | None = None
        if self.target != "none":
            classifies = self.target == "class"
            model = self.make_model(self.surrogate, classifier=classifies, gradient=self.search == "gradient")
            learns_objectives = self.target == "objectives"
            self.guide = Classification(model) if classifies else Regression(model, learns_objectives, self.training)
        elif self.search in ("de", "gradient"):
            raise InputError(f"search={self.search} needs a model: choose a target, or search=screen or sbx.")
        # The id of the first proposal, and whether each subproblem last mated within its neighbourhood.
        self.first_id: int | None = None
        self.local = [True] * N

    def observe(self, archive: Archive, rows: range) -> None:
        subproblems, N = self.subproblems, len(self.subproblems)
        if self.first_id is None:
            self.first_id, rows = archive.next_id, rows[N:]
            subproblems.populate(archive)
            if self.normalize:
                subproblems.normalise(archive)
        for run in self._runs(archive, rows, self.first_id):
            turns = [archive.ids[row] - self.first_id for row in run]
            indices = [turn % N for turn in turns] if turns[0] >= 0 else [subproblems.best_served_by(archive, run[0])]
            pools = [subproblems.pool(index, self.local[index]) for index in indices]
            if self.n_r is not None:
                pools = [self.rng.numpy.permutation(pool) for pool in pools]
            subproblems.offer(archive, run, np.array(pools), self.n_r)

    def propose(self, archive: Archive, n: int) -> Tensor:
        assert self.first_id is not None
        subproblems = self.subproblems
        generation, first = divmod(archive.next_id - self.first_id, len(subproblems))
        if n == 1 and self._by_runs and not self.feasibility.active:
            n = self._run_ends[first] - first
        chosen = slice(first, min(first + n, first + self._most_at_once(archive), len(subproblems)))
        if self.normalize and first == 0:
            subproblems.normalise(archive)
        if self.delta < 1:
            self.local[chosen] = (self.rng.numpy.random(chosen.stop - first) < self.delta).tolist()
        if self.guide is None:
            return self._children(archive, chosen, 1).squeeze(1)
        score, truth = self.guide.score(self, archive, subproblems, chosen, generation)
        X, scores = self._search(archive, chosen, self._on_valid_designs(score))
        self.forecast(archive, scores < 0 if self.target == "class" else scores, truth)
        return X

    def _runs(self, archive: Archive, rows: range, first_id: int) -> Iterator[range]:
        """`rows` in stretches whose pools do not overlap, so that each can be offered at once."""

        def key(row: int) -> object:
            generation, index = divmod(archive.ids[row] - first_id, len(self.subproblems))
            return (generation, self._run_ends[index]) if generation >= 0 and self.local[index] else row

        for _, (first, *others) in groupby(rows, key):
            yield range(first, first + 1 + len(others))

    def _most_at_once(self, archive: Archive) -> int:
        """How many subproblems fit in memory together. The rest of a batch follows, from the same population."""
        T = self.subproblems.neighbours.shape[1]
        width = max(self.task.n_var, len(archive) * self.task.n_obj, self.generations * T)
        return max(1, MOST_ELEMENTS // (max(T, self.r_max) * width))

    def _search(self, archive: Archive, chosen: slice, score: Predictor) -> tuple[Tensor, Tensor]:
        if self.search in ("screen", "sbx"):
            children = self._children(archive, chosen, self.r_max)
            return screen(children, score, accept=0 if self.target == "class" else -math.inf)
        P = self.subproblems.solutions(archive, self.subproblems.neighbours[chosen])  # equation (8)
        if self.origin == "lhs":
            P = latin_hypercube(self.rng, *P.shape)
        if self.search == "gradient":
            return best_of(*descend(score, P, GRADIENT_RADIUS, self.generations))
        return differential_evolution(self.rng, P, score, self.generations, self.f, self.cr, self.mutation != "rand/1")

    def _children(self, archive: Archive, chosen: slice, count: int) -> Tensor:
        """(q, count, D), each from two parents of its own in the mating pool: Sonoda and Nakata, (3) to (6)."""
        subproblems, rng = self.subproblems, self.rng
        base, A, B = subproblems.solutions(archive, subproblems.families(rng, chosen.start, self.local[chosen], count))
        if self.search == "sbx":
            return variation.polynomial_mutation(rng, variation.simulated_binary_crossover(rng, A, B)[0])
        return variation.differential_variation(rng, base, A, B, self.f, self.cr)

    def _on_valid_designs(self, score: Predictor) -> Predictor:
        """`score` at the rounded designs, and beyond any other value where they are predicted to be infeasible."""
        if not (self.feasibility.active or self.task.bins or self.task.one_hot):
            return score
        return lambda X: self.feasibility.demote(X, score(self.task.snap(X))[..., 0]).unsqueeze(2)
