"""What the report of an experiment holds."""

import json
from functools import cached_property
from typing import Any

from torchsaea.common.errors import plural
from torchsaea.experiments.experiment import Experiment
from torchsaea.experiments.planning.choices import View
from torchsaea.experiments.run_order import FEASIBLE_SHARE, KENDALL, VIOLATION, has_values
from torchsaea.report.experiment import caveats, costs, tables
from torchsaea.report.experiment.gallery import DETAILED_CASES, Gallery
from torchsaea.report.experiment.means import annotated_cells, means_table, published_ratios
from torchsaea.report.experiment.parts import Compared, viewed
from torchsaea.report.experiment.verdict import verdict
from torchsaea.report.page import Section
from torchsaea.report.table import Table

BANDS = "Lines are medians over the seeds, and bands run between the quartiles."
CONVERGENCE = (
    f"{BANDS} IGD is measured here against a sample of the true front, so it may differ a little from the table's. "
    "There is no band where the worse quartile reaches a run with no feasible design."
)
FRONTS = "The non-dominated points of each algorithm's median run. The true front, where known, is grey."
# The sections of the metrics that the report shows beside the main one, with their texts.
METRIC_SECTIONS = {
    "Probes": (
        "How well each algorithm's model orders the candidates of one subproblem, by Kendall's τ. The probes are "
        f"evaluated outside the budget, and do not change the run. {BANDS}"
    ),
    "Feasibility": f"Only the cases in which some evaluation was infeasible or failed. {BANDS}",
    "Indicators": f"The indicators that the experiment file names under metrics. Less is better. {BANDS}",
}


