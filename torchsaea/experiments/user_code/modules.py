"""Finding the user's modules that a grid names. They are read as text, and never imported here."""

import ast
import re
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from importlib import invalidate_caches
from pathlib import Path

import psutil

from torchsaea.common import options

IMPORT_PATH = re.compile(r"[A-Za-z_][\w.]*[.:][A-Za-z_][\w.]*")
# The source that each of the user's modules had when this process last planned a grid with it.
_last_seen: dict[Path, bytes] = {}


@dataclass(frozen=True)
class Module:
    """One source file of the user's."""

    name: str
    path: Path
    # Its path below the folder from which it is imported, such as "mine/models.py".
    relative_path: Path
    source: bytes
    tree: ast.Module

    def origin_of(self, statement: ast.ImportFrom) -> str:
        """The full name of the module that a `from ... import` statement of this module reads."""
        if not statement.level:
            return statement.module or ""
        folders = self.relative_path.parent.parts
        package = folders[: len(folders) - statement.level + 1]
        return ".".join([*package, statement.module] if statement.module else package)


class UserModules:
    """The modules that an import path can reach, except for Python's own and those of installed packages."""

    def __init__(self, code_folder: Path) -> None:
        # This is the order in which a run looks for a module.
        folders = [Path.cwd(), *map(Path, sys.path), code_folder]
        self._roots = [folder.absolute() for folder in folders]
        self._found: dict[str, Module | None] = {}

    def find(self, name: str) -> Module | None:
        """The module of this name, or None if there is none or it is not the user's."""
        if name not in self._found:
            self._found[name] = self._read(name)
        return self._found[name]

    def needed_by(self, specs: Iterable[str]) -> list[Module]:
        """The modules that the algorithms, problems or metrics name, and all the user's modules that those import."""
        waiting = [module_name for spec in specs for module_name, _ in objects_named_in(spec)]
        seen: set[str] = set()
        needed = []
        while waiting:
            name = waiting.pop()
            if not name or name in seen:
                continue
            seen.add(name)
            package = name.rpartition(".")[0]
            waiting.append(package)
            module = self.find(name)
            if module is not None:
                needed.append(module)
                waiting += _imported_by(module)
        return needed

    def _read(self, name: str) -> Module | None:
        parts = name.split(".")
        if parts[0] == "torchsaea" or not all(part.isidentifier() for part in parts):
            return None
        as_package = Path(*parts, "__init__.py")
        as_file = Path(*parts).with_suffix(".py")
        for root in self._roots:
            for relative_path in (as_package, as_file):
                path = root / relative_path
                if not path.is_file():
                    continue
                if _holds_libraries(root):
                    return None
                source = path.read_bytes()
                return Module(name, path, relative_path, source, _parsed(source))
        return None


def objects_named_in(spec: str) -> list[tuple[str, str]]:
    """The module and the object of each import path in a name with options.

    For "asf-de:surrogate=mine:Model" this is [("mine", "Model")].
    """
    name, given = options.parse(spec)
    texts = [name, *map(str, given.values())]
    return [split_import_path(text) for text in texts if IMPORT_PATH.fullmatch(text)]


def split_import_path(path: str) -> tuple[str, str]:
    """The module of "module:name" or "module.name", and the name at its top level."""
    separator = ":" if ":" in path else "."
    module_name, _, attributes = path.rpartition(separator)
    return module_name, attributes.partition(".")[0]


def paths_in_text(node: ast.AST) -> list[tuple[str, str]]:
    """The "module:name" paths in a string constant. Code may name a part so, in place of importing it."""
    if not isinstance(node, ast.Constant) or not isinstance(node.value, str):
        return []
    return re.findall(r"(?:^|=)([A-Za-z_][\w.]*):([A-Za-z_]\w*)", node.value)


def forget_if_edited(modules: list[Module]) -> None:
    """Make Python import these modules afresh, if this process holds an old version of any of them.

    A notebook may edit a module between two calls of `run`. The workers are new processes and see the edit. This
    process checks the grid and computes the metrics, so it must see the edit too.
    """
    if any(_is_stale(module) for module in modules):
        for module in modules:
            sys.modules.pop(module.name, None)
    invalidate_caches()
    _last_seen.update({module.path: module.source for module in modules})


def _is_stale(module: Module) -> bool:
    loaded_from = getattr(sys.modules.get(module.name), "__file__", None)
    if loaded_from is None:
        return False
    if Path(loaded_from).resolve() != module.path.resolve():
        return True
    if module.path in _last_seen:
        return _last_seen[module.path] != module.source
    # The user imported it, at a time that we do not know. Only a file older than this process is surely unchanged.
    return module.path.stat().st_mtime > psutil.Process().create_time()


def _imported_by(module: Module) -> Iterator[str]:
    """All the names in it that may be modules: `from a import b` gives both "a" and "a.b"."""
    for node in ast.walk(module.tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            origin = module.origin_of(node)
            yield origin
            yield from (f"{origin}.{alias.name}" for alias in node.names)
        else:
            yield from (module_name for module_name, _ in paths_in_text(node))


def _holds_libraries(folder: Path) -> bool:
    if folder.name in ("site-packages", "dist-packages"):
        return True
    return folder.is_relative_to(sysconfig.get_path("stdlib"))


def _parsed(source: bytes) -> ast.Module:
    try:
        return ast.parse(source)
    except (SyntaxError, ValueError):
        # Importing it reports the error, with its line.
        return ast.Module([], [])
