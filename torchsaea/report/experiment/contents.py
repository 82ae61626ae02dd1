"""What the report of an experiment holds."""

import json
from functools import cached_property
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from torchsaea.common.errors import plural
from torchsaea.experiments.experiment import Experiment, cases_of
from torchsaea.experiments.planning.choices import View
from torchsaea.experiments.planning.runs import Case
from torchsaea.report.drawing import MARKER_GLYPHS, axes, legend_above, pdf
from torchsaea.report.experiment import plots, ranks, sample_notes, tables
from torchsaea.report.experiment.fronts import plot_fronts
from torchsaea.report.experiment.means import means_table, published_ratios
from torchsaea.report.experiment.parts import Compared, slug, viewed
from torchsaea.report.page import Picture, Section, picture

# Beyond this many cases, the diagnostic is shown only for all of them together, and no fronts are drawn.
DETAILED_CASES = 12


class ExperimentReport:
    def __init__(self, experiment: Experiment, view: View | None = None) -> None:
        self._view = view = view or View()
        experiment.check(view)
        self._experiment = experiment = viewed(experiment, view)
        self._pdfs: dict[str, bytes] = {}
        results, failures, algorithms = experiment.results, experiment.failures, experiment.algorithms
        self._groups = {"Failures": [tables.failed_runs_table(failures)] if len(failures) else []}
        if results.empty:
            self.headline = f"No run has finished{f'; {len(failures):,} failed' if len(failures) else ''}."
        else:
            self._compared = compared = Compared(experiment, view)
            self.headline = (
                f"{plural(len(results), 'run')} of {plural(len(algorithms), 'algorithm')} "
                f"on {plural(len(experiment.cases), 'case')}"
                + (f"; {len(failures):,} more failed." if len(failures) else ".")
                + "".join(f" {notice}" for notice in self._notices())
            )
            tests = compared.tables(lambda part: tables.ranks_table(part.comparison))
            tests += compared.tables(lambda part: tables.pairs_table(part.comparison))
            costs = [tables.cost_table(results)]
            if sizes := tables.varied_sizes(results):
                costs.append(tables.times_table(results, algorithms, sizes, view.is_timed_by_cpu))
            self._groups = {
                "Results": compared.tables(lambda part: means_table(part.comparison, experiment, view)),
                "Ranks": [table for table in tests if table.rows and len(algorithms) > 1],
                "Cost": [sample_notes.marked(table, results) for table in costs],
            } | self._groups
        self.tables = [table for group in self._groups.values() for table in group]

    def summary(self) -> dict[str, Any]:
        experiment = self._experiment
        summary: dict[str, Any] = {"kind": "experiment", "runs": len(experiment.results), "metric": self._view.metric}
        if experiment.algorithms:
            comparison = self._compared.whole
            means = means_table(comparison, experiment, self._view)
            summary |= {
                "baseline": comparison.baseline,
                "cells": means.records(),
                "totals": {
                    name: dict(zip(["better", "worse", "alike"], counts, strict=True))
                    for name, counts in comparison.totals.items()
                },
                "mean_ranks": comparison.mean_ranks.to_dict(),
                "friedman_p": comparison.friedman_p,
                "critical_difference": comparison.critical_difference,
                "pairs": comparison.pairs.to_dict("records"),
                "published_ratios": published_ratios(pd.DataFrame(means.data)),
                "cost": tables.cost_table(experiment.results).records(),
                "notices": self._notices(),
            }
        failures = experiment.failures.to_dict("records")
        return summary | {"failures": failures, "settings": experiment.settings, "versions": experiment.versions}

    def sections(self) -> list[Section]:
        experiment = self._experiment
        settings = {
            key: value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
            for key, value in experiment.settings.items()
            if value and key != "make"
        }
        return [
            *self._results[0],
            *(Section("Failures", tables=[table]) for table in self._groups["Failures"]),
            Section("Settings", facts=settings),
            *([Section("Versions", facts=experiment.versions)] if experiment.versions else []),
        ]

    def pdfs(self) -> dict[str, bytes]:
        """The page's figures, by the names of their files."""
        return self._results[1]

    def _notices(self) -> list[str]:
        return [*self._compared.notices, *sample_notes.notices(self._experiment.results)]

    @cached_property
    def _results(self) -> tuple[list[Section], dict[str, bytes]]:
        """Each figure is drawn once, for both the page and print."""
        if not self._experiment.algorithms:
            return [], {}
        drawn = [self._ranks(), self._convergence(), self._fronts(), self._cost(), self._surrogates()]
        sections = [section for section in drawn if section.pictures or section.tables or section.text]
        return [Section("Results", tables=self._groups["Results"]), *sections], self._pdfs

    def _ranks(self) -> Section:
        if not self._groups["Ranks"]:
            return Section("Ranks")
        count = len(self._experiment.algorithms)
        labels = self._experiment.labels
        pictures = []
        for part in self._compared.parts:
            ax = ranks.draw_pairs(part.comparison, labels, axes(None, 4.2, max(3, 0.4 * count)))
            ax.set_title(part.label, fontsize="medium")
            pictures.append(self._picture(ax, part.named("ranks"), part.titled("Mean ranks")))
            if count > 2 and len(part.comparison.ranks) > 1:
                ax = axes(None, 5.4, plots.critical_difference_height(count))
                ranks.draw_critical_difference(part.comparison, labels, ax).set_title(part.label, fontsize="medium")
                name = part.named("critical-difference")
                pictures.append(self._picture(ax, name, part.titled("Critical difference")))
        for size in tables.varied_sizes(self._experiment.results):
            ax = ranks.draw_ranks(self._compared.whole, labels, size, axes(_panel()))
            pictures.append(self._picture(ax, f"ranks-by-{tables.SIZES[size]}", f"Mean rank against {size}"))
        return Section("Ranks", "", pictures, self._groups["Ranks"], self._legend(self._experiment.results))

    def _convergence(self) -> Section:
        experiment = self._experiment
        text = (
            "The median over the seeds, and the band between the quartiles. IGD is measured here against a "
            "sample of the true front, so it may differ a little from the table's."
        )
        pictures = [
            self._picture(plots.plot_convergence(experiment, case, _panel()), *_named("convergence", case))
            for case in cases_of(experiment.curves)
        ]
        return Section("Convergence", text if pictures else "", pictures, legend=self._legend(experiment.curves))

    def _fronts(self) -> Section:
        experiment = self._experiment
        cases = [case for case in experiment.cases if case.n_obj > 1]
        if len(cases) > DETAILED_CASES:
            how = f"To see the fronts, choose at most {DETAILED_CASES} cases with --problem, --n-obj and --n-var."
            return Section("Fronts", how)
        pictures = [
            self._picture(plot_fronts(experiment, case, self._view.metric).axes[0], *_named("fronts", case))
            for case in cases
        ]
        text = "The non-dominated points of each algorithm's median run. The true front, where known, is grey."
        return Section("Fronts", text if pictures else "", pictures)

    def _cost(self) -> Section:
        experiment, pictures = self._experiment, []
        for size in tables.varied_sizes(experiment.results):
            ax = plots.plot_time(experiment, size, _panel(), cpu_time=self._view.is_timed_by_cpu)
            pictures.append(self._picture(ax, f"time-by-{tables.SIZES[size]}", f"Run time against {size}"))
        if len(experiment.algorithms) > 1:
            whole = self._compared.whole
            ax = ranks.draw_rank_against_time(whole, experiment.results, experiment.labels, axes(_panel()))
            pictures.append(self._picture(ax, "quality-time", "Mean rank against CPU time"))
        if len(cases := cases_of(plots.timed_curves(experiment))) <= DETAILED_CASES:
            for case in cases:
                ax = plots.plot_quality_time(experiment, case, ax=_panel())
                pictures.append(self._picture(ax, *_named("quality-time", case)))
        text = "Lines are medians, and bands run between the quartiles." if pictures else ""
        return Section("Cost", text, pictures, self._groups["Cost"], self._legend(experiment.results))

    def _surrogates(self) -> Section:
        experiment, cases = self._experiment, cases_of(self._experiment.diagnostics)
        text = (
            "How well each surrogate foresaw the points that it proposed, before they were evaluated: a "
            "regressor's rank correlation, or a classifier's accuracy. The median and the quartiles."
        )
        shown = [*[None] * (len(cases) > 1), *(cases if len(cases) <= DETAILED_CASES else [])]
        pictures = [
            self._picture(plots.plot_diagnostics(experiment, case, _panel()), *_named("surrogates", case))
            for case in shown
        ]
        return Section("Surrogates", text if pictures else "", pictures, legend=self._legend(experiment.diagnostics))

    def _legend(self, rows: pd.DataFrame) -> list[tuple[str, str, str]]:
        looks = {name: plots.look_of(self._experiment, name) for name in self._experiment.algorithms}
        present = set(rows["algorithm"])
        return [(name, look["color"], MARKER_GLYPHS[look["marker"]]) for name, look in looks.items() if name in present]

    def _picture(self, ax: Axes, name: str, description: str) -> Picture:
        """On the page the panels share a legend. In print each has its own."""
        figure: Any = ax.get_figure()
        longest = max(map(len, self._experiment.algorithms))
        legend_above(figure, ax, columns=max(1, 56 // (longest + 7)))
        while name in self._pdfs:
            name += "_"
        self._pdfs[name] = pdf(figure)
        figure.legends.clear()
        return picture(ax, description)


def _named(kind: str, case: Case | None) -> tuple[str, str]:
    """The name of a figure's file, and its description."""
    if case is None:
        return kind, f"{kind.capitalize()} on all cases"
    return f"{kind}-{slug(case.problem)}-M{case.n_obj}-D{case.n_var}", f"{kind.capitalize()} on {tuple(case)}"


def _panel() -> Axes:
    """Fixed margins, since a layout engine would double the time that a page of many panels takes."""
    return Figure((4.2, 3)).add_axes((0.19, 0.16, 0.77, 0.72))
