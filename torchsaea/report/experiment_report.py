"""What the report of an experiment holds."""

import json
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from torchsaea.errors import plural, unknown
from torchsaea.experiments.statistics import SIGNS, compare
from torchsaea.experiments.store import Experiment
from torchsaea.report import experiment_plots as plots
from torchsaea.report import experiment_tables as tables
from torchsaea.report.drawing import MARKER_GLYPHS, axes, style
from torchsaea.report.page import Picture, Section, picture

# Beyond this many cases, the diagnostic is shown only for all of them together.
DIAGNOSED_CASES = 12


class ExperimentReport:
    def __init__(self, experiment: Experiment, metric: str = "igd", baseline: str | None = None) -> None:
        if metric not in SIGNS:
            raise unknown("metric", metric, SIGNS)
        results, failures = experiment.results, experiment.failures
        self._experiment, self._metric = experiment, metric
        self._algorithms, self._cases = plots.algorithms_of(experiment), plots.cases_of(results)
        self.headline = (
            f"{plural(len(results), 'run')} of {plural(len(self._algorithms), 'algorithm')} "
            f"on {plural(len(self._cases), 'case')}" + (f"; {len(failures):,} more failed." if len(failures) else ".")
        )
        found = [tables.failed_runs_table(failures)]
        if results.empty:
            self.headline = f"No run has finished{f'; {len(failures):,} failed' if len(failures) else ''}."
        else:
            chosen, baseline = baseline is not None, baseline or experiment.baseline
            if not chosen and baseline not in self._algorithms:
                self.headline += f" The baseline {baseline} has no result, so {self._algorithms[0]} stands in."
                baseline = self._algorithms[0]
            self._comparison = comparison = compare(results, baseline, metric)
            rivals = [tables.ranks_table(comparison), tables.pairs_table(comparison)]
            means, cost = tables.means_table(comparison, results, metric), tables.cost_table(results)
            found = [means, *(rivals if len(self._algorithms) > 1 else []), cost, *found]
        self.tables = [table for table in found if table.rows or table.name == metric]

    def summary(self) -> dict[str, Any]:
        experiment = self._experiment
        summary: dict[str, Any] = {"kind": "experiment", "runs": len(experiment.results), "metric": self._metric}
        if self._algorithms:
            comparison, cells = self._comparison, self.tables[0].records()
            summary |= {
                "baseline": comparison.baseline,
                "cells": cells,
                "totals": {
                    name: dict(zip(["better", "worse", "alike"], counts, strict=True))
                    for name, counts in comparison.totals.items()
                },
                "mean_ranks": comparison.mean_ranks.to_dict(),
                "friedman_p": comparison.friedman_p,
                "pairs": comparison.pairs.to_dict("records"),
                "published_ratios": tables.published_ratios(pd.DataFrame(self.tables[0].data)),
                "cost": tables.cost_table(experiment.results).records(),
            }
        failures = experiment.failures.to_dict("records")
        return summary | {"failures": failures, "settings": experiment.settings, "versions": experiment.versions}

    def sections(self) -> list[Section]:
        experiment = self._experiment
        settings = {
            key: value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
            for key, value in experiment.settings.items()
            if value
        }
        return [
            *(self._results() if self._algorithms else []),
            *(Section("Failures", tables=[table]) for table in self.tables if table.name == "failures"),
            Section("Settings", facts=settings),
            *([Section("Versions", facts=experiment.versions)] if experiment.versions else []),
        ]

    def _results(self) -> list[Section]:
        experiment, named = self._experiment, {table.name: table for table in self.tables}
        looks = {name: style(index) for index, name in enumerate(self._algorithms)}
        legend = [(name, look["color"], MARKER_GLYPHS[look["marker"]]) for name, look in looks.items()]
        sizes = [size for size in tables.SIZES if experiment.results[size].nunique() > 1]
        sections = [Section("Results", tables=[self.tables[0]])]
        if "ranks" in named:
            overall = plots.draw_ranks(self._comparison, None, axes(None, 4.2, max(3, 0.4 * len(looks))))
            pictures = [picture(overall, "Mean ranks")] + [
                _small(plots.draw_ranks(self._comparison, size, axes(_panel())), f"Mean rank against {size}")
                for size in sizes
            ]
            tested = [named[name] for name in ("ranks", "pairs") if name in named]
            sections.append(Section("Ranks", "", pictures, tested, legend))

        text = (
            "The median over the seeds, and the band between the quartiles. IGD is measured here against a "
            "sample of the true front, so it may differ a little from the table's."
        )
        pictures = [
            _small(plots.plot_convergence(experiment, case, _panel()), f"Convergence on {case}") for case in self._cases
        ]
        sections.append(Section("Convergence", text, pictures, legend=legend))

        text = "The median over all problems and seeds, and the band between the quartiles."
        pictures = [_small(plots.plot_time(experiment, size, _panel()), f"Run time against {size}") for size in sizes]
        sections.append(Section("Cost", text if sizes else "", pictures, [named["cost"]], legend))

        if cases := plots.cases_of(experiment.diagnostics):
            text = (
                "How well each surrogate foresaw the points that it proposed, before they were evaluated: a "
                "regressor's rank correlation, or a classifier's accuracy. The median and the quartiles."
            )
            shown = [None] * (len(cases) > 1) + (cases if len(cases) <= DIAGNOSED_CASES else [])
            pictures = [
                _small(plots.plot_diagnostics(experiment, case, _panel()), f"Surrogates on {case or 'all cases'}")
                for case in shown
            ]
            diagnosed = set(experiment.diagnostics["algorithm"])
            own = [entry for entry in legend if entry[0] in diagnosed]
            sections.append(Section("Surrogates", text, pictures, legend=own))
        return sections


def _panel() -> Axes:
    """Fixed margins, since a layout engine would double the time that a page of many panels takes."""
    return Figure((4.2, 3)).add_axes((0.19, 0.16, 0.77, 0.72))


def _small(ax: Axes, description: str) -> Picture:
    if legend := ax.get_legend():
        legend.remove()
    return picture(ax, description)
