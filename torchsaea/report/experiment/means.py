"""The table of any metric: each algorithm's mean or median in each case."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from torchsaea.experiments import run_order
from torchsaea.experiments.experiment import Experiment
from torchsaea.experiments.planning.choices import View
from torchsaea.experiments.published import Published, published_mean
from torchsaea.experiments.run_order import FEASIBLE_SHARE, KENDALL, VIOLATION
from torchsaea.experiments.statistics import CASE, Comparison
from torchsaea.report.experiment import caveats, means_notes, names
from torchsaea.report.experiment.means_notes import ALL_FAILED, INFEASIBLE, NOT_PROBED, VIOLATION_PREFIX
from torchsaea.report.experiment.tables import TOTALS, rank_cells, total_cells
from torchsaea.report.table import MISSING, Cell, Table, number

KEY_HEADINGS = {"problem": "Problem", "n_obj": "M", "n_var": "D", "metric": "Metric"}
CELL = [*CASE, "algorithm"]
# These lie between -1 and 1, and read best without an exponent.
BOUNDED_METRICS = (KENDALL, FEASIBLE_SHARE)


@dataclass(frozen=True)
class _Layout:
    """The columns: the `keys` that name a row, then each algorithm, with its published mean if it is `cited`."""

    keys: list[str]
    algorithms: list[str]
    cited: set[str] = field(default_factory=set)

    def row(self, labels: list[Cell], ours: dict[str, Cell], published: dict[str, Cell]) -> list[Cell]:
        """One row from its labels and the cells of each algorithm. What is not given is blank."""
        blank = Cell("")
        row = labels + [blank] * (len(self.keys) - len(labels))
        for name in self.algorithms:
            row.append(ours.get(name, blank))
            if name in self.cited:
                row.append(published.get(name, blank))
        return row

    def header(self) -> list[str]:
        labels = [Cell(KEY_HEADINGS[key]) for key in self.keys]
        ours = {name: Cell(name) for name in self.algorithms}
        published = dict.fromkeys(self.cited, Cell("published"))
        return [cell.text for cell in self.row(labels, ours, published)]

    def groups(self) -> list[int]:
        """As `Table.groups`: a published mean stays beside ours."""
        return [len(self.keys), *(2 if name in self.cited else 1 for name in self.algorithms)]


def means_table(comparison: Comparison, experiment: Experiment, view: View, ranges: bool = False) -> Table:
    """A row for each case and a column for each algorithm, with its published means beside it.

    With `ranges`, the brackets hold the best and the worst run.
    """
    cells = annotated_cells(comparison, experiment, view)
    name = names.file_of_metric(view.metric)
    shown = names.metrics_used(cells) or names.metric_name(view.metric)
    title = f"{view.average.capitalize()} {shown}"
    if cells.empty:
        return Table.of_sentence(name, title, f"No run has a value of {shown}.", cells.to_dict("list"))

    brackets: str = view.average if view.deviations else ""
    if ranges:
        brackets = "ranges"
    # A size that the tables are split by stands in the title.
    keys = [key for key in CASE if key not in view.split]
    if cells["metric"].nunique() > 1:
        keys.append("metric")
    cited = set(cells.loc[cells["published"].notna(), "algorithm"])
    layout = _Layout(keys, experiment.algorithms, cited)

    rows = _rows(cells, experiment, layout, view.average, brackets)
    footer = _footer(comparison, cells, layout)
    notes = means_notes.notes(comparison, cells, experiment, view, brackets, rows)
    return Table(name, title, layout.header(), rows, cells.to_dict("list"), footer, notes, layout.groups())


def annotated_cells(comparison: Comparison, experiment: Experiment, view: View) -> pd.DataFrame:
    """The comparison's cells, with the columns estimated, published, source, inferred, only_sampled, edited, rank."""
    results = experiment.results
    runs = results.assign(
        only_sampled=caveats.only_sampled(results),
        edited=caveats.is_edited(experiment),
    )
    how = dict.fromkeys(["problem_spec", "spec", "budget", "batch_size"], "first")
    how |= {"hv_exact": "all", "only_sampled": "any", "edited": "any"}
    cells = comparison.cells
    described = cells.join(runs.groupby(CELL).agg(how), on=CELL)

    # What was published is a mean, in the problem's own units.
    cites = view.published and view.average == "mean" and not experiment.settings.get("normalise")
    added = []
    for cell in described.itertuples():
        found = None
        if cites and cell.spec:
            case = (cell.problem_spec, cell.n_obj, cell.n_var)
            found = published_mean(*case, cell.spec, cell.budget, cell.batch_size, cell.metric)
        is_estimated = cell.metric == "hv" and not cell.hv_exact
        added.append((is_estimated, *(found or Published(math.nan, "", False)), cell.only_sampled, cell.edited))
    columns = ["estimated", "published", "source", "inferred", "only_sampled", "edited"]
    return cells.join(pd.DataFrame(added, cells.index, columns)).assign(rank=comparison.places)


