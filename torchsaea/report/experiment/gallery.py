"""The figures of an experiment's page. Each is drawn once, and kept both as a picture and as a PDF."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from torchsaea.experiments import run_order
from torchsaea.experiments.experiment import Experiment, cases_of
from torchsaea.experiments.planning.choices import View
from torchsaea.experiments.planning.runs import Case
from torchsaea.experiments.run_order import FEASIBLE_SHARE, VIOLATION
from torchsaea.experiments.statistics import Comparison
from torchsaea.report.drawing import MARKER_GLYPHS, axes, legend_above, pdf, plain
from torchsaea.report.experiment import caveats, names, plots, ranks
from torchsaea.report.experiment.curves import look_of, metric_to_draw, timed_curves
from torchsaea.report.experiment.fronts import plot_fronts
from torchsaea.report.experiment.parts import Compared
from torchsaea.report.experiment.shared_cases import in_cases
from torchsaea.report.experiment.tables import varied_sizes
from torchsaea.report.page import Picture, picture

# Beyond this many cases, neither the fronts nor the curves against time are drawn. More would make the page slow to
# write, and fewer would leave them out of a small grid's page.
DETAILED_CASES = 12
# A legend above a panel has room for about this many characters in a row, and a line's sample takes up seven.
LEGEND_CHARACTERS = 56
SAMPLE_CHARACTERS = 7


class Gallery:
    """Draws the figures of an experiment that has been narrowed to a view.

    Attributes:
        pdfs: The figures drawn so far, by the names of their files.
    """

    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        self.pdfs: dict[str, bytes] = {}

    def legend(self) -> list[tuple[str, str, str]]:
        """The legend that the panels of a section share, as `Section.legend`."""
        entries = []
        for name in self._experiment.algorithms:
            look = look_of(self._experiment, name)
            entries.append((name, look["color"], MARKER_GLYPHS[look["marker"]]))
        return entries

    def ranks(self, compared: Compared) -> list[Picture]:
        """The mean ranks of each part, their critical difference, and the mean ranks against each size."""
        labels = self._experiment.labels
        count = len(compared.whole.algorithms)
        pictures = []
        for part in compared.parts:
            ax = ranks.draw_pairs(part.comparison, labels, axes(None, 4.2, max(3, 0.4 * count)))
            ax.set_title(plain(part.label), fontsize="medium")
            pictures.append(self._keep(ax, part.named("ranks"), part.titled("Mean ranks")))
            if count > 2 and len(part.comparison.ranks) > 1:
                ax = axes(None, 5.4, plots.critical_difference_height(count))
                ranks.draw_critical_difference(part.comparison, labels, ax)
                ax.set_title(plain(part.label), fontsize="medium")
                pictures.append(self._keep(ax, part.named("critical-difference"), part.titled("Critical difference")))
        for size in varied_sizes(compared.whole.cells):
            ax = ranks.draw_ranks(compared.whole, labels, size, axes(_panel()))
            pictures.append(self._keep(ax, f"ranks-by-{names.SIZES[size]}", f"Mean rank against {size}"))
        return pictures

    def curves(self, metric: str) -> list[Picture]:
        """The metric against evaluations, in each case that has such curves."""
        curves = self._experiment.curves
        if metric == "igd":
            # Every run has a curve of IGD or of a stand-in.
            kind = "convergence"
        elif run_order.has_values(curves, metric):
            kind = names.file_of_metric(metric)
            curves = curves.dropna(subset=metric)
        else:
            return []
        if metric in (FEASIBLE_SHARE, VIOLATION):
            curves = in_cases(curves, caveats.constrained_runs(self._experiment.results))

        pictures = []
        for case in cases_of(curves):
            # Where the violation would stand in for a user's indicator, the page has that plot already.
            if kind != "convergence" and metric_to_draw(self._experiment, case, metric) != metric:
                continue
            ax = plots.plot_convergence(self._experiment, case, _panel(), metric=metric)
            pictures.append(self._keep_of_case(ax, kind, case))
        return pictures

    def fronts(self, cases: list[Case], metric: str) -> list[Picture]:
        """The front of each algorithm's median run. That is chosen by `metric` if it judges fronts, or else by IGD."""
        by = metric if run_order.is_indicator(metric) else "igd"
        pictures = []
        for case in cases:
            figure = plot_fronts(self._experiment, case, by)
            pictures.append(self._keep_of_case(figure.axes[0], "fronts", case))
        return pictures

    def costs(self, comparison: Comparison, view: View) -> list[Picture]:
        """A run's time against each size, and quality against CPU time."""
        experiment = self._experiment
        pictures = []
        for size in varied_sizes(experiment.results):
            ax = plots.plot_time(experiment, size, _panel(), cpu_time=view.is_timed_by_cpu)
            pictures.append(self._keep(ax, f"time-by-{names.SIZES[size]}", f"Run time against {size}"))
        if len(comparison.algorithms) > 1:
            ax = ranks.draw_rank_against_time(comparison, experiment.results, experiment.labels, axes(_panel()))
            pictures.append(self._keep(ax, "quality-time", "Mean rank against CPU time"))
        timed_cases = cases_of(in_cases(timed_curves(experiment), comparison.cells))
        if len(timed_cases) <= DETAILED_CASES:
            for case in timed_cases:
                ax = plots.plot_quality_time(experiment, case, view.metric, _panel())
                pictures.append(self._keep_of_case(ax, "quality-time", case))
        return pictures

    def _keep_of_case(self, ax: Axes, kind: str, case: Case) -> Picture:
        name = f"{kind}-{names.slug(case.problem)}-M{case.n_obj}-D{case.n_var}"
        return self._keep(ax, name, f"{kind.capitalize()} on {tuple(case)}")

    def _keep(self, ax: Axes, name: str, description: str) -> Picture:
        """Keep the figure as a PDF with its own legend, and return it as a picture with none."""
        figure: Any = ax.get_figure()
        longest = max(len(label) for label in self._experiment.algorithms)
        legend_above(figure, ax, columns=max(1, LEGEND_CHARACTERS // (longest + SAMPLE_CHARACTERS)))
        self.pdfs[names.unused_name(name, list(self.pdfs))] = pdf(figure)
        figure.legends.clear()
        return picture(ax, description)


def _panel() -> Axes:
    """Fixed margins, since a layout engine would double the time that a page of many panels takes."""
    return Figure((4.2, 3)).add_axes((0.19, 0.16, 0.77, 0.72))
