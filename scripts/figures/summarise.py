"""The tables of docs/results, from finished experiments. Each folder has the name of its experiment file.

Usage: python scripts/figures/summarise.py FOLDER ...
"""

import sys
from collections.abc import Callable
from pathlib import Path

import pandas as pd
from scipy.stats import gmean

from torchsaea import experiments
from torchsaea.experiments.published import published_means
from torchsaea.experiments.statistics import compare

CASE = ["problem", "n_obj", "n_var"]
TOTALS = "+/−/≈"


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


def totals(results: pd.DataFrame, baseline: str, metric: str = "igd") -> pd.Series:
    """For each algorithm, the numbers of cases in which it is better than the baseline, worse, and not told apart."""
    counts = compare(results, baseline, metric).totals
    return pd.Series({name: "/".join(map(str, own)) for name, own in counts.items()} | {baseline: ""})


def published(budget: int) -> pd.DataFrame:
    return means(published_means().query(f"budget == {budget} and metric == 'igd'"), "mean")


def beside_published(results: pd.DataFrame) -> None:
    """The ratios of our mean IGD to the published one."""
    ours = means(results)
    ratios = ours / published(results.budget[0]).reindex(ours.index)[ours.columns]
    show(ratios)
    for name, summary in {"Geometric mean": gmean, "Least": "min", "Greatest": "max"}.items():
        print(f"{name} of the ratios:\n")
        show(ratios.groupby("n_var").agg(summary))
    if "aof-de" in ours:
        print("asf-de below aof-de:", (ours["asf-de"] < ours["aof-de"]).groupby("n_var").sum().to_dict())
        for n_var, part in results.groupby("n_var"):
            print(n_var, compare(part, "asf-de").totals, sep="\n")


def by_algorithm(results: pd.DataFrame) -> None:
    table = means(results).T
    table.columns = [f"{problem}, M = {n_obj}, D = {n_var}" for problem, n_obj, n_var in table.columns]
    show(table.assign(**{"CPU s": results.groupby("algorithm").cpu_seconds.mean()}).rename("`{}`".format))


def learners(results: pd.DataFrame) -> None:
    """Each learner's τ and IGD, with the optimum at the centre and moved. The first algorithm is the baseline."""
    baseline = results.algorithm.iloc[0]
    place = results.problem.str.contains("shift").map({False: "centre", True: "moved"})
    table = {}
    for name, runs in results.groupby(place):
        igd = means(runs)
        table[f"τ, {name}"] = means(runs, "kendall").mean().map("{:.2f}".format)
        table[f"IGD, {name}"] = igd.div(igd[baseline], axis=0).agg(gmean).map("{:.2f}".format)
    table[TOTALS] = totals(results, baseline)
    table["CPU s"] = results.groupby("algorithm").cpu_seconds.mean().map("{:.1f}".format)
    show(pd.DataFrame(table).reindex(results.algorithm.unique()).rename_axis("algorithm"))
    by_algorithm(results)
    for target in ("ASF", "AOF"):
        runs = results[results.algorithm.str.startswith(target)]
        agreement = means(runs, "kendall").corrwith(-means(runs), axis=1, method="spearman")
        print(f"A higher τ against a lower IGD, over the learners of {target}: Spearman's rho {agreement.mean():.2f}")


def constraint_models(results: pd.DataFrame) -> None:
    """Each algorithm with each model of the constraints, against the same algorithm with the first model."""
    tables = []
    for _, runs in results.groupby(results.algorithm.str.partition(",")[0]):
        baseline = runs.algorithm.iloc[0]
        by_label = runs.groupby("algorithm", sort=False)
        table = {
            "Runs with a feasible design": by_label.least_violation.agg(lambda v: f"{(v == 0).sum()} of {len(v)}"),
            "Feasible evaluations": by_label.feasible_share.mean().map("{:.0%}".format),
            "Mean rank": compare(runs, baseline).mean_ranks.map("{:.2f}".format),
            TOTALS: totals(runs, baseline),
            "CPU s": by_label.cpu_seconds.mean().map("{:.1f}".format),
        }
        tables.append(pd.DataFrame(table).reindex(runs.algorithm.unique()))
    show(pd.concat(tables).rename_axis("algorithm"))
    show(means(results.assign(found=results.least_violation == 0), "found"))
    show(results.pivot_table(index=CASE, columns="algorithm", values="igd", aggfunc="median", sort=False))


def beside_qparego(results: pd.DataFrame) -> None:
    """Mean IGD, with each algorithm's mark against the first."""
    cells = compare(results, results.algorithm.iloc[0]).cells
    marks = cells.pivot(index=CASE, columns="algorithm", values="mark").fillna("")
    table = means(results).map("{:.3g}".format)
    show(table + " " + marks.reindex_like(table))
    show(results.groupby("algorithm", sort=False).cpu_seconds.mean().to_frame("CPU s"))


SUMMARIES: dict[str, Callable[[pd.DataFrame], None]] = {
    "ablation-surrogates": learners,
    "ablation-constraints": constraint_models,
    "maf": beside_published,
    "dtlz-wfg": beside_published,
    "botorch-10": beside_qparego,
    "botorch-50": beside_qparego,
}

if __name__ == "__main__":
    for folder in map(Path, sys.argv[1:]):
        results = experiments.load(folder).results
        seeds = results.groupby([*CASE, "algorithm"]).size()
        print(f"## {folder.name}: {seeds.min()} to {seeds.max()} seeds\n")
        SUMMARIES.get(folder.name, by_algorithm)(results)
