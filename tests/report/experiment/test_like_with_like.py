"""Grids that are partly finished, runs with no feasible design, clocks, and code that was edited."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import torchsaea as ts
from torchsaea import report
from torchsaea.algorithms.names import make_algorithm
from torchsaea.experiments.planning.choices import View
from torchsaea.experiments.result_columns import KEYS
from torchsaea.report.drawing import axes
from torchsaea.report.experiment.contents import ExperimentReport
from torchsaea.report.experiment.plots import draw_means
from torchsaea.report.page import Section, environment

INF = math.inf


def texts(cells):
    return [cell.text for cell in cells]


def lines_of(ax):
    names = [text.get_text() for text in ax.get_legend().get_texts()]
    return {name: line.get_ydata().tolist() for name, line in zip(names, ax.lines, strict=True)}


def every_form(table):
    """The table as the terminal, Markdown, LaTeX and the page show it, each on one line."""
    context = {"title": "", "headline": "", "plotly": None, "refresh": None, "version": ""}
    page = environment().get_template("page.html").render(sections=[Section("A", tables=[table])], **context)
    return [" ".join(form.split()) for form in (table.terminal(), table.markdown(), table.latex(), page)]


def infeasible(*violations):
    return [{"igd": INF, "hv": 0, "front_size": 0, "feasible_share": 0, "least_violation": v} for v in violations]


def feasible(*values):
    return [{"igd": value, "feasible_share": 0.5, "least_violation": 0} for value in values]


@pytest.fixture
def unfinished(experiment_of):
    """Both algorithms cost the same in each case. Only a has reached the dearest, and b lacks seeds in another."""

    def runs(cost, count):
        return [dict.fromkeys(["seconds", "cpu_seconds", "fits"], cost)] * count

    cells = {
        ("cheap", 2, 5, "a"): runs(1, 3),
        ("cheap", 2, 5, "b"): runs(1, 3),
        ("fair", 2, 5, "a"): runs(9, 3),
        ("fair", 2, 5, "b"): runs(9, 1),
        ("dear", 2, 5, "a"): runs(1000, 3),
        ("cheap", 2, 50, "a"): runs(20, 3),
        ("cheap", 2, 50, "b"): runs(20, 3),
    }
    return experiment_of(cells)


def test_tables_average_only_the_cases_that_all_have_and_say_so(unfinished, tables_of):
    tables = tables_of(unfinished)
    assert tables["cost"].data["seconds"] == tables["cost"].data["fits"] == [(1 + 9 + 20) / 3] * 2
    assert tables["cost"].data["runs"] == [9, 7]
    assert tables["times"].data["seconds"] == [5, 5, 20, 20]
    for table in tables.values():
        assert all("only the cases that all algorithms have: 3 of 4" in form for form in every_form(table))
    assert ExperimentReport(unfinished).summary()["cost"] == tables["cost"].records()


def test_plots_do_the_same(unfinished):
    counts = draw_means(unfinished, unfinished.results["fits"], "n_var", "Fits", axes(None))
    times = report.plot_time(unfinished)
    assert lines_of(counts) == lines_of(times) == {"a": [5, 20], "b": [5, 20]}
    against_time = report.plot_quality_time(unfinished)
    assert [line.get_xdata().tolist() for line in against_time.lines] == [[10], [10]]
    for ax in (counts, times, against_time, report.plot_ranks(unfinished, "n_var")):
        assert "3 shared cases of 4" in ax.get_ylabel()


def test_with_no_shared_case_there_is_no_mean(experiment_of, tables_of):
    experiment = experiment_of({("p", 2, 5, "a"): [1], ("p", 2, 9, "b"): [1]})
    for name in ("cost", "times"):
        table = tables_of(experiment)[name]
        assert not table.records() and all("No case has results of every" in form for form in every_form(table))
    assert not report.plot_time(experiment).has_data()


def test_a_tool_that_was_not_timed_does_not_narrow_the_costs(experiment_of, tables_of):
    cells = {("p", 2, 5, "a"): [1], ("p", 2, 9, "a"): [1], ("p", 2, 5, "other"): [{"seconds": math.nan}]}
    assert tables_of(experiment_of(cells))["cost"].data["seconds"] == pytest.approx([7, math.nan], nan_ok=True)


def test_published_ratios_are_over_the_same_cases(experiment_of):
    cells = {("maf1", 3, 50, "mcea-d"): [0.4235], ("maf1", 3, 50, "asf-de"): [1], ("maf11", 3, 50, "mcea-d"): [99]}
    assert ExperimentReport(experiment_of(cells)).summary()["published_ratios"]["mcea-d"] == pytest.approx(1)


def test_the_note_says_why_the_worst_mean_is_bold(experiment_of, tables_of):
    cells = {("p", 2, 5, "sure"): feasible(9, 9, 9), ("p", 2, 5, "risky"): feasible(1, 1) + infeasible(4)}
    table = tables_of(experiment_of(cells))["igd"]
    assert [cell.bold for cell in table.rows[0][3:]] == [True, False]
    for form in every_form(table):
        assert "among the algorithms that are feasible most often" in form and "The best mean is bold" not in form
    assert (table.data["feasible"], table.data["rank"]) == ([1, 2 / 3], [1, 2])
    by_median = tables_of(experiment_of(cells), average="median")["igd"]
    assert [cell.bold for cell in by_median.rows[0][3:]] == [False, True]
    assert "The best median is bold." in by_median.notes


@pytest.fixture
def hard(experiment_of):
    cells = {
        ("none", 2, 5, "a"): infeasible(5, 6, 7, 8),
        ("none", 2, 5, "b"): infeasible(1, 2, 3, 4),
        ("none", 2, 5, "c"): infeasible(INF, INF, INF, INF),
        ("one", 2, 5, "a"): infeasible(5, 6, 7, 8),
        ("one", 2, 5, "b"): infeasible(1, 2, 3, 4),
        ("one", 2, 5, "c"): feasible(7, 7, 7, 7),
        ("two", 2, 5, "a"): feasible(1, 1, 1, 1),
        ("two", 2, 5, "b"): feasible(3) + infeasible(2, 2, 2),
        ("two", 2, 5, "c"): feasible(7, 7, 7, 7),
        ("free", 2, 5, "a"): [1],
    }
    return experiment_of(cells)


def test_runs_with_nothing_feasible_are_shown_by_violation(hard, tables_of):
    none, one, *_ = tables_of(hard, deviations=False)["igd"].rows
    assert texts(none[3:]) == ["least violation", "6.500e+00 0/4", "2.500e+00 0/4 +", "failed 0/4 −"]
    assert texts(one[3:]) == ["IGD", "CV 6.500e+00 0/4", "CV 2.500e+00 0/4 +", "7.000e+00 +"]
    assert [cell.bold for cell in none[4:] + one[4:]] == [False, True, False, False, False, True]
    for view in ({}, {"average": "median"}, {"metric": "hv"}):
        for table in tables_of(hard, **view).values():
            assert not any("inf" in cell.text.replace("infeasible", "") for row in table.rows for cell in row)


def test_a_mean_hypervolume_counts_infeasible_runs_so_its_best_is_bold(hard, tables_of):
    notes = " ".join(tables_of(hard, metric="hv")["hv"].notes)
    assert "The best mean is bold. Ties at the worst" in notes and "feasible most often" not in notes


def test_and_drawn_by_violation(hard):
    none, one, two = (report.plot_convergence(hard, (name, 2, 5)) for name in ("none", "one", "two"))
    assert none.get_ylabel() == one.get_ylabel() == "Least violation"
    assert lines_of(none) == {"a": [13, 6.5], "b": [5, 2.5]}
    assert lines_of(one) == {"a": [13, 6.5], "b": [5, 2.5], "c": [0, 0]}
    assert one.get_ylim()[0] < 0
    assert lines_of(two) == {"a": [2, 1], "c": [14, 7]}
    assert two.texts[0].get_text() == "Mostly infeasible: b"


def test_feasibility_has_tables_for_the_constrained_cases(hard, tables_of):
    tables = tables_of(hard, deviations=False)
    shares = tables["feasible_share"]
    assert [row[0].text for row in shares.rows] == ["none", "one", "two"]
    assert texts(shares.rows[2][3:]) == ["0.500", "0.125 ≈", "0.500 ≈"]
    assert texts(tables["least_violation"].rows[2][3:]) == ["0.000e+00", "1.500e+00 1/4 ≈", "0.000e+00 ≈"]
    assert "feasible_share" not in tables_of(hard, problems="free")


@pytest.mark.parametrize(("cpu_time", "expected"), [(False, [40, 5, 27, 2]), (True, [12, 3, 8, 1])])
def test_a_table_has_one_clock(experiment_of, tables_of, cpu_time, expected):
    wall = {"seconds": 40, "fit_seconds": 5, "predict_seconds": 27, "evaluate_seconds": 2}
    cpu = {"cpu_seconds": 12, "fit_cpu_seconds": 3, "predict_cpu_seconds": 8, "evaluate_cpu_seconds": 1}
    table = tables_of(experiment_of({("p", 2, 5, "a"): [wall | cpu]}), cpu_time=cpu_time)["cost"]
    times = [cell.value for name, cell in zip(table.header, table.rows[0], strict=True) if name.endswith("(s)")]
    assert times == expected
    assert ("CPU" in table.title) == cpu_time


def test_the_tables_say_who_had_a_model_of_the_constraints(experiment_of, tables_of):
    fits = {"on": 30, "off": 0, "old": math.nan}
    cells = {("p", 2, 5, name): [{"constraint_fits": count}] for name, count in fits.items()}
    tables = tables_of(experiment_of(cells, feasible_share=0.5, least_violation=0))
    assert all("steered on, but not off." in table.markdown() for table in tables.values())
    cost = tables["cost"]
    assert [row[cost.header.index("Constraint fits")].text for row in cost.rows] == ["30", "0", "–"]
    assert "Runs of old from an earlier release did not count" in cost.markdown()
    assert "constraint" not in tables_of(experiment_of({("p", 2, 5, "a"): [1]}))["cost"].markdown().lower()


def test_an_algorithm_that_learns_the_constraints_itself_is_not_said_to_have_had_no_model(experiment_of, tables_of):
    names = ts.algorithm_names()
    cells = {("p", 2, 5, name.upper()): [{"spec": f"{name}:initial=9"}] for name in names}
    notes = tables_of(experiment_of(cells, feasible_share=0.5, least_violation=0))["igd"].notes
    # Of the algorithms with a surrogate, the shared model leaves alone just those that learn the constraints.
    *others, last = [name.upper() for name in names if name != "random" and not make_algorithm(name).steered]
    assert f"In {', '.join(others)} and {last}, the algorithm's own surrogate learns any constraints." in notes


def test_when_friedmans_test_finds_nothing_one_sentence_says_so(experiment_of, tables_of):
    means = np.random.default_rng(0).random((4, 10))
    experiment = experiment_of({("p", 2, D, f"alg{k}"): [means[D, k]] for D in range(4) for k in range(10)})
    p = stats.friedmanchisquare(*means.T).pvalue
    table = tables_of(experiment)["pairs"]
    assert p > 0.05 and not table.records()
    for form in every_form(table):
        assert f"finds no difference between the algorithms over 4 cases (p = {p:.3g})" in form
        assert "alg1" not in form


def test_a_cell_with_runs_of_edited_code_is_marked(experiment_of, tables_of):
    experiment = experiment_of({("p", 2, size, name): [1, 2] for size in (5, 9) for name in ("a", "mine")})
    edited = pd.DataFrame([["p", 2, 5, "mine", 0, "algorithm"]], columns=[*KEYS, "part"])
    experiment = replace(experiment, edited=edited)
    tables = tables_of(experiment)
    assert [["§" in cell.text for cell in row[3:]] for row in tables["igd"].rows] == [[False, True], [False, False]]
    assert tables["igd"].data["edited"] == [False, True, False, False]
    for table in tables.values():
        assert "mine§" in table.markdown() and "--redo" in table.markdown()
        assert r"mine\S{}" in table.latex() and "-{}-redo" in table.latex()
    other_size = ExperimentReport(experiment, View(split="n_var")).tables[1]
    assert "§" not in other_size.markdown()
