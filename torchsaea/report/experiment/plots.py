"""Plots of an experiment. An algorithm has the same colour in all of them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from torchsaea.common.errors import InputError
from torchsaea.experiments.experiment import Experiment
from torchsaea.experiments.planning.choices import printed_name
from torchsaea.experiments.planning.runs import Case
from torchsaea.experiments.statistics import CASE, Comparison, compare, quartiles
from torchsaea.report.drawing import axes, legend, log_if_wide, nothing, plain, seconds_on_x, style
from torchsaea.report.experiment.ranks import draw_critical_difference, draw_rank_against_time, draw_ranks, size_label

NO_RUNS = "No run has finished."


def plot_convergence(experiment: Experiment, case: Sequence[Any] | None = None, ax: Axes | None = None) -> Axes:
    """The median and quartiles of IGD against evaluations, or of hypervolume if the front is unknown.

    `case` is (problem, n_obj, n_var). It may be left out if there is only one.
    """
    if experiment.results.empty:
        return nothing(axes(ax), NO_RUNS)
    ax = _draw_convergence(experiment, case_of(experiment, case), "evaluations", axes(ax))
    ax.set_xlabel("Evaluations")
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    return ax


def _draw_convergence(experiment: Experiment, case: Case, x: str, ax: Axes) -> Axes:
    curves = rows_of(experiment.curves, case)
    metric = "igd" if curves["igd"].notna().any() else "hv"
    ax.set_title(title_of(case), fontsize="medium")
    if curves.empty:
        return nothing(ax, "No run has a history.")
    if not np.isfinite(curves[metric]).any():
        return nothing(ax, "No run found a feasible design.")
    _bands(ax, experiment, curves, "evaluations", x, metric)
    exact = metric == "igd" or rows_of(experiment.results, case)["hv_exact"].all()
    name = "IGD" if metric == "igd" else "Hypervolume"
    ax.set_ylabel(name if exact else f"{name} (estimate)")
    log_if_wide(ax)
    return ax


def plot_ranks(experiment: Experiment, by: str | None = None, metric: str = "igd", ax: Axes | None = None) -> Axes:
    """The algorithms' mean ranks: over all cases, or against `by`, which is "n_var" or "n_obj"."""
    if experiment.results.empty:
        return nothing(axes(ax), NO_RUNS)
    return draw_ranks(compared(experiment, experiment.algorithms[0], metric), experiment.labels, by, axes(ax))


def plot_critical_difference(experiment: Experiment, metric: str = "igd", ax: Axes | None = None) -> Axes:
    """The mean ranks on one axis, with a bar over each group that Nemenyi's test cannot tell apart."""
    ax = axes(ax, height=critical_difference_height(len(experiment.algorithms)))
    if experiment.results.empty:
        return nothing(ax, NO_RUNS)
    return draw_critical_difference(compared(experiment, experiment.algorithms[0], metric), experiment.labels, ax)


def critical_difference_height(n_algorithms: int) -> float:
    return 1.3 + 0.17 * n_algorithms


def plot_quality_time(
    experiment: Experiment, case: Sequence[Any] | None = None, metric: str = "igd", ax: Axes | None = None
) -> Axes:
    """Quality against CPU time: the mean ranks by `metric` over all cases, or the convergence in one `case`."""
    if experiment.results.empty:
        return nothing(axes(ax), NO_RUNS)
    if case is None:
        comparison = compared(experiment, experiment.algorithms[0], metric)
        return draw_rank_against_time(comparison, experiment.results, experiment.labels, axes(ax))
    timed = replace(experiment, curves=timed_curves(experiment))
    ax = _draw_convergence(timed, case_of(experiment, case), "cpu_seconds", axes(ax))
    if ax.axison:
        seconds_on_x(ax, "CPU seconds")
    return ax


def draw_means(experiment: Experiment, values: pd.Series, by: str, label: str, ax: Axes) -> Axes:
    """The mean of `values`, one for each row of the results, against a size."""
    results = experiment.results
    means = values.astype(float).groupby([results[by], results["algorithm"]]).mean().unstack()
    lines = {
        name: ax.plot(means[name], **look_of(experiment, name))[0]
        for name in experiment.algorithms
        if name in means and means[name].notna().any()
    }
    legend(ax, lines)
    ax.set(xlabel=size_label(by), xticks=means.index, ylabel=label)
    log_if_wide(ax)
    return ax


def plot_time(experiment: Experiment, by: str = "n_var", ax: Axes | None = None, *, cpu_time: bool = False) -> Axes:
    """The median and quartiles of a run's seconds against `by`, which is "n_var" or "n_obj"."""
    label = size_label(by)
    ax = axes(ax)
    if experiment.results.empty:
        return nothing(ax, NO_RUNS)
    _bands(ax, experiment, experiment.results, by, by, "cpu_seconds" if cpu_time else "seconds")
    ax.set(xlabel=label, xticks=sorted(experiment.results[by].unique()))
    ax.set_ylabel("CPU seconds a run" if cpu_time else "Seconds a run")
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


def compared(experiment: Experiment, baseline: str, metric: str, **how: Any) -> Comparison:
    return replace(compare(experiment.results, baseline, metric, **how), algorithms=experiment.algorithms)


def timed_curves(experiment: Experiment) -> pd.DataFrame:
    """The curves that have CPU times, which those from before format 3 lack."""
    curves = experiment.curves
    return curves.dropna(subset="cpu_seconds") if "cpu_seconds" in curves else curves[:0]


def look_of(experiment: Experiment, algorithm: str) -> dict[str, Any]:
    return style(experiment.labels.index(algorithm))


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
    for name in experiment.algorithms:
        if (own := rows[rows["algorithm"] == name].dropna(subset=y)).empty:
            continue
        groups = own.groupby(by)
        X = groups[x].median().to_numpy()
        levels = np.array([quartiles(values) for _, values in groups[y]])
        low, median, high = np.where(np.isfinite(levels), levels, np.nan).T
        look = look_of(experiment, name)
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
