"""The tables that sum up an experiment over its cases."""

import math

import pandas as pd

from torchsaea.common.errors import plural
from torchsaea.experiments.statistics import CASE, MARKS, Comparison
from torchsaea.report.table import Cell, Table, number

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
    "cpu_seconds": "CPU (s)",
    "near_repeats": "Near-repeats",
}


def ranks_table(comparison: Comparison) -> Table:
    """The totals and mean ranks over all the cases, then for each D and each M."""
    parts = {"All": comparison} | _by_size(comparison, varied_sizes(comparison.cells))
    rows, records = [], []
    for label, part in parts.items():
        ranks, totals = rank_cells(part), total_cells(part)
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
    return Table(
        "ranks",
        f"Mean ranks by {measured(comparison.cells)}",
        header,
        rows,
        data,
        notes=[note],
        groups=[2, *[1] * (len(header) - 2)],
    )


def pairs_table(comparison: Comparison) -> Table:
    rows = [
        [Cell(name), Cell(against), number(p, ".3g"), number(p_holm, ".3g"), Cell(mark)]
        for name, against, p, p_holm, mark in comparison.pairs.itertuples(index=False)
    ]
    tested = f"the {comparison.average}s of {len(comparison.ranks)} cases"
    note = f"Wilcoxon signed-rank tests of {tested}, with Holm's correction."
    if not math.isnan(comparison.friedman_p):
        note += f" A difference counts only if Friedman's test (p = {comparison.friedman_p:.3g}) finds one too."
    header = ["Algorithm", "Against", "p", "p (Holm)", "Result"]
    return Table(
        "pairs",
        f"Pairs of algorithms by {measured(comparison.cells)}",
        header,
        rows,
        comparison.pairs.to_dict("list"),
        notes=[note],
    )


def totals_table(comparison: Comparison, by: list[str]) -> Table:
    """For each D or M, in how many cases each algorithm is better than, worse than and like the baseline."""
    parts = _by_size(comparison, by)
    rivals = [name for name in comparison.algorithms if name != comparison.baseline]
    rows = [[Cell(label), *total_cells(part).values()] for label, part in parts.items()]
    records = [(label, name, *part.totals[name]) for label, part in parts.items() for name in rivals]
    data = pd.DataFrame(records, columns=["cases", "algorithm", "better", "worse", "alike"]).to_dict("list")
    title = f"Cases in which the {measured(comparison.cells)} is {TOTALS} against {comparison.baseline}"
    notes = [runs_note(comparison.cells), *marks_notes(comparison)]
    return Table("totals", title, ["Cases", *rivals], rows, data, notes=notes)


def times_table(results: pd.DataFrame, algorithms: list[str], by: list[str], cpu_time: bool = False) -> Table:
    """For each D or M, each algorithm's mean seconds."""
    clock = "cpu_seconds" if cpu_time else "seconds"
    means = {
        f"{SIZES[column]} = {size}": runs[clock].astype(float).groupby(runs["algorithm"]).mean().reindex(algorithms)
        for column in by
        for size, runs in results.groupby(column)
    }
    rows = [[Cell(label), *(number(mean, ",.2f") for mean in row)] for label, row in means.items()]
    records = [(label, name, mean) for label, row in means.items() for name, mean in row.items()]
    data = pd.DataFrame(records, columns=["cases", "algorithm", clock]).to_dict("list")
    return Table("times", mean_seconds(cpu_time), ["Cases", *algorithms], rows, data)


def mean_seconds(cpu_time: bool) -> str:
    return "Mean CPU seconds a run" if cpu_time else "Mean seconds a run"


def cost_table(results: pd.DataFrame) -> Table:
    groups = results.reindex(columns=["algorithm", *COSTS]).groupby("algorithm", sort=False)
    costs = groups[list(COSTS)].mean().astype(float)
    # Older runs have no count, and a mean of the rest would be of other cases.
    costs["near_repeats"] = costs["near_repeats"].where(groups["near_repeats"].count() == groups.size())
    costs.insert(0, "runs", groups.size())
    forms = ["d", *(",.2f" if name.endswith("seconds") else ",.0f" for name in COSTS)]
    rows = [[Cell(name), *map(number, values, forms)] for name, *values in costs.itertuples()]
    header = ["Algorithm", "Runs", *COSTS.values()]
    note = "A near-repeat lies within 0.1% of an earlier design in every variable."
    return Table("cost", "Mean cost of a run", header, rows, costs.reset_index().to_dict("list"), notes=[note])


def failed_runs_table(failures: pd.DataFrame) -> Table:
    groups = failures.groupby([*CASE, "algorithm", "error"], sort=False)["seed"]
    rows = [
        [*case_cells(*case), Cell(name), Cell(", ".join(map(str, seeds))), Cell(error)]
        for (*case, name, error), seeds in groups
    ]
    header = ["Problem", "M", "D", "Algorithm", "Seeds", "Error"]
    return Table("failures", "Failed runs", header, rows, failures.to_dict("list"))


def measured(cells: pd.DataFrame) -> str:
    return " or ".join(METRICS[name] for name in cells["metric"].unique())


def case_cells(problem: str, n_obj: int, n_var: int) -> list[Cell]:
    return [Cell(problem), number(n_obj, "d"), number(n_var, "d")]


def total_cells(comparison: Comparison) -> dict[str, Cell]:
    return {name: Cell("/".join(map(str, counts))) for name, counts in comparison.totals.items()}


def rank_cells(comparison: Comparison) -> dict[str, Cell]:
    ranks = comparison.mean_ranks
    return {name: number(rank, ".2f", bold=rank == ranks.min()) for name, rank in ranks.items()}


def varied_sizes(frame: pd.DataFrame) -> list[str]:
    return [size for size in SIZES if frame[size].nunique() > 1]


def runs_note(cells: pd.DataFrame) -> str:
    most, fewest = cells["runs"].max(), cells["runs"].min()
    return f"{'' if most == fewest else f'{fewest} to '}{plural(most, 'run')} a case."


def marks_notes(comparison: Comparison) -> list[str]:
    meaning = (
        f"+, − and ≈: better than, worse than and not told apart from {comparison.baseline} "
        f"by the Wilcoxon rank-sum test at p < {comparison.alpha:g}"
    )
    meaning += ", with Holm's correction within each case." if comparison.holm else "."
    fewest = comparison.cells["runs"].min()
    if comparison.cells.empty:
        return [meaning]
    if fewest < 4:
        return [meaning, "The test can show little with fewer than four runs."]
    # The p-value when all the runs of one are better than all those of the other.
    if comparison.holm and 2 * (len(comparison.algorithms) - 1) >= comparison.alpha * math.comb(2 * fewest, fewest):
        return [meaning, f"With {fewest} runs and so many algorithms, the corrected test can show nothing."]
    return [meaning]


def _by_size(comparison: Comparison, by: list[str]) -> dict[str, Comparison]:
    return {
        f"{SIZES[column]} = {size}": comparison.where(column, size)
        for column in by
        for size in sorted(comparison.cells[column].unique())
    }
