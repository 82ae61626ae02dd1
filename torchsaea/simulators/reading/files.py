"""The files that a name, or a pattern such as forces/*/coefficient*.dat, stands for in a design's folder."""

import os
from pathlib import Path

from torchsaea.common.errors import EvaluationError, InputError, listed
from torchsaea.simulators.command.folders import inside


class NoFile(EvaluationError):
    """A file that should hold an output is not there."""


def checked_pattern(role: str, name: str) -> str:
    """`name` in its plainest form, if it stays within a design's folder."""
    pattern = inside(role, name)
    *folders, file = pattern.split("/")
    if "**" in file or any("**" in folder and folder != "**" for folder in folders):
        raise InputError(f"In {role}, ** stands for any folders, as in '**/*.dat'. It cannot be used as in {name!r}.")
    return pattern


def matching(folder: Path, pattern: str) -> list[str]:
    """The file of exactly this name, or else all that match, by their paths within the folder.

    A match that is a link counts as the file that it leads to, and not at all if that is outside the folder.
    """
    if (folder / pattern).is_file():
        return [pattern]
    root = folder.resolve()
    targets = {Path(os.path.realpath(path)) for path in root.glob(pattern) if path.is_file()}
    return sorted(target.relative_to(root).as_posix() for target in targets if target.is_relative_to(root))


def only_match(folder: Path, pattern: str) -> str | None:
    """None if nothing matches. Of several files, one may be left from a restart, so none is preferred."""
    files = matching(folder, pattern)
    if len(files) > 1:
        raise InputError(f"{pattern} matches {len(files):,} files, {listed(files)}. Narrow it so that it matches one.")
    return files[0] if files else None
