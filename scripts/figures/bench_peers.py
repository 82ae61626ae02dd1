"""Our algorithms beside DDMTOLab's and pymoo's, on one thread each: DTLZ2, 3 objectives, 300 evaluations.

Needs `pip install ddmtolab`. Both sides call the same objective function, and are scored on all that they
evaluated. Times are CPU seconds. Finished runs are kept in runs/peers, so the script can be stopped and resumed.
"""

import argparse
import contextlib
import json
import os
import signal
import statistics
import time
from concurrent.futures import as_completed
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from joblib.externals.loky import ProcessPoolExecutor
from pymoo.algorithms.moo.moead import MOEAD
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from pymoo.util.ref_dirs import get_reference_directions

import torchsaea as ts
from torchsaea.experiments.running.executors import ONE_THREAD
from torchsaea.indicators import front_of

BUDGET = 300
FOLDER = Path("runs/peers")
LOADED_ON_FIRST_USE = ["scipy.linalg", "sklearn.svm", "torch._dynamo", "torchsaea.study.minimize"]
BOTH = {"n": 100, "n_initial": 100}
# Our spec, then the peer's class and the arguments that give it the same settings.
PAIRS: dict[str, tuple[str, dict[str, Any]]] = {
    "mcea-d": ("MCEA_D", {"n": 100}),
    "moead": ("MOEA_D", {"n": 100}),
    "moead-de": ("pymoo", {}),
    "rvea": ("RVEA", {"n": 100}),
    "cps-moea": ("CPS_MOEA", {"n": 100, "M": 5}),
    "adsapso": ("ADSAPSO", BOTH),
    "k-rvea": ("K_RVEA", BOTH),
    "csea": ("CSEA", BOTH),
    "edn-armoea": ("EDN_ARMOEA", BOTH | {"delta": 0.08, "ke": 5}),
    "moead-ego": ("MOEA_D_EGO", {"n_initial": 100}),
    # DDMTOLab's ParEGO has BoTorch's GP, which `gp` resembles more than our default Kriging does.
    "parego:directions=100,surrogate=gp": ("ParEGO", {"n_initial": 100, "n_weights": 100}),
}


class OutOfTime(BaseException):
    """Not an Exception, so that a peer's own error handling lets it through."""


def peer_class(spec: str) -> Any:
    name = PAIRS[spec][0]
    return MOEAD if name == "pymoo" else getattr(import_module(f"ddmtolab.Algorithms.STMO.{name}"), name)


def run_peer(spec: str, objectives: Any, n_var: int, seed: int) -> None:
    if peer_class(spec) is MOEAD:
        problem = Problem(n_var=n_var, n_obj=3, xl=0, xu=1)
        problem._evaluate = lambda X, out, *_, **__: out.update(F=objectives(X))
        weights = get_reference_directions("das-dennis", 3, n_partitions=12)
        minimize(problem, MOEAD(weights, n_neighbors=10), ("n_eval", BUDGET), seed=seed)
        return
    problem = import_module("ddmtolab.Methods.mtop").MTOP()
    problem.add_task(objectives, dim=n_var)
    np.random.seed(seed)
    peer_class(spec)(problem, max_nfes=BUDGET, save_data=False, **PAIRS[spec][1]).optimize()


def out_of_time(*_: Any) -> None:
    raise OutOfTime


def timed(side: str, spec: str, n_var: int, seed: int, limit: float = 0) -> dict[str, Any]:
    """One run, stopped after `limit` CPU seconds unless that is 0. A limit makes the clock tick in 4 ms steps."""
    problem, seen, stopped = ts.get_problem("dtlz2", 3, n_var), list[np.ndarray](), True

    def objectives(X: np.ndarray) -> np.ndarray:
        seen.append(F := problem.evaluate(X))
        return F

    signal.signal(signal.SIGPROF, out_of_time)
    with open(os.devnull, "w") as silence, contextlib.redirect_stdout(silence), contextlib.redirect_stderr(silence):
        signal.setitimer(signal.ITIMER_PROF, limit)
        started = time.process_time()
        with contextlib.suppress(OutOfTime):
            if side == "peer":
                run_peer(spec, objectives, n_var, seed)
            else:
                seen.append(ts.minimize(problem, spec, budget=BUDGET, seed=seed).history.F)
            stopped = False
        seconds = time.process_time() - started
        signal.setitimer(signal.ITIMER_PROF, 0)
    F = np.concatenate(seen)
    # DDMTOLab tries the function on a few points before it starts.
    score = ts.igd(front_of(F[: BUDGET + 3]), problem.pareto_front())
    return {"seconds": seconds, "igd": score, "stopped": stopped, "evaluations": len(F)}


def compare(spec: str, n_var: int, limit: float) -> list[dict[str, Any]]:
    """Pairs of runs with the same seed: 21, or as many as fit in a minute."""
    path = FOLDER / f"{PAIRS[spec][0]}-{n_var}.json"
    if not path.exists():
        for module in LOADED_ON_FIRST_USE:
            import_module(module)
        peer_class(spec)
        pairs = [{"ours": timed("ours", spec, n_var, 0), "peer": timed("peer", spec, n_var, 0, limit)}]
        if seconds_of(pairs) < 10:
            pairs.clear()  # in a short run, the first calls' cost would show
        while len(pairs) < 21 and seconds_of(pairs) < 60:
            pairs.append({side: timed(side, spec, n_var, len(pairs)) for side in ("ours", "peer")})
        path.write_text(json.dumps(pairs))
    return json.loads(path.read_text())


def seconds_of(pairs: list[dict[str, Any]]) -> float:
    return sum(run["seconds"] for pair in pairs for run in pair.values())


def row(spec: str, n_var: int, pairs: list[dict[str, Any]]) -> str:
    def median(side: str, key: str) -> str:
        return f"{statistics.median(pair[side][key] for pair in pairs):.3g}"

    ratios, peer = [pair["peer"]["seconds"] / pair["ours"]["seconds"] for pair in pairs], pairs[0]["peer"]
    spread = f" ({min(ratios):.1f}-{max(ratios):.1f})" if len(pairs) > 1 else ""
    over, note = ("over ", f" (stopped at {peer['evaluations']} evaluations)") if peer["stopped"] else ("", "")
    return (
        f"| `{spec}` | {n_var} | {len(pairs)} | {median('ours', 'seconds')} | {over}{median('peer', 'seconds')} | "
        f"{over}{statistics.median(ratios):.1f}{spread} | {median('ours', 'igd')} | {median('peer', 'igd')}{note} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("algorithms", nargs="*", default=list(PAIRS))
    parser.add_argument("--limit", type=float, default=300, help="CPU seconds after which a peer is stopped")
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    FOLDER.mkdir(parents=True, exist_ok=True)
    print("| Algorithm | D | Seeds | Ours, s | Peer, s | Times as fast | Our IGD | Peer's IGD |\n" + "|---" * 8 + "|")
    with ProcessPoolExecutor(arguments.jobs, env=ONE_THREAD) as pool:
        cases = [(spec, n_var) for spec in arguments.algorithms for n_var in (50, 150)]
        futures = {pool.submit(compare, *case, arguments.limit): case for case in cases}
        for future in as_completed(futures):
            error = future.exception()
            print(
                f"{futures[future]} failed: {error!r}" if error else row(*futures[future], future.result()), flush=True
            )


if __name__ == "__main__":
    main()
