"""MaF1-7 and 10-13 (Cheng et al., 2017). p are the position variables, q the distance variables."""

import numpy as np

from torchsaea.common.errors import InputError
from torchsaea.problems.benchmarks.benchmark import Definition
from torchsaea.problems.benchmarks.dtlz import DTLZ, bent_sphere, bowl, curve, rugged
from torchsaea.problems.benchmarks.shapes import linear, products, simplex_points, sphere, sphere_points
from torchsaea.problems.benchmarks.wfg import WFG


def _maf2(p: np.ndarray, q: np.ndarray, n_obj: int) -> np.ndarray:
    blocks = np.split(q, q.shape[1] // n_obj * np.arange(1, n_obj), axis=1)
    return (1 + np.hstack([bowl(block) for block in blocks]) / 4) * sphere(p / 2 + 0.25)


def _maf2_front(n_obj: int, n_distance: int) -> np.ndarray:
    points = sphere_points(n_obj)
    lengths = np.sqrt((points**2).cumsum(1))
    cosines = (lengths[:, :-1] / lengths[:, 1:])[:, ::-1]
    low, high = np.cos(3 * np.pi / 8), np.cos(np.pi / 8)
    if n_obj <= 5:
        return points[((cosines >= low) & (cosines <= high)).all(1)]
    cosines = low + cosines * (high - low)
    return products(cosines, np.sqrt(1 - cosines**2))


def _maf3(p: np.ndarray, q: np.ndarray, n_obj: int) -> np.ndarray:
    F = ((1 + rugged(q)) * sphere(p)) ** 2
    F[:, :-1] **= 2
    return F


def _maf3_front(n_obj: int, n_distance: int) -> np.ndarray:
    r = simplex_points(n_obj) ** 2
    t = np.sqrt(r[:, :-1]).sum(1, keepdims=True) + r[:, -1:]
    return np.hstack([r[:, :-1] / t**2, r[:, -1:] / t])


def _doubling(n_obj: int) -> np.ndarray:
    return 2.0 ** np.arange(1, n_obj + 1)


def _maf13(p: np.ndarray, q: np.ndarray, n_obj: int) -> np.ndarray:
    U = np.hstack([p, q])
    j = np.arange(1, U.shape[1] + 1)
    errors = (4 * U - 2 - 2 * U[:, 1:2] * np.sin(2 * np.pi * U[:, :1] + j * np.pi / len(j))) ** 2
    F = sphere(U[:, :2])[:, ::-1] + 2 * np.column_stack([errors[:, start::3].mean(1) for start in (3, 4, 2)])
    return _with_redundant(F, n_obj, 2 * errors[:, 3:].mean(1))


def _with_redundant(F: np.ndarray, n_obj: int, error: np.ndarray | float = 0) -> np.ndarray:
    further = F[:, 0] ** 2 + F[:, 1] ** 10 + F[:, 2] ** 10 + error
    return np.column_stack([F, *[further] * (n_obj - 3)])


def _check_maf13(n_obj: int, n_var: int, n_position: int) -> None:
    if n_obj < 3 or n_var < 5:
        raise InputError("maf13 needs n_obj of at least 3 and n_var of at least 5.")


MAF = {
    "maf1": Definition(lambda p, q, M: (1 + bowl(q)) * (1 - linear(p)), lambda M, k: 1 - simplex_points(M)),
    "maf2": Definition(_maf2, _maf2_front),
    "maf3": Definition(_maf3, _maf3_front),
    "maf4": Definition(
        lambda p, q, M: _doubling(M) * (1 + rugged(q)) * (1 - sphere(p)),
        lambda M, k: _doubling(M) * (1 - sphere_points(M)),
    ),
    "maf5": Definition(
        lambda p, q, M: _doubling(M)[::-1] * (1 + bowl(q)) * sphere(p**100),
        lambda M, k: _doubling(M)[::-1] * sphere_points(M),
    ),
    "maf6": Definition(lambda p, q, M: (1 + 100 * bowl(q)) * bent_sphere(p, bowl(q)), curve),
    "maf7": DTLZ["dtlz7"],
    "maf10": WFG["wfg1"],
    "maf11": WFG["wfg2"],
    "maf12": WFG["wfg9"],
    "maf13": Definition(
        _maf13,
        lambda M, k: _with_redundant(sphere_points(3), M),
        optimum=None,
        bounds=lambda n_var: [(0, 1)] * 2 + [(-2, 2)] * (n_var - 2),
        check=_check_maf13,
    ),
}
