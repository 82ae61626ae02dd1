"""Local worker processes. Each has a pipe of its own, so one that dies or hangs fails only its own trial."""

import math
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import connection
from time import monotonic
from typing import Any

from joblib.externals.loky.backend import get_context

from torchsaea.common.errors import InputError
from torchsaea.problems.problem import Problem
from torchsaea.problems.trial import Trial
from torchsaea.simulators import processes
from torchsaea.simulators.attempts import Outcome, attempt
from torchsaea.simulators.disk import NoRoom
from torchsaea.simulators.pools.parcels import Parcel
from torchsaea.simulators.processes import GRACE_SECONDS, Guard, end_families, exit_reason

# A dead worker's children may hold its pipe open, so its death is also looked for this often.
POLL_SECONDS = 0.25
# Windows waits on at most 64 handles, and Python needs some of them. Further workers are polled, this often.
WINDOWS_PIPES, WINDOWS_POLL_SECONDS = 60, 0.02


class WorkerPool:
    """Up to `size` processes, started as they are needed and replaced when they die or run out of time."""

    outlives_run = False

    def __init__(self, problem: Problem, size: int, timeout: float | None) -> None:
        self.size, self._parcel, self._timeout = size, Parcel(problem), timeout or math.inf
        self._workers = [first := Worker(self._parcel)]
        try:
            # One worker shows whether the problem can be loaded, before anything is spent.
            while not first.ready:
                first.pipe.poll(POLL_SECONDS)
                if (death := first.outcome(math.inf)) is not None:
                    raise InputError(f"The problem cannot be loaded in a worker process. {death.error}")
        except BaseException:
            self.close()
            raise

    @property
    def running(self) -> int:
        return len(self._busy())

    def submit(self, trial: Trial) -> None:
        for worker in [one for one in self._workers if one.trial is None and not one.process.is_alive()]:
            self._discard(worker)
        if self.running == len(self._workers):
            self._workers.append(Worker(self._parcel))
        next(worker for worker in self._workers if worker.trial is None).start(trial)

    def wait(self) -> None:
        busy = self._busy()
        left = min(worker.started + self._timeout - monotonic() for worker in busy)
        if processes.WINDOWS and len(busy) > WINDOWS_PIPES:
            busy, left = busy[:WINDOWS_PIPES], min(left, WINDOWS_POLL_SECONDS)
        connection.wait([worker.pipe for worker in busy], min(max(left, 0), POLL_SECONDS))

    def finished(self) -> Iterator[tuple[Trial, Outcome]]:
        for worker in self._busy():
            trial = worker.trial
            if trial is not None and (outcome := worker.outcome(self._timeout)) is not None:
                yield trial, outcome

    def close(self) -> None:
        idle = [worker for worker in self._workers if worker.trial is None and worker.ready]
        try:
            # Idle workers leave by themselves, so that the user's files are flushed.
            for worker in idle:
                worker.pipe.close()
            deadline = monotonic() + GRACE_SECONDS
            for worker in idle:
                worker.process.join(max(0, deadline - monotonic()))
        finally:
            end_families(*(worker.process.pid for worker in self._workers if not worker.ended))
            while self._workers:
                self._workers.pop().release()

    def _busy(self) -> list["Worker"]:
        return [worker for worker in self._workers if worker.trial is not None]

    def _discard(self, worker: "Worker") -> None:
        self._workers.remove(worker)
        worker.end()
        worker.release()


class Worker:
    def __init__(self, parcel: Parcel) -> None:
        context = get_context("loky")
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs, parcel))
        self.trial: Trial | None = None
        self.ready = self.ended = False
        # When the evaluation began. Loading the problem does not count towards its time-out.
        self.started = math.inf
        self._guard = Guard()
        with _without_ctrl_c():
            self.process.start()
            self._guard.watch(self.process.pid)
            theirs.close()

    def start(self, trial: Trial) -> None:
        self.trial, self.started = trial, monotonic() if self.ready else math.inf
        with suppress(OSError):  # it has just died, which `outcome` will report
            self.pipe.send((trial.x, trial.id))

    def outcome(self, timeout: float) -> Outcome | None:
        """How the trial ended, if it has."""
        alive = self.process.is_alive()
        try:
            while self.pipe.poll():
                message = self.pipe.recv()
                if isinstance(message, Outcome):
                    self.trial = None
                    return message
                if isinstance(message, NoRoom):
                    self.trial = None
                    raise message
                if message is not None:
                    self.trial, self.ready = None, False
                    raise InputError(f"The problem cannot be loaded in a worker process: {message}")
                self.ready, self.started = True, monotonic()
        except NoRoom:
            raise
        except (EOFError, OSError):
            self.process.join(GRACE_SECONDS)
            alive = False
        seconds = max(0, monotonic() - self.started)
        if alive and seconds < timeout:
            return None
        self.end()
        if alive:
            return Outcome(error=f"The evaluation timed out after {timeout:g} s.", seconds=seconds)
        return Outcome(error=f"The worker process {exit_reason(self.process.exitcode)}.", seconds=seconds)

    def end(self) -> None:
        if not self.ended:
            end_families(self.process.pid)
            self.process.join()
            self.trial, self.ready, self.ended = None, False, True

    def release(self) -> None:
        self.process.join()
        self._guard.close()
        self.pipe.close()


@contextmanager
def _without_ctrl_c() -> Iterator[None]:
    """A process started in here is deaf to Ctrl-C until it has left the terminal's process group."""
    if os.name != "posix":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve(pipe: Any, parcel: Parcel) -> None:
    """A worker sends None once it is ready, or why it is not, and then an Outcome or NoRoom for each design."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        os.setsid()
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
        signal.signal(signal.SIGINT, signal.default_int_handler)
    with suppress(EOFError, OSError), ExitStack() as stack:  # the run is over
        try:
            problem = stack.enter_context(parcel.opened())
        except Exception as error:
            pipe.send(f"{type(error).__name__}: {error}")
            return
        pipe.send(None)
        while True:
            outcome: Outcome | NoRoom
            try:
                outcome = attempt(problem, *pipe.recv())
            except NoRoom as error:
                outcome = error
            with suppress(OSError):  # it may lead to a full disk
                sys.stdout.flush()
            pipe.send(outcome)
