"""The curve of any metric in one case: each algorithm's median and quartiles over the course of its runs."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from torchsaea.common.errors import InputError, listed
from torchsaea.experiments import run_order
from torchsaea.experiments.experiment import Experiment
from torchsaea.experiments.planning.runs import Case
from torchsaea.experiments.run_order import FEASIBLE_SHARE, KENDALL, VIOLATION, has_values
from torchsaea.experiments.statistics import quartiles
from torchsaea.report.drawing import legend, log_down_to_zero, log_if_wide, nothing, plain, remark, style
from torchsaea.report.experiment.names import metric_label, metric_name, printed_problems


def draw_curves(experiment: Experiment, case: Case, metric: str, x: str, ax: Axes) -> Axes:
    """Draw `metric` against `x`, which is "evaluations" or "cpu_seconds". The caller labels the x axis."""
    curves = rows_of(experiment.curves, case)
    runs = rows_of(experiment.results, case)
    ax.set_title(title_of(experiment, case), fontsize="medium")
    if curves.empty:
        return nothing(ax, "No run has a history.")
    drawn = metric_to_draw(experiment, case, metric)
    if not has_values(curves, drawn):
        return nothing(ax, plain(f"No run has a curve of {metric_name(drawn)}.", 30))

    lines = draw_bands(ax, experiment, curves, "evaluations", x, drawn)
    if not lines:
        return nothing(ax, "Most runs found no feasible design." if drawn != VIOLATION else "The evaluations failed.")
    is_estimated = drawn == "hv" and not runs["hv_exact"].all()
    ax.set_ylabel(plain(metric_label(drawn)) + (" (estimate)" if is_estimated else ""))
    _scale_y(ax, drawn)

    absent = _without_a_line(curves, drawn, lines)
    if drawn == VIOLATION and metric != VIOLATION:
        remark(ax, f"Too few feasible runs for {metric_name(metric)}")
    elif absent and drawn == KENDALL:
        remark(ax, f"Not probed: {listed(absent, most=3)}")
    elif absent:
        remark(ax, f"Mostly infeasible: {listed(absent, most=3)}")
    return ax


def draw_bands(ax: Axes, experiment: Experiment, rows: pd.DataFrame, by: str, x: str, y: str) -> dict[str, Artist]:
    """For each algorithm, draw the median and quartiles of `y` against the median `x`, in the groups `by`.

    An infinite value leaves a gap. Returns the lines, by algorithm. One with no finite median has no line.
    """
    lines: dict[str, Artist] = {}
    for name in experiment.algorithms:
        own = rows[rows["algorithm"] == name].dropna(subset=y)
        if own.empty:
            continue
        groups = own.groupby(by)
        positions = groups[x].median().to_numpy()
        levels = np.array([quartiles(values) for _, values in groups[y]])
        low, median, high = np.where(np.isfinite(levels), levels, np.nan).T
        if np.isnan(median).all():
            continue
        look = look_of(experiment, name)
        (lines[name],) = ax.plot(positions, median, **look)
        if len(positions) > 1:
            ax.fill_between(positions, low, high, color=look["color"], alpha=0.16, linewidth=0)
        else:
            ax.vlines(positions, low, high, color=look["color"], alpha=0.4)
    legend(ax, lines)
    return lines


def timed_curves(experiment: Experiment) -> pd.DataFrame:
    """The curves that have CPU times, which those from before format 3 lack."""
    curves = experiment.curves
    return curves.dropna(subset="cpu_seconds") if "cpu_seconds" in curves else curves[:0]


def look_of(experiment: Experiment, algorithm: str) -> dict[str, Any]:
    """The algorithm's colour and marker, which are the same in every plot."""
    return style(experiment.labels.index(algorithm))


def case_of(experiment: Experiment, case: Sequence[Any] | None) -> Case:
    """The case that a user named, or the experiment's only one."""
    cases = experiment.cases
    if case is None and len(cases) == 1:
        return cases[0]
    if case is None or tuple(case) not in cases:
        valid = ", ".join(repr(tuple(one)) for one in cases)
        raise InputError(f"case must be a (problem, n_obj, n_var) with results, not {case!r}. Valid: {valid}.")
    return Case(*case)


def rows_of(frame: pd.DataFrame, case: Case) -> pd.DataFrame:
    """The rows of one of the experiment's frames that belong to `case`."""
    has_sizes = (frame["n_obj"] == case.n_obj) & (frame["n_var"] == case.n_var)
    return frame[has_sizes & (frame["problem"] == case.problem)]


def title_of(experiment: Experiment, case: Case) -> str:
    """The title of a case's plot, such as "MaF1, M = 3, D = 50"."""
    problem = printed_problems(experiment.results)[case.problem]
    return f"{plain(problem)}, M = {case.n_obj}, D = {case.n_var}"


def metric_to_draw(experiment: Experiment, case: Case, metric: str) -> str:
    """`metric`, or a stand-in where its curves in `case` would leave nothing to compare."""
    if not run_order.is_indicator(metric):
        return metric
    curves = rows_of(experiment.curves, case)
    runs = rows_of(experiment.results, case)
    runs = runs[runs["algorithm"].isin(curves["algorithm"])]
    # A median is of a feasible run only if more than half of the algorithm's runs are feasible.
    feasible_share = runs.assign(found=run_order.found_feasible(runs)).groupby("algorithm")["found"].mean()
    n_with_a_curve = (feasible_share > 0.5).sum()
    if n_with_a_curve < min(2, len(feasible_share)) and has_values(curves, VIOLATION):
        return VIOLATION
    if metric == "igd" and not has_values(curves, "igd"):
        return "hv"
    return metric


def _without_a_line(curves: pd.DataFrame, metric: str, lines: dict[str, Artist]) -> list[str]:
    """The algorithms that a reader would miss: those that were not probed, or whose medians are all infinite."""
    expected = curves if metric == KENDALL else curves[curves[metric] == math.inf]
    return [name for name in expected["algorithm"].unique() if name not in lines]


def _scale_y(ax: Axes, metric: str) -> None:
    """Give the y axis the scale and the limits that suit the metric."""
    if metric == KENDALL:
        # Chance is 0 and a perfect order is 1, and both are always in view.
        ax.set_ylim(min(ax.get_ylim()[0], -0.03), 1.03)
    elif metric == FEASIBLE_SHARE:
        # On a hard problem the shares are all small, and a scale up to 1 would hide their differences.
        top = ax.dataLim.y1 or 1
        ax.set_ylim(-0.03 * top, 1.05 * top)
    elif metric == VIOLATION:
        log_down_to_zero(ax)
    else:
        log_if_wide(ax)