class ExperimentReport:
    """The tables, figures and summary of the runs that a view chooses.

    Attributes:
        headline: How many runs there are, who ranks best, and what the reader must know about them.
        tables: All the tables, the main one first.
    """

    def __init__(self, experiment: Experiment, view: View | None = None) -> None:
        self._view = view or View()
        experiment.check(self._view)
        self._experiment = viewed(experiment, self._view)
        self._gallery = Gallery(self._experiment)
        # The tables of each section, by its title.
        self._tables: dict[str, list[Table]] = {}
        if self._experiment.algorithms:
            self._compared = Compared(self._experiment, self._view)
            self._tables = self._tables_of_results()
        if len(self._experiment.failures):
            self._tables["Failures"] = [tables.failed_runs_table(self._experiment.failures)]
        self.headline = self._headline()
        self.tables = [table for group in self._tables.values() for table in group]

    def summary(self) -> dict[str, Any]:
        """The report as plain data, for `--json`."""
        experiment = self._experiment
        summary: dict[str, Any] = {"kind": "experiment", "runs": len(experiment.results), "metric": self._view.metric}
        if experiment.algorithms:
            comparison = self._compared.whole
            cells = annotated_cells(comparison, experiment, self._view)
            totals = {}
            for name, (better, worse, alike) in comparison.totals.items():
                totals[name] = {"better": better, "worse": worse, "alike": alike}
            summary |= {
                "baseline": comparison.baseline,
                "cells": cells.to_dict("records"),
                "totals": totals,
                "mean_ranks": comparison.mean_ranks.to_dict(),
                "friedman_p": comparison.friedman_p,
                "critical_difference": comparison.critical_difference,
                "pairs": comparison.pairs.to_dict("records"),
                "published_ratios": published_ratios(cells),
                "cost": self._tables["Cost"][0].records(),
                "notices": self._notices(),
            }
        failures = experiment.failures.to_dict("records")
        return summary | {"failures": failures, "settings": experiment.settings, "versions": experiment.versions}

    def sections(self) -> list[Section]:
        """The sections of the page."""
        sections = list(self._sections_of_results)
        if "Failures" in self._tables:
            sections.append(Section("Failures", tables=self._tables["Failures"]))
        settings = {}
        for key, value in self._experiment.settings.items():
            if value and key != "make":
                settings[key] = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        sections.append(Section("Settings", facts=settings))
        if self._experiment.versions:
            sections.append(Section("Versions", facts=self._experiment.versions))
        return sections

    def pdfs(self) -> dict[str, bytes]:
        """The page's figures, by the names of their files."""
        # The gallery keeps each figure as the sections are made.
        return self._gallery.pdfs if self._sections_of_results else {}

    def _headline(self) -> str:
        experiment = self._experiment
        n_failed = len(experiment.failures)
        if experiment.results.empty:
            return f"No run has finished; {n_failed:,} failed." if n_failed else "No run has finished."
        runs = plural(len(experiment.results), "run")
        algorithms = plural(len(experiment.algorithms), "algorithm")
        cases = plural(len(experiment.cases), "case")
        failed = f"; {n_failed:,} more failed" if n_failed else ""
        counts = f"{runs} of {algorithms} on {cases}{failed}."
        return " ".join([counts, *verdict(self._compared.whole), *self._notices()])

    def _notices(self) -> list[str]:
        return [*self._compared.notices, *caveats.notices(self._experiment)]

    @cached_property
    def _further_metrics(self) -> dict[str, list[str]]:
        """For each of METRIC_SECTIONS, its metrics that the runs have."""
        results = self._experiment.results
        is_constrained = len(caveats.constrained_runs(results)) > 0
        is_probed = has_values(results, KENDALL) or self._experiment.settings.get("probe")
        return {
            "Probes": [KENDALL] if is_probed else [],
            "Feasibility": [FEASIBLE_SHARE, VIOLATION] if is_constrained else [],
            "Indicators": self._experiment.metrics,
        }

    def _tables_of_results(self) -> dict[str, list[Table]]:
        made = {"Results": self._means_tables(self._compared, self._view), "Ranks": self._rank_tables()}
        for title, metrics in self._further_metrics.items():
            made[title] = []
            for metric in metrics:
                # The main metric's table is among the results already.
                if metric != self._view.metric:
                    view = self._view.model_copy(update={"metric": metric})
                    made[title] += self._means_tables(Compared(self._experiment, view), view)
        return made | {"Cost": self._cost_tables()}

    def _means_tables(self, compared: Compared, view: View) -> list[Table]:
        return compared.tables(lambda part: means_table(part.comparison, self._experiment, view))

    def _rank_tables(self) -> list[Table]:
        if len(self._compared.whole.algorithms) < 2:
            return []
        ranks = self._compared.tables(lambda part: tables.ranks_table(part.comparison))
        pairs = self._compared.tables(lambda part: tables.pairs_table(part.comparison))
        return [table for table in ranks + pairs if not table.is_empty]

    def _cost_tables(self) -> list[Table]:
        results = self._experiment.results
        algorithms = self._experiment.algorithms
        cpu_time = self._view.is_timed_by_cpu
        made = [costs.cost_table(results, algorithms, cpu_time)]
        sizes = tables.varied_sizes(results)
        if sizes:
            made.append(costs.times_table(results, algorithms, sizes, cpu_time))
        return [caveats.marked(table, self._experiment) for table in made]

    @cached_property
    def _sections_of_results(self) -> list[Section]:
        """Each figure is drawn once, for both the page and print."""
        if not self._experiment.algorithms:
            return []
        gallery = self._gallery
        ranks = gallery.ranks(self._compared) if self._tables["Ranks"] else []
        pictures = {"Results": [], "Ranks": ranks, "Convergence": gallery.curves("igd")}
        for title, metrics in self._further_metrics.items():
            pictures[title] = [picture for metric in metrics for picture in gallery.curves(metric)]
        pictures["Cost"] = gallery.costs(self._compared.whole, self._view)

        texts = {"Convergence": CONVERGENCE, "Cost": BANDS} | METRIC_SECTIONS
        sections = []
        for title, own_pictures in pictures.items():
            if title == "Cost":
                sections.append(self._fronts())
            text = texts.get(title, "") if own_pictures else ""
            own_tables = self._tables.get(title, [])
            sections.append(Section(title, text, own_pictures, own_tables, gallery.legend(), offers_latex=True))
        return [section for section in sections if section.pictures or section.tables or section.text]

    def _fronts(self) -> Section:
        cases = [case for case in self._experiment.cases if case.n_obj > 1]
        if len(cases) > DETAILED_CASES:
            how = f"To see the fronts, choose at most {DETAILED_CASES} cases with --problem, --n-obj and --n-var."
            return Section("Fronts", how)
        pictures = self._gallery.fronts(cases, self._view.metric)
        return Section("Fronts", FRONTS if pictures else "", pictures)
