"""What became of a job that has left the queue, by its state, its log and its record.

A record alone is not enough. When SLURM kills only the solver, as for memory, the script around it may exit with 0.
"""

import errno
import re
import shutil
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from torchsaea.common.errors import printable
from torchsaea.simulators.command.endings import Ending
from torchsaea.simulators.command.folders import JOB_LOG
from torchsaea.simulators.disk import NoRoom
from torchsaea.simulators.reading.files import matching
from torchsaea.simulators.reading.patterns import Pattern
from torchsaea.simulators.slurm.jobs import Job
from torchsaea.simulators.slurm.runner import NO_ROOM_MARK

# These are failures of the design, which would need as much the next time.
_LIMITS = {
    "TIMEOUT": "was killed at its wall time (sbatch's --time)",
    "OUT_OF_MEMORY": "was killed for lack of memory (sbatch's --mem)",
}
_MISHAPS = {
    "CANCELLED": "was cancelled",
    "PREEMPTED": "was pre-empted",
    "NODE_FAIL": "lost its node",
    "BOOT_FAIL": "lost its node",
    "DEADLINE": "could not run before its deadline",
}
_MEMORY_LINE = re.compile(r"(?i)oom[-_]kill|exceeded (job )?memory limit")
_KILL_LINE = re.compile(r"\*\*\* JOB \d+ ON \S+ CANCELLED AT \S+(?: DUE TO (TIME LIMIT|NODE FAILURE|PREEMPTION))?")
_STEP_KILL_LINE = r"\*\*\* STEP \d+\.\d+ ON \S+ CANCELLED AT |Detected \d+ oom[-_]kill event"
_STATE_OF_KILL = {"TIME LIMIT": "TIMEOUT", "NODE FAILURE": "NODE_FAIL", "PREEMPTION": "PREEMPTED", None: "CANCELLED"}


class Fate(NamedTuple):
    """`ending` is marked as interrupted if the design is to be issued again. A job that never started has no folder."""

    ending: Ending
    folder: Path | None
    # The job could not do its work, which points to the cluster or to its options.
    is_broken: bool = False
    # It never reached the queue, or the user ended it with `torchsaea cancel`. That is not counted as a loss.
    is_withdrawn: bool = False


def fate_of(job: Job, state: str | None, designs: Path, may_wait: bool) -> Fate | None:
    """`state` is None for a job that SLURM has forgotten. Returns None if its files may still be on their way."""
    log = job.log
    name = job.folder_name
    folder = None if name is None else designs / name
    state = _true_state(state, log)

    def ended(how: str, interrupted: bool) -> Ending:
        subject = "The job" if job.id is None else f"The job {job.id}"
        error = printable(f"{subject} {how}.")
        return Ending(key=job.order.plan.key, error=error, interrupted=interrupted, job=job.id)

    if state in _LIMITS:
        return Fate(ended(_LIMITS[state], interrupted=False), folder)
    if state in _MISHAPS:
        return Fate(ended(_MISHAPS[state], interrupted=True), folder, is_withdrawn=job.was_cancelled)
    record = None if folder is None else Ending.read(folder)
    if folder is not None and record is not None and record.files_have_arrived(folder):
        if record.error is None and (message := _kill_of_step(job, folder)):
            # If SLURM remembers the job, it was not pre-empted. A solver that aborts also has its step killed.
            return Fate(ended(f"had a step of srun killed: {message}", interrupted=state is None), folder)
        return Fate(record, folder)
    if record is None and (job.was_cancelled or (job.id is None and folder is None and not log)):
        return Fate(ended(_MISHAPS["CANCELLED"], interrupted=True), folder, is_withdrawn=True)
    if state == "FAILED" or "torchsaea: " in log:
        said = log.strip().rpartition("\n")[2][:500] or "it left no log, so its node may not see the run's folder"
        return Fate(ended(f"failed: {said.rstrip('.')}", interrupted=True), folder, is_broken=True)
    return None if may_wait else Fate(ended("left no record, or its files did not show here", interrupted=True), folder)


def close(job: Job, fate: Fate) -> None:
    """Leave the fate in the design's folder, and remove the job's own. From here on it is like any other evaluation."""
    log = job.log
    if fate.folder is not None and fate.folder.is_dir():
        if Ending.read(fate.folder) != fate.ending:
            fate.ending.write(fate.folder)
        with suppress(OSError):
            shutil.copyfile(job.path / JOB_LOG, fate.folder / JOB_LOG)
    job.remove()
    if NO_ROOM_MARK in log:
        cause = log.rpartition(NO_ROOM_MARK)[2].partition("\n")[0]
        raise NoRoom(errno.ENOSPC, f"Trial {job.order.trial} is still pending: {printable(cause)}")


def _kill_of_step(job: Job, folder: Path) -> str | None:
    """What SLURM said when it killed one of the job's steps. That goes to srun's output, and not to the job's log."""
    plan = job.order.plan
    pattern = Pattern(_STEP_KILL_LINE)
    own_logs = [log for step in plan.steps for log in (step.stderr, step.stdout)]
    for name in [*own_logs, *plan.logs]:
        for log in matching(folder, name):
            if found := pattern.message_in(folder / log):
                return f"{log} says {found[1]!r:.300}"
    return None


def _true_state(state: str | None, log: str) -> str | None:
    """The log outlasts SLURM's memory. It also tells of a kill for memory, for which some sites show another state."""
    if _MEMORY_LINE.search(log):
        return "OUT_OF_MEMORY"
    if state in (None, "COMPLETED", "FAILED") and (kill := _KILL_LINE.search(log)):
        return _STATE_OF_KILL[kill[1]]
    return state
