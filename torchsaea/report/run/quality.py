"""How good a single run is, and has been along the way."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from torchsaea.common.errors import InputError
from torchsaea.indicators import Hypervolume, exact_points, front_of, hypervolume
from torchsaea.results.result import Result


@dataclass(frozen=True)
class Progress:
    evaluations: list[int]
    volumes: list[Hypervolume]
    ref: np.ndarray  # in the user's units and signs


def progress_of(result: Result, ref: ArrayLike | None = None) -> Progress | None:
    """The hypervolume at even steps of the run. None with no feasible design, or if it is too large."""
    problem, history = result.problem, result.history
    if ref is not None and np.shape(ref) != (problem.n_obj,):
        raise InputError(f"ref must be one number for each of {', '.join(problem.objectives)}, not {ref!r}.")
    if not result.feasible:
        return None
    F = history.minimised
    corner = _corner(F[history.candidates], F[result.front]) if ref is None else np.asarray(ref, float) * problem.signs
    steps = (
        np.linspace(1, len(F), 100 if problem.n_obj <= 3 else 25 if len(result.front) < 500 else 10).round().astype(int)
    )
    evaluations = np.unique(steps).tolist()
    volumes, front = [], F[:0]
    for start, end in zip([0, *evaluations], evaluations, strict=False):
        front = front_of(np.concatenate([front, F[start:end]]))
        # What is quick enough once is too slow at every step.
        slow = len(front) > exact_points(problem.n_obj) / 2 and end < len(F)
        with np.errstate(over="ignore"):
            volumes.append(hypervolume(front, corner, exact=False if slow else None))
    return Progress(evaluations, volumes, corner * problem.signs) if volumes[-1] < 1e300 else None


def _corner(F: np.ndarray, front: np.ndarray) -> np.ndarray:
    """A tenth beyond both the front and the median design: early designs count, but outliers set no scale."""
    worst = np.maximum(front.max(0), np.median(F, axis=0))
    span = worst - front.min(0)
    return worst + 0.1 * np.where(span > 0, span, np.where(worst != 0, np.abs(worst), 1))
