"""Plots of a single run, in the user's units and signs."""

from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from torchsaea.common.errors import InputError, plural, unknown
from torchsaea.report.drawing import BLUE, GREY, ORANGE, axes, legend, nothing, plain
from torchsaea.report.run.quality import Progress, progress_of
from torchsaea.report.run.true_front import true_front
from torchsaea.results.result import Result

KINDS = ("auto", "history", "scatter", "matrix", "parallel")
NO_RESULT = "No evaluation has succeeded."
NONE_ELIGIBLE = "No design within the bounds and rules has all its outputs."
TRUE_FRONT_POINTS = 1500
# From the back to the front.
LOOKS: dict[str, dict[str, Any]] = {
    "true front": {"color": "#6cc7ae", "marker": ".", "markersize": 3, "markeredgewidth": 0},
    "infeasible": {"color": "#d9a3a3", "marker": "x", "markersize": 4},
    "dominated": {"color": GREY, "marker": "o", "markersize": 3, "markeredgewidth": 0},
    "front": {"color": BLUE, "marker": "o", "markersize": 5, "markeredgewidth": 0.4, "markeredgecolor": "w"},
    "compromise": {"color": ORANGE, "marker": "*", "markersize": 13, "markeredgecolor": "w"},
    "least violating": {"color": ORANGE, "marker": "X", "markersize": 9, "markeredgecolor": "w"},
}
ABOVE: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": 5, "columnspacing": 1}


def plot_front(result: Result, kind: str = "auto", ax: Axes | None = None) -> Axes:
    """Draw a run's front among its other designs. A test problem's true front is drawn too.

    Args:
        result: The run's result.
        kind: "history" for one objective, "scatter" for two, "matrix" for two to eight, or "parallel" for two or more.
            "auto" takes the matrix for three or four objectives, and parallel coordinates for more.
        ax: The matplotlib axes to draw on. By default there is a new figure.

    Returns:
        The axes.

    Example:
        >>> import torchsaea as ts
        >>> problem = ts.Problem(lambda x: [x[0], 1 - x[0]], [(0, 1)], n_obj=2)
        >>> result = ts.minimize(problem, "random", budget=12)
        >>> ts.report.plot_front(result).get_xlabel()
        'f1 (min)'
    """
    n_obj = result.problem.n_obj
    if kind not in KINDS:
        raise unknown("kind of plot", kind, KINDS)
    if kind == "auto":
        kind = {1: "history", 2: "scatter", 3: "matrix", 4: "matrix"}.get(n_obj, "parallel")
    low, high = {"history": (1, 1), "scatter": (2, 2), "matrix": (2, 8), "parallel": (2, np.inf)}[kind]
    if not low <= n_obj <= high:
        raise InputError(f"A {kind} plot cannot show {plural(n_obj, 'objective')}; use kind='auto'.")
    size = {"matrix": (7.2, 6.2), "parallel": (max(7.2, 0.75 * n_obj), 4.6)}.get(kind, (6.4, 4.6))
    ax = axes(ax, *size)
    if not result.history.eligible.any():
        return nothing(ax, NONE_ELIGIBLE if result.history.counted.any() else NO_RESULT)
    {"history": _history, "scatter": _scatter, "matrix": _matrix, "parallel": _parallel}[kind](ax, result)
    if kind != "parallel" and (far := _far(result).sum()):
        note, corner = f"{far} far off the plot", (1, 0.78 if kind == "matrix" else 0.97)
        ax.text(*corner, note, ha="right", va="top", fontsize="small", color="#5f6368", transform=ax.transAxes)
    return ax


def plot_hypervolume(result: Result, ref: ArrayLike | None = None, ax: Axes | None = None) -> Axes:
    """Draw a run's hypervolume against its evaluations. If no design is feasible, the least violation is drawn.

    Args:
        result: The run's result.
        ref: The reference point (n_obj,), in your units and signs. By default it lies just beyond the front and the
            median design. That differs from run to run, so give your own to compare runs.
        ax: The matplotlib axes to draw on. By default there is a new figure.

    Returns:
        The axes.

    Example:
        >>> import torchsaea as ts
        >>> problem = ts.Problem(lambda x: [x[0], 1 - x[0]], [(0, 1)], n_obj=2)
        >>> result = ts.minimize(problem, "random", budget=12)
        >>> ts.report.plot_hypervolume(result, ref=[1, 1]).get_ylabel()
        'Hypervolume'
    """
    return draw_progress(result, progress_of(result, ref), axes(ax))


def draw_progress(result: Result, progress: Progress | None, ax: Axes) -> Axes:
    history = result.history
    if progress is not None:
        exact = all(volume.exact for volume in progress.volumes)
        ax.plot(progress.evaluations, progress.volumes, color=BLUE, marker="o", markevery=[-1])
        ax.set_ylabel("Hypervolume" if exact else "Hypervolume (estimate)")
    elif result.feasible:
        return nothing(ax, "The objectives are too many or too large for a hypervolume.")
    elif history.eligible.any():
        least = history.least_violation_so_far
        ax.step(np.arange(len(least)) + 1, least, where="post", color=ORANGE, marker="o", markevery=[-1])
        ax.set_ylabel("Least total violation")
    else:
        return nothing(ax, NONE_ELIGIBLE if history.counted.any() else NO_RESULT)
    ax.set_ylim(0, 1.05 * ax.dataLim.y1 or 1)
    legend(ax, _along_the_run(ax, result), **ABOVE)
    return ax


