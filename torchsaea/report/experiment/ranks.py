"""Plots of the algorithms' mean ranks. `labels` are all the experiment's, and fix each algorithm's colour."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from torchsaea.common.errors import unknown
from torchsaea.experiments.statistics import ALIKE, CASE, Comparison
from torchsaea.report.drawing import legend, nothing, plain, seconds_on_x, style

SIZE_LABELS = {"n_var": "Variables, D", "n_obj": "Objectives, M"}
RANK_LABEL = "Mean rank (1 is best)"
NOT_RANKED = "No case has results of every algorithm."
INK = "#222222"


def size_label(by: str) -> str:
    if by not in SIZE_LABELS:
        raise unknown("size", by, SIZE_LABELS)
    return SIZE_LABELS[by]


def draw_ranks(comparison: Comparison, labels: Sequence[str], by: str | None, ax: Axes) -> Axes:
    xlabel = None if by is None else size_label(by)
    ranks = comparison.ranks
    if ranks.empty:
        return nothing(ax, NOT_RANKED)
    if xlabel is None:
        means = ranks.mean().sort_values(ascending=False)
        colours = [style(labels.index(name))["color"] for name in means.index]
        bars = ax.barh(range(len(means)), means, height=0.6, color=colours)
        ax.bar_label(bars, fmt="%.2f", padding=3, fontsize="small")
        ax.set_yticks(range(len(means)), [plain(name, 24) for name in means.index])
        ax.set(xlabel=RANK_LABEL, xlim=(0, 1.15 * len(means)))
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.yaxis.grid(False)
        return ax
    means = ranks.groupby(by).mean()
    legend(ax, {name: ax.plot(means[name], **style(labels.index(name)))[0] for name in means})
    ax.set(xlabel=xlabel, xticks=means.index, ylabel=RANK_LABEL, ylim=(means.shape[1] + 0.2, 0.8))
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    return ax


def draw_pairs(comparison: Comparison, labels: Sequence[str], ax: Axes) -> Axes:
    """The mean ranks. Beside them, a line runs from each algorithm to a dot at each lower one that differs from it."""
    draw_ranks(comparison, labels, None, ax)
    if comparison.ranks.empty:
        return ax
    rows = {name: row for row, name in enumerate(comparison.mean_ranks.sort_values(ascending=False).index)}
    below: dict[int, list[int]] = {}
    for pair in comparison.pairs[comparison.pairs["mark"] != ALIKE].itertuples():
        low, high = sorted([rows[pair.algorithm], rows[pair.against]])
        below.setdefault(high, []).append(low)
    start = 1.42 * comparison.mean_ranks.max()
    step = start * min(0.1, 0.5 / max(len(below), 1))
    for column, high in enumerate(sorted(below, reverse=True), start=1):
        x = start + column * step
        ax.plot([x - 0.5 * step, x, x], [high, high, min(below[high])], color=INK, linewidth=0.9)
        ax.plot([x] * len(below[high]), below[high], "o", color=INK, markersize=3.5)
    said = f"{'Lines join pairs that differ' if below else 'No pair differs'} at p < {comparison.alpha:g}"
    ax.set(xlim=(0, start + (len(below) + 0.5) * step), xticks=[])
    ax.set_xlabel("Mean rank" + (f"\n{said}" if len(comparison.pairs) else ""), fontsize="small")
    ax.tick_params(labelsize="small")
    ax.spines["bottom"].set_visible(False)
    return ax


def draw_critical_difference(comparison: Comparison, labels: Sequence[str], ax: Axes) -> Axes:
    """Demšar's diagram: the mean ranks on an axis, with a bar over each group that Nemenyi's test cannot tell apart."""
    if comparison.ranks.empty or len(comparison.algorithms) < 2:
        return nothing(ax, NOT_RANKED if comparison.ranks.empty else "One algorithm has no ranks.")
    means = comparison.mean_ranks.sort_values()
    ranks = means.to_numpy()
    k = len(ranks)
    critical = comparison.critical_difference
    groups = [(0, k - 1)] if comparison.friedman_p >= comparison.alpha else alike_groups(ranks, critical)
    for row, (first, last) in enumerate(groups, start=1):
        ax.plot(ranks[[first, last]], [0.45 * row] * 2, color=INK, linewidth=3, solid_capstyle="round", zorder=3)
    # The better half is named on the left and the rest on the right, so that no lines cross.
    top = 0.45 * len(groups) + 0.8
    left = (k + 1) // 2
    margin = 0.04 * (k - 1)
    for place, (name, rank) in enumerate(means.items()):
        is_left = place < left
        y = top + (place if is_left else k - 1 - place)
        x = 1 - margin if is_left else k + margin
        look = style(labels.index(name))
        ax.plot([rank, rank, x], [0, y, y], **look, markevery=[0], linewidth=1.2, clip_on=False)
        text = f"{plain(name, 24)} ({rank:.2f}) " if is_left else f" ({rank:.2f}) {plain(name, 24)}"
        ax.text(x, y, text, ha="right" if is_left else "left", va="center", fontsize="small")
    ax.set(xlim=(1 - margin, k + margin), ylim=(top + left - 0.4, 0), yticks=[])
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.xaxis.tick_top()
    ax.grid(False)
    ax.spines[:].set_visible(False)
    ax.spines["top"].set(visible=True, bounds=(1, k))
    said = f"Bars join those not told apart at p < {comparison.alpha:g}"
    ax.set_xlabel(f"Mean rank. Critical difference: {critical:.2f}\n{said}", fontsize="small")
    return ax


def alike_groups(ranks: np.ndarray, critical: float) -> list[tuple[int, int]]:
    """The first and last places of each longest run of sorted `ranks` that spans less than `critical`."""
    groups: list[tuple[int, int]] = []
    for first, rank in enumerate(ranks):
        last = int(np.searchsorted(ranks, rank + critical)) - 1
        if last > first and (not groups or last > groups[-1][1]):
            groups.append((first, last))
    return groups


def draw_rank_against_time(comparison: Comparison, results: pd.DataFrame, labels: Sequence[str], ax: Axes) -> Axes:
    """Each algorithm's mean rank against the mean CPU seconds of its runs, both over the ranked cases."""
    if comparison.ranks.empty:
        return nothing(ax, NOT_RANKED)
    ranked = results.merge(comparison.ranks.index.to_frame(index=False), on=CASE)
    seconds = ranked["cpu_seconds"].astype(float).groupby(ranked["algorithm"]).mean()
    timed = [name for name in comparison.algorithms if seconds[name] > 0]
    if not timed:
        return nothing(ax, "No run has a CPU time.")
    points = {}
    for name in timed:
        look = style(labels.index(name))
        look.update(markersize=7, linestyle="")
        (points[name],) = ax.plot(seconds[name], comparison.mean_ranks[name], **look)
    legend(ax, points)
    seconds_on_x(ax, "Mean CPU seconds a run")
    ax.set(ylabel=RANK_LABEL, ylim=(len(comparison.algorithms) + 0.3, 0.7))
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    return ax
