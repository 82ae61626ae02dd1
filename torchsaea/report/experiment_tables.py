"""The tables of an experiment."""

import math
from typing import Any

import numpy as np
import pandas as pd

from torchsaea.errors import plural
from torchsaea.experiments.published import Published, published_mean
from torchsaea.experiments.statistics import CASE, MARKS, SIGNS, Comparison
from torchsaea.report.table import MISSING, Cell, Table, number

METRICS = {"igd": "IGD", "igd_plus": "IGD+", "hv": "hypervolume"}
SIZES = {"n_var": "D", "n_obj": "M"}
TOTALS = "/".join(MARKS)
COSTS = {
    "seconds": "Total (s)",
    "fit_seconds": "Fitting (s)",
    "predict_seconds": "Predicting (s)",
    "evaluate_seconds": "Evaluating (s)",
    "fits": "Fits",
    "predictions": "Predictions",
}


def means_table(comparison: Comparison, results: pd.DataFrame, metric: str) -> Table:
    """A row for each case and a column for each algorithm, with its published means beside it."""
    cells = _annotated(comparison.cells, results)
    cited = set(cells["algorithm"][cells["published"].notna()])
    mixed = cells["metric"].nunique() > 1
    most = cells["runs"].max()

    def line(labels: list[Cell], ours: dict[str, Cell], theirs: dict[str, Cell], blank: str = "") -> list[Cell]:
        row = labels + [Cell("")] * (3 + mixed - len(labels))
        for name in comparison.algorithms:
            row += [ours.get(name, Cell(blank)), theirs.get(name, Cell(""))][: 1 + (name in cited)]
        return row

    rows = []
    for case, group in cells.groupby(CASE, sort=False):
        used = group["metric"].iloc[0]
        best = SIGNS[used] * (SIGNS[used] * group["mean"]).min() if len(group) > 1 else math.nan
        own = list(group.itertuples())
        labels = [*_case(*case), *[Cell(METRICS[used])] * int(mixed)]
        ours = {cell.algorithm: _mean(cell, best, most) for cell in own}
        rows.append(line(labels, ours, {cell.algorithm: _published(cell) for cell in own}, MISSING))

    footer = []
    if len(comparison.algorithms) > 1:
        footer.append(line([Cell(TOTALS)], _totals(comparison), {}))
        footer.append(line([Cell("Mean rank")], _mean_ranks(comparison), {}))
    if cited:
        ratios = {name: number(ratio, ".3f") for name, ratio in published_ratios(cells).items()}
        footer.append(line([Cell("Ours/published")], {}, ratios))
    header = line(
        [*map(Cell, ["Problem", "M", "D", "Metric"][: 3 + mixed])],
        {name: Cell(name) for name in comparison.algorithms},
        {name: Cell("published") for name in cited},
    )
    shown = _measured(cells) or METRICS[metric]
    notes = _notes(comparison, cells, metric)
    return Table(metric, f"Mean {shown}", [cell.text for cell in header], rows, _columns(cells), footer, notes)


def published_ratios(cells: pd.DataFrame) -> dict[str, float]:
    """For each algorithm, the geometric mean of ours/published, over the cases where neither is 0."""
    both = cells[(cells["published"] > 0) & (cells["mean"] > 0)]
    return np.exp(np.log(both["mean"] / both["published"]).groupby(both["algorithm"]).mean()).to_dict()


def ranks_table(comparison: Comparison) -> Table:
    """The totals and mean ranks over all the cases, then for each D and each M."""
    parts = {"All": comparison}
    for column, letter in SIZES.items():
        if len(sizes := sorted(comparison.cells[column].unique())) > 1:
            parts |= {f"{letter} = {size}": comparison.where(column, size) for size in sizes}
    rows, records = [], []
    for label, part in parts.items():
        ranks, totals = _mean_ranks(part), _totals(part)
        cells = [
            Cell(f"{rank.text} ({totals[name].text})", rank.value, rank.bold) if name in totals else rank
            for name, rank in ranks.items()
        ]
        rows.append([Cell(label), number(len(part.ranks), "d"), *cells, number(part.friedman_p, ".3g")])
        records += [
            (label, name, len(part.ranks), rank.value, *part.totals.get(name, [None] * 3), part.friedman_p)
            for name, rank in ranks.items()
        ]
    names = ["cases", "algorithm", "ranked", "mean_rank", "better", "worse", "alike", "friedman_p"]
    note = (
        f"In brackets: {TOTALS} against {comparison.baseline}. Only cases in which every algorithm has a "
        "result are ranked. Friedman's test needs three algorithms and two cases."
    )
    header = ["Cases", "Ranked", *comparison.algorithms, "Friedman p"]
    data = dict(zip(names, zip(*records, strict=True), strict=True))
    return Table("ranks", f"Mean ranks by {_measured(comparison.cells)}", header, rows, data, notes=[note])


