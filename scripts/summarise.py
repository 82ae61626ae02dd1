"""The tables of docs/results.md and docs/auto.md, and the README's plot, from finished experiments.

Usage: python scripts/summarise.py runs/NAME ..., after `torchsaea bench scripts/experiments/NAME.toml`.
"""

import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import gmean

from torchsaea import experiments
from torchsaea.experiments.published import published_means
from torchsaea.experiments.statistics import compare

CASE = ["problem", "n_obj", "n_var"]
TUNED_ON = ["maf2", "maf3", "maf5", "maf7", "maf12"]
PLOT = Path(__file__).parents[1] / "docs" / "auto.png"


def show(table: pd.DataFrame) -> None:
    table = table.reset_index().rename(
        columns={"problem": "Problem", "n_obj": "M", "n_var": "D", "algorithm": "Algorithm"}
    )
    rows = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy().tolist()]
    print(
        *(
            "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row) + " |"
            for row in rows
        ),
        "",
        sep="\n",
    )


def means(results: pd.DataFrame, column: str = "igd") -> pd.DataFrame:
    return results.pivot_table(index=CASE, columns="algorithm", values=column, sort=False)


def published(budget: int) -> pd.DataFrame:
    return means(published_means().query(f"budget == {budget} and metric == 'igd'"), "mean")


def beside_published(results: pd.DataFrame) -> None:
    ours = means(results)
    theirs = published(results.budget[0]).reindex(ours.index)[ours.columns]
    cells = ours.map("{:.3g}".format) + theirs.map(" ({:.3g})".format)
    show(
        cells.unstack("n_var" if ours.shape[1] > 1 else "n_obj", sort=False)
        .sort_index(axis=1, level=1, sort_remaining=False)
        .pipe(lambda table: table.set_axis([f"{name}, {size}" for name, size in table.columns], axis=1))
    )
    show((ours / theirs).groupby("n_var").agg(gmean))
    if "aof-de" in ours:
        print("asf-de below aof-de:", (ours["asf-de"] < ours["aof-de"]).groupby("n_var").sum().to_dict())
        for n_var, part in results.groupby("n_var"):
            print(n_var, compare(part, "asf-de").totals, sep="\n")


def by_algorithm(results: pd.DataFrame) -> None:
    table = means(results).T
    table.columns = [f"{problem}, M = {n_obj}, D = {n_var}" for problem, n_obj, n_var in table.columns]
    show(table.assign(**{"CPU s": results.groupby("algorithm").cpu_seconds.mean()}).rename("`{}`".format))


def auto_maf(results: pd.DataFrame) -> None:
    ours = means(results)["auto"]
    theirs = published(500).reindex(ours.index).dropna(axis=1)
    best = theirs.min(axis=1)
    ratios = ours / best
    table = ratios.unstack(["n_var", "n_obj"], sort=False).sort_index(axis=1)
    show(table.set_axis([f"D = {n_var}, M = {n_obj}" for n_var, n_obj in table.columns], axis=1))
    tuned = ratios.index.get_level_values("problem").isin(TUNED_ON)
    for label, part in {"all": ratios, "tuned on": ratios[tuned], "held out": ratios[~tuned]}.items():
        for n_var, cases in part.groupby("n_var"):
            print(
                f"{label}, D = {n_var}: {gmean(cases):.2f}, median {cases.median():.2f},",
                f"below in {(cases < 1).sum()} of {len(cases)}",
            )
    plot(theirs.assign(auto=ours).div(best, axis=0))


def plot(ratios: pd.DataFrame) -> None:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    order = ratios.agg(gmean).sort_values(ascending=False).index
    for axes, (n_var, part) in zip(
        figure.subplots(1, 2, sharex=True, sharey=True), ratios.groupby("n_var"), strict=True
    ):
        for row, name in enumerate(order):
            colour = "#d1495b" if name == "auto" else "#4a6274"
            axes.scatter(
                part[name], row + np.linspace(-0.2, 0.2, len(part)), s=9, color=colour, alpha=0.4, linewidths=0
            )
            axes.scatter(gmean(part[name]), row, marker="D", s=42, color=colour, edgecolors="white", zorder=3)
            axes.annotate(
                f"{gmean(part[name]):.2f}", (1.01, row), xycoords=("axes fraction", "data"), va="center", color=colour
            )
        axes.axvline(1, color="grey", linewidth=0.8, zorder=0)
        axes.set(xscale="log", yticks=range(len(order)), yticklabels=order, title=f"{n_var} variables")
        axes.spines[["top", "right"]].set_visible(False)
    figure.supxlabel(
        "IGD over the best published IGD, lower is better. Dots: 33 MaF cases. Diamonds: geometric mean.", fontsize=10
    )
    figure.savefig(PLOT, dpi=120)


def auto_shifted(results: pd.DataFrame) -> None:
    table = means(results)
    table["ratio"] = table["auto"] / table[["asf-de", "mcea-d"]].min(axis=1)
    show(table)
    rotated = pd.Series(table.index.get_level_values("problem").str.contains("rotate"), table.index, name="rotated")
    show(table.groupby([rotated, "n_var"])[["ratio"]].agg(gmean))


def engineering(results: pd.DataFrame) -> None:
    results = results.assign(problem=results.problem.str.rpartition(":")[2])
    table = means(results, "hv")
    show(
        table.map("{:.5g}".format).assign(
            **{"auto / best other": table["auto"] / table.drop(columns="auto").max(axis=1)}
        )
    )
    show(means(results, "cpu_seconds"))


def qparego(results: pd.DataFrame) -> None:
    show(means(results).T.set_axis([f"IGD, D = {case[2]}" for case in means(results).index], axis=1))
    show(means(results, "cpu_seconds"))


SUMMARIES: dict[str, Callable[[pd.DataFrame], None]] = {
    "maf": beside_published,
    "dtlz-wfg": beside_published,
    "auto-maf": auto_maf,
    "auto-shifted": auto_shifted,
    "engineering": engineering,
    "qparego": qparego,
}

if __name__ == "__main__":
    for folder in map(Path, sys.argv[1:]):
        results = experiments.load(folder).results
        seeds = results.groupby([*CASE, "algorithm"]).size()
        print(f"## {folder.name}: {seeds.min()} to {seeds.max()} seeds\n")
        SUMMARIES.get(folder.name, by_algorithm)(results)
