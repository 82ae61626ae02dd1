"""The run folder's append-only journal: one JSON record a line, on disk before it is acknowledged."""

import contextlib
import errno
import io
import json
import os
import re
import tempfile
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, Self

from filelock import FileLock, Timeout

from torchsaea.common import files
from torchsaea.common.errors import FolderGone, InputError
from torchsaea.common.interrupts import shielding
from torchsaea.problems.problem import Problem
from torchsaea.problems.trial import MESSAGE_LENGTH
from torchsaea.storage.ledger import Ledger, Record
from torchsaea.storage.provenance import stamped
from torchsaea.storage.records import apply_line, line_of
from torchsaea.storage.unit_changes import warn_of_unconverted

FORMAT = 4
FILE_NAME = "journal.jsonl"
# The least disk space that is held back for the results under way when the disk fills.
RESERVE_BYTES = 2**18

_SIGNATURE = b'{"torchsaea":"run"'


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
                apply_line(line, ledger)
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError) as error:
            # A write that was cut short was never acknowledged, so nothing is lost with it.
            if number == len(lines) and _is_torn(line):
                break
            raise InputError(f"Line {number} of {path} is damaged ({error!r:.200}). Fix or delete that line.") from None
        length += len(line)
    return ledger, length


def require(folder: Path) -> Ledger:
    """The run in `folder`, which must hold one."""
    if (found := read(folder)) is None:
        raise InputError(f"{folder} is not a run folder: it has no {FILE_NAME} with a run in it.")
    warn_of_unconverted(found[0])
    return found[0]


def is_in_use(folder: Path) -> bool:
    """Whether a writer has the folder. It holds the lock for an instant, which a new writer waits out."""
    try:
        if (folder / ".lock").exists():
            with FileLock(folder / ".lock", timeout=0):
                pass
    except OSError as error:
        return isinstance(error, Timeout)
    return False


def same_run(folder: Path) -> Callable[[], None]:
    """A check that `folder` still holds the run that it holds now, for a reader that will write there later."""

    def records() -> bytes:
        # An upgrade rewrites the first line, and a writer drops a torn last one.
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            lines = (folder / FILE_NAME).read_bytes().partition(b"\n")[2].partition(b"\0")[0]
            return b"\n" + lines[: lines.rfind(b"\n") + 1]
        return b""

    known = records()

    def check() -> None:
        if not records().startswith(known):
            raise FolderGone(f"{folder} no longer holds the run that was read from it, so nothing is written there.")

    return check


def _is_torn(line: bytes) -> bool:
    """After a power cut, the blocks that did not reach the disk read as zeros."""
    return not line.endswith(b"\n") or b"\0" in line


def _started(lines: list[bytes], path: Path) -> Ledger | None:
    """An empty ledger of the header's problem, or None if the header was never finished."""
    try:
        header = json.loads(lines[0])
        if header["torchsaea"] == "run" and header["format"] <= FORMAT:
            problem = Problem.from_description(header["problem"])
            problem.output_units = {name: str(unit) for name, unit in header.get("units", {}).items()}
            return Ledger(problem)
        version = header["format"]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        ours = _SIGNATURE.startswith(lines[0].partition(b"\0")[0][: len(_SIGNATURE)])
        if ours and len(lines) == 1 and _is_torn(lines[0]):
            return None
        raise InputError(f"{path} is not a torchsaea journal, or its first line is damaged.") from None
    raise InputError(f"{path} has format {version}, which needs a newer torchsaea than this one.")


