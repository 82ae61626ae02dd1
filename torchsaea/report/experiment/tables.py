"""The tables that sum up an experiment's comparison over its cases, and the list of its failed runs."""

import math

import pandas as pd

from torchsaea.common.errors import plural
from torchsaea.experiments.rank_tests import MARKS
from torchsaea.experiments.statistics import CASE, Comparison
from torchsaea.report.experiment.names import SIZES, metrics_used
from torchsaea.report.experiment.shared_cases import Coverage
from torchsaea.report.table import Cell, Table, number

TOTALS = "/".join(MARKS)
# With three runs against three, the smallest possible p-value is 0.1.
FEWEST_USEFUL_RUNS = 4


def ranks_table(comparison: Comparison) -> Table:
    """The totals and mean ranks over all the cases, then for each D and each M."""
    parts = {"All": comparison} | _by_size(comparison, varied_sizes(comparison.cells))
    rows = []
    records = []
    for label, part in parts.items():
        totals = total_cells(part)
        n_ranked = len(part.ranks)
        cells = []
        for name, rank in rank_cells(part).items():
            text = f"{rank.text} ({totals[name].text})" if name in totals else rank.text
            cells.append(Cell(text, rank.value, rank.bold))
            counts = part.totals.get(name, [None] * len(MARKS))
            records.append((label, name, n_ranked, rank.value, *counts, part.friedman_p))
        rows.append([Cell(label), number(n_ranked, "d"), *cells, number(part.friedman_p, ".3g")])

    columns = ["cases", "algorithm", "ranked", "mean_rank", "better", "worse", "alike", "friedman_p"]
    data = {name: [record[index] for record in records] for index, name in enumerate(columns)}
    notes = [f"Rank 1 is best. In brackets: {TOTALS} against {comparison.baseline}."]
    if comparison.hidden_infeasibility.any():
        notes.append("Where runs found no feasible design, the ranks also go by how many did, and by violation.")
    coverage = Coverage.of_ranks(comparison)
    notes += coverage.notes("The mean ranks")
    if coverage.used < coverage.total:
        notes.append("The totals count every case that both the algorithm and the baseline have.")
    if any(math.isnan(part.friedman_p) for part in parts.values()):
        notes.append("Friedman's test needs three algorithms and two cases.")
    header = ["Cases", "Ranked", *comparison.algorithms, "Friedman p"]
    groups = [2] + [1] * (len(header) - 2)
    title = f"Mean ranks by {metrics_used(comparison.cells)}"
    return Table("ranks", title, header, rows, data, notes=notes, groups=groups)


def pairs_table(comparison: Comparison) -> Table:
    """The test of each pair of algorithms across the cases, or one sentence if Friedman's test rules them all out."""
    title = f"Pairs of algorithms by {metrics_used(comparison.cells)}"
    cases = plural(len(comparison.ranks), "case")
    friedman_p = comparison.friedman_p
    if friedman_p >= comparison.alpha:
        sentence = (
            f"Friedman's test finds no difference between the algorithms over {cases} (p = {friedman_p:.3g}), "
            "so no pairs are compared."
        )
        return Table.of_sentence("pairs", title, sentence, {name: [] for name in comparison.pairs})

    rows = []
    for name, against, p, p_holm, mark in comparison.pairs.itertuples(index=False):
        rows.append([Cell(name), Cell(against), number(p, ".3g"), number(p_holm, ".3g"), Cell(mark)])
    notes = [f"Wilcoxon signed-rank tests of the {comparison.average}s of {cases}, with Holm's correction."]
    if not math.isnan(friedman_p):
        notes.append(f"Friedman's test finds a difference between the algorithms (p = {friedman_p:.3g}).")
    notes += Coverage.of_ranks(comparison).notes("The tests")
    header = ["Algorithm", "Against", "p", "p (Holm)", "Result"]
    return Table("pairs", title, header, rows, comparison.pairs.to_dict("list"), notes=notes)


