"""Quality indicators of a set of minimised objective vectors."""

import math

import moocore
import numpy as np
from numpy.typing import ArrayLike

from torchsaea.common.errors import InputError

ESTIMATE_SAMPLES = 2**14
# The most that moocore takes a hypervolume of.
MOOCORE_OBJECTIVES = 31


class Hypervolume(float):
    """A float that knows whether it is exact, and says so when it is shown if it is not."""

    exact: bool = True

    def __repr__(self) -> str:
        return super().__repr__() + ("" if self.exact else " (estimate)")


def is_non_dominated(F: np.ndarray, keep_equal: bool = True) -> np.ndarray:
    """A mask (n,) of the first front of F (n, M). Without `keep_equal`, it has one of each set of equal rows."""
    if len(F) and F.shape[1] > 1:
        return moocore.is_nondominated(F, keep_weakly=keep_equal)
    best = F[:, 0] == F.min(initial=np.inf)
    return best if keep_equal else best & (best.cumsum() == 1)


def front_of(F: np.ndarray) -> np.ndarray:
    """The distinct non-dominated rows of F (n, M), in which a failed or infeasible row is NaN."""
    F = F[np.isfinite(F).all(1)]
    return F[is_non_dominated(F, keep_equal=False)]


def exact_points(n_obj: int) -> float:
    """The most non-dominated points whose exact hypervolume takes well under a second."""
    limits = {4: 20_000, 5: 2_000, 6: 400, 7: 130, 8: 60, 9: 40, 10: 30, 11: 22}
    return math.inf if n_obj <= 3 else limits.get(n_obj, 12)


def igd(F: ArrayLike, front: ArrayLike) -> float:
    """The inverted generational distance: the mean distance from each reference point to the nearest row of F.

    Args:
        F: Minimised objectives (n, M). Rows that are not finite are ignored.
        front: Reference points (r, M), such as `problem.pareto_front()`.

    Returns:
        The mean distance, in the objectives' own units. Less is better. It is infinite if F has no finite row.

    Example:
        >>> import torchsaea as ts
        >>> ts.igd([[3, 4]], front=[[0, 0]])
        5.0
    """
    points, reference = _matching(F, front, "the front")
    if not len(points):
        return math.inf
    centre = reference.mean(0)
    points, reference = points - centre, reference - centre
    half_norms = (points**2).sum(1) / 2
    blocks = np.array_split(reference, 1 + len(reference) * len(points) // 2**16)
    # A matrix product finds the nearest point quickly; the distance itself is then taken exactly.
    nearest = np.concatenate([(half_norms - block @ points.T).argmin(1) for block in blocks])
    return float(np.linalg.norm(points[nearest] - reference, axis=1).mean())


def igd_plus(F: ArrayLike, front: ArrayLike) -> float:
    """IGD+ (Ishibuchi et al., 2015): as `igd`, but a distance counts only the objectives in which F is worse.

    Args:
        F: Minimised objectives (n, M). Rows that are not finite are ignored.
        front: Reference points (r, M), such as `problem.pareto_front()`.

    Returns:
        The mean distance, in the objectives' own units. Less is better. It is infinite if F has no finite row.

    Example:
        >>> import torchsaea as ts
        >>> ts.igd_plus([[3, -4]], front=[[0, 0]])
        3.0
    """
    points, reference = _matching(F, front, "the front")
    return float(moocore.igd_plus(points, reference)) if len(points) else math.inf


def hypervolume(F: ArrayLike, ref: ArrayLike, *, exact: bool | None = None) -> Hypervolume:
    """The volume between the rows of F and a reference point. More is better.

    Args:
        F: Minimised objectives (n, M). Rows that are not finite, or not below `ref` in every objective, are ignored.
        ref: The reference point (M,): the worst useful value of each objective.
        exact: True for the exact volume, and False for a deterministic Monte Carlo estimate. By default it is exact
            where that is quick, which it always is with up to three objectives.

    Returns:
        A float, whose attribute `exact` says whether it is exact.

    Example:
        >>> import torchsaea as ts
        >>> volume = ts.hypervolume([[1, 2], [2, 1]], ref=[3, 3])
        >>> volume, volume.exact
        (3.0, True)
    """
    points, corners = _matching(F, ref, "ref")
    if len(corners) != 1:
        raise InputError(f"ref must be one point, not {len(corners)}.")
    points, n_obj = points[(points < corners).all(1)], corners.shape[1]
    if not len(points) or n_obj == 1:
        return Hypervolume((corners - points).max(initial=0))
    points = front_of(points)
    if exact is None:
        exact = len(points) <= exact_points(n_obj)
    if exact:
        return Hypervolume(_exact(points, corners[0]))
    # The estimate samples directions evenly, so it needs objectives of like scale.
    sides = corners[0] - points.min(0)
    estimate = Hypervolume(_estimate((points - corners) / sides) * sides.prod())
    estimate.exact = False
    return estimate


def _exact(points: np.ndarray, ref: np.ndarray) -> float:
    if len(ref) <= MOOCORE_OBJECTIVES:
        return moocore.hypervolume(points, ref=ref)
    # Each point adds its box, less what the points after it cover of that box (While et al., 2012).
    overlaps = (front_of(np.maximum(point, points[row + 1 :])) for row, point in enumerate(points[:-1]))
    return (ref - points).prod(1).sum() - sum(_exact(overlap, ref) for overlap in overlaps)


def _estimate(points: np.ndarray) -> float:
    """The volume that points in [-1, 0]^M dominate below 0."""
    if points.shape[1] <= MOOCORE_OBJECTIVES:
        return moocore.hv_approx(points, ref=np.zeros(points.shape[1]), nsamples=ESTIMATE_SAMPLES)
    # Karp and Luby's estimate: sample the boxes by volume, and count each sample once over all that hold it.
    rng, volumes = np.random.default_rng(0), (-points).prod(1)
    boxes = points[rng.choice(len(points), ESTIMATE_SAMPLES // 4, p=volumes / volumes.sum())]
    return volumes.sum() * np.mean([1 / (points <= sample).all(1).sum() for sample in boxes * rng.random(boxes.shape)])


def _matching(F: ArrayLike, other: ArrayLike, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Both as float64 matrices of one width, without the rows of F that failed."""
    if other is None:
        raise InputError(f"{name} is None. If the true front is unknown, use the hypervolume with a point of your own.")
    try:
        points, reference = (np.atleast_2d(np.asarray(array, dtype=np.float64)) for array in (F, other))
    except (TypeError, ValueError):
        raise InputError(
            f"F and {name} must be arrays of numbers, such as result.F and problem.pareto_front()."
        ) from None
    if not reference.size or not np.isfinite(reference).all():
        raise InputError(f"{name} must hold finite numbers.")
    if not points.size:
        return reference[:0], reference
    if points.ndim != 2 or points.shape[1:] != reference.shape[1:]:
        raise InputError(f"F has shape {points.shape}, but {name} has {reference.shape[-1]} objectives.")
    return points[np.isfinite(points).all(1)], reference