def published_ratios(cells: pd.DataFrame) -> dict[str, float]:
    """For each algorithm, the geometric mean of ours/published, over the cases where neither is 0.

    Only the cases are used in which every algorithm that has a published mean has a result of ours.
    """
    shared = means_notes.cells_for_ratios(cells)
    is_usable = (shared["published"] > 0) & (shared["mean"] > 0) & (shared["mean"] < math.inf)
    usable = shared[is_usable]
    log_ratios = np.log((usable["mean"] / usable["published"]).astype(float))
    return np.exp(log_ratios.groupby(usable["algorithm"]).mean()).to_dict()


def _rows(
    cells: pd.DataFrame, experiment: Experiment, layout: _Layout, average: str, brackets: str
) -> list[list[Cell]]:
    """A row for each case of `cells`."""
    printed = names.printed_problems(experiment.results)
    finished = set(experiment.results[CELL].itertuples(index=False, name=None))
    most_runs = cells["runs"].max()
    rows = []
    for (problem, n_obj, n_var), own in cells.groupby(CASE, sort=False):
        metric = own["metric"].iloc[0]
        labels = {
            "problem": Cell(problem, printed=printed[problem]),
            "n_obj": number(n_obj, "d"),
            "n_var": number(n_var, "d"),
            "metric": Cell(names.metric_name(metric)),
        }
        ours = {}
        for name in layout.algorithms:
            has_runs = (problem, n_obj, n_var, name) in finished
            ours[name] = Cell(NOT_PROBED if has_runs and metric == KENDALL else MISSING)
        published = {}
        # Nothing is bold where all the algorithms tie, or where there is only one.
        best_rank = own["rank"].min() if own["rank"].nunique() > 1 else math.nan
        for cell in own.itertuples():
            ours[cell.algorithm] = _average_cell(cell, average, brackets, most_runs, cell.rank == best_rank)
            published[cell.algorithm] = _published_cell(cell)
        rows.append(layout.row([labels[key] for key in layout.keys], ours, published))
    return rows


def _footer(comparison: Comparison, cells: pd.DataFrame, layout: _Layout) -> list[list[Cell]]:
    """The totals of the marks, the mean ranks, and how our means compare with the published ones."""
    footer = []
    if len(comparison.algorithms) > 1:
        footer.append(layout.row([Cell(TOTALS)], total_cells(comparison), {}))
        footer.append(layout.row([Cell("Mean rank")], rank_cells(comparison), {}))
    if layout.cited:
        ratios = {name: number(ratio, ".3f") for name, ratio in published_ratios(cells).items()}
        footer.append(layout.row([Cell("Ours/published")], {}, ratios))
    return footer


def _average_cell(cell: Any, average: str, brackets: str, most_runs: int, is_best: bool) -> Cell:
    """One row of the annotated cells as text, such as "1.234e-01 (5.6e-03) 20/21 n=21 +"."""
    value = getattr(cell, average)
    marks = caveats.marks(cell.only_sampled, cell.edited)
    if _has_no_front(cell, value):
        words = [_violation_text(cell.violation) + marks]
    else:
        estimate = "~" if cell.estimated else ""
        words = [estimate + _number_text(cell, value, digits=3) + marks, _brackets_text(cell, brackets)]
    if cell.feasible < 1 and cell.metric not in BOUNDED_METRICS:
        words.append(f"{round(cell.feasible * cell.runs)}/{cell.runs}")
    if cell.runs < most_runs:
        words.append(f"n={cell.runs}")
    words.append(cell.mark)

    has_number = math.isfinite(value) or (_has_no_front(cell, value) and math.isfinite(cell.violation))
    return Cell(" ".join(filter(None, words)), value, is_best and has_number)


def _has_no_front(cell: Any, value: float) -> bool:
    """Whether infeasible runs leave the cell's average `value` with nothing to say, so that its violation is shown."""
    if not run_order.is_indicator(cell.metric):
        return False
    return cell.feasible == 0 or (cell.feasible < 1 and value == math.inf)


def _violation_text(violation: float) -> str:
    if math.isnan(violation):
        return INFEASIBLE
    if violation == math.inf:
        return ALL_FAILED
    return f"{VIOLATION_PREFIX} {violation:.3e}"


def _number_text(cell: Any, value: float, digits: int) -> str:
    """A value of the cell's metric. An infinite one is written as its cause, where that is known."""
    if value == math.inf and cell.metric == VIOLATION:
        return ALL_FAILED
    if value == math.inf and cell.feasible < 1:
        return INFEASIBLE
    if cell.metric in BOUNDED_METRICS:
        return f"{value:z.3f}"
    return f"{value:.{digits}e}"


def _brackets_text(cell: Any, brackets: str) -> str:
    """The spread of the cell's runs. `brackets` is "mean", "median", "ranges", or empty for none."""
    if cell.runs < 2 or not brackets:
        return ""
    if brackets == "mean":
        return "" if math.isnan(cell.std) else f"({_number_text(cell, cell.std, digits=1)})"
    if brackets == "median":
        ends = [cell.q1, cell.q3]
    elif run_order.sign_of(cell.metric) > 0:
        ends = [cell.least, cell.most]
    else:
        ends = [cell.most, cell.least]
    first, second = (_number_text(cell, end, digits=2) for end in ends)
    return f"[{first}, {second}]"


def _published_cell(cell: Any) -> Cell:
    if math.isnan(cell.published):
        return Cell("")
    mark = "†" if cell.inferred else ""
    return Cell(f"{cell.published:.3e}{mark}", cell.published)
