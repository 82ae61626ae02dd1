"""The scoreboard, which judges `auto`. It needs the extra `scoreboard`.

    python scripts/scoreboard/scoreboard.py quick before          # the tuning half, stored under the label "before"
    python scripts/scoreboard/scoreboard.py quick after --against before
    python scripts/scoreboard/scoreboard.py full auto             # the held-out half, and the manual's tables
    python scripts/scoreboard/scoreboard.py full GPSampler        # a peer

A run whose score is stored is not repeated, so the command can be stopped and started again. Delete a label's file to
measure it afresh. The full form keeps its files beside this script, and the quick form in runs/scoreboard.
"""

import argparse
import re
import time
from pathlib import Path

import cases
import pandas as pd
import standings
from cases import Case
from optimisers import PEERS, Optimiser

FOLDERS = {"quick": Path("runs/scoreboard"), "full": Path(__file__).parent / "scores"}
# The quick form ends its longest runs early.
QUICK_BUDGET = 200


def scores_of_run(optimiser: Optimiser, case: Case, budget: int, seed: int) -> pd.DataFrame:
    """A row for each checkpoint of one run."""
    target = cases.load(case.name)
    started = time.process_time()
    history = optimiser.run(target.problem, budget, seed).history
    seconds = time.process_time() - started
    F = history.F * target.problem.signs
    rows = []
    for evaluations in cases.CHECKPOINTS:
        if evaluations <= budget:
            feasible = history.feasible[:evaluations].nonzero()[0]
            rows.append({"evaluations": evaluations, "score": target.score(history.X[feasible], F[feasible])})
    return pd.DataFrame(rows).assign(
        problem=case.name,
        seed=seed,
        cpu_per_evaluation=seconds / budget,
        version=optimiser.version,
        set_up=optimiser.set_up,
    )


def run_missing(optimiser: Optimiser, chosen: list[Case], path: Path) -> None:
    """Run each of the `chosen` cases that the file at `path` lacks, and add its scores to the file."""
    stored = pd.read_csv(path) if path.exists() else pd.DataFrame(columns=["problem", "seed", "evaluations"])
    done = set(zip(stored.problem, stored.seed, stored.evaluations, strict=True))
    for case in filter(optimiser.takes, chosen):
        budget = min(case.budget, optimiser.budget)
        for seed in range(case.seeds):
            if (case.name, seed, budget) in done:
                continue
            scores = scores_of_run(optimiser, case, budget, seed)
            scores.to_csv(path, mode="a", header=not path.exists(), index=False, float_format="%.5g")
            print(case.name, *(f"{score:.3g}" for score in scores.score), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("form", choices=FOLDERS)
    parser.add_argument("label", help="a peer's name, or any other name for a version of auto")
    parser.add_argument("--algorithm", default="auto", help="auto with other options, such as auto:mutation=false")
    parser.add_argument("--only", default="", help="a regular expression for the problems or families to run")
    parser.add_argument("--budget", type=int, choices=cases.CHECKPOINTS, help="end the runs early")
    parser.add_argument("--against", help="the label to divide the scores by")
    parser.add_argument("--plot", type=Path, help="where to save the plot of the full form")
    args = parser.parse_args()

    is_quick = args.form == "quick"
    half = cases.TUNING if is_quick else cases.HELD_OUT
    chosen = [case for case in half if re.search(args.only, f"{case.family} {case.name}")]
    if is_quick and not args.budget:
        chosen = [case._replace(budget=QUICK_BUDGET) if case.budget == 600 else case for case in chosen]
    optimiser = PEERS.get(args.label, Optimiser("torchsaea", args.algorithm))
    if args.budget:
        optimiser = optimiser._replace(budget=min(args.budget, optimiser.budget))

    folder = FOLDERS[args.form]
    folder.mkdir(parents=True, exist_ok=True)
    run_missing(optimiser, chosen, folder / f"{args.label}.csv")
    scores = standings.read(folder, chosen)
    if args.against:
        standings.show_ratios(scores, args.label, args.against)
    elif not is_quick and "auto" in scores:
        standings.show_standings(scores)
        if args.plot:
            standings.plot(scores, args.plot)


if __name__ == "__main__":
    main()
