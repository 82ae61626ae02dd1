import io
import math

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import torchsaea as ts
from torchsaea import report
from torchsaea.report.run.true_front import true_front

# Read as mathematics, this name would stop the drawing.
NOT_MATHS = r"$\cost$"
MIXED = {NOT_MATHS: "min", "range": "max"}


def drawn(ax):
    """What the legend names, with its points, once the figure is known to draw."""
    ax.figure.savefig(io.BytesIO(), format="svg")
    names = [text.get_text() for text in ax.get_legend().get_texts()]
    return {name: line.get_xydata().tolist() for name, line in zip(names, ax.lines, strict=False)}


def test_a_scatter_plot_keeps_signs_and_touches_nothing_global(told):
    result = told([[1, 1, 0], [3, 5, 0], [2, 4, 0], [4, 2, 0], [0, 9, 1], [1e4, 0, 0], None], MIXED, ["g"])
    settings, ax = dict(matplotlib.rcParams), Figure().add_subplot()
    assert report.plot_front(result, ax=ax) is ax
    assert drawn(ax) == {
        "infeasible": [[0, 9]],
        "dominated": [[4, 2]],
        "front": [[1, 1], [3, 5], [2, 4]],
        "compromise": [[2, 4]],
    }
    assert ax.texts[0].get_text() == "1 far off the plot"
    assert dict(matplotlib.rcParams) == settings
    assert report.plot_front(result).figure.canvas.manager is None


def test_one_maximised_objective(told):
    lines = drawn(report.plot_front(told([[2], None, [1], [5]], {"range": "max"})))
    assert lines["best so far"] == [[1, 2], [2, 2], [3, 2], [4, 5]]
    assert lines["failed"][0][0] == 2


def test_a_scatter_matrix_has_every_pair(told):
    ax = report.plot_front(told([[1, 2, 3]], ["a", "b", NOT_MATHS]))
    drawn(ax)
    assert [panel.lines[0].get_xydata().tolist() for panel in ax.child_axes] == [[[1, 2]], [[1, 3]], [[2, 3]]]


def test_parallel_coordinates_put_the_best_on_top(told):
    ax = report.plot_front(told([[1, 10, 7], [3, 50, 7]], MIXED | {"fixed": "min"}), "parallel")
    drawn(ax)
    assert [line[:, 1].tolist() for line in ax.collections[0].get_segments()] == [[1, 0, 0.5], [0, 1, 0.5]]
    assert [text.get_text() for text in ax.texts] == ["1", "3", "50", "10", "7", "7"]


def test_hypervolume_counts_feasible_designs_in_the_users_signs(told):
    result = told([None, [1, 1, 0], [0, 9, 1], [3, 5, 0]], MIXED, ["g"])
    ax = report.plot_hypervolume(result, ref=[4, -1])
    assert ax.lines[0].get_xydata().tolist() == [[1, 0], [2, 6], [3, 6], [4, 10]]
    assert ax.get_ylabel() == "Hypervolume"


def test_an_estimated_hypervolume_is_labelled(told):
    result = told(np.random.default_rng(0).random((30, 11)), [f"f{index}" for index in range(11)])
    ax = report.plot_hypervolume(result, ref=[1] * 11)
    assert ax.get_ylabel() == "Hypervolume (estimate)"
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(ts.hypervolume(result.F, [1] * 11))


def test_with_no_feasible_design_the_violation_is_shown(told):
    result = told([[1, 1, 3], [2, 2, 1], [3, 3, 2]], MIXED, ["g"])
    assert report.plot_hypervolume(result).lines[0].get_ydata().tolist() == [3, 1, 1]
    assert drawn(report.plot_front(result))["least violating"] == [[2, 2]]


@pytest.mark.parametrize("plot", [report.plot_front, report.plot_hypervolume])
def test_with_no_result_the_plot_says_so(told, plot):
    assert plot(told([None], MIXED)).texts[0].get_text() == "No evaluation has succeeded."


def test_a_loaded_run_has_a_true_front_only_if_it_is_the_test_problem(tmp_path):
    benchmark = ts.get_problem("maf1", 2, 3, shift=1)
    namesake = ts.Problem(lambda x: x[:2], benchmark.bounds, 2, name=benchmark.name)
    for name, problem in {"real": benchmark, "namesake": namesake}.items():
        ts.minimize(problem, "random", budget=3, seed=0, path=tmp_path / name)
    assert np.array_equal(true_front(ts.load(tmp_path / "real")), benchmark.pareto_front())
    assert true_front(ts.load(tmp_path / "namesake")) is None


@pytest.fixture
def experiment(experiment_of):
    return experiment_of(
        {
            (NOT_MATHS, 3, 10, "a"): [1, 2, 3, 4, math.inf],
            (NOT_MATHS, 3, 10, "mcea-d"): [5, 6, 7],
            ("mine", 3, 20, "a"): [math.nan] * 3,
            ("mine", 3, 20, "mcea-d"): [math.nan] * 5,
        }
    )


def test_convergence_is_the_median_between_the_quartiles(experiment):
    ax = report.plot_convergence(experiment, (NOT_MATHS, 3, 10))
    assert drawn(ax) == {"a": [[250, 6], [500, 3]], "mcea-d": [[250, 12], [500, 6]]}
    assert {y for x, y in ax.collections[1].get_paths()[0].vertices if x == 500} == {5.5, 6.5}
    assert report.plot_convergence(experiment, ("mine", 3, 20)).get_ylabel() == "Hypervolume"


def test_ranks_time_and_diagnostics(experiment):
    assert drawn(report.plot_ranks(experiment, "n_var"))["a"] == [[10, 2], [20, 2]]
    # Each dot is (mean rank, row), and the best is in the top row.
    assert [dot.get_offsets().tolist() for dot in report.plot_ranks(experiment).collections] == [[[2, 0]], [[1, 1]]]
    assert drawn(report.plot_time(experiment))["a"] == [[10, 12], [20, 21]]
    ax = report.plot_diagnostics(experiment, ("mine", 3, 20))
    assert drawn(ax)["a"] == [[201, 0.2], [401, 0.4]]
    assert [line.get_linestyle() for line in ax.lines] == ["-", "--"]


def test_mistakes_are_named(told, experiment):
    result = told([[1, 2, 3]], ["a", "b", "c"])
    for call, cause in [
        (lambda: report.plot_front(result, "pie"), "Unknown kind"),
        (lambda: report.plot_front(result, "scatter"), "cannot show 3 objectives"),
        (lambda: report.plot_hypervolume(result, ref=[1]), "each of a, b, c"),
        (lambda: report.plot_convergence(experiment), r"Valid:.*\('mine', 3, 20\)"),
        (lambda: report.plot_time(experiment, "seed"), "n_var, n_obj"),
    ]:
        with pytest.raises(ts.InputError, match=cause):
            call()
