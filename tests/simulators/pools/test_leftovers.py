"""A resumed run collects the evaluations that finished without it, and repeats the others in clean folders."""

import json
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

import torchsaea as ts
from tests.fakes import eventually, lines_of
from torchsaea.simulators.command import endings
from torchsaea.simulators.pools import leftovers

# It prints a first, wrong iteration, and exits with 0 when it is told to stop, as many solvers do.
SOLVER = """
echo $1 >> "$3/solved"
test -e scratch && exit 9
touch scratch
echo "f = -1"
trap "exit 0" TERM
echo $$ > "$3/pid"
while test -e "$3/hold"; do sleep 0.02; done
test -e "$3/crash" && exit 3
test -e "$3/garble" && echo "g = 1" > stdout.txt || echo "f = $2"
"""


@pytest.fixture(autouse=True)
def quick_looks(monkeypatch):
    monkeypatch.setattr(leftovers, "LOOK_SECONDS", 0.02)


@pytest.fixture
def command(tmp_path):
    (tmp_path / "solver.sh").write_text(SOLVER)

    def make(*more, kind=ts.Command, **settings):
        words = ["sh", "solver.sh", "{{id}}", "{{t}}", "{{here}}", *more]
        settings = {"outputs": {"f": {"pattern": r"f = (.*)", "take": "last"}}} | settings
        return kind(words, variables={"t": ts.Real(0, 1)}, objectives=["f"], here=tmp_path, **settings)

    return make


def open_trials(problem, run, n):
    """The command as a run has it, and the trials of a process that died before it could record them."""
    with ts.Study(problem, "random", path=run) as study:
        return problem.in_run(run, None), study.ask(n)


def finish_unrecorded(problem, run, n=1):
    placed, trials = open_trials(problem, run, n)
    for trial in trials:
        try:
            placed.call(trial.x, trial.id)
        except (ts.EvaluationError, ts.InputError):
            continue


def resume(problem, run, budget, **settings):
    history = ts.minimize(problem, "random", budget=budget, path=run, **settings).history
    assert history.F[history.ok, 0].tolist() == history.X[history.ok, 0].tolist()
    return history


@pytest.mark.parametrize("threads", [0, 2])
def test_finished_evaluations_are_collected_even_from_a_moved_folder(command, tmp_path, threads):
    finish_unrecorded(command(), tmp_path / "old", 3)
    (tmp_path / "old").rename(tmp_path / "run")
    with ThreadPoolExecutor(2) as executor:
        history = resume(command(), tmp_path / "run", 4, workers=executor if threads else 1)
    assert history.ok.tolist() == [True] * 4
    assert sorted(lines_of(tmp_path / "solved")) == ["0", "1", "2", "3"]
    record = json.loads((tmp_path / "run/designs/00000/ended.json").read_text())
    assert history.seconds[0] == sum(record["seconds"].values()) > 0


def test_a_failure_is_collected_once_and_then_retried_or_redone(command, tmp_path):
    run = tmp_path / "run"
    (tmp_path / "crash").touch()
    finish_unrecorded(command(), run)
    for budget in (1, 2):
        with pytest.raises(ts.EvaluationError, match="exited with code 3"):
            resume(command(), run, budget, retries=1)
        assert lines_of(tmp_path / "solved") == ["0"] * budget
    (tmp_path / "crash").unlink()
    history = resume(command(), run, 3, redo_failed=True)
    assert history.ids.tolist() == [0, 0, 0]
    assert history.ok.tolist() == [False, False, True]


@pytest.mark.parametrize("damage", [None, b"", b'{"key": 3}', b"[" * 5000])
def test_without_a_whole_record_nothing_is_believed(command, tmp_path, damage):
    finish_unrecorded(command(), tmp_path / "run")
    record = tmp_path / "run/designs/00000/ended.json"
    record.unlink() if damage is None else record.write_bytes(damage)
    assert resume(command(), tmp_path / "run", 1).ok.all()
    assert lines_of(tmp_path / "solved") == ["0", "0"]


