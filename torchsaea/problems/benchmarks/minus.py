"""The minus problems (Ishibuchi et al., 2017): every objective negated, so the front lies at the largest distance."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from torchsaea.problems.benchmarks.benchmark import Definition
from torchsaea.problems.benchmarks.dtlz import DTLZ, rugged
from torchsaea.problems.benchmarks.shapes import simplex_points, sphere_points
from torchsaea.problems.benchmarks.wfg import WFG, disconnected, mixed, non_dominated, ray_points, scales

# The most that one variable adds to the multimodal distance function: its peak is next to 0.05.
RUGGED_PEAK = float(rugged(np.linspace(0.049, 0.051, 2001)[:, None]).max())


def _negated(plain: Definition, front: Callable[[int, int], np.ndarray]) -> Definition:
    return replace(plain, objectives=lambda p, q, M: -plain.objectives(p, q, M), front=front, optimum=None)


def _minus_dtlz(plain: Definition, peak: float) -> Definition:
    return _negated(plain, lambda M, k: -(1 + peak * k) * plain.front(M, k))


def _minus_wfg(plain: Definition, shape: Callable[[int], np.ndarray]) -> Definition:
    return _negated(plain, lambda M, k: non_dominated(-1 - scales(M) * shape(M)))


_PEAKS = {"dtlz1": RUGGED_PEAK, "dtlz2": 0.25, "dtlz3": RUGGED_PEAK, "dtlz4": 0.25}
_SHAPES: dict[str, Callable[[int], np.ndarray]] = {
    "wfg1": lambda M: ray_points(mixed, M),
    "wfg2": lambda M: ray_points(disconnected, M),
    "wfg3": simplex_points,
}

MINUS = {
    **{f"minus-{name}": _minus_dtlz(DTLZ[name], peak) for name, peak in _PEAKS.items()},
    **{f"minus-{name}": _minus_wfg(plain, _SHAPES.get(name, sphere_points)) for name, plain in WFG.items()},
}
