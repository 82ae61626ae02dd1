"""The tables of docs/results/claims.md, from finished experiments. Each folder has the name of its experiment file.

Usage: python scripts/figures/claims.py FOLDER ...
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import gmean, spearmanr
from summarise import CASE, TOTALS, means, published, show, totals

from torchsaea import experiments
from torchsaea.experiments import Experiment
from torchsaea.experiments.statistics import compare


def as_published(experiment: Experiment) -> pd.DataFrame:
    """Cases by labels: the published mean of the algorithm that each label is a variant of."""
    results = experiment.results
    names = results.groupby("algorithm", sort=False).spec.first().str.partition(":")[0]
    table = published(results.budget[0]).reindex(means(results).index)[names]
    return table.set_axis(names.index, axis=1)


def head_to_head(experiment: Experiment) -> None:
    results = experiment.results
    comparison = compare(results, "ASF/DE")
    theirs = as_published(experiment)
    table = {
        "Seeds": results.groupby("algorithm").size() // len(experiment.cases),
        "Mean rank": comparison.mean_ranks,
        "Published": theirs.rank(axis=1).mean(),
        TOTALS: totals(results, "ASF/DE"),
        "IGD over published": (means(results) / theirs).agg(gmean),
        "CPU s": results.groupby("algorithm").cpu_seconds.mean(),
    }
    show(pd.DataFrame(table).sort_values("Mean rank").rename_axis("Algorithm"))
    print(f"Friedman's p: {comparison.friedman_p:.2g}\n")
    show(means(results))


def ranking(experiment: Experiment) -> None:
    """Kendall's τ of both algorithms beside their IGD, and whether the two measures agree on the winner."""
    results = experiment.results
    place = np.where(results.problem.str.contains("shift"), "Moved", "Centre")
    rows = {}
    for key, runs in results.groupby([place, "n_obj", "n_var"]):
        tau = means(runs, "kendall").mean()
        igd = means(runs)
        rows[key] = {
            "τ of ASF": f"{tau['ASF/DE']:.2f}",
            "τ of AOF": f"{tau['AOF/DE']:.2f}",
            "AOF's τ, +/−/≈": totals(runs, "ASF/DE", "kendall")["AOF/DE"],
            "AOF's IGD over ASF's": f"{gmean(igd['AOF/DE'] / igd['ASF/DE']):.2f}",
            "AOF's IGD, +/−/≈": totals(runs, "ASF/DE")["AOF/DE"],
        }
    show(pd.DataFrame(rows).T.rename_axis(["Optimum", "M", "D"]))

    marks = {}
    for metric in ("kendall", "igd"):
        cells = compare(results, "ASF/DE", metric).cells
        marks[metric] = cells[cells.algorithm == "AOF/DE"].set_index(CASE).mark
    print("The cases, by AOF/DE's marks in τ (rows) and in IGD (columns):\n")
    show(pd.crosstab(marks["kendall"], marks["igd"]))

    tau = means(results, "kendall")
    igd = means(results)
    across_cases = spearmanr(tau["ASF/DE"] - tau["AOF/DE"], igd["AOF/DE"] / igd["ASF/DE"])
    print(f"ASF's lead in τ against its lead in IGD, over the cases: Spearman's rho {across_cases.statistic:.2f}")
    across_seeds = results.groupby(["algorithm", *CASE]).apply(
        lambda runs: spearmanr(runs.kendall, -runs.igd).statistic
    )
    print(
        "A higher τ against a lower IGD, over the seeds of a case:", across_seeds.groupby("algorithm").mean().to_dict()
    )


def aof(experiment: Experiment) -> None:
    results = experiment.results
    ours = means(results)
    results["repeats"] = 100 * results.near_repeats / (results.budget - results.initial_sample)
    repeats = means(results, "repeats")
    table = {
        "IGD over ASF/DE's": ours.div(ours["ASF/DE"], axis=0).agg(gmean),
        TOTALS: totals(results, "ASF/DE"),
        "Near-repeats, %": repeats.mean(),
        "On MaF3": repeats.loc["maf3"].iloc[0],
    }
    show(pd.DataFrame(table).reindex(experiment.algorithms).rename_axis("Algorithm"))
    show(ours)


def bad_model(experiment: Experiment) -> None:
    rows = {}
    for label in experiment.algorithms:
        if label != (clean := f"{label[:3]}/DE"):
            runs = experiment.select(algorithms=[clean, label]).results
            rows[label] = {"IGD over clean": gmean(means(runs)[label] / means(runs)[clean])}
            rows[label][TOTALS] = totals(runs, clean)[label]
    show(pd.DataFrame(rows).T.rename_axis("Spoilt"))
    show(means(experiment.results))


def time(experiment: Experiment) -> None:
    seconds = experiment.results.pivot(index=["n_var", "n_obj", "seed"], columns="algorithm", values="cpu_seconds")
    ratios = seconds[["ASF/DE in order", "ASF/DE"]].rdiv(seconds["AOF/DE in order"], axis=0)
    print("AOF/DE's CPU time over that of:\n")
    show(ratios.groupby(["n_var", "n_obj"]).median())


def sonoda(experiment: Experiment) -> None:
    results = experiment.results
    suite = np.where(results.problem.str.contains("shift"), "DTLZ, moved", results.problem.str[:-1].str.upper())
    table = {}
    for name, runs in results.groupby(suite):
        ranks = compare(runs, "MCEA/D").mean_ranks.map("{:.1f}".format)
        table[name] = (ranks + " (" + totals(runs, "MCEA/D") + ")").str.removesuffix(" ()")
    table["CPU s"] = results.groupby("algorithm").cpu_seconds.mean()
    show(pd.DataFrame(table).reindex(experiment.algorithms).rename_axis("Algorithm"))


TABLES = {
    "horaguchi": head_to_head,
    "ranking": ranking,
    "aof": aof,
    "bad-model": bad_model,
    "time": time,
    "sonoda": sonoda,
}

if __name__ == "__main__":
    for folder in map(Path, sys.argv[1:]):
        print(f"## {folder.name}\n")
        TABLES[folder.name.removeprefix("claims-")](experiments.load(folder))
