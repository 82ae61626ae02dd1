"""Shell scripts written against what 0.4.0 added: commands, flags, exit codes and the keys of their JSON."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import torchsaea as ts

from .write_samples import write_plate

PROBLEM = """
require = ["stress <= 250"]
fail_if = ["stress >= 1e9"]

[variables]
t = { low = 0.5, high = 3.0 }
heat = { low = 20, high = 80 }

[derived]
mass = "2.7 * t"

[objectives]
mass = "min"
range = "max"

[run]
algorithm = "random"
"""
STOCK = """
candidates = "stock.csv"
require = ["resin.price <= 5"]

[variables]
resin = { options = "resins.csv" }
t = { low = 1, high = 3 }

[objectives]
wear = "min"
"""
SHARED_KEYS = {"feasible", "front_size", "least_violation", "notices", "counts"}


@pytest.fixture
def lab(cli):
    Path("spar.toml").write_text(PROBLEM)
    table = pd.DataFrame(np.random.default_rng(0).uniform([0.5, 20], [3, 80], (16, 2)), columns=["t", "heat"])
    table["range"] = 300 + 100 * table.t + table.heat
    table["stress"] = 400 - 100 * table.t
    table.to_csv("results.csv", index=False)
    assert cli("tell", "lab", "results.csv", "--config", "spar.toml", "--json").json.keys() >= SHARED_KEYS
    return "lab"


def test_held_variables_and_discard(cli, lab):
    fixed = cli("ask", lab, "-n", 2, "--fixed", "heat=45", "--json").json
    assert [one["params"]["heat"] for one in fixed] == [45, 45]
    same = cli("ask", lab, "-n", 2, "--same", "heat", "--json").json
    assert len({one["params"]["heat"] for one in same}) == 1

    Path("done.csv").write_text("id,range,stress\n0,500,100\n1,500,1e10\n")
    assert cli("tell", lab, "done.csv", "--json").json["counts"]["failed"] == 1
    assert cli("discard", lab, 0, "--json").json.keys() >= SHARED_KEYS
    cli("discard", lab, "--row", 3)
    cli("discard", lab, 2)
    cli("discard", lab, 99, code=2)
    status = cli("status", lab, "--json").json
    assert status["pending"] == 1
    assert [status["counts"][key] for key in ("all", "imported", "run", "discarded")] == [18, 16, 2, 2]
    assert cli("amend", lab, 0, "range=510", "stress=100", "--json").json["counts"]["discarded"] == 1
    assert cli("pick", lab, "--json").json.keys() >= SHARED_KEYS
    assert pd.read_csv("lab/evaluations.csv").status[3] == "discarded"


def test_predict_by_values_and_tolerance(cli, lab):
    table = pd.read_csv(io.StringIO(cli("predict", lab, "t=2", "heat=50").out))
    assert table["range"].item() == pytest.approx(550, abs=10)
    assert table.mass.item() == pytest.approx(5.4)
    found = cli("tolerance", lab, "t=0.05", "--where", "stress <= 200", "--json").json
    assert found["outputs"]["stress"].keys() >= {"mean", "sd", "chance", "reliable"}
    assert found["outputs"]["stress"]["sd"] == pytest.approx(5, rel=0.3)
    assert found["chance"] > 0.9


def test_tables_of_options_and_of_candidates(cli):
    Path("coat.toml").write_text(STOCK)
    Path("resins.csv").write_text("resin,price,hardness\nepoxy,4,80\nacrylic,2,60\nsilicone,9,20\n")
    Path("stock.csv").write_text("resin,t\nepoxy,1\nepoxy,2.5\nacrylic,2\nsilicone,1\n")
    asked = cli("ask", "lab", "--config", "coat.toml", "-n", 3, "--json").json
    designs = {(one["params"]["resin"], one["params"]["t"]) for one in asked}
    assert designs == {("epoxy", 1), ("epoxy", 2.5), ("acrylic", 2)}


def test_check_and_the_stop_rules(cli, tmp_path):
    file = write_plate(tmp_path)
    checked = cli("check", file, "t=3", "alloy=al", "--json").json
    assert checked["ok"]
    assert [step["name"] for step in checked["steps"]] == ["mesh", "solve"]
    assert checked["outputs"]["sag"]["value"] == pytest.approx(1)
    assert not Path("runs/plate/journal.jsonl").exists()

    flags = ["--budget", 9, "--stop-when", "sag <= 1", "--patience", 50, "--time-limit", 3600, "--json"]
    summary = cli("run", file, *flags).json
    assert summary.keys() >= SHARED_KEYS
    assert summary["evaluations"] == 3
    assert "stop_when" in ts.load("runs/plate").stop_reason

    Path("solve.py").write_text("raise SystemExit(3)")
    cli("check", file, code=1)
