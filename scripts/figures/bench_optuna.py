"""OptunaSampler against Optuna's TPESampler and GPSampler, all through `study.optimize`. Finished runs are kept.

Every sampler has Optuna's defaults, but that GPSampler is told that the objective is deterministic.
"""

import argparse
import json
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import optuna
import pandas as pd
from check_analysis import problem_named

import torchsaea as ts
from torchsaea.indicators import front_of

SAMPLERS: dict[str, Callable[[int], optuna.samplers.BaseSampler]] = {
    "TPE": lambda seed: optuna.samplers.TPESampler(seed=seed),
    "GP": lambda seed: optuna.samplers.GPSampler(seed=seed, deterministic_objective=True),
    "torchsaea": lambda seed: ts.integrations.OptunaSampler(seed=seed),
}
PROBLEMS: dict[str, Callable[[], ts.Problem]] = {
    "maf1": lambda: ts.get_problem("maf1", 3, 10, shift=1),
    "spring": lambda: problem_named("spring"),
    "coating": lambda: problem_named("coating"),
}
# Few, since GPSampler takes about a second for each.
TRIALS = {"maf1": 60, "spring": 40, "coating": 60}


def suggested(trial: optuna.Trial, name: str, kind: Any) -> float:
    if isinstance(kind, ts.Choice):
        return kind.number(trial.suggest_categorical(name, kind.options))
    suggest: Any = trial.suggest_int if isinstance(kind, ts.Integer) else trial.suggest_float
    return suggest(name, kind.low, kind.high, log=kind.log, step=kind.step)


def run(problem: ts.Problem, sampler: optuna.samplers.BaseSampler, trials: int) -> dict[str, Any]:
    def objective(trial: optuna.Trial) -> list[float]:
        X = np.array([[suggested(trial, name, kind) for name, kind in problem.variables.items()]])
        values = problem.evaluate(X)
        for index, margin in enumerate(problem.margins(X, values)[0]):
            trial.set_constraint(str(index), margin)
        return (values[0, : problem.n_obj] * problem.signs).tolist()

    study, started = optuna.create_study(directions=["minimize"] * problem.n_obj, sampler=sampler), time.process_time()
    study.optimize(objective, trials, catch=ts.EvaluationError)
    return {"front": [trial.values for trial in study.best_trials], "seconds": time.process_time() - started}


def scored(runs: pd.DataFrame) -> pd.Series:
    """Hypervolumes up to 1.1, where the front of all the problem's runs together spans 0 to 1."""
    joint = front_of(np.array([point for front in runs["front"] for point in front]))
    low, span, ref = joint.min(0), np.ptp(joint, axis=0), np.full(joint.shape[1], 1.1)
    return runs["front"].map(lambda front: float(ts.hypervolume((front - low) / span, ref)) if front else 0.0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samplers", nargs="+", default=list(SAMPLERS))
    parser.add_argument("--problems", nargs="+", default=list(PROBLEMS))
    parser.add_argument("--seeds", type=int, nargs="+", default=range(3))
    parser.add_argument("--out", type=Path, default=Path("runs", "bench-optuna"))
    given = parser.parse_args()
    given.out.mkdir(parents=True, exist_ok=True)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore")
    for name in given.problems:
        rows = []
        for label in given.samplers:
            for seed in given.seeds:
                if not (file := given.out / f"{name}-{label}-{seed}.json").exists():
                    file.write_text(json.dumps(run(PROBLEMS[name](), SAMPLERS[label](seed), TRIALS[name])))
                rows.append({"sampler": label} | json.loads(file.read_text()))
        runs = pd.DataFrame(rows).assign(hypervolume=scored).groupby("sampler")
        print(name, runs.agg({"hypervolume": ["mean", "min", "max"], "seconds": "mean"}).round(3), sep="\n")


if __name__ == "__main__":
    main()
