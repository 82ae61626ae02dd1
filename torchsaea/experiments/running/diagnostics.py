"""How well a surrogate foresaw the points that it proposed, and how many of them were hardly new."""

from typing import Any

import numpy as np
import torch
from scipy.spatial.distance import cdist
from scipy.stats import rankdata

from torchsaea.algorithms.meter import Forecast

WINDOW = 40
# A design nearly repeats another if no variable differs by more than this share of its range.
NEAR = 1e-3
# Distances are taken for this many designs at a time, to bound the memory.
BLOCK = 256


def near_repeats(U: np.ndarray) -> np.ndarray:
    """(n,): which of the points U (n, n_dim) in the unit cube nearly repeat an earlier one."""
    repeats = np.zeros(len(U), dtype=bool)
    for start in range(0, len(U), BLOCK):
        end = start + BLOCK
        is_near = cdist(U[start:end], U[:end], "chebyshev") <= NEAR
        repeats[start:end] = np.tril(is_near, start - 1).any(1)
    return repeats


def assess(forecasts: list[Forecast], outcomes: dict[int, np.ndarray]) -> dict[str, Any] | None:
    """Spearman's correlation, averaged over outputs, or a classifier's accuracy, in windows of about 40 points.

    `outcomes` maps each successful trial's id to its minimised objectives. None if nothing was forecast.
    """
    ids, predicted, actual = [], [], []
    for forecast in forecasts:
        for index, said in enumerate(forecast.predicted):
            if (trial := forecast.first_id + index) in outcomes:
                ids.append(trial)
                predicted.append(said)
                f = torch.as_tensor(outcomes[trial], device=said.device)
                actual.append(forecast.truth(index, f.to(said.dtype) if said.is_floating_point() else f))
    if len(ids) < 3:
        return None
    P, A = (torch.stack(rows).cpu().numpy().reshape(len(ids), -1) for rows in (predicted, actual))
    windows = np.array_split(np.arange(len(ids)), max(1, len(ids) // WINDOW))
    measure = _accuracy if P.dtype == bool else _rank_correlation
    return {
        "measure": "accuracy" if P.dtype == bool else "rank correlation",
        "evaluations": [ids[window[-1]] + 1 for window in windows],
        "value": [measure(P[window], A[window]) for window in windows],
    }


def _accuracy(predicted: np.ndarray, actual: np.ndarray) -> float:
    return float((predicted == actual).mean())


def _rank_correlation(predicted: np.ndarray, actual: np.ndarray) -> float:
    """An output that is constant on either side counts as 0."""
    a, b = (rankdata(values, axis=0) - (len(values) + 1) / 2 for values in (predicted, actual))
    return float(((a * b).sum(0) / np.sqrt((a**2).sum(0) * (b**2).sum(0)).clip(min=1e-300)).mean())
