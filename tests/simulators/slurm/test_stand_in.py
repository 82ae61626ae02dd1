"""What a real SLURM of one node cannot be made to do, with scripts in its place; and input that is refused."""

import itertools
import os
import subprocess
import time
from types import SimpleNamespace

import pytest

import torchsaea as ts
from tests.fakes import eventually, lines_of, problem_of
from tests.simulators.slurm.solver import Solver
from torchsaea.simulators.command import endings
from torchsaea.simulators.slurm import pool, queue

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs a POSIX shell")

# Each submission runs the next line of the file `plan`. There, `run` runs the job, and `show` lists it in a state.
SBATCH = """#!/bin/sh
cd "$(dirname "$0")"
test "$1" = --test-only && exit
for word; do case "$word" in --chdir=*) folder="${word#--chdir=}";; esac; done
cat > script
echo >> submissions
id=$(wc -l < submissions)
run() { sh script > "$folder/slurm.out" 2>&1; }
show() { echo "$id|$1|N/A|${2:-None}|$folder" >> listing; }
eval "$(sed -n "${id}p" plan)"
echo "a line of the site's own"
echo "$id;cluster"
"""
SQUEUE = '#!/bin/sh\ncd "$(dirname "$0")"\necho >> queries\ntouch listing\ncat listing\n'
FINISH = "run; show COMPLETED"


@pytest.fixture
def scheduler(tmp_path, monkeypatch):
    """Takes the shell commands for each submission in turn, and returns the folder of the stand-in."""
    folder = tmp_path / "bin"
    folder.mkdir()
    for name, text in {"sbatch": SBATCH, "squeue": SQUEUE, "scancel": "#!/bin/sh\n"}.items():
        (folder / name).write_text(text)
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(queue, "QUERY_SECONDS", (0.01, 0.05))

    def plan(*lines):
        (folder / "plan").write_text("\n".join(lines) + "\n")
        return folder

    return plan


def test_a_failed_node_costs_nothing_and_its_record_is_not_believed(scheduler, tmp_path):
    scheduler("run; show NODE_FAIL", FINISH)
    solver = Solver(tmp_path)
    with pytest.warns(match="The job 1 lost its node"):
        assert solver.minimize(1).ok.tolist() == [True]
    assert endings.Ending.read(solver.run / "designs/00000").interrupted


@pytest.mark.parametrize(
    "afterwards", ["show OUT_OF_MEMORY", 'echo "error: Detected 1 oom-kill event(s) in 1.batch" > "$folder/slurm.out"']
)
def test_a_script_that_outlives_its_solvers_kill_for_memory_is_a_failure(scheduler, tmp_path, afterwards):
    scheduler(f"run; {afterwards}")
    with pytest.raises(ts.EvaluationError, match="killed for lack of memory"):
        Solver(tmp_path).minimize(1)


@pytest.mark.parametrize("file", ["ended.json", "stdout.txt"])
def test_files_that_show_late_are_waited_for(scheduler, tmp_path, file):
    solver = Solver(tmp_path)
    path = solver.run / "designs/00000" / file
    folder = scheduler(f"run; mv {path} late; head -c 7 late > {path}; show COMPLETED")

    def deliver():
        assert eventually(lambda: len(lines_of(folder / "queries")) >= 3)
        (folder / "late").replace(path)

    with solver.meanwhile(deliver):
        solver.minimize(1)
    solver.check_all_finished_once(1)


@pytest.mark.parametrize(
    ("line", "log"),
    [
        ("slurmstepd: error: *** STEP 1.0 ON n7 CANCELLED AT 2026-03-01T10:00:00 ***", "stderr.txt"),
        ("slurmstepd: error: Detected 1 oom_kill event in StepId=1.0.", "log.solver"),
    ],
)
def test_a_killed_step_is_not_believed_though_the_script_exits_with_0(scheduler, cli, tmp_path, line, log):
    solver = Solver(tmp_path)
    solver.file.write_text(solver.file.read_text().replace("[outputs]", 'logs = ["log.*"]\n[outputs]'))
    (tmp_path / "solver.sh").write_text(f"echo f = -1; echo '{line}' >> {log}")
    # SLURM has forgotten the first job, which may therefore have been pre-empted.
    scheduler("run", FINISH)
    with (
        pytest.raises(ts.EvaluationError, match=f"job 2 had a step of srun killed: {log} says"),
        pytest.warns(match="issued again.*job 1 had a step"),
    ):
        solver.minimize(1)
    with pytest.warns(match=r"Read 0 designs again: 0 changed\.$"):
        assert not solver.minimize(1, reread=True).ok.any()


def test_a_job_that_squeue_shows_late_is_waited_for(scheduler, tmp_path, monkeypatch):
    folder = scheduler('echo "1|RUNNING|N/A|None|$folder" > late')
    seconds = [0.0]

    def sleep(duration):
        seconds[0] += 10
        if seconds[0] == 30:
            (folder / "late").replace(folder / "listing")
        if seconds[0] == 2 * endings.LATE_SECONDS:
            subprocess.run(["sh", folder / "script"], check=True)
            (folder / "listing").write_text((folder / "listing").read_text().replace("RUNNING", "COMPLETED"))

    monkeypatch.setattr(queue, "time", SimpleNamespace(monotonic=lambda: seconds[0], sleep=sleep))
    solver = Solver(tmp_path)
    solver.minimize(1)
    solver.check_all_finished_once(1)


