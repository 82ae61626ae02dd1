"""Reading the files that users write, however their editor saved them, and replacing a file whole."""

import codecs
import os
import re
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from os import PathLike
from pathlib import Path

from torchsaea.common import limits
from torchsaea.common.errors import FolderGone, InputError

# UTF-32 comes first, as its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Without a mark, the zero bytes of a first character below U+0100 tell.
_ZEROS = {rb"[^\0]\0\0\0": "utf-32-le", rb"\0\0\0": "utf-32-be", rb"[^\0]\0": "utf-16-le", rb"\0": "utf-16-be"}
_REDIRECTING = threading.RLock()


def read_bytes(path: str | PathLike[str]) -> bytes:
    """The content of a file within the size limit."""
    try:
        with open(Path(path).expanduser(), "rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > limits.FILE_BYTES:
        raise InputError(f"{path} is larger than the limit of {limits.FILE_BYTES // 2**20} MB.")
    return data


def sync_to_disk(descriptor: int) -> None:
    """Wait until the file is on the disk. On macOS, fsync leaves it in the drive's cache."""
    if sys.platform == "darwin":
        import fcntl

        with suppress(OSError):  # some network drives cannot
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def replace(path: Path, data: bytes, sync: bool = False) -> None:
    """Write the file whole or not at all: with `sync`, even if the power fails."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        with open(draft, "wb") as file:
            file.write(data)
            if sync:
                file.flush()
                sync_to_disk(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def is_at(descriptor: int, path: Path) -> bool:
    """Whether `path` still names the open file or folder. While that is open, no other can take its identity."""
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except (FileNotFoundError, NotADirectoryError):
        return False


def path_of(descriptor: int) -> Path | None:
    """Where an open file or folder is now. None if it was deleted, or the system does not tell."""
    try:
        if sys.platform == "darwin":
            import fcntl

            path = Path(os.fsdecode(fcntl.fcntl(descriptor, fcntl.F_GETPATH, bytes(1024)).rstrip(b"\0")))
        else:
            path = Path(os.readlink(f"/proc/self/fd/{descriptor}"))
        return path if is_at(descriptor, path) else None
    except OSError:
        return None


@contextmanager
def following(folder: Path) -> Iterator[Callable[[], Path]]:
    """Gives a function that says where `folder` is by then, so that another in its place is never taken for it."""
    if sys.platform == "win32":  # a folder can be neither opened there, nor moved while a program works in it
        yield lambda: folder
        return
    descriptor = os.open(folder, os.O_RDONLY)

    def present() -> Path:
        if (path := folder if is_at(descriptor, folder) else path_of(descriptor)) is None:
            raise FolderGone(f"{folder} was moved or deleted while it was in use.")
        return path

    try:
        yield present
    finally:
        os.close(descriptor)


@contextmanager
def off_standard_output() -> Iterator[None]:
    """Keep what compiled code prints in here out of the standard output, which may be a table or JSON."""
    with _REDIRECTING, ExitStack() as stack:
        with suppress(OSError):  # a process need not have one
            kept = os.dup(1)
            stack.callback(os.close, kept)
            _flush_c_streams()
            # Other threads share the descriptor, and what they print must not be lost.
            alone = threading.active_count() == 1
            os.dup2(stack.enter_context(open(os.devnull, "wb")).fileno() if alone else 2, 1)
            stack.callback(os.dup2, kept, 1)
            stack.callback(_flush_c_streams)
        yield


def _flush_c_streams() -> None:
    import ctypes

    ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)


def marked_encoding(data: bytes) -> str | None:
    """The form of Unicode that the first bytes of `data` show, if they show one."""
    marked = (name for mark, name in _MARKS.items() if data.startswith(mark))
    padded = (name for zeros, name in _ZEROS.items() if re.match(zeros, data))
    return next(marked, None) or next(padded, None)


def exact_encoding(data: bytes) -> str:
    """The encoding of text that starts with `data`, such that a byte order mark stays a part of the text."""
    encoding = marked_encoding(data) or "utf-8"
    if encoding in ("utf-16", "utf-32"):
        return encoding + ("-le" if data.startswith(codecs.BOM_LE) else "-be")
    return encoding


def read_text(path: str | PathLike[str], encoding: str | None = None) -> str:
    """A file's text, with plain line ends. `encoding` (default UTF-8) serves where the file marks none."""
    data = read_bytes(path)
    encoding = marked_encoding(data) or encoding or "utf-8"
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Examples: utf-8, cp1252, cp932.") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, errors="replace").count("\n") + 1
        raise InputError(f"Line {line} of {path} is not {encoding.upper()} text. Save it as UTF-8.") from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
