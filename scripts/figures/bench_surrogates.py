"""Held-out R² and fitting time of every regressor, beside BoTorch's SingleTaskGP, on six functions.

Each learns from a Latin hypercube, and is tested on 1,000 uniform points. Times are CPU seconds on one thread.
Finished fits are kept in runs/surrogates.json, so the script can be stopped and resumed.
"""

import argparse
import json
import math
import statistics
import sys
import time
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any

import torch
from botorch import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from gpytorch.mlls import ExactMarginalLogLikelihood
from torch import Tensor

import torchsaea as ts
from torchsaea.operators.random import Random
from torchsaea.operators.sampling import latin_hypercube
from torchsaea.surrogates.names import SURROGATES, make_surrogate

RESULTS = Path("runs/surrogates.json")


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
    rng, model = Random(seed), make(spec)
    X = torch.cat([latin_hypercube(rng, n, d), rng.uniform(1000, d)])
    Y = function(X, rng).unsqueeze(1)
    torch.manual_seed(seed)
    started = time.process_time()
    model.fit(X[:n], Y[:n])
    seconds = time.process_time() - started
    return 1 - float((model(X[n:]) - Y[n:]).square().mean() / Y[n:].var(correction=0)), seconds


def main() -> None:
    regressors = [name for name in SURROGATES if not make(name).is_classifier]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=["SingleTaskGP", *regressors, "reduced:surrogate=gp"])
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--minutes", type=float, default=math.inf, help="stop after this long, with exit code 1")
    arguments, started = parser.parse_args(), time.monotonic()
    torch.set_num_threads(1)
    RESULTS.parent.mkdir(exist_ok=True)
    done = json.loads(RESULTS.read_text()) if RESULTS.exists() else {}
    for spec in ("SingleTaskGP", "gp", "svr", "rbf", "mlp:steps=1"):  # so that no fit pays for an import
        measure(spec, "Bowl", 0)
    # The models take turns, so that a busy spell of the machine slows all alike.
    for seed, case, spec in product(arguments.seeds, CASES, arguments.models):
        if (key := f"{spec}|{case}|{seed}") not in done:
            if time.monotonic() - started > 60 * arguments.minutes:
                sys.exit("Out of time: run it again to carry on.")
            done[key] = measure(spec, case, seed)
            RESULTS.write_text(json.dumps(done))
    print("| Model |", " | ".join(CASES), "| CPU s |\n" + "|---" * (len(CASES) + 2) + "|")
    for spec in arguments.models:
        means = [
            [statistics.mean(done[f"{spec}|{case}|{seed}"][part] for seed in arguments.seeds) for case in CASES]
            for part in (0, 1)
        ]
        print(f"| `{spec}` |", " | ".join(f"{r2:.2f}" for r2 in means[0]), f"| {sum(means[1]):.2g} |")


if __name__ == "__main__":
    main()
