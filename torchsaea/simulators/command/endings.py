"""The record of how a program ended, which is the last thing that an evaluation writes into its folder.

A folder without one holds an evaluation that is still running or was cut short, however whole its files look.
"""

import json
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Self

from filelock import BaseFileLock, FileLock, Timeout
from pydantic import BaseModel, Field

from torchsaea.common import files
from torchsaea.common.errors import InputError, printable
from torchsaea.simulators.command.folders import ENDED, RUNNING

# How long a shared file system may take to show here what another machine has written. NFS takes up to 60 s by default.
# A shorter wait would repeat finished work, and a longer one would delay the repeat of work that is really lost.
LATE_SECONDS = 90.0


class Ending(BaseModel):
    """How the steps of one evaluation ended. The results themselves are read from the files that they left."""

    # Tells the trial, its design and the command from any other: see `Command.key`.
    key: str
    error: str | None = None
    # The error is a mistake in the set-up, and not a failure of the design.
    malformed: bool = False
    # The program was told to stop, so the error says nothing of the design.
    interrupted: bool = False
    # The time of each step that started.
    seconds: dict[str, float] = Field(default_factory=dict)
    # The bytes in each file that the results are read from.
    sizes: dict[str, int] = Field(default_factory=dict)
    # SLURM's id of the batch job, if one ran the steps.
    job: str | None = None
    written: float = Field(default_factory=time.time, ge=0, lt=1e11)

    @classmethod
    def read(cls, folder: Path) -> Self | None:
        """None if the folder has no record, or a damaged one."""
        try:
            return cls.model_validate(json.loads(files.read_bytes(folder / ENDED)))
        except (ValueError, RecursionError):
            return None

    @classmethod
    def of_error(cls, key: str, error: Exception) -> Self:
        return cls(key=key, error=printable(str(error)), malformed=isinstance(error, InputError))

    def write(self, folder: Path) -> None:
        files.replace(folder / ENDED, json.dumps(self.model_dump(), indent=1).encode() + b"\n")

    def files_have_arrived(self, folder: Path) -> bool:
        """Whether this machine sees all of each file that the program's machine saw."""
        return all(_size_of(folder / name) >= size for name, size in self.sizes.items())


@contextmanager
def running(folder: Path, key: str) -> Iterator[None]:
    """Let other processes see that an evaluation is going on in the folder. The sign ends with this process."""
    lock = _lock(folder, key)
    with ExitStack() as stack:
        # Some file systems have no locks. There, a resumed run repeats an evaluation that it could have waited for.
        with suppress(OSError):
            stack.callback(Path(lock.lock_file).unlink, missing_ok=True)
            stack.enter_context(lock)
        yield


def is_running(folder: Path, key: str) -> bool:
    """Whether some process, on any machine that shares the folder's locks, is inside `running`."""
    lock = _lock(folder, key)
    try:
        if os.path.exists(lock.lock_file):
            with lock.acquire(timeout=0):
                pass
    except OSError as error:
        return isinstance(error, Timeout)
    return False


def has_died(folder: Path, key: str) -> bool:
    """Whether an evaluation that is not running was killed. One that ends in good order removes its lock file."""
    return os.path.exists(_lock(folder, key).lock_file) or not folder.is_dir()


def _lock(folder: Path, key: str) -> BaseFileLock:
    # A soft lock would outlive a machine that fails, and a resumed run would wait on it for ever.
    return FileLock(folder / f"{RUNNING}{key}", fallback_to_soft=False)


def _size_of(path: Path) -> int:
    """-1 if there is no such file. It is opened because NFS only then asks its server for the size."""
    try:
        if not path.is_file():
            return -1
        with open(path, "rb") as file:
            return os.fstat(file.fileno()).st_size
    except (OSError, ValueError):
        return -1
