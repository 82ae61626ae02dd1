"""Tables and a plot of experiments on the real problems, from the folders that bench wrote.

    python scripts/real/tables.py runs/real-few --plot real-few.png
    python scripts/real/tables.py runs/real runs/real-batches --evaluations 100

Runs of several folders stand side by side, and are compared with the first algorithm of the first.
"""

import argparse
from pathlib import Path

import moocore
import numpy as np
import pandas as pd
import suite
from matplotlib.figure import Figure
from scipy.stats import gmean
from structures import MATERIALS

import torchsaea as ts
from torchsaea.report.drawing import style


def show(title: str, table: pd.DataFrame) -> None:
    table = table.reset_index()
    print(f"{title}\n")
    for row in [list(table.columns), ["---"] * table.shape[1], *table.to_numpy().tolist()]:
        print("|", " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row), "|")
    print()


def without_noise(experiment: ts.experiments.Experiment) -> pd.DataFrame:
    """Its results, with a noisy problem's runs scored by the true values of their designs."""
    runs = experiment.results.copy()
    for name, make in suite.WITHOUT_NOISE.items():
        known = suite.best_known(name)
        exact = make()
        for run in runs[runs.problem == f"suite:{name}"].itertuples():
            assert known is not None
            span = np.ptp(known, axis=0)
            X = experiment.result(run.algorithm, run.problem, seed=run.seed).history.X[: experiment.evaluations]
            runs.loc[run.Index, "igd_plus"] = moocore.igd_plus(exact.evaluate(X) * exact.signs / span, known / span)
    return runs


def scored(experiments: list[ts.experiments.Experiment]) -> pd.DataFrame:
    """A row for each run. One with no feasible design scores as the worst with one, and at least 1."""
    runs = pd.concat(map(without_noise, experiments)).drop_duplicates(["problem", "algorithm", "seed"])
    runs = runs.reset_index(drop=True)
    runs["Problem"] = runs.problem.str.removeprefix("suite:")
    runs["feasible"] = runs.front_size > 0
    runs["ms"] = 1000 * runs.optimiser_cpu_seconds / runs.budget
    score = runs.igd_plus.where(runs.feasible)
    worst = score.groupby(runs.Problem).transform("max").fillna(1).clip(lower=1)
    runs["score"] = score.where(runs.feasible, worst)
    return runs


def by_algorithm(runs: pd.DataFrame, column: str, how: str) -> pd.DataFrame:
    return runs.pivot_table(index="Problem", columns="algorithm", values=column, aggfunc=how, sort=False)


def with_geometric_means(table: pd.DataFrame) -> pd.DataFrame:
    """Over the problems that every column has."""
    return pd.concat([table, table.dropna().agg(gmean).to_frame("Geometric mean").T]).rename_axis("Problem")


def compare(runs: pd.DataFrame, first: str) -> None:
    means = by_algorithm(runs, "score", "mean")
    show("Mean IGD+", with_geometric_means(means))
    if first in means and means.shape[1] > 1:
        ratios = means.drop(columns=first).div(means[first], axis=0).dropna(how="all")
        show(f"Each of the others over {first}", with_geometric_means(ratios))
    counts = by_algorithm(runs, "feasible", "count").astype(str)
    show("Runs with a feasible design", by_algorithm(runs, "feasible", "sum").astype(str) + " of " + counts)
    show("CPU milliseconds a proposal", by_algorithm(runs, "ms", "mean"))


def materials(experiment: ts.experiments.Experiment) -> None:
    """How many runs have every material of the boom on their front."""
    runs = experiment.results[experiment.results.problem == "suite:boom"]
    for label, seeds in runs.groupby("algorithm", sort=False).seed:
        complete = 0
        for seed in seeds:
            history = experiment.result(label, "suite:boom", seed=seed).history
            rows = np.flatnonzero(history.feasible[: experiment.evaluations])
            front = rows[moocore.is_nondominated(history.F[rows])] if len(rows) else rows
            complete += len(set(history.X[front, 0])) == len(MATERIALS)
        print(f"{label}: all the boom's materials in {complete} of {len(seeds)} runs")


def plot(runs: pd.DataFrame, path: Path) -> None:
    figure = Figure(figsize=(9, 4.2), layout="constrained")
    axes = figure.subplots()
    names = runs.Problem.unique().tolist()
    groups = runs.groupby("algorithm", sort=False)
    for place, (label, own) in enumerate(groups):
        look = style(place)
        x = own.Problem.map(names.index) + 0.8 * ((place + 0.5) / len(groups) - 0.5)
        found = own.feasible
        axes.plot(x[found], own.score[found], **look, linestyle="", alpha=0.8, label=f"{label} ({own.seed.nunique()})")
        axes.plot(x[~found], own.score[~found], "x", color=look["color"])
    for index in range(1, len(names), 2):
        axes.axvspan(index - 0.5, index + 0.5, color="#f3f3f3", zorder=0)
    sizes = runs.groupby("Problem").n_var.first()
    ticks = [f"{name}\n{sizes[name]} variables" for name in names]
    axes.set(yscale="log", xticks=range(len(names)), xticklabels=ticks, xlim=(-0.5, len(names) - 0.5))
    axes.set_ylabel("Distance to the best-known front (IGD+)\nLower is better")
    title = f"Problems that auto was not tuned on, after {runs.budget.max()} evaluations."
    axes.set_title(f"{title} A mark is one run; × found nothing feasible.", size=11)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=6, frameon=False, title="Optimiser (seeds)", columnspacing=1)
    figure.savefig(path, dpi=120)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--evaluations", type=int, help="read the runs after so many evaluations")
    parser.add_argument("--plot", type=Path, help="where to save the plot of the fresh problems")
    args = parser.parse_args()
    experiments = [ts.experiments.load(folder) for folder in args.folders]
    if args.evaluations:
        experiments = [one.after(args.evaluations) for one in experiments]
    runs = scored(experiments)
    if runs.budget.nunique() > 1:
        raise SystemExit("The runs have different budgets. Give --evaluations.")
    for group, names in {**suite.GROUPS, "all": suite.PROBLEMS}.items():
        if len(own := runs[runs.Problem.isin(list(names))]):
            print(f"## {group}\n")
            compare(own, experiments[0].algorithms[0])
    for experiment in experiments:
        materials(experiment)
    if args.plot:
        plot(runs[runs.Problem.isin(list(suite.GROUPS["fresh"]))], args.plot)


if __name__ == "__main__":
    main()
