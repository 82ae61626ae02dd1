"""Copies of the experiment file and of what it names, so that the folder alone is enough to add runs.

They lie in a folder of their own, from which nothing is imported unless `bench` is given the file in it.
"""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from torchsaea.common import files
from torchsaea.experiments import store
from torchsaea.experiments.planning.grid import Grid
from torchsaea.experiments.user_code.modules import Module

FOLDER_NAME = "copies"
FILE_NAME = "experiment.toml"


def experiment_folder_of(file: Path) -> Path | None:
    """The experiment's folder, if `file` is among its copies."""
    copies = file.expanduser().absolute().parent
    is_copy = copies.name == FOLDER_NAME and (copies.parent / store.FILE_NAME).exists()
    return copies.parent if is_copy else None


def save_copies(folder: Path, grid: Grid, file: Path | None, code_folder: Path, modules: Iterable[Module]) -> None:
    """Copy the experiment `file`, the user's `modules` and other tools' results into the experiment's `folder`.

    A grid that was given in Python has no file, so one is written for it.
    """
    contents = {module.relative_path: module.source for module in modules}
    contents[Path(FILE_NAME)] = file.read_bytes() if file else toml_of(grid).encode()
    for name in grid.external:
        path = Path(name).expanduser()
        # A file elsewhere has no place among the copies from which the same name would find it.
        if not path.is_absolute() and ".." not in path.parts:
            contents[path] = (code_folder / path).read_bytes()
    for relative_path, content in contents.items():
        copy = folder / FOLDER_NAME / relative_path
        if not copy.exists() or copy.read_bytes() != content:
            copy.parent.mkdir(parents=True, exist_ok=True)
            files.replace(copy, content)


def toml_of(grid: Grid) -> str:
    """The text of an experiment file for the grid."""
    settings = grid.model_dump(exclude_defaults=True)
    return "".join(f"{key} = {_toml_value(value)}\n" for key, value in settings.items())


def _toml_value(value: Any) -> str:
    """TOML writes text, numbers and flags as JSON does. It differs in its tables."""
    if isinstance(value, Mapping):
        entries = [f"{_toml_value(str(key))} = {_toml_value(entry)}" for key, entry in value.items()]
        return "{ " + ", ".join(entries) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml_value, value)) + "]"
    return json.dumps(value, ensure_ascii=False)
