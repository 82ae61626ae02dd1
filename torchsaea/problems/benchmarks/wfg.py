"""WFG1-9 (Huband et al., 2006). p are the position variables and q the distance variables, scaled to [0, 1]."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from torchsaea.common.errors import InputError
from torchsaea.indicators import is_non_dominated
from torchsaea.problems.benchmarks import wfg_toolkit as kit
from torchsaea.problems.benchmarks.benchmark import Definition
from torchsaea.problems.benchmarks.shapes import (
    FRONT_POINTS,
    concave,
    convex,
    line_positions,
    linear,
    simplex_points,
    sphere_points,
)

Transform = Callable[[np.ndarray], np.ndarray]


def scales(n_obj: int) -> np.ndarray:
    return 2.0 * np.arange(1, n_obj + 1)


def mixed(t: np.ndarray) -> np.ndarray:
    return 1 - t - np.cos(10 * np.pi * t + np.pi / 2) / (10 * np.pi)


def disconnected(t: np.ndarray) -> np.ndarray:
    return 1 - t * np.cos(5 * np.pi * t) ** 2


def _convex_with(last: Transform, t: np.ndarray) -> np.ndarray:
    return np.column_stack([convex(t)[:, :-1], last(t[:, 0])])


def _reduce(
    p: np.ndarray, q: np.ndarray, n_obj: int, reduction: Transform = kit.r_sum
) -> tuple[np.ndarray, np.ndarray]:
    """The M - 1 positions (n, M - 1) and the distance (n, 1)."""
    return reduction(p.reshape(len(p), n_obj - 1, p.shape[1] // (n_obj - 1))), reduction(q)[:, None]


def _concave(p: np.ndarray, q: np.ndarray, n_obj: int, reduction: Transform = kit.r_sum) -> np.ndarray:
    t, distance = _reduce(p, q, n_obj, reduction)
    return distance + scales(n_obj) * concave(t)


def _wfg1(p: np.ndarray, q: np.ndarray, n_obj: int) -> np.ndarray:
    weights = np.arange(1.0, p.shape[1] + q.shape[1] + 1)[None]
    wp, wq = np.split(weights, [p.shape[1]], axis=1)
    sums = _reduce(wp * p**0.02, wq * kit.b_flat(kit.s_linear(q)) ** 0.02, n_obj)
    t, distance = map(np.divide, sums, _reduce(wp, wq, n_obj))
    return distance + scales(n_obj) * _convex_with(mixed, t)


def _paired(p: np.ndarray, q: np.ndarray, n_obj: int) -> tuple[np.ndarray, np.ndarray]:
    return _reduce(p, kit.r_nonsep(kit.s_linear(q).reshape(len(q), q.shape[1] // 2, 2)), n_obj)


def _wfg2(p: np.ndarray, q: np.ndarray, n_obj: int) -> np.ndarray:
    t, distance = _paired(p, q, n_obj)
    return distance + scales(n_obj) * _convex_with(disconnected, t)


def _wfg3(p: np.ndarray, q: np.ndarray, n_obj: int) -> np.ndarray:
    t, distance = _paired(p, q, n_obj)
    t[:, 1:] = distance * (t[:, 1:] - 0.5) + 0.5
    return distance + scales(n_obj) * linear(t)


def _wfg7(p: np.ndarray, q: np.ndarray, n_obj: int) -> np.ndarray:
    biased = kit.b_param(p, kit.mean_after(np.hstack([p, q]))[:, : p.shape[1]])
    return _concave(biased, kit.s_linear(q), n_obj)


def _wfg8(p: np.ndarray, q: np.ndarray, n_obj: int) -> np.ndarray:
    biased = kit.b_param(q, kit.mean_before(np.hstack([p, q]))[:, p.shape[1] - 1 :])
    return _concave(p, kit.s_linear(biased), n_obj)


def _wfg9(p: np.ndarray, q: np.ndarray, n_obj: int) -> np.ndarray:
    y = np.hstack([p, q])
    y[:, :-1] = kit.b_param(y[:, :-1], kit.mean_after(y))
    p, q = np.split(y, [p.shape[1]], axis=1)
    return _concave(kit.s_decept(p), kit.s_multi(q, 95), n_obj, kit.r_nonsep)


@lru_cache(maxsize=8)
def ray_points(last: Transform, n_obj: int) -> np.ndarray:
    """Where the rays through the simplex points meet the convex shape whose last objective is `last`."""
    w = simplex_points(n_obj)
    cosines = np.ones((len(w), n_obj - 1))
    product = np.ones(len(w))
    for j in range(1, n_obj - 1):
        ratio = w[:, j] / w[:, 0] * product
        cosines[:, -j] = (ratio**2 - ratio + np.sqrt(2 * ratio)) / (ratio**2 + 1)
        product = product * (1 - cosines[:, -j])
    t = np.arccos(cosines.clip(0, 1)) * 2 / np.pi
    slopes = w[:, -1] / w[:, -2] * (1 - np.sin(np.pi / 2 * t[:, 1]) if n_obj > 2 else 1)
    grid = np.linspace(0, 1, 10_001)
    rise, target = 1 - np.cos(np.pi / 2 * grid), last(grid)
    distinct, index = np.unique(slopes, return_inverse=True)
    # A ray can cross the shape several times: take the first of the ten closest grid values.
    t[:, 0] = np.array([grid[np.abs(s * rise - target).argpartition(9)[:10].min()] for s in distinct])[index]
    return _convex_with(last, t)


def non_dominated(F: np.ndarray) -> np.ndarray:
    return F[is_non_dominated(F)]


def _check(n_obj: int, n_var: int, n_position: int, paired: bool = False) -> None:
    if n_position % (n_obj - 1):
        raise InputError(f"n_position must be a multiple of n_obj - 1 = {n_obj - 1}, not {n_position}.")
    if paired and (n_var - n_position) % 2:
        raise InputError(
            f"This problem needs an even number of distance variables, and n_var={n_var} leaves "
            f"{n_var - n_position}. The nearest valid n_var is {n_var + 1}."
        )


_wfg = partial(
    Definition,
    front=lambda M, k: scales(M) * sphere_points(M),
    optimum=0.35,
    bounds=lambda n_var: [(0, 2 * i) for i in range(1, n_var + 1)],
    check=_check,
    free_positions=True,
)
_paired_wfg = partial(_wfg, check=partial(_check, paired=True))

WFG = {
    "wfg1": _wfg(_wfg1, front=lambda M, k: scales(M) * ray_points(mixed, M)),
    "wfg2": _paired_wfg(_wfg2, front=lambda M, k: non_dominated(scales(M) * ray_points(disconnected, M))),
    "wfg3": _paired_wfg(
        _wfg3, front=lambda M, k: scales(M) * linear(line_positions(np.linspace(0, 1, FRONT_POINTS), M))
    ),
    "wfg4": _wfg(lambda p, q, M: _concave(kit.s_multi(p, 10), kit.s_multi(q, 10), M)),
    "wfg5": _wfg(lambda p, q, M: _concave(kit.s_decept(p), kit.s_decept(q), M)),
    "wfg6": _wfg(lambda p, q, M: _concave(p, kit.s_linear(q), M, kit.r_nonsep)),
    "wfg7": _wfg(_wfg7),
    "wfg8": _wfg(_wfg8, optimum=None),
    "wfg9": _wfg(_wfg9, optimum=None),
}
