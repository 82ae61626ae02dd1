"""The fronts that pymoo knows of its problems, without the downloads that it makes for some."""

import contextlib
import warnings
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from torchsaea.common.errors import warn
from torchsaea.operators.weights import simplex_weights

# Beyond three objectives, pymoo asks for the directions in which to place the points.
DIRECTIONS = 2000


def pymoo_front(source: Any) -> np.ndarray | None:
    """Points (r, M) of the true front, if `source` is a pymoo problem that has them."""
    if not hasattr(source, "n_ieq_constr") or _front_is_a_parents(type(source)):
        return None
    from pymoo.util.remote import Remote

    load, absent = Remote.load, []

    def load_if_local(remote: Any, *parts: str, **more: Any) -> Any:
        if not Path(remote.folder, *parts).is_file():
            absent.append(parts)
            raise FileNotFoundError(parts)
        return load(remote, *parts, **more)

    with patch.object(Remote, "load", load_if_local), warnings.catch_warnings(action="ignore"):
        front = _asked(source)
        if front is None and not absent and source.n_obj > 1:
            front = _asked(source, ref_dirs=simplex_weights(source.n_obj, DIRECTIONS).numpy())
    if front is None and absent:
        warn(
            f"pymoo would have to download the front of {source.name()}, so it is compared by hypervolume. For IGD, "
            "call its pareto_front() once in Python, which keeps the file, and run bench again: no run is repeated."
        )
    return front


def _asked(source: Any, **how: Any) -> np.ndarray | None:
    with contextlib.suppress(Exception):  # pymoo raises a plain Exception where it has no front
        front = np.array(source.pareto_front(**how), dtype=np.float64)
        if front.ndim == 2 and front.shape[1] == source.n_obj and len(front) and np.isfinite(front).all():
            return front
    return None


def _front_is_a_parents(kind: type) -> bool:
    """Whether it changes another problem but inherits that one's front, as C3DTLZ1 does DTLZ1's."""
    owner = next(parent for parent in kind.__mro__ if {"pareto_front", "_calc_pareto_front"} & vars(parent).keys())
    heirs = kind.__mro__[: kind.__mro__.index(owner)]
    return "_evaluate" in vars(owner) and any("_evaluate" in vars(heir) for heir in heirs)
