import csv
import io
import math
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

import torchsaea as ts
from torchsaea.experiments.planning.choices import View
from torchsaea.report.experiment.contents import ExperimentReport
from torchsaea.report.run.tables import designs_table, errors_table
from torchsaea.report.table import Cell, Table, number

AWKWARD = [
    "[a]_b & 5% #1 $x$",
    r"*\input{x}~^",
    "<b>|[bold]c",
    "é μ λ Ω 距離 😀\nnext\x1b",
    "=1+1",
    "長" * 5000,
]
TABLE = Table(
    "t",
    "50% of a_b",
    ["name_", "value"],
    [[Cell(text), number(1e5, ".1e", bold=True)] for text in AWKWARD],
    {"name_": AWKWARD, "value": [0.1 + 0.2] * len(AWKWARD)},
    [[Cell("+/−/≈"), Cell("1/2/3")]],
    ["†: ~ 1_2."],
)


def texts(rows):
    return [[cell.text for cell in row] for row in rows]


def test_published_means_stand_beside_ours(experiment_of):
    spread = np.array([0.8, 0.9, 1, 1.1, 1.2])
    cells = {
        ("maf1", 3, 50, "mcea-d"): 2 * 0.4235 * spread,
        ("maf1", 3, 50, "mine"): 0.1 * spread[1:4],
        ("maf11", 3, 50, "mcea-d"): 8 * 0.7354 * spread,
        ("maf1:shift=1", 3, 50, "mcea-d"): [math.inf] * 5,
    }
    table = ExperimentReport(experiment_of(cells)).tables[0]
    assert table.header == ["Problem", "M", "D", "mcea-d", "published", "mine"]
    assert texts(table.rows) == [
        ["maf1", "3", "50", "8.470e-01 (1.3e-01)", "4.235e-01", "1.000e-01 (1.0e-02) n=3 +"],
        ["maf11", "3", "50", "5.883e+00 (9.3e-01)", "7.354e-01", "–"],
        ["maf1:shift=1", "3", "50", "infeasible 0/5", "", "–"],
    ]
    assert [cell.bold for cell in table.rows[0][3:]] == [False, False, True]
    assert [row[3:] for row in texts(table.footer)] == [
        ["", "", "1/0/0"],
        ["2.00", "", "1.00"],
        ["", "4.000", ""],
    ]
    assert "published" not in ExperimentReport(experiment_of(cells, batch_size=2)).tables[0].header


def test_estimates_and_inferred_protocols_are_labelled(experiment_of):
    experiment = experiment_of({("dtlz2", 3, 10, "samao"): [1]}, budget=300, hv=0.7, hv_exact=False)
    table = ExperimentReport(experiment, View(metric="hv")).tables[0]
    assert texts(table.rows)[0][3:] == ["~7.000e-01", "7.020e-01†"]
    assert {note[0] for note in table.notes} >= {"~", "†"}


def test_each_row_names_its_metric_when_they_differ(experiment_of):
    experiment = experiment_of({("maf1", 3, 9, "a"): [2], ("mine", 3, 9, "a"): [math.nan]})
    rows = texts(ExperimentReport(experiment).tables[0].rows)
    assert [row[3:] for row in rows] == [["IGD", "2.000e+00"], ["hypervolume", "0.000e+00"]]


def test_ranks_by_size_and_cost(experiment_of):
    cells = {
        ("p", 3, 10, "a"): [1, 1],
        ("p", 3, 10, "b"): [2],
        ("p", 3, 20, "a"): [2, 2],
        ("p", 3, 20, "b"): [1],
    }
    tables = {table.name: texts(table.rows) for table in ExperimentReport(experiment_of(cells)).tables}
    assert [row[:3] for row in tables["ranks"]] == [
        ["All", "2", "1.50"],
        ["D = 10", "1", "1.00"],
        ["D = 20", "1", "2.00"],
    ]
    assert [row[:3] for row in tables["cost"]] == [["a", "4", "15.50"], ["b", "2", "15.00"]]


def test_another_algorithm_stands_in_for_a_baseline_without_results(experiment_of):
    report = ExperimentReport(replace(experiment_of({("p", 3, 9, "a"): [1]}), baseline="slow"))
    assert "slow has no result, so a stands in" in report.headline


def test_a_shortened_table_of_designs_spans_the_front_and_keeps_the_compromise(told):
    result = told([[value, value] for value in range(11)], {"range": "max", "mass": "min"})
    table = designs_table(result, most_rows=2, most_columns=3)
    assert table.header == ["id", "range (max)", "mass (min)"]
    assert [(row[1].text, row[1].bold) for row in table.rows] == [("10", False), ("5", True), ("0", False)]
    assert table.data["range"] == list(range(10, -1, -1))
    assert list(table.data)[3:] == ["<b>", "alloy"]


def test_text_stays_text(capsys):
    assert r"| \<b\>\|\[bold\]c | **1.0e+05** |" in TABLE.markdown().splitlines()
    assert r"{[}a]\_b \& 5\% \#1 \$x\$ & \textbf{1.0e+05} \\" in TABLE.latex().splitlines()
    assert TABLE.latex().isascii()
    assert ["'=1+1", "0.30000000000000004"] in list(csv.reader(io.StringIO(TABLE.csv())))
    TABLE.show()
    printed = capsys.readouterr().out
    assert "<b>|[bold]c" in printed
    assert "next\x1b" not in printed


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not on PATH")
def test_latex_compiles(tmp_path):
    body = replace(TABLE, rows=TABLE.rows * 7).latex() + replace(TABLE, rows=[]).latex()
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs,graphicx}}\begin{{document}}{body}\end{{document}}"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout


def test_a_programs_failures_are_grouped_and_the_variables_are_printed_before_the_constraints():
    study = ts.Study(ts.Problem(None, [(0, 1)] * 2, 2, 3), "random")
    for trial in study.ask(3):
        study.fail(trial, f"The command exited with code 3. See runs/a/designs/{trial.id}")
    study.tell(study.ask()[0], [1, 2, -1, -1, -1])
    assert errors_table(study.result()).data["count"] == [3]
    assert designs_table(study.result(), 5, 6).header == ["id", "f1 (min)", "f2 (min)", "x1", "x2", "g1"]
