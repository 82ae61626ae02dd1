"""Probes, a user's own indicators, and labels for problems."""

import csv
import io
import math
import shutil
import subprocess
from xml.etree import ElementTree

import pytest
from scipy import stats

from torchsaea import InputError, report
from torchsaea.experiments.planning.choices import Choice, Exhibit, View
from torchsaea.report.drawing import saved
from torchsaea.report.experiment.contents import ExperimentReport
from torchsaea.report.experiment.exhibits import write_exhibit

TAUS = {"random": [math.nan] * 4, "aof": [-0.2, 0.1, 0.2, 0.3], "asf": [0.35, 0.4, 0.45, 0.5]}
LABEL = "=maf_1 & 5% <$x$>"
NAME = "_a & $b$ < 1%"


@pytest.fixture
def probed(experiment_of):
    return experiment_of({("p", 2, 5, name): [{"kendall": tau} for tau in taus] for name, taus in TAUS.items()})


def test_tau_is_tested_and_ranked_among_those_that_were_probed(probed, tables_of):
    table = tables_of(probed, deviations=False)["kendall"]
    assert [(cell.text, cell.bold) for cell in table.rows[0][3:]] == [
        ("not probed", False),
        ("0.100", False),
        ("0.425 +", True),
    ]
    assert table.data["p"][1] == pytest.approx(stats.mannwhitneyu(TAUS["asf"], TAUS["aof"]).pvalue)
    assert [cell.text for cell in table.footer[1][3:]] == ["", "2.00", "1.00"]
    assert "The baseline random has no value of Kendall's τ, so aof stands in." in table.notes
    assert tables_of(probed, metric="kendall")["ranks"].header == ["Cases", "Ranked", "aof", "asf", "Friedman p"]
    assert tables_of(probed, metric="kendall", baseline="asf")["kendall"].data["mark"] == ["−", ""]


def test_tau_has_a_curve(probed):
    ax = report.plot_convergence(probed, metric="kendall")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["aof", "asf"]
    assert [line.get_ydata()[-1] for line in ax.lines] == pytest.approx([0.15, 0.425])
    assert ax.texts[0].get_text() == "Not probed: random"
    with pytest.raises(InputError, match="Did you mean 'kendall'"):
        report.plot_convergence(probed, metric="kendal")


def test_with_nothing_to_probe_the_report_says_so(probed):
    only_random = probed.select(algorithms="random")
    made = ExperimentReport(only_random, View(metric="kendall"))
    assert made.tables[0].notes == ["No run has a value of Kendall's τ."]
    assert made.summary()["cells"] == []
    assert not report.plot_ranks(only_random, metric="kendall").has_data()


@pytest.fixture
def labelled(experiment_of):
    """The second algorithm has the better IGD, and the worse value of the user's indicator, which is called cost."""
    cells = {}
    for label in (LABEL, LABEL.replace("&", "#")):
        cells[label, 3, 50, "mcea-d"] = [{"igd": 9 + seed, "cost": seed} for seed in range(4)]
        cells[label, 3, 50, NAME] = [{"igd": seed, "cost": 9 + seed} for seed in range(4)]
    return experiment_of(cells, metrics=["cost"], problem_spec="maf1")


def test_an_indicator_of_ones_own_is_a_metric_like_the_others(labelled, tables_of):
    beside = tables_of(labelled)
    assert beside["metric-cost"].data["mean"] == [1.5, 10.5] * 2 and "seconds" in beside["cost"].data
    assert beside["metric-cost"].data["mark"] == ["", "−"] * 2
    assert beside["ranks"].data["mean_rank"] == [2, 1]
    assert tables_of(labelled, metric="cost")["ranks"].data["mean_rank"] == [1, 2]
    ax = report.plot_convergence(labelled, (LABEL, 3, 50), metric="cost")
    assert ax.get_ylabel() == "cost" and [line.get_ydata()[-1] for line in ax.lines] == [1.5, 10.5]


@pytest.mark.parametrize("show", ["ranges", "totals", "pairs-plot"])
def test_and_can_be_made_into_an_exhibit(labelled, tmp_path, show):
    exhibit = Exhibit(show=show, metric="cost", split="suite")
    tables, path = write_exhibit(labelled, "mine", exhibit, Choice(), tmp_path)
    assert path.stat().st_size
    # The two labels have the same slug, and still get a file each.
    assert len(list(tmp_path.glob("tables/mine-*.csv"))) == len(tables) == (0 if show == "pairs-plot" else 2)
    assert all("cost" in table.title for table in tables)


def test_a_label_stays_text_and_keeps_its_published_mean(labelled, tables_of):
    table = tables_of(labelled)["igd"]
    assert table.data["published"][0] == 0.4235
    assert LABEL in table.terminal() and NAME in table.terminal()
    assert r"| =maf\_1 \& 5% \<\$x\$\> |" in table.markdown()
    assert r"=maf\_1 \& 5\% \textless{}\$x\$\textgreater{} & 3" in table.latex()
    assert next(csv.DictReader(io.StringIO(table.csv())))["problem"] == f"'{LABEL}"

    figure = report.plot_convergence(labelled, (LABEL, 3, 50)).figure
    svg = ElementTree.fromstring(saved(figure, {"svg.fonttype": "none"}, format="svg"))
    assert {f"{LABEL}, M = 3, D = 50", NAME} <= set(svg.itertext())


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not on PATH")
def test_all_these_tables_compile(labelled, probed, tables_of, tmp_path):
    tables = [*tables_of(labelled, split="suite").values(), *tables_of(probed, average="median").values()]
    tables.append(tables_of(probed, algorithms="random", metric="kendall")["kendall"])
    body = r"\clearpage".join(f"\n{table.latex()}" for table in tables)
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs,graphicx}}\begin{{document}}{body}\end{{document}}"
    )
    command = ["pdflatex", "-draftmode", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