class Journal:
    """The one writer of a run folder. The lock goes with the process, however that ends.

    It keeps the journal open, and so writes to its own whatever becomes of the path. Once the path leads
    elsewhere it raises `FolderGone`, and touches nothing there.

    A new run starts with `problem`. For one that exists, `plan` gives the records to write first. It is called before
    anything is changed, so it may still refuse.
    """

    def __init__(self, folder: Path, problem: Problem, plan: Callable[[Ledger], list[Record]] | None = None) -> None:
        self.folder = folder
        self._path = folder / FILE_NAME
        self._reserve = folder / ".reserve"
        self._lock = FileLock(folder / ".lock", thread_local=False)
        # The bytes of the whole lines, and those of the file, which may end in a torn one.
        self._length = self._size = 0
        self._close_file: weakref.finalize | None = None
        self._was_in_place = False
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._refuse_foreign_files()
            self._lock.acquire(timeout=0.1)
        except Timeout:
            raise InputError(
                f"{folder} is in use by another writer. Wait for it or stop it (in Python: study.close()). "
                "torchsaea.load and torchsaea report can read the run meanwhile."
            ) from None
        except (FileExistsError, NotADirectoryError, PermissionError) as error:
            raise InputError(f"{folder} cannot be a run folder: {error.strerror}.") from None
        try:
            self._open(problem, plan)
        except BaseException:
            self.close()
            raise

    @property
    def is_in_place(self) -> bool:
        """Whether the folder's journal is this one, or was when it was closed."""
        if self._close_file is None:
            return self._was_in_place
        return files.is_at(self._file.fileno(), self._path) and self._is_untouched()

    def commit(self, records: list[Record], as_one_line: bool = False) -> None:
        """Put all of `records` on disk and into the ledger, or none. Ctrl-C waits until that is done.

        A power cut may still leave the first of them without the rest, unless they are written `as_one_line`.
        Results go into a journal that has moved too, since they are dear. `FolderGone` then says so.
        """
        are_results = bool(records) and records[0]["event"] in ("tell", "fail")
        if not (are_results and self._close_file and self._exists() and self._is_untouched()):
            self.require_open()
        if not records:
            return
        records = list(map(stamped, records))
        data = line_of(records) if as_one_line and len(records) > 1 else b"".join(map(line_of, records))
        with shielding() as shield, shield:
            try:
                self._write(data)
            except OSError as error:
                if error.errno not in (errno.ENOSPC, errno.EDQUOT) or records[0]["event"] == "ask":
                    raise
                self._release_reserve()
                self._write(data)
            for record in records:
                self.ledger.apply(record)
        if not self.is_in_place:
            raise self._gone(written=True)

    def reserve(self, trials: int) -> None:
        """Hold disk space for the results of `trials`, or raise OSError so that no new evaluation starts."""
        self.require_open()
        problem = self.ledger.problem
        wanted = max(
            RESERVE_BYTES,
            trials
            * (25 * (problem.n_var + len(problem.outputs) + 3 * len(self.ledger.past.recorded)) + MESSAGE_LENGTH),
        )
        with open(self._reserve, "ab") as file:
            if file.tell() < wanted:
                # Random, so that a compressing file system holds the space too.
                file.write(os.urandom(wanted - file.tell()))

    def probe(self) -> None:
        """Raise OSError if a file cannot be written in the folder."""
        self.require_open()
        with tempfile.TemporaryFile(dir=self.folder) as file:
            file.write(os.urandom(8192))

    def require_open(self) -> None:
        """Call it before touching anything in the folder."""
        if self._close_file is None:
            raise InputError(f"This study is closed. Open {self.folder} again to carry on.")
        if not self.is_in_place:
            raise self._gone(written=False)

    def close(self) -> None:
        if self._close_file is not None:
            with contextlib.suppress(OSError):
                self._was_in_place = self.is_in_place
                self._release_reserve()
            self._close_file()
            self._close_file = None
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

    def _open(self, problem: Problem, plan: Callable[[Ledger], list[Record]] | None) -> None:
        if (found := read(self.folder)) is None:
            self.ledger = Ledger(problem)
            self._hold("wb")
            self._write(_header(problem.describe(), problem.output_units))
            _sync_folder(self.folder)
            _sync_folder(self.folder.parent)
            return
        self.ledger, self._length = found
        records = [] if plan is None else plan(self.ledger)
        with open(self._path, "rb") as file:
            header = json.loads(file.readline())
        if header["format"] < FORMAT:
            self._upgrade(header["problem"])
        self._hold("r+b")
        self._file.seek(self._length - 1)
        if self._file.read(1) != b"\n":
            self._write(b"\n")
        self.commit(records, as_one_line=True)

    def _upgrade(self, description: dict[str, Any]) -> None:
        """Only the first line changes. The file is replaced whole, so a kill leaves one format or the other."""
        data = _header(description, {}) + self._path.read_bytes()[: self._length].partition(b"\n")[2]
        files.replace(self._path, data, sync=True)
        _sync_folder(self.folder)
        self._length = len(data)

    def _hold(self, mode: Literal["wb", "r+b"]) -> None:
        self._file = io.FileIO(self._path, mode)
        # A study need not be closed.
        self._close_file = weakref.finalize(self, self._file.close)
        self._size = self._file.seek(0, os.SEEK_END)

    def _write(self, data: bytes) -> None:
        file = self._file
        try:
            file.seek(self._length)
            if self._size > self._length:
                file.truncate()
            left = memoryview(data)
            while left:
                left = left[file.write(left) :]
            files.sync_to_disk(file.fileno())
        except BaseException:
            file.truncate(self._length)
            raise
        finally:
            self._size = file.seek(0, os.SEEK_END)
        self._length += len(data)

    def _exists(self) -> bool:
        return os.fstat(self._file.fileno()).st_nlink > 0 or files.is_at(self._file.fileno(), self._path)

    def _is_untouched(self) -> bool:
        return os.fstat(self._file.fileno()).st_size == self._size

    def _release_reserve(self) -> None:
        path = self._path if self.is_in_place else files.path_of(self._file.fileno())
        if path is not None and self._is_untouched():
            path.with_name(self._reserve.name).unlink(missing_ok=True)

    def _gone(self, written: bool) -> FolderGone:
        """The error that says what became of the journal, and of the records that have just been `written` to it."""
        saved = written and self._exists()
        if not self._exists():
            cause = "was replaced by another file" if self._path.exists() else "was deleted, or moved to another disk"
            advice = "What is there now was left alone." if self._path.exists() else "Nothing more can be saved."
        elif not self._is_untouched():
            cause = "was changed by something else"
            advice = "It was left as it is. Open it again to carry on."
        else:
            path = files.path_of(self._file.fileno())
            cause = "was moved" if path is None else f"was moved to {path}"
            advice = "The latest result is saved in it." if saved else "It holds every result that was saved."
            advice += " To carry on, open the folder in its new place."
        return FolderGone(f"While the run was using it, {self._path} {cause}. {advice}", saved)


def _header(description: dict[str, Any], output_units: dict[str, str]) -> bytes:
    header = {"torchsaea": "run", "format": FORMAT, "problem": description}
    return line_of(header | ({"units": output_units} if output_units else {}))


def _sync_folder(folder: Path) -> None:
    with contextlib.suppress(OSError):  # Windows cannot open a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            files.sync_to_disk(descriptor)
        finally:
            os.close(descriptor)
