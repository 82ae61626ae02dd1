"""The tables and figures that an experiment file describes under [make.NAME]."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from torchsaea.common import files
from torchsaea.experiments.experiment import Experiment
from torchsaea.experiments.planning.choices import Choice, Exhibit
from torchsaea.report.drawing import PAGE_WIDTH, axes, legend_above, pdf, plain
from torchsaea.report.experiment import plots, ranks
from torchsaea.report.experiment.costs import clock_column, mean_seconds, times_table
from torchsaea.report.experiment.means import means_table
from torchsaea.report.experiment.parts import Compared, Part, viewed
from torchsaea.report.experiment.tables import totals_table
from torchsaea.report.table import Table

Panel = Callable[[Axes], Axes]
MOST_COLUMNS = 3


def write_exhibit(
    experiment: Experiment, name: str, exhibit: Exhibit, choice: Choice, folder: Path
) -> tuple[list[Table], Path] | None:
    """Write tables/NAME.tex, .md and .csv, or figures/NAME.pdf. None if none of its chosen runs has finished."""
    experiment = viewed(experiment.narrowed(choice), exhibit)
    experiment = replace(experiment, order=choice.algorithms or experiment.order)
    if experiment.results.empty:
        return None
    # A baseline without a result is no mistake here: the choice may have left it out.
    baseline = exhibit.baseline or experiment.baseline
    view = exhibit.model_copy(update={"baseline": None, "algorithms": choice.algorithms})
    compared = Compared(replace(experiment, baseline=baseline), view)
    if exhibit.show.endswith("-plot"):
        path = folder / "figures" / f"{name}.pdf"
        path.parent.mkdir(exist_ok=True)
        files.replace(path, pdf(_figure(experiment, exhibit, compared)))
        return [], path

    def table(part: Part) -> Table:
        if exhibit.show in ("means", "ranges"):
            made = means_table(part.comparison, experiment, exhibit, ranges=exhibit.show == "ranges")
        elif exhibit.show == "totals":
            made = totals_table(part.comparison, list(exhibit.by))
        else:
            results = part.within(experiment).results
            made = times_table(results, experiment.algorithms, list(exhibit.by), exhibit.is_timed_by_cpu)
        return replace(made, name=name)

    tables = compared.tables(table)
    (folder / "tables").mkdir(exist_ok=True)
    for one in tables:
        one.write(folder / "tables")
    # All the parts in one file, so that a paper's \input does not depend on them.
    path = folder / "tables" / f"{name}.tex"
    files.replace(path, "".join(one.latex() for one in tables).encode())
    return tables, path


def _figure(experiment: Experiment, exhibit: Exhibit, compared: Compared) -> Figure:
    """The panels of all the parts in one figure, under one legend."""
    panels = [(part.label, draw) for part in compared.parts for draw in _panels(experiment, exhibit, part)]
    if exhibit.show == "critical-difference-plot":
        # That diagram has names at both sides, so it needs a row to itself.
        columns = 1
        width = 0.75 * PAGE_WIDTH
    else:
        columns = min(len(panels), MOST_COLUMNS)
        width = 0.5 * PAGE_WIDTH if columns == 1 else PAGE_WIDTH
    rows = math.ceil(len(panels) / columns)
    figure = Figure((width, 2.8 * rows), layout="constrained")
    for place, (label, draw) in enumerate(panels, start=1):
        ax = axes(figure.add_subplot(rows, columns, place))
        draw(ax)
        ax.set_title(plain(label), fontsize="medium")
    legend_above(figure, figure.axes[0], columns=2 if columns == 1 else 5)
    return figure


def _panels(experiment: Experiment, exhibit: Exhibit, part: Part) -> Iterator[Panel]:
    """A function for each panel that the exhibit has for one part, which draws it on given axes."""
    own = part.within(experiment)
    clock = clock_column(exhibit.is_timed_by_cpu)
    fits = own.results["fits"]
    predictions = own.results["predictions"]
    total = f"{exhibit.fit_cost:g} × fits + predictions"
    curves = {
        "time-plot": {mean_seconds(exhibit.is_timed_by_cpu): own.results[clock]},
        "count-plot": {
            f"{exhibit.fit_cost:g} × fits": exhibit.fit_cost * fits,
            "Predictions": predictions,
            total: exhibit.fit_cost * fits + predictions,
        },
    }
    if exhibit.show == "pairs-plot":
        yield partial(ranks.draw_pairs, part.comparison, own.labels)
    if exhibit.show == "critical-difference-plot":
        yield partial(ranks.draw_critical_difference, part.comparison, own.labels)
    if exhibit.show == "quality-time-plot":
        yield partial(ranks.draw_rank_against_time, part.comparison, own.results, own.labels)
    for size in exhibit.by:
        if exhibit.show == "rank-plot":
            yield partial(ranks.draw_ranks, part.comparison, own.labels, size)
        for label, values in curves.get(exhibit.show, {}).items():
            yield partial(plots.draw_means, own, values, size, label)
