import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import torchsaea as ts
from tests.fakes import QUICK, torchsaea

MAF1 = ["run", "--problem", "maf1", "--n-obj", 2, "--n-var", 5, "--algorithm", QUICK]
FILE = """constraints = ["g"]
[variables]
x = { low = 0, high = 1 }
[objectives]
f = "min"
[simulator]
function = "model.py:f"
[run]
algorithm = "random"
budget = 4
"""


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr(sys, "path", list(sys.path))


def write_problem(body):
    Path("p.toml").write_text(FILE)
    Path("model.py").write_text(f"import os\ndef f(p):\n    {body}")


@pytest.mark.parametrize(("n_var", "shown", "columns"), [(20, 20, 60), (50, 6, 80)])
def test_the_summary_fits_the_terminal_and_counts_what_it_leaves_out(monkeypatch, n_var, shown, columns):
    monkeypatch.setenv("COLUMNS", str(columns))
    run = ["run", "--problem", "maf1", "--n-obj", 2, "--n-var", n_var, "--algorithm", "random", "--budget", 30]
    out = torchsaea(*run, "--out", "run")[1]
    assert max(map(len, out.splitlines())) <= columns and len(out.splitlines()) <= 24
    result = ts.load("run")
    expected = [(name, f"{value:.6g}") for name, value in result.compromise().params.items()]
    assert re.findall(r"(x\d+) = ([^,\s]+)", out) == expected[:shown]
    assert ("and 44 more, which torchsaea pick prints" in out) == (n_var == 50)
    assert result.findings()[0].text in " ".join(out.split())


def test_a_test_problem_prints_its_front_and_is_extended():
    code, out, err = torchsaea(*MAF1, "--shift", 1, "--budget", 12)
    assert (code, err) == (0, "")
    assert re.match(
        r"\d+ designs on the front after 12 evaluations.\nIGD: +\d.*\nCompromise: .*\n .*\n.*\nFront: +runs/maf1", out
    )
    summary = json.loads(torchsaea(*MAF1, "--shift", 1, "--budget", 20, "--json")[1])
    problem = ts.get_problem("maf1", 2, 5, shift=1)
    direct = ts.minimize(problem, QUICK, budget=20)
    assert summary["igd"] == ts.igd(direct.F, problem.pareto_front())
    assert summary["front_size"] == len(pd.read_csv(summary["front_csv"])) == len(direct.F)
    assert len(pd.read_csv(summary["evaluations_csv"])) == 20
    assert list(Path("runs").iterdir()) == [Path(summary["path"])]


def test_flags_override_the_file_and_earlier_data_counts_apart():
    write_problem("return p['x'], 0")
    Path("old.csv").write_text("x,f,g\n0.5,0.5,0\n")
    summary = json.loads(torchsaea("run", "p.toml", "--budget", 6, "--data", "old.csv", "--json")[1])
    assert (summary["algorithm"], summary["evaluations"], summary["imported"]) == ("random", 6, 1)
    assert (summary["path"], summary["igd"]) == ("runs/p", None)


def test_the_function_cannot_spoil_the_output_or_move_the_run(capfd):
    write_problem("print('python'); os.write(1, b'compiled'); os.chdir('..'); return p['x'], 0")
    _, out, err = torchsaea("run", "p.toml", "--json", "--budget", 1)
    assert Path(json.loads(out)["front_csv"]).is_file()
    assert err == "python\n" and capfd.readouterr() == ("", "compiled")


def test_an_infeasible_run_offers_the_least_violating_design():
    write_problem("return p['x'], 2 - p['x']")
    code, out, _ = torchsaea("run", "p.toml")
    best = ts.load("runs/p").history.X.max()
    assert code == 0 and out.startswith("No feasible design") and f"Least violating: x = {best:.6g}" in out
    assert json.loads(torchsaea("run", "p.toml", "--json")[1])["least_violating"]["params"] == {"x": best}


