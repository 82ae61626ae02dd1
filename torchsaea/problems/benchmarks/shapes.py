"""Front shapes. Each maps position values t (n, M - 1) in [0, 1] to objectives (n, M)."""

import math

import numpy as np

from torchsaea.common import limits
from torchsaea.common.errors import InputError

FRONT_POINTS = 10_000


def products(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """S_1 = a_1 ⋯ a_{M-1}, and S_m = a_1 ⋯ a_{M-m} b_{M-m+1}."""
    S = np.ones((len(a), a.shape[1] + 1))
    S[:, 1:] = a.cumprod(1)
    S[:, :-1] *= b
    return S[:, ::-1]


def linear(t: np.ndarray) -> np.ndarray:
    return products(t, 1 - t)


def sphere(t: np.ndarray) -> np.ndarray:
    return products(np.cos(np.pi / 2 * t), np.sin(np.pi / 2 * t))


def concave(t: np.ndarray) -> np.ndarray:
    return products(np.sin(np.pi / 2 * t), np.cos(np.pi / 2 * t))


def convex(t: np.ndarray) -> np.ndarray:
    return products(1 - np.cos(np.pi / 2 * t), 1 - np.sin(np.pi / 2 * t))


def simplex_points(n_obj: int) -> np.ndarray:
    """About 10,000 evenly spread points with unit sum."""
    from torchsaea.operators.weights import simplex_weights  # a worker that only evaluates need not load torch

    return simplex_weights(n_obj, FRONT_POINTS).numpy()


def sphere_points(n_obj: int) -> np.ndarray:
    """The same directions, with unit length."""
    points = simplex_points(n_obj)
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def grid_levels(n_obj: int) -> int:
    """The number of values for each of the M - 1 positions that gives a full grid of at least 10,000 points."""
    count = math.ceil(FRONT_POINTS ** (1 / (n_obj - 1)) - 1e-9)
    if count ** (n_obj - 1) > limits.FRONT_POINTS:
        raise InputError(f"With {n_obj} objectives this front would have over {limits.FRONT_POINTS:,} points.")
    return count


def grid_of(levels: np.ndarray, n_obj: int) -> np.ndarray:
    """Every combination (r, M - 1) of the levels (k,)."""
    indices = np.indices([len(levels)] * (n_obj - 1))
    return levels[indices.reshape(n_obj - 1, -1).T]


def line_positions(first: np.ndarray, n_obj: int) -> np.ndarray:
    """The positions of a degenerate front: `first` (n,), and ½ for all the others."""
    return np.column_stack([first, np.full((len(first), n_obj - 2), 0.5)])
