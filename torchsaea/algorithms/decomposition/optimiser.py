"""The one decomposition optimiser, of which ASF/DE, AOF/DE, MCEA/D and MOEA/D are presets."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Annotated, Any, Literal

from torch import Tensor

from torchsaea.algorithms.base import Algorithm
from torchsaea.algorithms.decomposition import contracts, custom, schedule, search, targets, training_rows
from torchsaea.algorithms.decomposition.contracts import Learnt, Turn
from torchsaea.algorithms.decomposition.subproblems import Subproblems
from torchsaea.algorithms.state import Stateful
from torchsaea.algorithms.task import Archive
from torchsaea.common import options
from torchsaea.common.errors import InputError
from torchsaea.common.options import Count, Natural, NonNegative, Population, Probability, Range
from torchsaea.operators.scalarizing import SCALARIZING
from torchsaea.operators.variation import differential_variation
from torchsaea.operators.weights import simplex_weights

MOST_ELEMENTS = 2**23


@dataclass(kw_only=True)
class Decomposition(Algorithm):
    """Algorithm 2 of Horaguchi et al. and of Sonoda and Nakata. The defaults are ASF/DE's.

    Subproblems take turns. A batch of q searches q consecutive ones from the same population.
    Each of the five parts is a name, or your own function or object: see `contracts`.
    docs/reference/algorithms.md describes each option.
    """

    target: str | contracts.Target = "scalarized"
    surrogate: Any = "rbf"
    training: str | contracts.Training = "front"
    search: str | contracts.Search = "de"
    mutation: Literal["current-to-best/1", "rand/1"] = "current-to-best/1"
    origin: Literal["neighbours", "lhs"] = "neighbours"
    generations: Annotated[int, Range(1, 10_000)] = 20
    r_max: Annotated[int, Range(1, 100_000)] = 10
    f: NonNegative = 0.5
    cr: Probability = 0.9
    delta: Probability = 1.0
    n_r: Natural | None = None
    population: Population = 100
    h1: Natural | None = None
    h2: Count | None = None
    neighbours: Population | None = None
    scalarizing: str | contracts.Scalarizing = "tchebycheff"
    normalize: bool = False
    # The papers evaluate a repeated point again. A slight move keeps their results; a larger one betters them.
    nudge: Annotated[float, Range(1e-8, 1)] = 1e-4
    weights: str | Tensor | contracts.Weights = field(default="lattice", metadata=options.ADDED)
    # The papers' loop as printed: one subproblem after another, in the order of the weights, with no fast path.
    in_order: bool = field(default=False, metadata=options.ADDED)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._assemble(surrogate=None)  # a mistake shows at once

    def start(self) -> None:
        classifier = self.target not in ("scalarized", "objectives")
        self._untrained = self.make_model(self.surrogate, classifier=classifier, gradient=self.search == "gradient")
        self._parts = parts = self._assemble(self._untrained)
        self.stateful = [part for part in parts if isinstance(part, Stateful)]
        weights = parts.weights(self.task.n_obj, self.population)
        self.n_initial = N = len(weights)
        # DE needs a member and three others.
        T = self.neighbours or max(4, math.ceil(N / 10))
        if T > N:
            raise InputError(
                f"There are {N} subproblems, too few for neighbourhoods of {T}: raise population or h1, "
                "or give more weights."
            )
        parts.scalarizing(weights[:3, None] + 0.5, weights)  # a faulty one is refused before anything is evaluated
        self.subproblems = Subproblems(weights, T, parts.scalarizing, self.rng.uniform(0))
        self._schedule = schedule.in_turn if self.in_order else self._quickest_schedule()
        self.first_id: int | None = None  # of the first proposal

    def propose(self, archive: Archive, n: int) -> Tensor:
        turn = self._next_turn(archive, n)
        rows = self._parts.training(turn)  # line 7
        score = self._parts.target(turn, rows)  # lines 8 to 16
        Y = self._parts.search(turn, score and self._on_valid_designs(score))  # line 18
        self._note(archive, score, Y)
        return self.task.confine(Y) if score else Y

    def observe(self, archive: Archive, rows: range) -> None:
        subproblems, N = self.subproblems, len(self.subproblems)
        if self.first_id is None:  # lines 2 to 4
            self.first_id, rows = archive.next_id, rows[N:]
            subproblems.populate(archive)
            if self.normalize:
                subproblems.normalise(archive)
        for row in rows:  # lines 20 to 25
            place = archive.ids[row] - self.first_id
            pool = subproblems.pool(place % N if place >= 0 else subproblems.best_served_by(archive, row))
            subproblems.offer(archive, row, pool if self.n_r is None else self.rng.numpy.permutation(pool), self.n_r)

    def _assemble(self, surrogate: Any) -> contracts.Parts:
        if self.target == "none" and self.search in ("de", "gradient"):
            raise InputError(f"search={self.search} needs a model: choose a target, or search=screen or sbx.")
        if (self.h1 or self.h2) and not (isinstance(self.weights, str) and self.weights == "lattice"):
            raise InputError("h1 and h2 shape the lattice, which your weights replace: give one or the other.")
        lhs, f, cr, to_best = self.origin == "lhs", self.f, self.cr, self.mutation != "rand/1"
        lattice = {"lattice": partial(simplex_weights, h1=self.h1, h2=self.h2)}
        searches = {
            "de": partial(search.evolve, lhs=lhs, generations=self.generations, f=f, cr=cr, to_best=to_best),
            "gradient": partial(search.follow_gradient, lhs=lhs, steps=self.generations),
            "screen": partial(search.screen, vary=partial(differential_variation, f=f, cr=cr), count=self.r_max),
            "sbx": partial(search.screen, vary=search.crossed_and_mutated, count=self.r_max),
        }
        return contracts.Parts(
            custom.CustomWeights.choose(self.weights, lattice),
            custom.CustomScalarizing.choose(self.scalarizing, SCALARIZING),
            custom.CustomTraining.choose(self.training, training_rows.by_name(self.target not in ("class", "none"))),
            custom.CustomTarget.choose(self.target, targets.by_name(surrogate)),
            custom.CustomSearch.choose(self.search, searches),
        )

    def _quickest_schedule(self) -> Callable[[int, int], int]:
        # With no model, or with ASF's, which is fixed for a generation, a search needs only its own neighbourhood.
        unguided = self.target == "none" and self.search in ("screen", "sbx") and self.delta == 1
        fixed = self.target == "scalarized" and self.training in ("front", "all") and self.delta == 1
        # Every DE search takes the order of the runs, so that ASF and AOF differ in nothing but their models.
        in_runs = schedule.InRuns(self.subproblems) if unguided or self.search == "de" else schedule.in_turn
        return in_runs if unguided or fixed else schedule.in_turn

    def _next_turn(self, archive: Archive, n: int) -> Turn:
        assert self.first_id is not None
        subproblems, (N, T) = self.subproblems, self.subproblems.neighbours.shape
        generation, first = divmod(archive.next_id - self.first_id, N)
        # The model of feasibility changes with every result.
        end = (schedule.in_turn if self.feasibility.active else self._schedule)(first, n)
        # What does not fit in memory follows in the next turn, from the same population.
        width = max(T, self.r_max) * max(self.task.n_var, len(archive) * self.task.n_obj, self.generations * T)
        chosen = slice(first, min(end, N, first + max(1, MOST_ELEMENTS // width)))
        if self.normalize and first == 0:
            subproblems.normalise(archive)
        if self.delta < 1:
            subproblems.local[chosen] = (self.rng.numpy.random(chosen.stop - first) < self.delta).tolist()
        return Turn(self, archive, subproblems, chosen, generation, self._untrained)

    def _on_valid_designs(self, learnt: Learnt) -> Learnt:
        """The score at the designs that would be evaluated, and last where they are predicted to be infeasible."""
        return replace(learnt, score=lambda X: self.feasibility.demote(X, learnt.score(self.task.snap(X))))

    def _note(self, archive: Archive, learnt: Learnt | None, Y: Tensor) -> None:
        """Keep the model's view of Y for an experiment's diagnostics, without counting it as part of the search."""
        if learnt and self.meter.forecasts is not None:
            counted, scores = self.meter.predictions, learnt(self.task.snap(Y).unsqueeze(1))
            self.meter.predictions = counted
            self.forecast(archive, scores < 0 if learnt.classifies else scores, learnt.truth)
