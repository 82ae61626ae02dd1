"""status, pick, predict, and what run says of the result."""

import io
import json
import subprocess
import sys

import pandas as pd
import pytest

import torchsaea as ts

VARIABLES = {"t": ts.Real(0, 10), "alloy": ts.Choice(["al", "=ti"])}
PROBLEM = ts.Problem(None, variables=VARIABLES, objectives={"gain": "max", "power": "min"}, require=["margin >= 60"])
# t, alloy, gain, power, margin. The fourth is dominated, and the fifth infeasible.
ROWS = [
    (1, "al", 100, 1, 70),
    (2, "al", 114, 3, 70),
    (3, "al", 120, 9, 61),
    (4, "=ti", 110, 4, 80),
    (5, "al", 130, 1, 9),
]


@pytest.fixture
def study(tmp_path):
    with ts.Study(PROBLEM, "random", budget=8, path=tmp_path / "amp") as study:
        study.enqueue([{"t": t, "alloy": alloy} for t, alloy, *_ in ROWS])
        for trial, row in zip(study.ask(5), ROWS, strict=True):
            study.tell(trial, row[2:])
        study.fail(study.ask(2)[0], "no mesh")
        yield study


def test_status_of_a_run_that_is_going_and_then_is_not(cli, study):
    state = json.loads(cli("status", study.path, "--json")[1])
    counts = {"running": True, "evaluations": 6, "budget": 8, "failed": 1, "pending": 1, "front_size": 3}
    assert state.items() >= counts.items() and state["best"] == {"gain": 120, "power": 1}
    study.close()
    out = cli("status", study.path)[1]
    assert out.startswith("Not running: 6 of 8 evaluations.") and "gain = 120, power = 1" in out and "no mesh" in out
    assert cli("status", study.path.parent)[0] == 2


def test_status_and_pick_load_no_heavy_library(study):
    script = (
        "import sys; from torchsaea.cli import app\n"
        "for command in ('status', 'pick'): app([command, sys.argv[1]], standalone_mode=False)\n"
        "assert not {'torch', 'matplotlib', 'pandas', 'scipy'} & set(sys.modules)\n"
        "import torchsaea.report.watch; assert 'torch' not in sys.modules"
    )
    assert subprocess.check_output([sys.executable, "-c", script, study.path], text=True).startswith("Running")


@pytest.mark.parametrize(
    ("flags", "trial"),
    [
        ([], 1),
        (["--weight", "power=10"], 0),
        (["--where", "gain >= 115"], 2),
        (["--where", "gain > 100", "--where", "65 <= margin <= 90", "--weight", "gain = 0"], 1),
        (["--where", "alloy == '=ti'"], 3),
        (["--where", "alloy != al"], 3),
        (["--where", "t / 10 == 0.1 + 0.2"], 2),
    ],
)
def test_pick(cli, study, flags, trial):
    picked = json.loads(cli("pick", study.path, "--json", *flags)[1])
    assert (picked["id"], *picked["params"].values(), *picked["values"].values()) == (trial, *ROWS[trial])


def test_pick_names_the_latest_folder_of_the_simulation(cli, study):
    for name in ("00001", "00001-2", "00001-10", "00010"):
        (study.path / "designs" / name).mkdir(parents=True)
    out = cli("pick", study.path)[1]
    assert out.startswith("Design 1 is the best compromise") and out.endswith("00001-10\n")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (
            ["--where", "gain >= 125"],
            "None of the 4 feasible designs meets gain >= 125. Their gain runs from 100 to 120",
        ),
        (["--where", "gain >= 115", "--where", "power < 9"], "power runs from 9 to 9"),
        (["--where", "gian >= 1"], "Did you mean 'gain'"),
        (["--where", "alloy == steel"], "Unknown option of alloy"),
        (["--where", "alloy >= 1"], "not all numbers"),
        (["--where", "__import__('os') > 1"], "Unknown function"),
        (["--weight", "power"], "such as power=2"),
        (["--weight", "power=nan"], "at least 0"),
        (["--weight", "margin=2"], "Unknown objective"),
    ],
)
def test_mistakes_in_pick(cli, study, flags, cause):
    code, out, err = cli("pick", study.path, *flags)
    assert (code, out) == (2, "") and cause in err


@pytest.mark.usefixtures("short_climbs")
def test_run_then_predict(cli, tmp_path):
    folder, table = tmp_path / "run", tmp_path / "designs.csv"
    run = ["run", "--problem", "dtlz2", "--n-obj", 2, "--n-var", 2, "--algorithm", "random", "--budget", 30]
    _, out, err = cli(*run, "--out", folder, "--progress")
    result = ts.load(folder)
    assert f"Compromise:      x1 = {result.compromise().x[0]:.6g}" in out
    assert result.findings()[0].step in " ".join(out.split())
    assert f"Best so far: f1 = {result.F[:, 0].min():.5g}, f2 = {result.F[:, 1].min():.5g}" in err
    table.write_text("x2;x1\n0,5;0,5\n0,5;1,5\n")
    code, out, err = cli("predict", folder, table)
    predicted = pd.read_csv(io.StringIO(out), keep_default_na=False)
    assert code == 0 and predicted["f1"][0] == pytest.approx(0.5**0.5, abs=0.01)
    assert predicted["doubt"].tolist() == ["", "x1 is outside its bounds"] and "says little about 1 of" in err
    assert json.loads(cli("predict", folder, table, "--json")[1])[1]["x1"] == 1.5
    assert json.loads(cli("predict", folder, "x1=0.5", "x2=0.5", "--json")[1])[0]["f1"] == pytest.approx(
        predicted["f1"][0]
    )
    table.write_text("x1\n0.5\n")
    assert "x2" in cli("predict", folder, table)[2]


def test_watch_follows_the_run_and_leaves_a_still_page(cli, study, monkeypatch):
    page, seen = study.path / "report.html", []

    def sleep(seconds):
        seen.append((page.stat().st_ino, 'id="refresh"' in page.read_text("utf-8")))
        if len(seen) == 2:
            study.tell(study.pending[0], [200, 20, 70])
        if len(seen) == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr("torchsaea.report.watch.time.sleep", sleep)
    code, out, err = cli("report", study.path, "--watch")
    assert code == 0 and page.as_uri() in err
    assert [line[9:18] for line in out.splitlines()] == ["3 designs", "4 designs"]
    assert seen[0] == seen[1] != seen[2] and all(reloads for _, reloads in seen)
    assert 'id="refresh"' not in page.read_text("utf-8") and "after 7 evaluations" in page.read_text("utf-8")
    assert cli("report", study.path / "absent", "--watch")[0] == cli("report", study.path, "--watch", "--json")[0] == 2
