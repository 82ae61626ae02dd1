import pytest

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
