"""Stored runs, and the best-known fronts that they are scored against."""

from pathlib import Path
from typing import NamedTuple

import moocore
import numpy as np

RUNS = Path("runs/real")
FRONTS = Path(__file__).parent / "fronts"
FRONT_SIZE = 100


class Run(NamedTuple):
    X: np.ndarray
    F: np.ndarray  # minimised
    feasible: np.ndarray
    seconds: float  # of CPU, without the evaluations


def path(folder: Path, label: str, name: str, budget: int, seed: int) -> Path:
    return folder / label / f"{name}_{budget}_{seed}.npz"


def save(file: Path, run: Run) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    with (draft := file.with_suffix(".part")).open("wb") as stream:
        np.savez(stream, **run._asdict())
    draft.replace(file)


def load(file: Path) -> Run:
    with np.load(file) as arrays:
        return Run(**arrays)


def best_known(folder: Path, name: str, size: int) -> tuple[np.ndarray, np.ndarray]:
    """X and F of at most `size` designs, spread evenly over the front of all stored runs."""
    runs = [load(file) for file in sorted(folder.glob(f"*/{name}_*.npz"))]
    X, F = np.vstack([run.X[run.feasible] for run in runs]), np.vstack([run.F[run.feasible] for run in runs])
    front = moocore.is_nondominated(F)
    X, F = X[front], F[front]
    Y = F / np.ptp(F, axis=0).clip(1e-12)
    chosen = sorted(set(F.argmin(0)))
    gaps = np.linalg.norm(Y[:, None] - Y[chosen], axis=2).min(1)
    while len(chosen) < min(size, len(F)):
        chosen.append(gaps.argmax())
        gaps = np.minimum(gaps, np.linalg.norm(Y - Y[chosen[-1]], axis=1))
    return X[chosen], F[chosen]


def front(name: str) -> np.ndarray:
    return np.loadtxt(FRONTS / f"{name}.csv", delimiter=",", ndmin=2)


def score(run: Run, known: np.ndarray) -> float:
    """IGD+, with each objective scaled so that the `known` front spans 1. NaN if no design is feasible."""
    span = np.ptp(known, axis=0)
    return moocore.igd_plus(run.F[run.feasible] / span, known / span) if run.feasible.any() else np.nan
