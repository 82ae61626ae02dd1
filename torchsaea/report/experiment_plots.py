"""Plots of an experiment. An algorithm has the same colour in all of them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from torchsaea.errors import InputError, unknown
from torchsaea.experiments.choices import printed_name
from torchsaea.experiments.experiment import Experiment
from torchsaea.experiments.runs import Case
from torchsaea.experiments.statistics import ALIKE, CASE, Comparison, compare
from torchsaea.report.drawing import axes, legend, log_if_wide, nothing, plain, style

SIZE_LABELS = {"n_var": "Variables, D", "n_obj": "Objectives, M"}
NO_RUNS = "No run has finished."


def plot_convergence(experiment: Experiment, case: Sequence[Any] | None = None, ax: Axes | None = None) -> Axes:
    """The median and quartiles of IGD against evaluations, or of hypervolume if the front is unknown.

    `case` is (problem, n_obj, n_var). It may be left out if there is only one.
    """
    if experiment.results.empty:
        return nothing(axes(ax), NO_RUNS)
    case = case_of(experiment, case)
    curves = rows_of(experiment.curves, case)
    metric = "igd" if curves["igd"].notna().any() else "hv"
    ax = axes(ax)
    ax.set_title(title_of(case), fontsize="medium")
    if curves.empty:
        return nothing(ax, "No run has a history.")
    if not np.isfinite(curves[metric]).any():
        return nothing(ax, "No run found a feasible design.")
    _bands(ax, experiment, curves, "evaluations", "evaluations", metric)
    exact = metric == "igd" or rows_of(experiment.results, case)["hv_exact"].all()
    name = "IGD" if metric == "igd" else "Hypervolume"
    ax.set(xlabel="Evaluations", ylabel=name if exact else f"{name} (estimate)")
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    log_if_wide(ax)
    return ax


def plot_ranks(experiment: Experiment, by: str | None = None, metric: str = "igd", ax: Axes | None = None) -> Axes:
    """The algorithms' mean ranks: over all cases, or against `by`, which is "n_var" or "n_obj"."""
    if experiment.results.empty:
        return nothing(axes(ax), NO_RUNS)
    return draw_ranks(compared(experiment, experiment.algorithms[0], metric), by, axes(ax))


def draw_ranks(comparison: Comparison, by: str | None, ax: Axes) -> Axes:
    size_label = None if by is None else _size_label(by)
    ranks, label = comparison.ranks, "Mean rank (1 is best)"
    if ranks.empty:
        return nothing(ax, "No case has results of every algorithm.")
    if size_label is None:
        means = ranks.mean().sort_values(ascending=False)
        colours = [style(comparison.algorithms.index(name))["color"] for name in means.index]
        bars = ax.barh(range(len(means)), means, height=0.6, color=colours)
        ax.bar_label(bars, fmt="%.2f", padding=3, fontsize="small")
        ax.set_yticks(range(len(means)), [plain(name, 24) for name in means.index])
        ax.set(xlabel=label, xlim=(0, 1.15 * len(means)))
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.yaxis.grid(False)
        return ax
    means = ranks.groupby(by).mean()
    legend(ax, {name: ax.plot(means[name], **style(index))[0] for index, name in enumerate(means)})
    ax.set(xlabel=size_label, xticks=means.index, ylabel=label, ylim=(means.shape[1] + 0.2, 0.8))
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    return ax


def draw_pairs(comparison: Comparison, ax: Axes) -> Axes:
    """The mean ranks. Beside them, a line runs from each algorithm to a dot at each lower one that differs from it."""
    draw_ranks(comparison, None, ax)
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
        ax.plot([x - 0.5 * step, x, x], [high, high, min(below[high])], color="#222222", linewidth=0.9)
        ax.plot([x] * len(below[high]), below[high], "o", color="#222222", markersize=3.5)
    said = f"{'Lines join pairs that differ' if below else 'No pair differs'} at p < {comparison.alpha:g}"
    ax.set(xlim=(0, start + (len(below) + 0.5) * step), xticks=[])
    ax.set_xlabel("Mean rank" + (f"\n{said}" if len(comparison.pairs) else ""), fontsize="small")
    ax.tick_params(labelsize="small")
    ax.spines["bottom"].set_visible(False)
    return ax


def draw_means(experiment: Experiment, values: pd.Series, by: str, label: str, ax: Axes) -> Axes:
    """The mean of `values`, one for each row of the results, against a size."""
    results = experiment.results
    means = values.astype(float).groupby([results[by], results["algorithm"]]).mean().unstack()
    lines = {
        name: ax.plot(means[name], **style(index))[0]
        for index, name in enumerate(experiment.algorithms)
        if name in means and means[name].notna().any()
    }
    legend(ax, lines)
    ax.set(xlabel=_size_label(by), xticks=means.index, ylabel=label)
    log_if_wide(ax)
    return ax


