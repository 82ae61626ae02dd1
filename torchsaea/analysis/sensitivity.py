"""How much of a function's variance each variable has a hand in."""

from collections.abc import Callable, Iterable

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]

PAIRS = 512
# The evaluations for a first look at all variables, and how many of them then get every pair.
FIRST_LOOK, LEADERS = 3200, 6


def total_indices(function: Function, A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Sobol's total indices (n_var,) of a function of designs, from two independent samples (PAIRS, n_var)."""
    values = function(A)
    indices, spread = np.zeros(A.shape[1]), values.std()
    if np.ptp(values) == 0:
        return indices

    def estimate(variables: Iterable[int], pairs: int) -> None:
        for variable in variables:
            # Jansen's estimator.
            moved = function(swapped(A[:pairs], B[:pairs], [variable]))
            indices[variable] = np.mean(((moved - values[:pairs]) / spread) ** 2) / 2

    estimate(range(len(indices)), min(PAIRS, max(16, FIRST_LOOK // len(indices))))
    estimate(np.argsort(-indices)[:LEADERS], PAIRS)
    return indices.clip(max=1)


def swapped(A: np.ndarray, B: np.ndarray, variables: list[int]) -> np.ndarray:
    """The designs A with B's values of some variables."""
    mixed = A.copy()
    mixed[:, variables] = B[:, variables]
    return mixed
