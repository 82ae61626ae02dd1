"""The transformations of Huband, Hingston, Barone and While (2006), under the paper's names."""

import numpy as np


def s_linear(y: np.ndarray, A: float = 0.35) -> np.ndarray:
    return np.abs(y - A) / np.where(y <= A, A, 1 - A)


def s_decept(y: np.ndarray, A: float = 0.35, B: float = 0.001, C: float = 0.05) -> np.ndarray:
    below = np.floor(y - A + B) * (1 - C + (A - B) / B) / (A - B)
    above = np.floor(A + B - y) * (1 - C + (1 - A - B) / B) / (1 - A - B)
    return 1 + (np.abs(y - A) - B) * (below + above + 1 / B)


def s_multi(y: np.ndarray, B: float, A: float = 30, C: float = 0.35) -> np.ndarray:
    half = s_linear(y, C) / 2
    return (1 + np.cos((4 * A + 2) * np.pi * (0.5 - half)) + 4 * B * half**2) / (B + 2)


def b_flat(y: np.ndarray, A: float = 0.8, B: float = 0.75, C: float = 0.85) -> np.ndarray:
    """Rounded, as in PlatEMO: an error of -1e-17 would become NaN under WFG1's power of 0.02."""
    return np.round(np.interp(y, [0, B, C, 1], [0, A, A, 1]), 4)


def b_param(y: np.ndarray, u: np.ndarray, A: float = 0.98 / 49.98, B: float = 0.02, C: float = 50) -> np.ndarray:
    return y ** (B + (C - B) * (A - (1 - 2 * u) * np.abs(np.floor(0.5 - u) + A)))


def r_sum(y: np.ndarray) -> np.ndarray:
    return y.mean(-1)


def r_nonsep(y: np.ndarray) -> np.ndarray:
    """Fully non-separable, over the last axis. Sorting gives the sum of all pairwise differences."""
    size = y.shape[-1]
    differences = 2 * (np.sort(y) * (2 * np.arange(size) - size + 1)).sum(-1)
    half = -(-size // 2)
    return (y.sum(-1) + differences) / (half * (1 + 2 * size - 2 * half))


def mean_before(y: np.ndarray) -> np.ndarray:
    """For each column of (n, D) but the first, the mean of those before it."""
    return y.cumsum(1)[:, :-1] / np.arange(1, y.shape[1])


def mean_after(y: np.ndarray) -> np.ndarray:
    """For each column of (n, D) but the last, the mean of those after it."""
    return mean_before(y[:, ::-1])[:, ::-1]
