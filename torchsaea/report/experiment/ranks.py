"""Plots of the algorithms' mean ranks. `labels` are all the experiment's, and fix each algorithm's colour."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from torchsaea.common.errors import unknown
from torchsaea.experiments.rank_tests import ALIKE
from torchsaea.experiments.statistics import Comparison
from torchsaea.report.drawing import legend, nothing, plain, seconds_on_x, style
from torchsaea.report.experiment.shared_cases import NO_SHARED_CASE, Coverage, in_cases, mean_over_cases

SIZE_LABELS = {"n_var": "Variables, D", "n_obj": "Objectives, M"}
RANK_LABEL = "Mean rank (1 is best)"
INK = "#222222"
# An axis of ranks runs to this multiple of the worst possible rank, which leaves room for a number beside each dot.
NUMBERS_END = 1.25
# The lines between pairs start at this multiple of the worst mean rank. Any nearer, they would cross its number.
LINES_START = 1.65
MOST_TICKS = 7


def size_label(by: str) -> str:
    """The label of an axis of "n_var" or "n_obj". Any other name is refused."""
    if by not in SIZE_LABELS:
        raise unknown("size", by, SIZE_LABELS)
    return SIZE_LABELS[by]


def draw_ranks(comparison: Comparison, labels: Sequence[str], by: str | None, ax: Axes) -> Axes:
    """The mean ranks as a dot for each algorithm, or as lines against the size `by`."""
    xlabel = None if by is None else size_label(by)
    if comparison.ranks.empty:
        return nothing(ax, _why_not_ranked(comparison))
    rank_label = Coverage.of_ranks(comparison).label(RANK_LABEL)
    if xlabel is None:
        return _draw_dots(comparison, labels, rank_label, ax)

    means_by_size = comparison.ranks.groupby(by).mean()
    lines = {}
    for name in comparison.algorithms:
        (lines[name],) = ax.plot(means_by_size[name], **style(labels.index(name)))
    legend(ax, lines)
    worst_rank = len(comparison.algorithms)
    ax.set(xlabel=xlabel, xticks=means_by_size.index, ylabel=rank_label, ylim=(worst_rank + 0.2, 0.8))
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    return ax


def _draw_dots(comparison: Comparison, labels: Sequence[str], rank_label: str, ax: Axes) -> Axes:
    """A row for each algorithm, with the best at the top. Bars would mislead, since the worst would be the longest."""
    worst_first = comparison.mean_ranks.sort_values(ascending=False)
    for row, (name, rank) in enumerate(worst_first.items()):
        look = style(labels.index(name))
        ax.scatter([rank], [row], color=look["color"], marker=look["marker"], s=55, zorder=3)
        ax.annotate(f"{rank:.2f}", (rank, row), (8, 0), textcoords="offset points", va="center", fontsize="small")
    k = len(worst_first)
    ax.set_yticks(range(k), [plain(name, 24) for name in worst_first.index])
    ax.set(xlabel=rank_label, xlim=(1 - 0.06 * k, NUMBERS_END * k), ylim=(-0.5, k - 0.5))
    ax.set_xticks(range(1, k + 1, math.ceil(k / MOST_TICKS)))
    ax.yaxis.grid(False)
    return ax


def draw_pairs(comparison: Comparison, labels: Sequence[str], ax: Axes) -> Axes:
    """The mean ranks. Beside them, a line runs from each algorithm to a dot at each lower one that differs from it."""
    draw_ranks(comparison, labels, None, ax)
    if comparison.ranks.empty:
        return ax
    worst_first = comparison.mean_ranks.sort_values(ascending=False).index
    row_of = {name: row for row, name in enumerate(worst_first)}
    # For each row of the plot, the rows below it whose algorithms differ from its own.
    below: dict[int, list[int]] = {}
    for pair in comparison.pairs.itertuples():
        if pair.mark != ALIKE:
            low, high = sorted([row_of[pair.algorithm], row_of[pair.against]])
            below.setdefault(high, []).append(low)

    # The lines start to the right of the numbers, and together take at most half as much room again.
    left, right = ax.get_xlim()
    start = max(right, LINES_START * comparison.mean_ranks.max())
    step = (start - left) * min(0.1, 0.5 / max(len(below), 1))
    for column, high in enumerate(sorted(below, reverse=True), start=1):
        x = start + column * step
        ax.plot([x - 0.5 * step, x, x], [high, high, min(below[high])], color=INK, linewidth=0.9)
        ax.plot([x] * len(below[high]), below[high], "o", color=INK, markersize=3.5)
    ax.set_xlim(left, start + (len(below) + 0.5) * step)

    label = ax.get_xlabel()
    if len(comparison.pairs):
        verdict = "Lines join pairs that differ" if below else "No pair differs"
        label += f"\n{verdict} at p < {comparison.alpha:g}"
    ax.set_xlabel(label, fontsize="small")
    ax.tick_params(labelsize="small")
    return ax


def draw_critical_difference(comparison: Comparison, labels: Sequence[str], ax: Axes) -> Axes:
    """Demšar's diagram: the mean ranks on an axis, with a bar over each group that Nemenyi's test cannot tell apart."""
    if comparison.ranks.empty:
        return nothing(ax, _why_not_ranked(comparison))
    if len(comparison.algorithms) < 2:
        return nothing(ax, "One algorithm has no ranks.")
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
    rank_label = Coverage.of_ranks(comparison).label(f"Mean rank. Critical difference: {critical:.2f}")
    ax.set_xlabel(f"{rank_label}\n{said}", fontsize="small")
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
        return nothing(ax, _why_not_ranked(comparison))
    ranked_runs = in_cases(results, comparison.ranks.index.to_frame(index=False))
    seconds = mean_over_cases(ranked_runs, "cpu_seconds")
    timed = [name for name in comparison.algorithms if seconds[name] > 0]
    if not timed:
        return nothing(ax, "No run has a CPU time.")
    points = {}
    for name in timed:
        look = style(labels.index(name))
        look.update(markersize=7, linestyle="")
        (points[name],) = ax.plot(seconds[name], comparison.mean_ranks[name], **look)
    # Without a frame, the legend's markers would pass for points of the plot.
    legend(ax, points, frameon=True)
    seconds_on_x(ax, "Mean CPU seconds a run")
    ax.set_ylabel(Coverage.of_ranks(comparison).label(RANK_LABEL))
    ax.set_ylim(len(comparison.algorithms) + 0.3, 0.7)
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    return ax


def _why_not_ranked(comparison: Comparison) -> str:
    return "No run has a value of this metric." if comparison.cells.empty else NO_SHARED_CASE
