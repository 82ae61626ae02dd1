"""A job's own folder in the run's `jobs`, which is made before the job is submitted, and removed once it is judged.

job.json      what the job is to do. It is written last, and a job that does not find it does nothing
inputs/       the design's input files. Each start of the job copies them into a new folder in `designs`
id.txt        SLURM's id for the job
folder.txt    the name of the folder that the latest start made
slurm.out     what SLURM said of that start
cancelled     `torchsaea cancel` has ended the job
"""

import json
import os
import re
import secrets
import shutil
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Self

from pydantic import BaseModel

from torchsaea.common import files
from torchsaea.simulators.command.folders import JOB_LOG
from torchsaea.simulators.command.plans import Plan
from torchsaea.simulators.reading.logs import tail

if TYPE_CHECKING:
    import numpy as np

    from torchsaea.simulators.command.command import Command

JOBS = "jobs"
_ORDER = "job.json"
_INPUTS = "inputs"
_NAME = re.compile(r"\d{5,}-[0-9a-f]{12}")


class Order(BaseModel):
    """The content of job.json."""

    trial: int
    # The number of the user who submits the job, and so the one in whose queue it is looked for.
    user: int
    # Where the designs' folders are made.
    designs: str
    plan: Plan


class Job:
    """The files of one job. The run and the job itself both use them, from different machines."""

    def __init__(self, path: Path, order: Order) -> None:
        self.path = path
        self.order = order

    @classmethod
    def create(cls, run_folder: Path, command: "Command", x: "np.ndarray", trial_id: int) -> Self:
        """The inputs are written now, so that editing a template does not change a job that is in the queue."""
        # The random part keeps a job from being taken for an earlier one of the same trial.
        path = run_folder / JOBS / f"{trial_id:05d}-{secrets.token_hex(6)}"
        (path / _INPUTS).mkdir(parents=True)
        try:
            command.write_inputs(x, trial_id, path / _INPUTS)
            order = Order(trial=trial_id, user=os.getuid(), designs=str(command.folder), plan=command.plan(x, trial_id))
            files.replace(path / _ORDER, json.dumps(order.model_dump()).encode(), sync=True)
        except BaseException:
            shutil.rmtree(path, ignore_errors=True)
            raise
        return cls(path, order)

    @classmethod
    def read(cls, path: Path) -> Self | None:
        """None if the folder was never finished, or is being removed."""
        try:
            return cls(path, Order.model_validate(json.loads((path / _ORDER).read_bytes())))
        except (FileNotFoundError, NotADirectoryError, ValueError, RecursionError):
            return None

    @property
    def inputs(self) -> Path:
        return self.path / _INPUTS

    @property
    def id(self) -> str | None:
        """None if it was never submitted, or if the run stopped just as it was."""
        return self._noted("id.txt", r"\d+")

    @property
    def folder_name(self) -> str | None:
        """The name of the design's folder, once the job has started."""
        return self._noted("folder.txt", r"\d+(-\d+)?")

    @property
    def was_cancelled(self) -> bool:
        return (self.path / "cancelled").exists()

    @property
    def log(self) -> str:
        with suppress(FileNotFoundError):
            return tail(self.path / JOB_LOG)
        return ""

    def note_id(self, job_id: str) -> None:
        files.replace(self.path / "id.txt", job_id.encode())

    def note_folder(self, folder: Path) -> None:
        files.replace(self.path / "folder.txt", folder.name.encode())

    def note_cancelled(self) -> None:
        (self.path / "cancelled").touch()

    def remove(self) -> None:
        (self.path / _ORDER).unlink(missing_ok=True)
        shutil.rmtree(self.path, ignore_errors=True)

    def _noted(self, name: str, form: str) -> str | None:
        with suppress(FileNotFoundError):
            text = os.fsdecode((self.path / name).read_bytes()).strip()
            return text if re.fullmatch(form, text) else None
        return None


def job_folders(run_folder: Path) -> list[Path]:
    parent = run_folder / JOBS
    paths = sorted(parent.iterdir()) if parent.is_dir() else []
    return [path for path in paths if _NAME.fullmatch(path.name) and not path.is_symlink()]


def jobs_of(run_folder: Path) -> list[Job]:
    """The run's jobs that have not been judged yet."""
    return [job for path in job_folders(run_folder) if (job := Job.read(path)) is not None]


def is_job_folder(path: Path, run_folder: Path) -> bool:
    """Whether a job with this working folder was submitted for a run in that place."""
    return path.parent == run_folder / JOBS and _NAME.fullmatch(path.name) is not None
