"""The folder in which a program evaluates one design."""

import itertools
import os
import tempfile
from pathlib import Path

from torchsaea.common.errors import InputError

DESIGN, STDIN, STDOUT, STDERR = "design.json", "stdin.txt", "stdout.txt", "stderr.txt"
# The record of how the program ended, and what SLURM said of the job that ran it.
ENDED = "ended.json"
JOB_LOG = "slurm.out"
OWN_FILES = (ENDED, JOB_LOG)
# The start of the name of a file that is locked while the evaluation runs.
RUNNING = ".running-"


def new_folder(parent: Path | None, trial_id: int | None) -> Path:
    """Never one that exists, so that a retry neither reads nor destroys an earlier attempt's files."""
    stem = "design" if trial_id is None else f"{trial_id:05d}"
    if parent is None:
        return Path(tempfile.mkdtemp(prefix=f"torchsaea-{stem}-"))
    parent.mkdir(parents=True, exist_ok=True)
    folder, attempt = parent / stem, 1
    while True:
        try:
            folder.mkdir()
            return folder
        except FileExistsError:
            attempt += 1
            folder = parent / f"{stem}-{attempt}"


def latest_folder(parent: Path | None, trial_id: int) -> Path | None:
    """The folder of the trial's latest attempt, if it has had one."""
    latest = None
    for attempt in itertools.count(1):
        name = f"{trial_id:05d}" if attempt == 1 else f"{trial_id:05d}-{attempt}"
        if parent is None or not (parent / name).is_dir():
            break
        latest = parent / name
    return latest


def paths_like(folder: Path, pattern: str) -> list[Path]:
    """The files, folders and links of exactly this name, or that match it as a pattern."""
    named = [folder / pattern] if os.path.lexists(folder / pattern) else []
    return sorted({*named, *folder.glob(pattern)})


def inside(role: str, name: str) -> str:
    """`name` in its plainest form, if it stays within a design's folder."""
    path = Path(os.path.normpath(name) if isinstance(name, str | os.PathLike) else "")
    if path.anchor or not path.parts or path.parts[0] == ".." or "\0" in str(path):
        raise InputError(f"{role} must be a file name within the design's folder, not {name!r}.")
    return path.as_posix()
