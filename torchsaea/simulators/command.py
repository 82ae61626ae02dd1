"""An external program as a problem."""

import copy
import itertools
import json
import math
import numbers
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import closing
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from torchsaea import files
from torchsaea.errors import EvaluationError, InputError, warn
from torchsaea.interrupts import shielding
from torchsaea.problems.problem import Problem
from torchsaea.problems.variables import Choice, Variable
from torchsaea.simulators.answers import find_answer, tail
from torchsaea.simulators.processes import Guard, end_families, exit_reason
from torchsaea.simulators.templates import fill

DESIGN, STDOUT, STDERR = "design.json", "stdout.txt", "stderr.txt"
SCRIPTS = (".py", ".sh", ".jl", ".r", ".m", ".pl", ".rb", ".js", ".tcl", ".jar", ".ps1")
_SHELL_WORDS = {"|", "||", "&", "&&", ";", "<", ">", ">>", "2>", "2>&1"}

PathName = str | PathLike[str]


class Command(Problem):
    """A program that is run once for each design, without a shell, in a new folder.

    It finds the design in design.json and on its standard input, in `{{name}}` placeholders among its
    arguments, or in the files that `templates` maps to their templates. It answers in JSON or plain numbers,
    on its standard output or in the file `answer`. The program, a script and the templates are looked for
    from `here`. The designs' folders are made in `folder`: by default the run's, or else a temporary one.
    """

    def __init__(
        self,
        command: str | Sequence[PathName],
        *,
        variables: Mapping[str, Variable],
        objectives: Mapping[str, str] | Sequence[str],
        constraints: Sequence[str] = (),
        name: str | None = None,
        templates: Mapping[str, PathName] | None = None,
        answer: str | None = None,
        here: PathName = ".",
        folder: PathName | None = None,
        timeout: float | None = None,
    ) -> None:
        super().__init__(None, variables=variables, objectives=objectives, constraints=constraints, name=name)
        self._here = Path(here).expanduser().absolute()
        self._folder = None if folder is None else Path(folder).expanduser().absolute()
        self._timeout = checked_timeout(timeout)
        self._answer = _inside("answer", answer or STDOUT)
        if not isinstance(templates or {}, Mapping):
            raise InputError("templates must map each input file to its template: {'wing.inp': 'wing.tpl'}.")
        self._templates = {
            _inside("An input file", target): _read_template(self._here / Path(source).expanduser())
            for target, source in (templates or {}).items()
        }
        if taken := {DESIGN, STDOUT, STDERR, self._answer} & set(self._templates):
            raise InputError(f"An input file cannot be called {taken.pop()}: that name has another use.")
        program, *arguments = _words(command)
        self._program = self._find_program(program)
        self._arguments = [self._find_script(word, first=not index) for index, word in enumerate(arguments)]
        self._check_placeholders()

    def call(self, x: np.ndarray, trial_id: int | None = None) -> np.ndarray:
        params = self.space.params(x)
        values = self._placeholders(trial_id) | params
        folder = self._new_folder(trial_id)
        (folder / DESIGN).write_text(json.dumps(params) + "\n")
        for target, (text, encoding) in self._templates.items():
            (folder / target).parent.mkdir(parents=True, exist_ok=True)
            (folder / target).write_bytes(fill(text, values).encode(encoding, "surrogateescape"))
        try:
            self._run([self._program, *(fill(word, values) for word in self._arguments)], folder)
            return self._read_answer(folder)
        except (EvaluationError, InputError) as error:
            raise type(error)(f"{error} See {folder}") from None

    def in_run(self, run_folder: PathName | None, timeout: float | None) -> Self:
        """A copy that keeps its designs in a run's folder unless it has its own, with that run's time-out."""
        placed = copy.copy(self)
        placed._timeout = timeout or self._timeout
        if self._folder is None and run_folder is not None:
            placed._folder = Path(run_folder).expanduser().absolute() / "designs"
        return placed

    def _placeholders(self, trial_id: int | None = None) -> dict[str, Any]:
        return {"id": -1 if trial_id is None else trial_id, "here": str(self._here), "python": sys.executable}

    def _find_program(self, word: str) -> str:
        word = os.path.expanduser(fill(word, self._placeholders()))
        beside = self._here / word
        if found := (not os.path.dirname(word) and shutil.which(word)) or shutil.which(beside):
            return os.path.abspath(found)
        if beside.is_file():
            raise InputError(f"{beside} is not executable. Use chmod +x, or put its interpreter before it.")
        hint = " Give each argument as an item of its own." if " " in word else ""
        hint += " {{python}} stands for the Python that runs torchsaea." if word.startswith("python") else ""
        raise InputError(f"The program {word!r} is neither on the PATH nor in {self._here}.{hint}")

    def _find_script(self, word: str, first: bool) -> str:
        """A script is not in the design's folder, so it needs its whole path. Other words stay."""
        if not word.lower().endswith(SCRIPTS) or "{{" in word or os.path.normpath(word) in self._templates:
            return word
        if os.path.isfile(self._here / word):
            return word if os.path.isabs(word) else str(self._here / word)
        if first and not word.startswith("-"):
            raise InputError(f"The script {self._here / word} does not exist.")
        return word

    def _check_placeholders(self) -> None:
        """Fill everything in once with a value of each type that a variable can take."""
        kinds = self.variables
        values = self._placeholders() | {name: kind.value(kind.low) for name, kind in kinds.items()}
        others = [
            {name: option}
            for name, kind in kinds.items()
            if isinstance(kind, Choice)
            for option in {type(option): option for option in kind.options}.values()
            if type(option) is not type(values[name])
        ]
        texts = [("the command", word) for word in self._arguments]
        texts += [(f"the template of {target}", text) for target, (text, _) in self._templates.items()]
        for place, text in texts:
            if "{{" not in text and (meant := [name for name in kinds if f"{{{name}}}" in text]):
                warn(f"In {place}, {{{meant[0]}}} is left as it is. A placeholder has two braces: {{{{{meant[0]}}}}}.")
        for (place, text), other in itertools.product(texts, [{}, *others]):
            try:
                fill(text, values | other)
            except InputError as error:
                raise InputError(f"In {place}: {error}") from None

    def _new_folder(self, trial_id: int | None) -> Path:
        """Never one that exists, so that a retry neither reads nor destroys an earlier attempt's files."""
        stem = "design" if trial_id is None else f"{trial_id:05d}"
        if self._folder is None:
            return Path(tempfile.mkdtemp(prefix=f"torchsaea-{stem}-"))
        self._folder.mkdir(parents=True, exist_ok=True)
        folder, attempt = self._folder / stem, 1
        while True:
            try:
                folder.mkdir()
                return folder
            except FileExistsError:
                attempt += 1
                folder = self._folder / f"{stem}-{attempt}"

    def _run(self, words: list[str], folder: Path) -> None:
        with (
            open(folder / DESIGN, "rb") as stdin,
            open(folder / STDOUT, "wb") as stdout,
            open(folder / STDERR, "wb") as stderr,
            closing(Guard()) as guard,
        ):
            process = None
            try:
                # Ctrl-C waits until we hold the process, which would otherwise run on unseen.
                with shielding() as shield, shield:
                    process = _start(words, cwd=folder, stdin=stdin, stdout=stdout, stderr=stderr)
                    guard.watch(process.pid)
                process.wait(None if self._timeout == math.inf else self._timeout)
            except subprocess.TimeoutExpired:
                raise EvaluationError(f"The command timed out after {self._timeout:g} s.") from None
            finally:
                if process is not None and process.returncode != 0:
                    end_families(process.pid)
                    process.wait()
        if process.returncode:
            said = _last_line(folder / STDERR) or _last_line(folder / STDOUT)
            raise EvaluationError(f"The command {exit_reason(process.returncode)}{said}.")

    def _read_answer(self, folder: Path) -> np.ndarray:
        path = folder / self._answer
        if not path.is_file():
            raise EvaluationError(f"The command wrote no {self._answer}{_last_line(folder / STDERR)}.")
        if (answer := find_answer(tail(path), self.outputs)) is None:
            raise EvaluationError(f"{self._answer} ends in neither JSON nor numbers{_last_line(path)}.")
        if isinstance(answer, dict) and "error" not in self.outputs and answer.get("error"):
            raise EvaluationError(f"The command reported an error: {answer['error']!s:.500}.")
        return self.values(answer)


