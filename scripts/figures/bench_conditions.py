"""What stating the conditions is worth: 100 evaluations of sb-arch-opt's GNCNoAct, with `when` and without.

It chooses up to three sensors and three computers, their types, and which are connected, for the least mass and
failure rate (Crawley et al., 2015). Its 29,857 designs give the exact front. It needs `pip install sb-arch-opt`.

A repeat is an evaluation of an architecture that has had one. Some come of the model's own repairs, such as adding a
missing connection, which no condition foresees.
"""

import argparse
import itertools
import warnings
from typing import Any

import numpy as np
import pandas as pd
from sb_arch_opt.problems.gnc import GNCNoAct

import torchsaea as ts
from torchsaea.indicators import is_non_dominated

BUDGET = 100
PARTS = ("sensors", "computers")


def variables(is_conditional: bool) -> dict[str, Any]:
    """In the model's order."""

    def when(**least: int) -> str | None:
        needs = " and ".join(f"{part} >= {count}" for part, count in least.items() if count > 1)
        return needs if needs and is_conditional else None

    found: dict[str, Any] = {part: ts.Integer(1, 3) for part in PARTS}
    for part, number in itertools.product(PARTS, (1, 2, 3)):
        found[f"{part}_type{number}"] = ts.Choice(["A", "B", "C"], when=when(**{part: number}))
    for sensor, computer in itertools.product((1, 2, 3), repeat=2):
        found[f"link{sensor}{computer}"] = ts.Choice([False, True], when=when(sensors=sensor, computers=computer))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--algorithm", default="auto")
    parser.add_argument("--seeds", nargs=2, type=int, default=[0, 10], metavar=("FIRST", "END"))
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    model = GNCNoAct()
    every = model.evaluate(model.all_discrete_x[0])
    front = every[is_non_dominated(every)]
    low = front.min(0)
    span = np.ptp(front, axis=0)
    conditional = ts.Problem(None, variables=variables(True), n_obj=2).space
    runs = []
    for seed, is_conditional in itertools.product(range(*given.seeds), (False, True)):
        study = ts.Study(ts.Problem(None, variables=variables(is_conditional), n_obj=2), given.algorithm, seed=seed)
        for _ in range(BUDGET):
            (trial,) = study.ask()
            study.tell(trial, model.evaluate(trial.x[None])[0])
        result = study.result()
        X = result.history.X
        runs.append(
            {
                "when": is_conditional,
                "igd+": ts.igd_plus((result.F - low) / span, (front - low) / span),
                "foreseeable repeats": BUDGET - len(np.unique(conditional.canonical(X), axis=0)),
                "all repeats": BUDGET - len(np.unique(model.correct_x(X.copy())[0], axis=0)),
            }
        )
        print(seed, runs[-1], flush=True)
    print(pd.DataFrame(runs).groupby("when").agg(["mean", "sem"]).round(4).T)


if __name__ == "__main__":
    main()
