"""Medians, infeasible runs, corrections, initial samples, the critical difference, CPU time and colours."""

import doctest
import json
import math
import shutil

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

from tests.shortcuts import run_grids_in_process
from torchsaea import experiments, report
from torchsaea.cli import app
from torchsaea.experiments.planning.choices import View
from torchsaea.experiments.statistics import compare, quartiles
from torchsaea.report.experiment.contents import ExperimentReport
from torchsaea.report.experiment.ranks import alike_groups

INF = math.inf


def in_one_case(**values):
    return {("p", 2, 5, name): own for name, own in values.items()}


def first_row(experiment, **view):
    return ExperimentReport(experiment, View(**view)).tables[0].rows[0][3:]


def test_a_run_with_nothing_feasible_is_counted_and_ranked(experiment_of):
    values = {"sure": [3.0] * 21, "once": [1.0] * 20 + [INF], "twice": [0.5] * 19 + [INF] * 2, "never": [INF] * 21}
    experiment = experiment_of(in_one_case(**values))
    cells = first_row(experiment, deviations=False)
    assert [cell.text for cell in cells] == ["3.000e+00", "1.000e+00 20/21 +", "5.000e-01 19/21 +", "infeasible 0/21 −"]
    assert [cell.bold for cell in cells] == [True, False, False, False]
    assert compare(experiment.results, "sure").mean_ranks.tolist() == [1, 2, 3, 4]
    assert compare(experiment.results, "sure", average="median").mean_ranks.tolist() == [3, 2, 1, 4]


def test_the_share_of_feasible_runs_decides_the_test_across_cases(experiment_of):
    cells = {(f"p{case}", 2, 5, "sure"): [9.0, 9.0] for case in range(8)}
    cells |= {(f"p{case}", 2, 5, "risky"): [1.0, INF] for case in range(8)}
    assert compare(experiment_of(cells).results, "sure").pairs["mark"].tolist() == ["−"]


def test_the_share_of_feasible_runs_breaks_a_tie_of_empty_hypervolumes(experiment_of):
    results = experiment_of(in_one_case(a=[1, 1], b=[1, 1], c=[1, 1])).results
    results = results.assign(hv=[0, 0, 0, 0, 0, 1], front_size=[0, 0, 1, 1, 0, 1])
    assert compare(results, "a", "hv").mean_ranks.tolist() == [3, 2, 1]


def test_medians_and_quartiles(experiment_of):
    experiment = experiment_of(in_one_case(a=[1, 2, 3, 4, 100], b=[5, 6, 7, 8, 9]))
    assert [cell.bold for cell in first_row(experiment)] == [False, True]
    a, b = first_row(experiment, average="median")
    assert (a.text, a.bold, b.text) == ("3.000e+00 [2.00e+00, 4.00e+00]", True, "7.000e+00 [6.00e+00, 8.00e+00] ≈")
    values = np.random.default_rng(0).random(10)
    assert quartiles(values) == pytest.approx(np.percentile(values, [25, 50, 75]))
    assert quartiles([1, 2, 3, INF, INF]) == [2, 3, INF] and quartiles([1, INF]) == [INF] * 3


def test_holm_corrects_the_marks_within_a_case(experiment_of):
    values = {"base": [1, 2, 3, 4, 6], "far": [11, 12, 13, 14, 15], "near": [3.5, 7, 8, 9, 10], "same": [1, 2, 3, 4, 6]}
    results = experiment_of(in_one_case(**values)).results
    far, near = (stats.mannwhitneyu(values[name], values["base"]).pvalue for name in ("far", "near"))
    assert compare(results, "base").cells["mark"].tolist() == ["", "−", "−", "≈"]
    corrected = compare(results, "base", holm=True).cells
    assert corrected["mark"].tolist() == ["", "−", "≈", "≈"]
    assert corrected["p_holm"][1:].tolist() == pytest.approx([3 * far, 2 * near, 1])


def test_the_critical_difference_is_demsars(experiment_of):
    cells = {(f"p{case}", 2, 5, name): [place] for case in range(14) for place, name in enumerate("abcd")}
    experiment = experiment_of(cells)
    # His example: four classifiers on 14 data sets.
    assert compare(experiment.results, "a").critical_difference == pytest.approx(1.25, abs=0.005)
    assert alike_groups(np.array([1, 1.5, 2, 2.6, 5]), 1.25) == [(0, 2), (1, 3)]
    bars = [line for line in report.plot_critical_difference(experiment).lines if line.get_linewidth() == 3]
    assert [line.get_xdata().tolist() for line in bars] == [[1, 2], [2, 3], [3, 4]]