def checked_timeout(seconds: Any) -> float | None:
    """A time-out as a float, or None for none."""
    if seconds is None:
        return None
    if isinstance(seconds, bool) or not isinstance(seconds, numbers.Real) or not float(seconds) > 0:
        raise InputError(f"timeout must be a number of seconds above 0, not {seconds!r}.")
    return float(seconds)


def _start(words: list[str], **settings: Any) -> subprocess.Popen[bytes]:
    try:
        # In a session of its own, Ctrl-C reaches only us, and is not mistaken for a crash.
        return subprocess.Popen(words, start_new_session=True, **settings)
    except OSError as error:
        raise InputError(f"Cannot start {words[0]}: {error.strerror}. Has it a #! line?") from None


def _words(command: str | Sequence[PathName]) -> list[str]:
    try:
        if isinstance(command, str):
            words = shlex.split(command.replace("\\", "\\\\") if os.name == "nt" else command)
        else:
            words = [os.fspath(word) for word in command]
    except (ValueError, TypeError) as error:
        raise InputError(f"The command must be a list of words, not {command!r}: {error}.") from None
    if not words or not words[0] or any("\0" in word for word in words):
        raise InputError(f"The command must be a program and its arguments, not {command!r}.")
    if isinstance(command, str) and (found := _SHELL_WORDS.intersection(words)):
        raise InputError(f"The command runs without a shell, so {found.pop()} means nothing. Use a script.")
    return words


def _inside(role: str, name: str) -> str:
    path = Path(os.path.normpath(name))
    if path.anchor or not path.parts or path.parts[0] == "..":
        raise InputError(f"{role} must be a file name within the design's folder, not {name!r}.")
    return str(path)


def _read_template(path: Path) -> tuple[str, str]:
    """The text and its encoding, such that all but the placeholders can be written back as they were."""
    data = files.read_bytes(path)
    encoding = files.marked_encoding(data) or "utf-8"
    try:
        return data.decode(encoding, "surrogateescape"), encoding
    except UnicodeDecodeError:
        raise InputError(f"The template {path} is not a text file.") from None


def _last_line(path: Path) -> str:
    lines = tail(path).strip().splitlines()
    return f" ({lines[-1].strip():.300})" if lines else ""
