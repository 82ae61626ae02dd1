import re
import runpy
import shutil
import sys
from pathlib import Path

import pytest

import torchsaea as ts
from torchsaea.cli import main

EXAMPLE = Path(__file__).parents[2] / "docs/examples/spreadsheet"


@pytest.mark.usefixtures("short_climbs")
def test_the_commands_in_the_readme_make_a_campaign(tmp_path, monkeypatch):
    shutil.copytree(EXAMPLE, tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("runs", "*.xlsx"))
    monkeypatch.chdir(tmp_path)
    for line in re.search("```sh\n(.*?)```", Path("README.md").read_text(), re.DOTALL)[1].splitlines():
        monkeypatch.setattr(sys, "argv", line.removeprefix("python ").split())
        if line.startswith("python "):
            runpy.run_path(sys.argv[0], run_name="__main__")
        else:
            with pytest.raises(SystemExit, match=r"^0$"):
                main()
    result = ts.load("runs/coating")
    table = result.to_dataframe()
    assert table.id.tolist() == [-1] * 4 + list(range(16))
    assert table.temperature[4:12].nunique() == table.temperature[12:].nunique() == 1
    assert table.query("front").thickness.between(38, 42).all() and table.cost[0] == pytest.approx(2.4)
    assert len(Path("runs/coating/front.csv").read_text().splitlines()) == 1 + len(result.front) > 1
