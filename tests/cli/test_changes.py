import io
import json
import sys

import pytest

import torchsaea as ts
from tests.fakes import torchsaea
from torchsaea.cli import main

FILE = """
require = ["t + r / 100 <= 7", "heat <= 9"]
[variables]
t = { low = 1, high = 3, step = 0.05 }
r = { options = [100, 220, 470], ordered = true }
[objectives]
mass = "min"
gain = "max"
[simulator]
function = "model.py:f"
[run]
algorithm = "random"
"""
MODEL = """
import os
def f(d):
    if d["r"] == 220 and os.path.exists("bug"):
        raise OSError("no licence")
    return {"mass": d["t"], "gain": d["t"] * d["r"], "heat": d["t"] ** 2}
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.toml").write_text(FILE)
    (tmp_path / "model.py").write_text(MODEL)
    return tmp_path


def cli(line, code=0):
    exit_code, out, err = torchsaea(*line.split())
    assert exit_code == code, err
    return out + err


def table():
    return ts.load("runs/p").to_dataframe()


def test_start_enqueue_amend_and_redo(folder):
    (folder / "mine.csv").write_text("t;r\n1,25;220\n")
    (folder / "bug").touch()
    cli("run p.toml --budget 6 --start mine.csv")
    assert table().loc[0, ["t", "r", "ok"]].tolist() == [1.25, 220, False]
    (folder / "bug").unlink()
    assert "Queued 1 design" in cli("enqueue runs/p t=2.15 r=100")
    assert "breaks 't + r / 100 <= 7'" in cli("enqueue runs/p t=3 r=470", 2)
    cli("run p.toml --budget 14 --start mine.csv --redo-failed")
    assert table().loc[6, ["id", "t", "ok"]].tolist() == [0, 1.25, True] and table().query("id == 6").t.item() == 2.15
    cli("amend runs/p 6 gain=1e4")
    assert "10000.0" in (folder / "runs/p/front.csv").read_text()
    cli("amend runs/p 6 failed")
    assert not table().query("id == 6").ok.item()
    assert json.loads(cli("ask runs/p --redo-failed --json")) == [{"id": 6, "params": {"t": 2.15, "r": 100}}]


@pytest.mark.parametrize("command", ["run p.toml --budget 6", "ask runs/p --config p.toml --json"])
def test_a_changed_file_is_refused_with_the_flags_that_accept_it(folder, command):
    cli("run p.toml --budget 3")
    (folder / "p.toml").write_text(FILE.replace("[objectives]", 'skin = { options = ["none", "gold"] }\n[objectives]'))
    assert "the variable 'skin' is new" in cli(command, 2) and f"torchsaea {command} --revise" in cli(command, 2)
    assert "--was skin=VALUE" in cli(f"{command} --revise", 2)
    cli(f"{command} --revise --was skin=none")
    assert table().skin[:3].tolist() == ["none"] * 3
    cli(command)


def test_a_changed_template_gets_a_warning(folder):
    (folder / "p.toml").write_text(
        FILE.replace('function = "model.py:f"', 'command = "cat in.txt"\ntemplates = { "in.txt" = "t.txt" }')
    )
    (folder / "t.txt").write_text("mass = {{t}}\ngain = {{r}}\nheat = 1\n")
    assert "Changed" not in cli("run p.toml --budget 1") + cli("run p.toml --budget 2")
    (folder / "t.txt").write_text("mass = {{t}}\ngain = {{r}}\nheat = 2\n")
    assert "Changed since this folder was last run: the template of in.txt" in cli("run p.toml --budget 3")


@pytest.mark.parametrize(
    "line", ["list", "run p.toml --budget 2 --out Ω", "enqueue Ω t=1 r=100 --config p.toml", "--help"]
)
def test_every_command_prints_on_a_windows_code_page(line, monkeypatch):
    out = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", out)
    monkeypatch.setattr(sys, "argv", ["torchsaea", *line.split()])
    with pytest.raises(SystemExit, match="0"):
        main()
    out.flush()
    assert out.buffer.getvalue()


def test_a_bad_table_records_no_revision_and_a_revision_refreshes_the_tables(folder):
    cli("run p.toml --budget 6")
    (folder / "p.toml").write_text(FILE.replace("heat <= 9", "heat <= 0"))
    (folder / "bad.csv").write_text("id,mass,gain,heat\n0,99,1,1\n")
    before = (folder / "runs/p/journal.jsonl").read_bytes()
    assert "already has mass" in cli("tell runs/p bad.csv --config p.toml --revise", 2)
    assert (folder / "runs/p/journal.jsonl").read_bytes() == before
    cli("ask runs/p --config p.toml --revise --json")
    assert len((folder / "runs/p/front.csv").read_text().splitlines()) == 1
