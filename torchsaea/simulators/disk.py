"""Noticing that a program ran out of room. Many ignore a failed write, and leave half an answer that looks whole."""

import errno
import math
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from torchsaea.common.errors import EvaluationError
from torchsaea.simulators.reading.logs import tail

# A full disk, a spent quota, and a file at the size limit.
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
PROBE_BYTES = 2**16
WATCH_SECONDS = 0.1
# A full disk cuts a file at the end of a block.
BLOCK_BYTES = 4096


class NoRoom(OSError):
    """Files could not be written. That is no fault of the design, so its trial stays pending and the run stops."""


@contextmanager
def watching(folder: Path, errors: Path) -> Iterator[None]:
    """Raise `NoRoom` if the program that runs in here lacked room, however it ended. `errors` is its standard error."""
    faults: list[OSError] = []
    ended = threading.Event()

    def watch() -> None:
        # The room may be back by the end, once scratch files are deleted.
        while not faults and not ended.wait(WATCH_SECONDS):
            with suppress(OSError):
                if shutil.disk_usage(folder).free < PROBE_BYTES and (fault := probe_room(folder)):
                    faults.append(fault)

    def check() -> None:
        fault = next(iter(faults), None) or probe_room(folder) or _file_at_limit(folder) or _complaint(errors)
        if fault is not None:
            message = f"{fault.strerror}. What the command wrote in {folder} may be cut short, and is not used."
            raise NoRoom(fault.errno, message) from None

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    except EvaluationError:
        check()
        raise
    else:
        check()
    finally:
        ended.set()


def check_whole(path: Path) -> None:
    """Refuse a file that was cut off by a lack of room which had passed before it could be seen."""
    size = path.stat().st_size
    if size and size % BLOCK_BYTES == 0 and not tail(path).endswith(("\n", "}")):
        raise EvaluationError(f"{path.name} stops within a line after exactly {size:,} bytes, as on a full disk.")


def probe_room(folder: Path) -> OSError | None:
    """Only writing tells: free space says nothing of quotas, and some file systems report none."""
    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            # Random bytes, which a file system cannot compress.
            probe.write(os.urandom(int(min(PROBE_BYTES, _size_limit()))))
    except OSError as error:
        return error if error.errno in NO_ROOM else None
    return None


def _file_at_limit(folder: Path) -> OSError | None:
    limit = _size_limit()
    if limit < math.inf:
        for path in folder.rglob("*"):
            if path.is_file() and not path.is_symlink() and path.stat().st_size == limit:
                return OSError(errno.EFBIG, f"{path.name} reached the file size limit of {limit:,} bytes (ulimit -f)")
    return None


def _complaint(errors: Path) -> OSError | None:
    """The program may have filled another disk, and said so."""
    said = tail(errors) if errors.is_file() else ""
    return next((OSError(code, os.strerror(code)) for code in NO_ROOM if os.strerror(code) in said), None)


def _size_limit() -> float:
    """The largest file that this process, and so its program, may write."""
    if sys.platform == "win32":
        return math.inf
    import resource

    limit = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
    return math.inf if limit == resource.RLIM_INFINITY else limit
