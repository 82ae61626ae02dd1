"""The run folder's append-only journal: one JSON record a line, on disk before it is acknowledged."""

import contextlib
import errno
import json
import os
import re
from pathlib import Path
from typing import Any, Self

import numpy as np
from filelock import FileLock, Timeout

from torchsaea import files
from torchsaea.errors import InputError
from torchsaea.interrupts import shielding
from torchsaea.problems.problem import Problem
from torchsaea.problems.trial import MESSAGE_LENGTH
from torchsaea.storage.ledger import Ledger, Record

FORMAT = 1
FILE_NAME = "journal.jsonl"
# The least disk space that is held back for the results under way when the disk fills.
RESERVE_BYTES = 2**18

_SIGNATURE = b'{"torchsaea":"run"'
_REQUIRED = {"settings": ["algorithm", "seed"], "ask": ["id", "x"], "tell": ["x", "values"], "fail": ["x", "error"]}
_TYPES: dict[str, Any] = {
    "algorithm": str,
    "seed": int,
    "budget": int | None,
    "id": int,
    "error": str,
    "retry": bool,
    "seconds": int | float,
}


def read(folder: Path) -> tuple[Ledger, int] | None:
    """The run in `folder` and the length of its complete lines, or None. It takes no lock."""
    path = folder / FILE_NAME
    lines = path.read_bytes().splitlines(keepends=True) if path.is_file() else []
    if not lines or (ledger := _started(lines, path)) is None:
        return None
    length = len(lines[0])
    for number, line in enumerate(lines[1:], start=2):
        try:
            if line.strip():
                ledger.apply(_checked(json.loads(line), ledger.problem))
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
            # A write that was cut short was never acknowledged, so nothing is lost with it.
            if number == len(lines) and _is_torn(line):
                break
            raise InputError(
                f"Line {number} of {path} is damaged ({error!r:.200}). Mend or delete that line."
            ) from None
        length += len(line)
    return ledger, length


def require(folder: Path) -> Ledger:
    """The run in `folder`, which must hold one."""
    if (found := read(folder)) is None:
        raise InputError(f"{folder} is not a run folder: it has no {FILE_NAME} with a run in it.")
    return found[0]


def require_same(folder: Path, ledger: Ledger, problem: Problem) -> None:
    """Refuse `problem` unless it is the run's. Until a result is stored, a misspelt output may be renamed."""
    old, new = ledger.problem.describe(), problem.describe()
    if all(one.values is None for one in ledger.evaluations):
        old, new = _unnamed(old), _unnamed(new)
    if difference := _difference(old, new):
        raise InputError(
            f"{folder} holds a run of another problem: {difference}. Use a new folder; "
            "the old evaluations can be imported there if they still hold."
        )


def _is_torn(line: bytes) -> bool:
    """After a power cut, the blocks that did not reach the disk read as zeros."""
    return not line.endswith(b"\n") or b"\0" in line


def _started(lines: list[bytes], path: Path) -> Ledger | None:
    """An empty ledger of the header's problem, or None if the header was never finished."""
    try:
        header = json.loads(lines[0])
        if header["torchsaea"] == "run" and header["format"] <= FORMAT:
            return Ledger(Problem.from_description(header["problem"]))
        version = header["format"]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        ours = _SIGNATURE.startswith(lines[0].partition(b"\0")[0][: len(_SIGNATURE)])
        if ours and len(lines) == 1 and _is_torn(lines[0]):
            return None
        raise InputError(f"{path} is not a torchsaea journal, or its first line is damaged.") from None
    raise InputError(f"{path} has format {version}, which needs a newer torchsaea than this one.")


def _checked(record: Record, problem: Problem) -> Record:
    for key in _REQUIRED[record["event"]]:
        if key not in record:
            raise ValueError(f"it has no {key}")
    for key, value in record.items():
        if key in ("x", "values"):
            length = problem.n_var if key == "x" else len(problem.outputs)
            record[key] = np.array(value, dtype=np.float64)
            if record[key].shape != (length,) or not np.isfinite(record[key]).all():
                raise ValueError(f"{key} must be {length} finite numbers")
        elif not isinstance(value, _TYPES.get(key, object)) or (key in ("id", "seed") and value < 0):
            raise ValueError(f"{key} cannot be {value!r}")
    return record


