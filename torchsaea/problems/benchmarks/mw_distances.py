"""The three distance functions of the MW problems. Each is 1 at best.

Notation:
    X   designs (n, D), in the problem's own bounds
    M   the number of objectives. The first M - 1 variables are positions, and the others distance variables
    i   a variable's index, counted from 0
"""

from collections.abc import Callable

import numpy as np

# X (n, D) and M, to the distance g (n,).
Distance = Callable[[np.ndarray, int], np.ndarray]


def biased(X: np.ndarray, n_obj: int) -> np.ndarray:
    """g1, which is nearly flat but close to its optimum, x_i^(D - M) = 1/2 + i/(2D)."""
    n_var = X.shape[1]
    best = 0.5 + np.arange(n_obj - 1, n_var) / (2 * n_var)
    powers = X[:, n_obj - 1 :] ** (n_var - n_obj)
    return 1 + _well(powers - best).sum(axis=1)


def multimodal(X: np.ndarray, n_obj: int) -> np.ndarray:
    """g2, whose optimum is x_i = i/D. Each variable is almost as good far away from that, beyond a ridge."""
    n_var = X.shape[1]
    best = np.arange(n_obj - 1, n_var) / n_var
    z = _well(X[:, n_obj - 1 :] - best)
    ridge = 1.5 * (1 - np.cos(2 * np.pi * z))
    slope = 0.1 * z**2 / n_var
    return 1 + (ridge + slope).sum(axis=1)


def linked(X: np.ndarray, n_obj: int) -> np.ndarray:
    """g3, in which the best value of each variable depends on the one before: x_i = 1 - (x_(i-1) - 1/2)²."""
    previous = X[:, n_obj - 2 : -1]
    best = 1 - (previous - 0.5) ** 2
    errors = X[:, n_obj - 1 :] - best
    return 1 + 2 * (errors**2).sum(axis=1)


def _well(offsets: np.ndarray) -> np.ndarray:
    """0 where the offset is 0, and nearly 1 far from there."""
    return 1 - np.exp(-10 * offsets**2)
