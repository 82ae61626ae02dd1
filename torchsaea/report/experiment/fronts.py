"""The front of each algorithm's median run, side by side."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from torchsaea.common.errors import InputError
from torchsaea.experiments import run_order
from torchsaea.experiments.experiment import Experiment
from torchsaea.experiments.planning.runs import Case
from torchsaea.report.drawing import GREY, PAGE_WIDTH, Sheet, axes, nothing, plain
from torchsaea.report.experiment.curves import case_of, look_of, rows_of, title_of

MOST_COLUMNS = 4
# So much of the true front is drawn. More would hide the run's own front, and less would not show the shape.
TRUE_POINTS = 500
TRUE_LINES = 120


def plot_fronts(experiment: Experiment, case: Sequence[Any] | None = None, metric: str = "igd") -> Figure:
    """Plot the front of each algorithm's median run in one case, side by side and on one scale.

    A panel is flat for two objectives, 3-D for three, and has parallel axes for more. The true front, where it is
    known, is grey. A median run with no feasible design shows its least violation instead.

    Args:
        experiment: What `torchsaea.experiments.load` returns.
        case: (problem, n_obj, n_var). It may be left out if there is only one.
        metric: What chooses the median run, as in `statistics.compare`. Of two middle runs, the better is taken.

    Returns:
        A new figure, with a panel for each algorithm that has a value of the metric.

    Example:
        >>> import torchsaea as ts
        >>> experiment = ts.experiments.load("runs/x")  # doctest: +SKIP
        >>> figure = ts.report.plot_fronts(experiment, ("dtlz2", 2, 4))  # doctest: +SKIP
    """
    run_order.check_metric(experiment.results, metric)
    case = case_of(experiment, case)
    if case.n_obj < 2:
        raise InputError("One objective has no front to plot: use plot_convergence.")
    runs = _median_runs(experiment, case, metric)
    fronts = {name: experiment.found_front(name, case, int(run["seed"])) for name, run in runs.items()}
    true = experiment.true_front(case.problem, n_obj=case.n_obj, n_var=case.n_var)
    # Only the first points of the true front are drawn, so they are shuffled.
    true = np.empty((0, case.n_obj)) if true is None else np.random.default_rng(0).permutation(true)
    every = np.concatenate([true, *(front for front in fronts.values() if front is not None)])

    rows = max(1, math.ceil(len(fronts) / MOST_COLUMNS))
    columns = max(1, math.ceil(len(fronts) / rows))
    width = PAGE_WIDTH / max(columns, 3)
    figure = Sheet((width * columns, min(width, 2.6) * rows + 0.3), layout="constrained")
    figure.suptitle(title_of(experiment, case), fontsize="medium")
    draw = {2: _flat, 3: _solid}.get(case.n_obj, _parallel)
    for place, (name, front) in enumerate(fronts.items(), start=1):
        has_points = front is not None and len(front) > 0
        ax = figure.add_subplot(rows, columns, place, projection="3d" if has_points and case.n_obj == 3 else None)
        ax.set_title(f"{plain(name, 24)}, seed {runs[name]['seed']}", fontsize="medium")
        if front is None:
            nothing(ax, "Its points\nwere not kept.")
        elif has_points:
            draw(ax, front, true, every, look_of(experiment, name)["color"])
        else:
            violation = runs[name].get(run_order.VIOLATION, math.nan)
            nearest = f"\nLeast violation:\n{violation:.3g}" if math.isfinite(violation) else ""
            nothing(ax, f"No feasible design.{nearest}")
    if not fronts:
        nothing(figure.add_subplot(), "No run has this metric.")
    return figure


def _median_runs(experiment: Experiment, case: Case, metric: str) -> dict[str, pd.Series]:
    """For each algorithm that has a value of the metric in `case`, its median run's row of the results."""
    runs = rows_of(experiment.results, case)
    used = run_order.metric_of_case(runs, metric)
    runs = runs.dropna(subset=used)
    best_first = runs.iloc[np.argsort(run_order.run_ranks(runs, used), kind="stable")]
    medians = {}
    for name in experiment.algorithms:
        own = best_first[best_first["algorithm"] == name]
        if len(own):
            medians[name] = own.iloc[(len(own) - 1) // 2]
    return medians


def _flat(ax: Axes, front: np.ndarray, true: np.ndarray, every: np.ndarray, colour: str) -> None:
    _points(axes(ax), front, true, colour)
    ax.set(xlabel="$f_1$", ylabel="$f_2$", xlim=_limits(every[:, 0]), ylim=_limits(every[:, 1]))
    ax.tick_params(labelsize="small")


def _solid(ax: Any, front: np.ndarray, true: np.ndarray, every: np.ndarray, colour: str) -> None:
    _points(ax, front, true, colour)
    ax.view_init(elev=25, azim=45)
    ax.set_box_aspect((1, 1, 0.9), zoom=0.92)
    for index, letter in enumerate("xyz"):
        axis = getattr(ax, f"{letter}axis")
        ax.set(**{f"{letter}lim": _limits(every[:, index]), f"{letter}label": f"$f_{index + 1}$"})
        axis.labelpad = -6
        axis.set_rotate_label(False)
        axis.set_pane_color("#f4f5f7")
        axis.get_major_locator().set_params(nbins=3)
    ax.tick_params(labelsize="x-small", pad=-2)
    ax.grid(False)


def _parallel(ax: Axes, front: np.ndarray, true: np.ndarray, every: np.ndarray, colour: str) -> None:
    x = np.arange(front.shape[1]) + 1
    for F, shade in ((true[:TRUE_LINES], GREY), (front, colour)):
        lines = [np.column_stack([x, f]) for f in F]
        alpha = float(np.clip(5 / max(len(F), 1) ** 0.5, 0.15, 0.8))
        ax.add_collection(LineCollection(lines, colors=shade, alpha=alpha, linewidths=0.6))
    axes(ax).set(xlabel="Objective", ylabel="Value", xlim=(1, x[-1]), ylim=_limits(every), xticks=x[:: 1 + len(x) // 9])
    ax.tick_params(labelsize="small")


def _points(ax: Axes, front: np.ndarray, true: np.ndarray, colour: str) -> None:
    ax.plot(*true[:TRUE_POINTS].T, ".", color=GREY, markersize=2.5, markeredgewidth=0)
    ax.plot(*front.T, "o", color=colour, markersize=3.5, markeredgewidth=0.3, markeredgecolor="w")


def _limits(values: np.ndarray) -> tuple[float, float]:
    margin = 0.04 * (np.ptp(values) or abs(values.max()) or 1)
    return values.min() - margin, values.max() + margin
