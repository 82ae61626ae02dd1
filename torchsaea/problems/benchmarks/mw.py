"""MW1-14, the constrained problems of Ma and Wang (2019). The three that take any number of objectives are here.

Notation:
    M   the number of objectives
    U   designs (n, D) in the unit cube. The first M - 1 variables are positions along the front
    g   the distance function of the other variables, which is 1 at best
    F   objectives (n, M). Every constraint is a function of F alone, and holds where it is at most 0
"""

from collections.abc import Callable

import numpy as np

from torchsaea.problems.benchmarks.benchmark import Definition
from torchsaea.problems.benchmarks.mw_distances import biased, linked, multimodal
from torchsaea.problems.benchmarks.mw_two import TWO_OBJECTIVES, TwoObjectives
from torchsaea.problems.benchmarks.shapes import grid_levels, grid_of, linear, simplex_points, sphere, sphere_points

MW14_UPPER = 1.5


def _mw4_objectives(U: np.ndarray, n_obj: int) -> np.ndarray:
    g = biased(U, n_obj)
    return g[:, None] * linear(1 - U[:, : n_obj - 1])


def _mw4_constraints(F: np.ndarray) -> np.ndarray:
    along = F[:, -1] - F[:, :-1].sum(axis=1)
    spikes = 0.4 * np.sin(2.5 * np.pi * along) ** 8
    return np.column_stack([F.sum(axis=1) - 1 - spikes])


def _mw4_front(n_obj: int) -> np.ndarray:
    """The whole simplex is feasible."""
    points = simplex_points(n_obj)
    # The lattice has tiny weights in place of zeros, so its sums are slightly above 1.
    return points / points.sum(axis=1, keepdims=True)


def _mw8_objectives(U: np.ndarray, n_obj: int) -> np.ndarray:
    g = multimodal(U, n_obj)
    return g[:, None] * sphere(U[:, : n_obj - 1])


def _mw8_constraints(F: np.ndarray) -> np.ndarray:
    squared_radius = (F**2).sum(axis=1)
    latitude = np.arctan2(F[:, -1], np.linalg.norm(F[:, :-1], axis=1))
    largest_radius = 1.25 - 0.5 * np.sin(6 * latitude) ** 2
    return np.column_stack([squared_radius - largest_radius**2])


def _mw8_front(n_obj: int) -> np.ndarray:
    """The feasible bands of the unit sphere. Where that is infeasible, so is every point farther out."""
    points = sphere_points(n_obj)
    return points[_mw8_constraints(points)[:, 0] <= 0]


def _mw14_wave(x: np.ndarray) -> np.ndarray:
    return 1.5 * np.sin(1.1 * np.pi * x**2)


def _mw14_height(x: np.ndarray) -> np.ndarray:
    """The last objective, on the front, is the mean of this over the others."""
    return 6 - np.exp(x) - _mw14_wave(x)


def _mw14_objectives(U: np.ndarray, n_obj: int) -> np.ndarray:
    X = MW14_UPPER * U
    positions = X[:, : n_obj - 1]
    last = linked(X, n_obj) * _mw14_height(positions).mean(axis=1)
    return np.column_stack([positions, last])


def _mw14_constraints(F: np.ndarray) -> np.ndarray:
    x = F[:, :-1]
    ceilings = 5.1 - x - 0.5 * x**2 - _mw14_wave(x)
    return np.column_stack([F[:, -1] - ceilings.mean(axis=1)])


def _mw14_front(n_obj: int) -> np.ndarray:
    """The unconstrained front, all of which is feasible.

    The last objective is a sum with a term for each position. So a point is non-dominated if each position gives a
    lower height than every smaller position does.
    """
    x = np.linspace(0, MW14_UPPER, 100_001)
    heights = _mw14_height(x)
    optimal = x[heights == np.minimum.accumulate(heights)]

    chosen = np.linspace(0, len(optimal) - 1, grid_levels(n_obj)).astype(int)
    positions = grid_of(optimal[chosen], n_obj)
    return np.column_stack([positions, _mw14_height(positions).mean(axis=1)])


def _scalable(
    objectives: Callable[[np.ndarray, int], np.ndarray],
    constraints: Callable[[np.ndarray], np.ndarray],
    front: Callable[[int], np.ndarray],
    upper: float = 1,
) -> Definition:
    return Definition(
        objectives=lambda position, distance, n_obj: objectives(np.hstack([position, distance]), n_obj),
        constraints=constraints,
        front=lambda n_obj, n_distance: front(n_obj),
        optimum=None,
        bounds=lambda n_var: [(0, upper)] * n_var,
        # With one distance variable, g1 is a constant, and the front is out of reach.
        fewest_distance_variables=2,
        default_distance_variables=13,
    )


def _with_two_objectives(problem: TwoObjectives) -> Definition:
    return Definition(
        objectives=lambda position, distance, n_obj: problem.objectives(np.hstack([position, distance])),
        constraints=problem.constraints,
        front=lambda n_obj, n_distance: problem.front(),
        optimum=None,
        bounds=lambda n_var: [(0, problem.upper)] * n_var,
        fixed_n_obj=2,
        fewest_distance_variables=2,
        default_distance_variables=14,
    )


_DEFINITIONS = {
    "mw4": _scalable(_mw4_objectives, _mw4_constraints, _mw4_front),
    "mw8": _scalable(_mw8_objectives, _mw8_constraints, _mw8_front),
    "mw14": _scalable(_mw14_objectives, _mw14_constraints, _mw14_front, MW14_UPPER),
    **{name: _with_two_objectives(problem) for name, problem in TWO_OBJECTIVES.items()},
}
MW = {f"mw{number}": _DEFINITIONS[f"mw{number}"] for number in range(1, 15)}