def test_a_limit_on_submissions_is_waited_out_and_a_slow_answer_doubles_nothing(scheduler, tmp_path):
    refuse = "echo 'sbatch: error: QOSMaxSubmitJobPerUserLimit' >&2; exit 1"
    time_out = f"{FINISH}; echo 'sbatch: error: Socket timed out on send/recv operation' >&2; exit 1"
    scheduler(*[refuse] * (pool.REISSUES + 2), time_out)
    solver = Solver(tmp_path)
    with pytest.warns(match="cannot take a job just now.*QOSMaxSubmit"):
        solver.minimize(1)
    solver.check_all_finished_once(1)


def test_jobs_that_cannot_work_stop_the_run_and_blame_no_design(scheduler, tmp_path):
    scheduler(*["show FAILED"] * (pool.REISSUES + 1))
    solver = Solver(tmp_path)
    with pytest.raises(ts.EvaluationError, match=r"still pending.*may not see the run's folder"), pytest.warns():
        solver.minimize(1)
    assert len(ts.load(solver.run).history) == 0


def test_a_job_without_disk_space_stops_the_run_and_blames_no_design(scheduler, tmp_path):
    scheduler("run; show FAILED")
    solver = Solver(tmp_path)
    (tmp_path / "solver.sh").write_text("echo No space left on device >&2")
    with pytest.raises(OSError, match="Trial 0 is still pending: No space left"):
        solver.minimize(1)
    assert len(ts.load(solver.run).history) == 0


def test_long_jobs_cost_two_queries_a_minute_however_many_they_are(scheduler, tmp_path, monkeypatch):
    folder = scheduler("show PENDING PartitionTimeLimit", *["show RUNNING"] * 19)
    monkeypatch.undo()
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    seconds = [0.0]
    queries = {}

    def sleep(duration):
        seconds[0] += duration
        queries.setdefault(len(lines_of(folder / "queries")), seconds[0])
        if seconds[0] > 600:
            raise KeyboardInterrupt

    monkeypatch.setattr(queue, "time", SimpleNamespace(monotonic=lambda: seconds[0], sleep=sleep))
    with pytest.raises(KeyboardInterrupt) as stop, pytest.warns(match="job 1 will not start by itself.*TimeLimit"):
        Solver(tmp_path).minimize(20)
    gaps = [later - earlier for earlier, later in itertools.pairwise(queries.values())]
    assert min(gaps) >= 2 and gaps[-15:] == pytest.approx([30] * 15) and len(gaps) < 32
    assert "SLURM keeps running this run's 20 jobs" in stop.value.__notes__[-1]


def test_status_and_cancel_say_when_slurm_does_not_answer(scheduler, cli, tmp_path):
    folder = scheduler("show RUNNING", "echo 'sbatch: error: Invalid account' >&2; exit 1")
    solver = Solver(tmp_path)
    with pytest.raises(ts.InputError, match=r"SLURM refuses the job.*Invalid account"):
        solver.minimize(2)
    (folder / "squeue").write_text("#!/bin/sh\necho Unable to contact slurm controller >&2; exit 1")
    code, out, _ = cli("status", solver.run)
    assert code == 0 and "1, in a state that is not known: Unable to contact" in out
    code, _, err = cli("cancel", solver.run)
    assert code == 1 and "could not be cancelled: Unable to contact" in err


def test_check_says_at_once_why_its_job_waits_and_cancels_it_on_ctrl_c(scheduler, cli, tmp_path, monkeypatch):
    folder = scheduler("show PENDING PartitionTimeLimit")
    (folder / "scancel").write_text(f'#!/bin/sh\necho "$@" > {folder}/cancelled')
    monkeypatch.chdir(tmp_path)

    def sleep(seconds):
        if (folder / "queries").exists():
            raise KeyboardInterrupt

    monkeypatch.setattr(queue, "time", SimpleNamespace(monotonic=time.monotonic, sleep=sleep))
    code, _, err = cli("check", Solver(tmp_path).file)
    assert code == 130 and "Warning: The job 1 will not start by itself" in err
    assert lines_of(folder / "cancelled") == ["--quiet 1"]
    assert not list(tmp_path.glob("runs/check-*/*"))


def test_what_cannot_run_as_jobs_is_refused_before_anything_is_written(tmp_path, monkeypatch):
    command = Solver(tmp_path).problem
    monkeypatch.setenv("PATH", str(tmp_path))
    for problem, settings, cause in [
        (command, {"path": tmp_path / "run"}, "sbatch is not on the PATH"),
        (command, {}, "needs a run folder"),
        (command, {"path": tmp_path / "run", "in_flight": 2}, "in_flight goes with an executor"),
        (command, {"path": tmp_path / "run%j"}, "has the character '%'"),
        (problem_of(), {"path": tmp_path / "run"}, "through Dask"),
    ]:
        with pytest.raises(ts.InputError, match=cause):
            ts.minimize(problem, budget=2, workers=ts.Slurm(2), **settings)
    assert not list(tmp_path.glob("run*"))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--time=5", "must be a list"),
        (["--time", 5], "must be a list"),
        (["job.sh"], "not an option"),
        (["--time=5", "job.sh"], "not an option"),
        (["--time=5 --mem=1G"], "an item of its own"),
        (["--time 5"], "an item of its own"),
        (["-p short"], "an item of its own"),
        (["--"], "an item of its own"),
        (["--comment=\0"], "no program can be given"),
        (["--wrap=touch x"], "--wrap cannot be used"),
        (["--arr=1-9"], "--arr cannot be used"),
        (["-o", "log"], "-o cannot be used"),
    ],
)
def test_bad_options_are_refused_in_python_and_in_a_file(cli, tmp_path, options, cause):
    with pytest.raises(ts.InputError, match=cause):
        ts.Slurm(2, options)
    if cause != "must be a list":
        code, _, err = cli("run", Solver(tmp_path, *options).file, "--budget=2")
        assert code == 2 and "slurm.options" in err and cause in err
