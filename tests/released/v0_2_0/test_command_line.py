"""Shell scripts written against 0.2.0: its commands, flags, exit codes and the keys of its JSON."""

import io
from pathlib import Path

import pandas as pd
import pytest

import torchsaea as ts

PROBLEM = """
name = "spar"
constraints = ["stress"]

[variables]
t = { low = 0.5, high = 3.0, log = true }
ribs = { type = "integer", low = 1, high = 8 }
alloy = { options = ["al", "ti"] }

[objectives]
mass = "min"
range = "max"

[run]
algorithm = "random"
budget = 4
seed = 2
batch_size = 1
workers = 1
retries = 0
data = "earlier.csv"
"""
RUN_KEYS = """problem algorithm seed evaluations imported failed first_error front_size igd feasible least_violating
    interrupted stop_reason path front_csv evaluations_csv"""
TELL_KEYS = "told failed imported known empty pending evaluations message front_csv evaluations_csv"


def write_problem(simulator=""):
    Path("earlier.csv").write_text("t,ribs,alloy,mass,range,stress\n1,2,al,3,400,-1\n")
    Path("spar.toml").write_text(PROBLEM + simulator)


def test_init_run_and_resume(cli):
    cli("init", "beam.toml")
    first = cli("run", "beam.toml", "--budget", 4, "--algorithm", "random", "--json").json
    assert first.keys() >= set(RUN_KEYS.split())
    assert (first["evaluations"], first["failed"], first["igd"], first["interrupted"]) == (4, 0, None, False)
    assert Path(first["path"]).samefile("runs/beam")
    cli("run", "beam.toml", "--budget", 6, "--algorithm", "random")
    assert pd.read_csv(first["evaluations_csv"]).id.tolist() == list(range(6)) and Path(first["front_csv"]).exists()


def test_a_test_problem_with_every_flag(cli):
    flags = "--n-obj 2 --n-var 4 --shift 1 --rotate 2 --algorithm moead:population=6 --budget 10 --seed 5"
    flags += " --batch-size 2 --workers 1 --retries 1 --device cpu --dtype float32 --out here --no-progress --json"
    summary = cli("run", "--problem", "dtlz2", *flags.split()).json
    result = ts.load("here")
    assert (summary["algorithm"], summary["seed"], summary["front_size"]) == ("moead:population=6", 5, len(result.F))
    assert summary["igd"] == ts.igd(result.F, ts.get_problem("dtlz2", 2, 4).pareto_front())


def test_a_problem_file_with_a_command(cli):
    write_problem('[simulator]\ncommand = ["{{python}}", "-S", "spar.py", "{{t}}"]\n')
    Path("spar.py").write_text("import sys\nprint('solving')\nprint(sys.argv[1], 500, -1)\n")
    summary = cli("run", "spar.toml", "--workers", 2, "--timeout", 60, "--data", "earlier.csv", "--json").json
    assert [summary[key] for key in ("problem", "seed", "evaluations", "imported", "failed")] == ["spar", 2, 4, 1, 0]
    table = pd.read_csv(summary["evaluations_csv"]).query("id >= 0")
    assert table.mass.tolist() == table.t.tolist()
    assert Path("runs/spar/designs/00003/stdout.txt").read_text().startswith("solving")


def test_exit_codes(cli):
    write_problem('[simulator]\nfunction = "released_broken.py:simulate"\n')
    Path("released_broken.py").write_text("def simulate(p):\n    raise RuntimeError('no licence')\n")
    Path("earlier.csv").write_text("t,ribs,alloy,mass,range,stress\n1,2,al,failed,,\n")
    assert "no licence" in cli("run", "spar.toml", "--progress", code=1).err
    assert "dtlz" in cli("run", "--problem", "dtlz99", "--budget", 5, code=2).err
    assert cli("--version").out.strip() == ts.__version__


def test_ask_and_tell(cli):
    write_problem()
    todo = pd.read_csv(io.StringIO(cli("ask", "lab", "--config", "spar.toml", "-n", 3).out))
    assert list(todo)[:7] == ["id", "t", "ribs", "alloy", "mass", "range", "stress"] and todo.mass.isna().all()
    todo.assign(mass=[1.5, "failed", ""], range=[500, "", ""], stress=[-1, "", ""]).to_csv("done.csv", index=False)
    told = cli("tell", "lab", "done.csv", "--decimal", ".", "--encoding", "utf-8", "--json").json
    assert told.keys() >= set(TELL_KEYS.split())
    assert [told[key] for key in ("told", "failed", "empty", "pending", "evaluations")] == [1, 1, 1, [2], 3]
    cli("ask", "lab", "--n", 1, "--out", "next.xlsx")
    pd.read_excel("next.xlsx").assign(mass=2, range=600, stress=0).to_excel("done.xlsx", sheet_name="A", index=False)
    assert cli("tell", "lab", "done.xlsx", "--sheet", "A", "--config", "spar.toml", "--json").json["told"] == 1
    (left,) = cli("ask", "lab", "--pending", "--json").json
    assert left["id"] == 2 and list(left["params"]) == ["t", "ribs", "alloy"]


@pytest.mark.usefixtures("in_process", "unrendered")
def test_bench_with_ones_own_code_and_its_table(cli):
    Path("released_mine.py").write_text(
        "import torchsaea as ts\n"
        "class Line(ts.Problem):\n"
        "    def __init__(self, n_var=2):\n"
        "        super().__init__(lambda x: [x[0], 1 - x[0] + x[1]], [(0, 1)] * n_var, 2)\n"
        "    def pareto_front(self):\n"
        "        import numpy\n"
        "        return numpy.linspace([0, 1], [1, 0], 20)\n"
        "class Uniform(ts.algorithms.Algorithm):\n"
        "    def start(self):\n"
        "        self.n_initial = 2\n"
        "    def propose(self, archive, n):\n"
        "        return self.rng.uniform(n, self.task.n_var)\n"
    )
    Path("x.toml").write_text(
        'algorithms = ["released_mine:Uniform", "random"]\nproblems = ["released_mine:Line"]\nn_var = [3]\n'
        'budget = 6\nseeds = [4, 7]\nbatch_size = 2\nbaseline = "random"\n'
    )
    summary = cli("bench", "x.toml", "--out", "x", "--jobs", 1, "--redo", "random", "--json").json
    assert (summary["finished"], summary["reused"], summary["failed"]) == (4, 0, [])
    results = pd.read_csv(summary["results"])
    assert results.igd.between(0, 1).all() and set(results.seed) == {4, 7}
    assert "released_mine:Uniform" in cli("report", "x", "--format", "csv").out


def test_list(cli):
    listing = cli("list", "--json").json
    algorithms = {entry["name"]: entry for entry in listing["algorithms"]}
    options = {"target": "scalarized", "training": "front", "search": "de", "scalarizing": "tchebycheff", "f": 0.5}
    assert algorithms["asf-de"]["summary"] and algorithms["asf-de"]["options"].items() >= options.items()
    assert {"rbf", "gp", "svm", "svr", "mlp", "kriging"} <= {entry["name"] for entry in listing["surrogates"]}
    assert "maf1" in [entry["name"] for entry in listing["problems"]]
    assert "maf1" in cli("list", "problems").out
