"""What all the plots share. Nothing here touches pyplot, or leaves rcParams changed."""

import io
import math
import textwrap
import warnings
from collections.abc import Mapping
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from torchsaea.report.table import one_line

# Okabe and Ito's colours, which colour-blind readers can tell apart, and then more for a large experiment.
COLOURS = [
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#222222", "#8c564b", "#7f7f7f"),
    *("#6a3d9a", "#b5b510", "#e7298a", "#0b4f4a", "#a50f15", "#8dc95f", "#1a237e", "#fb9a99", "#17becf"),
]
MARKER_GLYPHS = {"o": "●", "s": "■", "^": "▲", "D": "◆", "v": "▼", "P": "✚", "X": "✖"}
BLUE, ORANGE = COLOURS[:2]
GREY = "#b4b9c0"
# Inches. Scaled to the 7 of a journal's page, the text of a figure this wide is 8 points.
PAGE_WIDTH = 8.6


class Sheet(Figure):
    """A figure that a notebook shows as a cell's result, with no pyplot."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        data = png(self)
        # Twice the pixels that it takes up, for a sharp screen.
        return data, {"width": int.from_bytes(data[16:20]) // 2}


class _Plot(Axes):
    def _repr_png_(self) -> Any:
        return self.figure._repr_png_()  # type: ignore[union-attr]


def axes(ax: Axes | None, width: float = 6.4, height: float = 4.0) -> Axes:
    """`ax`, or the axes of a new figure, with a light grid."""
    if ax is None:
        ax = Sheet((width, height), layout="constrained").add_subplot(axes_class=_Plot)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e8eaed", linewidth=0.7)
    ax.set_axisbelow(True)
    return ax


def style(index: int) -> dict[str, Any]:
    marker = list(MARKER_GLYPHS)[index % len(MARKER_GLYPHS)]
    return {"color": COLOURS[index % len(COLOURS)], "marker": marker, "markersize": 4}


def plain(text: str, width: int = 40) -> str:
    """A user's text as a label: wrapped, and never read as mathematics."""
    lines = textwrap.wrap(one_line(text), width, max_lines=3, placeholder="…", break_on_hyphens=False)
    return "\n".join(lines).replace("$", r"\$")


def legend(ax: Axes, entries: Mapping[str, Artist], **where: Any) -> None:
    if entries:
        labels = [plain(label) for label in entries]
        box = _legend_of(ax, list(entries.values()), labels, **where)
        for sample in box.get_lines():
            sample.set_markersize(max(sample.get_markersize(), 5))


def nothing(ax: Axes, message: str) -> Axes:
    """Say why there is nothing to plot."""
    ax.text(0.5, 0.5, message, ha="center", va="center", color="#5f6368", transform=ax.transAxes)
    ax.set_axis_off()
    return ax


def remark(ax: Axes, message: str) -> None:
    """Say what a plot leaves out, in a small line between the axes and their title."""
    where: dict[str, Any] = {"xycoords": "axes fraction", "xytext": (0, 2), "textcoords": "offset points"}
    ax.annotate(plain(message, 60), (0.5, 1), ha="center", va="bottom", color="#5f6368", fontsize="x-small", **where)
    ax.set_title(ax.get_title(), fontsize="medium", pad=14)


def legend_above(figure: Figure, ax: Axes, columns: int) -> None:
    """Replace the legends of the figure's axes with that of `ax`, above them all."""
    if (box := ax.get_legend()) is None:
        return
    samples: list[Any] = box.legend_handles
    labels = [text.get_text() for text in box.get_texts()]
    for one in filter(None, map(Axes.get_legend, figure.axes)):
        one.remove()
    where: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "borderaxespad": 0, "ncols": columns}
    _legend_of(figure, samples, labels, columnspacing=1.2, **where)


def _legend_of(owner: Axes | Figure, samples: list[Any], labels: list[str], **where: Any) -> Legend:
    """The labels are set afterwards, since matplotlib before 3.10 leaves out one that starts with an underscore."""
    where.setdefault("frameon", False)
    box = owner.legend(samples, ["?"] * len(samples), fontsize="small", **where)
    for text, label in zip(box.get_texts(), labels, strict=False):
        text.set_text(label)
    return box


def pdf(figure: Any) -> bytes:
    """The figure with TrueType fonts embedded. Publishers refuse the Type 3 fonts that matplotlib prefers."""
    settings: Any = {"pdf.fonttype": 42, "pdf.use14corefonts": False}
    return saved(figure, settings, format="pdf", dpi=300, bbox_inches="tight", metadata={"CreationDate": None})


def png(figure: Any) -> bytes:
    return saved(figure, {}, format="png", dpi=180, bbox_inches="tight", facecolor="white")


def saved(figure: Any, settings: Any, **how: Any) -> bytes:
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure.savefig(buffer := io.BytesIO(), **how)
    return buffer.getvalue()


def log_if_wide(ax: Axes) -> None:
    """Make the y axis logarithmic if what is drawn is positive and spans a factor of 10."""
    low, high = ax.dataLim.intervaly
    if 0 < 10 * low < high:
        ax.set_yscale("log")
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,), numticks=9))
        ax.yaxis.set_major_formatter(FuncFormatter(_short))
        ax.yaxis.set_minor_locator(NullLocator())
    else:
        ax.ticklabel_format(axis="y", scilimits=(-3, 4))


def log_down_to_zero(ax: Axes) -> None:
    """As `log_if_wide`, for lines that may reach 0. Below their least positive value, the axis is then linear."""
    low, high = ax.dataLim.intervaly
    heights = np.concatenate([np.asarray(line.get_ydata(), dtype=float) for line in ax.lines])
    least_positive = heights[heights > 0].min(initial=math.inf)
    if low > 0:
        log_if_wide(ax)
    elif 10 * least_positive < high:
        threshold = 10 ** math.floor(math.log10(least_positive))
        ax.set_yscale("symlog", linthresh=threshold, linscale=0.5)
        ax.set_ylim(-0.15 * threshold, 1.5 * high)
        ax.yaxis.set_major_formatter(FuncFormatter(_short))
        ax.yaxis.set_minor_locator(NullLocator())
    else:
        top = high or 1
        ax.set_ylim(-0.03 * top, 1.05 * top)


def seconds_on_x(ax: Axes, label: str) -> None:
    """Optimisers' times differ by powers of ten, so the axis is logarithmic."""
    low, high = ax.dataLim.intervalx
    ax.set(xscale="log", xlabel=label, xlim=(max(low, 1e-4) / 1.6, max(high, 1e-4) * 1.6))
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 30 * low else (1,), numticks=9))
    ax.xaxis.set_major_formatter(FuncFormatter(_short))
    ax.xaxis.set_minor_locator(NullLocator())


def _short(value: float, _: object) -> str:
    """A tick's label, such as 0.02 or 5e-7."""
    if value == 0 or 1e-3 <= value < 1e4:
        return f"{value:g}"
    return f"{value:.0e}".replace("e+0", "e").replace("e-0", "e-")
