"""The scoreboard's tables and its plot, from the stored scores."""

from pathlib import Path

import numpy as np
import pandas as pd
from cases import Case
from matplotlib.figure import Figure
from scipy.stats import gmean

# In a ratio, a run with no feasible design scores this many times as much as the other optimiser's run.
INFEASIBLE_RATIO = 10
# Scores that differ by less than this factor count as level.
LEVEL = 1.05
# Each comparison's peer, and the number of evaluations.
DUELS = [
    ("GPSampler", 60),
    ("Ax", 60),
    ("lq-CMA-ES", 60),
    ("lq-CMA-ES", 200),
    ("lq-CMA-ES", 600),
    ("NSGA-II", 60),
    ("NSGA-II", 300),
]


def read(folder: Path, chosen: list[Case]) -> pd.DataFrame:
    """The scores of the `chosen` cases: a row for each run and checkpoint, and a column for each label."""
    rows = pd.concat(pd.read_csv(path).assign(label=path.stem) for path in sorted(folder.glob("*.csv")))
    rows["family"] = rows.problem.map({case.name: case.family for case in chosen})
    keys = ["family", "problem", "evaluations", "seed"]
    return rows.dropna(subset="family").pivot_table(index=keys, columns="label", values="score", aggfunc="last")


def ratios(scores: pd.DataFrame, label: str, other: str) -> pd.Series:
    """For each problem and checkpoint, the geometric mean over the seeds of one label's score over the other's."""
    pairs = scores[[label, other]].dropna()
    ratio = (pairs[label] / pairs[other]).fillna(1)
    ratio = ratio.replace({np.inf: INFEASIBLE_RATIO, 0: 1 / INFEASIBLE_RATIO})
    return ratio.groupby(["family", "problem", "evaluations"]).agg(gmean)


def show_ratios(scores: pd.DataFrame, label: str, other: str) -> None:
    by_problem = ratios(scores, label, other)
    by_family = by_problem.groupby(["family", "evaluations"]).agg(gmean)
    for table in (by_problem, by_family):
        print(f"\n{label} over {other}")
        print(table.unstack().to_string(float_format="{:.3g}".format, na_rep=""))


def duel(scores: pd.DataFrame, peer: str, evaluations: int) -> pd.Series:
    """For each problem that both have run, the score of `auto` over that of the peer."""
    return ratios(scores, "auto", peer).xs(evaluations, level="evaluations")


def show_standings(scores: pd.DataFrame) -> None:
    print("\n| Peer | Evaluations | Problems | Ahead | Level | Behind | Median ratio |")
    for peer, evaluations in DUELS:
        if peer in scores:
            everything = duel(scores, peer, evaluations)
            for family, ratio in [("All", everything), *everything.groupby("family")]:
                ahead = (ratio < 1 / LEVEL).sum()
                behind = (ratio > LEVEL).sum()
                level = len(ratio) - ahead - behind
                print(f"| {peer} | {evaluations} | {family} | {ahead} | {level} | {behind} | {ratio.median():.2g} |")

    at_300 = scores.xs(300, level="evaluations").droplevel("family")
    for prefix in ("maf", "mw"):
        table = at_300[at_300.index.get_level_values("problem").str.startswith(prefix)].dropna(axis=1, how="all")
        # A label that starts with a digit is an earlier release.
        table = table.loc[:, ~table.columns.str.match(r"\d")].groupby("problem").mean()
        table.loc["Mean rank, where all ran"] = table.dropna().rank(axis=1).mean()
        print(f"\nIGD+ after 300 evaluations\n{table.to_string(float_format='{:.3g}'.format)}")
    print(f"\nAll scores\n{scores.dropna(axis=1, how='all').to_csv(float_format='%.3g')}")


def plot(scores: pd.DataFrame, path: Path) -> None:
    """A mark for each problem in each comparison. Marks beyond the axis are drawn at its ends."""
    figure = Figure(figsize=(8, 4.2), layout="constrained")
    axes = figure.subplots()
    rng = np.random.default_rng(0)
    for place, (peer, evaluations) in enumerate(DUELS):
        ratio = duel(scores, peer, evaluations).clip(1e-3, 1e3)
        colours = np.where(ratio < 1 / LEVEL, "#0072b2", np.where(ratio > LEVEL, "#d55e00", "#888888"))
        axes.scatter(ratio, place + rng.uniform(-0.2, 0.2, len(ratio)), c=colours, s=22, alpha=0.8)
    axes.axvline(1, color="black", linewidth=0.8)
    labels = [f"{peer}, {evaluations} evaluations" for peer, evaluations in DUELS]
    axes.set(xscale="log", xlim=(5e-4, 2e3), yticks=range(len(DUELS)), yticklabels=labels)
    axes.set_xticks([1e-3, 1e-2, 0.1, 1, 10, 100, 1e3], ["≤ 0.001", "0.01", "0.1", "1", "10", "100", "≥ 1,000"])
    axes.minorticks_off()
    axes.invert_yaxis()
    axes.set_xlabel("auto's distance from the best, over the peer's. Left of the line, auto is better")
    axes.set_title("Held-out problems, with a mark for each", size=11)
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=120)
