"""The main table of an experiment: each algorithm's mean in each case."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from torchsaea.errors import plural
from torchsaea.experiments.choices import View, printed_name
from torchsaea.experiments.experiment import Experiment
from torchsaea.experiments.published import Published, published_mean
from torchsaea.experiments.statistics import CASE, SIGNS, Comparison
from torchsaea.report.experiment_tables import (
    METRICS,
    TOTALS,
    case_cells,
    marks_notes,
    measured,
    rank_cells,
    total_cells,
)
from torchsaea.report.table import MISSING, Cell, Table, number


def means_table(comparison: Comparison, experiment: Experiment, view: View) -> Table:
    """A row for each case and a column for each algorithm, with its published means beside it."""
    cells = _annotated(comparison.cells, experiment, view.published)
    cited = set(cells["algorithm"][cells["published"].notna()])
    mixed = cells["metric"].nunique() > 1
    most, metric = cells["runs"].max(), view.metric
    # A size that the tables are split by stands in the title.
    keys = [place for place, key in enumerate([*CASE, "metric"][: 3 + mixed]) if key not in view.split]

    def line(labels: list[Cell], ours: dict[str, Cell], theirs: dict[str, Cell], blank: str = "") -> list[Cell]:
        row = labels + [Cell("")] * (len(keys) - len(labels))
        for name in comparison.algorithms:
            row += [ours.get(name, Cell(blank)), theirs.get(name, Cell(""))][: 1 + (name in cited)]
        return row

    rows, printed = [], {problem: printed_name(problem) for problem in cells["problem"].unique()}
    for case, group in cells.groupby(CASE, sort=False):
        used = group["metric"].iloc[0]
        best = SIGNS[used] * (SIGNS[used] * group["mean"]).min() if len(group) > 1 else math.nan
        own = list(group.itertuples())
        labels = [[*case_cells(*case), Cell(METRICS[used])][place] for place in keys]
        if len(set(printed.values())) == len(printed):
            labels[0] = replace(labels[0], printed=printed[case[0]])
        ours = {cell.algorithm: _mean(cell, best, most, view.deviations) for cell in own}
        rows.append(line(labels, ours, {cell.algorithm: _published(cell) for cell in own}, MISSING))

    footer = []
    if len(comparison.algorithms) > 1:
        footer.append(line([Cell(TOTALS)], total_cells(comparison), {}))
        footer.append(line([Cell("Mean rank")], rank_cells(comparison), {}))
    if cited:
        ratios = {name: number(ratio, ".3f") for name, ratio in published_ratios(cells).items()}
        footer.append(line([Cell("Ours/published")], {}, ratios))
    header = line(
        [Cell(["Problem", "M", "D", "Metric"][place]) for place in keys],
        {name: Cell(name) for name in comparison.algorithms},
        {name: Cell("published") for name in cited},
    )
    shown = measured(cells) or METRICS[metric]
    notes, groups = (
        _notes(comparison, cells, view),
        [len(keys), *(1 + (name in cited) for name in comparison.algorithms)],
    )
    texts = [cell.text for cell in header]
    return Table(metric, f"Mean {shown}", texts, rows, cells.to_dict("list"), footer, notes, groups)


def published_ratios(cells: pd.DataFrame) -> dict[str, float]:
    """For each algorithm, the geometric mean of ours/published, over the cases where neither is 0."""
    both = cells[(cells["published"] > 0) & (cells["mean"] > 0)]
    return np.exp(np.log(both["mean"] / both["published"]).groupby(both["algorithm"]).mean()).to_dict()


def _annotated(cells: pd.DataFrame, experiment: Experiment, published: bool) -> pd.DataFrame:
    """`cells` with the columns estimated, published, source and inferred."""
    key = [*CASE, "algorithm"]
    how = {"spec": "first", "budget": "first", "batch_size": "first", "hv_exact": "all"}
    rows = []
    for cell in cells.join(experiment.results.groupby(key).agg(how), on=key).itertuples():
        run = (cell.problem, cell.n_obj, cell.n_var, cell.spec, cell.budget, cell.batch_size)
        found = published_mean(*run, cell.metric) if published and cell.spec else None
        rows.append((cell.metric == "hv" and not cell.hv_exact, *(found or Published(math.nan, "", False))))
    return cells.join(pd.DataFrame(rows, cells.index, ["estimated", "published", "source", "inferred"]))


def _mean(cell: Any, best: float, most_runs: int, deviation: bool) -> Cell:
    parts = [
        f"{'~' if cell.estimated else ''}{cell.mean:.3e}",
        "" if math.isnan(cell.std) or not deviation else f"({cell.std:.1e})",
        f"n={cell.runs}" if cell.runs < most_runs else "",
        cell.mark,
    ]
    return Cell(" ".join(filter(None, parts)), cell.mean, cell.mean == best and math.isfinite(best))


def _published(cell: Any) -> Cell:
    if math.isnan(cell.published):
        return Cell("")
    return Cell(f"{cell.published:.3e}{'†' if cell.inferred else ''}", cell.published)


def _notes(comparison: Comparison, cells: pd.DataFrame, view: View) -> list[str]:
    metric = view.metric
    if cells.empty:
        return [f"No run has a value of {METRICS[metric]}."]
    most, fewest = cells["runs"].max(), cells["runs"].min()
    rivals = len(comparison.algorithms) > 1
    sources = "; ".join(source for source in cells["source"].unique() if source)
    notes = {
        f"{plural(most, 'run')} a case{'' if most == fewest else ', or n where given'}.": True,
        "The standard deviation is in brackets.": most > 1 and view.deviations,
        " ".join(["The best mean is bold.", *marks_notes(comparison)]): rivals,
        "Where the true front is unknown, the hypervolume is used.": (cells["metric"] != metric).any(),
        "A larger hypervolume is better.": (cells["metric"] == "hv").any(),
        "~: includes estimated hypervolumes.": cells["estimated"].any(),
        "inf: a run found no feasible design.": (cells["mean"] == math.inf).any(),
        f"Published means: {sources.rstrip('.')}. Ours/published is a geometric mean.": sources,
        "†: the paper states no budget or D, so they are inferred.": cells["inferred"].any(),
    }
    return [note for note, applies in notes.items() if applies]
