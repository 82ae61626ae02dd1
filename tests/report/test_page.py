import base64
import json
import re

import numpy as np
import pandas as pd
import pytest

import torchsaea as ts
from torchsaea.report import write_report


@pytest.mark.parametrize(
    ("rows", "n_obj", "expected"),
    [
        ([], 2, "No result yet"),
        ([None], 2, "Failed evaluations"),
        ([[1, 2, 3, 4, 5, 1]], 5, "Designs nearest to feasibility"),
        ([[1e200, 0, 0], [0, 1e200, 0]], 2, "Best designs"),
        ([[0, 0]], 1, "Best designs"),
        ([[*range(32), 0]], 32, "Best designs"),
    ],
)
def test_unusual_runs_have_a_page(told, tmp_path, rows, n_obj, expected):
    told(rows, [f"f{index}" for index in range(n_obj)], ["g"], tmp_path / "run")
    assert expected in write_report(tmp_path / "run").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_untidy_designs_are_told_apart_and_set_no_axis(tmp_path):
    rows = [[step / 20, step, -step] for step in range(12)]
    rows += [[0, 2, 0], [0.7, 50, 50], [0.8, 1e10, -99], [0.9, 3, None], [1.5, -5, -50]]
    with ts.Study(ts.Problem(None, [(0, 1)], 2), "random", path=tmp_path) as study:
        study.add(pd.DataFrame(rows, columns=["x1", "f1", "f2"]))
    page = write_report(tmp_path).read_text(encoding="utf-8")
    data = json.loads(re.search('id="data-explore">(.*?)</script>', page)[1])
    others = ["dominated", "penalty", "incomplete", "outside"]
    # The repeat of the first design is shown with it, as their mean.
    assert [data["groups"][group] for group in data["group"]] == ["dominated"] + ["front"] * 11 + others
    assert data["focus"] == list(range(1, 12))
    assert [column["wild"] for column in data["columns"] if column["name"] == "f1"] == [[13]]


def data_of(page, view):
    return json.loads(re.search(rf'id="data-{view}">(.*?)</script>', page, re.S)[1])


@pytest.mark.usefixtures("unrendered")
def test_slices_follow_the_true_function_and_stop_at_a_rule(tmp_path):
    problem = ts.Problem(
        lambda p: {"f": 2 + p["a"] ** 2 + 3 * p["b"]},
        variables={"a": ts.Real(0, 1), "b": ts.Real(0, 1)},
        objectives=["f"],
        require=["a + b >= 0.5"],
    )
    result = ts.minimize(problem, "random", budget=25)
    slices = data_of(write_report(result, tmp_path).read_text("utf-8"), "slices")
    (output,) = slices["outputs"]
    means, deviations = (np.frombuffer(base64.b64decode(output[key])).reshape(2, -1) for key in ("means", "deviations"))
    for grid, mean, deviation in zip(slices["grids"], means, deviations, strict=True):
        design = result.compromise().params | {grid["name"]: np.array(grid["values"])}
        allowed = design["a"] + design["b"] >= 0.5
        assert (np.isfinite(mean) == allowed).all()
        assert (np.abs(mean - problem.fn(design)["f"]) <= 0.01 + 3 * deviation)[allowed].all()
        assert (deviation[allowed] < 0.1).all()


@pytest.mark.filterwarnings("ignore:Changed since")
@pytest.mark.usefixtures("unrendered")
def test_the_record_has_the_command_its_templates_and_each_revision(tmp_path):
    def run(budget, deck, high):
        (tmp_path / "deck").write_text(deck)
        words = ["{{python}}", "-Sc", "print(open('in').read())"]
        parts = {
            "variables": {"t": ts.Real(0, high)},
            "objectives": ["f"],
            "templates": {"in": "deck"},
            "here": tmp_path,
        }
        return ts.minimize(ts.Command(words, **parts), "random", budget=budget, path=tmp_path / "run", revise=True)

    run(2, "f = {{t}}", 1)
    run(3, "f = {{t}}", 2)
    page = write_report(run(4, "<b>\nf = {{t}}", 2)).read_text("utf-8")
    assert data_of(page, "progress")["revisions"] == [{"x": 2, "number": 1}, {"x": 3, "number": 2}]
    record = page[page.index('<section id="record">') : page.index("</main>")]
    texts = ["{{python}}", "&lt;b&gt;\nf = {{t}}", "Revised: the variable t", "Changed: the template of in", "torch "]
    assert all(text in record for text in [*texts, f"torchsaea {ts.__version__}"])
    assert len(re.findall(r"\d{4}-\d\d-\d\d \d\d:\d\d UTC", record)) == 6


@pytest.mark.usefixtures("unrendered")
def test_a_mixtures_shares_have_no_slices(tmp_path):
    variables = {name: ts.Real(0, 1) for name in ("a", "b", "heat")}
    problem = ts.Problem(lambda p: [p["a"] + p["heat"]], variables=variables, objectives=["f"], require=["a + b == 1"])
    page = write_report(ts.minimize(problem, "random", budget=12), tmp_path).read_text("utf-8")
    assert [grid["name"] for grid in data_of(page, "slices")["grids"]] == ["heat"]


@pytest.mark.usefixtures("unrendered")
def test_a_catalogues_slice_has_its_own_labels_and_the_picks_option(tmp_path):
    parts = {f"part {index}": {"size": float(index)} for index in range(100)}
    problem = ts.Problem(
        lambda p: [2 + parts[p["part"]]["size"]], variables={"part": ts.Choice(parts)}, objectives=["f"]
    )
    result = ts.minimize(problem, "random", budget=15)
    slices = data_of(write_report(result, tmp_path).read_text("utf-8"), "slices")
    (grid,) = slices["grids"]
    means = np.frombuffer(base64.b64decode(slices["outputs"][0]["means"]))
    assert (len(grid["options"]), grid["count"]) == (40, 100)
    assert result.compromise().params["part"] in grid["options"]
    assert means == pytest.approx([2 + parts[option]["size"] for option in grid["options"]], rel=0.1, abs=1)


@pytest.mark.usefixtures("unrendered")
def test_the_pick_has_slices_of_all_variables_where_the_other_designs_have_room_for_some(tmp_path, monkeypatch):
    monkeypatch.setattr("torchsaea.report.run.slices.MOST_NUMBERS", 2 * 3 * (2 * 12 * 17))
    monkeypatch.setattr("torchsaea.report.run.slices.BATCH_NUMBERS", 3000)
    result = ts.minimize(ts.Problem(lambda x: [x[0], 1 - x[0]], [(0, 1)] * 14, n_obj=2), "random", budget=20)
    slices = data_of(write_report(result, tmp_path).read_text("utf-8"), "slices")
    assert [design["count"] for design in slices["designs"]] == [14, 12, 12, 12]
    assert slices["designs"][0]["row"] == result.compromise().row
    expected = [
        grid["values"] if grid["name"] == "x1" else [result.history.X[design["row"], 0]] * 17
        for design in slices["designs"]
        for grid in slices["grids"][: design["count"]]
    ]
    means = np.frombuffer(base64.b64decode(slices["outputs"][0]["means"]))
    assert means == pytest.approx(np.ravel(expected), abs=0.05)
