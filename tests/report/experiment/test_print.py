"""What goes into a paper: the choice of tables, their LaTeX, and the figures."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import torchsaea as ts
from torchsaea import experiments, report
from torchsaea.experiments.planning.choices import View
from torchsaea.report.drawing import axes
from torchsaea.report.experiment.contents import ExperimentReport
from torchsaea.report.experiment.costs import times_table
from torchsaea.report.experiment.parts import compared
from torchsaea.report.experiment.ranks import draw_pairs

SAMPLE = Path(__file__).parents[2] / "samples" / "experiment-2"
NINE = ["k-rvea", "hee-moea", "edn-armoea", "adsapso", "cps-moea", "csea", "mcea-d", "aof-de", "asf-de"]


def tables(experiment, **view):
    return {table.name: table for table in ExperimentReport(experiment, View(**view)).tables}


def test_algorithms_are_chosen_and_ordered_and_tables_split(experiment_of):
    cases = [("maf1", 3, 50), ("maf1", 3, 150), ("wfg4", 3, 50)]
    cells = {(*case, name): [index, index + 1] for case in cases for index, name in enumerate(NINE)}
    experiment = experiment_of({key: value for key, value in cells.items() if key != ("maf1", 3, 50, "csea")})
    view = {"algorithms": ["csea", "k-rvea"], "split": ["suite", "n_var"], "deviations": False, "published": False}
    made = tables(experiment, **view)
    assert list(made)[:3] == ["igd-MaF-D50", "igd-MaF-D150", "igd-WFG-D50"]
    table = made["igd-MaF-D150"]
    assert (table.title, table.header) == ("Mean IGD: MaF, D = 150", ["Problem", "M", "csea", "k-rvea"])
    assert [[cell.text for cell in row] for row in table.rows] == [["maf1", "3", "5.500e+00 ≈", "5.000e-01"]]
    assert [cell.text for cell in table.footer[-1]] == ["Mean rank", "", "2.00", "1.00"]
    assert "k-rvea is left out, so csea stands in" in tables(experiment, algorithms="csea")["igd"].markdown()
    assert times_table(experiment.results, ["csea"], ["n_var"]).data["seconds"] == [50.5, 150.5]


def test_a_label_keeps_the_published_means_of_its_algorithm(experiment_of):
    table = tables(experiment_of({("maf1", 3, 50, "MCEA/D"): [1]}, spec="mcea-d"))["igd"]
    assert "MaF1 & 3 & 50 & 1.000e+00 & 4.235e-01" in table.latex()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not on PATH")
def test_tables_fit_two_columns_and_stay_legible(experiment_of, tmp_path):
    cases = [
        (f"maf{number}", n_obj, n_var) for number in range(1, 8) for n_obj in (3, 7, 11) for n_var in (50, 100, 150)
    ]
    experiment = experiment_of({(*case, name): [1, 2] for case in cases for name in NINE})
    full = tables(experiment)["igd"].latex()
    plain = tables(experiment, n_var=50, deviations=False, published=False)["igd"].latex()
    narrow = tables(experiment, n_var=50, algorithms=NINE[:2], published=False)["igd"].latex()
    assert (plain.count(r"\begin{table*}"), narrow.count(r"\begin{table}")) == (1, 1)
    assert all(full.count(f"{name} & published") == 2 for name in NINE)
    # IEEE's page, in a wider type than its Times. The log gets the width that each table has before it shrinks.
    (tmp_path / "paper.tex").write_text(
        r"\documentclass[twocolumn]{article}\usepackage{booktabs,graphicx}"
        r"\setlength{\textwidth}{516pt}\setlength{\columnsep}{12pt}\setlength{\textheight}{672pt}\let\shrink\resizebox"
        r"\renewcommand{\resizebox}[3]{\sbox0{#3}\typeout{FIT \the\wd0 \the\linewidth}\shrink{#1}{#2}{#3}}"
        rf"\begin{{document}}Text.{full}{plain}{narrow}\end{{document}}"
    )
    command = ["pdflatex", "-draftmode", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0 and not re.search("Overfull|too large", done.stdout), done.stdout
    scales = [float(room) / float(width) for width, room in re.findall(r"FIT ([\d.]+)pt([\d.]+)pt", done.stdout)]
    assert len(scales) > 4 and min(scales) > 0.7


def test_every_figure_is_a_pdf_with_truetype_fonts_embedded(tmp_path):
    folder = shutil.copytree(SAMPLE, tmp_path / "x")
    report.write_report(folder, problems="zdt")
    report.save_pdf(report.plot_time(experiments.load(folder)), folder / "figures" / "own.pdf")
    pdfs = {path.name.partition("-")[0]: path.read_bytes() for path in (folder / "figures").iterdir()}
    assert set(pdfs) == {"convergence", "fronts", "own.pdf"}
    assert all(b"/FontFile2" in pdf and b"/Type3" not in pdf for pdf in pdfs.values())


@pytest.mark.parametrize("n_obj", [2, 3, 5])
def test_the_median_runs_front_is_drawn(experiment_of, monkeypatch, n_obj):
    experiment = experiment_of({("p", n_obj, 9, "a"): [3, 1, 2], ("p", n_obj, 9, "b"): [1, 4, 3, 2]})
    monkeypatch.setattr(type(experiment), "found_front", lambda self, name, case, seed: np.full((1, n_obj), seed))
    for ax, seed in zip(report.plot_fronts(experiment).axes, [2, 3], strict=True):
        if n_obj == 5:
            drawn = ax.collections[-1].get_segments()[0][:, 1]
        else:
            drawn = np.ravel(ax.lines[-1].get_data_3d() if n_obj == 3 else ax.lines[-1].get_data())
        assert drawn.tolist() == [seed] * n_obj and ax.get_title().endswith(f"seed {seed}")
        assert ax.get_ylim()[0] < 2 < 3 < ax.get_ylim()[1]


def test_a_stored_front_is_drawn_in_the_problems_units():
    experiment = experiments.load(SAMPLE)
    (ax,) = report.plot_fronts(experiment, ("dtlz2", 2, 3)).axes
    assert np.array_equal(ax.lines[-1].get_xydata(), experiment.result("ASF/DE", "dtlz2").F)
    with pytest.raises(ts.InputError, match="case must be"):
        report.plot_fronts(experiment)


def test_lines_join_the_pairs_that_differ(experiment_of):
    means = {"best": [1] * 10, "a": [2, 3] * 5, "b": [3, 2] * 5}
    experiment = experiment_of({("p", 3, D, name): [means[name][D]] for D in range(10) for name in means})
    ax = draw_pairs(compared(experiment, "a", "igd"), experiment.labels, axes(None))
    names = [label.get_text() for label in ax.get_yticklabels()]
    line, dots = ax.lines
    assert (names[line.get_ydata()[0]], {names[row] for row in dots.get_ydata()}) == ("best", {"a", "b"})
