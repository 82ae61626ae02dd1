"""Windows cannot be run here, so these tests fake its answers, and check what is asked of it."""

import os
import subprocess
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import torchsaea as ts
from tests.fakes import torchsaea
from torchsaea.simulators import processes
from torchsaea.simulators.command import shells
from torchsaea.simulators.pools import workers

CMD = r'"C:\Windows\System32\cmd.exe" /d /v:off /s /c '


@pytest.fixture(autouse=True)
def windows(monkeypatch):
    monkeypatch.setattr(processes, "WINDOWS", True)
    monkeypatch.setenv("SYSTEMROOT", r"C:\Windows")


@pytest.fixture
def started(monkeypatch):
    """The line and settings of each process. One ends on its third wait, and none is really started."""
    calls = []

    class Process(SimpleNamespace):
        def __init__(self, line, **settings):
            super().__init__(line=line, settings=settings, waits=[], pid=0, returncode=None, kill=int)
            self.stdin = SimpleNamespace(write=len)
            calls.append(self)

        def wait(self, timeout=None):
            self.waits.append(timeout)
            if len(self.waits) < 3:
                raise subprocess.TimeoutExpired(self.line, timeout)
            self.settings["stdout"].write(b"f = 1\r\n")
            self.returncode = 0

        def __enter__(self):
            pass

        def __exit__(self, *exception):
            pass

    monkeypatch.setattr(subprocess, "Popen", Process)
    return calls


def command(folder, *words, options=("a", "b")):
    return ts.Command(words, variables={"kind": ts.Choice(options)}, objectives=["f"], here=folder, folder=folder)


@pytest.mark.parametrize("file", ["solver.exe", "solver.bat", "solver.cmd"])
def test_a_program_beside_the_problem_is_found_with_or_without_its_ending(tmp_path, file):
    (tmp_path / file).touch()
    (tmp_path / "solver").mkdir()
    for word in (file, "solver", "./solver"):
        assert shells.find_program(word, tmp_path) == str(tmp_path / file)


def test_a_file_that_windows_cannot_start_is_refused(tmp_path):
    (tmp_path / "solver.py").touch(0o755)
    with pytest.raises(ts.InputError, match=r"not executable\. Put its interpreter"):
        command(tmp_path, "solver.py")


def test_ctrl_c_reaches_us_but_neither_the_solver_nor_its_guard(tmp_path, started):
    for name in ("mpiexec.exe", "solver.exe"):
        (tmp_path / name).touch()
    assert command(tmp_path, "mpiexec", "solver.exe", "{{kind}}").call(np.zeros(1), 0) == {"f": 1}
    guard, solver = started
    assert solver.line == [str(tmp_path / "mpiexec.exe"), str(tmp_path / "solver.exe"), "a"]
    assert guard.line[-1] == "apart"
    assert guard.settings["creationflags"] == solver.settings["creationflags"] == 0x200
    assert len(solver.waits) == 3 and max(solver.waits) < 1


@pytest.mark.parametrize(
    ("option", "passed"),
    [
        ("1.5e-3", "1.5e-3"),
        ("R&D", '"R&D"'),
        ("a|b>c^d!e!(f)", '"a|b>c^d!e!(f)"'),
        ("t=1,2", '"t=1,2"'),
        ("", '""'),
        ("C:\\my files\\", '"C:\\my files\\\\"'),
    ],
)
def test_a_batch_files_arguments_stay_text(tmp_path, started, option, passed):
    (here := tmp_path / "R&D").mkdir()
    (here / "run.bat").touch()
    (here / "cmd.exe").touch()
    for words in (["run"], ["cmd", "/c", "run.bat"]):
        command(here, *words, "{{kind}}", options=[option, "b"]).call(np.zeros(1), 0)
        assert started[-1].line == f'{CMD}""{here / "run.bat"}" {passed}"'


@pytest.mark.parametrize("option", ['6" pipe', "%PATH%", "a\nb"])
def test_what_cmd_would_act_on_is_refused_before_any_evaluation(tmp_path, option):
    (tmp_path / "run.cmd").touch()
    with pytest.raises(ts.InputError, match="A batch file cannot be given"):
        command(tmp_path, "run.cmd", "{{kind}}", options=["plain", option])
    command(tmp_path, "run.cmd", options=["plain", option])


@pytest.mark.parametrize(
    ("apart", "obeys", "expected"),
    [
        (True, True, ["break 1 to 10"]),
        (True, False, ["break 1 to 10", "wait", "kill 10", "kill 11"]),
        (False, False, ["terminate 10", "wait", "kill 11"]),
    ],
)
def test_a_solver_is_asked_to_stop_and_given_time_before_it_is_killed(monkeypatch, apart, obeys, expected):
    events, alive = [], {10, 11}

    def end(how, pid):
        if pid in alive:
            alive.remove(pid)
            events.append(f"{how} {pid}")

    def process(pid):
        return SimpleNamespace(
            pid=pid,
            children=lambda recursive: [process(11)],
            status=lambda: psutil.STATUS_RUNNING if pid in alive else psutil.STATUS_ZOMBIE,
            terminate=lambda: end("terminate", pid),
            kill=lambda: end("kill", pid),
        )

    def signal(pid, event):
        events.append(f"break {event} to {pid}")
        if obeys:
            alive.clear()

    monkeypatch.setattr(psutil, "Process", process)
    monkeypatch.setattr(os, "kill", signal)
    monkeypatch.delattr(os, "killpg", raising=False)
    monkeypatch.setattr(processes, "GRACE_SECONDS", 1)
    clock = SimpleNamespace(monotonic=lambda: events.count("wait"), sleep=lambda _: events.append("wait"))
    monkeypatch.setattr(processes, "time", clock)
    processes.end_families(10, apart=apart)
    assert events == expected


def test_more_workers_than_windows_can_wait_on_are_all_heard(monkeypatch):
    def wait(pipes, timeout):
        if len(pipes) > 61:
            raise ValueError("need at most 63 handles")
        return []

    def worker(parcel):
        made = SimpleNamespace(ready=True, trial=None, started=0, pipe=None, outcome=lambda timeout: "done")
        made.start = lambda trial: setattr(made, "trial", trial)
        made.process = SimpleNamespace(is_alive=lambda: True)
        return made

    monkeypatch.setattr(workers, "Worker", worker)
    monkeypatch.setattr(workers.connection, "wait", wait)
    pool = workers.WorkerPool(ts.Problem(sum, [(0, 1)], 1), 100, None)
    for trial in range(100):
        pool.submit(trial)
    pool.wait()
    assert [trial for trial, _ in pool.finished()] == list(range(100))


def test_a_crash_is_told_in_words():
    assert processes.exit_reason(3221225477) == "crashed with code 0xC0000005, an access violation"


def test_a_line_keeps_its_backslashes():
    line = r"""C:\bin\solver.exe "C:\my files\" '\\server\a b' #1"""
    assert shells.split(line) == [r"C:\bin\solver.exe", "C:\\my files\\", r"\\server\a b", "#1"]


def test_printed_commands_have_the_platforms_quotes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert 'torchsaea run "my wing.toml"' in torchsaea("init", "my wing")[1]
    assert shells.quoted("run", r"runs\wing", "gain >= 1") == r'run runs\wing "gain >= 1"'
    monkeypatch.setattr(processes, "WINDOWS", False)
    assert shells.quoted("run", "runs/wing", "gain >= 1") == "run runs/wing 'gain >= 1'"
