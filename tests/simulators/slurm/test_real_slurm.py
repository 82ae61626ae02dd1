"""Runs on a real SLURM. In each, every recorded value is that of a finished job, and none is solved twice."""

import json
import multiprocessing
import os
import random
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import torchsaea as ts
from tests.fakes import eventually, lines_of
from tests.one_node_slurm import CPUS
from tests.simulators.slurm.solver import Solver, slowly
from torchsaea.cli import main
from torchsaea.simulators.slurm import pool, queue


def command_line(environment, solver, budget, jobs):
    os.environ.update(environment)
    queue.QUERY_SECONDS = (0.1, 0.25)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.argv = ["torchsaea", "run", str(solver.file), f"--out={solver.run}", f"--budget={budget}", f"--workers={jobs}"]
    with open(solver.folder / "said", "a", buffering=1) as sys.stderr:
        sys.stdout = sys.stderr
        main()


@pytest.fixture(scope="module")
def drive(slurm_daemons):
    """Starts `torchsaea run` in a process that is forked from a server, which has loaded torch already."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__, "torchsaea.study.minimize", "torchsaea.results.findings", "regex"])
    drivers = []

    def start(solver, budget, jobs=None):
        environment = {"SLURM_CONF": str(slurm_daemons.config), "PATH": os.environ["PATH"]}
        drivers.append(context.Process(target=command_line, args=(environment, solver, budget, jobs or budget)))
        drivers[-1].start()
        return drivers[-1]

    yield start
    for driver in drivers:
        kill(driver)


def kill(driver):
    driver.kill()
    driver.join()


def left_running(drive, solver, count):
    """The ids of the jobs of a driver that was killed while they ran."""
    solver.hold()
    driver = drive(solver, count)
    assert eventually(lambda: len(solver.started) == count), (solver.folder / "said").read_text()
    kill(driver)
    return [job_id for _, job_id in sorted(solver.started)]


def finish(drive, solvers):
    """Resume these runs of one design side by side, since each spends its time waiting for SLURM."""
    for driver, solver in [(drive(solver, 1), solver) for solver in solvers]:
        driver.join(90)
        assert driver.exitcode == 0, (solver.folder / "said").read_text()
        solver.check_all_finished_once(1)


def have_ended(slurm, solver):
    return slowly(lambda: not {"PENDING", "RUNNING", "COMPLETING"} & set(slurm.jobs_in(solver.run).values()))


@pytest.fixture
def wrap(tmp_path, monkeypatch):
    """Puts a shell script in front of one of SLURM's programs. There, $real is the program itself."""
    folder = tmp_path / "bin"
    folder.mkdir()
    path = os.environ["PATH"]
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{path}")

    def write(program, script):
        (folder / program).write_text(f"#!/bin/sh\nreal={shutil.which(program, path=path)}\n{script}\n")
        (folder / program).chmod(0o755)

    return write


@pytest.fixture(scope="module", autouse=True)
def overdue(slurm_daemons, drive, tmp_path_factory):
    """A run whose job is past its wall time. SLURM looks for such jobs every 30 s, so other tests run meanwhile."""
    solver = Solver(tmp_path_factory.mktemp("overdue"), "--partition=high", "--time=1")
    (job_id,) = left_running(drive, solver, 1)
    slurm_daemons.call("scontrol", "update", f"JobId={job_id}", "EndTime=now+1")
    yield solver
    solver.release()


def test_a_driver_that_is_killed_at_random_moments_loses_and_repeats_nothing(slurm, drive, tmp_path):
    solver = Solver(tmp_path)
    rng = random.Random(0)
    journal = solver.run / "journal.jsonl"

    def progress():
        return journal.stat().st_size if journal.exists() else 0

    kills = 0
    while True:
        before = progress()
        driver = drive(solver, 10, 3)
        # A record in the journal comes just before a job is written, submitted or removed.
        assert eventually(lambda before=before, driver=driver: progress() > before or not driver.is_alive())
        time.sleep(rng.expovariate(1 / 0.05))
        kill(driver)
        if sum('"tell"' in line for line in lines_of(journal)) == 10:
            break
        kills += 1
        assert kills < 100, (tmp_path / "said").read_text()
    assert kills >= 3
    solver.check_all_finished_once(10)
    assert len(solver.started) == 10


def test_a_crash_during_sbatch_neither_loses_nor_doubles_the_job(slurm, drive, wrap, tmp_path):
    solvers = [Solver(tmp_path / "submitted"), Solver(tmp_path / "unsent")]
    wrap("sbatch", 'case "$*" in --test-only*) exit;; */submitted/*) $real "$@" > /dev/null;; esac; kill -9 $PPID')
    for driver in [drive(solver, 1) for solver in solvers]:
        driver.join(60)
        assert driver.exitcode == -signal.SIGKILL
    assert [len(slurm.jobs_in(solver.run)) for solver in solvers] == [1, 0]
    wrap("sbatch", 'exec $real "$@"')
    finish(drive, solvers)
    assert [len(slurm.jobs_in(solver.run)) for solver in solvers] == [1, 1]


