"""What a batch job does on its node. It reads plain data, and needs neither the problem, NumPy nor torch."""

import os
import shlex
import shutil
import signal
import sys
from pathlib import Path

from torchsaea.simulators.command.folders import new_folder
from torchsaea.simulators.disk import NO_ROOM
from torchsaea.simulators.slurm.jobs import Job

# How the line starts by which a job tells the run that it lacked disk space.
NO_ROOM_MARK = "torchsaea: no room: "


def script_for(job: Job) -> str:
    """The batch script. It names this copy of the package, since a job need not inherit our environment."""
    code = f"import sys; sys.path.insert(0, sys.argv[1]); from {__name__} import main; main(sys.argv[2])"
    words = [sys.executable, "-P", "-c", code, str(Path(__file__).parents[3]), str(job.path)]
    return f"#!/bin/sh\nexec {shlex.join(words)}\n"


def main(path: str) -> None:
    # When SLURM ends the job, the program is ended with all that it started, and no record is written.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("torchsaea: the job was sent SIGTERM."))
    try:
        _run(Path(path))
    except OSError as error:
        sys.exit(f"{NO_ROOM_MARK}{error.strerror}" if error.errno in NO_ROOM else f"torchsaea: {error}")


def _run(path: Path) -> None:
    job = _wanted(path)
    # A requeued job comes here again, and so never meets the files of its first start.
    folder = new_folder(Path(job.order.designs), job.order.trial)
    job.note_folder(folder)
    shutil.copytree(job.inputs, folder, symlinks=True, dirs_exist_ok=True)
    # Many scripts for clusters begin by changing to this folder, and the designs must not share one.
    os.environ["SLURM_SUBMIT_DIR"] = str(folder)
    # The inputs may be incomplete if the run has withdrawn the job meanwhile.
    _wanted(path).order.plan.run(folder, os.environ.get("SLURM_JOB_ID"))


def _wanted(path: Path) -> Job:
    if (job := Job.read(path)) is None:
        sys.exit(f"torchsaea: {path} holds no job. It was withdrawn, or this node does not see the run's folder.")
    return job
