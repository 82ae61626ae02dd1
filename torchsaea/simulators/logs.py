"""Reading what a program wrote. A log can run to gigabytes, so it is read in pieces, from its end."""

import codecs
import os
import re
from collections.abc import Iterator
from pathlib import Path

from torchsaea.files import marked_encoding

PIECE_BYTES = 2**20
# So that a line, or a match of several lines, that one piece cuts is whole in the next.
OVERLAP_BYTES = 2**16
# A line that stands for the rest of the file, so that a pattern cannot take a piece's edge for the file's.
MORE = "…"
_MORE_LINES = f"{MORE}\n"
_COLOURS = re.compile(r"\x1b\[[\d;]*+[mK]")


def pieces(path: Path) -> Iterator[str]:
    """The file's text in overlapping pieces of whole lines, the last first, with anything undecodable replaced."""
    with open(path, "rb") as file:
        encoding = _encoding(file.read(4))
        size = end = file.seek(0, os.SEEK_END)
        while True:
            start = file.seek(max(0, end - PIECE_BYTES) // 4 * 4)
            text = file.read(end - start).decode(encoding, errors="replace").lstrip("\ufeff")
            text = _COLOURS.sub("", text).replace("\r\n", "\n").replace("\r", "\n")
            cut = max(0, text.find("\n"))
            if start:
                text = _MORE_LINES + text[cut + 1 :] if "\n" in text else MORE + text
            if end < size:
                text = text[: text.rfind("\n") + 1] + _MORE_LINES if "\n" in text[len(_MORE_LINES) :] else text + MORE
            yield text
            if not start:
                return
            end = start + min(OVERLAP_BYTES + 4 * cut, PIECE_BYTES // 2)


def tail(path: Path) -> str:
    """The last piece of a file."""
    return next(pieces(path))


def last_line(path: Path) -> str:
    """The file's last words in brackets, to end a message with."""
    lines = tail(path).strip().splitlines()
    return f" ({lines[-1].strip():.300})" if lines else ""


def _encoding(start: bytes) -> str:
    """With its byte order, since later pieces have no mark."""
    encoding = marked_encoding(start) or "utf-8"
    if encoding in ("utf-16", "utf-32"):
        return encoding + ("-le" if start.startswith(codecs.BOM_LE) else "-be")
    return encoding
