"""Ending a process with all that it started. Run as a script, this file is a `Guard`'s process."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import Any

# How long a process has to tidy up, and return its licence, before it is killed.
GRACE_SECONDS = 2.0


def end_families(*pids: int) -> None:
    """End these processes, their descendants, and the orphans in their process groups."""
    import psutil

    members = []
    for pid in pids:
        with suppress(psutil.Error):
            head = psutil.Process(pid)
            members += [head, *head.children(recursive=True)]
    groups = {*pids, *(member.pid for member in members)} if os.name == "posix" else set()

    def running(member: Any) -> bool:
        with suppress(psutil.Error):
            return member.status() != psutil.STATUS_ZOMBIE
        return False

    for member in members:
        with suppress(psutil.Error):
            member.terminate()
    deadline = time.monotonic() + GRACE_SECONDS
    while any(map(running, members)) and time.monotonic() < deadline:
        time.sleep(0.01)
    for member in members:
        with suppress(psutil.Error):
            member.kill()
    for group in groups:
        with suppress(OSError):
            os.killpg(group, signal.SIGKILL)


def end_with(parent: int) -> None:
    """End this process when `parent` ends, even by `kill -9`. Unlike a `Guard`, it waits for the interpreter."""
    import psutil

    def watch() -> None:
        with suppress(psutil.Error):
            process = psutil.Process(parent)
            while process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def exit_reason(code: int) -> str:
    """An exit code in words, to follow a subject."""
    with suppress(ValueError):
        return f"was killed by {signal.Signals(-code).name}"
    return f"exited with code {code}"


class Guard:
    """Ends a process's family if this process dies first, even by `kill -9`.

    It is a small process that waits for its input to close. A thread would not do: compiled code can hold
    the interpreter for hours, and an external program has no thread of ours.
    """

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", __file__], stdin=subprocess.PIPE, bufsize=0, start_new_session=True
        )

    def watch(self, pid: int) -> None:
        assert self._process.stdin is not None
        self._process.stdin.write(b"%d\n" % pid)

    def close(self) -> None:
        with self._process:
            self._process.kill()


if __name__ == "__main__":
    end_families(*map(int, sys.stdin.read().split()))
