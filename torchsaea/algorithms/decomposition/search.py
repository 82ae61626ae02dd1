"""The searches on a model. `Decomposition` fixes the arguments after the first two from its options."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from torchsaea.algorithms.decomposition.contracts import Learnt, Score, Turn
from torchsaea.operators.descent import descend
from torchsaea.operators.evolution import best_of, differential_evolution
from torchsaea.operators.random import Random
from torchsaea.operators.sampling import latin_hypercube
from torchsaea.operators.variation import polynomial_mutation, simulated_binary_crossover

GRADIENT_RADIUS = 0.2


def evolve(turn: Turn, score: Score, lhs: bool, **settings: Any) -> Tensor:
    return differential_evolution(turn.rng, _starts(turn, lhs), score, **settings)


def follow_gradient(turn: Turn, score: Score, lhs: bool, steps: int) -> Tensor:
    P, values = descend(lambda X: score(X).unsqueeze(2), _starts(turn, lhs), GRADIENT_RADIUS, steps)
    return best_of(P, values.squeeze(2))


def screen(turn: Turn, score: Learnt | None, vary: Callable[..., Tensor], count: int) -> Tensor:
    """Algorithm 4 of Sonoda and Nakata: of `count` children, the first that is classed as good, or else the best.

    `vary(rng, own, A, B)` makes each from two parents of its own in the mating pool: their equations (3) to (6).
    """
    families = turn.subproblems.families(turn.rng, turn.chosen, count if score else 1)
    children = vary(turn.rng, *turn.subproblems.solutions(turn.archive, families))
    if score is None:
        return children.squeeze(1)
    scores = score(children)
    return best_of(children, scores.masked_fill(scores < 0, -torch.inf) if score.classifies else scores)


def crossed_and_mutated(rng: Random, own: Tensor, A: Tensor, B: Tensor) -> Tensor:
    return polynomial_mutation(rng, simulated_binary_crossover(rng, A, B)[0])


def _starts(turn: Turn, lhs: bool) -> Tensor:
    return latin_hypercube(turn.rng, *turn.population.shape) if lhs else turn.population