class Journal:
    """The one writer of a run folder. The lock goes with the process, however that ends."""

    def __init__(self, folder: Path, problem: Problem) -> None:
        self.folder, self._length = folder, 0
        self._path, self._reserve = folder / FILE_NAME, folder / ".reserve"
        self._lock = FileLock(folder / ".lock", thread_local=False)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._refuse_foreign_files()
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

    def commit(self, records: list[Record]) -> None:
        """Put all of `records` on disk and into the ledger, or none. Ctrl-C waits until that is done."""
        self.require_open()
        if not records:
            return
        data = b"".join(map(_line, records))
        with shielding() as shield, shield:
            try:
                self._write(data)
            except OSError as error:
                if error.errno not in (errno.ENOSPC, errno.EDQUOT) or records[0]["event"] == "ask":
                    raise
                self._reserve.unlink(missing_ok=True)
                self._write(data)
            for record in records:
                self.ledger.apply(record)

    def reserve(self, trials: int) -> None:
        """Hold disk space for the results of `trials`, or raise OSError so that no new evaluation starts."""
        self.require_open()
        problem = self.ledger.problem
        wanted = max(RESERVE_BYTES, trials * (25 * (problem.n_var + len(problem.outputs)) + MESSAGE_LENGTH))
        with open(self._reserve, "ab") as file:
            if file.tell() < wanted:
                # Random, so that a compressing file system holds the space too.
                file.write(os.urandom(wanted - file.tell()))

    def require_open(self) -> None:
        if not self._lock.is_locked:
            raise InputError(f"This study is closed. Open {self.folder} again to carry on.")

    def close(self) -> None:
        if self._lock.is_locked:
            with contextlib.suppress(OSError):
                self._reserve.unlink(missing_ok=True)
            self._lock.release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _refuse_foreign_files(self) -> None:
        """A new run must not start where it would overwrite or remove somebody's files."""
        if not self._path.exists():
            for path in self.folder.iterdir():
                if re.fullmatch(r"(front|evaluations)\.csv|state-\d+\.npz|experiment\.json", path.name):
                    raise InputError(
                        f"{self.folder} has {path.name} but no {FILE_NAME}, so it is not a run folder. "
                        "Use a new folder; a table of evaluations can be imported there."
                    )

    def _open(self, problem: Problem) -> Ledger:
        if (found := read(self.folder)) is None:
            self._write(_header(problem))
            _sync_folder(self.folder)
            _sync_folder(self.folder.parent)
            return Ledger(problem)
        ledger, self._length = found
        require_same(self.folder, ledger, problem)
        if ledger.problem.outputs != problem.outputs:
            self._rewrite_header(problem)
        ledger.problem = problem
        with open(self._path, "rb") as file:
            file.seek(self._length - 1)
            ended = file.read(1) == b"\n"
        if not ended:
            self._write(b"\n")
        return ledger

    def _rewrite_header(self, problem: Problem) -> None:
        data = _header(problem) + b"".join(self._path.read_bytes()[: self._length].splitlines(keepends=True)[1:])
        files.replace(self._path, data, sync=True)
        _sync_folder(self.folder)
        self._length = len(data)

    def _write(self, data: bytes) -> None:
        with open(self._path, "r+b" if self._length else "wb", buffering=0) as file:
            if (size := file.seek(0, os.SEEK_END)) < self._length:
                raise OSError(errno.EIO, "The journal was cut short while it was in use", str(self._path))
            try:
                if size > self._length:
                    file.truncate(file.seek(self._length))
                left = memoryview(data)
                while left:
                    left = left[file.write(left) :]
                os.fsync(file.fileno())
            except BaseException:
                file.truncate(self._length)
                raise
        self._length += len(data)


def _header(problem: Problem) -> bytes:
    return _line({"torchsaea": "run", "format": FORMAT, "problem": problem.describe()})


def _line(record: Record) -> bytes:
    return json.dumps(record, default=np.ndarray.tolist, separators=(",", ":")).encode() + b"\n"


def _sync_folder(folder: Path) -> None:
    with contextlib.suppress(OSError):  # Windows cannot open a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _unnamed(description: dict[str, Any]) -> dict[str, Any]:
    objectives = [{"direction": entry["direction"]} for entry in description["objectives"]]
    return description | {"objectives": objectives, "constraints": [None] * len(description["constraints"])}


def _in_words(entry: Any) -> str:
    if not isinstance(entry, dict):
        return repr(entry)
    return "{ " + ", ".join(f"{key} = {value!r}" for key, value in entry.items()) + " }"


def _difference(old: dict[str, Any], new: dict[str, Any]) -> str | None:
    """The first thing that differs between two descriptions of a problem, in words."""
    if old["name"] != new["name"]:
        return f"its name was {old['name']!r}, and is now {new['name']!r}"
    for part in ("variables", "objectives", "constraints"):
        if len(old[part]) != len(new[part]):
            return f"it had {len(old[part])} {part}, and now has {len(new[part])}"
        for before, after in zip(old[part], new[part], strict=True):
            if before != after:
                return f"among its {part}, {_in_words(before)} is now {_in_words(after)}"
    return None
