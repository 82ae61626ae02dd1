"""Reading what a program wrote. A log can run to gigabytes, so it is read in pieces, from either end."""

import os
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from torchsaea.common.files import exact_encoding

PIECE_BYTES = 2**20
# So that a line, or a match of several lines, that one piece cuts is whole in the next.
OVERLAP_BYTES = 2**16
_COLOURS = re.compile(r"\x1b\[[\d;]*+[mK]")


def pieces(path: Path) -> Iterator[str]:
    """The file's text in overlapping pieces of whole lines, the last first, with anything undecodable replaced."""
    with open(path, "rb") as file:
        encoding = exact_encoding(file.read(4))
        size = end = file.seek(0, os.SEEK_END)
        while True:
            start = file.seek(max(0, end - PIECE_BYTES) // 4 * 4)
            text = file.read(end - start).decode(encoding, errors="replace").lstrip("\ufeff")
            text = _COLOURS.sub("", text).replace("\r\n", "\n").replace("\r", "\n")
            cut = max(0, text.find("\n"))
            # A line that an edge cuts is left out, since a part of a number would look whole.
            text = text[: text.rfind("\n") + 1] if end < size else text
            yield text.partition("\n")[2] if start else text
            if not start:
                return
            end = start + min(OVERLAP_BYTES + 4 * cut, PIECE_BYTES // 2)


def tail(path: Path) -> str:
    """The last piece of a file."""
    return next(pieces(path))


def blocks(path: Path) -> Iterator[tuple[int, str]]:
    """The same text from its start, with no overlap: each block's first line number, and its whole lines."""
    with open(path, "rb") as start:
        encoding = exact_encoding(start.read(4))
    with open(path, encoding=encoding, errors="replace") as file:
        number = 1
        while text := file.read(PIECE_BYTES):
            text = _COLOURS.sub("", text + file.readline(PIECE_BYTES)).lstrip("\ufeff")
            yield number, text
            number += text.count("\n")


def lines(path: Path, first: int = 1) -> Iterator[tuple[int, str]]:
    """Each line from the `first` on, with its number and without its end."""
    for number, text in blocks(path):
        if number + text.count("\n") >= first:
            yield from islice(enumerate(text.removesuffix("\n").split("\n"), number), max(0, first - number), None)


def line_of(path: Path, rest: str) -> int:
    """The number of the line on which `rest` starts, which is the end of the file's text."""
    return 1 + sum(text.count("\n") for _, text in blocks(path)) - rest.count("\n")
