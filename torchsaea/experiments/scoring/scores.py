"""The indicators of one run, at its end and along the way."""

from typing import Any

import numpy as np

from torchsaea.indicators import Hypervolume, front_of, hypervolume, igd, igd_plus

CURVE_POINTS = 10
# A curve's IGD is against a fixed sample of the front, since it is taken many times.
CURVE_FRONT_POINTS = 1000


def checkpoints(evaluations: int) -> list[int]:
    return sorted({-(-evaluations * step // CURVE_POINTS) for step in range(1, CURVE_POINTS + 1)})


def scaled_hypervolume(F: np.ndarray, front: np.ndarray) -> Hypervolume:
    """With `front` scaled to run from 0 to 1, the volume below 1.1, as in Bhattacharjee et al."""
    return hypervolume((F - front.min(0)) / _span(front), np.full(front.shape[1], 1.1))


def against_front(
    F: np.ndarray, front: np.ndarray, reference: np.ndarray | None = None, normalise: bool = False
) -> dict[str, Any]:
    """The scores of a history F (n, M) when the true front is known. `reference` is for an unscaled hypervolume."""
    volume = scaled_hypervolume(front_of(F), front) if reference is None else hypervolume(front_of(F), reference)
    if normalise:
        F = F / _span(front)
        front = front / _span(front)
    found = front_of(F)
    steps = checkpoints(len(F))
    sample = front[np.random.default_rng(0).permutation(len(front))[:CURVE_FRONT_POINTS]]
    return {
        "igd": igd(found, front),
        "igd_plus": igd_plus(found, front),
        "hv": float(volume),
        "hv_exact": volume.exact,
        "curve": {"evaluations": steps, "igd": [igd(front_of(F[:step]), sample) for step in steps]},
    }


def against_peers(F: np.ndarray, best_found: np.ndarray, reference: np.ndarray | None) -> dict[str, Any]:
    """The scores when it is not known: hypervolume below `reference`, or else scaled by what all runs found."""

    def volume(points: np.ndarray) -> Hypervolume:
        if reference is not None:
            return hypervolume(points, reference)
        return scaled_hypervolume(points, best_found) if len(best_found) else Hypervolume(0)

    steps = checkpoints(len(F))
    volumes = [volume(F[:step]) for step in steps]
    curve = {"evaluations": steps, "hv": list(map(float, volumes))}
    return {"hv": float(volumes[-1]), "hv_exact": volumes[-1].exact, "curve": curve}


def _span(front: np.ndarray) -> np.ndarray:
    """(M,): the front's extent, or 1 where it has none, as with a single objective."""
    span = np.ptp(front, axis=0)
    return np.where(span > 0, span, 1)