def totals_table(comparison: Comparison, by: list[str]) -> Table:
    """For each D or M, in how many cases each algorithm is better than, worse than and like the baseline."""
    rows = []
    records = []
    for label, part in _by_size(comparison, by).items():
        rows.append([Cell(label), *total_cells(part).values()])
        records += [(label, name, *counts) for name, counts in part.totals.items()]
    data = pd.DataFrame(records, columns=["cases", "algorithm", "better", "worse", "alike"]).to_dict("list")
    if comparison.cells.empty:
        return Table.of_sentence("totals", f"Totals of {TOTALS}", "No run has a value of the metric.", data)
    title = f"Cases in which the {metrics_used(comparison.cells)} is {TOTALS} against {comparison.baseline}"
    notes = [_runs_note(comparison.cells), *marks_notes(comparison)]
    return Table("totals", title, ["Cases", *comparison.totals], rows, data, notes=notes)


def failed_runs_table(failures: pd.DataFrame) -> Table:
    """The runs that raised an error. The seeds of one cell share a row if their error is the same."""
    rows = []
    groups = failures.groupby([*CASE, "algorithm", "error"], sort=False)["seed"]
    for (problem, n_obj, n_var, name, error), seeds in groups:
        case = [Cell(problem), number(n_obj, "d"), number(n_var, "d")]
        rows.append([*case, Cell(name), Cell(", ".join(map(str, seeds))), Cell(error)])
    header = ["Problem", "M", "D", "Algorithm", "Seeds", "Error"]
    return Table("failures", "Failed runs", header, rows, failures.to_dict("list"))


def total_cells(comparison: Comparison) -> dict[str, Cell]:
    """For each algorithm but the baseline, its counts of +, − and ≈, as in "3/0/1"."""
    return {name: Cell("/".join(map(str, counts))) for name, counts in comparison.totals.items()}


def rank_cells(comparison: Comparison) -> dict[str, Cell]:
    """Each algorithm's mean rank. The best is bold."""
    ranks = comparison.mean_ranks
    return {name: number(rank, ".2f", bold=rank == ranks.min()) for name, rank in ranks.items()}


def varied_sizes(frame: pd.DataFrame) -> list[str]:
    """Those of "n_var" and "n_obj" that have more than one value in `frame`."""
    return [size for size in SIZES if frame[size].nunique() > 1]


def marks_notes(comparison: Comparison) -> list[str]:
    """What +, − and ≈ mean, and a warning if there are too few runs for the test to reject."""
    correction = ", with Holm's correction within each case" if comparison.holm else ""
    meaning = (
        f"+, − and ≈: better than, worse than and not told apart from {comparison.baseline} "
        f"by the Wilcoxon rank-sum test at p < {comparison.alpha:g}{correction}."
    )
    fewest = comparison.cells["runs"].min()
    if fewest < FEWEST_USEFUL_RUNS:
        return [meaning, "The test can show little with fewer than four runs."]
    # The p-value is smallest when all the runs of one algorithm are better than all those of the other.
    smallest_p = 2 / math.comb(2 * fewest, fewest)
    n_tests = len(comparison.algorithms) - 1
    if comparison.holm and n_tests * smallest_p >= comparison.alpha:
        return [meaning, f"With {fewest} runs and so many algorithms, the corrected test can show nothing."]
    return [meaning]


def _runs_note(cells: pd.DataFrame) -> str:
    most = cells["runs"].max()
    fewest = cells["runs"].min()
    start = "" if most == fewest else f"{fewest} to "
    return f"{start}{plural(most, 'run')} a case."


def _by_size(comparison: Comparison, by: list[str]) -> dict[str, Comparison]:
    """The comparison for each value of each size in `by`, under a label such as "D = 50"."""
    parts = {}
    for column in by:
        for size in sorted(comparison.cells[column].unique()):
            parts[f"{SIZES[column]} = {size}"] = comparison.where(column, size)
    return parts