def test_a_record_of_another_command_or_design_is_not_used(command, tmp_path):
    finish_unrecorded(command(), tmp_path / "run")
    with pytest.warns(match="Evaluating 1 design again"):
        resume(command("--fine"), tmp_path / "run", 1)
    placed, (trial,) = open_trials(command(), tmp_path / "other", 1)
    placed.call(trial.x / 2, trial.id)
    with pytest.warns(match="Evaluating 1 design again"):
        resume(command(), tmp_path / "other", 1)
    assert len(lines_of(tmp_path / "solved")) == 4


def test_a_record_from_before_the_run_began_is_not_used(command, tmp_path):
    finish_unrecorded(command(), tmp_path / "run")
    record = tmp_path / "run/designs/00000/ended.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | {"written": 1e9}))
    resume(command(), tmp_path / "run", 1)
    assert lines_of(tmp_path / "solved") == ["0", "0"]


def test_a_result_of_the_wrong_form_can_be_fixed_on_either_side(command, tmp_path):
    finish_unrecorded(command(outputs={"f": {"pattern": r"g = (.*)"}}), tmp_path / "misread")
    assert resume(command(), tmp_path / "misread", 1).ok.all()
    assert lines_of(tmp_path / "solved") == ["0"]
    (tmp_path / "garble").touch()
    finish_unrecorded(command(), tmp_path / "garbled")
    (tmp_path / "garble").unlink()
    assert resume(command(), tmp_path / "garbled", 1).ok.all()


def test_a_subclass_that_works_out_its_own_results_is_not_read_from_files(command, tmp_path):
    class Doubled(ts.Command):
        def call(self, x, trial_id=None):
            return {"f": 2 * super().call(x, trial_id)["f"]}

    finish_unrecorded(command(kind=Doubled), tmp_path / "run")
    history = ts.minimize(command(kind=Doubled), "random", budget=1, path=tmp_path / "run").history
    assert history.F[0, 0] == 2 * history.X[0, 0]


def test_an_evaluation_that_is_still_running_is_waited_for_beside_new_ones(command, tmp_path):
    placed, (trial,) = open_trials(command(), tmp_path / "run", 1)
    (tmp_path / "hold").touch()

    def release():
        eventually(lambda: "1" in lines_of(tmp_path / "solved"))
        (tmp_path / "hold").unlink()

    with ThreadPoolExecutor(2) as elsewhere, ThreadPoolExecutor(2) as executor:
        elsewhere.submit(placed.call, trial.x, trial.id)
        assert eventually(lambda: lines_of(tmp_path / "solved"))
        elsewhere.submit(release)
        with pytest.warns(match="Waiting for 1 evaluation"):
            assert resume(command(), tmp_path / "run", 2, workers=executor).ok.all()
    assert lines_of(tmp_path / "solved") == ["0", "1"]


def test_a_program_that_exits_with_0_when_all_are_told_to_stop_is_not_believed(command, tmp_path):
    placed, (trial,) = open_trials(command(), tmp_path / "run", 1)
    (tmp_path / "hold").touch()
    before = psutil.Process().children()
    with ThreadPoolExecutor(1) as elsewhere:
        call = elsewhere.submit(placed.call, trial.x, trial.id)
        assert eventually(lambda: lines_of(tmp_path / "pid"))
        for child in sorted(set(psutil.Process().children()) - set(before), key=lambda one: one.name() == "sh"):
            os.kill(child.pid, signal.SIGTERM)
        assert "killed by SIGTERM. It exited with 0" in str(call.exception())
    (tmp_path / "hold").unlink()
    assert resume(command(), tmp_path / "run", 1).ok.all()


@pytest.mark.parametrize("arrives", [True, False])
def test_a_file_that_shows_late_is_not_read_in_part(command, tmp_path, monkeypatch, arrives):
    finish_unrecorded(command(), tmp_path / "run")
    log = tmp_path / "run/designs/00000/stdout.txt"
    whole = log.read_text()
    log.write_text("f = -1\n")
    if arrives:
        threading.Timer(0.3, log.write_text, [whole]).start()
    else:
        monkeypatch.setattr(endings, "LATE_SECONDS", 0.1)
    assert resume(command(), tmp_path / "run", 1).ok.all()
    assert len(lines_of(tmp_path / "solved")) == (1 if arrives else 2)
