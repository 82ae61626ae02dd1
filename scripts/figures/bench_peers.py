"""Our algorithms beside DDMTOLab's and pymoo's, on DTLZ2 with 3 objectives and 300 evaluations.

It needs the extra `peers`. Both sides call the same objective function, and are scored on all that they evaluated.
Times are CPU seconds on one thread.
"""

import contextlib
import io
import time
from importlib import import_module
from typing import Any

import numpy as np
import torch
from pymoo.algorithms.moo.moead import MOEAD
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from pymoo.util.ref_dirs import get_reference_directions

import torchsaea as ts
from torchsaea.indicators import front_of

BUDGET = 300
SEEDS = 5
VARIABLES = 50
# DDMTOLab tries the function on this many points before it starts.
TRIAL_POINTS = 3
# For each of our algorithms, DDMTOLab's class and the arguments that give it the same settings.
DDMTOLAB: dict[str, tuple[str, dict[str, Any]]] = {
    "mcea-d": ("MCEA_D", {"n": 100}),
    "cps-moea": ("CPS_MOEA", {"n": 100, "M": 5}),
    "moead": ("MOEA_D", {"n": 100}),
    "rvea": ("RVEA", {"n": 100}),
}
# This one is compared with pymoo's MOEA/D.
PYMOO = "moead-de"


def run_pymoo(objectives: Any, seed: int) -> None:
    problem = Problem(n_var=VARIABLES, n_obj=3, xl=0, xu=1)
    problem._evaluate = lambda X, out, *_, **__: out.update(F=objectives(X))
    weights = get_reference_directions("das-dennis", 3, n_partitions=12)
    minimize(problem, MOEAD(weights, n_neighbors=10), ("n_eval", BUDGET), seed=seed)


def run_ddmtolab(algorithm: str, objectives: Any, seed: int) -> None:
    name, arguments = DDMTOLAB[algorithm]
    peer = getattr(import_module(f"ddmtolab.Algorithms.STMO.{name}"), name)
    problem = import_module("ddmtolab.Methods.mtop").MTOP()
    problem.add_task(objectives, dim=VARIABLES)
    np.random.seed(seed)
    peer(problem, max_nfes=BUDGET, save_data=False, **arguments).optimize()


def measure(side: str, algorithm: str, seed: int) -> tuple[float, float]:
    """The CPU seconds and the IGD of one run."""
    problem = ts.get_problem("dtlz2", 3, VARIABLES)
    evaluated = []

    def objectives(X: np.ndarray) -> np.ndarray:
        evaluated.append(problem.evaluate(X))
        return evaluated[-1]

    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        started = time.process_time()
        if side == "ours":
            evaluated.append(ts.minimize(problem, algorithm, budget=BUDGET, seed=seed).history.F)
        elif algorithm == PYMOO:
            run_pymoo(objectives, seed)
        else:
            run_ddmtolab(algorithm, objectives, seed)
        seconds = time.process_time() - started
    F = np.concatenate(evaluated)[: BUDGET + TRIAL_POINTS]
    return seconds, ts.igd(front_of(F), problem.pareto_front())


def main() -> None:
    torch.set_num_threads(1)
    print("| Algorithm | Ours, CPU s | Peer, CPU s | Times as fast | Our IGD | Peer's IGD |\n" + "|---" * 6 + "|")
    for algorithm in [*DDMTOLAB, PYMOO]:
        # The sides take turns, so that a busy machine slows both alike. The first pair pays for the imports.
        pairs = [[measure(side, algorithm, seed) for side in ("ours", "peer")] for seed in [0, *range(SEEDS)]]
        runs = np.array(pairs[1:])
        ratios = runs[:, 1, 0] / runs[:, 0, 0]
        (our_seconds, our_igd), (peer_seconds, peer_igd) = np.median(runs, axis=0)
        speed = f"{np.median(ratios):.1f} ({ratios.min():.1f} to {ratios.max():.1f})"
        print(f"| `{algorithm}` | {our_seconds:.2g} | {peer_seconds:.2g} | {speed} | {our_igd:.3g} | {peer_igd:.3g} |")


if __name__ == "__main__":
    main()
