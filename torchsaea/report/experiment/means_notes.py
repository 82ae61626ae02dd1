"""The notes under a table of means. Each is given only if the table has what it explains."""

import pandas as pd

from torchsaea.common.errors import plural
from torchsaea.experiments import run_order
from torchsaea.experiments.experiment import Experiment
from torchsaea.experiments.planning.choices import View
from torchsaea.experiments.result_columns import METRICS
from torchsaea.experiments.run_order import FEASIBLE_SHARE, KENDALL, VIOLATION
from torchsaea.experiments.statistics import Comparison
from torchsaea.report.experiment.caveats import constrained_runs
from torchsaea.report.experiment.names import all_of, metric_name
from torchsaea.report.experiment.shared_cases import Coverage, count_cases, in_cases, shared_runs
from torchsaea.report.experiment.tables import marks_notes
from torchsaea.report.table import Cell

# What a cell says in place of an average.
NOT_PROBED = "not probed"
INFEASIBLE = "infeasible"
ALL_FAILED = "failed"
VIOLATION_PREFIX = "CV"

BRACKETS = {
    "mean": "The standard deviation is in brackets.",
    "median": "The quartiles are in brackets.",
    "ranges": "The best and the worst run are in brackets.",
}


def notes(
    comparison: Comparison,
    cells: pd.DataFrame,
    experiment: Experiment,
    view: View,
    brackets: str,
    rows: list[list[Cell]],
) -> list[str]:
    """All the notes, for a comparison's annotated `cells` and the `rows` that were made of them."""
    texts = [cell.text for row in rows for cell in row]
    said = _metric_notes(cells, view.metric, experiment.settings.get("probe"))
    n_constrained = count_cases(constrained_runs(experiment.results))
    if view.metric in (FEASIBLE_SHARE, VIOLATION) and 0 < n_constrained < count_cases(experiment.results):
        said.append("Cases in which every evaluation was feasible are left out.")

    most = cells["runs"].max()
    exceptions = "" if cells["runs"].min() == most else ", or n where given"
    said.append(f"{plural(most, 'run')} a case{exceptions}.")
    if most > 1 and brackets:
        said.append(BRACKETS[brackets])
    if len(comparison.algorithms) > 1:
        said.append(_bold_note(comparison))
        said += marks_notes(comparison)
        said += Coverage.of_ranks(comparison).notes("The mean ranks")

    said += _infeasibility_notes(cells, view.average, texts)
    if NOT_PROBED in texts:
        said.append(
            f"{NOT_PROBED.capitalize()}, and so not ranked: the runs have no probe, as when no model scores the "
            "candidates of a subproblem."
        )
    unranked = [name for name in experiment.algorithms if name not in comparison.algorithms]
    if unranked and view.metric != KENDALL:
        said.append(f"Not ranked, for want of any value: {all_of(unranked)}.")
    if cells["estimated"].any():
        said.append("~: includes estimated hypervolumes.")
    return said + _published_notes(cells)


def cells_for_ratios(cells: pd.DataFrame) -> pd.DataFrame:
    """The cells of the algorithms that have a published mean, in the cases where all of them have a result."""
    cited = cells.loc[cells["published"].notna(), "algorithm"]
    return shared_runs(cells[cells["algorithm"].isin(cited)], "runs")


def _metric_notes(cells: pd.DataFrame, wanted: str, probe_size: int | None) -> list[str]:
    """What the metrics in the table mean, and why one stands in for the `wanted` one."""
    used = set(cells["metric"])
    said = []
    if "hv" in used and wanted != "hv":
        said.append("Where the true front is unknown, the hypervolume is used.")
    if "hv" in used:
        said.append("A larger hypervolume is better.")
    if VIOLATION in used and wanted != VIOLATION:
        said.append(f"Where no run found a feasible design, the least violation stands in for {metric_name(wanted)}.")
    if VIOLATION in used:
        said.append("A smaller least violation is better, and it is 0 if the run found a feasible design.")
    if FEASIBLE_SHARE in used:
        said.append("The share of a run's evaluations that were feasible, and did not fail. More is better.")
    if KENDALL in used:
        candidates = f"up to {probe_size:,} candidates" if probe_size else "candidates"
        said.append(
            f"A probe compares a model's order of {candidates} for one subproblem with their true order, and a run's "
            "τ is the mean of its probes. More is better: 1 is a perfect order, and 0 is chance."
        )
    if wanted in used and wanted not in METRICS:
        said.append(f"A smaller {wanted} is better.")
    return said


def _bold_note(comparison: Comparison) -> str:
    """The rule by which a case's best cell is chosen, and by which it is ranked."""
    if not comparison.hidden_infeasibility.any():
        return f"The best {comparison.average} is bold."
    metrics = comparison.cells["metric"].unique()
    if comparison.average == "mean" and any(map(run_order.leaves_out_infeasible_runs, metrics)):
        return "Bold is the best mean among the algorithms that are feasible most often. Ranks follow the same rule."
    return (
        f"The best {comparison.average} is bold. Ties at the worst possible value go to the algorithm that is "
        "feasible more often, and then to the smaller violation."
    )


def _infeasibility_notes(cells: pd.DataFrame, average: str, texts: list[str]) -> list[str]:
    """How runs with no feasible design are shown. `texts` are those of the table's cells."""
    said = []
    counted = cells[(cells["feasible"] < 1) & ~cells["metric"].isin([KENDALL, FEASIBLE_SHARE])]
    if len(counted):
        first = counted.iloc[0]
        share = f"{round(first['feasible'] * first['runs'])}/{first['runs']}"
        said.append(f"A share such as {share} counts the runs that found a feasible design.")
    partly_feasible = counted.loc[counted["feasible"] > 0, "metric"].unique()
    of_feasible_runs = [metric for metric in partly_feasible if run_order.leaves_out_infeasible_runs(metric)]
    if average == "mean" and of_feasible_runs:
        said.append(f"A mean of {metric_name(of_feasible_runs[0])} is over those runs.")
    if any(text.startswith(f"{VIOLATION_PREFIX} ") for text in texts):
        said.append(
            f"{VIOLATION_PREFIX}: the {average} of the runs' least constraint violations, by which infeasible runs "
            "are ranked and tested."
        )
    if any(text.startswith(ALL_FAILED) for text in texts):
        said.append(f"{ALL_FAILED.capitalize()}: every evaluation of a run failed.")
    return said


def _published_notes(cells: pd.DataFrame) -> list[str]:
    """Where the published means come from."""
    sources = "; ".join(source for source in cells["source"].unique() if source)
    if not sources:
        return []
    said = [f"Published means: {sources.rstrip('.')}. Ours/published is a geometric mean."]
    cited = cells[cells["published"].notna()]
    said += Coverage.of_runs(in_cases(cited, cells_for_ratios(cells)), cited).notes("Those ratios")
    if cells["inferred"].any():
        said.append("†: the paper states no budget or D, so they are inferred.")
    return said
