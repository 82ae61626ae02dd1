import json
import re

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