def test_a_run_of_failures_exits_with_1_every_time():
    write_problem("raise RuntimeError('no licence')")
    for _ in range(2):
        code, _, err = torchsaea("run", "p.toml")
        assert code == 1 and "no licence" in err
        assert not pd.read_csv("runs/p/evaluations.csv").ok.any()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run"], "either a problem file"),
        (["run", "p.toml", "--problem", "maf1"], "either a problem file"),
        (["run", "maf1"], "--problem maf1"),
        (["run", "absent.toml"], "Cannot read absent.toml"),
        (["run", "p.toml", "--n-obj", 3], "--n-obj goes with --problem"),
        (["run", "p.toml", "--workers", 0], "workers"),
        (["run", "p.toml", "--data", "absent.csv"], "absent.csv"),
        (["run", "p.toml", "--out", "model.py"], "cannot be a run folder"),
        (MAF1, "--budget"),
        ([*MAF1, "--budget", 5, "--dtype", "half"], "float64"),
        (["list", "problem"], "Did you mean 'problems'"),
        (["init", "p"], "exists already"),
    ],
)
def test_a_mistake_exits_with_2_and_changes_nothing(arguments, cause):
    write_problem("return p['x'], 0")
    code, out, err = torchsaea(*arguments)
    assert (code, out) == (2, "") and cause in err
    assert Path("p.toml").read_text() == FILE and not Path("runs").exists()


@pytest.mark.usefixtures("short_climbs")
def test_the_starter_runs_as_it_is_and_as_a_command():
    assert torchsaea("init", "my beam/a b")[0] == 0
    file = Path("my beam/a b.toml")
    assert json.loads(torchsaea("run", file, "--budget", 30, "--json")[1])["feasible"]
    file.write_text(file.read_text().replace("\nfunction", "\n# function").replace("# command", "command"))
    assert torchsaea("run", file, "--budget", 3, "--out", "command")[0] == 0
    assert ts.load("command").history.F.tolist() == ts.load("runs/a b").history.F[:3].tolist()


@pytest.mark.usefixtures("short_climbs")
def test_the_spring_example_finds_feasible_designs():
    example = shutil.copytree(Path(__file__).parents[2] / "docs/examples/spring", Path("example")) / "spring.toml"
    # The solver needs no installed package, and Python starts several times faster without looking for them.
    example.write_text(example.read_text("utf-8").replace('"{{python}}",', '"{{python}}", "-S",'), "utf-8")
    code, out, _ = torchsaea("run", example, "--budget", 40, "--workers", 1, "--algorithm", QUICK, "--json")
    summary = json.loads(out)
    assert code == 0 and summary["feasible"] and summary["failed"] < 20
    assert len(list(Path("runs/spring/designs").glob("*/spring.inp"))) == 40


def test_list_shows_every_name_with_its_options():
    listing = json.loads(torchsaea("list", "--json")[1])
    algorithms = {entry["name"]: entry for entry in listing["algorithms"]}
    assert list(algorithms) == ts.algorithm_names()
    assert algorithms["mcea-d"]["options"]["surrogate"] == "svm"
    assert [entry["name"] for entry in listing["problems"]] == ts.problem_names()
    text = torchsaea("list")[1]
    assert all(entry["name"] in text for entries in listing.values() for entry in entries)
    assert "population=100" in text


def test_help_does_not_load_torch():
    words = [sys.executable, "-X", "importtime", "-m", "torchsaea", "run", "--help"]
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    assert "--budget" in done.stdout and not re.search(r"\| +(torch|numpy)$", done.stderr, re.MULTILINE)


def test_a_rerun_says_that_it_resumes_and_that_old_failures_stay():
    write_problem("raise KeyError('rib')")
    assert "Resuming" not in torchsaea("run", "p.toml")[2]
    write_problem("return {'f': 1, 'g': 0}")
    code, _, err = torchsaea("run", "p.toml")
    assert code == 1 and "it has 4 evaluations, and the budget allows no more" in err and "new folder" in err
    code, _, err = torchsaea("run", "p.toml", "--budget", 6)
    assert code == 0 and "2 more to make" in err
