"""The user's modules on a Dask worker, which outlives the edits that are made to them."""

import os
import sys
import sysconfig
import tempfile
import threading
import time
import uuid
from dataclasses import dataclass, field
from importlib import invalidate_caches
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any

from torchsaea.common.errors import InputError


@dataclass(frozen=True)
class Code:
    """The single-file modules of one call of `run`. They go out with each of its runs."""

    sources: dict[str, bytes]
    call: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def beside(cls, *folders: Path) -> "Code":
        """Those in the folders that checking the grid has imported."""
        paths = {name: Path(file) for name, file in _module_files().items()}
        own = {name: path for name, path in paths.items() if path.stem == name and path.parent in folders}
        return cls({name: path.read_bytes() for name, path in own.items() if path.suffix == ".py" and path.exists()})


class _Worker:
    """Finds the modules that were sent before any others, and forgets the user's modules between calls."""

    def __init__(self) -> None:
        self._lock, self._code, self._since = threading.Lock(), Code({}, ""), 0.0
        self._at_first: set[str] = set()

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [self._folder.name]) if name in self._code.sources else None

    def use(self, code: Code) -> None:
        with self._lock:
            if code.call == self._code.call:
                return
            if not self._since:
                self._since, self._at_first = time.time(), set(sys.modules)
                sys.meta_path.insert(0, self)
            self._forget(code)
            self._folder = tempfile.TemporaryDirectory(prefix="torchsaea-")
            for name, source in code.sources.items():
                Path(self._folder.name, f"{name}.py").write_bytes(source)
            invalidate_caches()
            self._code = code

    def _forget(self, code: Code) -> None:
        """Libraries cannot safely be imported twice, so a change to one is refused."""
        libraries = (*map(sysconfig.get_path, ("stdlib", "purelib", "platlib")), str(Path(__file__).parents[2]))
        files = _module_files()
        kept = {name.partition(".")[0] for name in self._at_first} | {
            name.partition(".")[0] for name, file in files.items() if file.startswith(libraries) or file[-3:] != ".py"
        }
        for name, file in files.items():
            if name in code.sources or name.partition(".")[0] not in kept:
                del sys.modules[name]
            elif self._code.call and os.path.exists(file) and self._since < os.path.getmtime(file) <= time.time():
                raise InputError(f"{file} has changed since this Dask worker loaded it. Restart the workers.")


def _module_files() -> dict[str, str]:
    files = {name: getattr(module, "__dict__", {}).get("__file__") for name, module in list(sys.modules.items())}
    return {name: file for name, file in files.items() if isinstance(file, str) and not name.startswith("__")}


WORKER = _Worker()
