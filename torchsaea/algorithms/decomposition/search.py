"""The searches on a model. Each returns the point to evaluate for each of the turn's q subproblems, as (q, D).

A search is called with the turn and the score. `Decomposition` fixes the other arguments from its options.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from torchsaea.algorithms.decomposition.contracts import Learnt, Score, Turn
from torchsaea.operators.descent import descend
from torchsaea.operators.evolution import best_of, differential_evolution
from torchsaea.operators.random import Random
from torchsaea.operators.sampling import latin_hypercube
from torchsaea.operators.variation import polynomial_mutation, simulated_binary_crossover

# How far the gradient search may move each coordinate from its start. If it is larger, the search runs to places where
# the model has no data. If it is smaller, each evaluation can gain only a little.
GRADIENT_RADIUS = 0.2


def evolve(turn: Turn, score: Score, lhs: bool, generations: int, f: float, cr: float, to_best: bool) -> Tensor:
    """Differential evolution on the score: Algorithm 3 of Horaguchi et al."""
    starts = _starting_points(turn, lhs)
    return differential_evolution(turn.rng, starts, score, generations, f, cr, to_best)


def follow_gradient(turn: Turn, score: Score, lhs: bool, steps: int) -> Tensor:
    """Gradient descent on the score from each of T starting points. The best point of all T paths wins."""
    starts = _starting_points(turn, lhs)
    points, scores = descend(lambda X: score(X).unsqueeze(2), starts, GRADIENT_RADIUS, steps)
    return best_of(points, scores.squeeze(2))


def screen(turn: Turn, score: Learnt | None, vary: Callable[..., Tensor], count: int) -> Tensor:
    """Make `count` children for each subproblem, and choose one: Algorithm 4 of Sonoda and Nakata.

    A classifier chooses the first child that it calls good, or the best scored if it calls none good. Any other model
    chooses the best scored. With no model there is only one child.

    `vary(rng, own, A, B)` makes the children (q, count, D) from the subproblem's own solution and two mates, which all
    have that shape. See equations (3) to (6) of that paper.
    """
    if score is None:
        count = 1
    families = turn.subproblems.families(turn.rng, turn.chosen, count)
    own, first_mates, second_mates = turn.subproblems.solutions(turn.archive, families)
    children = vary(turn.rng, own, first_mates, second_mates)
    if score is None:
        return children.squeeze(1)

    scores = score(children)
    if score.classifies:
        # All the good children tie, and `best_of` takes the first of a tie.
        scores = scores.masked_fill(scores < 0, -torch.inf)
    return best_of(children, scores)


def crossed_and_mutated(rng: Random, own: Tensor, A: Tensor, B: Tensor) -> Tensor:
    """MOEA/D's variation: one child of the mates A and B (..., D). The subproblem's own solution takes no part."""
    child, _ = simulated_binary_crossover(rng, A, B)
    return polynomial_mutation(rng, child)


def _starting_points(turn: Turn, lhs: bool) -> Tensor:
    """T points (q, T, D) for each subproblem: its neighbours' solutions, or a Latin hypercube if `lhs`."""
    if lhs:
        return latin_hypercube(turn.rng, *turn.population.shape)
    return turn.population
