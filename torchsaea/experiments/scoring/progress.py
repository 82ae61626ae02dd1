"""A run's feasibility and the quality of its surrogate: at its end, and after each tenth of its evaluations.

Each function returns the final values by column, and the curves by column under the key "curves".
"""

import math
from typing import Any

import numpy as np

from torchsaea.evidence.evidence import Evidence
from torchsaea.experiments.scoring.scores import checkpoints
from torchsaea.operators.violation import total_violation


def violations(history: Evidence) -> np.ndarray:
    """(n,): each evaluation's sum of violated constraints in the problem's own units, or inf if it failed.

    It is not scaled by anything that a run has seen, so that all runs of a problem can be compared.
    """
    totals = total_violation(history.values.G)
    return np.where(history.eligible, totals, np.inf)


def feasibility(violation: np.ndarray) -> dict[str, Any]:
    """`feasible_share` and `least_violation` from a run's violations (n,). NaN is a violation of unknown size."""
    ends = np.array(checkpoints(len(violation)))
    feasible_so_far = np.cumsum(violation == 0)[ends - 1]
    least_so_far = np.minimum.accumulate(violation)[ends - 1]
    shares = (feasible_so_far / ends).tolist()
    least = np.where(feasible_so_far > 0, 0.0, least_so_far).tolist()
    curves = {"feasible_share": shares, "least_violation": least}
    return {"feasible_share": shares[-1], "least_violation": least[-1], "curves": curves}


def kendall(probes: np.ndarray, evaluations: int) -> dict[str, Any]:
    """The mean tau of the probes that came before the end of a run of so many evaluations.

    `probes` (k, 2) holds the evaluations before each probe, and its tau. The curve has the mean within each tenth.
    """
    made_after, taus = probes[~np.isnan(probes[:, 1])].T

    def mean_between(start: int, end: int) -> float:
        chosen = taus[(start <= made_after) & (made_after < end)]
        return float(chosen.mean()) if len(chosen) else math.nan

    ends = checkpoints(evaluations)
    starts = [0, *ends[:-1]]
    curve = [mean_between(start, end) for start, end in zip(starts, ends, strict=True)]
    return {"kendall": mean_between(0, evaluations), "curves": {"kendall": curve}}


def merged(record: dict[str, Any], *parts: dict[str, Any]) -> dict[str, Any]:
    """The record with the values and the curves of the parts. Its other curves stay."""
    for part in parts:
        curves = record.get("curves", {}) | part.get("curves", {})
        record = record | part | {"curves": curves}
    return record
