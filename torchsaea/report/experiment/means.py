"""The main table of an experiment: each algorithm's mean or median in each case."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from torchsaea.common.errors import plural
from torchsaea.experiments.experiment import Experiment
from torchsaea.experiments.planning.choices import View, printed_name
from torchsaea.experiments.published import Published, published_mean
from torchsaea.experiments.statistics import CASE, SIGNS, Comparison
from torchsaea.report.experiment.sample_notes import MARK, only_sampled
from torchsaea.report.experiment.tables import (
    METRICS,
    TOTALS,
    case_cells,
    marks_notes,
    measured,
    rank_cells,
    total_cells,
)
from torchsaea.report.table import MISSING, Cell, Table, number

BRACKETS = {
    "mean": "The standard deviation is in brackets.",
    "median": "The quartiles are in brackets.",
    "ranges": "The best and the worst run are in brackets.",
}


def means_table(comparison: Comparison, experiment: Experiment, view: View, ranges: bool = False) -> Table:
    """A row for each case and a column for each algorithm, with its published means beside it.

    With `ranges`, the brackets hold the best and the worst run.
    """
    # What was published is a mean, in the problem's own units.
    published = view.published and view.average == "mean" and not experiment.settings.get("normalise")
    cells = _annotated(comparison.cells, experiment, published)
    brackets = "ranges" if ranges else view.average if view.deviations else ""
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
        places = comparison.places[group.index]
        best = places.index[places == places.min()] if len(group) > 1 else []
        own = list(group.itertuples())
        labels = [[*case_cells(*case), Cell(METRICS[used])][place] for place in keys]
        if len(set(printed.values())) == len(printed):
            labels[0] = replace(labels[0], printed=printed[case[0]])
        ours = {cell.algorithm: _average(cell, view.average, brackets, most, cell.Index in best) for cell in own}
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
        _notes(comparison, cells, view, brackets),
        [len(keys), *(1 + (name in cited) for name in comparison.algorithms)],
    )
    texts = [cell.text for cell in header]
    return Table(
        metric, f"{view.average.capitalize()} {shown}", texts, rows, cells.to_dict("list"), footer, notes, groups
    )


def published_ratios(cells: pd.DataFrame) -> dict[str, float]:
    """For each algorithm, the geometric mean of ours/published, over the cases where neither is 0."""
    both = cells[(cells["published"] > 0) & (cells["mean"] > 0) & (cells["mean"] < math.inf)]
    return np.exp(np.log(both["mean"] / both["published"]).groupby(both["algorithm"]).mean()).to_dict()


def _annotated(cells: pd.DataFrame, experiment: Experiment, published: bool) -> pd.DataFrame:
    """`cells` with the columns only_sampled, estimated, published, source and inferred."""
    key = [*CASE, "algorithm"]
    how = {"spec": "first", "budget": "first", "batch_size": "first", "hv_exact": "all", "only_sampled": "any"}
    results = experiment.results.assign(only_sampled=only_sampled(experiment.results))
    rows = []
    for cell in cells.join(results.groupby(key).agg(how), on=key).itertuples():
        run = (cell.problem, cell.n_obj, cell.n_var, cell.spec, cell.budget, cell.batch_size)
        found = published_mean(*run, cell.metric) if published and cell.spec else None
        is_estimated = cell.metric == "hv" and not cell.hv_exact
        rows.append((is_estimated, *(found or Published(math.nan, "", False)), cell.only_sampled))
    return cells.join(pd.DataFrame(rows, cells.index, ["estimated", "published", "source", "inferred", "only_sampled"]))


def _average(cell: Any, average: str, brackets: str, most_runs: int, is_best: bool) -> Cell:
    value = getattr(cell, average)
    parts = [
        f"{'~' if cell.estimated else ''}{value:.3e}{MARK if cell.only_sampled else ''}",
        _bracketed(cell, brackets) if cell.runs > 1 else "",
        f"{round(cell.feasible * cell.runs)}/{cell.runs}" if cell.feasible < 1 else "",
        f"n={cell.runs}" if cell.runs < most_runs else "",
        cell.mark,
    ]
    return Cell(" ".join(filter(None, parts)), value, is_best and math.isfinite(value))


def _bracketed(cell: Any, brackets: str) -> str:
    if brackets == "mean":
        return "" if math.isnan(cell.std) else f"({cell.std:.1e})"
    if brackets == "median":
        return f"[{cell.q1:.2e}, {cell.q3:.2e}]"
    if brackets == "ranges":
        best, worst = [cell.least, cell.most][:: SIGNS[cell.metric]]
        return f"[{best:.2e}, {worst:.2e}]"
    return ""


def _published(cell: Any) -> Cell:
    if math.isnan(cell.published):
        return Cell("")
    return Cell(f"{cell.published:.3e}{'†' if cell.inferred else ''}", cell.published)


def _notes(comparison: Comparison, cells: pd.DataFrame, view: View, brackets: str) -> list[str]:
    metric = view.metric
    if cells.empty:
        return [f"No run has a value of {METRICS[metric]}."]
    most, fewest = cells["runs"].max(), cells["runs"].min()
    rivals = len(comparison.algorithms) > 1
    sources = "; ".join(source for source in cells["source"].unique() if source)
    notes = {
        f"{plural(most, 'run')} a case{'' if most == fewest else ', or n where given'}.": True,
        BRACKETS.get(brackets, ""): most > 1 and brackets,
        " ".join([f"The best {view.average} is bold.", *marks_notes(comparison)]): rivals,
        "Where the true front is unknown, the hypervolume is used.": (cells["metric"] != metric).any(),
        "A larger hypervolume is better.": (cells["metric"] == "hv").any(),
        "~: includes estimated hypervolumes.": cells["estimated"].any(),
        "A share such as 20/21 counts the runs with a feasible design.": (cells["feasible"] < 1).any(),
        "A mean of IGD is over those, and a greater share ranks first.": (
            view.average == "mean" and ((cells["feasible"] < 1) & (cells["metric"] != "hv")).any()
        ),
        f"Published means: {sources.rstrip('.')}. Ours/published is a geometric mean.": sources,
        "†: the paper states no budget or D, so they are inferred.": cells["inferred"].any(),
    }
    return [note for note, applies in notes.items() if applies]