def test_an_algorithm_that_only_sampled_is_marked_in_every_table(experiment_of):
    cells = {("p", 2, size, name): [1, 2] for size in (10, 150) for name in ("a", "qparego")}
    experiment = experiment_of(cells, budget=300)
    results = experiment.results
    results["initial_sample"] = np.where(results.algorithm == "a", 20, 2 * results.n_var + 2)
    tables = ExperimentReport(experiment).tables
    assert [table.name for table in tables] == ["igd", "ranks", "pairs", "cost", "times"]
    for table in tables:
        assert "qparego‡" in table.markdown() and r"$\ddagger$" in table.latex()
        assert "20 points for a; 22 to 302 points for qparego" in table.markdown()
    assert ["‡" in row[-1].text for row in tables[0].rows] == [False, True]
    small, large = ExperimentReport(experiment, View(split="n_var")).tables[:2]
    assert "‡" not in small.markdown() and "‡" in large.markdown()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    algorithms = {"a": "random", "b": "moead:population=6", "c": "moead-de:population=8"}
    grid = {"algorithms": algorithms, "problems": "dtlz2", "n_obj": 2, "n_var": [3, 4], "budget": 20, "seeds": 2}
    grid["make"] = {name: {"show": f"{name}-plot"} for name in ("critical-difference", "quality-time")}
    grid["make"]["early"] = {"show": "ranges", "evaluations": 10, "metric": "hv"}
    with pytest.MonkeyPatch.context() as patch:
        run_grids_in_process(patch)
        experiments.run(grid, folder := tmp_path_factory.mktemp("x"))
    return folder


def test_an_algorithm_keeps_its_colour_whatever_is_chosen(folder):
    whole = experiments.load(folder)

    def colours(ax):
        legend = ax.get_legend()
        return {text.get_text(): line.get_color() for text, line in zip(legend.texts, legend.get_lines(), strict=True)}

    case = ("dtlz2", 2, 3)
    expected = colours(report.plot_convergence(whole, case))
    del expected["a"]
    part = whole.select(algorithms=["c", "b"])
    for ax in (
        report.plot_convergence(part, case),
        report.plot_ranks(part, "n_var"),
        report.plot_time(part, cpu_time=True),
        report.plot_quality_time(part),
        report.plot_quality_time(part, case),
    ):
        assert colours(ax) == expected
    assert report.plot_fronts(part, case).axes[0].lines[-1].get_color() == expected["c"]


def test_quality_is_plotted_against_the_stored_cpu_times(folder):
    experiment = experiments.load(folder)
    seconds = experiment.results.groupby("algorithm").cpu_seconds.mean()
    ranks = compare(experiment.results, "a").mean_ranks
    points = [line.get_xydata()[0] for line in report.plot_quality_time(experiment).lines]
    np.testing.assert_allclose(points, np.column_stack([seconds, ranks]))


def test_the_examples_that_need_an_experiment_work(folder, tmp_path, monkeypatch):
    """They are marked to be skipped, since they load a folder that the reader has."""
    shutil.copytree(folder, tmp_path / "runs" / "x")
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestRunner(verbose=False)
    for name in report.__all__:
        docstring = getattr(report, name).__doc__
        if "runs/x" in docstring:
            text = docstring.replace("# doctest: +SKIP", "")
            examples.run(doctest.DocTestParser().get_doctest(text, {}, name, None, 0))
    assert examples.tries > 20 and not examples.failures


def test_the_flags_and_the_exhibits(folder, monkeypatch):
    # The page's figures take most of the time, and other tests draw them.
    monkeypatch.setattr(ExperimentReport, "sections", lambda self: [])
    monkeypatch.setattr(ExperimentReport, "pdfs", lambda self: {})
    flags = ["--evaluations", "10", "--median", "--holm", "--cpu-time", "--n-var", "3", "--json"]
    summary = json.loads(CliRunner().invoke(app, ["report", str(folder), *flags], catch_exceptions=False).stdout)
    early = experiments.load(folder).after(10).results.query("n_var == 3").groupby("algorithm")
    assert [cell["median"] for cell in summary["cells"]] == pytest.approx(early.igd.median().tolist())
    assert "after 10 evaluations" in (text := (folder / "tables" / "igd.md").read_text("utf-8")) and "Holm" in text

    CliRunner().invoke(app, ["report", str(folder), "--make", "all"], catch_exceptions=False)
    assert f"{early.hv.max()['a']:.2e}, {early.hv.min()['a']:.2e}" in (folder / "tables/early.md").read_text("utf-8")
    assert all((folder / "figures" / f"{name}.pdf").stat().st_size for name in ("critical-difference", "quality-time"))
