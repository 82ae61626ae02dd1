"""DTLZ1-7 (Deb, Thiele, Laumanns and Zitzler, 2005). p are the position variables, q the distance variables."""

import numpy as np

from torchsaea.problems.benchmarks.benchmark import Definition
from torchsaea.problems.benchmarks.shapes import (
    FRONT_POINTS,
    grid_levels,
    grid_of,
    line_positions,
    linear,
    simplex_points,
    sphere,
    sphere_points,
)


def rugged(q: np.ndarray) -> np.ndarray:
    """The multimodal distance function, (n, 1)."""
    return 100 * (1 + (q - 0.5) ** 2 - np.cos(20 * np.pi * (q - 0.5))).sum(1, keepdims=True)


def bowl(q: np.ndarray) -> np.ndarray:
    """The quadratic distance function, (n, 1)."""
    return np.square(q - 0.5).sum(1, keepdims=True)


def bent_sphere(p: np.ndarray, g: np.ndarray) -> np.ndarray:
    """The sphere, with all angles but the first drawn to ½ as g falls to 0."""
    return sphere(np.hstack([p[:, :1], (1 + 2 * g * p[:, 1:]) / (2 + 2 * g)]))


def curve(n_obj: int, n_distance: int) -> np.ndarray:
    s = np.linspace(0, 1, FRONT_POINTS)
    return sphere(line_positions(np.arctan2(1 - s, s) * 2 / np.pi, n_obj))


def _degenerate(p: np.ndarray, g: np.ndarray) -> np.ndarray:
    return (1 + g) * bent_sphere(p, g)


def _disconnected(p: np.ndarray, q: np.ndarray, n_obj: int) -> np.ndarray:
    return np.column_stack([p, (2 + 9 * q.mean(1)) * n_obj - (p * (1 + np.sin(3 * np.pi * p))).sum(1)])


def _disconnected_front(n_obj: int, n_distance: int) -> np.ndarray:
    first_end, second_start, second_end = 0.251412, 0.631627, 0.859401
    levels = np.linspace(0, first_end + second_end - second_start, grid_levels(n_obj))
    levels[levels > first_end] += second_start - first_end
    p = grid_of(levels, n_obj)
    return _disconnected(p, np.zeros((len(p), 1)), n_obj)


DTLZ = {
    "dtlz1": Definition(lambda p, q, M: (1 + rugged(q)) / 2 * linear(p), lambda M, k: simplex_points(M) / 2),
    "dtlz2": Definition(lambda p, q, M: (1 + bowl(q)) * sphere(p), lambda M, k: sphere_points(M)),
    "dtlz3": Definition(lambda p, q, M: (1 + rugged(q)) * sphere(p), lambda M, k: sphere_points(M)),
    "dtlz4": Definition(lambda p, q, M: (1 + bowl(q)) * sphere(p**100), lambda M, k: sphere_points(M)),
    "dtlz5": Definition(lambda p, q, M: _degenerate(p, bowl(q)), curve),
    "dtlz6": Definition(lambda p, q, M: _degenerate(p, (q**0.1).sum(1, keepdims=True)), curve, optimum=0),
    "dtlz7": Definition(_disconnected, _disconnected_front, optimum=0),
}
