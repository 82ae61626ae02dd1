import json
import os
import sys
from pathlib import Path

import pytest

from torchsaea.cli import main

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the solver is a shell script")

FILE = """require = ["w <= t", "peak <= 100"]
[variables]
t = { low = 1, high = 3, unit = "mm" }
w = { low = 0.5, high = 9 }
[objectives]
mass = "min"
[simulator]
templates = { "job.inp" = "deck" }
steps = [
  { name = "mesh", command = ["sh", "-c", "echo '*ERROR: bad cell'; echo '0 errors'"] },
  { name = "solve", command = ["cat", "job.inp"] },
]
[outputs]
mass = { unit = "kg" }
peak = { column = "s", take = "max" }
lost = { pattern = 'lost (\\S+)' }
"""


@pytest.fixture
def check(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    Path("plate.toml").write_text(FILE)
    Path("deck").write_text("mass = 1\nmass = {{t:.1f}} g\n\nn s\n1 37\n2 333\n3 37\n")

    def check(*words, code=0, command="check"):
        monkeypatch.setattr(sys, "argv", ["torchsaea", command, *words])
        with pytest.raises(SystemExit) as stop:
            main()
        said = capsys.readouterr()
        assert (stop.value.code or 0) == code, said
        return said.out + said.err

    return check


def test_a_case_s_filled_lines_are_shown_and_nothing_is_deleted(check):
    Path("case/system").mkdir(parents=True)
    Path("case/system/dict").write_text("{{a, b}}\nmass = {{t}}\n")
    Path("case/Allrun").write_text("cat system/dict; echo 'continuity errors : 0.1' > log.a; echo Warning >> log.a")
    simulator = 'case = "case"\ncommand = "sh Allrun"\nlogs = "log.*"\nkeep = ["Allrun", "sytsem"]\n'
    Path("case.toml").write_text(FILE[FILE.index("[variables]") : FILE.index("templates")] + simulator)
    found = json.loads(check("case.toml", "t=2", "--json"))
    assert found["inputs"] == {"system/dict": {"2": "mass = 2.0"}}
    assert found["unkept"] == ["system/dict"]
    assert Path(found["folder"], "system/dict").is_file()
    subjects = ["{{w}}", "log.a, line 2", "'sytsem', which matches nothing"]
    assert all(subject in warning for subject, warning in zip(subjects, found["warnings"], strict=True))
    assert "A run deletes 1 file: system/dict" in check("case.toml")


def test_each_value_comes_with_its_origin_and_no_run_is_stored(check):
    found = json.loads(check("plate.toml", "t=2.54", "--json"))
    assert found["ok"] and found["design"]["t"] == 2.54 >= found["design"]["w"]
    assert found["inputs"] == {"job.inp": {"2": "mass = 2.5 g"}}
    assert [step["name"] for step in found["steps"] if step["seconds"] > 0] == ["mesh", "solve"]
    origins = {
        name: [one[key] for key in ("value", "file", "line", "matches")] for name, one in found["outputs"].items()
    }
    assert origins["mass"] == [0.0025, "solve.stdout.txt", 2, 2] and origins["peak"] == [333, "solve.stdout.txt", 6, 3]
    assert "matches nothing" in found["outputs"]["lost"]["error"]
    assert found["limits"] == {"peak <= 100": False}
    subjects = ["writes 2.5 for 2.54", "{{w}}", "mesh.stdout.txt, line 1", "lost is not recorded"]
    assert all(subject in warning for subject, warning in zip(subjects, found["warnings"], strict=True))
    assert not Path("runs").exists() and Path(found["folder"], "job.inp").is_file()


def test_a_failed_design_still_shows_what_could_be_read(check):
    Path("deck").write_text("mass = {{t}} kg\n")
    said = check("plate.toml", "t=2", "w=1", code=1)
    assert "mass  2 kg" in said and "peak  missing" in said and "The design failed: solve.stdout.txt" in said


def test_a_step_that_fails_is_the_last(check):
    Path("plate.toml").write_text(FILE.replace("echo '0 errors'", "exit 9"))
    found = json.loads(check("plate.toml", "--json", code=1))
    assert len(found["steps"]) == 1 and found["error"] == "The step mesh exited with code 9 (*ERROR: bad cell)."


@pytest.mark.parametrize(
    ("words", "cause"),
    [(["tt=1"], "Did you mean 't'"), (["t=7"], "outside"), (["t=1", "w=2"], "w <= t"), (["w=8.5"], "With w = 8.5")],
)
def test_a_bad_design_is_refused(check, words, cause):
    assert cause in check("plate.toml", *words, code=2)


def test_init_starts_with_a_check_that_passes(check):
    assert "torchsaea check beam.toml" in check("beam.toml", command="init")
    found = json.loads(check("beam.toml", "material=steel", "--json"))
    assert found["ok"] and found["outputs"].keys() == {"mass", "stiffness", "overstress"} and not found["warnings"]


@pytest.mark.usefixtures("unrendered")
def test_units_label_every_view_and_constant_extras_stay_out_of_them(check):
    Path("plate.toml").write_text(FILE.replace("peak <= 100", "peak <= 500").replace("lost =", "# "))
    Path("deck").write_text("nodes: 53\nmass = {{t}} g\nn s\n1 37\n")
    summary = check("plate.toml", "--budget", "4", "--algorithm", "random", command="run")
    picked, status, report = (check("runs/plate", command=name) for name in ("pick", "status", "report"))
    page = Path("runs/plate/report.html").read_text("utf-8")
    assert all(" kg" in said and "nodes" not in said for said in (summary, picked, status))
    assert " mm" in picked and "peak" in picked and "1 value that never varied" in picked
    assert all("mass [kg]" in said and "t [mm]" in said for said in (report, page)) and '"name":"nodes"' not in page
    assert json.loads(check("runs/plate", "--json", command="pick"))["units"] == {"t": "mm", "mass": "kg"}
    assert "nodes" in Path("runs/plate/evaluations.csv").read_text()
