import os

import numpy as np
import pytest

import torchsaea as ts
from torchsaea.simulators import processes
from torchsaea.simulators.reading.complaints import last_words
from torchsaea.study.problem_file import read_config

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the steps are shell scripts")

X = np.array([1.5])
CCX = """   property cards:            0

 *ERROR reading *ELASTIC: not enough
        constants on the input line

 Static analysis was selected

 *ERROR in calinput: at least one fatal
        error message while reading the
        input deck: CalculiX stops.

"""


def step(name, script, **more):
    return {"name": name, "command": ["sh", "-c", script], **more}


@pytest.fixture
def command(tmp_path):
    def make(*steps, **options):
        parts = {"variables": {"t": ts.Real(0, 2)}, "objectives": ["mass"], "here": tmp_path, "folder": tmp_path}
        return ts.Command(steps=list(steps), **parts | options)

    return make


def test_steps_run_in_turn_with_their_own_input_and_logs(tmp_path):
    (tmp_path / "deck").write_text("nodes = {{t}}\n")
    (tmp_path / "two.toml").write_text(
        """variables.t = { low = 1, high = 2 }
        objectives.mass = "min"
        outputs.nodes = { file = "mesh.stdout.txt" }
        [simulator]
        steps = [
          { name = "mesh", command = "tee mesh.dat", stdin = "deck", timeout = 60 },
          { name = "solve", command = ["sed", "s/nodes/mass/", "mesh.dat"] },
        ]"""
    )
    problem = read_config(tmp_path / "two.toml").simulated_problem().in_run(tmp_path, None)
    assert problem.call(X, 0) == {"mass": 1.5, "nodes": 1.5}
    assert (tmp_path / "designs/00000/mesh.stdin.txt").read_text() == "nodes = 1.5\n"
    assert (tmp_path / "designs/00000/solve.stdout.txt").read_text() == "mass = 1.5\n"


@pytest.mark.parametrize(
    ("first", "options", "message"),
    [
        (step("mesh", "echo too thin >&2; exit 3"), {}, r"The step mesh exited with code 3 \(too thin\)"),
        (step("mesh", "sleep 60", timeout=0.1), {"timeout": 50}, r"The step mesh timed out after 0\.1 s\."),
        (step("mesh", "sleep 60", timeout=50), {"timeout": 0.1}, r"The step mesh timed out after 0\.1 s for all"),
        (step("mesh", "echo bad cell"), {"fail_on": "bad"}, "mesh.*shows a failure.*bad cell"),
    ],
)
def test_a_failure_names_its_step_and_ends_the_evaluation(command, tmp_path, monkeypatch, first, options, message):
    monkeypatch.setattr(processes, "GRACE_SECONDS", 0.1)
    with pytest.raises(ts.EvaluationError, match=message):
        command(first, step("solve", "touch solved; echo 1"), **options).call(X, 0)
    assert not (tmp_path / "00000/solved").exists()


def test_a_step_may_run_what_an_earlier_one_made(command):
    run = {"name": "run", "command": "./solver {{t}}"}
    build = step("build", r"printf '#!/bin/sh\necho $1\n' > solver; chmod +x solver")
    assert command(build, run).call(X) == {"mass": 1.5}
    with pytest.raises(ts.EvaluationError, match=r"no earlier step made \./solver"):
        command(step("build", "true"), run).call(X)


@pytest.mark.parametrize(
    ("steps", "options", "cause"),
    [
        ([], {}, "list of 1 to"),
        (["ccx job"], {}, "Write a step as"),
        ([{"command": "true"}], {}, "'name' is missing"),
        ([step("a", "", timout=1)], {}, "Did you mean 'timeout'"),
        ([step("a", "", timeout=0)], {}, "timeout"),
        ([step("../a", "")], {}, "one short word"),
        ([step("a", ""), step("A", "")], {}, "Two steps"),
        ([step("a", ""), step("b", "{{tt}}")], {}, "In the step b: Unknown placeholder 'tt'"),
        ([step("a", ""), {"name": "b", "command": "no-such-solver"}], {}, "In the step b: .* neither on the PATH"),
        ([step("a", "")], {"stdin": "deck"}, "goes into the step"),
        ([step("a", "")], {"command": "true"}, "either a command"),
    ],
)
def test_a_bad_step_is_refused_before_any_evaluation(command, steps, options, cause):
    with pytest.raises(ts.InputError, match=cause):
        command(*steps, **options)


def test_a_message_of_several_lines_is_quoted_whole(command, tmp_path):
    (tmp_path / "said").write_text(CCX)
    with pytest.raises(ts.EvaluationError) as caught:
        command(step("solve", "cat ../said; exit 201")).call(X)
    assert str(caught.value).startswith(
        "The step solve exited with code 201 (*ERROR reading *ELASTIC: not enough constants on the input line "
        "*ERROR in calinput: at least one fatal error message while reading the input deck: CalculiX stops.)"
    )


@pytest.mark.parametrize(
    ("errors", "output", "quoted"),
    [
        ('Traceback:\n  File "a.py"\n    1 / 0\nZeroDivisionError: by zero\n', "1\n", "ZeroDivisionError: by zero"),
        ("Error in f() : \n  no mesh\nExecution halted\n", "", "Error in f() : no mesh Execution halted"),
        ("STOP 1\n", " *ERROR: no\n   mesh\n", "*ERROR: no mesh STOP 1"),
        ("", "error = 0.01\nerror: 1.5e-3\ndiverged\n", "diverged"),
    ],
)
def test_the_last_words_of_common_programs(tmp_path, errors, output, quoted):
    (tmp_path / "errors").write_text(errors)
    (tmp_path / "output").write_text(output)
    assert last_words(tmp_path / "errors", tmp_path / "output") == f" ({quoted})"
