"""The front of each algorithm's median run, side by side."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from torchsaea.common.errors import InputError, unknown
from torchsaea.experiments.experiment import Experiment
from torchsaea.experiments.statistics import SIGNS
from torchsaea.report.drawing import GREY, PAGE_WIDTH, Sheet, axes, nothing, plain
from torchsaea.report.experiment.plots import case_of, look_of, rows_of, title_of

MOST_COLUMNS = 4
TRUE_POINTS, TRUE_LINES = 500, 120


def plot_fronts(experiment: Experiment, case: Sequence[Any] | None = None, metric: str = "igd") -> Figure:
    """A panel for each algorithm, on one scale: flat for two objectives, 3-D for three, parallel axes beyond.

    The median run is by `metric`, and is the better of the middle two. `case` is (problem, n_obj, n_var).
    """
    if metric not in SIGNS:
        raise unknown("metric", metric, SIGNS)
    case = case_of(experiment, case)
    if case.n_obj < 2:
        raise InputError("One objective has no front to plot: use plot_convergence.")
    results = rows_of(experiment.results, case)
    metric = metric if results[metric].notna().any() else "hv"
    seeds = {name: _median_seed(results[results["algorithm"] == name], metric) for name in experiment.algorithms}
    fronts = {name: experiment.found_front(name, case, seed) for name, seed in seeds.items() if seed is not None}
    true = experiment.true_front(case.problem, n_obj=case.n_obj, n_var=case.n_var)
    true = np.empty((0, case.n_obj)) if true is None else np.random.default_rng(0).permutation(true)
    every = np.concatenate([true, *(front for front in fronts.values() if front is not None)])

    rows = max(1, math.ceil(len(fronts) / MOST_COLUMNS))
    columns = max(1, math.ceil(len(fronts) / rows))
    width = PAGE_WIDTH / max(columns, 3)
    figure = Sheet((width * columns, min(width, 2.6) * rows + 0.3), layout="constrained")
    figure.suptitle(title_of(case), fontsize="medium")
    for place, (name, front) in enumerate(fronts.items(), start=1):
        is_drawn = front is not None and len(front) > 0
        ax = figure.add_subplot(rows, columns, place, projection="3d" if is_drawn and case.n_obj == 3 else None)
        ax.set_title(f"{plain(name, 24)}, seed {seeds[name]}", fontsize="medium")
        if front is None or not is_drawn:
            nothing(ax, "Its points\nwere not kept." if front is None else "No feasible\ndesign.")
            continue
        draw = {2: _flat, 3: _solid}.get(case.n_obj, _parallel)
        draw(ax, front, true, every, look_of(experiment, name)["color"])
    if not fronts:
        nothing(figure.add_subplot(), "No run has this metric.")
    return figure


def _median_seed(runs: pd.DataFrame, metric: str) -> int | None:
    runs = runs.dropna(subset=metric).sort_values(metric, ascending=SIGNS[metric] > 0, kind="stable")
    return int(runs["seed"].iloc[(len(runs) - 1) // 2]) if len(runs) else None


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
