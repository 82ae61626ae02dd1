"""A Python function that a problem file names."""

import importlib.util
import inspect
import multiprocessing
import os
import sys
import sysconfig
import traceback
import zlib
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from torchsaea.common import options
from torchsaea.common.errors import InputError, unknown

_OURS = str(Path(__file__).parents[1]) + os.sep
_LIBRARIES = (*map(sysconfig.get_path, ("stdlib", "purelib", "platlib")), _OURS, "<frozen")


class NamedFunction:
    """The function at "file.py:name" or "package.module:name", as seen from `folder`.

    It is pickled by name, so each worker imports it afresh, with whatever its module opens.
    """

    def __init__(self, spec: str, folder: Path) -> None:
        self._spec, self._folder = spec, folder
        source, _, name = spec.rpartition(":")
        if spec.endswith(".py") or not (source or "." in name):
            raise InputError(f'Write the function as "file.py:name" or "package.module:name", not {spec!r}.')
        if source.endswith(".py"):
            self._function = _member(_import_file(folder / Path(source).expanduser()), name)
        else:
            _search_also(folder)
            self._function = options.import_object(spec, str(folder))
        try:
            inspect.signature(self._function).bind({})
        except TypeError:
            raise InputError(f"{spec} must be a function of one argument: the design, as a dict.") from None
        except ValueError:
            pass  # compiled code may not tell its signature

    def __call__(self, params: dict[str, Any]) -> Any:
        return self._function(params)

    def __reduce__(self) -> tuple[Any, ...]:
        return NamedFunction, (self._spec, self._folder)


def _import_file(path: Path) -> ModuleType:
    if not path.is_file():
        raise InputError(f"The function's file {path} does not exist.")
    _search_also(path.parent)
    name = _module_name(path)
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except (Exception, SystemExit) as error:
        del sys.modules[name]
        raise InputError(f"Cannot import {path}: {describe(error)}") from error
    return module


def _module_name(path: Path) -> str:
    """A name of its own, since the file may be called random.py, or share its name with another problem's.

    In a worker, it keeps its plain name if that leads to it, for a process pool of its own to import it by.
    """
    if multiprocessing.parent_process() and path.stem.isidentifier() and path.stem not in sys.modules:
        found = importlib.util.find_spec(path.stem)
        if found and found.origin == str(path):
            return path.stem
    return f"{path.stem.replace('.', '_')}_{zlib.crc32(bytes(path)):08x}"


def _member(module: ModuleType, name: str) -> Callable[..., Any]:
    if not hasattr(module, name):
        functions = inspect.getmembers(module, inspect.isfunction)
        raise unknown(f"function in {module.__file__}:", name, (key for key, _ in functions))
    return getattr(module, name)


def _search_also(folder: Path) -> None:
    """The function may import its neighbours at any time, as a script can."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))


def describe(error: BaseException) -> str:
    """An exception in the user's code, and where it was raised, on one line."""
    text = f"{type(error).__name__}: {error}"
    if isinstance(error, SyntaxError):
        return text
    # The user's own line tells more than the library's below it.
    frames = traceback.extract_tb(error.__traceback__)
    place = ([frame for frame in frames if not frame.filename.startswith(_LIBRARIES)] or frames)[-1]
    return f"{text} ({place.filename}, line {place.lineno})"
