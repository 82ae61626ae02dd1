import csv
import subprocess
import sys

import openpyxl
import pytest

from torchsaea.design_tables.write import write_csv, write_xlsx


def test_text_is_escaped_and_numbers_keep_every_digit(tmp_path):
    write_csv({"=a": [-0.1 - 0.2, float("nan")], "b": ["-1+1", None]}, tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_bytes() == b"'=a,b\n-0.30000000000000004,'-1+1\n,\n"


def test_text_beyond_ascii_is_marked_for_excel(tmp_path):
    write_csv({"µ": ['a,"b"\rc']}, tmp_path / "t.csv")
    with open(tmp_path / "t.csv", encoding="utf-8", newline="") as file:
        assert list(csv.reader(file)) == [["\ufeffµ"], ['a,"b"\nc']]


def test_a_workbook_holds_no_formula(tmp_path):
    write_xlsx({"=a": ["=1+1", -2]}, tmp_path / "t.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "t.xlsx").active["A"]
    assert [(cell.value, cell.data_type) for cell in cells] == [("=a", "s"), ("=1+1", "s"), (-2, "n")]


def test_a_failed_write_leaves_the_old_file(tmp_path):
    write_csv({"a": [1]}, tmp_path / "t.csv")
    with pytest.raises(ValueError):
        write_csv({"a": [1, 2], "b": [1]}, tmp_path / "t.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["a\n1\n"]


def test_tables_need_neither_pandas_nor_torch():
    script = "import sys, torchsaea.cli, torchsaea.study.by_hand; print({'pandas', 'torch'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
