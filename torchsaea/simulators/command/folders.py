"""The folder in which a program evaluates one design."""

import os
import tempfile
from pathlib import Path

from torchsaea.common.errors import InputError

DESIGN, STDIN, STDOUT, STDERR = "design.json", "stdin.txt", "stdout.txt", "stderr.txt"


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


def inside(role: str, name: str) -> str:
    """`name` in its plainest form, if it stays within a design's folder."""
    path = Path(os.path.normpath(name) if isinstance(name, str | os.PathLike) else "")
    if path.anchor or not path.parts or path.parts[0] == ".." or "\0" in str(path):
        raise InputError(f"{role} must be a file name within the design's folder, not {name!r}.")
    return path.as_posix()