def test_stopping_leaves_the_jobs_which_status_shows_and_cancel_ends(slurm, drive, cli, tmp_path):
    solver = Solver(tmp_path, "--licenses=solver")
    solver.hold(1)
    driver = drive(solver, 3)
    assert eventually(lambda: len(solver.started) == 2)
    assert slowly(lambda: len(ts.load(solver.run).history) == 1)
    code, _, err = cli("cancel", solver.run)
    assert code == 2 and "Stop it first" in err
    driver.terminate()
    driver.join(60)
    said = (tmp_path / "said").read_text()
    assert "SLURM keeps running this run's 2 jobs" in said and f"torchsaea cancel {solver.run}" in said

    script = "import sys; from torchsaea.cli import app; app(standalone_mode=False); assert 'torch' not in sys.modules"
    shown = subprocess.run([sys.executable, "-c", script, "status", solver.run], capture_output=True, text=True)
    assert shown.returncode == 0 and "1 running, 1 queued" in shown.stdout, shown.stderr
    assert cli("cancel", solver.run)[:2] == (0, "Cancelled 2 jobs.\n")
    assert have_ended(slurm, solver)
    jobs = json.loads(cli("status", solver.run, "--json")[1])["jobs"]
    assert (jobs["running"], jobs["queued"], jobs["ended"]) == (0, 0, 2)
    solver.release()
    solver.minimize(3, workers=ts.Slurm(3))
    solver.check_all_finished_once(3)


def test_jobs_that_slurm_has_forgotten_are_judged_by_their_files_even_in_a_local_run(slurm, drive, wrap, tmp_path):
    solver = Solver(tmp_path)
    _, second = left_running(drive, solver, 2)
    slurm.call("scancel", second)
    assert slowly(lambda: slurm.jobs_in(solver.run)[second] == "CANCELLED")
    # As if the solver had been the first to get the signal, and its exit with 0 had been recorded.
    (order,) = solver.run.glob("jobs/00001-*/job.json")
    (solver.run / "designs/00001/ended.json").write_text(json.dumps(json.loads(order.read_text())["plan"]))
    solver.release()
    assert have_ended(slurm, solver)
    wrap("squeue", "true")
    with pytest.warns(match=f"Trial 1 is issued again.* {second} was cancelled"):
        solver.minimize(2, workers=1)
    solver.check_all_finished_once(2)


def test_a_cancelled_job_is_issued_again_for_free_but_not_for_ever(slurm, tmp_path, monkeypatch):
    monkeypatch.setattr(pool, "REISSUES", 1)
    solver = Solver(tmp_path)
    solver.hold()

    def jobs_of(trial):
        return [job_id for one, job_id in solver.started if one == trial]

    def cancel():
        assert eventually(lambda: len(solver.started) == 2)
        slurm.call("scancel", *jobs_of(0), *jobs_of(1))
        assert eventually(lambda: len(solver.started) == 4)
        slurm.call("scancel", jobs_of(1)[1])
        assert slowly(lambda: len(ts.load(solver.run).history) == 1)

    with solver.meanwhile(cancel), pytest.warns(match="issued again, at no cost"):
        history = solver.minimize(2)
    assert history.ids.tolist() == [1, 0]
    assert "was cancelled. That makes 2 lost jobs" in history.errors[0]
    assert history.F[1, 0] == history.X[1, 0] and solver.solved == [0]


def test_a_pre_empted_job_starts_afresh_whether_it_is_requeued_killed_or_given_notice(slurm, drive, tmp_path):
    options = ("--requeue", "--no-requeue", "--partition=grace")
    solvers = [Solver(tmp_path / option, option, "--cpus-per-task=2") for option in options]
    # With a grace time, only the step of srun gets SIGTERM. It exits with 0, and SLURM shows the job as completed.
    solvers[2].file.write_text(solvers[2].file.read_text().replace('["sh"', '["srun", "sh"'))
    for solver in solvers:
        solver.hold()
    drivers = [drive(solver, 1) for solver in solvers]
    assert eventually(lambda: all(solver.started for solver in solvers))
    for driver in drivers:
        kill(driver)
    # One CPU may be that of the overdue job.
    urgent = slurm.occupy("--partition=high", f"--cpus-per-task={CPUS - 1}")
    for solver in solvers:
        solver.release()
    slurm.call("scancel", urgent)
    # SLURM would hold the requeued job back for two minutes.
    slurm.call("scontrol", "update", f"JobId={solvers[0].started[0][1]}", "StartTime=now+2")
    finish(drive, solvers)
    for solver, jobs in zip(solvers, (1, 2, 2), strict=True):
        assert (len(solver.started), len(slurm.jobs_in(solver.run))) == (2, jobs)
        assert sorted(path.name for path in (solver.run / "designs").iterdir()) == ["00000", "00000-2"]


