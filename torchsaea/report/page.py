"""The parts of a report, and the self-contained HTML page that they make."""

import base64
from dataclasses import dataclass, field
from typing import Any, Protocol

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.axes import Axes
from plotly.offline import get_plotlyjs

from torchsaea.report.drawing import saved
from torchsaea.report.table import Table
from torchsaea.version import __version__


@dataclass(frozen=True)
class Picture:
    description: str
    uri: str


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    pictures: list[Picture] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    # Names, each with its colour and the picture of its marker, for small pictures that share one legend.
    legend: list[tuple[str, str, str]] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)
    # Texts that are shown as they are, each under its title.
    listings: list[tuple[str, str]] = field(default_factory=list)
    # A macro of views.html, and the plain data that it and the page's scripts read.
    view: str = ""
    data: Any = None
    # Whether each table's LaTeX stands beneath it, to be copied.
    offers_latex: bool = False


class Report(Protocol):
    headline: str
    # The tables to print and to write to files, the main one first.
    tables: list[Table]

    def summary(self) -> dict[str, Any]: ...

    def sections(self) -> list[Section]: ...


def picture(ax: Axes, description: str) -> Picture:
    """The figure as an SVG whose text the browser sets: it is small, and has the glyphs of every language."""
    settings = {"svg.fonttype": "none", "svg.hashsalt": "torchsaea"}
    svg = saved(ax.get_figure(), settings, format="svg", dpi=150, metadata={"Date": None})
    return Picture(description, "data:image/svg+xml;base64," + base64.b64encode(svg).decode())


def environment() -> Environment:
    return Environment(
        loader=PackageLoader("torchsaea.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def html(title: str, report: Report, refresh: int | None = None) -> str:
    """With `refresh`, the page reloads itself once it has been left alone for so many seconds."""
    sections = report.sections()
    plotly = get_plotlyjs() if any(section.view == "explore" for section in sections) else None
    template = environment().get_template("page.html")
    return template.render(
        title=title, headline=report.headline, sections=sections, plotly=plotly, refresh=refresh, version=__version__
    )
