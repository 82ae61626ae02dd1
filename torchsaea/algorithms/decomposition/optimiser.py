"""The one decomposition optimiser, of which ASF/DE, AOF/DE, MCEA/D and MOEA/D are presets.

There are N subproblems with T neighbours each, M objectives and D variables. A turn searches q subproblems at once.
Line numbers are those of Algorithm 2 of Horaguchi et al.
"""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Annotated, Any, Literal

from torch import Tensor

from torchsaea.algorithms.built_in import BuiltIn
from torchsaea.algorithms.decomposition import contracts, custom, schedule, search, targets, training_rows
from torchsaea.algorithms.decomposition.contracts import Learnt, Score, Turn
from torchsaea.algorithms.decomposition.subproblems import Subproblems
from torchsaea.algorithms.decomposition.unused_options import unused_on_task, unused_options
from torchsaea.algorithms.probes import ProbedScore
from torchsaea.algorithms.state import Stateful
from torchsaea.algorithms.task import Archive, Task
from torchsaea.common import options
from torchsaea.common.errors import InputError
from torchsaea.common.options import Count, Natural, NonNegative, Population, Probability, Range
from torchsaea.operators.scalarizing import SCALARIZING
from torchsaea.operators.variation import differential_variation
from torchsaea.operators.weights import simplex_weights

# A turn is cut short if its largest tensor would have more elements than this. If it is larger, a big batch needs more
# memory. If it is smaller, the batch is split into more turns, and so more tensor operations.
MOST_ELEMENTS = 2**23
# DE needs a member of the neighbourhood and three others.
FEWEST_NEIGHBOURS = 4