def test_in_a_full_queue_the_time_out_starts_with_the_job(slurm, tmp_path):
    solver = Solver(tmp_path, "--licenses=solver")
    other = slurm.occupy("--licenses=solver")
    solver.hold(1)

    def make_room():
        assert slowly(lambda: list(slurm.jobs_in(solver.run).values()) == ["PENDING"] * 2)
        time.sleep(1.2)
        slurm.call("scancel", other)
        assert slowly(lambda: len(ts.load(solver.run).history) == 2)

    with solver.meanwhile(make_room):
        history = solver.minimize(2, timeout=1)
    errors = dict(zip(history.ids, history.errors, strict=True))
    assert errors[0] is None and "timed out after 1 s" in errors[1]
    assert have_ended(slurm, solver)


def test_a_job_that_outgrows_its_memory_is_a_failure_with_that_cause(slurm, tmp_path):
    solver = Solver(tmp_path, "--mem=200M", "--acctg-freq=task=1")
    (tmp_path / "greedy-0").touch()
    with pytest.raises(ts.EvaluationError, match="killed for lack of memory"):
        solver.minimize(1)
    assert len(solver.started) == 1


def test_jobs_of_an_older_command_are_neither_used_nor_cancelled_unasked(slurm, drive, cli, tmp_path):
    solver = Solver(tmp_path)
    left_running(drive, solver, 1)
    solver.file.write_text(solver.file.read_text().replace('"{{python}}"', '"{{python}}", "--fine"'))
    with pytest.raises(ts.InputError, match="still has 1 job with the old ones"):
        solver.minimize(1)
    solver.release()
    assert have_ended(slurm, solver)
    with pytest.warns(match="Evaluating 1 design again"):
        solver.minimize(1)
    assert solver.solved == [0, 0]


def test_the_job_of_a_discarded_trial_is_not_left_behind(slurm, drive, cli, tmp_path):
    solver = Solver(tmp_path)
    (job_id,) = left_running(drive, solver, 1)
    assert cli("discard", solver.run, 0)[0] == 0
    solver.hold(0)
    (tmp_path / "hold").unlink()
    with pytest.warns(match="Cancelling 1 job"):
        assert solver.minimize(1).ids.tolist() == [1]
    assert have_ended(slurm, solver) and slurm.jobs_in(solver.run)[job_id] == "CANCELLED"


def test_check_tries_a_job_and_no_option_or_path_reaches_a_shell(slurm, cli, tmp_path, monkeypatch):
    folder = tmp_path / "it's a|$(touch hit) `touch hit`;é"
    folder.mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setenv("SQUEUE_PARTITION", "high")
    comment = f"$(touch {tmp_path}/hit); `touch {tmp_path}/hit`\ntouch {tmp_path}/hit"
    solver = Solver(folder, "--comment", comment, "-p", "low", "--job-name=$(touch hit)", "--export=NONE")
    code, out, err = cli("check", solver.file, "t=0.25", "--json")
    assert code == 0, out + err
    found = json.loads(out)
    assert found["outputs"]["f"]["value"] == 0.25
    assert Path(found["folder"]).is_relative_to(folder / "runs")
    ((_, job_id),) = solver.started
    assert f"Comment={comment}" in slurm.call("scontrol", "show", "job", job_id)
    assert not list(tmp_path.rglob("hit"))


@pytest.mark.parametrize(
    ("option", "cause"),
    [("--partition=lwo", "invalid partition"), ("--partiton=low", "unrecognized option")],
)
def test_options_that_slurm_refuses_spend_nothing(slurm, cli, tmp_path, option, cause):
    solver = Solver(tmp_path, option)
    code, _, err = cli("run", solver.file, "--budget=2", "--out", solver.run)
    assert code == 2 and "SLURM refuses the job" in err and cause in err, err
    assert not solver.run.exists() and not slurm.jobs_in(tmp_path)


def test_a_job_that_reaches_its_wall_time_is_a_failure_with_that_cause(slurm, overdue, wrap, tmp_path):
    assert have_ended(slurm, overdue)
    forgotten = Solver(tmp_path)
    forgotten.file = overdue.file
    shutil.copytree(overdue.run, forgotten.run)
    for solver in (overdue, forgotten):
        with pytest.raises(ts.EvaluationError, match=r"The job \d+ was killed at its wall time"):
            solver.minimize(1)
        assert "DUE TO TIME LIMIT" in (solver.run / "designs/00000/slurm.out").read_text()
        wrap("squeue", "true")
    assert len(overdue.started) == 1


def test_a_restart_of_the_controller_loses_nothing(slurm, tmp_path, recwarn, monkeypatch):
    # So squeue gives up sooner. The node keeps its own, longer patience.
    (tmp_path / "slurm.conf").write_text(slurm.config.read_text().replace("MessageTimeout=4", "MessageTimeout=2"))
    monkeypatch.setenv("SLURM_CONF", str(tmp_path / "slurm.conf"))
    solver = Solver(tmp_path)
    solver.hold()

    def restart():
        assert eventually(lambda: len(solver.started) == 2)
        slurm.stop_controller()
        try:
            solver.release()
            assert eventually(lambda: any("SLURM does not answer" in str(one.message) for one in recwarn))
        finally:
            slurm.start_controller()

    with solver.meanwhile(restart):
        solver.minimize(3, jobs=2)
    solver.check_all_finished_once(3)
    assert len(solver.started) == 3
