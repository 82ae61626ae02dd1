"""Small problems and process checks for the tests of runs. Workers import this, so it avoids torch."""

import contextlib
import io
import sys
import time
from pathlib import Path
from unittest import mock

import psutil

from torchsaea.problems.problem import Problem

QUICK = "asf-de:population=8,generations=2"


def bowl(x):
    return [float((x**2).sum()), float(((x - 1) ** 2).sum())]


def problem_of(fn=bowl, n_var=3):
    return Problem(fn, [(0, 1)] * n_var, n_obj=2)


def eventually(condition, seconds=60):
    """Whether `condition` comes true. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.005)
    return bool(condition())


def lines_of(path):
    return Path(path).read_text().splitlines() if Path(path).exists() else []


def append(path, text):
    with open(path, "a") as file:
        file.write(f"{text}\n")


def all_end(pids):
    def ended(pid):
        with contextlib.suppress(psutil.NoSuchProcess):
            return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
        return True

    return bool(pids) and eventually(lambda: all(map(ended, pids)), seconds=20)


def torchsaea(*arguments):
    """The exit code, output and errors of the command line, run in this process."""
    from torchsaea.cli import main

    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["torchsaea", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as exit:
            return exit.code, out.getvalue(), err.getvalue()
    raise AssertionError("The command did not exit.")
