"""Held-out R² and fitting time of the main regressors, beside BoTorch's SingleTaskGP, on six functions.

Each learns from a Latin hypercube, and is tested on 1,000 uniform points. Times are CPU seconds on one thread.
"""

import argparse
import math
import time
from collections.abc import Callable
from typing import Any

import torch
from botorch import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from gpytorch.mlls import ExactMarginalLogLikelihood
from torch import Tensor

import torchsaea as ts
from torchsaea.operators.random import Random
from torchsaea.operators.sampling import latin_hypercube
from torchsaea.surrogates.names import make_surrogate

MODELS = [
    "SingleTaskGP",
    "gp",
    "quadratic-gp",
    "committee",
    "kriging",
    "rbf",
    "polynomial",
    "svr",
    "network",
    "reduced",
]
SEED = 0


def bowl(X: Tensor, rng: Random) -> Tensor:
    return (X - rng.uniform(X.shape[1])).square().sum(1)


def ellipsoid(X: Tensor, rng: Random) -> Tensor:
    """Rotated, with curvatures from 1 down to 0.001."""
    d = X.shape[1]
    rotated = (X - rng.uniform(d)) @ torch.linalg.qr(rng.normal(d, d)).Q
    return rotated.square() @ torch.logspace(0, -3, d, dtype=X.dtype)


def friedman(X: Tensor, rng: Random) -> Tensor:
    return 10 * (math.pi * X[:, 0] * X[:, 1]).sin() + 20 * (X[:, 2] - 0.5) ** 2 + 10 * X[:, 3] + 5 * X[:, 4]


def wave(X: Tensor, rng: Random) -> Tensor:
    return (6 * X[:, 0] + rng.uniform(1)).sin() + X[:, 1] * (4 * X[:, 2]).cos()


def dtlz2(X: Tensor, rng: Random) -> Tensor:
    return torch.from_numpy(ts.get_problem("dtlz2", 3, X.shape[1]).evaluate(X.numpy())[:, 0])


# The function, its variables and its training points. The first three are quadratic.
CASES: dict[str, tuple[Callable[[Tensor, Random], Tensor], int, int]] = {
    "Bowl": (bowl, 10, 60),
    "Ellipsoid": (ellipsoid, 30, 150),
    "Sparse bowl": (lambda X, rng: bowl(X[:, :6], rng), 150, 150),
    "Friedman": (friedman, 20, 100),
    "Wave": (wave, 40, 120),
    "DTLZ2": (dtlz2, 80, 150),
}


class Peer:
    """SingleTaskGP as BoTorch's tutorials use it, with nothing of ours around it."""

    def fit(self, X: Tensor, Y: Tensor) -> None:
        self.model = SingleTaskGP(X, Y)
        fit_gpytorch_mll(ExactMarginalLogLikelihood(self.model.likelihood, self.model))

    def __call__(self, X: Tensor) -> Tensor:
        return self.model.posterior(X).mean.detach()


def make(spec: str) -> Any:
    return Peer() if spec == "SingleTaskGP" else make_surrogate(spec)


def measure(spec: str, case: str, seed: int) -> tuple[float, float]:
    function, d, n = CASES[case]
    rng = Random(seed)
    model = make(spec)
    X = torch.cat([latin_hypercube(rng, n, d), rng.uniform(1000, d)])
    Y = function(X, rng).unsqueeze(1)
    torch.manual_seed(seed)
    started = time.process_time()
    model.fit(X[:n], Y[:n])
    seconds = time.process_time() - started
    return 1 - float((model(X[n:]) - Y[n:]).square().mean() / Y[n:].var(correction=0)), seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=MODELS)
    models = parser.parse_args().models
    torch.set_num_threads(1)
    print("| Model |", " | ".join(CASES), "| CPU s |\n" + "|---" * (len(CASES) + 2) + "|")
    for spec in models:
        measure(spec, "Bowl", SEED)  # This fit pays for the imports.
        scores, seconds = zip(*(measure(spec, case, SEED) for case in CASES), strict=True)
        print(f"| `{spec}` |", " | ".join(f"{r2:.2f}" for r2 in scores), f"| {sum(seconds):.2g} |", flush=True)


if __name__ == "__main__":
    main()