def pairs_table(comparison: Comparison) -> Table:
    rows = [
        [Cell(name), Cell(against), number(p, ".3g"), number(p_holm, ".3g"), Cell(mark)]
        for name, against, p, p_holm, mark in comparison.pairs.itertuples(index=False)
    ]
    note = f"Wilcoxon signed-rank tests of the means of {len(comparison.ranks)} cases, with Holm's correction."
    if not math.isnan(comparison.friedman_p):
        note += f" A difference counts only if Friedman's test (p = {comparison.friedman_p:.3g}) finds one too."
    header = ["Algorithm", "Against", "p", "p (Holm)", "Result"]
    return Table(
        "pairs",
        f"Pairs of algorithms by {_measured(comparison.cells)}",
        header,
        rows,
        _columns(comparison.pairs),
        notes=[note],
    )


def cost_table(results: pd.DataFrame) -> Table:
    groups = results.groupby("algorithm", sort=False)
    costs = groups[list(COSTS)].mean().astype(float)
    costs.insert(0, "runs", groups.size())
    forms = ["d", *(",.2f" if name.endswith("seconds") else ",.0f" for name in COSTS)]
    rows = [[Cell(name), *map(number, values, forms)] for name, *values in costs.itertuples()]
    header = ["Algorithm", "Runs", *COSTS.values()]
    return Table("cost", "Mean cost of a run", header, rows, _columns(costs.reset_index()))


def failed_runs_table(failures: pd.DataFrame) -> Table:
    groups = failures.groupby([*CASE, "algorithm", "error"], sort=False)["seed"]
    rows = [
        [*_case(*case), Cell(name), Cell(", ".join(map(str, seeds))), Cell(error)]
        for (*case, name, error), seeds in groups
    ]
    header = ["Problem", "M", "D", "Algorithm", "Seeds", "Error"]
    return Table("failures", "Failed runs", header, rows, _columns(failures))


def _annotated(cells: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    """`cells` with the columns estimated, published, source and inferred."""
    key = [*CASE, "algorithm"]
    how = {"budget": "first", "batch_size": "first", "hv_exact": "all"}
    rows = []
    for cell in cells.join(results.groupby(key).agg(how), on=key).itertuples():
        found = published_mean(
            cell.problem, cell.n_obj, cell.n_var, cell.algorithm, cell.budget, cell.batch_size, cell.metric
        )
        rows.append((cell.metric == "hv" and not cell.hv_exact, *(found or Published(math.nan, "", False))))
    return cells.join(pd.DataFrame(rows, cells.index, ["estimated", "published", "source", "inferred"]))


def _measured(cells: pd.DataFrame) -> str:
    return " or ".join(METRICS[name] for name in cells["metric"].unique())


def _case(problem: str, n_obj: int, n_var: int) -> list[Cell]:
    return [Cell(problem), number(n_obj, "d"), number(n_var, "d")]


def _mean(cell: Any, best: float, most_runs: int) -> Cell:
    parts = [
        f"{'~' if cell.estimated else ''}{cell.mean:.3e}",
        "" if math.isnan(cell.std) else f"({cell.std:.1e})",
        f"n={cell.runs}" if cell.runs < most_runs else "",
        cell.mark,
    ]
    return Cell(" ".join(filter(None, parts)), cell.mean, cell.mean == best and math.isfinite(best))


def _published(cell: Any) -> Cell:
    if math.isnan(cell.published):
        return Cell("")
    return Cell(f"{cell.published:.3e}{'†' if cell.inferred else ''}", cell.published)


def _totals(comparison: Comparison) -> dict[str, Cell]:
    return {name: Cell("/".join(map(str, counts))) for name, counts in comparison.totals.items()}


def _mean_ranks(comparison: Comparison) -> dict[str, Cell]:
    ranks = comparison.mean_ranks
    return {name: number(rank, ".2f", bold=rank == ranks.min()) for name, rank in ranks.items()}


def _notes(comparison: Comparison, cells: pd.DataFrame, metric: str) -> list[str]:
    if cells.empty:
        return [f"No run has a value of {METRICS[metric]}."]
    most, fewest = cells["runs"].max(), cells["runs"].min()
    rivals = len(comparison.algorithms) > 1
    sources = "; ".join(source for source in cells["source"].unique() if source)
    notes = {
        f"{plural(most, 'run')} a case{'' if most == fewest else ', or n where given'}.": True,
        "The standard deviation is in brackets.": most > 1,
        f"The best mean is bold. +, − and ≈: better than, worse than and not told apart from "
        f"{comparison.baseline} by the Wilcoxon rank-sum test at p < {comparison.alpha:g}.": rivals,
        "The test can show little with fewer than four runs.": rivals and fewest < 4,
        "Where the true front is unknown, the hypervolume is used.": (cells["metric"] != metric).any(),
        "A larger hypervolume is better.": (cells["metric"] == "hv").any(),
        "~: includes estimated hypervolumes.": cells["estimated"].any(),
        "inf: a run found no feasible design.": (cells["mean"] == math.inf).any(),
        f"Published means: {sources.rstrip('.')}. Ours/published is a geometric mean.": sources,
        "†: the paper states no budget or D, so they are inferred.": cells["inferred"].any(),
    }
    return [note for note, applies in notes.items() if applies]


def _columns(frame: pd.DataFrame) -> dict[str, list[Any]]:
    return frame.to_dict("list")