def _history(ax: Axes, result: Result) -> None:
    history = result.history
    points = np.column_stack([np.arange(len(history)) + 1, result.history.values.F])
    entries = {name: _dots(ax, name, points[rows]) for name, rows in _groups(result).items()}
    if result.feasible:
        (entries["best so far"],) = ax.step(points[:, 0], history.best_so_far[:, 0], where="post", color=BLUE)
    ax.set_ylabel(_labels(result)[0])
    legend(ax, entries | _along_the_run(ax, result), **ABOVE)


def _scatter(ax: Axes, result: Result) -> None:
    legend(ax, {name: _dots(ax, name, F) for name, F in _layers(result).items()}, **ABOVE)
    ax.set(**dict(zip(["xlabel", "ylabel"], _labels(result), strict=True)))


def _matrix(ax: Axes, result: Result) -> None:
    """The lower triangle of all pairs, as insets, so that it fits wherever one plot does."""
    layers, labels = _layers(result), _labels(result, 24)
    side, gap = len(labels) - 1, 0.04
    size = (1 - gap * (side - 1)) / side
    for x, y in combinations(range(len(labels)), 2):
        panel = axes(ax.inset_axes((x * (size + gap), (side - y) * (size + gap), size, size)))
        entries = {name: _dots(panel, name, F[:, [x, y]]) for name, F in layers.items()}
        panel.set(xlabel=labels[x] if y == side else "", ylabel=labels[y] if x == 0 else "")
        panel.tick_params(labelbottom=y == side, labelleft=x == 0, labelsize="small")
        panel.xaxis.offsetText.set_visible(y == side)
        panel.yaxis.offsetText.set_visible(x == 0)
        panel.locator_params(nbins=4)
    ax.set_axis_off()
    legend(ax, entries, loc="upper right")


def _parallel(ax: Axes, result: Result) -> None:
    """A line for each design on the front. Every axis spans the front's range, with its best value on top."""
    groups, signs = _groups(result), result.problem.signs
    many, one = ("front", "compromise") if result.feasible else ("infeasible", "least violating")
    F = result.history.values.F * signs
    best, worst = F[groups[many]].min(0), F[groups[many]].max(0)
    heights = np.where(worst > best, (worst - F) / np.where(worst > best, worst - best, 1), 0.5)
    x = np.arange(len(signs))
    lines = [np.column_stack([x, height]) for height in heights[groups[many]]]
    alpha = float(np.clip(3 / len(lines) ** 0.5, 0.05, 0.8))
    colour = LOOKS[many]["color"]
    ax.add_collection(LineCollection(lines, colors=colour, alpha=alpha, lw=0.9, rasterized=len(lines) > 500))
    entries = {many: ax.plot([], color=colour)[0]}
    if one in groups:
        (entries[one],) = ax.plot(x, heights[groups[one][0]], color=ORANGE, linewidth=2.2, marker="o")
    ax.vlines(x, 0, 1, color="#5f6368", linewidth=0.8)
    for position, top, bottom in zip(x.tolist(), best * signs, worst * signs, strict=True):
        ax.text(position, 1.025, f"{top + 0:.3g}", ha="center", va="bottom", fontsize="small")
        ax.text(position, -0.025, f"{bottom + 0:.3g}", ha="center", va="top", fontsize="small")
    ax.set_xticks(x, [label.replace(" (m", "\n(m") for label in _labels(result, 10)], fontsize="small")
    ax.set_yticks([0, 1], ["worst", "best"])
    ax.set(xlim=(-0.4, x[-1] + 0.4), ylim=(-0.09, 1.09))
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    ax.grid(False)
    legend(ax, entries, **ABOVE)


def _groups(result: Result) -> dict[str, np.ndarray]:
    """The rows of the history that get each look."""
    history, front = result.history, result.front
    groups = {
        "infeasible": history.distinct(history.status == "infeasible"),
        "dominated": history.distinct(history.status == "dominated"),
        "front": front,
    }
    if nearest := result.least_violating:
        groups["least violating"] = np.array([nearest.row])
    elif result.problem.n_obj > 1 and len(front) > 1:
        groups["compromise"] = np.array([result.compromise().row])
    far = _far(result)
    return {name: near for name, rows in groups.items() if len(near := rows[~far[rows]])}


def _far(result: Result) -> np.ndarray:
    """(n,): designs so far off that they would hide the front."""
    history = result.history
    if not result.feasible:
        return np.zeros(len(history), dtype=bool)
    distance = np.abs(result.history.values.F - np.clip(result.history.values.F, result.F.min(0), result.F.max(0)))
    scale = np.maximum(np.ptp(result.F, axis=0), np.median(distance[history.eligible], axis=0))
    return history.eligible & ((distance > 30 * scale) & (scale > 0)).any(1)


def _layers(result: Result) -> dict[str, np.ndarray]:
    layers = {name: result.history.values.F[rows] for name, rows in _groups(result).items()}
    if (front := true_front(result)) is None:
        return layers
    return {"true front": np.random.default_rng(0).permutation(front)[:TRUE_FRONT_POINTS]} | layers


def _dots(ax: Axes, name: str, points: np.ndarray) -> Artist:
    return ax.plot(*points.T, linestyle="", rasterized=len(points) > 600, **LOOKS[name])[0]


def _labels(result: Result, width: int = 40) -> list[str]:
    return [f"{plain(result.problem.label(name), width)} ({way})" for name, way in result.problem.objectives.items()]


def _along_the_run(ax: Axes, result: Result) -> dict[str, Artist]:
    """Make x the evaluations, with a tick for each failure. Returns the legend's entry for them."""
    ax.set(xlabel="Evaluations", xlim=(0, 1.02 * len(result.history)))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    failed = np.flatnonzero(result.history.failed) + 1
    if not len(failed):
        return {}
    ticks = ax.plot(failed, np.full(len(failed), 0.02), "|", color="#c5221f", transform=ax.get_xaxis_transform())
    return {"failed": ticks[0]}
