"""The tables on real problems in docs/results/auto.md, and the README's plot, from stored runs.

Usage: python scripts/real/tables.py [FOLDER]
"""

import sys
from pathlib import Path

import moocore
import numpy as np
import pandas as pd
import store
import suite
from matplotlib.figure import Figure
from scipy.stats import gmean
from structures import MATERIALS

NAMES = {"auto": "auto", "0.2.0": "0.2.0", "nsga2": "NSGA-II", "tpe": "TPE", "asf-de": "ASF/DE", "mcea-d": "MCEA/D"}
BAYESIAN = {"auto": "auto", "gpsampler": "GPSampler", "qnehvi": "qnehvi"}
PLOT = Path(__file__).parents[2] / "docs" / "results" / "auto.png"


def show(table: pd.DataFrame) -> None:
    table = table.reset_index()
    for row in [list(table.columns), ["---"] * table.shape[1], *table.to_numpy().tolist()]:
        print("|", " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row), "|")
    print()


def scored(folder: Path) -> pd.DataFrame:
    """A row for each run. One with no feasible design scores as the worst with one at its budget, and at least 1."""
    fronts, rows = {name: store.front(name) for name in suite.PROBLEMS}, []
    for file in sorted(folder.glob("*/*.npz")):
        (name, budget, seed), run = file.stem.split("_"), store.load(file)
        score, ms = store.score(run, fronts[name]), 1000 * float(run.seconds) / int(budget)
        rows.append((file.parent.name, name, int(budget), int(seed), score, run.feasible.any(), ms))
    runs = pd.DataFrame(rows, columns=["label", "Problem", "budget", "seed", "score", "feasible", "ms"])
    worst = runs.groupby(["Problem", "budget"]).score.transform("max").fillna(1).clip(lower=1)
    return runs.assign(score=runs.score.fillna(worst))


def by_label(runs: pd.DataFrame, names: dict[str, str], column: str = "score", how: str = "mean") -> pd.DataFrame:
    table = runs.pivot_table(index="Problem", columns="label", values=column, aggfunc=how)
    return table.reindex(columns=list(names)).rename(columns=names)


def against_peers(runs: pd.DataFrame) -> None:
    means, worst = by_label(runs, NAMES), by_label(runs, NAMES, how="max")
    ratios = {"Mean, over 0.2.0": means["auto"] / means["0.2.0"], "Worst, over 0.2.0": worst["auto"] / worst["0.2.0"]}
    table = means.assign(**ratios)
    table.loc["Geometric mean"] = table.agg(gmean)
    show(table)
    show(by_label(runs, NAMES, "feasible", "sum").astype(str) + " of " + by_label(runs, NAMES, how="count").astype(str))
    show(by_label(runs, NAMES, "ms"))


def materials(folder: Path, label: str) -> None:
    """How many runs have every material of the boom on their front, and their lightest designs."""
    runs = [store.load(file) for file in sorted(folder.glob(f"{label}/boom_300_?.npz"))]
    found = [set(run.X[run.feasible][moocore.is_nondominated(run.F[run.feasible]), 0]) for run in runs]
    lightest = np.sort([run.F[run.feasible, 0].min() for run in runs]).round(2)
    print(f"{label}: all materials in {sum(len(one) == len(MATERIALS) for one in found)} of {len(runs)}; kg {lightest}")


def ablation(runs: pd.DataFrame) -> None:
    scores = runs.pivot_table(index=["Problem", "seed"], columns="label", values="score")
    parts = scores.filter(like="auto:")
    # A mean of logarithms skips the seeds and problems that a part was not run on.
    logs = parts.div(scores["auto"], axis=0).apply(np.log).groupby("Problem").mean().dropna(how="all").T
    show(logs.assign(**{"Geometric mean": logs.mean(axis=1)}).apply(np.exp).rename("`{}`".format))


def plot(runs: pd.DataFrame) -> None:
    figure = Figure(figsize=(9, 4.2), layout="constrained")
    axes, names = figure.subplots(), list(suite.HALVES["held-out"])
    colours = ["#d1495b", "#edae49", "#00798c", "#66a182", "#30638e", "#8d96a3"]
    for place, (label, colour, marker) in enumerate(zip(NAMES, colours, "oDs^vP", strict=True)):
        own = runs[runs.label == label]
        x, found = own.Problem.map(names.index) + 0.13 * (place - 2.5), own.feasible
        legend = f"{'auto in 0.2.0' if label == '0.2.0' else NAMES[label]} ({own.seed.nunique()})"
        axes.scatter(x[found], own.score[found], s=26, c=colour, marker=marker, alpha=0.8, linewidths=0, label=legend)
        axes.scatter(x[~found], own.score[~found], s=26, c=colour, marker="x")
    for index in range(1, len(names), 2):
        axes.axvspan(index - 0.5, index + 0.5, color="#f3f3f3", zorder=0)
    ticks = [f"{name}\n{suite.load(name).n_var} variables" for name in names]
    axes.set(yscale="log", xticks=range(len(names)), xticklabels=ticks, xlim=(-0.5, len(names) - 0.5))
    axes.set_ylabel("Distance to the best-known front (IGD+)\nLower is better")
    axes.set_title(
        "Held-out real problems after 300 evaluations. A mark is one run; × found nothing feasible.", size=11
    )
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=6, frameon=False, title="Optimiser (seeds)", columnspacing=1)
    figure.savefig(PLOT, dpi=120)


def main(folder: Path) -> None:
    runs = scored(folder)
    final = runs.query("budget == 300 and seed < 5")
    for half, names in suite.HALVES.items():
        print(f"## {half}\n")
        against_peers(final[final.Problem.isin(list(names))])
    print("## Further seeds\n")
    show(runs.query("budget == 300 and seed >= 100").groupby(["Problem", "label"]).score.agg(["mean", "sem", "count"]))
    print("## NSGA-II with ten times the budget\n")
    show(runs.query("budget == 3000 and label == 'nsga2'").set_index("Problem")[["score", "feasible"]])
    print("## Bayesian optimisers\n")
    for column, how in (("score", "mean"), ("ms", "mean"), ("score", "count")):
        show(by_label(runs.query("budget == 60"), BAYESIAN, column, how))
    print("## Ablation\n")
    ablation(runs.query("budget == 300"))
    for label in ("auto", "0.2.0"):
        materials(folder, label)
    plot(final[final.Problem.isin(list(suite.HALVES["held-out"]))])


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else store.RUNS)
