"""Starting a program, and ending it with all that it started. As a script, this is a `Guard`'s process."""

import math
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
WINDOWS = os.name == "nt"
# Windows' own numbers, which Python defines only there.
_NEW_PROCESS_GROUP, _CTRL_BREAK = 0x200, 1
_CRASHES = {0xC0000005: "an access violation", 0xC00000FD: "a stack overflow", 0xC0000135: "a missing DLL"}


def start_apart(words: list[str] | str, **settings: Any) -> subprocess.Popen[bytes]:
    """Start a process in a group of its own, so that Ctrl-C reaches only us, and is not mistaken for a crash."""
    settings |= {"creationflags": _NEW_PROCESS_GROUP} if WINDOWS else {"start_new_session": True}
    return subprocess.Popen(words, **settings)


def ends_within(process: subprocess.Popen[bytes], seconds: float) -> bool:
    """Wait for the process to end, in a way that Ctrl-C can cut short."""
    deadline = time.monotonic() + seconds
    while (left := deadline - time.monotonic()) > 0:
        with suppress(subprocess.TimeoutExpired):
            # On Windows, Python sees Ctrl-C only once a wait is over.
            process.wait(min(left, 0.2) if WINDOWS else None if left == math.inf else left)
            return True
    return False


def end_families(*pids: int, apart: bool = False) -> None:
    """End these processes, their descendants, and the orphans in their process groups.

    They are asked first, and killed after a grace period. `apart` says that they came from `start_apart`.
    """
    import psutil

    members = []
    for pid in pids:
        with suppress(psutil.Error):
            head = psutil.Process(pid)
            members += [head, *head.children(recursive=True)]
    groups = {*pids, *(member.pid for member in members)} if not WINDOWS else set()

    def running(member: Any) -> bool:
        with suppress(psutil.Error):
            return member.status() != psutil.STATUS_ZOMBIE
        return False

    for member in members:
        # Windows has no SIGTERM. Ctrl-Break goes to a whole group, and to the whole console unless the process
        # leads one. So a worker is ended outright, on which its own guard asks its program to stop.
        with suppress(psutil.Error, OSError, SystemError):
            if WINDOWS and apart and member.pid in pids:
                os.kill(member.pid, _CTRL_BREAK)
            elif not WINDOWS or member.pid in pids:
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
    if code >= 0xC0000000:
        return f"crashed with code 0x{code:08X}" + (f", {_CRASHES[code]}" if code in _CRASHES else "")
    with suppress(ValueError):
        return f"was killed by {signal.Signals(-code).name}"
    return f"exited with code {code}"


class Guard:
    """Ends a process's family if this process dies first, even by `kill -9`.

    It is a small process that waits for its input to close. A thread would not do: compiled code can hold
    the interpreter for hours, and an external program has no thread of ours.
    """

    def __init__(self, apart: bool = False) -> None:
        words = [sys.executable, "-P", __file__, *["apart"] * apart]
        self._process = start_apart(words, stdin=subprocess.PIPE, bufsize=0)

    def watch(self, pid: int) -> None:
        assert self._process.stdin is not None
        self._process.stdin.write(b"%d\n" % pid)

    @property
    def was_told_to_stop(self) -> bool:
        """Whether it got SIGTERM before it was closed. Nothing aims at it, so all our processes were sent that."""
        return self._process.returncode == -signal.SIGTERM

    def close(self) -> None:
        with self._process:
            self._process.kill()


if __name__ == "__main__":
    end_families(*map(int, sys.stdin.read().split()), apart="apart" in sys.argv)
