"""The input files that a design's folder starts with: a copy of the case, and the filled templates."""

import os
from collections.abc import Collection, Mapping, Sequence
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import Any

from torchsaea.common.errors import InputError, listed
from torchsaea.simulators.command.case import Case
from torchsaea.simulators.command.case_file import CaseFile
from torchsaea.simulators.command.folders import RUNNING, STDIN, inside, paths_like
from torchsaea.simulators.command.steps import PathName
from torchsaea.simulators.command.templates import Template


def template_sources(templates: Mapping[str, PathName]) -> dict[str, PathName]:
    """The user's `templates`, with each input file's name in its plainest form."""
    if not isinstance(templates, Mapping):
        raise InputError("templates must map each input file to its template: {'wing.inp': 'wing.tpl'}.")
    return {inside("An input file", target): source for target, source in templates.items()}


def template_of(target: str) -> str:
    """What a message calls the template of an input file."""
    return f"the template of {'the standard input' if target == STDIN else target}"


def check_template_names(targets: Collection[str], own_files: Collection[str], read: Sequence[str]) -> None:
    """Refuse an input file that torchsaea would write over, or that matches a pattern of the files that are `read`."""
    # Windows and macOS do not tell names apart by their letter case.
    used = {name.casefold() for name in (*own_files, *read)}
    for target in targets:
        is_read = any(PurePosixPath("/", target).match(f"/{pattern}") for pattern in read)
        if is_read or target.casefold() in used:
            raise InputError(f"An input file cannot be called {target}: that name has another use.")


def check_case_names(case: Case, targets: Collection[str], own_files: Collection[str], read: Sequence[str]) -> None:
    """The same for a case, which must also have room for the `targets` of the templates."""
    used = {name.casefold() for name in own_files}
    for name in case.names:
        if name.casefold() in used or name.startswith(RUNNING):
            raise InputError(f"The case has {name}, but that name has another use in a design's folder. Remove it.")
    # A solver may append to an old result, write its own beside it, or skip a step whose log exists.
    results = [path for pattern in read for path in paths_like(case.folder, pattern) if path.is_file()]
    if results:
        names = dict.fromkeys(path.relative_to(case.folder).as_posix() for path in results)
        raise InputError(
            f"The case already has {listed(names)}, which would be read as a design's result or log. "
            "Remove all that an earlier run left in the case, or narrow the pattern."
        )
    for target in targets:
        if target in case.folders:
            raise InputError(f"A template cannot be written to {target}: {target} is a folder in the case.")
        for parent in map(str, PurePosixPath(target).parents):
            if os.path.lexists(case.folder / parent) and not (case.folder / parent).is_dir():
                raise InputError(f"A template cannot be written to {target}: {parent} is not a folder in the case.")


class Inputs:
    """`sources` has the template of each input file, by its path from the folder `here`."""

    def __init__(self, case: Case | None, sources: Mapping[str, PathName], here: Path) -> None:
        self.case = case
        self.templates = {target: _read_template(source, here) for target, source in sources.items()}

    def texts(self) -> list[tuple[str, str]]:
        """Each text in which placeholders are filled, after its name in a message. A case gives just those."""
        texts = [(template_of(target), template.text) for target, template in self.templates.items()]
        for name, file in self.case_files().items():
            texts += [(f"line {line} of {name} in the case", text) for text, line in file.placeholders.items()]
        return texts

    def case_files(self) -> dict[str, CaseFile]:
        """The files of the case that have placeholders, and that no template replaces."""
        files = {} if self.case is None else self.case.files
        return {name: file for name, file in files.items() if file.placeholders and name not in self.templates}

    def write(self, folder: Path, values: Mapping[str, Any]) -> None:
        """A template replaces the case's file of the same name, and takes over its run bit."""
        if self.case is not None:
            self.case.write(folder, values)
        for target, template in self.templates.items():
            if (folder / target).is_symlink():
                (folder / target).unlink()
            template.write(folder / target, values)


def _read_template(source: PathName, here: Path) -> Template:
    if not isinstance(source, str | PathLike):
        raise InputError(f"A template must be the name of a file, not {source!r:.200}.")
    return Template.read(here / Path(source).expanduser())
