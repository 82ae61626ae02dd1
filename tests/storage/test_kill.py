"""Real processes and real signals. Each is forked from a server that has loaded torch already."""

import itertools
import json
import multiprocessing
import os
import random
import shutil
import signal
import sys
import time
import warnings

import numpy as np
import pytest

import torchsaea as ts
from tests.fakes import QUICK, all_end, append, bowl, eventually, lines_of, problem_of
from tests.storage.test_format import SAMPLE, WING
from torchsaea.cli import main

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

SETTINGS = {"algorithm": QUICK, "budget": 90, "batch_size": 2, "retries": 1, "seed": 3}
HEAD = '[variables]\nx = { low = 0, high = 1 }\n[objectives]\nf = "min"\n[simulator]\n'


@pytest.fixture
def start():
    context, started = multiprocessing.get_context("forkserver"), []
    context.set_forkserver_preload(["torchsaea.study.minimize", "torchsaea.cli", "pytest"])

    def start(target, *arguments):
        started.append(context.Process(target=target, args=arguments))
        started[-1].start()
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.join()


def patchy_bowl(x):
    return None if x[0] > 0.85 else bowl(x)


def logged_run(folder, log):
    def fn(x):
        append(log, x.tolist())
        time.sleep(0.002)
        return patchy_bowl(x)

    ts.minimize(problem_of(fn), path=folder, **SETTINGS)


def command_line(folder, *arguments):
    os.setsid()
    os.chdir(folder)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for descriptor, name in [(1, "out.txt"), (2, "err.txt")]:
        os.dup2(os.open(name, os.O_WRONLY | os.O_CREAT), descriptor)
    sys.argv = ["torchsaea", *arguments]
    main()


def test_kills_at_random_moments_lose_and_repeat_nothing(tmp_path, start):
    whole = ts.minimize(problem_of(patchy_bowl), **SETTINGS).history
    designs, saved, kills = whole.X.tolist(), 0, 0
    while saved < len(designs):
        log = tmp_path / f"calls-{kills}"
        process, calls = start(logged_run, tmp_path / "run", log), random.randint(1, 24)
        eventually(lambda: len(lines_of(log)) >= calls or not process.is_alive())  # noqa: B023
        time.sleep(random.uniform(0, 0.01))
        process.kill()
        process.join()
        assert process.exitcode in (0, -signal.SIGKILL)
        called = [json.loads(line) for line in lines_of(log)]
        # It carried on from the first unsaved evaluation, and only the one under way is still unsaved.
        assert called == designs[saved : saved + len(called)]
        before, saved = saved, len(ts.load(tmp_path / "run").history)
        assert before + len(called) - saved in (0, 1)
        kills += 1
    history = ts.load(tmp_path / "run").history
    assert kills > 1 and not whole.ok.all()
    for part in ("X", "F", "ids"):
        np.testing.assert_array_equal(getattr(history, part), getattr(whole, part))


def revised_wing():
    variables = WING.variables | {"t": ts.Real(1, 5), "alloy": ts.Choice(["ti", "steel"]), "w": ts.Real(0, 2)}
    return ts.Problem(WING.fn, variables=variables, objectives=WING.objectives, constraints=["stress"], name="wing")


def revise_until_killed(folder, syncs):
    """Move the sample from format 1 and revise it, and die at a sync with half of the last write on disk."""

    def sync(descriptor):
        nonlocal syncs
        if (syncs := syncs - 1) < 0:
            journal = folder / "journal.jsonl"
            if os.path.sameopenfile(descriptor, os.open(journal, os.O_RDONLY)):
                os.truncate(journal, journal.stat().st_size - 20)
            os.kill(os.getpid(), signal.SIGKILL)

    os.fsync = sync
    ts.Study(revised_wing(), "random", path=folder, revise={"w": 1})


def test_a_kill_at_any_step_of_an_upgrade_or_a_revision_loses_nothing(tmp_path, start):
    kept, states = ts.load(SAMPLE).to_dataframe().drop(columns=["feasible", "front", "status"]), []
    for syncs in itertools.count():
        folder = shutil.copytree(SAMPLE, tmp_path / str(syncs))
        (process := start(revise_until_killed, folder, syncs)).join()
        table = ts.load(folder).to_dataframe()
        assert table[kept.columns].equals(kept)
        states.append((json.loads(lines_of(folder / "journal.jsonl")[0])["format"], "w" in table))
        with warnings.catch_warnings(action="ignore"):
            table = ts.minimize(revised_wing(), "random", budget=7, path=folder, revise={"w": 1}).to_dataframe()
        assert table[kept.columns][:6].equals(kept) and len(table) == 9 and (table.w[:6] == 1).all()
        if process.exitcode == 0:
            break
        assert process.exitcode == -signal.SIGKILL
    assert list(dict.fromkeys(states)) == [(1, False), (4, False), (4, True)]


def start_stuck_run(tmp_path, start, simulator, workers):
    """A run whose first two trials finish, and whose others hang with a child process."""
    (tmp_path / "p.toml").write_text(HEAD + simulator)
    (tmp_path / "stuck.sh").write_text(
        f'if [ $1 -lt 2 ]; then echo $1; exit; fi\nsleep 600 &\necho $$ $! >> "{tmp_path}/pids"\nwait\n'
    )
    arguments = [
        "run",
        "p.toml",
        "--algorithm",
        "random",
        "--budget",
        "9",
        "--workers",
        str(workers),
        "--json",
    ]
    process = start(command_line, tmp_path, *arguments)
    assert eventually(lambda: len(lines_of(tmp_path / "pids")) == workers)
    return process, (tmp_path / "pids").read_text().split()


@pytest.mark.parametrize(("number", "workers"), [(signal.SIGINT, 1), (signal.SIGINT, 2), (signal.SIGTERM, 2)])
def test_a_signal_stops_the_command_line_cleanly(tmp_path, start, number, workers):
    process, pids = start_stuck_run(tmp_path, start, 'command = "sh stuck.sh {{id}}"', workers)
    os.killpg(process.pid, number)  # as a terminal does
    process.join()
    assert process.exitcode == 128 + number
    assert lines_of(tmp_path / "err.txt") == [
        "Stopped after 2 of 9 evaluations, which are saved in runs/p. Run the same command again to resume."
    ]
    summary = json.loads((tmp_path / "out.txt").read_text())
    assert (summary["evaluations"], summary["failed"], summary["interrupted"]) == (2, 0, True)
    assert len(lines_of(tmp_path / "runs/p/evaluations.csv")) == 3
    assert all_end(pids)


def test_a_simulator_does_not_outlive_a_killed_run(tmp_path, start):
    process, pids = start_stuck_run(tmp_path, start, 'command = "sh stuck.sh {{id}}"', 1)
    time.sleep(0.5)  # the guard hears of a program just after it starts
    process.kill()
    assert all_end(pids)


def test_workers_in_compiled_code_do_not_outlive_a_killed_run(tmp_path, start):
    # PyDLL keeps hold of the interpreter, as much Fortran does.
    (tmp_path / "stuck.py").write_text(
        "import ctypes, os\ndef f(design):\n"
        "    with open('pids', 'a') as file: print(os.getpid(), file=file)\n"
        "    ctypes.PyDLL(None).sleep(600)\n"
    )
    process, pids = start_stuck_run(tmp_path, start, 'function = "stuck.py:f"', 2)
    process.kill()
    assert all_end(pids)
