"""Shell scripts written against what 0.3.0 added: commands, flags, exit codes and the keys of their JSON."""

import io
from pathlib import Path

import pandas as pd
import pytest

import torchsaea as ts

from .write_samples import write_beam

PROBLEM = """
require = ["t * ribs <= 15", "stress <= 250"]
noisy = false

[variables]
t = { low = 0.5, high = 3.0, step = 0.25 }
ribs = { type = "integer", low = 1, high = 8 }
alloy = { options = ["al", "ti"], ordered = true }

[objectives]
mass = "min"
range = "max"

[run]
algorithm = "random"
"""
RESULTS = """t,ribs,alloy,mass,range,stress
1,2,al,3,400,200
2,2,al,6,500,100
2,2,ti,10,700,50
0.5,1,al,1,300,900
"""
STATUS_KEYS = """running evaluations budget imported failed pending feasible front_size best last_error message
    seconds_per_evaluation seconds_since_change problem algorithm seed"""


@pytest.fixture
def lab(cli):
    Path("spar.toml").write_text(PROBLEM)
    Path("results.csv").write_text(RESULTS)
    cli("tell", "lab", "results.csv", "--config", "spar.toml")
    return "lab"


def test_status_pick_and_predict(cli, lab):
    status = cli("status", lab, "--json").json
    assert status.keys() >= set(STATUS_KEYS.split())
    assert [status[key] for key in ("running", "evaluations", "imported", "front_size")] == [False, 0, 4, 3]
    assert status["best"] == {"mass": 3, "range": 700} and cli("status", lab).out

    picked = cli("pick", lab, "--where", "alloy == al", "--where", "mass <= 7", "--weight", "range=9", "--json").json
    assert picked.keys() >= {"id", "params", "values", "deviations", "folder"}
    assert picked["params"] == {"t": 2, "ribs": 2, "alloy": "al"} and picked["values"]["range"] == 500
    cli("pick", lab, "--where", "mass <= 2", code=2)

    Path("designs.csv").write_text("t;ribs;alloy\n1,5;2;al\n")
    table = pd.read_csv(io.StringIO(cli("predict", lab, "designs.csv", "--decimal", ",", "--encoding", "utf-8").out))
    assert {"mass", "mass_sd", "range", "stress", "doubt"} <= set(table) and table.t.tolist() == [1.5]
    assert cli("predict", lab, "designs.csv", "--json").json[0]["alloy"] == "al"


def test_enqueue_amend_and_redo(cli, lab):
    Path("mine.csv").write_text("t,ribs,alloy\n3,1,al\n")
    assert cli("enqueue", lab, "t=2.5", "ribs=3", "alloy=ti", "--json").json["queued"] == 1
    cli("enqueue", lab, "mine.csv")
    cli("enqueue", lab, "t=3", "ribs=8", "alloy=ti", code=2)
    assert [one["params"]["t"] for one in cli("ask", lab, "-n", 2, "--json").json] == [2.5, 3]
    Path("done.csv").write_text("id,mass,range,stress\n0,12,800,40\n1,8,,90\n")
    assert cli("tell", lab, "done.csv", "--json").json["told"] == 2
    Path("done.csv").write_text("id,mass,range,stress\n1,8,550,90\n")
    assert cli("tell", lab, "done.csv", "--json").json["completed"] == 1

    assert cli("amend", lab, 1, "mass=8.5", "--json").json["row"] == 5
    cli("amend", lab, "--row", 0, "range=")
    cli("amend", lab, 0, "failed")
    table = pd.read_csv("lab/evaluations.csv")
    assert table.mass[5] == 8.5 and pd.isna(table["range"][0]) and not table.ok[4]
    assert cli("ask", lab, "--redo-failed", "--json").json[0]["params"] == {"t": 2.5, "ribs": 3, "alloy": "ti"}


def test_revising_by_hand(cli, lab):
    Path("spar.toml").write_text(PROBLEM.replace("[objectives]", "w = { low = 1, high = 2 }\n[objectives]"))
    cli("ask", lab, "--config", "spar.toml", code=2)
    (trial,) = cli("ask", lab, "--config", "spar.toml", "--revise", "--was", "w=1.5", "--json").json
    assert 1 <= trial["params"]["w"] <= 2
    assert ts.load(lab).to_dataframe().w.tolist() == [1.5] * 4


def test_run_with_start_revise_and_redo(cli, tmp_path):
    file = write_beam(tmp_path)
    Path("mine.csv").write_text("t,ribs\n1,2\n2,2\n")
    first = cli("run", file, "--budget", 2, "--start", "mine.csv", "--json").json
    assert first["failed"] == 1 and isinstance(first["findings"], list)
    assert first["compromise"]["params"] == {"t": 2, "ribs": 2}
    file.write_text(file.read_text().replace("stress <= 250", "sag <= 1").replace('"no convergence"', '"fatal"'))
    cli("run", file, "--budget", 3, "--start", "mine.csv", code=2)
    second = cli("run", file, "--budget", 3, "--start", "mine.csv", "--revise", "--redo-failed", "--json").json
    assert not second["feasible"] and second["least_violating"]["params"] == {"t": 2, "ribs": 2}
    assert ts.load("runs/beam").history.X[2].tolist() == [1, 2]


@pytest.mark.usefixtures("in_process")
def test_bench_in_part_and_its_named_table(cli):
    Path("x.toml").write_text(
        'problems = ["dtlz2:shift={shift}", "maf1"]\nn_obj = [2, 3]\nn_var = [4]\nbudget = { 2 = 6, 3 = 7 }\n'
        'seeds = 3\n[algorithms]\nRandom = "random"\nMOEAD = "moead:population={N}"\n'
        "[sweep]\nshift = [1]\n[by_n_obj]\nN = { 2 = 4, 3 = 6 }\n"
        '[make.main]\nshow = "means"\nalgorithms = ["Random"]\nproblems = "dtlz"\nn_obj = [2]\nseeds = 1\n'
    )
    flags = "--jobs 1 --seeds 1 --problem dtlz --n-obj 2 --n-var 4 --algorithm Random --json"
    assert cli("bench", "x.toml", *flags.split()).json["finished"] == 1
    assert cli("bench", "x.toml", "--jobs", 1, "--make", "main", "--json").json["finished"] == 0
    Path("runs/x/tables/main.tex").unlink()
    cli("report", "runs/x", "--make", "main")
    assert "Random" in Path("runs/x/tables/main.tex").read_text("utf-8")
    assert "--watch" in cli("report", "--help").out
