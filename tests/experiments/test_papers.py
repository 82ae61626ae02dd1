"""The papers' experiment files, with made-up runs in place of the real ones."""

import re
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import torchsaea as ts
from torchsaea import experiments
from torchsaea.cli import app
from torchsaea.common.schema import read_toml
from torchsaea.experiments.running import runner

FILES = Path(__file__).parents[2] / "scripts" / "experiments"


@pytest.fixture
def bench(tmp_path, in_process, monkeypatch):
    asked = []

    def measure(run, code_folder):
        asked.append(run)
        score = len(run.algorithm) + run.seed / 10
        costs = dict.fromkeys(["igd", "hv", "seconds", "fits", "predictions"], score)
        return costs | {"hv_exact": True, "curve": {"evaluations": []}, "diagnostic": None}

    def call(paper, arguments):
        monkeypatch.setattr(runner, "measure", measure)
        text = (FILES / f"paper-{paper}.toml").read_text()
        text = re.sub(r"seeds = \d+", "seeds = 1", text)
        (tmp_path / "paper.toml").write_text(text)
        command = ["bench", str(tmp_path / "paper.toml"), "--out", str(tmp_path), "--jobs", "1"]
        done = CliRunner().invoke(app, [*command, *arguments.split()], catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return asked

    return call


@pytest.mark.parametrize(
    ("paper", "cases"),
    [
        ("horaguchi", "--problem maf1 --n-var 10 --n-var 50 --n-var 100 --n-var 150"),
        ("sonoda", "--problem dtlz2 --problem wfg4 --n-var 50"),
        ("bhattacharjee", "--problem dtlz2 --problem wfg4 --problem minus-dtlz2 --problem minus-wfg4"),
    ],
)
def test_every_table_and_figure_is_made(bench, tmp_path, paper, cases):
    bench(paper, f"--make all --n-obj 3 {cases}")
    for name in experiments.load(tmp_path).settings["make"]:
        assert (tmp_path / (f"figures/{name}.pdf" if "figure" in name else f"tables/{name}.tex")).stat().st_size


def test_one_table_runs_only_what_it_needs(bench, tmp_path):
    asked = bench("sonoda", "--make table-5 --seeds 4 --problem dtlz2 --n-var 50")
    assert len(asked) == 6 * 3 * 4 and {run.label[-3:] for run in asked} == {" 50"}
    totals = pd.read_csv(tmp_path / "tables" / "table-5-DTLZ.csv", index_col="algorithm")
    assert totals.loc[["CSEA 50", "K-RVEA 50"], ["better", "worse", "alike"]].values.tolist() == [[3, 0, 0], [0, 3, 0]]


@pytest.mark.parametrize(("n_obj", "size"), [(3, 45), (7, 56), (11, 66)])
def test_sonodas_small_populations_have_the_published_sizes(n_obj, size):
    specs = read_toml(FILES / "paper-sonoda.toml", experiments.Grid).specs(n_obj)
    for label in ("K-RVEA 50", "MOEA/D-EGO 50", "MCEA/D 50"):
        assert ts.Study(ts.get_problem("dtlz2", n_obj, 50), specs[label], budget=300).algorithm.n_initial == size
