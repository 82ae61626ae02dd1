"""One file of a case. It may be a mesh of gigabytes, so it is only ever read in blocks."""

import errno
import hashlib
import io
import os
import re
import shutil
import stat
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from torchsaea.common.errors import warn
from torchsaea.common.files import exact_encoding
from torchsaea.simulators.command.templates import fill, meant_placeholders, placeholders
from torchsaea.simulators.disk import NoRoom

BLOCK_SIZE = 2**20
# A longer placeholder would be missed if it lay across two blocks. No name and format come near this.
LONGEST_PLACEHOLDER = 1000

# The control characters that text does not have. Tabs, page breaks, escapes and the DOS end-of-file mark are text.
_BINARY = re.compile(r"[\x00-\x06\x10-\x19\x1c-\x1f]")
_OPEN_PLACEHOLDER = re.compile(r"\{(?:\{[^{}\r\n]*\}?)?\Z")


class CaseFile:
    """A file as it was when the problem was made.

    It is searched once for placeholders of the `names`. If it `is_held`, its content stays in memory, so that the user
    may edit the original during a run. Otherwise it is read from the original for each design, which must not change.
    """

    def __init__(self, source: Path, names: Collection[str], is_held: bool) -> None:
        self.source = source
        self._status = source.stat()
        self._content = source.read_bytes() if is_held else None
        with self._open() as file:
            self._encoding = exact_encoding(file.read(4))
        self.digest = self._digest()
        # Each placeholder as it is written, and the first line that has it. A binary file has none.
        self.placeholders: dict[str, int] = {}
        if self._has_braces():
            if self._is_text():
                self.placeholders = self._find_placeholders(names)
            else:
                self._warn_of_placeholders(names)

    @property
    def is_executable(self) -> bool:
        return bool(self._status.st_mode & stat.S_IXUSR)

    def write(self, path: Path, values: Mapping[str, Any]) -> None:
        """Make a design's copy. Raises `NoRoom`, which blames no design, if the original has changed."""
        try:
            if self.placeholders:
                self._write_filled(path, values)
            else:
                self._copy(path)
        finally:
            self._check_unchanged()
        # A case may be read-only, but a solver must be able to write to its own copy.
        path.chmod(self._status.st_mode & 0o777 | stat.S_IRUSR | stat.S_IWUSR)

    def lines(self) -> Iterator[str]:
        """The lines of a text file."""
        with io.TextIOWrapper(self._open(), self._encoding, "surrogateescape") as text:
            for line in text:
                yield line.lstrip("\ufeff").rstrip("\n")

    def _write_filled(self, path: Path, values: Mapping[str, Any]) -> None:
        with open(path, "w", encoding=self._encoding, errors="surrogateescape", newline="") as copy:
            for block in self._text_blocks(self._encoding):
                copy.write(fill(block, values, strict=False))

    def _copy(self, path: Path) -> None:
        if self._content is None:
            shutil.copyfile(self.source, path)
        else:
            path.write_bytes(self._content)
        # Tools such as make go by a file's age.
        os.utime(path, ns=(self._status.st_atime_ns, self._status.st_mtime_ns))

    def _check_unchanged(self) -> None:
        if self._content is not None:
            return
        try:
            now = self.source.stat()
            is_untouched = (now.st_size, now.st_mtime_ns) == (self._status.st_size, self._status.st_mtime_ns)
            if is_untouched or self._digest() == self.digest:
                return
            cause = "was changed during the run"
        except OSError as error:
            cause = f"can no longer be read ({error.strerror})"
        raise NoRoom(errno.ESTALE, f"The case's file {self.source} {cause}, so the designs would not be comparable.")

    def _open(self) -> io.BufferedReader | io.BytesIO:
        return open(self.source, "rb") if self._content is None else io.BytesIO(self._content)

    def _digest(self) -> str:
        with self._open() as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    def _has_braces(self) -> bool:
        """A quick search of the bytes, which spares a mesh from being decoded."""
        braces = "{{".encode(self._encoding)
        ending = b""
        with self._open() as file:
            while block := file.read(BLOCK_SIZE):
                block = ending + block
                if braces in block:
                    return True
                ending = block[-len(braces) :]
        return False

    def _is_text(self) -> bool:
        try:
            return not any(map(_BINARY.search, self._text_blocks(self._encoding)))
        except UnicodeDecodeError:
            # It only started like UTF-16 or UTF-32.
            return False

    def _find_placeholders(self, names: Collection[str]) -> dict[str, int]:
        found: dict[str, int] = {}
        first_line = 1
        for block in self._text_blocks(self._encoding):
            for match in meant_placeholders(block, names):
                if match[0] not in found:
                    found[match[0]] = first_line + block.count("\n", 0, match.start())
            first_line += block.count("\n")
        return found

    def _warn_of_placeholders(self, names: Collection[str]) -> None:
        """One stray control character makes a text file binary, and its placeholders would silently stay."""
        for block in self._text_blocks("latin-1"):
            for name, _ in placeholders(block, names):
                warn(
                    f"{self.source} has control characters, so it is copied as a binary file, and {{{{{name}}}}} in it "
                    "is not filled. If it should be, remove those characters."
                )
                return

    def _text_blocks(self, encoding: str) -> Iterator[str]:
        """The text with its own line ends, in blocks that cut no placeholder in two."""
        rest = ""
        with io.TextIOWrapper(self._open(), encoding, "surrogateescape", newline="") as text:
            while block := text.read(BLOCK_SIZE):
                block = rest + block
                opened = _OPEN_PLACEHOLDER.search(block, max(0, len(block) - LONGEST_PLACEHOLDER))
                cut = opened.start() if opened else len(block)
                yield block[:cut]
                rest = block[cut:]
        yield rest
