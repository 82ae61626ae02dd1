"""The tables of what the runs cost. Each shows one clock: the wall's, or the CPU's."""

import numpy as np
import pandas as pd

from torchsaea.experiments.run_order import column_of
from torchsaea.report.experiment.names import SIZES, all_of
from torchsaea.report.experiment.shared_cases import NO_SHARED_CASE, Coverage, mean_over_cases, shared_runs
from torchsaea.report.table import Cell, Table, number

# Columns of results.csv, with their headings.
WALL_TIMES = {
    "seconds": "Total (s)",
    "fit_seconds": "Fitting (s)",
    "predict_seconds": "Predicting (s)",
    "evaluate_seconds": "Evaluating (s)",
}
CPU_TIMES = {
    "cpu_seconds": "Total (s)",
    "fit_cpu_seconds": "Fitting (s)",
    "predict_cpu_seconds": "Predicting (s)",
    "evaluate_cpu_seconds": "Evaluating (s)",
}
COUNTS = {
    "fits": "Fits",
    "constraint_fits": "Constraint fits",
    "predictions": "Predictions",
    "near_repeats": "Near-repeats",
}


def clock_column(cpu_time: bool) -> str:
    """The column that has a whole run's time."""
    return "cpu_seconds" if cpu_time else "seconds"


def mean_seconds(cpu_time: bool) -> str:
    """A title or a label for the mean of that column."""
    return "Mean CPU seconds a run" if cpu_time else "Mean seconds a run"


def cost_table(results: pd.DataFrame, algorithms: list[str], cpu_time: bool = False) -> Table:
    """Each algorithm's mean times and counts, over the cases that all have. The table's data has both clocks."""
    title = f"Mean cost of a run, in {'CPU' if cpu_time else 'wall-clock'} time"
    runs = shared_runs(results, clock_column(cpu_time))
    columns = [*WALL_TIMES, *COUNTS, *CPU_TIMES]
    if runs.empty:
        return Table.of_sentence("cost", title, NO_SHARED_CASE, {name: [] for name in ["algorithm", "runs", *columns]})

    costs = pd.DataFrame({name: mean_over_cases(runs, name) for name in columns}).reindex(algorithms)
    costs.insert(0, "runs", runs["algorithm"].value_counts().reindex(algorithms, fill_value=0))
    times = CPU_TIMES if cpu_time else WALL_TIMES
    counts = dict(COUNTS)
    has_constraint_model = (costs["constraint_fits"] > 0).any()
    if not has_constraint_model:
        del counts["constraint_fits"]

    rows = []
    for name in algorithms:
        row = [Cell(name), number(costs.loc[name, "runs"], "d")]
        row += [number(costs.loc[name, column], ",.2f") for column in times]
        row += [number(costs.loc[name, column], ",.0f") for column in counts]
        rows.append(row)
    notes = Coverage.of_runs(runs, results).notes("The means")
    if has_constraint_model:
        notes.append("The times, fits and predictions include the shared model of constraints and failures.")
        notes.append("Constraint fits are its part of the fits.")
    notes += _uncounted_notes(runs)
    notes.append("A near-repeat lies within 0.1% of an earlier design in every variable.")
    header = ["Algorithm", "Runs", *times.values(), *counts.values()]
    data = costs.rename_axis("algorithm").reset_index().to_dict("list")
    return Table("cost", title, header, rows, data, notes=notes)


def times_table(results: pd.DataFrame, algorithms: list[str], by: list[str], cpu_time: bool = False) -> Table:
    """For each D or M, each algorithm's mean seconds over the cases that all have."""
    clock = clock_column(cpu_time)
    runs = shared_runs(results, clock)
    rows = []
    records = []
    for column in by:
        for size, own in runs.groupby(column):
            label = f"{SIZES[column]} = {size}"
            means = mean_over_cases(own, clock).reindex(algorithms)
            rows.append([Cell(label), *(number(mean, ",.2f") for mean in means)])
            records += [(label, name, mean) for name, mean in means.items()]
    data = pd.DataFrame(records, columns=["cases", "algorithm", clock]).to_dict("list")
    if not rows:
        return Table.of_sentence("times", mean_seconds(cpu_time), NO_SHARED_CASE, data)
    notes = Coverage.of_runs(runs, results).notes("The means")
    return Table("times", mean_seconds(cpu_time), ["Cases", *algorithms], rows, data, notes=notes)


def _uncounted_notes(runs: pd.DataFrame) -> list[str]:
    """Names the algorithms with stored runs that may have fitted a model of the constraints without counting it."""
    is_counted = ~np.isnan(column_of(runs, "fits"))
    is_incomplete = is_counted & np.isnan(column_of(runs, "constraint_fits"))
    names = runs.loc[is_incomplete, "algorithm"].unique().tolist()
    if not names:
        return []
    return [
        f"Runs of {all_of(names)} from an earlier release did not count the model of constraints "
        "and failures, so their fitting and predicting may have cost more."
    ]
