"""How much of a function's variance each variable has a hand in."""

from collections.abc import Callable, Iterable

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]

# The evaluations for a first look at all variables. So many of those that show an effect then get every pair.
FIRST_LOOK, LEADERS, SOME_EFFECT = 3200, 16, 0.003


def total_indices(function: Function, inverse: Function, A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Sobol's total indices (n_var,) of inverse(function(X)), from two independent samples of designs (pairs, n_var).

    The first look judges by `function` itself, on whose scale a few pairs do not miss a long tail.
    """
    values, variables = function(A), range(A.shape[1])
    few = max(16, FIRST_LOOK // len(variables))
    moved = [function(swapped(A[:few], B[:few], [variable])) for variable in variables]
    first = _jansen(values, moved)
    for variable in np.argsort(-first)[: min(LEADERS, (first > SOME_EFFECT).sum())]:
        moved[variable] = np.concatenate([moved[variable], function(swapped(A[few:], B[few:], [variable]))])
    return _jansen(inverse(values), map(inverse, moved)).clip(max=1)


def swapped(A: np.ndarray, B: np.ndarray, variables: list[int]) -> np.ndarray:
    """The designs A with B's values of some variables."""
    mixed = A.copy()
    mixed[:, variables] = B[:, variables]
    return mixed


def _jansen(values: np.ndarray, moved: Iterable[np.ndarray]) -> np.ndarray:
    """Jansen's estimator, from the values of the first pairs after each variable was drawn anew."""
    span = np.ptp(values) or np.inf
    changes = [np.mean(((after - values[: len(after)]) / span) ** 2) for after in moved]
    return np.array(changes) / (2 * np.var((values - values[0]) / span) or 1)
