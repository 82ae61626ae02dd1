"""The public plots of an experiment. An algorithm has the same colour in all of them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from torchsaea.experiments import run_order
from torchsaea.experiments.experiment import Experiment
from torchsaea.experiments.statistics import CASE
from torchsaea.report.drawing import axes, legend, log_if_wide, nothing, seconds_on_x
from torchsaea.report.experiment.costs import clock_column
from torchsaea.report.experiment.curves import (
    case_of,
    draw_bands,
    draw_curves,
    look_of,
    rows_of,
    timed_curves,
    title_of,
)
from torchsaea.report.experiment.parts import compared
from torchsaea.report.experiment.ranks import draw_critical_difference, draw_rank_against_time, draw_ranks, size_label
from torchsaea.report.experiment.shared_cases import (
    NO_SHARED_CASE,
    Coverage,
    equally_many,
    mean_over_cases,
    shared_runs,
)

NO_RUNS = "No run has finished."


def plot_convergence(
    experiment: Experiment, case: Sequence[Any] | None = None, ax: Axes | None = None, *, metric: str = "igd"
) -> Axes:
    """Plot a metric against evaluations in one case: each algorithm's median, and a band between its quartiles.

    Where the true front is unknown, the hypervolume stands in for IGD. Where fewer than two algorithms are feasible
    in most of their runs, the least violation stands in for any indicator of the front.

    Args:
        experiment: What `torchsaea.experiments.load` returns.
        case: (problem, n_obj, n_var). It may be left out if there is only one.
        ax: The axes to draw on. By default, those of a new figure.
        metric: "igd", "kendall", "feasible_share", "least_violation", or the name of one of your own.

    Returns:
        The axes.

    Example:
        >>> import torchsaea as ts
        >>> experiment = ts.experiments.load("runs/x")  # doctest: +SKIP
        >>> ax = ts.report.plot_convergence(experiment, ("dtlz2", 2, 4), metric="kendall")  # doctest: +SKIP
    """
    run_order.check_metric(experiment.results, metric)
    ax = axes(ax)
    if experiment.results.empty:
        return nothing(ax, NO_RUNS)
    draw_curves(experiment, case_of(experiment, case), metric, "evaluations", ax)
    _evaluations_on_x(ax)
    return ax


def plot_ranks(experiment: Experiment, by: str | None = None, metric: str = "igd", ax: Axes | None = None) -> Axes:
    """Plot the algorithms' mean ranks, over the cases that all of them have. Rank 1 is best.

    Args:
        experiment: What `torchsaea.experiments.load` returns.
        by: "n_var" or "n_obj" for a line against that size. By default, a dot for each algorithm.
        metric: What is ranked, as in `statistics.compare`.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Example:
        >>> import torchsaea as ts
        >>> experiment = ts.experiments.load("runs/x")  # doctest: +SKIP
        >>> ax = ts.report.plot_ranks(experiment, by="n_var", metric="hv")  # doctest: +SKIP
    """
    ax = axes(ax)
    if experiment.results.empty:
        return nothing(ax, NO_RUNS)
    comparison = compared(experiment, experiment.baseline, metric)
    return draw_ranks(comparison, experiment.labels, by, ax)


def plot_critical_difference(experiment: Experiment, metric: str = "igd", ax: Axes | None = None) -> Axes:
    """Plot the mean ranks on one axis, with a bar over each group that Nemenyi's test cannot tell apart.

    This is the diagram of Demšar (2006). It uses the cases that all the algorithms have.

    Args:
        experiment: What `torchsaea.experiments.load` returns.
        metric: What is ranked, as in `statistics.compare`.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Example:
        >>> import torchsaea as ts
        >>> experiment = ts.experiments.load("runs/x")  # doctest: +SKIP
        >>> ax = ts.report.plot_critical_difference(experiment)  # doctest: +SKIP
    """
    ax = axes(ax, height=critical_difference_height(len(experiment.algorithms)))
    if experiment.results.empty:
        return nothing(ax, NO_RUNS)
    comparison = compared(experiment, experiment.baseline, metric)
    return draw_critical_difference(comparison, experiment.labels, ax)


def plot_quality_time(
    experiment: Experiment, case: Sequence[Any] | None = None, metric: str = "igd", ax: Axes | None = None
) -> Axes:
    """Plot quality against CPU time: the mean ranks over the cases that all have, or the curves of one case.

    Args:
        experiment: What `torchsaea.experiments.load` returns.
        case: (problem, n_obj, n_var) for that case's curves. By default, a point for each algorithm.
        metric: What is ranked or drawn, as in `statistics.compare`. Of "igd", "igd_plus" and "hv", a run keeps one
            curve, which is drawn for all three: IGD, or the hypervolume where the true front is unknown.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Example:
        >>> import torchsaea as ts
        >>> experiment = ts.experiments.load("runs/x")  # doctest: +SKIP
        >>> ax = ts.report.plot_quality_time(experiment, ("dtlz2", 2, 4))  # doctest: +SKIP
    """
    run_order.check_metric(experiment.results, metric)
    ax = axes(ax)
    if experiment.results.empty:
        return nothing(ax, NO_RUNS)
    if case is None:
        comparison = compared(experiment, experiment.baseline, metric)
        return draw_rank_against_time(comparison, experiment.results, experiment.labels, ax)

    timed = replace(experiment, curves=timed_curves(experiment))
    curve = "igd" if metric in ("igd_plus", "hv") else metric
    draw_curves(timed, case_of(experiment, case), curve, "cpu_seconds", ax)
    if ax.axison:
        seconds_on_x(ax, "CPU seconds")
    return ax


def plot_time(experiment: Experiment, by: str = "n_var", ax: Axes | None = None, *, cpu_time: bool = False) -> Axes:
    """Plot the median and quartiles of a run's seconds against a size, over the cases that all algorithms have.

    Args:
        experiment: What `torchsaea.experiments.load` returns.
        by: "n_var" or "n_obj".
        ax: The axes to draw on. By default, those of a new figure.
        cpu_time: Whether to use CPU time in place of wall-clock time.

    Returns:
        The axes.

    Example:
        >>> import torchsaea as ts
        >>> experiment = ts.experiments.load("runs/x")  # doctest: +SKIP
        >>> ax = ts.report.plot_time(experiment, "n_var", cpu_time=True)  # doctest: +SKIP
    """
    xlabel = size_label(by)
    ax = axes(ax)
    if experiment.results.empty:
        return nothing(ax, NO_RUNS)
    clock = clock_column(cpu_time)
    runs = shared_runs(experiment.results, clock)
    if runs.empty:
        return nothing(ax, NO_SHARED_CASE)

    draw_bands(ax, experiment, equally_many(runs, by), by, by, clock)
    coverage = Coverage.of_runs(runs, experiment.results)
    ylabel = coverage.label("CPU seconds a run" if cpu_time else "Seconds a run")
    ax.set(xlabel=xlabel, xticks=sorted(runs[by].unique()), ylabel=ylabel)
    log_if_wide(ax)
    if ax.get_yscale() == "linear":
        ax.set_ylim(bottom=0)
    return ax


def plot_diagnostics(experiment: Experiment, case: Sequence[Any] | None = None, ax: Axes | None = None) -> Axes:
    """Plot how well each surrogate foresaw the points that it proposed: rank correlation, or accuracy if dashed.

    Do not compare surrogates by this. It pools the winners of different subproblems, so a perfect model can score
    below 0, and a classifier that always says no scores well. Set `probe` in the experiment file instead, and use
    `plot_convergence` with `metric="kendall"`.

    Args:
        experiment: What `torchsaea.experiments.load` returns.
        case: (problem, n_obj, n_var). By default, all the cases that every algorithm with a surrogate has.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Example:
        >>> import torchsaea as ts
        >>> experiment = ts.experiments.load("runs/x")  # doctest: +SKIP
        >>> ax = ts.report.plot_diagnostics(experiment)  # doctest: +SKIP
    """
    ax = axes(ax)
    if case is None:
        rows = shared_runs(experiment.diagnostics, "value")
        title = Coverage.of_runs(rows, experiment.diagnostics).label("All cases")
    else:
        case = case_of(experiment, case)
        rows = rows_of(experiment.diagnostics, case)
        title = title_of(experiment, case)
    ax.set_title(title, fontsize="medium")
    if rows.empty:
        return nothing(ax, "No surrogate made a forecast.")

    # Runs end their windows at different evaluations, so the first windows go together, and so on.
    rows = rows.assign(window=rows.groupby([*CASE, "algorithm", "seed"]).cumcount())
    lines = draw_bands(ax, experiment, rows, "window", "evaluations", "value")
    classifiers = set(rows.loc[rows["measure"] == "accuracy", "algorithm"]) & set(lines)
    for name in classifiers:
        lines[name].set(linestyle="--")
    legend(ax, lines)
    if 0 < len(classifiers) < len(lines):
        ax.set_ylabel("Rank correlation; accuracy (dashed)", fontsize="small")
    else:
        ax.set_ylabel(rows["measure"].iloc[0].capitalize())
    ax.set_ylim(min(ax.get_ylim()[0], 0), 1.03)
    _evaluations_on_x(ax)
    return ax


def draw_means(experiment: Experiment, values: pd.Series, by: str, label: str, ax: Axes) -> Axes:
    """Draw the mean of `values`, one for each row of the results, against a size, over the cases that all have."""
    runs = shared_runs(experiment.results.assign(shown=values), "shown")
    if runs.empty:
        return nothing(ax, NO_SHARED_CASE)
    # A row for each size, and a column for each algorithm.
    means = pd.DataFrame({size: mean_over_cases(own, "shown") for size, own in runs.groupby(by)}).T
    lines = {}
    for name in experiment.algorithms:
        if name in means and means[name].notna().any():
            (lines[name],) = ax.plot(means[name], **look_of(experiment, name))
    legend(ax, lines)
    coverage = Coverage.of_runs(runs, experiment.results)
    ax.set(xlabel=size_label(by), xticks=means.index, ylabel=coverage.label(label))
    log_if_wide(ax)
    return ax


def critical_difference_height(n_algorithms: int) -> float:
    """In inches: room for the axis and its label, and a line for every second name."""
    return 1.3 + 0.17 * n_algorithms


def _evaluations_on_x(ax: Axes) -> None:
    ax.set_xlabel("Evaluations")
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