def plot_time(experiment: Experiment, by: str = "n_var", ax: Axes | None = None) -> Axes:
    """The median and quartiles of a run's seconds against `by`, which is "n_var" or "n_obj"."""
    label, ax = _size_label(by), axes(ax)
    if experiment.results.empty:
        return nothing(ax, NO_RUNS)
    _bands(ax, experiment, experiment.results, by, by, "seconds")
    ax.set(xlabel=label, xticks=sorted(experiment.results[by].unique()), ylabel="Seconds a run")
    log_if_wide(ax)
    if ax.get_yscale() == "linear":
        ax.set_ylim(bottom=0)
    return ax


def plot_diagnostics(experiment: Experiment, case: Sequence[Any] | None = None, ax: Axes | None = None) -> Axes:
    """How well each surrogate foresaw new points over the run, in one `case` or in all together.

    Rank correlations are solid lines and classifiers' accuracies dashed, each with its quartiles.
    """
    rows, ax = experiment.diagnostics, axes(ax)
    if case is not None:
        rows = rows_of(rows, case_of(experiment, case))
    ax.set_title("All cases" if case is None else title_of(case), fontsize="medium")
    if rows.empty:
        return nothing(ax, "No surrogate made a forecast.")
    # Runs end their windows at different evaluations, so the first windows go together, and so on.
    rows = rows.assign(window=rows.groupby([*CASE, "algorithm", "seed"]).cumcount())
    lines = _bands(ax, experiment, rows, "window", "evaluations", "value")
    classifiers = set(rows["algorithm"][rows["measure"] == "accuracy"])
    for name in classifiers:
        lines[name].set(linestyle="--")
    legend(ax, lines)
    mixed = 0 < len(classifiers) < len(lines)
    label = "Rank correlation; accuracy (dashed)" if mixed else rows["measure"].iloc[0].capitalize()
    ax.set_ylabel(label, fontsize="small" if mixed else None)
    ax.set(xlabel="Evaluations", ylim=(min(ax.get_ylim()[0], 0), 1.03))
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    return ax


def compared(experiment: Experiment, baseline: str, metric: str) -> Comparison:
    return replace(compare(experiment.results, baseline, metric), algorithms=experiment.algorithms)


def case_of(experiment: Experiment, case: Sequence[Any] | None) -> Case:
    cases = experiment.cases
    if case is None and len(cases) == 1:
        return cases[0]
    if case is None or tuple(case) not in cases:
        valid = ", ".join(repr(tuple(one)) for one in cases)
        raise InputError(f"case must be a (problem, n_obj, n_var) with results, not {case!r}. Valid: {valid}.")
    return Case(*case)


def rows_of(frame: pd.DataFrame, case: Case) -> pd.DataFrame:
    return frame[(frame["n_obj"] == case.n_obj) & (frame["n_var"] == case.n_var) & (frame["problem"] == case.problem)]


def _bands(ax: Axes, experiment: Experiment, rows: pd.DataFrame, by: str, x: str, y: str) -> dict[str, Artist]:
    """For each algorithm, the median and quartiles of `y` in the groups `by`. An infinite one is a gap."""
    lines: dict[str, Artist] = {}
    for index, name in enumerate(experiment.algorithms):
        if (own := rows[rows["algorithm"] == name])[y].isna().all():
            continue
        groups = own.groupby(by)
        X = groups[x].median().to_numpy()
        quartiles = groups[y].quantile([0.25, 0.5, 0.75]).to_numpy().reshape(-1, 3)
        low, median, high = np.where(np.isfinite(quartiles), quartiles, np.nan).T
        look = style(index)
        (lines[name],) = ax.plot(X, median, **look)
        if len(X) > 1:
            ax.fill_between(X, low, high, color=look["color"], alpha=0.16, linewidth=0)
        else:
            ax.vlines(X, low, high, color=look["color"], alpha=0.4)
    legend(ax, lines)
    return lines


def title_of(case: Sequence[Any]) -> str:
    problem, n_obj, n_var = case
    return f"{plain(printed_name(problem))}, M = {n_obj}, D = {n_var}"


def _size_label(by: str) -> str:
    if by not in SIZE_LABELS:
        raise unknown("size", by, SIZE_LABELS)
    return SIZE_LABELS[by]
