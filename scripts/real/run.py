"""Runs one optimiser on real problems, and stores every evaluation. Runs that are stored already are skipped.

    python scripts/real/run.py auto --problems tuned held-out --seeds 0 1 2 3 4

The optimiser is nsga2, tpe, gpsampler or any torchsaea algorithm. For best-known fronts, `polish` is NSGA-II from the
best stored designs, and `uniform` from the diagonal of the box. To measure another release, put it on PYTHONPATH and
give a --label. It exits with 3 if --seconds ran out first.
"""

import argparse
import itertools
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import optimisers
import store
import suite

import torchsaea as ts


def spend(record: optimisers.Record, optimiser: str, name: str, budget: int, seed: int, folder: Path) -> None:
    if optimiser == "nsga2":
        # The default population of 100 would spend a small budget on three generations.
        optimisers.nsga2(record, 20 if budget <= 300 else 40, budget, seed)
    elif optimiser == "polish":
        optimisers.nsga2(record, 60, budget, seed, start=store.best_known(folder, name, 60)[0])
    elif optimiser == "uniform":
        # Designs whose variables are all alike are what an engineer would try first, and random ones never are.
        low, high = record.problem.bounds.T
        start = low + np.linspace(0.01, 1, 40)[:, None] * (high - low)
        whole = [not isinstance(kind, ts.Real) for kind in record.problem.variables.values()]
        optimisers.nsga2(record, 40, budget, seed, start=np.where(whole, start.round(), start))
    elif optimiser == "qnehvi":
        F = store.best_known(folder, name, store.FRONT_SIZE)[1]
        reference = (F.max(0) + 0.1 * np.ptp(F, axis=0)) * record.problem.signs
        optimisers.ours(record, ts.algorithms.qnehvi(initial=20, reference=reference.tolist()), budget, seed)
    elif optimiser in ("tpe", "gpsampler"):
        optimisers.by_optuna(record, optimiser, budget, seed)
    else:
        optimisers.ours(record, optimiser, budget, seed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("optimiser")
    parser.add_argument("--label", help="the name to store it under")
    parser.add_argument("--problems", nargs="+", default=["tuned"], choices=[*suite.HALVES, *suite.PROBLEMS])
    parser.add_argument("--seeds", type=int, nargs="+", default=range(5))
    parser.add_argument("--budget", type=int, default=300)
    parser.add_argument("--out", type=Path, default=store.RUNS)
    parser.add_argument("--seconds", type=float, default=np.inf, help="start no run after this long")
    args = parser.parse_args()
    names = [name for group in args.problems for name in suite.HALVES.get(group, [group])]
    deadline = time.monotonic() + args.seconds
    warnings.simplefilter("ignore")
    ts.minimize(ts.get_problem("maf1", 2, 2), budget=9)  # imports are not timed
    for seed, name in itertools.product(args.seeds, names):
        if (path := store.path(args.out, args.label or args.optimiser, name, args.budget, seed)).exists():
            continue
        if time.monotonic() > deadline:
            sys.exit(3)
        record, started = optimisers.Record(suite.load(name)), time.process_time()
        spend(record, args.optimiser, name, args.budget, seed, args.out)
        seconds = time.process_time() - started - record.seconds
        F, G = np.hsplit(np.array(record.values[: args.budget]), [record.problem.n_obj])
        feasible = np.isfinite(F).all(1) & (G <= 0).all(1)
        store.save(path, store.Run(np.array(record.X[: args.budget]), F, feasible, seconds))
        print(f"{path}: {feasible.sum()} feasible, {1000 * seconds / args.budget:.1f} ms a proposal", flush=True)


if __name__ == "__main__":
    main()
