"""A case: a folder of input files, of which each design gets its own copy."""

import os
import re
from collections.abc import Collection, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from torchsaea.common.errors import InputError
from torchsaea.simulators.command.case_file import CaseFile

# The smallest files stay in memory, up to this many bytes in all. More would let the user edit larger files during a
# run, but the problem is sent to every worker.
HELD_BYTES = 4 * 2**20
# A folder with more entries is likelier a home folder than a case.
MOST_ENTRIES = 100_000
# The files of version control, editors and macOS's Finder. They come and go, which would count as a change to the case.
_LEFT_OUT = re.compile(r"\.(?:git|hg|svn|DS_Store|.+\.sw[op]|#.+)")


class Case:
    """What the `folder` held when the problem was made. `names` are those that a placeholder may have.

    No design can write to the original or to another design's files through a link. A link within the case becomes a
    link within the copy, and one that leads out of the case is replaced by what it leads to.
    """

    def __init__(self, folder: Any, here: Path, names: Collection[str]) -> None:
        if not isinstance(folder, str | PathLike) or folder == "" or "\0" in str(folder):
            raise InputError(f"case must be the name of a folder, not {folder!r:.200}.")
        self.folder = Path(os.path.realpath(here / Path(folder).expanduser()))
        if not self.folder.is_dir():
            hint = "is a file. For single files, use templates" if self.folder.exists() else "does not exist"
            raise InputError(f"The case {self.folder} {hint}.")
        # These three go by their paths within the case. A folder comes before what it holds.
        self.folders: list[str] = []
        self.links: dict[str, str] = {}
        self.files: dict[str, CaseFile] = {}
        # The real places of all that is copied: the case itself, and the folders that its links lead out to.
        self._roots = [self.folder]
        sizes: dict[str, int] = {}
        try:
            self._list(self.folder, [self.folder], sizes)
            self._read_files(sizes, names)
        except OSError as error:
            raise InputError(f"Cannot read {error.filename} in the case: {error.strerror}.") from None

    @property
    def names(self) -> list[str]:
        """The paths of all its entries."""
        return [*self.folders, *self.links, *self.files]

    def write(self, folder: Path, values: Mapping[str, Any]) -> None:
        """Copy the case into a design's folder, with the placeholders filled."""
        for name in self.folders:
            (folder / name).mkdir()
        for name, file in self.files.items():
            file.write(folder / name, values)
        for name, target in self.links.items():
            (folder / name).symlink_to(target, target_is_directory=(self.folder / name).is_dir())

    def check_outside(self, role: str, folder: str | PathLike[str] | None) -> None:
        """Refuse a folder of results within the case, since each run would copy the results of the last."""
        if folder is None:
            return
        real = Path(os.path.realpath(os.path.expanduser(folder)))
        if any(real.is_relative_to(root) for root in self._roots):
            raise InputError(
                f"The case {self.folder} holds {role} {folder}, which would be copied for each design. "
                "Put the case in a folder of its own, or keep the results elsewhere."
            )

    def own_path(self, path: str) -> str | None:
        """What the whole `path` of something in the original case is in a design's copy, or None if it is elsewhere."""
        if not os.path.isabs(path) or not os.path.exists(path):
            return None
        # The last part is not resolved unless it must be, because it may be a link that leads out of the case.
        beside = Path(os.path.realpath(os.path.dirname(path)), os.path.basename(path))
        for place in (Path(os.path.normpath(beside)), Path(os.path.realpath(path))):
            if place.is_relative_to(self.folder):
                return f"./{place.relative_to(self.folder).as_posix()}".removesuffix("/.")
        return None

    def _list(self, folder: Path, above: list[Path], sizes: dict[str, int]) -> None:
        """Note the entries of a folder. `above` has its real place, and those of the folders that led to it."""
        for path in sorted(folder.iterdir()):
            if _LEFT_OUT.fullmatch(path.name):
                continue
            if len(self.folders) + len(self.links) + len(sizes) >= MOST_ENTRIES:
                raise InputError(f"The case {self.folder} has more than {MOST_ENTRIES:,} files and folders.")
            name = path.relative_to(self.folder).as_posix()
            real = Path(os.path.realpath(path)) if path.is_symlink() else above[-1] / path.name
            if path.is_symlink() and real.is_relative_to(self.folder):
                self.links[name] = os.path.relpath(real, folder)
            elif path.is_file():
                sizes[name] = path.stat().st_size
            elif path.is_dir():
                if any(place.is_relative_to(real) for place in above):
                    raise InputError(f"The case's link {name} leads to {real}, which holds the link itself.")
                self.folders.append(name)
                if path.is_symlink():
                    self._roots.append(real)
                self._list(path, [*above, real], sizes)
            elif path.exists():
                raise InputError(f"The case's {name} is neither a file nor a folder, so it cannot be copied.")
            else:
                raise InputError(f"The case's link {name} leads to {real}, which does not exist.")

    def _read_files(self, sizes: Mapping[str, int], names: Collection[str]) -> None:
        held = set()
        total = 0
        for name in sorted(sizes, key=sizes.__getitem__):
            total += sizes[name]
            if total <= HELD_BYTES:
                held.add(name)
        for name in sizes:
            self.files[name] = CaseFile(self.folder / name, names, is_held=name in held)
