"""`keep`: deleting the files of a design that the user has no more use for."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from torchsaea.common.errors import warn
from torchsaea.simulators.command.folders import paths_like
from torchsaea.simulators.reading.failures import as_list
from torchsaea.simulators.reading.files import checked_pattern


def checked_keep(keep: Any) -> list[str] | None:
    """The names or patterns in `keep`. None stands for keeping everything."""
    return None if keep is None else [checked_pattern("Each entry of keep", name) for name in as_list(keep)]


def warn_of_unmatched(folder: Path, keep: Iterable[str]) -> None:
    """A misspelt entry would silently cost the user the files of a whole run."""
    for pattern in keep:
        if not paths_like(folder, pattern):
            warn(f"keep has {pattern!r}, which matches nothing in a design's folder. A path starts at that folder.")


def unwanted(folder: Path, patterns: Iterable[str]) -> list[Path]:
    """The entries of a design's folder that none of the patterns needs. A folder comes after all that it holds.

    A match needs all that it holds, the folders above it and, if it is reached through links, those and their targets.
    """
    if folder.is_symlink():
        return []
    root = _real(folder)
    matches = [path for pattern in patterns for path in paths_like(root, pattern)]
    whole = {*matches, *map(_real, matches)}
    above = {parent for path in whole for parent in path.parents if parent.is_relative_to(root)}
    needed = whole | above
    return [path for path in _entries(root, whole) if path not in needed and _real(path) not in needed]


def delete(paths: Iterable[Path]) -> None:
    """Delete files, links and emptied folders. The design has been read, so what cannot be deleted does not fail it."""
    faults = []
    for path in paths:
        try:
            if not _is_real_folder(path):
                path.unlink()
            elif not any(path.iterdir()):
                path.rmdir()
        except OSError as error:
            faults.append(error)
    if faults:
        warn(f"keep could not delete {faults[0].filename}: {faults[0].strerror}.")


def _entries(folder: Path, skipped: set[Path]) -> Iterator[Path]:
    """All that the folder holds, but for the `skipped` paths and what is in them. No link is followed."""
    if folder in skipped or not os.access(folder, os.R_OK | os.X_OK):
        return
    for path in sorted(folder.iterdir()):
        if _is_real_folder(path):
            yield from _entries(path, skipped)
        yield path


def _is_real_folder(path: Path) -> bool:
    # A junction on Windows leads elsewhere as a link does, but is_symlink does not say so.
    return _real(path) == path and os.path.isdir(path)


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))
