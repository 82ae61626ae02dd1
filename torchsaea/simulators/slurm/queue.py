"""A run's jobs on their way through SLURM's queue. One status query follows them all."""

import os
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from torchsaea.common.errors import InputError, plural, warn
from torchsaea.simulators.command import endings
from torchsaea.simulators.slurm import fates, scheduler
from torchsaea.simulators.slurm.fates import Fate
from torchsaea.simulators.slurm.jobs import Job, is_job_folder
from torchsaea.simulators.slurm.runner import script_for
from torchsaea.simulators.slurm.scheduler import Listed, Unavailable

# The time between status queries is this share of the longest wait so far, within the two limits. So short jobs are
# noticed soon, while long ones cost the controller two requests a minute, however many they are.
QUERY_SHARE = 1 / 3
QUERY_SECONDS = (2.0, 30.0)
# The longest sleep, after which the run attends to its other evaluations and to files that are late.
NAP_SECONDS = 1.0
# Parts of the reasons for which a job stays in the queue until somebody acts.
_STUCK = ("held", "partitiontimelimit", "partitionnodelimit", "partitionconfig", "neversatisfied", "perjob")


class Queue:
    """Submits jobs with these `options`, and judges each when it has left the queue."""

    def __init__(self, run_folder: Path, designs: Path, options: list[str]) -> None:
        self.run_folder = Path(os.path.realpath(run_folder))
        self._designs = designs
        self._options = options
        # Every job that has not been judged yet.
        self._jobs: dict[str, Job] = {}
        # The jobs that wait to be submitted. After a failed call, they wait until SLURM has answered a query.
        self._unsent: deque[Job] = deque()
        self._may_send = True
        # The jobs that have left the queue: each one's last state, and the time until which its files are waited for.
        self._ended: dict[Job, tuple[str | None, float]] = {}
        # When this process began to wait for each trial. A new job for the same trial does not restart that clock.
        self._since: dict[int, float] = {}
        self._last_query = time.monotonic()
        self._warned: set[str] = set()

    def add(self, job: Job, is_submitted: bool = False) -> None:
        """A new job is submitted by `wait`, since sbatch may be slow and `wait` may be interrupted."""
        self._jobs[job.path.name] = job
        self._since.setdefault(job.order.trial, time.monotonic())
        if not is_submitted:
            self._unsent.append(job)

    def wait(self) -> None:
        """Submit the new jobs, sleep a little, and ask SLURM about them all if it is time to."""
        while self._unsent and self._may_send:
            self._send(self._unsent.popleft())
        shortest, longest = QUERY_SECONDS
        waited = self._last_query - min(self._since[job.order.trial] for job in self._jobs.values())
        due = self._last_query + min(max(QUERY_SHARE * waited, shortest), longest)
        time.sleep(min(max(due - time.monotonic(), 0), NAP_SECONDS))
        if time.monotonic() >= due:
            self.query()

    def query(self) -> None:
        """Note which jobs have left the queue. If SLURM does not answer, nothing is concluded."""
        try:
            # A run folder that was copied to a machine without SLURM is judged by its files alone.
            listing = scheduler.query(job.order.user for job in self._jobs.values()) if scheduler.is_installed() else []
            self._cancel_strays(listing)
        except Unavailable as error:
            self._warn_once("silence", f"SLURM does not answer ({error}). The run waits for it, and loses nothing.")
            return
        finally:
            self._last_query = time.monotonic()
        self._warned.discard("silence")
        self._may_send = True
        listed = {one.folder.name: one for one in listing}
        unsent = set(self._unsent)
        for name, job in self._jobs.items():
            if job not in unsent and (job not in self._ended or name in listed):
                self._note(job, listed.get(name))

    def fates(self) -> Iterator[tuple[Job, Fate]]:
        """What became of the jobs that have left the queue. Their own folders are removed."""
        for job, (state, deadline) in list(self._ended.items()):
            fate = fates.fate_of(job, state, self._designs, may_wait=time.monotonic() < deadline)
            if fate is not None:
                del self._ended[job]
                del self._jobs[job.path.name]
                fates.close(job, fate)
                yield job, fate

    def close(self) -> None:
        """The jobs that were submitted go on."""
        while self._unsent:
            with suppress(OSError):
                self._unsent.pop().remove()

    def _send(self, job: Job) -> None:
        name = f"{self.run_folder.name:.40}-{job.order.trial}"
        try:
            job_id = scheduler.submit(script_for(job), name, job.path, self._options)
        except Unavailable as error:
            # It may have reached the queue all the same. The next query tells.
            self._may_send = False
            self._warn_once("refusal", f"SLURM cannot take a job just now ({error}). The run will try again.")
        except InputError:
            job.remove()
            raise
        else:
            if job_id is not None:
                job.note_id(job_id)

    def _note(self, job: Job, listed: Listed | None) -> None:
        if listed is not None and job.id is None:
            job.note_id(listed.id)
        if listed is None or not listed.is_alive:
            patience = endings.LATE_SECONDS if scheduler.is_installed() else 0
            _, deadline = self._ended.get(job, (None, time.monotonic() + patience))
            self._ended[job] = (None if listed is None else listed.state, deadline)
            return
        # Some sites answer squeue from a cache, which lacks a new job at first.
        self._ended.pop(job, None)
        if listed.state == "PENDING" and any(part in listed.reason.lower() for part in _STUCK):
            self._warn_once(listed.reason, f"The job {listed.id} will not start by itself. SLURM says: {listed.reason}")

    def _cancel_strays(self, listing: list[Listed]) -> None:
        """A stray's trial was given up, or the job reached the queue so late that another has taken its place."""
        ours = [one for one in listing if one.is_alive and is_job_folder(one.folder, self.run_folder)]
        strays = [one.id for one in ours if one.folder.name not in self._jobs and one.state != "COMPLETING"]
        if strays:
            # They find no order when they start, so it is no great harm if they stay.
            with suppress(Unavailable):
                scheduler.cancel(strays)
            self._warn_once(strays[0], f"Cancelling {plural(len(strays), 'job')} that this run no longer waits for.")

    def _warn_once(self, topic: str, message: str) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            warn(message)
