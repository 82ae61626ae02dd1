"""The run folder's append-only journal: one JSON record a line, on disk before it is acknowledged."""

import contextlib
import errno
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from torchsaea.errors import InputError
from torchsaea.problems.problem import Problem
from torchsaea.study.ledger import Ledger, Record

FORMAT = 1
FILE_NAME = "journal.jsonl"
# Disk space that is held back for the results under way when the disk fills.
RESERVE_BYTES = 2**18


def read(folder: Path) -> tuple[Ledger, int] | None:
    """The run in `folder` and the length of its complete lines, or None if there is none. It takes no lock."""
    path = folder / FILE_NAME
    data = path.read_bytes() if path.is_file() else b""
    ledger, length = None, 0
    for number, line in enumerate(data.splitlines(keepends=True), start=1):
        try:
            if line.strip():
                record = json.loads(line)
                if ledger is None:
                    ledger = Ledger(_problem_of(record, path))
                else:
                    ledger.apply(_checked(record, ledger.problem))
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
            # A write that was cut short was never acknowledged, so nothing is lost with it.
            if not line.endswith(b"\n"):
                break
            raise InputError(
                f"Line {number} of {path} is damaged ({error!r}). Mend or delete that line."
            ) from None
        length += len(line)
    return None if ledger is None else (ledger, length)


def _problem_of(header: Record, path: Path) -> Problem:
    if header["format"] != FORMAT:
        raise InputError(
            f"{path} has format {header['format']}, which needs a newer torchsaea than this one."
        )
    return Problem.from_description(header["problem"])


def _checked(record: Record, problem: Problem) -> Record:
    lengths = {"x": problem.n_var, "values": len(problem.outputs)}
    required = {"settings": [], "ask": ["x"], "tell": ["x", "values"], "fail": ["x"]}[record["event"]]
    for key in required:
        record[key] = np.array(record[key], dtype=np.float64)
        if record[key].shape != (lengths[key],) or not np.isfinite(record[key]).all():
            raise ValueError(f"{key} must be {lengths[key]} finite numbers")
    return record


class Journal:
    """The one writer of a run folder. The lock goes with the process, however that ends."""

    def __init__(self, folder: Path, problem: Problem) -> None:
        self.folder, self._length = folder, 0
        self._lock = FileLock(folder / ".lock", thread_local=False)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock.acquire(blocking=False)
        except Timeout:
            raise InputError(
                f"{folder} is in use by another writer. Wait for it or stop it (in Python: study.close()). "
                "torchsaea.load and torchsaea report can read the run meanwhile."
            ) from None
        except (FileExistsError, NotADirectoryError, PermissionError) as error:
            raise InputError(f"{folder} cannot be a run folder: {error.strerror}.") from None
        try:
            self.ledger = self._open(problem)
        except BaseException:
            self.close()
            raise

    def append(self, records: list[Record]) -> None:
        """Write and sync all of `records`, or raise OSError and leave the file as it was."""
        if not self._lock.is_locked:
            raise InputError(f"This study is closed. Open {self.folder} again to carry on.")
        data = b"".join(map(_line, records))
        try:
            self._write(data)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise
            (self.folder / ".reserve").unlink(missing_ok=True)
            self._write(data)

    def reserve(self) -> None:
        """Hold disk space for the coming results, or raise OSError so that no new evaluation starts."""
        path = self.folder / ".reserve"
        if not path.exists():
            try:
                # Random, so that a compressing file system holds the space too.
                path.write_bytes(os.urandom(RESERVE_BYTES))
            except OSError:
                path.unlink(missing_ok=True)
                raise

    def close(self) -> None:
        if self._lock.is_locked:
            with contextlib.suppress(OSError):
                (self.folder / ".reserve").unlink(missing_ok=True)
            self._lock.release()

    def _open(self, problem: Problem) -> Ledger:
        if (found := read(self.folder)) is None:
            self.append([{"torchsaea": "run", "format": FORMAT, "problem": problem.describe()}])
            _sync_folder(self.folder)
            _sync_folder(self.folder.parent)
            return Ledger(problem)
        ledger, self._length = found
        if difference := _difference(ledger.problem.describe(), problem.describe()):
            raise InputError(
                f"{self.folder} holds a run of another problem: {difference}. Use a new folder; "
                "the old evaluations can be imported there if they still hold."
            )
        ledger.problem = problem
        if not (self.folder / FILE_NAME).read_bytes()[: self._length].endswith(b"\n"):
            self._write(b"\n")
        return ledger

    def _write(self, data: bytes) -> None:
        with open(self.folder / FILE_NAME, "ab", buffering=0) as file:
            if file.tell() > self._length:
                file.truncate(self._length)
            try:
                left = memoryview(data)
                while left:
                    left = left[file.write(left) :]
                os.fsync(file.fileno())
            except OSError:
                file.truncate(self._length)
                raise
        self._length += len(data)


def _line(record: Record) -> bytes:
    return json.dumps(record, default=np.ndarray.tolist, separators=(",", ":")).encode() + b"\n"


def _sync_folder(folder: Path) -> None:
    with contextlib.suppress(OSError):  # Windows cannot open a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _difference(old: dict[str, Any], new: dict[str, Any]) -> str | None:
    """The first thing that differs between two descriptions of a problem, in words."""
    if old["name"] != new["name"]:
        return f"its name was {old['name']!r}, and is now {new['name']!r}"
    for part in ("variables", "objectives", "constraints"):
        if len(old[part]) != len(new[part]):
            return f"it had {len(old[part])} {part}, and now has {len(new[part])}"
        for before, after in zip(old[part], new[part], strict=True):
            if before != after:
                return f"among its {part}, {before} is now {after}"
    return None
