"""An external program as a problem."""

import copy
import hashlib
import json
import math
import numbers
import os
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from torchsaea.errors import EvaluationError, InputError, warn
from torchsaea.interrupts import shielding
from torchsaea.problems.problem import Problem
from torchsaea.problems.variables import Choice, Variable
from torchsaea.simulators import disk, shells
from torchsaea.simulators.folders import DESIGN, STDERR, STDIN, STDOUT, inside, new_folder
from torchsaea.simulators.logs import last_line
from torchsaea.simulators.outputs import Reader
from torchsaea.simulators.processes import Guard, end_families, ends_within, exit_reason, start_apart
from torchsaea.simulators.templates import Template, fill

SCRIPTS = (".py", ".sh", ".jl", ".r", ".m", ".pl", ".rb", ".js", ".tcl", ".jar", ".ps1")
# Beside the designs' folders: the unit that each output was first printed in.
UNITS = "units.jsonl"

PathName = str | PathLike[str]


class Command(Problem):
    """A program that is run once for each design, without a shell, in a new folder.

    It finds the design in design.json, in `{{name}}` placeholders among its arguments, in the files that
    `templates` maps to their templates, or on its standard input: as JSON, or in the template `stdin`.

    It answers in lines such as `gain = 85`, in JSON or in plain numbers, on its standard output or in the file
    `answer`. `outputs` maps a name to its `pattern`, `file` and `unit`, or to its `formula`. A match of any
    regular expression in `fail_on` marks the design as failed. `decimal` is the decimal mark that it prints.

    The program, a script and the templates are looked for from `here`. The designs' folders are made in
    `folder`: by default the run's, or else a temporary one.
    """

    def __init__(
        self,
        command: str | Sequence[PathName],
        *,
        variables: Mapping[str, Variable],
        objectives: Mapping[str, str] | Sequence[str],
        constraints: Sequence[str] = (),
        name: str | None = None,
        require: Sequence[str | Callable[[Any], Any]] = (),
        noisy: bool = False,
        templates: Mapping[str, PathName] | None = None,
        stdin: PathName | None = None,
        answer: str | None = None,
        outputs: Mapping[str, Mapping[str, str]] | None = None,
        fail_on: str | Sequence[str] = (),
        decimal: str = ".",
        here: PathName = ".",
        folder: PathName | None = None,
        timeout: float | None = None,
    ) -> None:
        super().__init__(
            None,
            variables=variables,
            objectives=objectives,
            constraints=constraints,
            name=name,
            require=require,
            noisy=noisy,
        )
        self._here = Path(here).expanduser().absolute()
        self._folder = None if folder is None else Path(folder).expanduser().absolute()
        self._timeout = checked_timeout(timeout)
        self._reader = Reader(self, inside("answer", answer or STDOUT), outputs or {}, fail_on, decimal)
        self._stdin = DESIGN if stdin is None else STDIN
        self._templates = self._read_templates(templates or {}, stdin)
        self._given = program, *arguments = shells.split(command)
        self._program = shells.find_program(os.path.expanduser(fill(program, self._placeholders())), self._here)
        self._arguments = [self._find_script(word, first=not index) for index, word in enumerate(arguments)]
        self._check_placeholders()

    def call(self, x: np.ndarray, trial_id: int | None = None) -> dict[str, float]:
        """Run the program, and return every result that it names."""
        params = self.space.params(x)
        values = self._placeholders(trial_id) | params
        folder = new_folder(self._folder, trial_id)
        (folder / DESIGN).write_text(json.dumps(params) + "\n")
        for target, template in self._templates.items():
            template.write(folder / target, values)
        try:
            with disk.watching(folder, folder / STDERR):
                self._run(self._launch_line(values), folder)
            answer = self._reader.read(folder, params, self._folder and self._folder / UNITS)
            needed = dict(zip(self.outputs, self.values(answer).tolist(), strict=True))
        except (EvaluationError, InputError) as error:
            raise type(error)(f"{error} See {folder}") from None
        return needed | self.extras(answer)

    def in_run(self, run_folder: PathName | None, timeout: float | None) -> Self:
        """A copy that keeps its designs in a run's folder unless it has its own, with that run's time-out."""
        placed = copy.copy(self)
        placed._timeout = timeout or self._timeout
        if self._folder is None and run_folder is not None:
            placed._folder = Path(run_folder).expanduser().absolute() / "designs"
        return placed

    def fingerprint(self) -> dict[str, str]:
        """A short hash of each part, under its name in a message. It is the same wherever the files are kept."""
        words = [
            word.replace(sys.executable, "{{python}}").replace(str(self._here), "{{here}}") for word in self._given
        ]
        parts: dict[str, Any] = {"the command": words, "how its output is read": self._reader.describe()}
        for target, template in self._templates.items():
            parts[_template_of(target)] = template.text.lstrip("\ufeff").splitlines()
        texts = {name: json.dumps(part, sort_keys=True) for name, part in parts.items()}
        return {name: hashlib.sha256(text.encode()).hexdigest()[:12] for name, text in texts.items()}

    def _placeholders(self, trial_id: int | None = None) -> dict[str, Any]:
        return {"id": -1 if trial_id is None else trial_id, "here": str(self._here), "python": sys.executable}

    def _read_templates(self, templates: Mapping[str, PathName], stdin: PathName | None) -> dict[str, Template]:
        if not isinstance(templates, Mapping):
            raise InputError("templates must map each input file to its template: {'wing.inp': 'wing.tpl'}.")
        sources = {inside("An input file", target): source for target, source in templates.items()}
        # Windows and macOS do not tell names apart by their letter case.
        used = {name.casefold() for name in (DESIGN, self._stdin, *self._reader.files)}
        if taken := [target for target in sources if target.casefold() in used]:
            raise InputError(f"An input file cannot be called {taken[0]}: that name has another use.")
        sources |= {} if stdin is None else {STDIN: stdin}
        if wrong := [source for source in sources.values() if not isinstance(source, str | PathLike)]:
            raise InputError(f"A template must be the name of a file, not {wrong[0]!r:.200}.")
        return {target: Template.read(self._here / Path(source).expanduser()) for target, source in sources.items()}

    def _find_script(self, word: str, first: bool) -> str:
        """A script is not in the design's folder, so it needs its whole path. Other words stay."""
        is_runnable = word.lower().endswith((*SCRIPTS, ".exe", *shells.BATCH_FILES))
        if not is_runnable or "{{" in word or Path(os.path.normpath(word)).as_posix() in self._templates:
            return word
        if os.path.isfile(self._here / word):
            return word if os.path.isabs(word) else str(self._here / word)
        if first and word.lower().endswith(SCRIPTS) and not word.startswith("-"):
            raise InputError(f"The script {self._here / word} does not exist.")
        return word

    def _launch_line(self, values: Mapping[str, Any]) -> list[str] | str:
        return shells.launch_line([self._program, *(fill(word, values) for word in self._arguments)])

    def _check_placeholders(self) -> None:
        """Fill everything in once with a value of each type that a variable can take, and the command with all."""
        kinds = self.variables
        values = self._placeholders() | {name: kind.value(kind.low) for name, kind in kinds.items()}
        choices = {name: kind.options for name, kind in kinds.items() if isinstance(kind, Choice)}
        others = [
            {name: option}
            for name, options in choices.items()
            for option in {type(option): option for option in options}.values()
            if type(option) is not type(values[name])
        ]
        texts = [("the command", word) for word in self._arguments]
        texts += [(_template_of(target), template.text) for target, template in self._templates.items()]
        for place, text in texts:
            if "{{" not in text and (meant := [name for name in kinds if f"{{{name}}}" in text]):
                warn(f"In {place}, {{{meant[0]}}} is left as it is. A placeholder has two braces: {{{{{meant[0]}}}}}.")
            try:
                for other in [{}, *others]:
                    fill(text, values | other)
            except InputError as error:
                raise InputError(f"In {place}: {error}") from None
        if shells.batch_call([self._program, *self._arguments]):
            for other in [{}, *({name: option} for name, options in choices.items() for option in options)]:
                self._launch_line(values | other)

    def _run(self, line: list[str] | str, folder: Path) -> None:
        with (
            open(folder / self._stdin, "rb") as stdin,
            open(folder / STDOUT, "wb") as stdout,
            open(folder / STDERR, "wb") as stderr,
            closing(Guard(apart=True)) as guard,
        ):
            process = None
            try:
                # Ctrl-C waits until we hold the process, which would otherwise run on unseen.
                with shielding() as shield, shield:
                    process = self._start(line, cwd=folder, stdin=stdin, stdout=stdout, stderr=stderr)
                    guard.watch(process.pid)
                if not ends_within(process, self._timeout or math.inf):
                    raise EvaluationError(f"The command timed out after {self._timeout:g} s.")
            finally:
                if process is not None and process.returncode != 0:
                    end_families(process.pid, apart=True)
                    process.wait()
        if process.returncode:
            said = last_line(folder / STDERR) or last_line(folder / STDOUT)
            raise EvaluationError(f"The command {exit_reason(process.returncode)}{said}.")

    def _start(self, line: list[str] | str, **settings: Any) -> subprocess.Popen[bytes]:
        try:
            return start_apart(line, **settings)
        except OSError as error:
            hint = " Has it a #! line?" if os.name == "posix" else ""
            raise InputError(f"Cannot start {self._program}: {error.strerror}.{hint}") from None


def _template_of(target: str) -> str:
    return f"the template of {'the standard input' if target == STDIN else target}"


def checked_timeout(seconds: Any) -> float | None:
    """A time-out as a float, or None for none."""
    if seconds is None:
        return None
    if isinstance(seconds, bool) or not isinstance(seconds, numbers.Real) or not float(seconds) > 0:
        raise InputError(f"timeout must be a number of seconds above 0, not {seconds!r}.")
    return float(seconds)
