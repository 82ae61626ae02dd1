"""The three programs of SLURM that we use: sbatch, squeue and scancel. None is given to a shell."""

import os
import re
import shutil
import subprocess
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from torchsaea.common.errors import InputError, printable
from torchsaea.simulators.command.folders import JOB_LOG

# How long one call may take. SLURM's programs give up on a silent controller by themselves, and usually sooner.
CALL_SECONDS = 180.0
# The states after which a job does not start again. Any other, even one that a later SLURM adds, is taken as alive.
ENDED = {
    *("COMPLETED", "FAILED", "TIMEOUT", "OUT_OF_MEMORY"),
    *("CANCELLED", "PREEMPTED", "NODE_FAIL", "BOOT_FAIL", "DEADLINE"),
}

# The columns of a query. squeue pads or cuts each to its width, so the folder's is that of the longest path.
_COLUMNS = "JobID:24|,State:24|,PreemptTime:24|,Reason:200|,WorkDir:4096"
# The complaints of sbatch that pass with time: a silent controller, a limit on queued jobs, and nodes that are down.
_PASSING = re.compile(
    r"(?i)unable to contact|timed out|connection|communication|zero bytes|message (send|receive)|standby|temporarily"
    r"|try again|MaxSubmit|GrpSubmit|required node not available|nodes are busy|not available \(inactive or drain\)"
)
# The user's defaults for these programs would hide jobs from a query, or change what a submission does.
_UNWANTED = ("SQUEUE_", "SCANCEL_", "SBATCH_ARRAY_INX", "SBATCH_CLUSTERS", "SBATCH_ERROR")


class Unavailable(OSError):
    """SLURM did not answer, or cannot do what it was asked just now."""


class Listed(NamedTuple):
    """A job as squeue shows it. Its working `folder` tells whose it is, even if we never learnt its id."""

    id: str
    state: str
    reason: str
    folder: Path

    @property
    def is_alive(self) -> bool:
        return self.state not in ENDED


def is_installed() -> bool:
    return shutil.which("squeue") is not None


def check(options: Sequence[str]) -> None:
    """Raise InputError if SLURM is missing, or would refuse a job with these options. No job is submitted."""
    for program in ("sbatch", "squeue", "scancel"):
        if shutil.which(program) is None:
            raise InputError(
                f"SLURM's {program} is not on the PATH. Run this on the cluster's login node, or evaluate the designs "
                "on this machine: leave out [slurm], or in Python give workers as a number."
            )
    _sbatch(["--test-only", *options], "#!/bin/sh\n")


def submit(script: str, name: str, folder: Path, options: Sequence[str]) -> str | None:
    """The new job's id, if sbatch tells it. After `Unavailable`, the job may have reached the queue all the same."""
    # A job that is requeued starts its log afresh, so the log tells how its last start ended.
    ours = ["--parsable", f"--job-name={name}", f"--chdir={folder}", f"--output={JOB_LOG}", "--open-mode=truncate"]
    # A site's wrapper may print lines of its own.
    ids = re.findall(r"(?m)^(\d+)(?:;\S+)?$", _sbatch([*ours, *options], script))
    return ids[-1] if ids else None


def query(users: Iterable[int]) -> list[Listed]:
    """All the jobs of this user and of these others that SLURM remembers, by one request."""
    owners = ",".join(map(str, sorted({os.getuid(), *users})))
    text = _call(["squeue", "--noheader", "--all", "--states=all", f"--user={owners}", f"--Format={_COLUMNS}"])
    rows = ([cell.strip() for cell in line.split("|", 4)] for line in text.split("\n"))
    return [_listed(*row) for row in rows if len(row) == 5 and row[0].isdecimal()]


def cancel(ids: Collection[str]) -> None:
    if ids:
        _call(["scancel", "--quiet", *ids])


def _listed(job_id: str, state: str, preempt_time: str, reason: str, folder: str) -> Listed:
    # A partition with a grace time first sends SIGTERM to the steps that srun started. If the job then ends by
    # itself, its state does not show the pre-emption.
    if state in ("COMPLETED", "FAILED") and re.search(r"\d", preempt_time):
        state = "PREEMPTED"
    return Listed(job_id, state, reason, Path(folder))


def _sbatch(arguments: list[str], script: str) -> str:
    try:
        return _call(["sbatch", *arguments], script)
    except _Refused as error:
        if _PASSING.search(str(error)):
            raise
        raise InputError(f"SLURM refuses the job: {error}") from None


class _Refused(Unavailable):
    """A program of SLURM exited with an error, and this is what it said."""


def _call(words: list[str], given: str = "") -> str:
    environment = {name: value for name, value in os.environ.items() if not name.startswith(_UNWANTED)}
    environment.pop("SBATCH_WAIT", None)
    try:
        ran = subprocess.run(
            words, input=os.fsencode(given), capture_output=True, env=environment, timeout=CALL_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise Unavailable(f"{words[0]} did not answer within {CALL_SECONDS:g} s") from None
    except OSError as error:
        raise Unavailable(f"{words[0]} could not start: {error.strerror}") from None
    if ran.returncode < 0:
        raise Unavailable(f"{words[0]} was killed")
    if ran.returncode:
        said = " ".join(os.fsdecode(ran.stderr).split()) or f"{words[0]} exited with code {ran.returncode}"
        raise _Refused(printable(said[:1000]))
    return os.fsdecode(ran.stdout)