@dataclass(kw_only=True)
class Decomposition(BuiltIn):
    """MOEA/D with a model: Algorithm 2 of Horaguchi et al., and of Sonoda and Nakata. The defaults are ASF/DE's.

    The problem is split into N subproblems, one for each weight vector, which take turns. A batch of q searches q
    consecutive subproblems from the same population. Each of the parts `weights`, `scalarizing`, `training`, `target`
    and `search` is a name, or your own function or object.

    Args:
        initial: The size of the initial sample. The default is N, and it may be smaller or larger.
        steered: Whether the shared model of constraints and failures guides the proposals. With false none is fitted,
            and infeasible designs just rank last.
        constraint_surrogate: The regressor of that shared model. It need not have a variance.
        target: What is learnt: each subproblem's value (`scalarized`), the `objectives`, whether a design is the best
            for a neighbouring subproblem (`class`), or `none`. Or your own `target(turn, rows)`.
        surrogate: The learner: a name with options, a module or a scikit-learn estimator.
        training: The rows that a regressor learns from: the best N by non-dominated sorting (`front`), `all`, or each
            `subproblem`'s own best N. Or your own `training(turn)`.
        search: `de` or `gradient` on the model. Or the model screens children of DE (`screen`) or of crossover
            (`sbx`). Or your own `search(turn, score)`.
        mutation: The mutation of the search `de`: `current-to-best/1` or `rand/1`.
        origin: Where `de` and `gradient` start: at the solutions of the `neighbours`, or at a Latin hypercube (`lhs`).
        generations: The number of steps of `de` and `gradient`.
        r_max: The number of children that the model screens.
        f: DE's scale factor.
        cr: DE's crossover rate.
        delta: The chance of mating and replacing within the neighbourhood, and not among all subproblems.
        n_r: The most solutions that one result replaces. By default there is no limit.
        population: The most subproblems. N is the size of the largest two-layer lattice of weights that fits in it.
        h1: The divisions of the lattice's outer layer, in place of `population`.
        h2: The divisions of its inner layer.
        neighbours: T, the size of a neighbourhood. The default is N/10 rounded up, and at least 4.
        scalarizing: `tchebycheff`, `signed`, `augmented` or `pbi`. Or your own `scalarizing(offsets, weights)`.
        normalize: Whether to scale the objectives by the front's extent, once in each generation.
        nudge: How far a proposal is moved if it has been evaluated already.
        weights: `lattice`. Or your own table (N, M), or `weights(n_obj, population)`.
        in_order: Whether to search the subproblems singly and in the order of the weights, as the papers do.

    Example:
        >>> import torchsaea as ts
        >>> algorithm = ts.algorithms.Decomposition(target="objectives", population=6, generations=2)
        >>> len(ts.minimize(ts.get_problem("dtlz2", 2, 3), algorithm, budget=8).history)
        8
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
    # The papers evaluate a repeated point again. A slight move keeps their results, and a larger one improves on them.
    nudge: Annotated[float, Range(1e-8, 1)] = 1e-4
    weights: str | Tensor | contracts.Weights = field(default="lattice", metadata=options.ADDED)
    in_order: bool = field(default=False, metadata=options.ADDED)

    def __post_init__(self) -> None:
        super().__post_init__()
        # The parts are assembled here only so that a mistake in an option is reported at once.
        self._assemble_parts(surrogate=None)

    @property
    def can_be_probed(self) -> bool:
        """Whether the searches use a model's score, which a probe can compare with true values."""
        return self.target != "none"

    @property
    def has_runs(self) -> bool:
        """Whether the subproblems are renumbered into *runs*, unless `in_order` is set. See `schedule.InRuns`.

        A run is a group of subproblems that have no neighbour in common. AOF/DE cannot search a whole run at once, as
        ASF/DE does. But every DE search takes the same order, so that those two differ in nothing but their models.
        """
        return self.search == "de" or self._needs_only_its_neighbours()

    def options_without_effect(self) -> dict[str, str]:
        return super().options_without_effect() | unused_options(self)

    def warn_of_task(self, task: Task) -> None:
        self.warn_of_options(unused_on_task(self, self._parts, task))

    def start(self) -> None:
        """Make the parts and the subproblems: line 1."""
        self._untrained = self.make_model(
            self.surrogate,
            classifier=self.target not in ("scalarized", "objectives"),
            ranker=self.target != "objectives",
            gradient=self.search == "gradient",
        )
        self._parts = self._assemble_parts(self._untrained)
        # This attribute is public so that the parts' state is saved with the run.
        self.stateful = [part for part in self._parts if isinstance(part, Stateful)]
        self.subproblems = self._make_subproblems()
        self._schedule = self._make_schedule()
        self.n_initial = len(self.subproblems)
        # The id of the first proposal after the initial sample. Later ids go to the subproblems in rotation.
        self.first_id: int | None = None

    def propose(self, archive: Archive, n: int) -> Tensor:
        """Search the next q subproblems, and return a point (q, D) for each: lines 7 to 18."""
        turn = self._next_turn(archive, n)
        rows = self._parts.training(turn)  # line 7
        learnt = self._parts.target(turn, rows)  # lines 8 to 16
        if learnt is None:
            return self._parts.search(turn, None)
        points = self._search(turn, learnt)  # line 18
        self._forecast(turn, learnt, points)
        return self.task.confine(points)

    def observe(self, archive: Archive, rows: range) -> None:
        """Let each new row replace the solutions that are no better: lines 2 to 4, and 20 to 25."""
        subproblems = self.subproblems
        N = len(subproblems)
        if self.first_id is None:
            self.first_id = archive.next_id
            subproblems.populate(archive)
            if self.normalize:
                subproblems.normalise(archive)
            # The first N rows are the solutions now. Any others compete for a place below.
            rows = rows[N:]

        for row in rows:
            proposal = archive.ids[row] - self.first_id
            # A row of the initial sample or of earlier data was proposed for no subproblem.
            index = proposal % N if proposal >= 0 else subproblems.best_served_by(archive, row)
            pool = subproblems.pool(index)
            if self.n_r is not None:
                pool = self.rng.numpy.permutation(pool)
            subproblems.offer(archive, row, pool, at_most=self.n_r)

    def _assemble_parts(self, surrogate: Any) -> contracts.Parts:
        """The five parts that the options name or give."""
        if self.target == "none" and self.search in ("de", "gradient"):
            raise InputError(f"search={self.search} needs a model: choose a target, or search=screen or sbx.")
        is_lattice = isinstance(self.weights, str) and self.weights == "lattice"
        if (self.h1 or self.h2) and not is_lattice:
            raise InputError("h1 and h2 shape the lattice, which your weights replace: give one or the other.")

        lattice = partial(simplex_weights, h1=self.h1, h2=self.h2)
        training_sets = training_rows.by_name(for_regression=self.target not in ("class", "none"))
        return contracts.Parts(
            weights=custom.CustomWeights.choose(self.weights, {"lattice": lattice}),
            scalarizing=custom.CustomScalarizing.choose(self.scalarizing, SCALARIZING),
            training=custom.CustomTraining.choose(self.training, training_sets),
            target=custom.CustomTarget.choose(self.target, targets.by_name(surrogate)),
            search=custom.CustomSearch.choose(self.search, self._searches_by_name()),
        )

    def _searches_by_name(self) -> dict[str, contracts.Search]:
        """Each built-in search, with its settings taken from the options."""
        lhs = self.origin == "lhs"
        to_best = self.mutation == "current-to-best/1"
        vary_by_de = partial(differential_variation, f=self.f, cr=self.cr)
        return {
            "de": partial(search.evolve, lhs=lhs, generations=self.generations, f=self.f, cr=self.cr, to_best=to_best),
            "gradient": partial(search.follow_gradient, lhs=lhs, steps=self.generations),
            "screen": partial(search.screen, vary=vary_by_de, count=self.r_max),
            "sbx": partial(search.screen, vary=search.crossed_and_mutated, count=self.r_max),
        }

    def _make_subproblems(self) -> Subproblems:
        """One subproblem for each weight vector, with its neighbourhood. They have no solutions yet."""
        weights = self._parts.weights(self.task.n_obj, self.population)
        N = len(weights)
        T = self.neighbours or max(FEWEST_NEIGHBOURS, math.ceil(N / 10))
        if T > N:
            raise InputError(
                f"There are {N} subproblems, too few for neighbourhoods of {T}: raise population or h1, "
                "or give more weights."
            )
        # A user's scalarising function is tried once, so that a faulty one is refused before anything is evaluated.
        some_offsets = weights[:3, None] + 0.5
        self._parts.scalarizing(some_offsets, weights)
        return Subproblems(weights, T, self._parts.scalarizing, like=self.rng.uniform(0))

    def _make_schedule(self) -> schedule.Schedule:
        """The quickest schedule that gives the proposals of the papers' loop. It may renumber the subproblems."""
        if self.in_order or not self.has_runs:
            return schedule.in_turn
        # Making this object renumbers the subproblems, which is wanted even if it is not used as the schedule.
        in_runs = schedule.InRuns(self.subproblems)
        return in_runs if self._needs_only_its_neighbours() else schedule.in_turn

    def _needs_only_its_neighbours(self) -> bool:
        """Whether a new result can change a search only by replacing a solution in that search's neighbourhood."""
        if self.delta < 1:
            return False
        if self.target == "none":
            return self.search in ("screen", "sbx")
        # With these training sets, ASF's model is fixed for a generation. AOF's scores change with the ideal point.
        return self.search == "de" and self.target == "scalarized" and self.training in ("front", "all")

    def _next_turn(self, archive: Archive, n: int) -> Turn:
        """The turn of the next subproblems, when `n` proposals are wanted."""
        assert self.first_id is not None
        subproblems = self.subproblems
        N = len(subproblems)
        generation, first = divmod(archive.next_id - self.first_id, N)
        # A schedule may search more subproblems than are wanted now. That is not allowed while the shared model of
        # constraints is active, since each result changes that model, and with it the later searches.
        end_of_turn = schedule.in_turn if self.feasibility.active else self._schedule
        # What does not fit in this generation, or in memory, follows in the next turn.
        end = min(end_of_turn(first, n), N, first + self._most_at_once(archive))

        if self.normalize and first == 0:
            subproblems.normalise(archive)
        if self.delta < 1:
            mates_locally = self.rng.numpy.random(end - first) < self.delta
            subproblems.local[first:end] = mates_locally.tolist()
        return Turn(self, archive, subproblems, slice(first, end), generation, self._untrained)

    def _most_at_once(self, archive: Archive) -> int:
        """How many subproblems a turn can search with no tensor of more than about `MOST_ELEMENTS`."""
        T = self.subproblems.neighbours.shape[1]
        candidates = T
        # A candidate has D coordinates, and may be compared with every objective of every row.
        elements_each = max(self.task.n_var, len(archive) * self.task.n_obj)
        if self.search == "de":
            # DE draws a mixing matrix (T, T) for each generation in advance.
            elements_each = max(elements_each, self.generations * T)
        elif self.search in ("screen", "sbx") and self.target != "none":
            candidates = max(T, self.r_max)
        return max(1, MOST_ELEMENTS // (candidates * elements_each))

    def _search(self, turn: Turn, learnt: Learnt) -> Tensor:
        """Run the search on the learnt score, and probe it if probes are attached. Returns the points (q, D)."""
        if self.meter.probes is None:
            return self._parts.search(turn, self._steered_score(learnt, learnt.score))
        probed = ProbedScore(learnt.score, self.meter.probes, self.task)
        points = self._parts.search(turn, self._steered_score(learnt, probed))
        probed.record(turn.archive.next_id, partial(_true_values, turn, learnt))
        return points

    def _steered_score(self, learnt: Learnt, own_score: Score) -> Learnt:
        """The score that a search sees, from the learner's `own_score`.

        Each candidate is scored as it would be evaluated: rounded, and within the rules. Those that are predicted to be
        infeasible or to fail rank last.
        """

        def score(X: Tensor) -> Tensor:
            return self.feasibility.demote(X, own_score(self.task.snap(X)))

        return Learnt(score, learnt.scalarizer, learnt.is_good)

    def _forecast(self, turn: Turn, learnt: Learnt, points: Tensor) -> None:
        """Note what the model predicts for the chosen `points` (q, D), if the meter is recording predictions."""
        if self.meter.forecasts is None:
            return
        with self.meter.paused():
            scores = learnt(self.task.snap(points).unsqueeze(1))
        if learnt.is_good is None:
            self.forecast(turn.archive, scores, partial(_true_values, turn, learnt))
        else:
            self.forecast(turn.archive, scores < 0, learnt.is_good)


def _true_values(turn: Turn, learnt: Learnt, index: int, F: Tensor) -> Tensor:
    """The scalarised values (k,) of true objectives F (k, M) on the turn's subproblem `index`. F (M,) gives (1,)."""
    return learnt.scalarizer(F, turn.weights[index : index + 1])
